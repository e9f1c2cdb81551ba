"""Gives another Python process a wall clock that is wrong by a number of seconds, which a file holds."""

import os
import signal
import time
from pathlib import Path

_VARIABLE = "SOAK_CLOCK_ERROR_FILE"
CHANGED = signal.SIGUSR1


class WrongClock:
    """A process that is started with `environment` reads the error at its start, and again at `CHANGED`."""

    def __init__(self, folder: Path) -> None:
        folder.mkdir()
        (folder / "sitecustomize.py").write_text(f"from {__name__} import follow_file\nfollow_file()\n")
        self._file = folder / "error_s"
        paths = os.pathsep.join([str(folder), str(Path(__file__).parents[2])])
        self.environment = {"PYTHONPATH": paths, _VARIABLE: str(self._file)}
        self.set(0.0)

    def set(self, error_s: float) -> None:
        self.error_s = error_s
        self._file.write_text(str(error_s))


def follow_file() -> None:
    import time_machine

    clock = time_machine.travel(0, tick=True).start()

    def read_error(*_: object) -> None:
        error_s = float(Path(os.environ[_VARIABLE]).read_text())
        clock.move_to(time_machine.escape_hatch.time.time() + error_s)
        time.time()  # it stands still until it is first read

    read_error()
    signal.signal(CHANGED, read_error)
