"""advisor against node-opcua, a stack that shares no code with asyncua."""

import asyncio
import json
import re
import subprocess
import sys
from contextlib import asynccontextmanager
from datetime import timedelta

import httpx
import pytest
from asyncua import ua

from advisor.config import load_config
from advisor.opcua.certificates import Pki, read_certificate
from advisor.opcua.client import session
from advisor.opcua.client.browse import find_tags
from advisor.opcua.client.survey import survey
from advisor.opcua.client.write_back import WriteBack
from tests.support.opcua import (
    advice,
    boiler_config,
    fault_of,
    identity,
    running_client,
    until,
    write_identity,
)
from tests.support.plant_server import node
from tests.support.plants import BOILER, free_port, write_boiler

PATHS = [
    "Status",
    "Cycle",
    "Front.Size",
    "Front.Setpoints.air",
    "Setpoints.air.Current",
    "Setpoints.air.Next",
]
DAEMON = """
[schedule]
interval_s = 0.5
[http]
listen = "127.0.0.1:{http}"
[users.ann]
password = "operator-secret"
[write_back]
valid = "nsu=urn:site:dcs;s=ADV.Valid"
heartbeat = "nsu=urn:site:dcs;s=ADV.Heartbeat"
[write_back.values]
Status = "nsu=urn:site:dcs;s=ADV.Status"
Setpoints.air.Next = "nsu=urn:site:dcs;s=ADV.Air"
Front.Setpoints.air = "nsu=urn:site:dcs;s=ADV.Front"
"""


def advisor(*arguments):
    return [sys.executable, "-m", "advisor", *map(str, arguments)]


def trust_as_told(message):
    """Run the command that a message gives as its cure."""
    command = re.search(r"`advisor (certs trust [^`]+)`", message)[1]
    subprocess.run(advisor(*command.split()), check=True)


@asynccontextmanager
async def daemon(folder, plant, secure):
    """Yields the endpoint, a function that gives the advice, and the log file."""
    endpoint, http = f"opc.tcp://127.0.0.1:{free_port()}", free_port()
    text = BOILER.replace("opc.tcp://127.0.0.1:4840", plant.endpoint).replace(
        "opc.tcp://127.0.0.1:4841", endpoint
    )
    if secure:
        text = text.replace('security = "none"', 'username = "advisor"\npassword = "plant-secret"', 1)
        text = text.replace('security = "none"', "")
    path = write_boiler(folder, text + DAEMON.format(http=http) + '[log]\nlevel = "debug"\n')
    log = folder / "daemon.log"

    def present():
        assert process.poll() is None, log.read_text()
        try:
            return httpx.get(f"http://127.0.0.1:{http}/api/advice", trust_env=False, timeout=30).json()
        except httpx.TransportError:
            return {}

    with log.open("w") as file, subprocess.Popen(advisor("run", path), stderr=file) as process:
        try:
            await until(present, 90)
            yield endpoint, present, log
        finally:
            process.terminate()
    assert process.returncode == 0, log.read_text()


async def display_tags(config, *names):
    async with running_client(config) as client:
        await until(client.read)
        async with client.session(30) as link:
            return [
                value.Value.Value for value in await link.read([link.resolve(node(name)) for name in names])
            ]


def visit(client, endpoint, policy="None", mode="None", login=None):
    request = {"endpoint": endpoint, "policy": policy, "mode": mode, "login": login, "paths": PATHS}
    return client.ask(json.dumps(request))


def assert_sees_advice(seen):
    assert "error" not in seen, seen["error"]
    values = seen["values"]
    assert values["Status"] == "move"
    assert values["Setpoints.air.Current"] == 44
    assert abs(values["Setpoints.air.Next"] - 44) <= 2 + 1e-6
    assert len(values["Front.Setpoints.air"]) == values["Front.Size"] > 1
    assert (seen["unit"], seen["range"]) == ("kNm3/h", [20, 60])
    assert {"Setpoints", "Objectives", "Constraints", "Front", "Status"} <= set(seen["folders"])
    assert seen["arguments"] == ["Setpoint", "Locked"]
    assert seen["write"] == "BadNotWritable"
    assert seen["heartbeats"] == sorted(set(seen["heartbeats"]))
    assert seen["renewals"] >= 1


async def test_the_daemon_between_two_node_opcua_peers_without_encryption(tmp_path, node_plant, node_client):
    config = boiler_config(tmp_path, plant={"endpoint": node_plant.endpoint})
    async with daemon(tmp_path, node_plant, secure=False) as (endpoint, present, _):
        await until(lambda: present().get("status") == "move")
        seen = visit(node_client, endpoint)
        assert_sees_advice(seen)
        assert seen["lock"] == "BadUserAccessDenied"

        async def valid_display():
            tags = await display_tags(config, "ADV.Valid", "ADV.Status", "ADV.Air", "ADV.Front")
            return tags[0] and tags

        _, status, air, front = await until(valid_display)
        assert status == "move"
        assert abs(air - 44) <= 2 + 1e-5
        assert len(front) == 50
        assert all(20 <= value <= 60 for value in front)
        assert visit(node_client, endpoint, login=["ann", "operator-secret"])["lock"] == "Good"
    assert await display_tags(config, "ADV.Valid") == [False]


async def test_commissioning_the_daemon_with_encryption_on_both_sides(tmp_path, node_plant, node_client):
    async with daemon(tmp_path, node_plant, secure=True) as (endpoint, present, log):

        def reason(words):
            return next((each["message"] for each in present()["reasons"] if words in each["message"]), None)

        trust_as_told(await until(lambda: reason("is not trusted")))
        own = Pki.of(load_config(tmp_path / "boiler.toml")).certificate_file
        await until(lambda: reason(f"Add {own} to its trusted"))
        # A refusal that is still under way can put the certificate back among node-opcua's rejected ones.
        await until(lambda: node_plant.ask(own) and present()["status"] == "move", 60)

        secure = {"policy": "Basic256Sha256", "mode": "SignAndEncrypt", "login": ["ann", "operator-secret"]}
        assert "error" in visit(node_client, endpoint)
        assert "BadCertificateUntrusted" in visit(node_client, endpoint, **secure)["error"]
        trust_as_told(next(line for line in log.read_text().splitlines() if "client's certificate" in line))
        seen = visit(node_client, endpoint, **secure)
        assert_sees_advice(seen)
        assert seen["lock"] == "Good"
        await until(lambda: present()["setpoints"]["damper"]["locked_by"] == "operator")
    assert "-secret" not in log.read_text()


@pytest.fixture(scope="module")
def introduced(tmp_path_factory, node_plant):
    """A folder whose certificates and the plant's trust each other."""
    folder = tmp_path_factory.mktemp("introduced")
    pki = Pki.of(boiler_config(folder))
    pki.identity()
    pki.lists["plant"].trust(read_certificate(node_plant.certificate))
    node_plant.ask(pki.certificate_file)
    return folder


@pytest.mark.parametrize("mode", ["Sign", "SignAndEncrypt"])
@pytest.mark.parametrize("security", ["Basic256Sha256", "Aes128Sha256RsaOaep", "Aes256Sha256RsaPss"])
async def test_each_policy_with_a_password(introduced, node_plant, security, mode):
    login = {"username": "advisor", "password": "plant-secret"}
    plant = {"endpoint": node_plant.endpoint, "security": security, "mode": mode, **login}
    found = await survey(boiler_config(introduced, plant=plant), node_plant.endpoint)
    assert [(row.reading.value, row.type) for row in found.rows] == [
        (40, "Float"),
        (44, "Float"),
        (20, "Int16"),
        (3.5312, "Double"),
    ]
    assert found.problems == found.warnings == []


async def test_a_certificate_login_and_a_wrong_password(introduced, node_plant):
    plant = {"endpoint": node_plant.endpoint, "security": "Basic256Sha256"}
    certificate, key = write_identity(introduced, identity("engineer"))
    config = boiler_config(
        introduced, plant=plant | {"user_certificate": certificate, "user_private_key": key}
    )
    assert (await survey(config, node_plant.endpoint)).rows[0].reading.value == 40
    async with running_client(
        boiler_config(introduced, plant=plant | {"username": "advisor", "password": "x"})
    ) as client:
        await fault_of(client, "refused the login")


async def test_reading_goes_on_through_channel_renewals(introduced, node_plant, monkeypatch, caplog):
    monkeypatch.setattr(session, "CHANNEL_LIFETIME_S", 4.0)
    plant = {
        "endpoint": node_plant.endpoint,
        "security": "Basic256Sha256",
        "read": "subscribe",
        "timeout_s": 20,
    }
    config = boiler_config(introduced, plant=plant, signals={"stack": {"node": node("TT105.PV")}})
    async with running_client(config) as client:
        tokens = set()
        while len(tokens) < 3:
            readings = await client.read()
            assert (readings["load"].value, readings["stack"].detail) == (40, "BadSensorFailure")
            async with client.session(30) as link:
                token = link.services.protocol._connection.security_token
            if token.TokenId not in tokens:
                tokens.add(token.TokenId)
                token.CreatedAt -= timedelta(hours=5)  # as from a server whose clock is wrong
            await asyncio.sleep(0.02)
    assert "No plant connection" not in caplog.text


async def test_browsing_and_a_tag_that_cannot_be_written(tmp_path, node_plant, caplog):
    flags = {"valid": node("ADV.Valid"), "heartbeat": node("ADV.Heartbeat")}
    write_back = flags | {"values": {"Setpoints.air.Next": node("ADV.Fixed")}}
    config = boiler_config(tmp_path, plant={"endpoint": node_plant.endpoint}, write_back=write_back)
    assert "may not write it" in (await survey(config, node_plant.endpoint)).problems[0]
    async with running_client(config) as client:
        await until(client.read)
        await WriteBack(config, client).publish(advice(), 1)
        async with client.session(30) as link:
            (steam,) = await find_tags(link, "steam")
            assert len(await find_tags(link)) == 11
            assert (await link.read([link.resolve(node("ADV.Valid"))]))[0].Value == ua.Variant(False)
    assert (steam.node, steam.unit, steam.value) == (node("FT101.PV"), "t/h", "40")
    assert "BadNotWritable" in caplog.text
