"""The daemon's side of the plant connection: the samples that come in, and the write-back that goes out."""

import asyncio
import contextlib
import logging
import time
from typing import Any

from advisor import clock
from advisor.advice import Advice, SampleWindow
from advisor.config import Config
from advisor.daemon.logs import Outage
from advisor.opcua.client.connection import PlantUnreachable
from advisor.opcua.client.servers import Servers
from advisor.opcua.client.write_back import WriteBack

log = logging.getLogger(__name__)

_CONNECT_WAIT_S = 3.0
_READ_WAIT_S = (3.0, 30.0)  # a cycle waits for its read until its deadline, within these limits
_ABANDON_AFTER = 12.0  # plant timeouts. The client bounds its own calls; this is for when it does not
_CLEAR_WAIT_S = 5.0


class PlantLink:
    """Made for one config. It opens nothing before `start`."""

    def __init__(self, config: Config, window: SampleWindow) -> None:
        plants = config.connected_plant(), *config.servers.values()
        self._abandon_s = _ABANDON_AFTER * max(plant.timeout_s for plant in plants)
        self.window = window
        self.servers = Servers(config)
        self.client = self.servers.plant
        self.write_back = WriteBack(config, self.client) if config.write_back else None
        self._reading: asyncio.Task[str | None] | None = None
        self._writing: asyncio.Task[None] | None = None
        self._to_write: tuple[Advice, int, dict[str, Any]] | None = None
        self._read_outage = Outage(log, "Reading the plant")
        self._write_outage = Outage(log, "Write-back")

    @property
    def write_back_failures(self) -> int:
        return self.write_back.failures if self.write_back else 0

    async def start(self) -> None:
        await self.servers.start()

    async def stop(self) -> None:
        self._to_write = None
        tasks = [task for task in (self._reading, self._writing) if task]
        for task in tasks:
            task.cancel()
        await asyncio.gather(*tasks, return_exceptions=True)
        try:
            if self.write_back:
                with contextlib.suppress(TimeoutError):
                    await asyncio.wait_for(self.write_back.clear(), _CLEAR_WAIT_S)
        finally:
            await self.servers.stop()

    async def wait_for_connection(self) -> None:
        """Or the first cycle would report a plant that is merely still being dialled as unreachable."""
        give_up = time.monotonic() + _CONNECT_WAIT_S
        while not all(self.servers.connected.values()) and time.monotonic() < give_up:
            await asyncio.sleep(0.02)

    async def sample(self) -> None:
        await asyncio.wait([self._read()])

    async def read(self, deadline_s: float) -> str | None:
        """A cycle's own sample. Returns why it failed, if it did."""
        patience = min(max(deadline_s, _READ_WAIT_S[0]), _READ_WAIT_S[1])
        done, _ = await asyncio.wait([self._read()], timeout=patience)
        return done.pop().result() if done else f"The plant has not answered a read for {patience:g} s."

    def send(self, advice: Advice, heartbeat: int, more: dict[str, Any]) -> None:
        """Starts the write-back. A slow plant gets the latest advice, and holds up nothing else."""
        if self.write_back is None:
            return
        self._to_write = advice, heartbeat, more
        if self._writing is None or self._writing.done():
            self._writing = asyncio.create_task(self._write_latest(self.write_back))

    def _read(self) -> "asyncio.Task[str | None]":
        """A cycle and a sample that fall due together share one read, and add one row to the window."""
        if self._reading is None or self._reading.done():
            self._reading = asyncio.create_task(self._read_into_window())
        return self._reading

    async def _read_into_window(self) -> str | None:
        """Why it failed, if it did."""
        readings, fault = {}, None
        try:
            async with asyncio.timeout(self._abandon_s):
                readings = await self.servers.read()
            self._read_outage.end()
        except PlantUnreachable as error:  # the client has logged it
            fault = str(error)
        except Exception as error:
            fault = f"Reading the plant failed: {error!r}."
            self._read_outage.fail(repr(error), error)
        self.window.add(clock.monotonic(), readings)
        return fault

    async def _write_latest(self, write_back: WriteBack) -> None:
        while self._to_write is not None:
            (advice, heartbeat, more), self._to_write = self._to_write, None
            try:
                async with asyncio.timeout(self._abandon_s):
                    await write_back.publish(advice, heartbeat, more)
                self._write_outage.end()
            except Exception as error:
                self._write_outage.fail(repr(error), error)
