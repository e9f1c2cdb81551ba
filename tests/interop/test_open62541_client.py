"""open62541, a stack in C that shares no code with asyncua, as a client of our server."""

import asyncio
import itertools
import json
import subprocess
import sys
from contextlib import asynccontextmanager
from pathlib import Path

import pytest
from asyncua import ua
from asyncua.server.internal_server import InternalServer

from advisor.advice.choices import Lock
from advisor.opcua.certificates import Pki
from tests.support.opcua import advice, identity, serving, write_identity
from tests.support.plant_server import load_standard_nodes

ANN = {"username": "ann", "password": "ann-secret"}


@pytest.fixture(scope="module")
def visit():
    command = [sys.executable, Path(__file__).with_name("open62541_client.py")]
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True) as process:

        def ask(settings):
            print(json.dumps(settings, default=str), file=process.stdin, flush=True)
            return json.loads(next((line for line in process.stdout if line.startswith('{"')), ""))

        yield lambda server, **settings: asyncio.to_thread(ask, {"endpointUrl": server.endpoint, **settings})
        process.kill()


@pytest.fixture
def advising(tmp_path, monkeypatch):
    monkeypatch.setattr(InternalServer, "load_standard_address_space", load_standard_nodes)

    @asynccontextmanager
    async def start(**publish):
        async def act(action, by, _):
            server.actions.append((action, by))

        async def keep_publishing():
            for cycle in itertools.count(1):
                await server.publish(advice(cycle), cycle)
                await asyncio.sleep(0.05)

        async with serving(tmp_path, act, publish, users={"ann": {"password": "ann-secret"}}) as server:
            server.actions, publishing = [], asyncio.create_task(keep_publishing())
            yield server
            publishing.cancel()

    return start


def assert_sees_advice(seen):
    assert "refused" not in seen, seen
    cycle = seen["cycle"]
    assert (seen["status"], seen["next"], seen["range"]) == ("move", cycle + 0.25, [20, 60])
    assert seen["front"] == [cycle, cycle + 1 / 256, cycle + 2 / 256]
    assert [value % 1 for value in seen["second"]] == [1 / 256]
    assert seen["setpoints"] == ["air", "damper"]
    assert seen["write"] == "BAD_NOT_WRITABLE"
    assert seen["cycles"] == sorted(set(seen["cycles"]))


async def test_without_security_it_reads_and_subscribes_and_may_not_act(advising, visit):
    async with advising() as server:
        seen = await visit(server)
        assert_sees_advice(seen)
        assert (seen["lock"], server.actions) == ("BAD_USER_ACCESS_DENIED", [])


@pytest.mark.parametrize(
    ("policy", "mode"),
    [
        ("Basic256Sha256", "SignAndEncrypt"),
        ("Aes128Sha256RsaOaep", "Sign"),
        ("Aes256Sha256RsaPss", "SignAndEncrypt"),
    ],
)
async def test_once_trusted_it_logs_in_and_acts(tmp_path, advising, visit, policy, mode):
    async with advising(security=policy, mode=mode) as server:
        hmi, pki = identity("hmi"), Pki.of(server.config)
        certificate, key = write_identity(tmp_path, hmi)
        settings = {
            "certificate": certificate,
            "privateKey": key,
            "applicationUri": hmi.uri,
            "trustList": [pki.certificate_file],
            "securityMode": ua.MessageSecurityMode[mode].value,
        }
        assert await visit(server, **settings, **ANN) == {"refused": "BAD_CERTIFICATE_UNTRUSTED"}
        pki.lists["client"].trust(hmi.certificate)
        assert await visit(server, **settings, **ANN | {"password": "x"}) == {
            "refused": "BAD_USER_ACCESS_DENIED"
        }
        seen = await visit(server, **settings, **ANN)
        assert_sees_advice(seen)
        assert (seen["lock"], server.actions) == ("GOOD", [(Lock(setpoint="air", locked=True), "ann")])
