"""The daemon under test, with its plant, its clients and its clock. Both OPC UA links are encrypted."""

import asyncio
import signal
import subprocess
import sys
import time
from pathlib import Path

from cryptography.hazmat.primitives.serialization import Encoding

from benchmarks.soak import wrong_clock
from benchmarks.soak.boiler import Boiler, write_config
from benchmarks.soak.clients import Audience
from benchmarks.soak.figures import cpu_seconds
from tests.support.opcua import identity
from tests.support.processes import Daemon

DAY_S = 86400.0
VALID_FOR_S = 1.0
_SETTINGS = {
    "schedule__interval_s": 0.01,
    "schedule__deadline_s": 0.01,
    "schedule__valid_for_s": VALID_FOR_S,
    "plant__timeout_s": 2,
    "steady_state__window_s": 2,
    "steady_state__sample_s": 0.2,
    "optimizer__swarm_size": 10,
    "optimizer__iterations": 2,
    "optimizer__archive_size": 5,
}


class Site:
    def __init__(self, folder: Path, seed: int) -> None:
        self.boiler = Boiler(seed, identity("plant", years_ago=1))
        self.clock = wrong_clock.WrongClock(folder / "clock")
        self.clock_set_at = 0.0  # on the monotonic clock
        self.config = write_config(folder, write_back=True)
        primary, backup = self.boiler.endpoints
        self.daemon = Daemon(
            self.config,
            primary,
            environment=self.clock.environment,
            plant__backup_endpoint=backup,
            **_SETTINGS,
        )
        self._client = identity("console", years_ago=1)
        self.audience = Audience(self.daemon.opcua_endpoint, "urn:advisor:boiler", 4, 200, self._client)
        self.undisturbed = asyncio.Lock()  # held while the daemon restarts, or its clock is set
        self.database = folder / "state" / "advisor.sqlite"
        self.cpu_s = 0.0  # of the processes that have ended
        self.failures: list[str] = []

    async def start(self) -> None:
        await self.boiler.start()
        self.clock.set(-300 * DAY_S)  # so that its own certificate is valid under every clock that follows
        await self.command("certs", "renew", self.config)
        for side, peer in (("plant", self.boiler.identity), ("client", self._client)):
            (file := self.daemon.folder / f"{side}.der").write_bytes(
                peer.certificate.public_bytes(Encoding.DER)
            )
            await self.command("certs", "trust", self.config, file, "--as", side)
        self.clock.set(0.0)
        await self._start_daemon()

    async def stop(self) -> None:
        try:
            if self.daemon.process and self.daemon.process.poll() is None:
                await self._stop_daemon(signal.SIGTERM)
        finally:
            await self.boiler.stop()

    async def restart(self, how: signal.Signals, clock_error_s: float) -> None:
        async with self.undisturbed:
            await self._stop_daemon(how)
            self.clock.set(clock_error_s)
            await self._start_daemon()

    async def set_clock(self, error_s: float) -> None:
        async with self.undisturbed:
            self.clock.set(error_s)
            self.daemon.process.send_signal(wrong_clock.CHANGED)
            await asyncio.sleep(0.5)
            self.clock_set_at = time.monotonic()

    def reload(self, *, write_back: bool) -> None:
        write_config(self.daemon.folder, write_back=write_back)
        self.daemon.process.send_signal(signal.SIGHUP)

    async def back_up(self) -> Path:
        await self.command("backup", self.config, copy := self.daemon.folder / "backup.sqlite")
        return copy

    async def command(self, *arguments: object) -> None:
        words = [sys.executable, "-m", "advisor", *map(str, arguments)]
        await asyncio.to_thread(
            subprocess.run, words, env=self.daemon.environment, check=True, stdout=subprocess.DEVNULL
        )

    async def _start_daemon(self) -> None:
        await asyncio.to_thread(self.daemon.start)
        await self.audience.__aenter__()

    async def _stop_daemon(self, how: signal.Signals) -> None:
        try:
            await self.audience.__aexit__()
            self.cpu_s += cpu_seconds(self.daemon)
        finally:
            status = await asyncio.to_thread(self.daemon.stop, how)
        if status and how == signal.SIGTERM:
            self.failures.append(f"exit status {status}")
