"""The config's tags on one session: looked up, polled or subscribed to, and judged one by one."""

import asyncio
import math
import time
from contextlib import suppress
from dataclasses import dataclass, field, replace

from asyncua import ua

from advisor.advice.reading import Reading, is_sound
from advisor.config import Config
from advisor.opcua.client.contents import Contents
from advisor.opcua.client.faults import OutOfService, PlantUnreachable, server_at
from advisor.opcua.client.known_nodes import KnownNodes
from advisor.opcua.client.liveness import Ages, Flatlines, Service, stamp_of
from advisor.opcua.client.locator import RETRY_S, Locator
from advisor.opcua.client.polling import Poller
from advisor.opcua.client.readings import judge, refused
from advisor.opcua.client.session import Session
from advisor.opcua.client.subscription import Subscription

_LOOK_UPS = 3  # in one read
_WAKE_UP_LOOKS, _WAKE_UP_PAUSE_S = 10, 0.3


@dataclass
class ServerMemory:
    """What is learned of one server, and outlives a session with it."""

    known: KnownNodes
    ages: Ages = field(default_factory=lambda: Ages({}))
    flatlines: Flatlines = field(default_factory=Flatlines)
    poller: Poller = field(default_factory=Poller)
    service: Service = field(default_factory=Service)


class TagReader:
    def __init__(self, config: Config, session: Session, memory: ServerMemory) -> None:
        self.session = session
        self.memory = memory
        self.locator = Locator(session, config.nodes, memory.known)
        self.readings: dict[str, Reading] = {}  # the latest
        self.values: dict[str, ua.DataValue] = {}  # behind those
        self.frozen_since: dict[str, float] = {}  # those that have stood still for their flatline_s
        self._config = config
        self._contents = Contents(session, config.tags)
        self._subscription: Subscription | None = None
        self._retry_at = math.inf  # for the data types
        self._turn = asyncio.Lock()

    @property
    def nodes(self) -> dict[str, ua.NodeId]:
        """By their text in the config, so that an array is read once for all of its elements."""
        return {self._config.nodes[name]: node for name, node in self.locator.nodes.items()}

    async def start(self) -> None:
        if self._config.connected_plant().read == "subscribe":
            self._subscription = Subscription(self.session, self._config.schedule.interval_s)
            await self._subscription.start()
        await self._look_up()

    async def read(self) -> dict[str, Reading]:
        """Raises OutOfService, which leaves the session good, and whatever ends it."""
        async with self._turn:
            self.values = await self._values_of_unmoved_nodes()
        readings = self.readings = {name: self._reading(name) for name in self._config.nodes}
        self.frozen_since = self.memory.flatlines.look(self._config.tags, readings, time.monotonic())
        measurements = {
            name: each.value
            for name, each in readings.items()
            if name not in self._config.signals and math.isfinite(each.value)
        }
        level = self.session.service_level
        if not self.memory.service.is_up(level, measurements, time.monotonic()):
            raise OutOfService(
                f"{server_at(self.session.endpoint)} is out of service (service level {level}), "
                "and its values stand still. Look at that server."
            )
        return readings

    async def read_once_awake(self) -> dict[str, Reading]:
        """A gateway needs a moment to scan new tags, and a tag with a wrong clock to be seen to change."""
        for _ in range(_WAKE_UP_LOOKS - 1):
            with suppress(OutOfService):
                readings = await self.read()
                if not any(self._may_yet_wake(name, each) for name, each in readings.items()):
                    return readings
            await asyncio.sleep(_WAKE_UP_PAUSE_S)
        return await self.read()

    def _may_yet_wake(self, name: str, reading: Reading) -> bool:
        if reading.quality == "good":
            return not is_sound(self._config.tags[name], reading)
        return reading.quality == "bad" and not reading.cause and self._subscription is not None

    async def _look_up(self) -> None:
        await self.locator.look_up()
        await self._contents.look_up(self.locator.nodes)
        if self._subscription is None:
            return
        poller, nodes = self.memory.poller, self.nodes
        await poller.search(self.session, nodes)
        quick = [key for key in nodes if key not in poller.slow]
        timed = {node for name, node in self.locator.nodes.items() if self._config.tags[name].stale_s}
        try:
            await self._subscription.watch([nodes[key] for key in quick], timed)
        except TimeoutError:  # some servers read each tag before they answer
            await poller.suspect(self.session, quick)
        self._subscription.excuse_silence()

    async def _values_of_unmoved_nodes(self) -> dict[str, ua.DataValue]:
        if time.monotonic() > self._retry_at:
            self._retry_at = math.inf
            await self._contents.look_up(self.locator.nodes)
        for _ in range(_LOOK_UPS):
            values = await self._latest_values()
            # Afterwards, so that values read across a download are never used.
            await self.session.check_vitals()
            if await self.locator.is_current() and await self._contents.is_current():
                return {name: values[node] for name, node in self.locator.nodes.items() if node in values}
            before = self.locator.nodes
            await self._look_up()
            if self._subscription:
                self._subscription.distrust(node for _, node in self.locator.nodes.items() - before.items())
        raise PlantUnreachable(
            f"{server_at(self.session.endpoint)} keeps moving its tags. Look at that server."
        )

    async def _latest_values(self) -> dict[ua.NodeId, ua.DataValue]:
        values = self._subscription.latest() if self._subscription else {}
        # A reported value may be from before its type last changed.
        typed = {node for name, node in self.locator.nodes.items() if name in self._contents.typed}
        values = {node: value for node, value in values.items() if node not in typed}
        # This includes each tag that a subscription refused, or does not vouch for.
        nodes = {key: node for key, node in self.nodes.items() if node not in values}
        began = time.monotonic()
        polled = {
            nodes[key]: value for key, value in (await self.memory.poller.read(self.session, nodes)).items()
        }
        if self._subscription:
            self._subscription.compare_with(polled)
            if time.monotonic() - began > self.session.timeout_s:
                self._subscription.excuse_silence()
        return values | polled

    def _reading(self, name: str) -> Reading:
        tag, now = self._config.tags[name], time.monotonic()
        if name in self.locator.renumbered:
            return Reading(math.nan, "missing", cause=f"is another tag now: {self.locator.faults[name]}.")
        if name in self.locator.faults:
            return Reading(math.nan, "missing", detail=self.locator.faults[name])
        if name not in self.values:
            return refused(
                f"is too slow to read within {self.session.timeout_s:g} s, and is left out for now. "
                f"Check its device, or raise {self.session.table}.timeout_s"
            )
        reading, stamp = judge(name, self.values[name], tag, self._contents), stamp_of(self.values[name])
        if not math.isfinite(reading.value):
            if name in self._contents.typed:  # its type may be there later
                self._retry_at = min(self._retry_at, now + RETRY_S)
            return reading
        # With no timestamp at all, only a measurement can be expected to show life by changing.
        if stamp is None and not tag.use.is_measured:
            return reading
        age_s = self.memory.ages.of(
            name, reading.value, stamp, self.session.server_time(), now, may_be_late=tag.use.is_analyser
        )
        return replace(reading, age_s=age_s)
