import asyncio
import signal
import socket
import subprocess
import sys
import time
from contextlib import AsyncExitStack, contextmanager
from dataclasses import replace

import pytest
from asyncua import Client, Server, ua

from simulator.dynamics import Plant
from simulator.follow import follow
from simulator.operator import FLAWLESS, HumanOperator
from simulator.scenarios import SCENARIOS
from simulator.server import NAMESPACE, ControlSystem
from simulator.tags import INSTRUMENTS


def free_port():
    with socket.create_server(("127.0.0.1", 0)) as probe:
        return probe.getsockname()[1]


async def until(condition):
    async with asyncio.timeout(60):
        while not await condition():
            await asyncio.sleep(0.05)


@contextmanager
def simulator(port, *arguments):
    command = [sys.executable, "-m", "simulator", "--port", str(port), *arguments]
    with subprocess.Popen(command, stdin=subprocess.PIPE, stderr=subprocess.PIPE, text=True) as process:
        try:
            yield process
        finally:
            process.kill()


async def test_a_client_sees_a_control_system():
    endpoint = f"opc.tcp://127.0.0.1:{free_port()}"
    plant = Plant(SCENARIOS["steady"])
    async with AsyncExitStack() as stack:
        system = await stack.enter_async_context(ControlSystem(plant, endpoint, speed=600))
        stack.callback(asyncio.create_task(system.run()).cancel)
        client = await stack.enter_async_context(Client(endpoint, timeout=60, watchdog_intervall=60))
        namespace = await client.get_namespace_index(NAMESPACE)

        def node(name):
            return client.get_node(ua.NodeId(name, namespace))

        def write(name, value):
            return node(name).write_value(ua.Variant(value, ua.VariantType.Float))

        async def reaches(name, expected):
            async def is_there():
                return (await node(name).read_data_value(False)).Value.Value == pytest.approx(
                    expected, rel=0.01
                )

            await until(is_there)

        values = await client.read_attributes([node(f"{it.tag}.PV") for it in INSTRUMENTS.values()])
        assert {value.Value.VariantType for value in values} == {ua.VariantType.Float}
        assert all(value.StatusCode.is_good() and value.SourceTimestamp for value in values)
        unit = await node("FIC102.PV").get_child("0:EngineeringUnits")
        assert (await unit.read_value()).DisplayName.Text == "kg/h"
        assert await node("UNIT.RUNNING").read_value() is True
        beat = await node("UNIT.HEARTBEAT").read_value()

        await write("FIC101.SP", 39)
        await reaches("FIC101.PV", 39)
        assert await node("UNIT.HEARTBEAT").read_value() > beat
        await write("FIC101.SP", float("nan"))
        await reaches("FIC101.SP", 39)
        await write("FIC202.SP", 9000)
        await reaches("FIC202.SP", 450)
        with pytest.raises(ua.uaerrors.BadUserAccessDenied):
            await write("FIC101.PV", 1)

        await node("FIC201.AUTO").write_value(False)
        await write("FIC201.SP", 3)
        await write("FIC102.SP", 120)
        await reaches("FIC102.PV", 120)
        assert await node("FIC201.PV").read_value() == pytest.approx(6.5, rel=0.02)

        plant.scenario = replace(SCENARIOS["bad-quality"], start_s=plant.time, drifting=False)

        async def has_failed():
            return (await node("FIC101.PV").read_data_value(False)).StatusCode.name == "BadSensorFailure"

        await until(has_failed)
        plant.scenario = SCENARIOS["steady"]
        await reaches("FIC101.PV", 39)

        admin = Client(endpoint, timeout=60)
        admin.set_user("admin")
        admin.set_password("anything")
        with pytest.raises(ua.UaError):
            await stack.enter_async_context(admin)


async def test_the_operator_waits_for_the_advisor_works_down_its_checklist_and_goes_back_when_told():
    endpoint = f"opc.tcp://127.0.0.1:{free_port()}"
    entered = asyncio.Queue()
    operator = HumanOperator(0, replace(FLAWLESS, between_entries_s=(0, 0)))
    following = asyncio.create_task(follow(endpoint, operator, time.monotonic, entered.put_nowait))
    advisor = Server()
    await advisor.init()
    advisor.set_endpoint(endpoint)
    advisor.set_security_policy([ua.SecurityPolicyType.NoSecurity])
    namespace = await advisor.register_namespace("urn:advisor:reformer")
    shown = {
        "Move.Id": 7,
        "Move.State": "offered",
        "Move.Steps": 2,
        "LastMove.Id": 7,
        "LastMove.Then": "go_back",
    }
    for row, step in enumerate([("ng_fuel", 6.5, 6.0, False), ("air_flow", 295.0, 280.0, False)], start=1):
        parts = zip(("Setpoint", "Before", "After", "Entered"), step, strict=True)
        shown |= {f"Move.Step{row}.{part}": value for part, value in parts}
    for name, value in shown.items():
        await advisor.nodes.objects.add_variable(ua.NodeId(name, namespace), name, value)

    async def two_entries():
        return [await asyncio.wait_for(entered.get(), 60) for _ in range(2)]

    await asyncio.sleep(0)  # the first attempt finds nobody
    async with advisor:
        try:
            assert await two_entries() == [{"ng_fuel": 6.0}, {"air_flow": 280.0}]
            await advisor.get_node(ua.NodeId("Move.Steps", namespace)).write_value(0)
            assert await two_entries() == [{"air_flow": 295.0}, {"ng_fuel": 6.5}]
        finally:
            following.cancel()
            await asyncio.wait([following])


@pytest.mark.parametrize("stop", [signal.SIGTERM, "end of input"])
def test_it_stops_cleanly(stop):
    with simulator(
        free_port(), "--exit-with-parent", "--follow", f"opc.tcp://127.0.0.1:{free_port()}"
    ) as process:
        assert "Serving" in process.stderr.readline()
        process.stdin.close() if stop == "end of input" else process.send_signal(stop)
        assert process.wait(60) == 0
        assert "Traceback" not in process.stderr.read()


def test_a_port_in_use_gives_one_message():
    with socket.create_server(("127.0.0.1", 0)) as taken, simulator(taken.getsockname()[1]) as process:
        assert process.wait(120) == 1
        (line,) = process.stderr.readlines()
    assert "is in use" in line


async def test_following_ends_whenever_it_is_cancelled():
    """asyncua turns a cancellation into the connection's error if both come at once."""
    endpoint = f"opc.tcp://127.0.0.1:{free_port()}"
    for turns in range(25):
        following = asyncio.create_task(follow(endpoint, HumanOperator(), float, print))
        for _ in range(turns):
            await asyncio.sleep(0)
        following.cancel()
        assert (await asyncio.wait([following], timeout=5))[0], turns
