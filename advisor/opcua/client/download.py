"""The history of a config's tags on one server, judged as live values are. It outlasts a lost connection."""

import asyncio
import math
from array import array
from collections.abc import Callable
from dataclasses import dataclass, field
from datetime import datetime

from asyncua import ua

from advisor.config import Config
from advisor.opcua.certificates import Pki
from advisor.opcua.client.connection import end_tasks
from advisor.opcua.client.contents import Contents
from advisor.opcua.client.faults import explain
from advisor.opcua.client.history import HistoryReader, NoHistory, Portion
from advisor.opcua.client.known_nodes import KnownNodes
from advisor.opcua.client.locator import Locator
from advisor.opcua.client.readings import judge
from advisor.opcua.client.session import Session

RETRY_PAUSES_S = (1.0, 2.0, 4.0, 8.0, 15.0)  # after losses in a row, with nothing read between them


@dataclass
class TagRecord:
    """As the server gives them, so unscaled. A value that would not be believed live is NaN."""

    times: "array[float]" = field(default_factory=lambda: array("d"))
    values: "array[float]" = field(default_factory=lambda: array("d"))
    words: dict[float, str] = field(default_factory=dict)  # by text code
    read: int = 0
    bad: int = 0
    why_bad: str = ""  # of the first
    fault: str = ""  # why there is no history


class Download:
    """Keeps the last value of each `step_s`. `show` is told the tag in hand, and the share that is done."""

    def __init__(
        self,
        config: Config,
        period: tuple[datetime, datetime],
        step_s: float,
        show: Callable[[str, float], None],
    ) -> None:
        self.records = {name: TagRecord() for name in config.nodes}
        self._config = config
        self._plant = config.connected_plant()
        self._start, self._end = period
        self._step_s = step_s
        self._show = show
        self._portion = Portion()
        self._next = dict.fromkeys(config.nodes.values(), self._start)  # by node, which tags may share
        self._endpoint = ""  # that has answered

    async def run(self) -> None:
        """Raises PlantUnreachable."""
        pki, losses = Pki.of(self._config), 0
        untried = list(self._plant.endpoints)
        while True:
            endpoint, before = self._endpoint or untried.pop(0), dict(self._next)
            try:
                return await self._visit(Session(endpoint, self._plant, pki))
            except Exception as error:
                if not self._endpoint and untried:
                    continue
                losses = losses + 1 if self._next == before else 1
                if not self._endpoint or losses > len(RETRY_PAUSES_S):
                    raise explain(error, endpoint, pki) from error
                self._portion.halve()  # some servers time out or hang up, where others would refuse
            await asyncio.sleep(RETRY_PAUSES_S[losses - 1])

    async def _visit(self, session: Session) -> None:
        await session.open()
        self._endpoint = session.endpoint
        keeping_alive = asyncio.create_task(session.keep_alive())
        try:
            locator = Locator(
                session, self._config.nodes, KnownNodes(self._config.state.dir, may_write=False)
            )
            await locator.look_up()
            contents, reader = Contents(session, self._config.tags), HistoryReader(session, self._portion)
            await contents.look_up(locator.nodes)
            await reader.learn_limit()
            for text in [text for text, at in self._next.items() if at < self._end]:
                names = [name for name, node in self._config.nodes.items() if node == text]
                try:
                    if faults := [locator.faults[name] for name in names if name in locator.faults]:
                        raise NoHistory(faults[0])
                    await self._read(reader, text, locator.nodes[names[0]], names, contents)
                except NoHistory as refusal:
                    self.records |= {name: TagRecord(fault=str(refusal)) for name in names}
                self._next[text] = self._end
        finally:
            await end_tasks([keeping_alive])
            await session.close()

    async def _read(
        self, reader: HistoryReader, text: str, node: ua.NodeId, names: list[str], contents: Contents
    ) -> None:
        # A setpoint or a mode may be stored only when it changes, and so last long before the period.
        held = [name for name in names if not self._config.tags[name].use.is_measured]
        if held and self._next[text] == self._start and (first := await reader.value_at(node, self._start)):
            for name in held:
                self._keep(name, self._start, first, contents)
        async for reached, page in reader.pages(node, self._next[text], self._end):
            for name in names:
                for at, value in page:
                    self._keep(name, at, value, contents)
            self._next[text] = min(reached, self._end)
            shares = [(at - self._start) / (self._end - self._start) for at in self._next.values()]
            self._show(names[0], sum(shares) / len(shares))

    def _keep(self, name: str, at: datetime, value: ua.DataValue, contents: Contents) -> None:
        tag, record, time = self._config.tags[name], self.records[name], at.timestamp()
        reading = judge(name, value, tag, contents)
        number = reading.value if reading.text is not None else (reading.value - tag.offset) / tag.scale
        is_believed = reading.quality == "good" or (
            reading.quality == "uncertain" and "uncertain" in tag.accept
        )
        record.read += 1
        if not is_believed or not math.isfinite(number):
            number, record.bad = math.nan, record.bad + 1
            record.why_bad = record.why_bad or reading.detail or reading.cause or "not a number"
        elif reading.text is not None:
            record.words[number] = reading.text
        # The value in force at the start is kept in any case.
        is_same_step = len(record.times) > 1 and time // self._step_s == record.times[-1] // self._step_s
        if is_same_step or (record.times and time <= record.times[-1]):
            record.times.pop()
            record.values.pop()
        record.times.append(time)
        record.values.append(number)
