"""Limits that keep requests from taking the processor away from the advice cycle."""

import asyncio
import math
import time
from collections.abc import Callable
from typing import TypeVar

from fastapi import HTTPException

MAX_CLIENTS = 1024
T = TypeVar("T")


def too_many(what: str, wait_s: float) -> HTTPException:
    seconds = max(1, math.ceil(wait_s))
    return HTTPException(429, f"Too many {what}. Try again in {seconds} s.", {"Retry-After": str(seconds)})


class RateLimit:
    """A token bucket for each client, kept as the time at which it will be full again."""

    def __init__(
        self, what: str, per_second: float, burst: int, clock: Callable[[], float] = time.monotonic
    ) -> None:
        self._what = what
        self._period = 1 / per_second
        self._burst = burst
        self._clock = clock
        self._full_at: dict[str, float] = {}

    def check(self, client: str) -> None:
        wait = self._full_at.get(client, -math.inf) - self._clock() - (self._burst - 1) * self._period
        if wait > 1e-6:
            raise too_many(self._what, wait)

    def charge(self, client: str) -> None:
        self._full_at[client] = max(self._full_at.pop(client, -math.inf), self._clock()) + self._period
        if len(self._full_at) > MAX_CLIENTS:
            del self._full_at[next(iter(self._full_at))]  # the one heard from longest ago

    def take(self, client: str) -> None:
        self.check(client)
        self.charge(client)


class Lane:
    """Runs blocking jobs one at a time, and rests between them so as to use only `share` of one core."""

    def __init__(self, what: str, share: float = 0.2, max_waiting: int = 24) -> None:
        self._what = what
        self._share = share
        self._max_waiting = max_waiting
        self._waiting = 0
        self._turn = asyncio.Lock()
        self._rested_at = 0.0

    async def run(self, job: Callable[[], T], *, may_refuse: bool = True) -> T:
        if may_refuse and self._waiting >= self._max_waiting:
            raise too_many(self._what, 1)
        self._waiting += 1
        try:
            async with self._turn:
                await asyncio.sleep(max(0.0, self._rested_at - time.monotonic()))
                return await asyncio.to_thread(self._timed, job)
        finally:
            self._waiting -= 1

    def _timed(self, job: Callable[[], T]) -> T:
        began, used = time.monotonic(), time.thread_time()
        try:
            return job()
        finally:
            self._rested_at = began + (time.thread_time() - used) / self._share
