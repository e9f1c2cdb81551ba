"""The plant behind an OPC UA server that looks like a control system."""

import asyncio
import time
from datetime import UTC
from typing import Any

from asyncua import ua
from asyncua.common.node import Node
from asyncua.server.server import Server
from asyncua.ua.attribute_ids import AttributeIds
from asyncua.ua.status_codes import StatusCodes

from simulator.dynamics import Plant, Sample
from simulator.tags import INSTRUMENTS, LIMITS, LOOPS, Instrument

NAMESPACE = "urn:simulator:reformer"
_TICK_S = 0.125
_MOST_STEPS_AT_ONCE = 40  # after a longer stall, the lost time is dropped
_FLOAT, _BOOLEAN, _COUNT = ua.VariantType.Float, ua.VariantType.Boolean, ua.VariantType.UInt32
# UN/CEFACT codes, by which OPC UA names units.
_UNIT_CODES = {"Nm3/h": "MQH", "kg/h": "E93", "°C": "CEL", "bar": "BAR", "%": "P1", "mol%": "P1"}


class ControlSystem:
    """`async with` serves the tags; `run` moves the plant at `speed` times real time."""

    def __init__(self, plant: Plant, endpoint: str, speed: float = 1.0) -> None:
        self.plant = plant
        self._endpoint = endpoint
        self._speed = speed
        self._server = Server()
        self._namespace = 0
        self._entered: dict[str, float] = {}
        self._shown_setpoints: dict[str, float] = {}
        self._ticks = 0

    async def __aenter__(self) -> "ControlSystem":
        await self._server.init()
        self._server.set_endpoint(self._endpoint)
        self._server.set_server_name("Simulated steam methane reformer")
        self._server.set_security_policy([ua.SecurityPolicyType.NoSecurity])
        # With user names allowed, asyncua lets "admin" write any node.
        self._server.set_identity_tokens([ua.AnonymousIdentityToken])
        self._namespace = await self._server.register_namespace(NAMESPACE)
        await self._add_nodes()
        await self._publish(self.plant.step(0.0))
        await self._server.start()
        return self

    async def __aexit__(self, *_: object) -> None:
        await self._server.stop()

    def enter(self, setpoints: dict[str, float]) -> None:
        self._entered |= setpoints

    async def run(self) -> None:
        due = time.monotonic()
        while True:
            await asyncio.sleep(max(due + _TICK_S - time.monotonic(), 0.001))
            steps = max(int((time.monotonic() - due) / _TICK_S), 1)
            due += steps * _TICK_S
            self._take_writes()
            entered, self._entered = self._entered, {}
            samples = self.plant.run(min(steps, _MOST_STEPS_AT_ONCE), _TICK_S * self._speed, entered)
            await self._publish(samples[-1])

    def _take_writes(self) -> None:
        for name, loop in LOOPS.items():
            setpoint = self._read(f"{loop.tag}.SP")
            if setpoint != self._shown_setpoints[name]:
                # Publishing again shows the client what the loop made of it: clamped, or ignored.
                del self._shown_setpoints[name]
                if isinstance(setpoint, float):
                    self._entered[name] = setpoint
        self.plant.manual = {name for name, loop in LOOPS.items() if not self._read(f"{loop.tag}.AUTO")}

    async def _publish(self, sample: Sample) -> None:
        now = ua.DateTime.now(UTC)
        for name, setpoint in self.plant.setpoints.items():
            if setpoint != self._shown_setpoints.get(name):
                self._shown_setpoints[name] = setpoint
                await self._write(f"{LOOPS[name].tag}.SP", ua.Variant(setpoint, _FLOAT), now)
        for name, value in sample.values.items():
            node, bad = f"{INSTRUMENTS[name].tag}.PV", name in sample.bad
            # An unchanged value keeps its timestamp, as in a real system.
            if bad or value != self._read(node):
                await self._write(node, ua.Variant(value, _FLOAT), now, bad)
        self._ticks += 1
        if (price := self.plant.scenario.gas_price(sample.time)) != self._read("GAS.PRICE"):
            await self._write("GAS.PRICE", ua.Variant(price, _FLOAT), now)
        await self._write("UNIT.RUNNING", ua.Variant(sample.running, _BOOLEAN), now)
        await self._write("UNIT.HEARTBEAT", ua.Variant(self._ticks % 2**32, _COUNT), now)

    def _id(self, name: str) -> ua.NodeId:
        return ua.NodeId(ua.String(name), ua.Int16(self._namespace))

    def _read(self, name: str) -> Any:
        shown = self._server.read_attribute_value(self._id(name)).Value
        return None if shown is None else shown.Value

    async def _write(self, name: str, value: ua.Variant, now: ua.DateTime, bad: bool = False) -> None:
        status = ua.StatusCode(ua.UInt32(StatusCodes.BadSensorFailure if bad else StatusCodes.Good))
        data = ua.DataValue(value, status, SourceTimestamp=now, ServerTimestamp=now)
        await self._server.write_attribute_value(self._id(name), data)

    async def _add_nodes(self) -> None:
        root = await self._add_folder(self._server.nodes.objects, "Reformer")
        for name, instrument in sorted(INSTRUMENTS.items(), key=lambda item: item[1].tag):
            tag, about = instrument.tag, instrument.description
            folder = await self._add_folder(root, tag)
            await self._add_unit(await self._add(folder, f"{tag}.PV", about, 0.0, _FLOAT), instrument)
            if name in LOOPS:
                setpoint = await self._add(folder, f"{tag}.SP", f"{about}: setpoint", 0.0, _FLOAT)
                await self._add_unit(setpoint, instrument)
                await self._add_property(setpoint, "EURange", ua.Range(*LIMITS[name]))
                mode = await self._add(folder, f"{tag}.AUTO", f"{about}: loop in automatic", True, _BOOLEAN)
                await setpoint.set_writable()
                await mode.set_writable()
        gas = await self._add_folder(root, "GAS")
        await self._add(gas, "GAS.PRICE", "The price of natural gas, in EUR/MWh", 0.0, _FLOAT)
        unit = await self._add_folder(root, "UNIT")
        await self._add(unit, "UNIT.RUNNING", "The unit is running", True, _BOOLEAN)
        await self._add(unit, "UNIT.HEARTBEAT", "Counts up while the control system is alive", 0, _COUNT)

    async def _add_folder(self, parent: Node, name: str) -> Node:
        return await parent.add_folder(self._id(name), ua.QualifiedName(name, self._namespace))

    async def _add(self, folder: Node, name: str, about: str, value: float, kind: ua.VariantType) -> Node:
        browse_name = ua.QualifiedName(name.partition(".")[2], self._namespace)
        node = await folder.add_variable(self._id(name), browse_name, value, kind)
        await node.write_attribute(
            AttributeIds.Description, ua.DataValue(ua.Variant(ua.LocalizedText(about)))
        )
        return node

    async def _add_unit(self, node: Node, instrument: Instrument) -> None:
        unit = ua.EUInformation(
            NamespaceUri="http://www.opcfoundation.org/UA/units/un/cefact",
            UnitId=int.from_bytes(_UNIT_CODES[instrument.unit].encode()),
            DisplayName=ua.LocalizedText(instrument.unit),
            Description=ua.LocalizedText(instrument.unit),
        )
        await self._add_property(node, "EngineeringUnits", unit)

    async def _add_property(self, node: Node, name: str, value: object) -> None:
        await node.add_property(
            self._id(f"{node.nodeid.Identifier!s}.{name}"), ua.QualifiedName(name, 0), value
        )
