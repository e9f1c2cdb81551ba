"""Security towards the plant."""

import logging

import pytest
from asyncua import ua

from advisor.opcua.certificates import Pki, fingerprint
from advisor.opcua.client.faults import PlantUnreachable
from advisor.opcua.client.survey import survey
from tests.support.opcua import Cable, boiler_config, fault_of, identity, running_client, until
from tests.support.plant_server import PlantServer

SIGN, ENCRYPT = ua.SecurityPolicyType.Basic256Sha256_Sign, ua.SecurityPolicyType.Basic256Sha256_SignAndEncrypt
LOGIN = {"username": "advisor", "password": "plant-secret"}


def secure_plant(who="dcs", years_ago=0):
    return PlantServer(
        identity=identity(who, years_ago), security=[SIGN, ENCRYPT], logins={"advisor": "plant-secret"}
    )


def config_for(folder, server, trusting=None, **plant):
    plant = {"endpoint": server.endpoint, "security": "Basic256Sha256", "timeout_s": 20, **LOGIN, **plant}
    config = boiler_config(folder, plant=plant, schedule={"interval_s": 0.4})
    if trusting:
        Pki.of(config).lists["plant"].trust(trusting.identity.certificate)
    return config


async def refusal(config):
    with pytest.raises(PlantUnreachable) as error:
        await survey(config, config.plant.endpoint)
    return str(error.value)


async def test_a_new_or_changed_certificate_must_be_trusted_and_needs_no_restart(tmp_path):
    async with secure_plant() as plant:
        config = config_for(tmp_path, plant)
        known = Pki.of(config).lists["plant"]
        async with running_client(config) as client:
            for who in (identity("dcs"), identity("dcs renewed")):
                await plant.stop()
                plant.identity, plant.sessions_made = who, 0
                await plant.start()
                await fault_of(client, f"`advisor certs trust {config.file} {fingerprint(who.certificate)}`")
                assert plant.sessions_made == 0
                assert list(known.rejected().values()) == [who.certificate]
                known.trust(who.certificate)
                assert (await until(client.read))["load"].value == 40


async def test_an_expired_certificate_is_named_though_it_is_trusted(tmp_path):
    async with secure_plant(years_ago=6) as plant:
        assert "expired on" in await refusal(config_for(tmp_path, plant, trusting=plant))


async def test_our_own_expired_certificate_is_named_with_its_cure(tmp_path, monkeypatch):
    monkeypatch.setattr(Pki, "identity", lambda _: identity("old", years_ago=6))
    async with secure_plant() as plant:
        message = await refusal(config_for(tmp_path, plant, trusting=plant))
    assert "own certificate expired" in message
    assert "advisor certs renew" in message


async def test_there_is_no_falling_back_to_less_security(tmp_path, plant):
    message = await refusal(config_for(tmp_path, plant))
    assert "does not offer the security Basic256Sha256 with SignAndEncrypt" in message
    assert message.endswith("offers: none.")
    assert plant.sessions_made == 0


@pytest.mark.parametrize("mode", ["Sign", "SignAndEncrypt"])
async def test_the_password_is_neither_on_the_wire_nor_in_a_log(tmp_path, caplog, mode):
    caplog.set_level(logging.DEBUG)
    (tmp_path / "password").write_text("plant-secret\n")
    async with secure_plant() as plant, Cable(plant.port) as cable:
        logging.getLogger("asyncua").setLevel(logging.NOTSET)
        config = config_for(
            tmp_path, cable, trusting=plant, mode=mode, password=None, password_file="password"
        )
        assert not (await survey(config, cable.endpoint)).problems
    assert (b"FT101.PV" in cable.carried) == (mode == "Sign")
    assert b"plant-secret" not in cable.carried
    assert "plant-secret" not in caplog.text


async def test_a_server_that_asks_for_the_password_in_clear_does_not_get_it(tmp_path):
    async with secure_plant() as plant, Cable(plant.port) as cable:
        for token in plant.server.iserver.endpoints[0].UserIdentityTokens:
            token.SecurityPolicyUri = "http://opcfoundation.org/UA/SecurityPolicy#None"
        assert "in clear" in await refusal(config_for(tmp_path, cable, trusting=plant, mode="Sign"))
        assert b"plant-secret" not in cable.carried
        assert plant.sessions == 0


@pytest.mark.parametrize(
    ("login", "words"),
    [
        ({"password": "wrong"}, "refused the login"),
        ({"password": None}, "ADVISOR_PLANT__PASSWORD"),
        ({"password": None, "password_file": "absent"}, "cannot read the password file"),
    ],
)
async def test_a_failed_login_is_explained_and_leaves_no_session(tmp_path, login, words):
    async with secure_plant() as plant:
        assert words in await refusal(config_for(tmp_path, plant, trusting=plant, **login))
        assert plant.sessions == 0
