"""The connection to the plant: one lasting session, made again for ever."""

import asyncio
import itertools
import logging
import time
from collections.abc import AsyncIterator, Sequence
from contextlib import asynccontextmanager, suppress

from advisor.advice.reading import Reading
from advisor.config import Config
from advisor.opcua.certificates import Pki
from advisor.opcua.client.cautions import cautions
from advisor.opcua.client.faults import LoginRefused, OutOfService, PlantUnreachable, explain
from advisor.opcua.client.known_nodes import KnownNodes
from advisor.opcua.client.liveness import Ages
from advisor.opcua.client.reader import ServerMemory, TagReader
from advisor.opcua.client.recovery import Recovery
from advisor.opcua.client.reverse import Calls
from advisor.opcua.client.session import Session

__all__ = ["PlantClient", "PlantUnreachable", "end_tasks"]

log = logging.getLogger(__name__)

_FIRST_RETRY_S = 0.2
_LONGEST_RETRY_S = 15.0
_LONGEST_LOGIN_RETRY_S = 120.0
_SETTLED_S = 5.0  # a session that lasts this long starts the back-off afresh
_READ_TIMEOUTS = 8  # for one read of all tags, which may have to find a slow one among them


class PlantClient:
    def __init__(self, config: Config) -> None:
        self._config = config
        self._plant = config.connected_plant()
        self._pki = Pki.of(config)
        self._task: asyncio.Task[None] | None = None
        self._reader: TagReader | None = None
        self._dropped = asyncio.Event()
        self._calls = Calls(self._plant, self._plant.endpoints) if self._plant.reverse_listen else None
        known = KnownNodes(config.state.dir, may_write=True)
        ages = Ages.of_servers(len(self._plant.endpoints))
        self._memories = {endpoint: ServerMemory(known, ages.pop()) for endpoint in self._plant.endpoints}
        self._recovery = Recovery(config, self._visit)
        self._left_open: dict[str, list[Session]] = {}
        self._tried = asyncio.Event()
        self._faults: dict[str, PlantUnreachable] = {}  # by endpoint, during an outage
        self._logged: set[str] = set()
        self._down_since: float | None = None

    @property
    def connected(self) -> bool:
        return self._reader is not None

    async def start(self) -> None:
        """Returns at once, whether or not the plant is there."""
        if self._task is None:
            for caution in cautions(self._config):
                log.warning("%s", caution)
            self._task = asyncio.create_task(self._stay_connected(), name="plant connection")

    async def stop(self) -> None:
        task, self._task = self._task, None
        await end_tasks([task] if task else [])
        if self._calls is not None:
            await self._calls.close()

    async def read(self) -> dict[str, Reading]:
        """Every tag that has a node, scaled. Raises PlantUnreachable."""
        async with self.connection(_READ_TIMEOUTS * self._plant.timeout_s) as reader:
            readings = await reader.read()
            if self._down_since is not None and self._reader is reader:
                self._note_connected(reader.session.endpoint)
            return readings

    @asynccontextmanager
    async def session(self, limit_s: float) -> AsyncIterator[Session]:
        async with self.connection(limit_s) as reader:
            yield reader.session

    @asynccontextmanager
    async def connection(self, limit_s: float) -> AsyncIterator[TagReader]:
        """The live session's reader, for a time. A failure inside ends it, and raises PlantUnreachable."""
        if self._task is not None and not self._tried.is_set() and self._calls is None:
            with suppress(TimeoutError):
                async with asyncio.timeout(self._plant.timeout_s):
                    await self._tried.wait()
        reader = self._reader
        if reader is None:
            causes = " ".join(dict.fromkeys(map(str, self._faults.values())))
            if not causes and self._calls is not None:
                causes = self._calls.not_called(self._plant.endpoint)
            raise PlantUnreachable(
                causes or f"The plant's server at {self._plant.endpoint} has not answered yet."
            )
        try:
            async with asyncio.timeout(limit_s):
                yield reader
        except OutOfService as fault:
            self._note_fault(reader.session.endpoint, fault)
            raise
        except Exception as error:
            raise self._drop(reader, error) from error

    async def _stay_connected(self) -> None:
        # Within half a cycle of the plant's return, we try again.
        longest = min(max(self._config.schedule.interval_s / 2, _FIRST_RETRY_S), _LONGEST_RETRY_S)
        delay = _FIRST_RETRY_S
        for endpoint in itertools.cycle(self._plant.endpoints):
            if await self._use(endpoint) > _SETTLED_S:
                delay = _FIRST_RETRY_S
            elif endpoint == self._plant.endpoints[-1]:
                self._tried.set()
                await asyncio.sleep(delay)
                refused = all(isinstance(fault, LoginRefused) for fault in self._faults.values())
                delay = min(4 * delay, _LONGEST_LOGIN_RETRY_S) if refused else min(2 * delay, longest)

    async def _use(self, endpoint: str) -> float:
        """Connect, and stay until the session is lost. Returns how long it lasted."""
        try:
            async with self._visit(endpoint) as reader:
                await reader.start()
                return await self._hold(reader)
        except PlantUnreachable as fault:
            self._note_fault(endpoint, fault)
            return 0.0

    @asynccontextmanager
    async def _visit(self, endpoint: str) -> AsyncIterator[TagReader]:
        """A session that is closed afterwards. Any failure raises PlantUnreachable."""
        session = Session(endpoint, self._plant, self._pki, self._calls)
        left_open = self._left_open[endpoint] = [
            each for each in self._left_open.get(endpoint, []) if each.is_left_open
        ]
        try:
            await session.open(left_open)
            yield TagReader(self._config, session, self._memories[endpoint])
        except Exception as error:
            raise explain(error, endpoint, self._pki) from error
        finally:
            await session.close()
            if session.is_left_open:
                self._left_open[endpoint].append(session)

    async def _hold(self, reader: TagReader) -> float:
        began = time.monotonic()
        self._note_connected(reader.session.endpoint)
        self._reader = reader
        self._dropped.clear()
        self._tried.set()
        jobs = (reader.session.keep_alive(), self._recovery.tend(reader), self._dropped.wait())
        tasks: list[asyncio.Task[object]] = [asyncio.create_task(job) for job in jobs]
        try:
            done, _ = await asyncio.wait(tasks, return_when=asyncio.FIRST_COMPLETED)
            for task in done:
                if isinstance(error := task.exception(), Exception):
                    self._drop(reader, error)
        finally:
            self._reader = None
            await end_tasks(tasks)
        return time.monotonic() - began

    def _drop(self, reader: TagReader, error: Exception) -> PlantUnreachable:
        fault = explain(error, reader.session.endpoint, self._pki)
        if self._reader is reader:
            self._reader = None
            self._dropped.set()
            self._note_fault(reader.session.endpoint, fault)
        return fault

    def _note_fault(self, endpoint: str, fault: PlantUnreachable) -> None:
        """Logs an outage's start and each new cause, which may need another cure, but no retry."""
        self._faults[endpoint] = fault
        if self._down_since is None:
            self._down_since = time.monotonic()
        if str(fault) not in self._logged and len(self._logged) < 10:
            what = (
                "plant connection" if self._plant.table == "plant" else f"connection to {self._plant.table}"
            )
            log.warning("%s %s. %s", "Still no" if self._logged else "No", what, fault)
            self._logged.add(str(fault))

    def _note_connected(self, endpoint: str) -> None:
        outage = (
            "" if self._down_since is None else f", after {time.monotonic() - self._down_since:.0f} s without"
        )
        log.info("Connected to the plant at %s%s.", endpoint, outage)
        self._down_since = None
        self._faults.clear()
        self._logged.clear()


async def end_tasks(tasks: "Sequence[asyncio.Task[object]]") -> None:
    # Python 3.11's wait_for, which asyncua uses, can swallow a cancellation.
    while running := [task for task in tasks if task.cancel()]:
        await asyncio.wait(running, timeout=3.0)
    for task in tasks:
        if not task.cancelled():
            task.exception()  # or asyncio would log it as never seen
