"""A wrong value is never believed, and a good one is not refused for its clock."""

import json
from datetime import UTC, datetime, timedelta
from types import SimpleNamespace

import pytest
from asyncua import ua
from asyncua.common.utils import ServiceError

from advisor.daemon import changes
from advisor.opcua.client import locator, places, reader
from advisor.opcua.client.liveness import Ages, Service
from advisor.opcua.client.survey import survey
from advisor.opcua.client.write_back import WriteBack
from tests.support.client import both_modes, config_for, faults, reading_of
from tests.support.opcua import advice, boiler_config, fault_of, running_client, until
from tests.support.plant_server import (
    BOILER_TAGS,
    CONSTANT,
    HIGH_LIMIT,
    LOW_LIMIT,
    NAMESPACE,
    PlantServer,
    node,
)
from tests.support.rig import Rig, codes

HOUR = timedelta(hours=1)
START = datetime(2026, 1, 5, tzinfo=UTC)
LOOPS = {"FIC1": (1, 44), "ZIC2": (2, 20), "SHOW": (3, 0)}
SWAPPED = {"FIC1": (2, 44), "ZIC2": (1, 20), "SHOW": (3, 0)}


def numbered(number):
    return f"nsu={NAMESPACE};i={number}"


BY_NUMBER = {"inputs": {"air": {"node": numbered(1)}, "damper": {"node": numbered(2)}}}


@pytest.fixture
def clock(monkeypatch):
    """The client's own, which a test moves on."""
    clock = SimpleNamespace(now=0.0, monotonic=lambda: clock.now)
    monkeypatch.setattr(reader, "time", clock)
    return clock


@both_modes
async def test_a_frozen_tag_goes_stale_whatever_the_clocks_say(tmp_path, plant, clock, read):
    plant.server.iserver.time_task.cancel()  # its clock has stopped too
    await plant.set("FT101.PV", time=datetime.now(UTC) + 2 * HOUR)
    for tag, stamp in (("FIC102.PV", datetime.now(UTC)), ("FT103.PV", None)):
        plant.held(tag).SourceTimestamp, plant.held(tag).ServerTimestamp = None, stamp
    stale = {"stale_s": 600}
    tables = {"inputs": dict.fromkeys(("load", "air", "damper"), stale), "outputs": {"fuel": stale}}
    config = config_for(tmp_path, plant, tables, read=read)
    async with running_client(config) as client:
        assert faults(config, await client.read()) == {}
        clock.now += 601
        assert [reason.code for reason in faults(config, await client.read()).values()] == ["stale"] * 4
        async with client.session(20) as session:
            await session.close()
        await until(lambda: plant.sessions_made == 2)
        assert len(faults(config, await until(client.read))) == 4
        plant.held("FIC102.PV").ServerTimestamp += HOUR
        assert "air" not in faults(config, await client.read())


@both_modes
async def test_a_live_tag_whose_clock_is_behind_is_believed_once_it_is_seen_to_update(tmp_path, plant, read):
    await plant.set("FT101.PV", time=datetime.now(UTC) - HOUR)
    config = config_for(tmp_path, plant, {"inputs": {"load": {"stale_s": 600}}}, read=read)
    async with running_client(config) as client:
        assert faults(config, await client.read())["load"].code == "stale"
        await plant.set("FT101.PV", time=datetime.now(UTC) - HOUR)
        await reading_of(client, "load", lambda reading: reading.age_s < 600)


@pytest.mark.parametrize("on_backup", [40.0, 40.5], ids=["the same value", "another value"])
async def test_a_tag_frozen_on_both_servers_is_no_younger_on_the_backup(tmp_path, plant, clock, on_backup):
    async with PlantServer() as backup:
        await plant.set("FT101.PV", time=datetime.now(UTC) + 2 * HOUR)
        await backup.set("FT101.PV", on_backup, time=datetime.now(UTC) + 2 * HOUR)
        tables = {"inputs": {"load": {"stale_s": 600}}}
        config = config_for(tmp_path, plant, tables, backup_endpoint=backup.endpoint)
        await backup.set("FIC102.PV", 45.0)
        async with running_client(config) as client:
            assert faults(config, await client.read()) == {}
            clock.now += 601
            assert set(faults(config, await client.read())) == {"load"}
            await plant.stop()
            await reading_of(client, "air", lambda reading: reading.value == 45)
            assert set(faults(config, await client.read())) == {"load"}
            await backup.set("FT101.PV", time=datetime.now(UTC) + 2 * HOUR)
            assert faults(config, await client.read()) == {}


class Pair:
    """Looks at one tag on either server. Times are in seconds, on a clock that both servers keep."""

    def __init__(self):
        self._ages = Ages.of_servers(2)

    def age(self, server, value, stamped, now):
        stamp, server_time = (START + timedelta(seconds=each) for each in (stamped, now))
        return self._ages[server].of("load", value, stamp, server_time, now, may_be_late=False)


def test_a_backup_that_was_last_seen_long_ago_does_not_renew_a_frozen_tag():
    pair = Pair()
    pair.age(1, 39, 7200, now=0)
    assert [pair.age(0, 40, 8200, now) for now in (1000, 1700)] == [0, 700]
    assert pair.age(1, 40, 8201, now=1700) == 700


def test_a_frozen_server_does_not_age_a_live_one():
    pair = Pair()
    assert [pair.age(0, 40, 0, now) for now in (0, 700)] == [0, 700]
    assert pair.age(1, 41, 695, now=700) == 5
    assert pair.age(0, 40, 0, now=750) == 750
    assert pair.age(1, 40, 760, now=760) == 0


@pytest.mark.parametrize("clock_error", [0, 7200, -3600])
def test_an_update_during_an_outage_is_as_old_as_its_timestamp_by_its_own_clock(clock_error):
    pair = Pair()
    for now in (0, 5):
        pair.age(0, 40, now + clock_error, now)
    assert pair.age(0, 41, 800 + clock_error, now=10800) == pytest.approx(10000, abs=2)


@pytest.mark.parametrize("clock_error", [0, 7200, -3600])
def test_a_server_clock_that_ticks_in_whole_seconds_does_not_age_a_live_tag(clock_error):
    (ages,), found = Ages.of_servers(1), []
    for now in (tenths / 10 for tenths in range(30)):
        stamp, server_time = (START + timedelta(seconds=each) for each in (now + clock_error, int(now)))
        found.append(ages.of("load", now, stamp, server_time, now, may_be_late=False))
    assert max(found[1:]) == 0


def test_a_late_result_keeps_its_age_unless_all_are_just_as_late():
    (ages,), start = Ages.of_servers(1), START

    def arrives(now, late_s):
        for at, (value, stamp) in (
            (now - 5, arrives.last),
            (now, (now, start + timedelta(seconds=now - late_s))),
        ):
            age = ages.of("lab", value, stamp, start + timedelta(seconds=at), at, may_be_late=True)
        arrives.last = value, stamp
        return age

    arrives.last = 0, start
    assert [arrives(*each) for each in ((9e3, 7200), (2e4, 3600), (3e4, 3601))] == [7200, 3600, 0]


async def test_a_limit_or_an_override_spoils_a_measurement_but_not_a_setpoint(tmp_path):
    tables = {
        "inputs": {"damper": {"entered": "damper_sp"}},
        "signals": {
            "damper_sp": {"node": node("SP")},
            "flow": {"node": node("F")},
            "lenient": {"node": node("F"), "accept": ["limited", "overridden", "uncertain"]},
        },
        "balances": {"water": {"value": "flow + lenient - load", "tolerance": 1}},
    }
    async with PlantServer(BOILER_TAGS | {"SP": 20, "F": 20}) as plant:
        config = config_for(tmp_path, plant, tables)
        async with running_client(config) as client:

            async def refused(status, flags):
                for tag in (*BOILER_TAGS, "SP", "F"):
                    await plant.set(tag, status=status, flags=flags)
                return faults(config, await client.read())

            for status, flags, words in (
                ("Good", HIGH_LIMIT, "is at its high limit"),
                ("Good", LOW_LIMIT, "is at its low limit"),
                ("Good", CONSTANT, "is held constant"),
                ("GoodClamped", 0, "is clamped"),
                ("GoodLocalOverride", 0, "overridden by hand"),
                ("GoodLocalOverride", CONSTANT, "overridden by hand"),
            ):
                found = await refused(status, flags)
                assert set(found) == {"load", "damper", "fuel", "flow"}
                assert words in found["fuel"].message
            assert set(config.tags) - set(await refused("UncertainSubNormal", 0)) == {"lenient"}
            assert (
                "BadSensorFailure, at its low limit"
                in (await refused("BadSensorFailure", LOW_LIMIT))["air"].message
            )
            await plant.set("ZIC104.PV", 100.0)
            assert "damper" not in await refused("Good", HIGH_LIMIT)
            await plant.set("FT101.PV", 0.0, flags=LOW_LIMIT)
            stopped = (await client.read())["load"]
    rig = Rig(tmp_path, steady_state={"running": "load > 10"})
    rig.forced["load"] = stopped
    assert codes(rig.cycle().reasons) == [("not_running", "load")]


@both_modes
async def test_swapped_numbers_are_refused_within_a_session_and_paths_are_followed(tmp_path, plant, read):
    await plant.download(LOOPS)
    config = config_for(
        tmp_path, plant, BY_NUMBER | {"signals": {"by_path": {"node": "/Boiler/FIC1/PV"}}}, read=read
    )
    async with running_client(config) as client:
        assert faults(config, await client.read()) == {}

        async def is_served_by_the_subscription():
            plant.reads.clear()
            return await client.read() and not plant.reads

        await until(lambda: read == "poll" or is_served_by_the_subscription())
        await plant.download(SWAPPED)
        readings = await client.read()
        found = faults(config, readings)
        assert set(found) == {"air", "damper"}
        assert "was that of /Boiler/FIC1/PV, and is now that of /Boiler/ZIC2/PV" in found["air"].message
        assert readings["by_path"].value == 44
        await plant.download(LOOPS)
        await reading_of(client, "air", lambda reading: reading.value == 44)
    assert plant.sessions_made == 1


async def test_swapped_numbers_are_refused_across_a_reconnect_and_our_restart_until_cured(
    tmp_path, plant, monkeypatch
):
    monkeypatch.setattr(locator, "RETRY_S", 0.05)
    await plant.download(LOOPS)
    config = config_for(tmp_path, plant, BY_NUMBER)
    await survey(config, plant.endpoint)
    assert not config.state.dir.exists()
    async with running_client(config) as client:
        await client.read()
        await plant.stop()
        await plant.start()
        await plant.download(SWAPPED)
        await reading_of(client, "air", lambda reading: "is another tag now" in reading.cause)
    assert len((await survey(config, plant.endpoint)).problems) == 2
    corrected = config_for(
        tmp_path, plant, {"inputs": {"air": {"node": numbered(2)}, "damper": {"node": numbered(1)}}}
    )
    async with running_client(corrected) as client:
        assert (await client.read())["air"].value == 44
    async with running_client(config) as client:
        assert str(config.state.dir / "nodes.json") in faults(config, await client.read())["air"].message
        (config.state.dir / "nodes.json").unlink()
        await reading_of(client, "air", lambda reading: reading.value == 20)


@pytest.mark.parametrize("stored", ["damaged", json.dumps({"version": 2})])
async def test_a_file_of_nodes_that_cannot_be_used_is_left_alone(tmp_path, plant, caplog, stored):
    await plant.download(LOOPS)
    config = config_for(tmp_path, plant, BY_NUMBER)
    config.state.dir.mkdir()
    (config.state.dir / "nodes.json").write_text(stored)
    async with running_client(config) as client:
        assert faults(config, await client.read()) == {}
        await plant.download(SWAPPED)
        assert set(faults(config, await client.read())) == {"air", "damper"}
    assert (config.state.dir / "nodes.json").read_text() == stored
    assert caplog.text.count("nodes.json") == 1


async def test_paths_are_checked_in_turn_where_there_are_many(tmp_path, plant, monkeypatch):
    monkeypatch.setattr(places, "_PATHS_A_CHECK", 1)
    await plant.download(LOOPS)
    config = config_for(tmp_path, plant, BY_NUMBER | {"signals": {"shown": {"node": numbered(3)}}})
    async with running_client(config) as client:
        await client.read()
        await plant.download(LOOPS | {"FIC1": (4, 44), "NEW": (1, 0)})
        for _ in range(3):
            readings = await client.read()
    assert set(faults(config, readings)) == {"air"}


async def test_a_server_that_cannot_be_browsed_is_read_and_its_names_checked(tmp_path, plant, monkeypatch):
    async def unsupported(*_):
        raise ServiceError(ua.StatusCodes.BadServiceUnsupported)

    await plant.download(LOOPS)
    monkeypatch.setattr("tests.support.plant_server._Session.browse", unsupported)
    config = config_for(tmp_path, plant, BY_NUMBER)
    async with running_client(config) as client:
        assert faults(config, await client.read()) == {}
        renamed = ua.DataValue(ua.Variant(ua.QualifiedName("SP")))
        await plant.server.write_attribute_value(
            ua.NodeId(1, plant.index), renamed, ua.AttributeIds.BrowseName
        )
        assert set(faults(config, await client.read())) == {"air"}


async def test_a_backup_that_numbers_its_tags_otherwise_is_not_believed(tmp_path, plant):
    async with PlantServer() as backup:
        for server, name in ((plant, "Air"), (backup, "Damper")):
            await server.folder.add_variable(ua.NodeId(1, server.index), name, 44.0)
        config = config_for(
            tmp_path, plant, {"inputs": {"air": {"node": numbered(1)}}}, backup_endpoint=backup.endpoint
        )
        async with running_client(config) as client:
            await client.read()
            await plant.stop()
            await reading_of(client, "air", lambda reading: "now that of /Boiler/Damper" in reading.cause)


async def test_a_namespace_number_that_passes_to_another_is_refused(tmp_path, plant):
    config = config_for(tmp_path, plant, {"inputs": {"load": {"node": f"ns={plant.index};s=FT101.PV"}}})
    async with running_client(config) as client:
        await client.read()
        await plant.stop()
        await plant.start(shift=1)
        assert f"its namespace was {NAMESPACE}" in faults(config, await until(client.read))["load"].message


async def test_write_back_never_follows_a_number_to_another_tag(tmp_path, caplog):
    async with PlantServer(BOILER_TAGS | {"valid": ua.Variant(False), "beat": 0}) as plant:
        await plant.download(LOOPS)
        table = {
            "valid": node("valid"),
            "heartbeat": node("beat"),
            "values": {"Setpoints.air.Next": numbered(3)},
        }
        config = config_for(tmp_path, plant, {"write_back": table})
        async with running_client(config) as client:
            write_back = WriteBack(config, client)
            await write_back.publish(advice(1), 1)
            assert (plant.get(3), plant.get("valid")) == (1.25, True)
            await plant.download({"FIC1": (3, 44), "SHOW": (1, 0)})
            await write_back.publish(advice(2), 2)
            assert (plant.get(3), plant.get("valid")) == (44, False)
    assert "is now that of /Boiler/FIC1/PV" in caplog.text


async def test_a_lone_server_out_of_service_is_believed_only_while_its_values_move(tmp_path, plant, caplog):
    async with running_client(config_for(tmp_path, plant)) as client:
        await client.read()
        await plant.set("FT101.PV", 41.0)
        await plant.set_standard("Server_ServiceLevel", 1)
        for _ in range(2):
            await plant.set("FT101.PV")  # the same value with a new timestamp
            await fault_of(client, "out of service (service level 1)")
        await plant.set("FT101.PV", 42.0)
        assert (await client.read())["load"].value == 42
    assert (plant.sessions_made, caplog.text.count("out of service")) == (1, 1)


def test_a_service_level_that_was_never_set_is_no_fault_while_values_move():
    service = Service()
    assert [service.is_up(0, {"load": load}, now) for now, load in ((0, 1), (50, 2), (100, 2), (150, 2))] == [
        True,
        True,
        True,
        False,
    ]
    assert not Service().is_up(1, {"load": 1}, 0)


@pytest.mark.parametrize(
    "tables",
    [
        {"signals": {"mode": {"node": node("M"), **change}}}
        for change in ({"index": 0}, {"field": "Mode"}, {"accept": ["uncertain"]}, {"node": "/Boiler/M"})
    ]
    + [{"signals": {"mode": {"node": node("M")}}, "inputs": {"air": {"locked": "mode != 'AUTO'"}}}],
)
def test_a_reload_sees_what_changes_a_reading(tmp_path, tables):
    old, new = (
        boiler_config(tmp_path, **each) for each in ({"signals": {"mode": {"node": node("M")}}}, tables)
    )
    assert changes.same_connection(old, old)
    assert not changes.same_connection(old, new) and not changes.same_samples(old, new)
