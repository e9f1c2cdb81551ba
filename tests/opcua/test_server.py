import asyncio
import gc
import logging
import math
import socket

import pytest
from asyncua import ua

from advisor.errors import AdvisorError
from advisor.opcua.server.advice_server import AdviceServer
from advisor.opcua.server.channel import Channel
from advisor.opcua.server.sessions import Session
from tests.support.opcua import advice, boiler_config, until, visitor
from tests.support.plants import BOILER
from tests.support.visitors import let_sessions_time_out, watch


def at(client, path):
    return client.get_node(ua.NodeId(path, 2))


async def read(client, *paths):
    return await client.read_attributes([at(client, path) for path in paths])


@pytest.fixture
async def client(server):
    async with await visitor(server.endpoint) as connected:
        yield connected


async def test_values_have_their_types(server, client):
    given = advice(4)
    await server.publish(given, 2**32 + 5)
    expected = {
        "Status": ("String", "move"),
        "Reason": ("String", ""),
        "Health": ("String", "normal"),
        "Cycle": ("UInt32", 4),
        "Heartbeat": ("UInt32", 5),
        "TargetId": ("UInt32", 7),
        "ValidUntil": ("DateTime", given.valid_until),
        "RetrainingDue": ("Boolean", False),
        "Setpoints.air.Current": ("Double", 4.125),
        "Objectives.efficiency.Next": ("Double", 4.25),
        "Constraints.air_ratio.Target": ("Double", 4.5),
        "Constraints.air_ratio.Binding": ("Boolean", True),
        "Setpoints.air.Locked": ("Boolean", False),
        "Setpoints.damper.Locked": ("Boolean", True),
        "Outputs.fuel.Residual": ("Double", 0.25),
        "Outputs.fuel.Bias": ("Double", -0.5),
        "Front.Size": ("UInt32", 3),
        "Front.Objectives.emissions": ("Double", [point.objectives["emissions"] for point in given.front]),
    }
    assert await client.get_namespace_index("urn:advisor:boiler") == 2
    for (path, (kind, value)), data in zip(expected.items(), await read(client, *expected), strict=True):
        assert (data.Value.VariantType.name, data.Value.Value, data.SourceTimestamp) == (
            kind,
            value,
            given.time,
        )
        assert (await at(client, path).read_data_type_as_variant_type()).name == kind
        assert await at(client, path).read_value_rank() == (1 if isinstance(value, list) else -1)


async def test_nodes_are_browsable_with_units_and_ranges(client):
    step = await client.nodes.objects.get_child(["2:Setpoints", "2:damper", "2:Next"])
    assert step == at(client, "Setpoints.damper.Next")
    assert await step.read_type_definition() == ua.NodeId(ua.ObjectIds.AnalogItemType)
    assert await (await step.get_child("0:EURange")).read_value() == ua.Range(0, 100)
    unit = await (await step.get_child("0:EngineeringUnits")).read_value()
    assert (unit.DisplayName.Text, unit.UnitId) == ("%", 20529)
    front = await client.nodes.objects.get_child(
        ["2:Front", "2:Objectives", "2:emissions", "0:EngineeringUnits"]
    )
    assert (await front.read_value()).DisplayName.Text == "mg/m3"


async def test_withheld_advice_has_bad_steps_and_an_empty_front(server, client):
    steps = [
        f"{name}.{step}"
        for name in ("Setpoints.air", "Objectives.emissions", "Constraints.air_ratio")
        for step in ("Next", "Target")
    ]
    # The status decides, even if numbers were left in.
    for withheld in (advice(2, "withheld"), advice(2).model_copy(update={"status": "withheld"})):
        await server.publish(withheld, 1)
        assert all(data.StatusCode.is_bad() for data in await read(client, *steps))
        current, size, front = await read(
            client, "Setpoints.air.Current", "Front.Size", "Front.Setpoints.air"
        )
        assert (current.Value.Value, size.Value.Value, front.Value.Value) == (2.125, 0, [])
        assert front.Value.VariantType == ua.VariantType.Double
    await server.publish(advice(3), 1)
    assert all(data.StatusCode.is_good() for data in await read(client, *steps))


async def test_awkward_values_do_not_fail_a_read(server, client):
    given = advice(status="withheld", outputs={"fuel": {"residual": math.inf}})
    reason = given.reasons[0].model_copy(update={"message": "caf\udce9 °C"})
    await server.publish(given.model_copy(update={"reasons": [reason]}), 1)
    text, residual, absent = await read(client, "Reason", "Outputs.fuel.Residual", "Outputs.nox.Bias")
    assert text.Value.Value == "caf? °C"
    assert residual.StatusCode.is_bad() and absent.StatusCode.is_bad()


@pytest.mark.parametrize(
    ("index_range", "expected"),
    [
        ("1", [1 + 1 / 256]),
        ("1:9", [1 + 1 / 256, 1 + 2 / 256]),
        ("3", "BadIndexRangeNoData"),
        ("2:1", "BadIndexRangeInvalid"),
    ],
)
async def test_part_of_an_array_can_be_read(client, index_range, expected):
    data = await at(client, "Front.Setpoints.air").read_attribute(ua.AttributeIds.Value, index_range, False)
    assert (data.Value.Value or data.StatusCode.name) == expected


async def test_no_read_or_notification_mixes_two_cycles(server, client):
    paths = ["Cycle", "Setpoints.air.Next", "Objectives.emissions.Target"]
    notifications = await watch(client, paths, interval_ms=0)

    async def keep_publishing():
        for cycle in range(2, 10**6):
            await server.publish(advice(cycle, points=1 + cycle % 5), cycle)
            await asyncio.sleep(0)

    publishing = asyncio.create_task(keep_publishing())
    cycles = set()
    while len(cycles) < 100 or len(notifications) < 5:
        *numbers, size, front = [
            data.Value.Value for data in await read(client, *paths, "Front.Size", "Front.Setpoints.air")
        ]
        assert len({int(number) for number in numbers + front}) == 1
        assert len(front) == size
        cycles.add(numbers[0])
    publishing.cancel()
    for changed in notifications:
        assert len(changed) == 3
        assert len({int(data.Value.Value) for data in changed.values()}) == 1


async def test_a_subscriber_with_a_deadband_learns_that_advice_is_withheld(server, client):
    deadband = ua.DataChangeFilter(ua.DataChangeTrigger.StatusValue, ua.DeadbandType.Absolute, 5.0)
    seen = await watch(client, ["Setpoints.air.Next"], data_filter=deadband)
    await server.publish(advice(2, "withheld"), 1)
    await until(lambda: seen[-1]["Setpoints.air.Next"].StatusCode.is_bad())


async def test_a_reload_follows_the_tags_and_keeps_subscriptions(tmp_path, server, client):
    seen = await watch(client, ["Setpoints.air.Next", "Setpoints.damper.Next"])
    text = BOILER.replace("inputs.damper", "inputs.vane").replace("[20, 60]", "[25, 55]")
    await server.reconfigure(boiler_config(tmp_path, text))
    names = {(await each.read_browse_name()).Name for each in await at(client, "Setpoints").get_children()}
    assert names == {"air", "vane"}
    assert await (await at(client, "Setpoints.air.Next").get_child("0:EURange")).read_value() == ua.Range(
        25, 55
    )
    await until(lambda: seen[-1]["Setpoints.damper.Next"].StatusCode.name == "BadNodeIdUnknown")
    await server.publish(advice(5), 1)  # still of the old tags
    await until(lambda: seen[-1].get("Setpoints.air.Next", ua.DataValue()).Value.Value == 5.25)
    assert (await read(client, "Setpoints.vane.Next"))[0].StatusCode.is_bad()
    await server.reconfigure(boiler_config(tmp_path))
    await server.publish(advice(6), 1)
    assert await at(client, "Setpoints.damper.Next").read_value() == 6.25


async def test_clients_that_come_and_go_leave_nothing_behind(server):
    async def visits(count):
        for number in range(count):
            guest = await visitor(server.endpoint)
            await guest.connect()
            await watch(guest, ["Cycle", "Front.Setpoints.air"])
            await server.publish(advice(number), number)
            if number % 2:
                guest.uaclient.protocol.transport.abort()
                await until(lambda guest=guest: guest.uaclient.protocol.is_closed)
            await guest.disconnect()
        await until(lambda: not server._connections)
        assert len(list(server._sessions)) == count // 2, "those cut off are kept for their clients"
        await let_sessions_time_out(server)
        assert not server._core.aspace._handle_to_attribute_map

    def held(kind):
        gc.collect()
        return sum(type(each) is kind for each in gc.get_objects())

    # The counts cover the whole process, where an earlier test's leftovers may go meanwhile.
    await visits(2)
    before = {kind: held(kind) for kind in (logging.Logger, Channel, Session)}
    await visits(8)
    await until(lambda: all(held(kind) <= count for kind, count in before.items()))


async def test_a_port_in_use_is_one_clear_message(tmp_path, caplog):
    with socket.create_server(("127.0.0.1", 0)) as taken:
        endpoint = f"opc.tcp://127.0.0.1:{taken.getsockname()[1]}"
        with pytest.raises(AdvisorError, match=f"{endpoint}: the port is in use.*publish.endpoint"):
            await AdviceServer(boiler_config(tmp_path, publish={"endpoint": endpoint}), None).start()
    assert not caplog.records


async def test_it_listens_on_its_own_address_only_and_makes_no_needless_key(tmp_path, server):
    assert [each.getsockname()[0] for each in server._listener.sockets] == ["127.0.0.1"]
    assert not (tmp_path / "state").exists()
