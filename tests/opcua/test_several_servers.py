"""Tags on the control system's server and on a laboratory's."""

import re
import time
from contextlib import asynccontextmanager

import pytest

from advisor.errors import InputError
from advisor.opcua.client.faults import PlantUnreachable
from advisor.opcua.client.servers import Servers
from tests.support.client import config_for, faults, reading_of
from tests.support.commands import advisor
from tests.support.opcua import Cable, boiler_config
from tests.support.plant_server import PlantServer, node
from tests.support.plants import BOILER, write_boiler

NOX = {"outputs": {"nox": {"node": node("FT101.PV"), "server": "lims"}}}  # the same id as the plant's load


@pytest.fixture
async def lims():
    async with PlantServer({"FT101.PV": 70.0}) as server:
        yield server


@asynccontextmanager
async def reading(folder, plant, lims):
    table = {"lims": {"endpoint": lims.endpoint, "security": "none", "timeout_s": 60}}
    servers = Servers(config := config_for(folder, plant, {"servers": table, **NOX}))
    servers.config = config
    await servers.start()
    try:
        await reading_of(servers, "nox", lambda each: each.value == 70)
        yield servers
    finally:
        await servers.stop()


async def test_a_server_that_is_down_costs_only_its_own_tags(tmp_path, plant, lims):
    async with reading(tmp_path, plant, lims) as servers:
        await lims.stop()
        await reading_of(servers, "nox", lambda each: each.quality == "bad")
        readings = await servers.read()
        (reason,) = faults(servers.config, readings).values()
        assert (reason.tag, readings["load"].value) == ("nox", 40) and lims.endpoint in reason.message
        assert servers.connected == {"plant": True, "lims": False}
        await lims.start()
        await reading_of(servers, "nox", lambda each: each.value == 70)
        await plant.stop()
        with pytest.raises(PlantUnreachable, match=plant.endpoint):
            await servers.read()
    assert plant.sessions_made == 1


async def test_a_server_that_hangs_holds_up_no_other_and_its_values_are_not_repeated(tmp_path, plant, lims):
    async with Cable(lims.port) as cable, reading(tmp_path, plant, cable) as servers:
        servers._servers["lims"]._usable_s = 0
        cable.stall()
        began = time.monotonic()
        await plant.set("FT101.PV", 41.0)
        readings = await servers.read()
        assert time.monotonic() - began < 30
        assert readings["load"].value == 41 and "has not answered in time" in readings["nox"].cause
        cable.resume()
        await reading_of(servers, "nox", lambda each: each.value == 70)


async def test_check_and_browse_know_each_server(tmp_path, plant, lims):
    text = BOILER.replace("opc.tcp://127.0.0.1:4840", plant.endpoint).replace(
        "[outputs.nox]", f'[outputs.nox]\nnode = "{node("FT101.PV")}"\nserver = "lims"'
    )
    config = write_boiler(
        tmp_path, f'{text}\n[servers.lims]\nendpoint = "{lims.endpoint}"\nsecurity = "none"'
    )
    status, output = await advisor("check", config, "--connect")
    assert status == 0 and re.search(f"(?s)load +40.*{lims.endpoint}.*nox +70", output)
    assert "Tags: 1" in (await advisor("browse", config, "--server", "lims"))[1]
    assert "Did you mean 'lims'" in (await advisor("browse", config, "--server", "lim"))[1]
    await lims.stop()
    status, output = await advisor("check", config, "--connect")
    assert status == 1 and re.search(f"(?s)load +40.*{lims.endpoint} refused", output)


@pytest.mark.parametrize(
    ("servers", "words"),
    [
        ({}, r"outputs.nox.server: there is no \[servers.lims\]"),
        ({"lims": {"endpoint": "opc.tcp://127.0.0.1"}}, r"is also in \[plant\]"),
        ({"plant": {"endpoint": "opc.tcp://lims"}}, "that name stands for"),
        ({"lims": {"endpoint": "opc.tcp://lims", "reverse_listen": "4843"}}, "not a host and port"),
    ],
)
def test_a_wrong_server_is_named_with_its_cure(tmp_path, servers, words):
    with pytest.raises(InputError, match=words):
        boiler_config(tmp_path, servers=servers, **NOX)


def test_each_server_has_its_own_password(tmp_path, monkeypatch):
    servers = {"lims": {"endpoint": "opc.tcp://lims", "username": "advisor"}}
    with pytest.raises(ValueError, match="ADVISOR_SERVERS__LIMS__PASSWORD"):
        boiler_config(tmp_path, servers=servers).servers["lims"].secret()
    monkeypatch.setenv("ADVISOR_SERVERS__LIMS__PASSWORD", "123")
    assert boiler_config(tmp_path, servers=servers).servers["lims"].secret() == "123"
