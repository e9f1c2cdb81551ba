"""The plant's time, for this process. It is the system's, except in a rehearsal, which speeds it up.

Samples, advice, actions and reports are on this clock. Time-outs, deadlines and logs are on the system's.
"""

import time as system
from collections.abc import Iterator
from contextlib import contextmanager
from datetime import UTC, datetime
from pathlib import Path

_speed, _since = 1.0, 0.0


@contextmanager
def running_at(speed: float) -> Iterator[None]:
    global _speed, _since
    _since, _speed = system.monotonic(), speed
    try:
        yield
    finally:
        _speed = 1.0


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
    return 0.0 if _speed == 1 else (_speed - 1) * (system.monotonic() - _since)
