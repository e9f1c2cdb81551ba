"""`advisor check`, `browse` and `certs`."""

import re

import pytest
from asyncua import ua
from asyncua.common.utils import ServiceError

from advisor.opcua.certificates import fingerprint
from advisor.opcua.client.session import Session
from tests.support.commands import advisor
from tests.support.opcua import identity, write_identity
from tests.support.plant_server import BOILER_TAGS, PlantServer, node
from tests.support.plants import BOILER, free_port, write_boiler


def config_for(folder, endpoint, text=BOILER):
    return write_boiler(folder, text.replace("opc.tcp://127.0.0.1:4840", endpoint))


def secure_plant():
    policies = [ua.SecurityPolicyType.Basic256Sha256_SignAndEncrypt]
    return PlantServer(identity=identity("dcs"), security=policies)


async def test_check_alone_connects_to_nothing_and_creates_nothing(tmp_path, plant):
    status, output = await advisor(
        "check", config_for(tmp_path, plant.endpoint, BOILER.replace('security = "none"', ""))
    )
    assert (status, plant.sessions_made) == (0, 0)
    assert "no training envelope" in output
    assert not (tmp_path / "state").exists()


async def test_check_gives_every_fault_at_once(tmp_path):
    text = BOILER.replace('minimize = "nox"', 'minimize = "noks"').replace("boiler.onnx", "absent.onnx")
    status, output = await advisor(
        "check", config_for(tmp_path, f"opc.tcp://127.0.0.1:{free_port()}", text), "--connect"
    )
    assert status == 2
    for words in ("noks", "absent.onnx", "refused the connection"):
        assert words in output


async def test_check_connect_shows_each_tag(tmp_path, plant):
    status, output = await advisor("check", config_for(tmp_path, plant.endpoint), "--connect")
    assert (status, plant.sessions, plant.writes) == (0, 0, [])
    assert re.search(rf"air +44 +kNm3/h +Float +good +\d+\.\d s +{node('FIC102.PV')}\n", output)


async def test_check_connect_gives_every_problem_at_once(tmp_path, plant):
    await plant.set("FT101.PV", status="BadSensorFailure")
    await plant.set("FIC102.PV", 70.0)
    air = plant.server.get_node(ua.NodeId("FIC102.PV", plant.index))
    await air.add_property(
        plant.index, "EngineeringUnits", ua.EUInformation(DisplayName=ua.LocalizedText("Nm3/h"))
    )
    text = BOILER.replace("ZIC104", "ZIC999").replace("[outputs.nox]", "valid_range = [0, 1]\n[outputs.nox]")
    text += f'[write_back]\nvalid = "{node("V")}"\nheartbeat = "{node("H")}"\n'
    text += f'values.Reason = "{node("ZIC104.PV")}"'
    status, output = await advisor("check", config_for(tmp_path, plant.endpoint, text), "--connect")
    assert (status, plant.writes) == (1, [])
    for words in (
        "is bad: BadSensorFailure",
        "ZIC999.PV) was not found",
        "outside its valid_range",
        "outside its bounds",
        "'Nm3/h' on the server and 'kNm3/h' here",
        "write_back.valid",
        "cannot hold text",
    ):
        assert words in output


@pytest.mark.parametrize(
    ("given", "words"),
    [
        (node("Failed"), "is 3.4e+38, which is not a real reading"),
        ("/Boiler", "is a folder or an object"),
        ("/Boiler/Steam t/h", "Did you mean 'Steam t&/h'? `advisor browse`"),
    ],
)
async def test_check_connect_names_what_the_daemon_would_refuse(tmp_path, given, words):
    async with PlantServer(BOILER_TAGS | {"Failed": 3.4e38, "Steam t/h": 40}) as plant:
        config = config_for(tmp_path, plant.endpoint, BOILER.replace(node("FT101.PV"), given))
        status, output = await advisor("check", config, "--connect")
    assert status == 1 and words in output


async def test_check_connect_names_a_missing_password_before_the_server_is_trusted(tmp_path):
    async with secure_plant() as plant:
        config = config_for(
            tmp_path, plant.endpoint, BOILER.replace('security = "none"', 'username = "u"', 1)
        )
        status, output = await advisor("check", config, "--connect")
    assert status == 2 and "has no password" in output and "is not trusted" in output


async def test_a_server_that_refuses_a_subscription_is_to_be_polled(tmp_path, plant, monkeypatch):
    async def refuse(*_, **__):
        raise ServiceError(ua.StatusCodes.BadTooManySubscriptions)

    monkeypatch.setattr("tests.support.plant_server._Session.create_subscription", refuse)
    config = config_for(tmp_path, plant.endpoint, BOILER.replace("[plant]", '[plant]\nread = "subscribe"'))
    assert 'set read = "poll"' in (await advisor("check", config, "--connect"))[1]


async def test_browse_calls_no_tag_slow_because_there_are_many(tmp_path, monkeypatch):
    read = Session.read

    async def two_requests_in_time(session, nodes, attribute=ua.AttributeIds.Value):
        if attribute == ua.AttributeIds.Value and len(nodes) > 2 * session.batches["read"].size:
            raise TimeoutError
        return await read(session, nodes, attribute)

    monkeypatch.setattr(Session, "read", two_requests_in_time)
    async with PlantServer({f"T{number}": 1 for number in range(12)}, max_nodes=4) as plant:
        output = (await advisor("browse", plant.endpoint, "--state-dir", tmp_path))[1]
    assert output.count(" Float ") == 12


@pytest.mark.parametrize(
    ("options", "tags"),
    [
        ([], ["FIC102.PV", "FT101.PV", "FT103.PV", "ZIC104.PV"]),
        (["--filter", "ft1"], ["FT101.PV", "FT103.PV"]),
        (["--filter", "boiler/*ic*4"], ["ZIC104.PV"]),
        (["--filter", "site"], []),
        (["--under", node("FT101.PV")], []),
    ],
)
async def test_browse_lists_node_ids(tmp_path, plant, options, tags):
    status, output = await advisor("browse", plant.endpoint, "--state-dir", tmp_path / "state", *options)
    assert status == 0
    assert re.findall(r"^nsu=\S+", output, re.MULTILINE) == [node(tag) for tag in tags]
    assert not (tmp_path / "state").exists()


async def test_browse_trusts_only_the_fingerprint_given(tmp_path):
    async with secure_plant() as plant:
        command = ("browse", plant.endpoint, "--state-dir", tmp_path)
        right = fingerprint(plant.identity.certificate)
        status, output = await advisor(*command, "--trust", "0" * 40)
        assert status == 1
        assert f"add --trust {right}" in output
        assert node("FT101.PV") in (await advisor(*command, "--trust", right.upper()))[1]
        assert (await advisor(*command))[0] == 0


@pytest.mark.parametrize(
    "options",
    [["--username", "u", "--security", "none"], ["--username", "u"], ["--under", "x"], ["--mode", "x"]],
)
async def test_browse_refuses_bad_options_before_connecting(plant, options):
    assert (await advisor("browse", plant.endpoint, *options))[0] == 2
    assert plant.sessions_made == 0


async def test_certs_lists_trusts_and_renews(tmp_path):
    async with secure_plant() as plant:
        config = config_for(tmp_path, plant.endpoint, BOILER.replace('security = "none"', ""))
        theirs = fingerprint(plant.identity.certificate)
        assert (await advisor("check", config, "--connect"))[0] == 1
        listed = (await advisor("certs", "list", config))[1]
        assert re.search(rf"plant +rejected .* {theirs}", listed)
        for wrong in ("", theirs[:4], "0" * 40, "x" * 5000):
            assert (await advisor("certs", "trust", config, wrong))[0] == 2
        assert (await advisor("certs", "trust", config, theirs[:8]))[0] == 0
        assert (await advisor("certs", "renew", config))[0] == 0
        assert (await advisor("check", config, "--connect"))[0] == 0
        after = (await advisor("certs", "list", config))[1]
    assert re.search(rf"plant +trusted .* {theirs}", after)
    assert re.search(r"\b[0-9a-f]{40}\b", listed)[0] not in after


async def test_certs_trusts_a_file_for_one_side(tmp_path):
    config = write_boiler(tmp_path)
    certificate, key = write_identity(tmp_path, identity("hmi"))
    assert "--as client" in (await advisor("certs", "trust", config, certificate))[1]
    assert "holds no certificate" in (await advisor("certs", "trust", config, key, "--as", "client"))[1]
    assert (await advisor("certs", "trust", config, certificate, "--as", "client"))[0] == 0
    assert re.search("client +trusted +advisor hmi", (await advisor("certs", "list", config))[1])
    write_identity(tmp_path, identity("old", 6))
    assert "expired on" in (await advisor("certs", "trust", config, certificate, "--as", "client"))[1]
