"""Reads the tags of all of a config's servers together. One that is down or slow costs only its own."""

import asyncio
import time

from advisor.advice.reading import Reading
from advisor.config import Config
from advisor.opcua.client.connection import PlantClient, end_tasks
from advisor.opcua.client.faults import PlantUnreachable, server_at
from advisor.opcua.client.readings import refused

_PATIENCE_S = 1.0  # for the other servers, once one that has setpoints has answered

Answer = dict[str, Reading] | PlantUnreachable


class _Server:
    def __init__(self, view: Config) -> None:
        self.client = PlantClient(view)
        self.tags = list(view.nodes)
        self.has_setpoints = not view.setpoints.keys().isdisjoint(view.nodes)
        self.reading: asyncio.Task[Answer] | None = None
        plant = view.connected_plant()
        self._late = PlantUnreachable(f"{server_at(plant.endpoint)} has not answered in time. Look at it.")
        # An answer that came too late for one sample may serve the next, and no later one.
        self._usable_s = (view.steady_state.sample_period or view.schedule.interval_s) + plant.timeout_s
        self._last: tuple[float, Answer] = 0.0, self._late

    def ask(self) -> "asyncio.Task[Answer] | None":
        """The new read; None while an earlier one is still under way."""
        if self.reading is not None and not self.reading.done():
            return None
        self.reading = asyncio.create_task(self._read())
        return self.reading

    def answer(self) -> Answer:
        if self.reading is not None and self.reading.done():
            return self.reading.result()
        answered_at, last = self._last
        return last if time.monotonic() - answered_at < self._usable_s else self._late

    async def _read(self) -> Answer:
        answer: Answer
        try:
            answer = await self.client.read()
        except PlantUnreachable as fault:
            answer = fault
        self._last = time.monotonic(), answer
        return answer


class Servers:
    def __init__(self, config: Config) -> None:
        views = config.by_server().items()
        self._servers = {name: _Server(view) for name, view in views if view.nodes or view is config}
        self.plant = self._servers["plant"].client

    @property
    def connected(self) -> dict[str, bool]:
        return {name: server.client.connected for name, server in self._servers.items()}

    async def start(self) -> None:
        for server in self._servers.values():
            await server.client.start()

    async def stop(self) -> None:
        await end_tasks([server.reading for server in self._servers.values() if server.reading])
        await asyncio.gather(*(server.client.stop() for server in self._servers.values()))

    async def read(self) -> dict[str, Reading]:
        """Every tag that has a node. Raises PlantUnreachable only where no setpoint can be read."""
        servers = list(self._servers.values())
        if len(servers) == 1:
            return await self.plant.read()
        begun = [task for server in servers if (task := server.ask())]
        leading = [server for server in servers if server.has_setpoints]
        for first in asyncio.as_completed([server.reading for server in leading if server.reading]):
            if isinstance(await first, dict):
                break
        if begun:
            await asyncio.wait(begun, timeout=_PATIENCE_S)
        answers = {server: server.answer() for server in servers}
        if all(isinstance(answers[server], PlantUnreachable) for server in leading):
            raise PlantUnreachable(" ".join(str(answers[server]) for server in leading))
        readings: dict[str, Reading] = {}
        for server, answer in answers.items():
            if isinstance(answer, PlantUnreachable):
                answer = dict.fromkeys(server.tags, refused(f"cannot be read. {answer}"))
            readings |= answer
        return readings
