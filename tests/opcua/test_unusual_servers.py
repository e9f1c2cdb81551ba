"""Servers that are valid but unusual, and the words for those that cannot be used."""

import ast
import re
from pathlib import Path

import pytest
from asyncua import ua
from asyncua.common.connection import TransportLimits
from asyncua.common.utils import ServiceError
from asyncua.crypto.security_policies import Cryptography
from asyncua.server.internal_session import InternalSession
from asyncua.server.uaprocessor import UaProcessor
from asyncua.ua.ua_binary import struct_to_binary
from cryptography.hazmat.primitives.serialization import Encoding

import advisor.opcua.client
from advisor.opcua.certificates import Pki
from advisor.opcua.client.session import Session
from advisor.opcua.client.survey import survey
from tests.support.client import config_for, faults, signals
from tests.support.commands import advisor as run
from tests.support.opcua import Cable, identity, running_client
from tests.support.plant_server import BOILER_TAGS, PlantServer, node
from tests.support.plants import BOILER, write_boiler

POLICY = "http://opcfoundation.org/UA/SecurityPolicy#"
LOGIN = {"username": "advisor", "password": "plant-secret"}


def secure_plant(policy="Basic256Sha256_Sign"):
    return PlantServer(
        identity=identity("dcs"), security=[ua.SecurityPolicyType[policy]], logins={"advisor": "plant-secret"}
    )


def trusting(folder, plant, via=None, **settings):
    config = config_for(
        folder, via or plant, **{"security": "Basic256Sha256", "mode": "Sign", **LOGIN, **settings}
    )
    Pki.of(config).lists["plant"].trust(plant.identity.certificate)
    return config


async def check(folder, endpoint, text=BOILER):
    return await run(
        "check", write_boiler(folder, text.replace("opc.tcp://127.0.0.1:4840", endpoint)), "--connect"
    )


@pytest.mark.parametrize(
    ("refusal", "given"), [(None, ""), ("BadServiceUnsupported", ""), (None, "/discovery")]
)
async def test_endpoints_that_are_given_only_at_discovery(tmp_path, plant, refusal, given):
    listed = plant.server.iserver.get_endpoints

    async def only_there(params=None, sockname=None):
        if params and params.EndpointUrl.endswith("/discovery"):
            return await listed(None, sockname)
        if refusal and not plant.sessions:
            raise ServiceError(getattr(ua.StatusCodes, refusal))
        return []

    plant.server.iserver.get_endpoints = only_there
    assert (await check(tmp_path, plant.endpoint + given))[0] == 0


@pytest.mark.parametrize(
    ("read", "stated"),
    [
        ("poll", {"MaxMessageSize": 16384}),
        ("subscribe", {"MaxMessageSize": 16384}),
        ("poll", {"ReceiveBufferSize": 8192, "SendBufferSize": 65535}),
        ("poll", {"ReceiveBufferSize": 65535, "SendBufferSize": 8192}),
        ("poll", {"ReceiveBufferSize": 8192, "MaxChunkCount": 2}),
    ],
)
async def test_requests_keep_to_the_transports_limits(tmp_path, monkeypatch, read, stated):
    def acknowledge(limits, _hello):
        ack = ua.Acknowledge(**{"ReceiveBufferSize": 65535, "SendBufferSize": 65535, **stated})
        limits.max_recv_buffer, limits.max_send_buffer = ack.ReceiveBufferSize, ack.SendBufferSize
        limits.max_message_size, limits.max_chunk_count = ack.MaxMessageSize, ack.MaxChunkCount
        return ack

    monkeypatch.setattr(TransportLimits, "create_acknowledge_and_set_limits", acknowledge)
    tags = {f"{'Area.Unit.' * 40}{number}": number for number in range(60)}
    tables = {"signals": {f"t{number}": {"node": node(tag)} for tag, number in tags.items()}}
    async with PlantServer(BOILER_TAGS | tags) as plant:
        async with running_client(config_for(tmp_path, plant, tables, read=read)) as client:
            readings = await client.read()
        assert [readings[f"t{number}"].value for number in range(60)] == list(range(60))
        assert plant.sessions_made == 1
        assert "Tags: 64" in (await run("browse", plant.endpoint, "--state-dir", tmp_path))[1]


async def test_an_answer_that_the_server_abandons_is_asked_for_in_halves(tmp_path, monkeypatch):
    send = UaProcessor.send_response

    def abandon_long_reads(self, handle, sequence, response, *kind):
        if not isinstance(response, ua.ReadResponse) or len(response.Results) <= 4:
            return send(self, handle, sequence, response, *kind)
        why = struct_to_binary(ua.ErrorMessage(ua.StatusCode(ua.StatusCodes.BadResponseTooLarge), "too long"))
        frame = self._connection.message_to_binary(why, request_id=sequence.RequestId)
        return self._transport.write(frame[:3] + ua.ChunkType.Abort + frame[4:])

    monkeypatch.setattr(UaProcessor, "send_response", abandon_long_reads)
    async with PlantServer(BOILER_TAGS | {"a": 1, "b": 2}) as plant:
        config = config_for(tmp_path, plant, signals("a", "b"))
        async with running_client(config) as client:
            assert faults(config, await client.read()) == {}


@pytest.mark.parametrize("first", ["None", "ECC_nistP256", "Basic128Rsa15"])
async def test_the_usable_password_policy_need_not_be_the_first(tmp_path, monkeypatch, first):
    activate = InternalSession.activate_session

    def refuse_the_first(self, params, certificate):
        if params.UserIdentityToken.PolicyId == "first":
            raise ServiceError(ua.StatusCodes.BadIdentityTokenInvalid)
        return activate(self, params, certificate)

    monkeypatch.setattr(InternalSession, "activate_session", refuse_the_first)
    async with secure_plant() as plant, Cable(plant.port) as cable:
        unusable = ua.UserTokenPolicy("first", ua.UserTokenType.UserName, SecurityPolicyUri=POLICY + first)
        plant.server.iserver.endpoints[0].UserIdentityTokens.insert(0, unusable)
        assert not (await survey(trusting(tmp_path, plant, cable), cable.endpoint)).problems
    assert b"plant-secret" not in cable.carried


@pytest.mark.parametrize("policy", ["Basic256", "Basic128Rsa15"])
async def test_an_old_policy_is_named_and_used_by_choice_with_a_warning(tmp_path, caplog, policy):
    async with secure_plant(f"{policy}_SignAndEncrypt") as plant:
        refusal = (await check(tmp_path, plant.endpoint, BOILER.replace('security = "none"', "", 1)))[1]
        assert f"offers: {policy} with SignAndEncrypt (old and weak)" in refusal
        config = trusting(tmp_path, plant, security=policy, mode="SignAndEncrypt")
        async with running_client(config) as client:
            assert (await client.read())["load"].value == 40
    assert f"{policy} is old and weak" in caplog.text
    output = (await run("check", write_boiler(tmp_path, BOILER.replace('"none"', f'"{policy}"', 1))))[1]
    assert f"warning: The security policy {policy} is old" in output


async def test_uncertain_is_accepted_by_choice_with_a_warning(tmp_path, plant):
    await plant.set("FT101.PV", status="UncertainSensorNotAccurate")
    assert 'or add accept = ["uncertain"]' in (await check(tmp_path, plant.endpoint))[1]
    status, output = await check(
        tmp_path, plant.endpoint, BOILER.replace("nominal = 40", 'nominal = 40\naccept = ["uncertain"]')
    )
    assert status == 0
    assert re.search("warning: .* Uncertain quality, which may be wrong: load", output)


@pytest.mark.parametrize("serves_sessions", [True, False])
async def test_a_discovery_server_is_named_with_the_servers_that_it_lists(tmp_path, serves_sessions):
    async with PlantServer({}, max_sessions=int(serves_sessions)) as lister:
        core = lister.server.iserver
        core.endpoints[0].Server.ApplicationType = ua.ApplicationType.DiscoveryServer
        core.register_server(
            ua.RegisteredServer(
                "urn:dcs", "", [ua.LocalizedText("DCS")], DiscoveryUrls=["opc.tcp://dcs:49320"]
            )
        )
        outputs = (
            await check(tmp_path, lister.endpoint),
            await run("browse", lister.endpoint, "--state-dir", tmp_path),
        )
    for status, output in outputs:
        assert status == 1
        assert re.search("is a discovery server.* It lists opc.tcp://dcs:49320", output)


async def test_a_certificate_that_is_not_strict_der_is_named(tmp_path):
    strict = identity("dcs").certificate.public_bytes(Encoding.DER)
    lax = strict.replace(b"\x01\x01\xff", b"\x01\x01\x01")  # another way to write True
    (tmp_path / "lax.der").write_bytes(lax)
    async with secure_plant("Basic256Sha256_SignAndEncrypt") as plant:
        plant.server.iserver.endpoints[0].ServerCertificate = lax
        output = (await check(tmp_path, plant.endpoint, BOILER.replace('security = "none"', "", 1)))[1]
    assert re.search("not in strict DER form.* Have a new one made", output)
    trusted = await run("certs", "trust", tmp_path / "boiler.toml", tmp_path / "lax.der", "--as", "plant")
    assert "not in strict DER form" in trusted[1]


async def test_browse_says_what_it_could_not_list(tmp_path, plant):
    await plant.download({"FIC1": (1, 44), "ZIC2": (2, 20)})
    plant.unlisted.add(ua.NodeId("ZIC2", plant.index))
    for under in ([], ["--under", "/Boiler"], ["--under", f"ns=2;i={plant.folder.nodeid.Identifier}"]):
        output = (await run("browse", plant.endpoint, "--state-dir", tmp_path, *under))[1]
        assert " /Boiler/FIC1/PV" in output
        assert re.search(r"listing is incomplete.* /Boiler/ZIC2 \(BadUserAccessDenied\)", output)


async def test_browse_refuses_a_server_with_too_many_nodes(tmp_path, plant, monkeypatch):
    monkeypatch.setattr("advisor.opcua.client.browse.MAX_NODES", 3)
    status, output = await run("browse", plant.endpoint, "--state-dir", tmp_path)
    assert (status, "--under" in output) == (2, True)


async def test_the_private_names_of_asyncua_that_are_used_still_exist(tmp_path, plant):
    """Setting a name that has gone would pass in silence, so a stock client must have each."""
    config = config_for(tmp_path, plant)
    client = Session(plant.endpoint, config.plant, Pki.of(config)).channel.client
    await client.connect_sessionless()
    connection = client.uaclient.protocol._connection
    owners = (client, client.uaclient, client.uaclient.protocol, connection)
    folder = Path(advisor.opcua.client.__file__).parent
    for name in private_names(folder / "internals.py") - {"_base"}:
        assert any(hasattr(owner, name) for owner in owners), name
    for owner, names in (
        (connection._limits, "max_send_buffer max_recv_buffer max_message_size max_chunk_count"),
        (connection.security_token, "CreatedAt"),
        (client.uaclient.protocol, "on_connection_lost transport"),
    ):
        assert [name for name in names.split() if not hasattr(owner, name)] == []
    assert hasattr(Cryptography(), "key_expiration")
    await client.disconnect_sessionless()
    others = [path for path in folder.glob("*.py") if path.name != "internals.py"]
    assert {path.name: names for path in others if (names := private_names(path) - {"_replace"})} == {}


def private_names(path):
    """Those that a module uses, and does not define itself."""
    nodes = list(ast.walk(ast.parse(path.read_text(encoding="utf-8"))))
    attributes = [each for each in nodes if isinstance(each, ast.Attribute)]
    own = {each.attr for each in attributes if getattr(each.value, "id", "") == "self"}
    own |= {each.name for each in nodes if isinstance(each, ast.FunctionDef | ast.AsyncFunctionDef)}
    used = {each.attr for each in attributes}
    used |= {part for each in nodes if isinstance(each, ast.ImportFrom) for part in each.module.split(".")}
    return {name for name in used - own if re.match("_[a-z]", name)}
