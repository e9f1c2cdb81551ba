"""Starts the stand-in and the daemon together, on a faster clock and in a temporary state folder."""

import asyncio
import logging
import socket
import tempfile
from collections.abc import Mapping
from contextlib import ExitStack
from pathlib import Path

from advisor import clock
from advisor.config import Config
from advisor.daemon.logs import Outage
from advisor.daemon.service import Daemon, serve
from advisor.daemon.signals import Signals
from advisor.errors import AdvisorError
from advisor.model.plant import PlantModel
from advisor.opcua.stack import silence_library
from advisor.rehearsal.loads import Loads
from advisor.rehearsal.people import Laboratory, steps_to_enter
from advisor.rehearsal.routes import rehearsal_routes
from advisor.rehearsal.server import StandInServer
from advisor.rehearsal.settings import HOST, OPERATOR, Ports, rehearsal_config
from advisor.rehearsal.stand_in import StandIn

log = logging.getLogger(__name__)

_TICK_S = 0.1  # real seconds between the stand-in's readings


def rehearse(
    plant: PlantModel, loads: Loads, signals: Signals, *, speed: float, follow: bool, http_port: int
) -> None:
    """Until a signal says stop."""
    silence_library()
    ports = _free_ports(http_port)
    start = loads.start_after(clock.time())
    with (
        tempfile.TemporaryDirectory(prefix="advisor-rehearsal-") as state_dir,
        clock.running_at(speed, start),
    ):
        config = rehearsal_config(plant, speed, ports, Path(state_dir))
        asyncio.run(_Rehearsal(config, StandIn(plant, loads), speed, follow).run(signals))


class _Rehearsal:
    def __init__(self, config: Config, stand_in: StandIn, speed: float, follow: bool) -> None:
        self._config = config
        self._stand_in = stand_in
        self._speed = speed
        self._follow = follow
        self._server = StandInServer(config)
        self._laboratory = Laboratory(config)
        self._outage = Outage(log, "The stand-in plant")
        self._daemon: Daemon | None = None
        self._began = clock.monotonic()

    async def run(self, signals: Signals) -> None:
        async with self._server:
            await self._tick()
            ticking = asyncio.create_task(self._keep_ticking(signals.stop))
            routes = rehearsal_routes(self._stand_in, self._enter, self._speed)
            try:
                await serve(lambda: self._config, signals, on_ready=self._begin, more_routes=lambda _: routes)
            finally:
                ticking.cancel()
                await asyncio.wait([ticking])

    def _enter(self, values: Mapping[str, float]) -> None:
        self._stand_in.enter(clock.monotonic() - self._began, values)

    async def _keep_ticking(self, stop: asyncio.Event) -> None:
        while not stop.is_set():
            await asyncio.sleep(_TICK_S)
            try:
                await self._tick()
                self._outage.end()
            except Exception as error:
                self._outage.fail(str(error), None if isinstance(error, AdvisorError) else error)

    async def _tick(self) -> None:
        readings = self._stand_in.readings(clock.monotonic() - self._began)
        await self._server.show(readings)
        if self._daemon is not None:
            await self._laboratory.work(self._daemon, readings, clock.now())
            if self._follow:
                self._enter(steps_to_enter(self._daemon.advice()))

    def _begin(self, daemon: Daemon) -> None:
        self._daemon, config = daemon, self._config
        who = "A simulated operator follows the advice" if self._follow else "Enter setpoints on the display"
        print(
            f"Display:         {daemon.url}/",
            f"Advisor OPC UA:  {config.publish.endpoint}",
            f"Plant OPC UA:    {config.connected_plant().endpoint}",
            f"Operator:        {OPERATOR}",
            f"Password:        {config.users[OPERATOR].secret()}",
            f"This is a rehearsal, at {self._speed:g} times real speed. Its gains are the model's own.",
            f"{who}. Ctrl-C stops.",
            sep="\n",
            flush=True,
        )


def _free_ports(http_port: int) -> Ports:
    """Any that are free, so that a rehearsal never takes the place of the unit's real advisor."""
    with ExitStack() as probes:
        try:
            http, plant, opcua = (
                probes.enter_context(socket.create_server((HOST, port))).getsockname()[1]
                for port in (http_port, 0, 0)
            )
        except OSError as error:
            reason = str(error.strerror).partition(" (while")[0]
            raise AdvisorError(
                f"Cannot listen on port {http_port}: {reason}. Choose another --http-port, or leave it out."
            ) from None
    return Ports(plant, opcua, http)
