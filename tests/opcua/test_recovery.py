"""One slow tag costs that tag alone, and a server with bad values gives way to its backup."""

import asyncio
from types import SimpleNamespace

import pytest

from advisor.opcua.client import connection, reader, recovery, subscription
from advisor.opcua.client.faults import LoginRefused, PlantUnreachable
from advisor.opcua.client.polling import Poller
from tests.support.client import config_for, faults, reading_of
from tests.support.opcua import boiler_config, running_client, until
from tests.support.plant_server import BOILER_TAGS, PlantServer


@pytest.mark.parametrize(
    ("read", "delay_s", "places"), [("poll", 0.6, 9), ("subscribe", 0.6, 1), ("poll", 600, 9)]
)
async def test_a_slow_tag_is_named_left_out_and_taken_back(
    tmp_path, caplog, monkeypatch, read, delay_s, places
):
    monkeypatch.setattr(subscription, "_TRUST_S", 0.0)
    async with PlantServer(max_sessions=places) as plant:
        plant.slow["FT103.PV"] = delay_s
        config = config_for(tmp_path, plant, read=read, timeout_s=0.5)
        async with running_client(config) as client:

            async def only_fuel_is_faulty():
                found = faults(config, await client.read())
                return set(found) == {"fuel"} and found["fuel"]

            assert "fuel is too slow to read within 0.5 s" in (await until(only_fuel_is_faulty)).message
            await until(lambda: "left out until they answer in time: fuel." in caplog.text)
            plant.slow.clear()
            await reading_of(client, "fuel", lambda reading: reading.quality == "good")


@pytest.mark.parametrize(
    ("delays", "slow", "timeouts"),
    [
        ({"t7": 9}, {"t7"}, 3),
        ({"t7": 9, "t1999": 9}, {"t7", "t1999"}, 5),
        ({"t7": 3, "t1500": 4}, {"t1500"}, 3),
    ],
)
async def test_slow_tags_are_found_among_2000_in_few_timeouts(monkeypatch, delays, slow, timeouts):
    clock = SimpleNamespace(now=0.0, timeouts=0, monotonic=lambda: clock.now)
    monkeypatch.setattr("advisor.opcua.client.polling.time", clock)

    async def read(nodes):
        clock.now += (needed := sum(delays.get(each, 0) for each in nodes))
        if needed > 5:
            clock.timeouts += 1
            raise TimeoutError
        return nodes

    poller, session = Poller(), SimpleNamespace(read=read, timeout_s=5, check_vitals=lambda: asyncio.sleep(0))
    values = await poller.read(session, {f"t{number}": f"t{number}" for number in range(2000)})
    assert (set(poller.slow), len(values), clock.timeouts) == (slow, 2000 - len(slow), timeouts)


async def test_a_server_with_bad_values_gives_way_only_to_a_better_one(tmp_path, plant):
    async with PlantServer(BOILER_TAGS | {"FT101.PV": 50}) as backup:
        for server in (plant, backup):
            await server.set("FT103.PV", status="BadSensorFailure")
        async with running_client(config_for(tmp_path, plant, backup_endpoint=backup.endpoint)) as client:
            await client.read()
            await until(lambda: (backup.sessions_made, backup.sessions) == (1, 0))
            assert ((await client.read())["load"].value, plant.sessions_made) == (40, 1)
            await plant.set_standard("Server_ServiceLevel", 100)
            for tag in BOILER_TAGS:
                await plant.set(tag, status="BadNoCommunication")
            await reading_of(client, "load", lambda reading: reading.value == 50)
            await until(lambda: plant.sessions == 0)


async def test_a_flatlined_server_gives_way_only_to_one_that_is_seen_to_move(tmp_path, plant, monkeypatch):
    clock = SimpleNamespace(now=0.0, monotonic=lambda: clock.now)
    monkeypatch.setattr(reader, "time", clock)
    monkeypatch.setattr(recovery._Pace, "is_due", True)
    async with PlantServer(BOILER_TAGS | {"FT101.PV": 50}) as backup:
        tables = {"inputs": {"load": {"flatline_s": 60}}}
        config = config_for(tmp_path, plant, tables, backup_endpoint=backup.endpoint)
        async with running_client(config) as client:
            await client.read()
            clock.now += 61
            await client.read()
            await until(lambda: backup.sessions_made > 2)
            assert (await client.read())["load"].value == 40
            await backup.set("FT101.PV", 51.0)
            await reading_of(client, "load", lambda reading: reading.value == 51)
            clock.now += 61
            await client.read()
            await until(lambda: plant.sessions_made > 3)
            assert (await client.read())["load"].value == 51


async def test_an_earlier_long_fault_does_not_delay_the_next_failover(tmp_path, plant, monkeypatch):
    clock = SimpleNamespace(now=0.0, monotonic=lambda: clock.now)
    monkeypatch.setattr(recovery, "time", clock)
    async with PlantServer(BOILER_TAGS | {"FT101.PV": 50}) as backup:
        config = config_for(tmp_path, plant, backup_endpoint=backup.endpoint)
        async with running_client(config) as client:
            for server in (backup, plant):
                await server.set("FT101.PV", status="BadSensorFailure")
            await client.read()

            def has_compared_often():
                clock.now += 100
                return backup.sessions_made > 5

            await until(has_compared_often)
            await until(lambda: backup.sessions == 0)
            await plant.set("FT101.PV")
            await client.read()
            await until(lambda: client._recovery._other_pace._wait_s == 20)
            await backup.set("FT101.PV")
            await plant.set("FT101.PV", status="BadSensorFailure")
            clock.now += 21
            await reading_of(client, "load", lambda reading: reading.value == 50)


async def test_a_server_whose_good_values_are_out_of_range_gives_way_too(tmp_path, plant):
    await plant.set("FT101.PV", -9999.0)
    tables = {"inputs": {"load": {"valid_range": [0, 100]}}}
    async with PlantServer() as backup:
        config = config_for(tmp_path, plant, tables, backup_endpoint=backup.endpoint)
        async with running_client(config) as client:
            await reading_of(client, "load", lambda reading: reading.value == 40)


@pytest.mark.parametrize(("fault", "longest_s"), [(PlantUnreachable, 15), (LoginRefused, 120)])
async def test_connecting_is_retried_for_ever_at_a_limited_pace(tmp_path, monkeypatch, fault, longest_s):
    waits, sleep = [], asyncio.sleep

    async def refuse(*_):
        raise fault("Refused.")

    monkeypatch.setattr(connection.Session, "open", refuse)
    monkeypatch.setattr(asyncio, "sleep", lambda delay: waits.append(delay) or sleep(0))
    async with running_client(boiler_config(tmp_path, schedule={"interval_s": 600})):
        while len(waits) < 20:
            await sleep(0)
    assert (waits[0], waits[-1], sorted(waits)) == (0.2, longest_s, waits)


def test_other_sessions_are_tried_ever_less_often_but_every_ten_minutes(monkeypatch):
    clock = SimpleNamespace(now=0, monotonic=lambda: clock.now)
    monkeypatch.setattr(recovery, "time", clock)
    pace, tries = recovery._Pace(100), []
    for clock.now in range(2000):
        if pace.is_due:
            pace.tried()
            tries.append(clock.now)
    assert tries == [0, 100, 300, 700, 1300, 1900]
