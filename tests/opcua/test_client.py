import asyncio
import logging
import math
import socket
import time
from datetime import UTC, datetime, timedelta

import pytest
from asyncua import Client, ua

from advisor.opcua.client import session, subscription
from advisor.opcua.client.connection import PlantUnreachable
from tests.support.client import both_modes, config_for, reading_of, signals
from tests.support.opcua import Cable, boiler_config, fault_of, running_client, until
from tests.support.plant_server import BOILER_TAGS, PlantServer, node


def lines(caplog):
    return [record.getMessage() for record in caplog.records]


async def test_the_first_read_waits_for_the_connection(tmp_path, plant):
    async with running_client(config_for(tmp_path, plant)) as client:
        assert not client.connected
        readings = await client.read()
        assert client.connected
    assert {name: reading.value for name, reading in readings.items()} == pytest.approx(
        {"load": 40, "air": 44, "damper": 20, "fuel": 3.5312}
    )
    assert (plant.sessions, client.connected) == (0, False)


async def test_any_numeric_type_is_scaled_and_an_array_is_bad(tmp_path):
    kinds = ["SByte", "Byte", "Int16", "UInt16", "Int32", "UInt32", "Int64", "UInt64", "Float", "Double"]
    tags = {kind: ua.Variant(100, ua.VariantType[kind]) for kind in kinds}
    tags |= {"flag": ua.Variant(True), "text": ua.Variant("100"), "many": ua.Variant([1.0, 2.0])}
    scaled = {"signals": {tag: {"node": node(tag), "scale": 0.5, "offset": 3} for tag in tags}}
    async with PlantServer(tags) as plant, running_client(config_for(tmp_path, plant, scaled)) as client:
        readings = await client.read()
    assert [readings[kind].value for kind in kinds] == [53] * len(kinds)
    assert readings["flag"].value == 3.5
    assert (readings["text"].value, readings["many"].quality) == (53, "bad")
    assert "an array of 2. Say which element in `index`" in readings["many"].cause


@both_modes
async def test_each_tag_is_judged_alone(tmp_path, plant, read):
    nodes = {"gone": node("X"), "foreign": "nsu=urn:nowhere;s=FT101.PV", "huge": "ns=70000;i=1", "odd": "b=*"}
    tables = {"signals": {name: {"node": text} for name, text in nodes.items()}}
    async with running_client(config_for(tmp_path, plant, tables, read=read)) as client:
        await client.read()
        await plant.set("FT101.PV", status="BadSensorFailure")
        await plant.set("FIC102.PV", 45.0, status="UncertainLastUsableValue")
        await reading_of(client, "air", lambda reading: reading.quality == "uncertain")
        readings = await client.read()
    assert (readings["load"].quality, readings["load"].detail) == ("bad", "BadSensorFailure")
    assert math.isnan(readings["load"].value)
    assert readings["air"].value == 45
    assert readings["damper"].quality == "good"
    assert [readings[name].quality for name in nodes] == ["missing"] * 4
    assert "urn:nowhere" in readings["foreign"].detail


async def test_age_is_taken_on_the_servers_clock(tmp_path, plant):
    plant.server.iserver.time_task.cancel()
    their_now = datetime.now(UTC) - timedelta(hours=5)
    await plant.set_standard("Server_ServerStatus_CurrentTime", their_now)
    await plant.set("FT101.PV", time=their_now - timedelta(seconds=600))
    async with running_client(config_for(tmp_path, plant)) as client:
        assert (await client.read())["load"].age_s == pytest.approx(600, abs=30)


@pytest.mark.parametrize(("read", "declared"), [("poll", 3), ("subscribe", 3), ("poll", 0)])
async def test_requests_keep_to_the_operation_limit_even_if_it_is_not_declared(tmp_path, read, declared):
    tags = {f"t{number}": number for number in range(20)}
    async with PlantServer(tags, max_nodes=3) as plant:
        await plant.set_standard("Server_ServerCapabilities_OperationLimits_MaxNodesPerRead", declared)
        async with running_client(config_for(tmp_path, plant, signals(*tags), read=read)) as client:
            readings = await client.read()
    assert {tag: readings[tag].value for tag in tags} == tags


async def test_a_subscription_replaces_polling_and_keeps_a_constant_tag_fresh(tmp_path, plant):
    tables = {"inputs": {"load": {"stale_s": 60}}}
    await plant.set("FT101.PV", time=datetime.now(UTC) - timedelta(hours=1))
    async with running_client(config_for(tmp_path, plant, tables, read="subscribe")) as client:

        async def reads_nothing():
            plant.reads.clear()
            return await client.read() and not plant.reads

        await until(reads_nothing)
        await plant.set("FT101.PV")
        await reading_of(client, "load", lambda reading: reading.age_s < 60)
        assert not plant.reads


async def test_a_subscribed_tag_that_is_made_anew_is_followed(tmp_path, plant, monkeypatch):
    monkeypatch.setattr(subscription, "_TRUST_S", 0.5)
    async with running_client(config_for(tmp_path, plant, read="subscribe")) as client:
        await plant.set("FT101.PV", 41.0)
        await reading_of(client, "load", lambda reading: reading.value == 41)
        tag = ua.NodeId("FT101.PV", plant.index)
        plant.server.iserver.aspace[tag].attributes[ua.AttributeIds.Value].datachange_callbacks.clear()
        await plant.server.delete_nodes([plant.server.get_node(tag)])
        await reading_of(client, "load", lambda reading: reading.quality == "missing")
        await plant.server.nodes.objects.add_variable(tag, "FT101.PV", ua.Variant(42.0, ua.VariantType.Float))
        await reading_of(client, "load", lambda reading: reading.value == 42)
        await plant.set("FT101.PV", 43.0)
        assert (await client.read())["load"].value == 43


async def test_a_subscription_that_dies_silently_is_made_again(tmp_path, plant, monkeypatch):
    monkeypatch.setattr(subscription, "_KEEP_ALIVE_S", 0.1)
    async with running_client(config_for(tmp_path, plant, read="subscribe", timeout_s=1)) as client:
        await plant.set("FT101.PV", 41.0)
        await until(client.read)
        service = plant.server.iserver.subscription_service
        await until(
            lambda: any(
                not each._startup and not each._triggered_datachanges
                for each in service.subscriptions.values()
            )
        )
        await service.delete_subscriptions(list(service.subscriptions))
        await plant.set("FT101.PV", 42.0)
        await reading_of(client, "load", lambda reading: reading.value == 42)
        await until(lambda: service.subscriptions)


@both_modes
async def test_start_with_the_plant_down_and_a_restart_with_shifted_namespaces(tmp_path, caplog, read):
    caplog.set_level(logging.INFO)
    plant = PlantServer()
    async with running_client(config_for(tmp_path, plant, read=read)) as client:
        assert "refused the connection" in await fault_of(client)
        await asyncio.sleep(0.7)  # several retries, none of which may be logged
        async with plant:
            assert (await until(client.read))["load"].value == 40
            assert [line.split()[0] for line in lines(caplog)] == ["No", "Connected"]
            await plant.stop()
            await until(lambda: not client.connected)
            await plant.start(shift=2)
            assert (await until(client.read))["load"].value == 40
            assert plant.sessions == 1


async def test_namespaces_that_change_within_a_session_are_resolved_again(tmp_path, plant):
    async with running_client(config_for(tmp_path, plant)) as client:
        await client.read()
        uris = await plant.server.get_namespace_array()
        await plant.server.nodes.objects.add_variable(ua.NodeId("FT101.PV", 3), "moved", 55.0)
        await plant.set_standard("Server_NamespaceArray", [*uris[:2], "urn:new", uris[2]])
        with pytest.raises(PlantUnreachable, match="changed its namespaces"):
            await client.read()
        assert (await until(client.read))["load"].value == 55


async def test_a_stall_shorter_than_the_timeout_keeps_the_session(tmp_path, plant):
    async with Cable(plant.port) as cable, running_client(config_for(tmp_path, cable)) as client:
        await client.read()
        cable.stall()
        asyncio.get_running_loop().call_later(2.5, cable.resume)
        assert (await client.read())["load"].value == 40
        assert plant.sessions_made == 1


@both_modes
async def test_a_long_stall_ends_a_read_and_reading_resumes(tmp_path, plant, read):
    async with (
        Cable(plant.port) as cable,
        running_client(config_for(tmp_path, cable, timeout_s=0.5, read=read)) as client,
    ):
        await until(client.read)
        cable.stall()
        with pytest.raises(PlantUnreachable, match="did not answer in time"):
            await asyncio.wait_for(client.read(), 20)
        assert not client.connected
        await plant.set("FT101.PV", 42.0)
        cable.resume()
        assert (await until(client.read))["load"].value == 42


async def test_a_session_lost_in_the_network_is_closed_before_the_next_is_made(tmp_path):
    async with (
        PlantServer(max_sessions=1) as plant,
        Cable(plant.port) as cable,
        running_client(config_for(tmp_path, cable, timeout_s=1)) as client,
    ):
        await until(client.read)
        cable.forget_connections()
        await fault_of(client, "did not answer")
        # Well before the server would have timed the old one out.
        await until(client.read, session.SESSION_TIMEOUT_S / 2)
        (held,) = plant.server.iserver._external_sessions.values()
        assert held.session_timeout == session.SESSION_TIMEOUT_S


async def test_a_full_server_is_named_and_used_once_it_has_room(tmp_path):
    async with PlantServer(max_sessions=1) as plant:
        other = Client(plant.endpoint, timeout=20, watchdog_intervall=60)
        await other.connect()
        async with running_client(config_for(tmp_path, plant)) as client:
            assert "has no free session (BadTooManySessions)" in await fault_of(client)
            await other.disconnect()
            await until(client.read)


@pytest.mark.parametrize("failure", ["stopped", "no data", "suspended"])
async def test_the_backup_takes_over(tmp_path, plant, failure):
    async with (
        PlantServer(BOILER_TAGS | {"FT101.PV": 50}) as backup,
        running_client(config_for(tmp_path, plant, backup_endpoint=backup.endpoint)) as client,
    ):
        assert (await client.read())["load"].value == 40
        assert backup.sessions == 0
        if failure == "stopped":
            await plant.stop()
        elif failure == "no data":
            await plant.set_standard("Server_ServiceLevel", 1)
        else:
            await plant.set_standard("Server_ServerStatus_State", ua.ServerState.Suspended)
        await reading_of(client, "load", lambda reading: reading.value == 50)
        assert failure == "stopped" or plant.sessions == 0


async def test_an_idle_session_is_kept_alive(tmp_path, plant, monkeypatch):
    monkeypatch.setattr(session, "CHANNEL_LIFETIME_S", 0.5)
    plant.server.iserver.min_session_timeout_ms = plant.server.iserver.max_session_timeout_ms = 2000
    async with running_client(config_for(tmp_path, plant)) as client:
        await client.read()
        await asyncio.sleep(2.5)
        await client.read()
        assert plant.server.bserver.clients[0].processor._connection.security_token.TokenId > 14
    assert plant.sessions_made == 1


async def test_stop_does_not_wait_for_a_silent_server(tmp_path):
    with socket.create_server(("127.0.0.1", 0)) as silent:
        endpoint = f"opc.tcp://127.0.0.1:{silent.getsockname()[1]}"
        before = asyncio.all_tasks()
        async with running_client(boiler_config(tmp_path, plant={"endpoint": endpoint, "timeout_s": 120})):
            await asyncio.sleep(0.1)
            began = time.monotonic()
        assert time.monotonic() - began < 30
        await until(lambda: asyncio.all_tasks() == before)


async def test_a_tag_that_fails_the_whole_read_spoils_no_other(tmp_path, plant):
    held = plant.server.iserver.aspace[ua.NodeId("FIC102.PV", plant.index)].attributes[ua.AttributeIds.Value]
    held.value = ua.DataValue(ua.Variant("unencodable", ua.VariantType.Float))
    async with running_client(config_for(tmp_path, plant)) as client:
        readings = await client.read()
    assert [reading.quality for reading in readings.values()] == ["good", "bad", "good", "good"]
