"""The soak's plant: a noisy boiler that differs from its model, behind two servers that can fail."""

import asyncio
import random
import re
import time
from collections.abc import Callable
from datetime import UTC, datetime
from pathlib import Path

from asyncua import Server, ua
from asyncua.server.internal_server import InternalServer
from asyncua.server.internal_session import InternalSession

from advisor.opcua.certificates import Identity
from advisor.opcua.stack import silence_library
from tests.support.plant_server import load_standard_nodes
from tests.support.plants import BOILER, boiler_outputs, free_port, write_boiler

STALE_S = 0.5
OPERATOR = "ann", "soak"
_URI = "urn:site:dcs"
_MEASURED = {
    "FT101.PV": "load",
    "FIC102.PV": "air",
    "ZIC104.PV": "damper",
    "FT103.PV": "fuel",
    "TT105.PV": "stack",
}
_DISPLAYED = {"ADV.Valid": False, "ADV.Heartbeat": 0, "ADV.Air": 0.0}
_NOISE = {"load": 0.02, "air": 0.02, "damper": 0.02, "fuel": 0.002, "stack": 0.1}
# Numeric node ids, since those are what a download to the controller renumbers.
_NUMBERS = {tag: number for number, tag in enumerate([*_MEASURED, *_DISPLAYED], 1001)}
_MORE_CONFIG = """
[signals.stack]
node = "nsu=urn:site:dcs;s=TT105.PV"
critical = false

[users.ann]
password = "soak"
"""
_WRITE_BACK = """
[write_back]
valid = "nsu=urn:site:dcs;s=ADV.Valid"
heartbeat = "nsu=urn:site:dcs;s=ADV.Heartbeat"
values.Setpoints.air.Next = "nsu=urn:site:dcs;s=ADV.Air"
"""

# Given a variable's name, its true reading and the server's number, what that server says instead.
Distortion = Callable[[str, ua.DataValue, int], ua.DataValue]


def write_config(folder: Path, *, write_back: bool) -> Path:
    text = BOILER.replace('FT101.PV"', f'FT101.PV"\nstale_s = {STALE_S}')
    text = text.replace('FIC102.PV"', 'FIC102.PV"\nflatline_s = 1') + _MORE_CONFIG
    text = text.replace('security = "none"', "").replace("[outputs.nox]", "[outputs.nox]\nlab = true")
    text = text.replace("max = 1.4", "max = 1.4\nadjustable = [1.02, 1.5]")
    text += _WRITE_BACK if write_back else ""
    return write_boiler(folder, re.sub(r';s=([\w.]+)"', lambda tag: f';i={_NUMBERS[tag[1]]}"', text))


class Boiler:
    def __init__(self, seed: int, identity: Identity) -> None:
        self.identity = identity
        self.endpoints = [f"opc.tcp://127.0.0.1:{free_port()}" for _ in range(2)]
        self.distort: Distortion | None = None
        self.slow: dict[str, float] = {}  # the seconds that reading these variables takes
        self.write_status = ua.StatusCode()  # of the displayed number
        self.last_asked = 0  # which server
        self.vouched_at: list[float] = []  # when its display tags last said that advice was valid
        self.shown = dict(_DISPLAYED)
        self._random = random.Random(seed)
        self._servers: list[Server] = []
        self._state = {"load": 40.0, "air": 44.0, "damper": 20.0, "stack": 180.0}
        self.set()

    def set(self, **values: float) -> None:
        state = self._state
        state.update(values)
        modelled = float(boiler_outputs(state["load"], state["air"], state["damper"])["fuel"])
        state["fuel"] = 1.02 * modelled + 0.002 * (state["air"] - 44)

    def nox(self) -> float:
        state = self._state
        return float(
            boiler_outputs(state["load"], state["air"], state["damper"])["nox"]
        ) + self._random.gauss(1, 0.3)

    def change_load(self) -> None:
        """The operator also knocks the damper off its best, so that there are always moves to learn from."""
        load, damper = self._random.uniform(38, 42), self._random.uniform(20, 100)
        self.set(load=load, air=self._state["air"] * load / self._state["load"], damper=damper)

    async def start(self, shift: int = 0, swapped: tuple[str, ...] = ()) -> None:
        """`shift` puts that many namespaces before ours. The `swapped` tags exchange their node ids."""
        silence_library()
        numbers = _NUMBERS | {tag: _NUMBERS[other] for tag, other in zip(swapped, swapped[::-1], strict=True)}
        for place, endpoint in enumerate(self.endpoints):
            core = _Core(self, place)
            server = Server(core)
            await server.init()
            server.set_endpoint(endpoint)
            server.set_security_policy([ua.SecurityPolicyType.Basic256Sha256_SignAndEncrypt])
            core.certificate, core.private_key = self.identity.certificate, self.identity.key
            await server.set_application_uri(self.identity.uri)
            for other in range(shift):
                await server.register_namespace(f"urn:site:other{other}")
            index = await server.register_namespace(_URI)
            for tag, number in numbers.items():
                kind = ua.VariantType.UInt32 if tag == "ADV.Heartbeat" else None
                node = await server.nodes.objects.add_variable(
                    ua.NodeId(number, index), ua.QualifiedName(tag, index), _DISPLAYED.get(tag, 0.0), kind
                )
                await node.set_writable(tag in _DISPLAYED)
                core.tags[node.nodeid] = tag
            await server.start()
            self._servers.append(server)

    async def stop(self) -> None:
        servers, self._servers = self._servers, []
        await asyncio.gather(*(server.stop() for server in servers))

    async def set_service_levels(self, *levels: int) -> None:
        for server, level in zip(self._servers, levels, strict=True):
            value = ua.DataValue(ua.Variant(level, ua.VariantType.Byte))
            await server.write_attribute_value(ua.NodeId(ua.ObjectIds.Server_ServiceLevel), value)

    def reading(self, name: str, place: int) -> ua.DataValue:
        now, self.last_asked = datetime.now(UTC), place
        value = ua.Variant(self._random.gauss(self._state[name], _NOISE[name]))
        reading = ua.DataValue(value, SourceTimestamp=now, ServerTimestamp=now)
        return self.distort(name, reading, place) if self.distort else reading

    def take(self, tag: str, value: object) -> ua.StatusCode:
        self.shown[tag] = value
        if (
            self.shown["ADV.Valid"] and tag != "ADV.Air"
        ):  # a control system believes the flag while the beat moves
            self.vouched_at.append(time.monotonic())
        return self.write_status if tag == "ADV.Air" else ua.StatusCode()


class _Core(InternalServer):
    load_standard_address_space = load_standard_nodes

    def __init__(self, boiler: Boiler, place: int) -> None:
        super().__init__()
        self.boiler, self.place = boiler, place
        self.tags: dict[ua.NodeId, str] = {}

    def create_session(self, name: str, user: object = None, external: bool = False) -> InternalSession:
        return _Session(self, self.aspace, self.subscription_service, name, external=external)


class _Session(InternalSession):
    """Works out each value when it is asked for, so that an idle plant costs nothing."""

    async def read(self, params: ua.ReadParameters) -> list[ua.DataValue]:
        core, results = self.iserver, self.iserver.attribute_service.read(params)
        for index, wanted in enumerate(params.NodesToRead):
            name = _MEASURED.get(core.tags.get(wanted.NodeId))
            if name and wanted.AttributeId == ua.AttributeIds.Value:
                if delay_s := core.boiler.slow.get(name):
                    await asyncio.sleep(delay_s)
                results[index] = core.boiler.reading(name, core.place)
        return results

    async def write(self, params: ua.WriteParameters) -> list[ua.StatusCode]:
        core = self.iserver
        return [
            core.boiler.take(core.tags[each.NodeId], each.Value.Value.Value) for each in params.NodesToWrite
        ]
