"""open62541 as the plant: its structures, enumerations and arrays, and a server with no unsecured channel."""

import subprocess
import sys
from pathlib import Path
from types import SimpleNamespace

import pytest

from advisor.model.formulas import Formulas
from advisor.opcua.certificates import Pki
from advisor.opcua.client.faults import PlantUnreachable
from advisor.opcua.client.survey import survey
from advisor.opcua.client.write_back import WriteBack
from tests.support.client import both_modes, config_for, faults, reading_of
from tests.support.commands import advisor
from tests.support.opcua import advice, boiler_config, identity, running_client, write_identity
from tests.support.plant_server import NAMESPACE, node
from tests.support.plants import free_port

PROGRAM = Path(__file__).parents[1] / "support" / "open62541_plant.py"


@pytest.fixture(scope="module")
def dcs(tmp_path_factory):
    folder, ports = tmp_path_factory.mktemp("open62541"), [free_port(), free_port()]
    write_identity(folder, identity("dcs"))
    pki = Pki.of(boiler_config(folder))
    pki.identity()
    (folder / "client.der").write_bytes(pki.certificate_file.read_bytes())
    command = [sys.executable, "-P", PROGRAM, *map(str, ports), folder, identity("dcs").uri]
    with (
        (folder / "log").open("w") as log,
        subprocess.Popen(
            command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, stderr=log, text=True
        ) as process,
    ):
        assert "listening\n" in process.stdout, (folder / "log").read_text()
        plain, secure = (f"opc.tcp://127.0.0.1:{port}" for port in ports)
        yield SimpleNamespace(endpoint=plain, secure=SimpleNamespace(endpoint=secure), folder=folder)
        process.kill()


def part(tag, **keys):
    return {"node": node(tag), **keys}


@both_modes
async def test_elements_fields_and_paths_are_read(tmp_path, dcs, read):
    wanted = [
        (part("Flows", index=0), 1.5),
        (part("Flows", index=2, scale=2), 7),
        (part("Grid", index=2), 3),
        (part("Loop", field="pv"), 44),
        (part("Loop", field="trim"), -3),
        (part("Loop", field="mode"), 8),
        (part("Loop", field="tuning.times", index=1), 7.5),
        (part("Loops", field="pv", index=1), 2),
        (part("Demand", field="power"), 7),
        (part("Mode"), 4),
        ({"node": "i=2256", "field": "State"}, 0),
        ({"node": "/Boiler/Steam t&/h"}, 40),
        ({"node": f"nsu={NAMESPACE};i=7001"}, 40),
    ]
    tables = {"signals": {f"s{number}": keys for number, (keys, _) in enumerate(wanted)}}
    config = config_for(tmp_path, dcs, tables, read=read)
    async with running_client(config) as client:
        readings = await client.read()
    assert faults(config, readings) == {}
    assert [readings[name].value for name in config.signals] == [value for _, value in wanted]
    assert len({tag.source for tag in config.signals.values()}) == len(wanted)
    assert config.inputs["load"].source == node("FT101.PV")


async def test_text_and_states_decide_conditions_by_name_or_number(tmp_path, dcs):
    tables = {
        "signals": {"word": part("Word"), "mode": part("Mode"), "inner": part("Loop", field="mode")},
        "inputs": {
            "air": {"locked": "word != 'AUTO' or mode != 'auto' or mode != 4"},
            "damper": {"locked": "inner == 'CAS'"},
        },
    }
    config = config_for(tmp_path, dcs, tables)
    async with running_client(config) as client:
        readings = await client.read()
    assert faults(config, readings) == {}
    assert [readings[name].text for name in config.signals] == ["Auto", "AUTO", "CAS"]
    values = {name: reading.value for name, reading in readings.items()}
    assert {name: bool(holds(values)) for name, holds in Formulas(config).locks.items()} == {
        "air": False,
        "damper": True,
    }


async def test_a_part_that_is_not_there_is_named_with_its_cure(tmp_path, dcs):
    wrong = {
        "a": (part("Flows", index=3), "an array of 3, with no element 3"),
        "b": (part("FT101.PV", index=0), "is not an array. Remove its `index`"),
        "c": (part("Loop"), "holds a structure. Say which part of it in `field`"),
        "d": (part("Loop", field="PV"), "has no field 'PV'. Did you mean 'pv'?"),
        "e": (part("Loop", field="note"), "has no field 'note'"),
        "f": (part("FT101.PV", field="pv"), "is not a structure"),
        "g": ({"node": "/Boiler/Flow"}, "/Boiler holds no 'Flow'. Did you mean 'Flows'?"),
        "h": (
            part("Mode"),
            "has no state 'MANUAL', with which a condition compares it. Choose from: MAN, AUTO",
        ),
        "i": (part("ZIC104.PV"), "holds the number 20, but a condition compares it with 'MAN'"),
        "j": (part("Word"), "holds the text 'Auto', but is used as a number"),
    }
    tables = {
        "signals": {name: keys for name, (keys, _) in wrong.items()},
        "inputs": {"air": {"locked": "h == 'MANUAL' or i == 'MAN' or j == 0"}},
    }
    found = await survey(config_for(tmp_path, dcs, tables), dcs.endpoint)
    for (_, words), problem in zip(wrong.values(), found.problems, strict=True):
        assert words in problem


async def test_write_back_and_browsing(tmp_path, dcs):
    table = {
        "valid": node("ADV.Valid"),
        "heartbeat": node("ADV.Heartbeat"),
        "values": {"Setpoints.air.Next": "/Boiler/ADV.Air"},
    }
    config = config_for(tmp_path, dcs, {"write_back": table})
    watching = config_for(
        tmp_path,
        dcs,
        {"signals": {"air_shown": part("ADV.Air"), "valid": part("ADV.Valid")}},
        read="subscribe",
    )
    async with running_client(config) as client, running_client(watching) as watcher:
        await WriteBack(config, client).publish(advice(), 1)
        await reading_of(watcher, "valid", lambda reading: reading.value == 1)
        await reading_of(watcher, "air_shown", lambda reading: reading.value == 1.25)
    status, output = await advisor("browse", dcs.endpoint, "--state-dir", tmp_path)
    assert (status, "/Boiler/Steam t&/h" in output, "Tags: 15" in output) == (0, True, True)


async def test_a_server_with_no_unsecured_channel_is_reached_once_its_certificate_is_pinned(dcs):
    async def rows(security, **login):
        config = config_for(dcs.folder, dcs.secure, security=security, **login)
        return (await survey(config, dcs.secure.endpoint)).rows

    with pytest.raises(PlantUnreachable, match=r"refuses a channel without security.* Set `security`"):
        await rows("none")
    with pytest.raises(PlantUnreachable, match=r"Export its present certificate .*FILE --as plant"):
        await rows("Basic256Sha256")
    for name in ("dcs", "panel"):  # the second is another server's
        Pki.of(boiler_config(dcs.folder)).lists["plant"].trust(identity(name).certificate)
    with pytest.raises(
        PlantUnreachable, match=r"takes no such kind with this security. Give a `user_certificate`"
    ):
        await rows("Basic256Sha256")
    login = dict.fromkeys(("user_certificate", "user_private_key"), "state/pki/own/identity.pem")
    for security in ("Basic256Sha256", "Aes128Sha256RsaOaep", "Aes256Sha256RsaPss"):
        assert [row.reading.value for row in await rows(security, **login)] == [40, 44, 20, 3.5312]
