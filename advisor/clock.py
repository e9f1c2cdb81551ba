"""The plant's time, for this process. It is the system's, unless a rehearsal or the demo speeds it up.

Samples, advice, actions and reports are on this clock. Time-outs, deadlines and logs are on the system's.
"""

import time as system
from collections.abc import Iterator
from contextlib import contextmanager
from datetime import UTC, datetime
from pathlib import Path

DAY_S = 86400.0

_speed, _since, _lead_s = 1.0, 0.0, 0.0


@contextmanager
def running_at(speed: float, start: float | None = None) -> Iterator[None]:
    """From the time `start`, or else from now."""
    global _speed, _since, _lead_s
    _since, _speed, _lead_s = system.monotonic(), speed, 0.0 if start is None else start - system.time()
    try:
        yield
    finally:
        _speed, _lead_s = 1.0, 0.0


def time() -> float:
    """Seconds since the epoch."""
    return system.time() + _seconds_ahead()


def now() -> datetime:
    return datetime.fromtimestamp(time(), UTC)


def monotonic() -> float:
    return system.monotonic() + _seconds_ahead()


def uptime() -> float:
    """Seconds since the machine started, any sleep included. Nobody can set it."""
    return system.clock_gettime(getattr(system, "CLOCK_BOOTTIME", system.CLOCK_MONOTONIC)) + _seconds_ahead()


def boot_id() -> str:
    """Names this run of the machine, within which uptimes can be compared. Empty where it is unknown."""
    try:
        return Path("/proc/sys/kernel/random/boot_id").read_text(encoding="ascii").strip()
    except OSError:
        return ""


def real_seconds(plant_seconds: float) -> float:
    return plant_seconds / _speed


def _seconds_ahead() -> float:
    return _lead_s + (_speed - 1) * (system.monotonic() - _since)
