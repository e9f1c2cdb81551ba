"""The connection to the plant: at most one session, made again for ever."""

import asyncio
import itertools
import logging
import time
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager, suppress

from advisor.advice.reading import Reading
from advisor.config import Config
from advisor.opcua.certificates import Pki
from advisor.opcua.client.faults import LoginRefused, PlantUnreachable, explain
from advisor.opcua.client.readings import TagReader
from advisor.opcua.client.session import Session

__all__ = ["PlantClient", "PlantUnreachable"]

log = logging.getLogger(__name__)

_FIRST_RETRY_S = 0.2
_LONGEST_RETRY_S = 15.0
_LONGEST_LOGIN_RETRY_S = 120.0
_SETTLED_S = 5.0  # a session that lasts this long starts the back-off afresh


class PlantClient:
    def __init__(self, config: Config) -> None:
        self._config = config
        self._plant = config.connected_plant()
        self._pki = Pki.of(config)
        self._task: asyncio.Task[None] | None = None
        self._reader: TagReader | None = None
        self._watch: asyncio.Task[None] | None = None
        self._left_open: dict[str, Session] = {}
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
            self._task = asyncio.create_task(self._stay_connected(), name="plant connection")

    async def stop(self) -> None:
        task, self._task = self._task, None
        # Python 3.11's wait_for, which asyncua uses, can swallow a cancellation.
        while task is not None and not task.done():
            task.cancel()
            await asyncio.wait([task], timeout=3.0)

    async def read(self) -> dict[str, Reading]:
        """Every tag that has a node, scaled. Raises PlantUnreachable."""
        async with self._connection(2 * self._plant.timeout_s) as reader:
            return reader.judged(await reader.values())

    @asynccontextmanager
    async def session(self, limit_s: float) -> AsyncIterator[Session]:
        """The live session, for a limited time. A failure inside ends it, and raises PlantUnreachable."""
        async with self._connection(limit_s) as reader:
            yield reader.session

    @asynccontextmanager
    async def _connection(self, limit_s: float) -> AsyncIterator[TagReader]:
        if self._task is not None and not self._tried.is_set():
            with suppress(TimeoutError):
                async with asyncio.timeout(self._plant.timeout_s):
                    await self._tried.wait()
        reader = self._reader
        if reader is None:
            causes = " ".join(dict.fromkeys(map(str, self._faults.values())))
            raise PlantUnreachable(
                causes or f"The plant's server at {self._plant.endpoint} has not answered yet."
            )
        try:
            async with asyncio.timeout(limit_s):
                yield reader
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
        session = Session(endpoint, self._plant, self._pki)
        try:
            await session.open(self._left_open.get(endpoint))
            reader = TagReader(self._config, session)
            await reader.start()
            return await self._hold(reader)
        except Exception as error:
            self._note_fault(endpoint, explain(error, endpoint, self._pki))
            return 0.0
        finally:
            self._reader = None
            await session.close()
            if session.is_left_open:
                self._left_open[endpoint] = session

    async def _hold(self, reader: TagReader) -> float:
        began = time.monotonic()
        self._note_connected(reader.session.endpoint)
        self._reader = reader
        self._tried.set()
        watch = self._watch = asyncio.create_task(reader.session.keep_alive())
        try:
            while self._reader is reader and not watch.done():
                await asyncio.wait([watch], timeout=1.0)
        finally:
            watch.cancel()
        if watch.done() and not watch.cancelled() and isinstance(error := watch.exception(), Exception):
            self._drop(reader, error)
        return time.monotonic() - began

    def _drop(self, reader: TagReader, error: Exception) -> PlantUnreachable:
        fault = explain(error, reader.session.endpoint, self._pki)
        if self._reader is reader and self._watch is not None:
            self._reader = None
            self._watch.cancel()
            self._note_fault(reader.session.endpoint, fault)
        return fault

    def _note_fault(self, endpoint: str, fault: PlantUnreachable) -> None:
        """Logs an outage's start and each new cause, which may need another cure, but no retry."""
        self._faults[endpoint] = fault
        if self._down_since is None:
            self._down_since = time.monotonic()
        if str(fault) not in self._logged and len(self._logged) < 10:
            log.warning(
                "%s %s", "Still no plant connection." if self._logged else "No plant connection.", fault
            )
            self._logged.add(str(fault))

    def _note_connected(self, endpoint: str) -> None:
        outage = (
            "" if self._down_since is None else f", after {time.monotonic() - self._down_since:.0f} s without"
        )
        log.info("Connected to the plant at %s%s.", endpoint, outage)
        self._down_since = None
        self._faults.clear()
        self._logged.clear()
