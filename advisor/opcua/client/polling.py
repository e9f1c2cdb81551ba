"""Reads many nodes at once, without letting a slow one hold up the rest.

A server answers a read only when its slowest node has. So when a read times out on a server that is otherwise
well, the nodes are read in parts, and a part that times out in smaller ones, until each slow node is alone.
"""

import asyncio
import math
import time
from collections.abc import Mapping

from asyncua import ua

from advisor.opcua.client.session import Session

_PARTS = 45  # two rounds find one among 2,000


class Poller:
    """For one server. It outlives a session, since a node that blocks the server may cost us that too."""

    def __init__(self) -> None:
        self.slow: list[str] = []  # in the order to retry them
        self._suspects: list[list[str]] = []

    async def read(self, session: Session, nodes: Mapping[str, ua.NodeId]) -> dict[str, ua.DataValue]:
        """The value of each that is not slow, by the same keys."""
        while True:
            slowest = await self.search(session, nodes)
            keys = [key for key in nodes if key not in self.slow]
            try:
                return await _read(session, {key: nodes[key] for key in keys})
            except TimeoutError:
                # Where no part was too slow by itself but together they are, the slowest gives way.
                await self.suspect(session, slowest or keys)

    async def suspect(self, session: Session, keys: list[str]) -> None:
        """After a request for these timed out. Raises where the whole server is silent."""
        if len(keys) == 1:
            self.slow = [*(key for key in self.slow if key not in keys), *keys]
        else:
            size = math.ceil(len(keys) / _PARTS) or 1
            self._suspects += [keys[start : start + size] for start in range(0, len(keys), size)]
        await session.check_vitals()

    async def search(self, session: Session, nodes: Mapping[str, ua.NodeId]) -> list[str]:
        """Clears up the suspects. Returns the slowest part, if none of them timed out."""
        durations: list[tuple[float, list[str]]] = []
        while self._suspects:
            keys, began = [key for key in self._suspects[-1] if key in nodes], time.monotonic()
            try:
                await _read(session, {key: nodes[key] for key in keys})
            except TimeoutError:
                self._suspects.pop()
                durations.append((math.inf, []))
                await self.suspect(session, keys)
            else:
                self._suspects.pop()
                durations.append((time.monotonic() - began, keys))
        return max(durations, default=(0.0, []))[1]

    async def retry(self, session: Session, nodes: Mapping[str, ua.NodeId]) -> None:
        """Takes back the slow nodes that now answer well in time. Give it a session that may be held up."""
        for key in [key for key in self.slow if key in nodes]:
            try:
                async with asyncio.timeout(session.timeout_s / 2):
                    await session.read([nodes[key]])
                self.slow.remove(key)
            except TimeoutError:
                await self.suspect(session, [key])


async def _read(session: Session, nodes: Mapping[str, ua.NodeId]) -> dict[str, ua.DataValue]:
    async with asyncio.timeout(2 * session.timeout_s):
        return dict(zip(nodes, await session.read(list(nodes.values())), strict=True))
