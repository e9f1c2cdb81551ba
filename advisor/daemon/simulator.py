"""The simulator, as the demo's child process."""

import asyncio
import csv
import logging
import socket
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from typing import Self

from advisor.errors import AdvisorError, InputError

log = logging.getLogger(__name__)

HOST = "127.0.0.1"
SPEED = 60  # simulated seconds in a real one
_START_LIMIT_S = 120.0
_COMMAND = (sys.executable, "-m", "simulator")
_FOLDER = Path(__file__).parents[2]  # where the package is; the user's folder may hold a namesake


def simulated_history(scenario: str, days: int) -> list[dict[str, str]]:
    """A row a minute. It is empty if the simulator was interrupted."""
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "history.csv")
        command = [*_COMMAND, f"--scenario={scenario}", f"--days={days}", f"--history={path}"]
        subprocess.run(command, cwd=_FOLDER, stdin=subprocess.DEVNULL, capture_output=True, check=False)
        return list(csv.DictReader(path.read_text(encoding="utf-8").splitlines())) if path.exists() else []


class Simulator:
    """It ends when its standard input closes, so it cannot outlive us, even after `kill -9`."""

    def __init__(self, port: int, scenario: str | None, follow: str | None) -> None:
        self._port = port
        self._arguments = ["--port", str(port), "--speed", str(SPEED), "--exit-with-parent"]
        self._arguments += [f"--scenario={scenario}"] if scenario is not None else []
        self._arguments += ["--follow", follow] if follow else []

    def __enter__(self) -> Self:
        self._output = tempfile.TemporaryFile()
        self._process = subprocess.Popen(
            [*_COMMAND, *self._arguments],
            cwd=_FOLDER,
            stdin=subprocess.PIPE,
            stdout=subprocess.DEVNULL,
            stderr=self._output,
            start_new_session=True,  # Ctrl-C is ours to pass on, after the daemon has left the plant
        )
        return self

    def __exit__(self, *_: object) -> None:
        self._process.kill()  # it has nothing to save, and while starting it is slow to heed anything else
        self._process.communicate()
        self._output.close()

    async def listening(self, stop: asyncio.Event) -> None:
        give_up = time.monotonic() + _START_LIMIT_S
        while not stop.is_set():
            self.raise_if_ended()
            with socket.socket() as probe:
                if probe.connect_ex((HOST, self._port)) == 0:
                    return
            if time.monotonic() > give_up:
                raise AdvisorError(f"The simulator did not start within {_START_LIMIT_S:g} s.")
            await asyncio.sleep(0.05)

    def raise_if_ended(self) -> None:
        if (status := self._process.poll()) == InputError.exit_status:
            raise InputError(self._last_words())
        if status is not None:
            raise AdvisorError(f"The simulator did not start: {self._last_words()}")

    async def report_its_end(self) -> None:
        while self._process.poll() is None:
            await asyncio.sleep(0.5)
        log.error("The simulator has ended (status %d). Start the demo again", self._process.returncode)

    def _last_words(self) -> str:
        self._output.seek(0)
        lines = self._output.read().decode(errors="replace").strip().splitlines() or ["it gave no reason."]
        return lines[-1].removeprefix("advisor-sim: ").removeprefix("error: ").removeprefix("argument ")
