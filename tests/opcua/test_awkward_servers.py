"""Servers that grant nonsense, serve numbers as text, or can only be reached unsafely."""

import asyncio
import math
import time

import pytest
from asyncua import ua
from asyncua.server.uaprocessor import UaProcessor

from advisor.errors import InputError
from advisor.opcua.certificates import fingerprint
from advisor.opcua.client.references import OBJECTS, neighbours
from tests.support.client import config_for
from tests.support.commands import advisor
from tests.support.opcua import Cable, identity, running_client, until
from tests.support.plant_server import BOILER_TAGS, PlantServer, node
from tests.support.plants import BOILER, write_boiler

LOGINS = {"advisor": "plant-secret"}


@pytest.fixture
def answers(monkeypatch):
    """Each answer that the plant's server sends, after the test's `change` to it."""

    class Answers(list):
        change = None

    sent, send = Answers(), UaProcessor.send_response

    def changed(self, handle, sequence, response, *kind):
        sent.append(response)
        sent.change(response)
        return send(self, handle, sequence, response, *kind)

    monkeypatch.setattr(UaProcessor, "send_response", changed)
    return sent


@pytest.mark.parametrize(("timeout_ms", "lifetime_ms"), [(0, 0), (-1, 1), (math.nan, 0), (5, 5)])
async def test_an_impossible_grant_brings_no_flood(tmp_path, plant, answers, timeout_ms, lifetime_ms):
    def change(response):
        if isinstance(response, ua.CreateSessionResponse):
            response.Parameters.RevisedSessionTimeout = timeout_ms
        if isinstance(response, ua.OpenSecureChannelResponse):
            response.Parameters.SecurityToken.RevisedLifetime = lifetime_ms

    answers.change = change
    async with running_client(config_for(tmp_path, plant)) as client:
        await client.read()
        answers.clear()
        began = time.monotonic()
        await asyncio.sleep(0.3)
        assert len(answers) <= (time.monotonic() - began) // 10
        assert (await client.read())["load"].value == 40
    assert plant.sessions_made == 1


async def test_a_server_that_answers_each_publish_at_once_is_not_flooded(tmp_path, plant, monkeypatch):
    asked = []

    def time_out(*_):
        asked.append(time.monotonic())
        raise ua.uaerrors.BadTimeout

    monkeypatch.setattr("asyncua.server.internal_session.InternalSession.publish", time_out)
    async with running_client(config_for(tmp_path, plant, read="subscribe")):
        await until(lambda: len(asked) > 10)
    assert asked[10] - asked[0] > 0.2


async def test_a_list_of_references_that_never_ends_is_given_up(tmp_path, plant):
    released = []

    async def empty_page(wanted):
        released.append(getattr(wanted, "ReleaseContinuationPoints", False))
        return [ua.BrowseResult(ContinuationPoint=b"more")]

    async with running_client(config_for(tmp_path, plant)) as client, client.session(30) as session:
        session.services.browse = session.services.browse_next = empty_page
        (found,) = await neighbours(session, [OBJECTS])
    assert found.fault and len(released) < 20 and released[-1]


async def test_a_number_that_is_served_as_text_is_read_unless_it_is_ambiguous(tmp_path):
    numbers = {"50.0": 50, " -5e-1 \0x": -0.5, "50,25": 50.25, "0,125": 0.125, "1.234": 1.234, "True": 1}
    others = ["1,234", "1,234.5", "50 t/h", "", "nan", "inf", "1_0", "0x10", "Bad"]
    tags = {f"t{at}": ua.Variant(text) for at, text in enumerate([*numbers, *others])}
    signals = {tag: {"node": node(tag), "scale": 2} for tag in tags} | {"mode": {"node": node("t0")}}
    tables = {"signals": signals, "inputs": {"air": {"locked": "mode == '50.0'"}}}
    plant = PlantServer(BOILER_TAGS | tags)
    async with plant, running_client(config_for(tmp_path, plant, tables)) as client:
        readings = await client.read()
    read = [readings[tag] for tag in tags]
    assert [each.value / 2 for each in read[: len(numbers)]] == list(numbers.values())
    assert all("but is used as a number" in each.cause for each in read[len(numbers) :])
    assert readings["mode"].text == "50.0"


@pytest.mark.parametrize("has_certificate", [False, True])
async def test_a_password_on_an_unsecured_channel_needs_an_explicit_choice(tmp_path, caplog, has_certificate):
    login = {"username": "advisor", "password": "plant-secret"}
    plant = PlantServer(logins=LOGINS, identity=identity("dcs") if has_certificate else None)
    async with plant, Cable(plant.port) as cable:
        if has_certificate:
            for policy in plant.server.iserver.endpoints[0].UserIdentityTokens:
                policy.SecurityPolicyUri = "http://opcfoundation.org/UA/SecurityPolicy#Basic256Sha256"
        with pytest.raises(InputError, match=r'allow_unsafe = \["exposed_password"\]'):
            config_for(tmp_path, cable, **login)
        config = config_for(tmp_path, cable, **login, allow_unsafe=["exposed_password"])
        async with running_client(config) as client:
            assert (await client.read())["load"].value == 40
    assert "lets anyone on the network read the password" in caplog.text
    assert (b"plant-secret" in cable.carried) != has_certificate


async def test_an_expired_certificate_needs_a_pin_and_an_explicit_choice(tmp_path):
    old = identity("dcs", 6)
    async with PlantServer(
        identity=old, security=[ua.SecurityPolicyType.Basic256Sha256_SignAndEncrypt]
    ) as plant:
        text = BOILER.replace("opc.tcp://127.0.0.1:4840", plant.endpoint)
        strict = text.replace('security = "none"', "", 1)
        lenient = text.replace('security = "none"', 'allow_unsafe = ["expired_certificate"]', 1)
        config = write_boiler(tmp_path, lenient)
        status, output = await advisor("check", config, "--connect")
        assert status == 1 and "so it must be pinned" in output
        assert (await advisor("certs", "trust", config, fingerprint(old.certificate)))[0] == 0
        status, output = await advisor("check", config, "--connect")
        assert status == 0 and "warning: plant.allow_unsafe accepts a pinned certificate" in output
        status, output = await advisor("check", write_boiler(tmp_path, strict), "--connect")
        assert status == 1 and "expired on" in output and '["expired_certificate"]' in output
