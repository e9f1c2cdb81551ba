"""Looks for a way out of bad readings, in short sessions beside the one that is in use."""

import asyncio
import logging
import math
import time
from collections.abc import Callable
from contextlib import AbstractAsyncContextManager

from advisor.advice.reading import is_usable
from advisor.config import Config
from advisor.opcua.client.faults import PlantUnreachable, server_at
from advisor.opcua.client.reader import TagReader

log = logging.getLogger(__name__)

_LONGEST_WAIT_S = 600.0
_TICK_S = 0.2

Visit = Callable[[str], AbstractAsyncContextManager[TagReader]]  # to an endpoint; its reader is not started


class _Pace:
    """Tries at doubling intervals, which start short again after a long quiet."""

    def __init__(self, first_s: float) -> None:
        self._first_s = self._wait_s = first_s
        self._tried_at = -math.inf

    @property
    def is_due(self) -> bool:
        return time.monotonic() - self._tried_at >= self._wait_s

    def hurry(self) -> None:
        self._wait_s = self._first_s

    def tried(self) -> None:
        is_afresh = time.monotonic() - self._tried_at > 2 * _LONGEST_WAIT_S
        self._wait_s = self._first_s if is_afresh else min(2 * self._wait_s, _LONGEST_WAIT_S)
        self._tried_at = time.monotonic()


class Recovery:
    def __init__(self, config: Config, visit: Visit) -> None:
        self._config = config
        self._plant = config.connected_plant()
        self._visit = visit
        self._slow_pace, self._other_pace = _Pace(2 * self._plant.timeout_s), _Pace(self._plant.timeout_s)
        self._slow: set[str] = set()
        self._faults_compared = (0, 0)

    async def tend(self, reader: TagReader) -> None:
        """It ends only by raising, once the other server of a pair has shown better readings."""
        while True:
            await asyncio.sleep(_TICK_S)
            await self._compare_servers(reader)
            await self._retry_slow_tags(reader)

    async def _compare_servers(self, reader: TagReader) -> None:
        others = [each for each in self._plant.endpoints if each != reader.session.endpoint]
        faults = self._faults(reader, reader) if others else (0, 0)
        is_worse = faults > self._faults_compared
        if is_worse or not any(faults):  # the long waits are for a fault that lasts, not for the next one
            self._other_pace.hurry()
        if not any(faults) or not (self._other_pace.is_due or is_worse):
            return
        self._faults_compared = faults
        try:
            async with self._visit(others[0]) as other:
                await other.start()
                await other.read_once_awake()
        except PlantUnreachable:
            return
        finally:
            self._other_pace.tried()
        if (theirs := self._faults(other, reader)) < (ours := self._faults(reader, reader)):
            raise PlantUnreachable(
                f"{server_at(reader.session.endpoint)} gives {ours[1]} faulty tags, where {others[0]} gives "
                f"{theirs[1]}. Look at that server."
            )

    async def _retry_slow_tags(self, reader: TagReader) -> None:
        """Not in the session in use: many servers answer its requests strictly in turn."""
        poller = reader.memory.poller
        slow = {name for name, key in self._config.nodes.items() if key in poller.slow}
        if fresh := slow - self._slow:
            log.warning(
                "Too slow to read, and left out until they answer in time: %s.", ", ".join(sorted(fresh))
            )
            self._slow_pace.tried()
        self._slow = slow
        if not slow or not self._slow_pace.is_due:
            return
        is_admitted = False
        try:
            async with self._visit(reader.session.endpoint) as aside:
                is_admitted = True
                await poller.retry(aside.session, reader.nodes)
        except PlantUnreachable:
            if not is_admitted:  # with no session to spare, they are tried along with the rest
                poller.slow.clear()
        self._slow_pace.tried()

    def _faults(self, reader: TagReader, in_use: TagReader) -> tuple[int, int]:
        """How many there are among the critical tags, and among all.

        A tag that has frozen on the server in use may have frozen on both, each at its own last value. So it
        counts against the other too, until it is seen to move there.
        """
        tags, flatlines = self._config.tags, reader.memory.flatlines
        faulty = {name for name, reading in reader.readings.items() if not is_usable(tags[name], reading)}
        faulty |= reader.frozen_since.keys()
        faulty |= {
            name for name, since in in_use.frozen_since.items() if not flatlines.has_moved(name, since)
        }
        return sum(tags[name].critical for name in faulty), len(faulty)
