"""History and reverse connect, against node-opcua."""

import csv

import pytest

from advisor.opcua.certificates import Pki, read_certificate
from advisor.opcua.client import reverse
from advisor.opcua.client.faults import PlantUnreachable
from tests.support.commands import advisor
from tests.support.opcua import boiler_config, fault_of, running_client, until
from tests.support.plants import BOILER, free_port, write_boiler


def called_by(server, endpoint=None):
    """The boiler's config, in which the server opens the connections."""
    keys = f'{endpoint or server.endpoint}"\nreverse_listen = "{server.calls}"\ntimeout_s = 20'
    return BOILER.replace('opc.tcp://127.0.0.1:4840"', keys)


async def test_history_is_read_in_pages_with_bad_values_left_blank(tmp_path, node_historian):
    config = write_boiler(tmp_path, BOILER.replace("opc.tcp://127.0.0.1:4840", node_historian.endpoint))
    period = "--from", "2026-01-01T00:00Z", "--to", "2026-01-04T00:00Z"
    status, output = await advisor("history", config, *period, "--out", tmp_path / "out.csv")
    assert status == 0 and "fuel: no history (Bad" in output
    rows = list(csv.DictReader((tmp_path / "out.csv").read_text().splitlines()))
    assert [row["load"] for row in rows] == ["" if at == 7 else f"{30 + at / 100:g}" for at in range(2500)]
    assert [row["air"] for row in rows] == ["44"] * 1000 + ["45"] * 1500


async def test_a_server_that_calls_is_read_securely_and_never_dialled(tmp_path, node_historian, monkeypatch):
    monkeypatch.delattr("asyncua.client.client.Client.connect_socket")
    config = boiler_config(tmp_path, called_by(node_historian).replace('security = "none"', "", 1))
    async with running_client(config) as client:
        await fault_of(client, "is not trusted")
        Pki.of(config).lists["plant"].trust(read_certificate(node_historian.certificate))
        assert (await until(client.read))["air"].value == 45
        with pytest.raises(PlantUnreachable):
            async with client.session(5) as session:
                session.channel.hang_up()
                raise ConnectionError
        assert (await until(client.read))["air"].value == 45
        status, output = await advisor("browse", config.file)
        assert status == 1 and f"Cannot listen on {node_historian.calls}" in output
    assert "Tags: 4" in (await advisor("browse", config.file))[1]


async def test_check_waits_for_the_call(tmp_path, node_historian):
    status, output = await advisor("check", write_boiler(tmp_path, called_by(node_historian)), "--connect")
    assert status == 0 and "FIC102.PV" in output


async def test_a_caller_that_is_not_the_endpoint_is_turned_away_and_named(
    tmp_path, node_historian, monkeypatch
):
    monkeypatch.setattr(reverse, "CALL_WAIT_S", 0.5)
    port = node_historian.endpoint.rpartition(":")[2]
    for endpoint in (f"opc.tcp://127.0.0.1:{free_port()}", f"opc.tcp://127.0.0.2:{port}"):
        async with running_client(boiler_config(tmp_path, called_by(node_historian, endpoint))) as client:
            await fault_of(client, f"127.0.0.1, which announced {node_historian.endpoint}")
