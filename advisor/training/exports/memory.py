"""Refuses an export that will not fit in memory, since Polars ends the process when it gets none."""

import math
import re
from contextlib import suppress
from pathlib import Path

from advisor.errors import AdvisorError

# Measured as the growth of peak memory with the size of wide and long exports, rounded up.
BYTES_PER_CELL = 40  # to hold a cell as text, and again to turn it into a number in its row
RESERVE = 100_000_000  # for one chunk of rows
_THREAD_ADDRESSES = 300_000_000  # that Polars' threads claim, and do not use


def check_memory(label: str, more_bytes: int = 0) -> None:
    needed, free = RESERVE + more_bytes, free_bytes()
    if needed > free:
        raise AdvisorError(
            f"{label}: too little memory: reading it needs at least {needed / 1e6:,.0f} MB more, and "
            f"{max(free, 0) / 1e6:,.0f} MB are free. Export a shorter period, fewer tags or at a longer "
            "interval, or use a machine with more memory."
        )


def free_bytes() -> float:
    """The least that the machine, the container and `ulimit` leave. Only Linux says; elsewhere, infinity."""
    addresses = _figure("/proc/self/limits", "Max address space") - 1024 * _figure(
        "/proc/self/status", "VmSize:"
    )
    data = _figure("/proc/self/limits", "Max data size") - 1024 * _figure("/proc/self/status", "VmData:")
    rooms = [
        1024 * (_figure("/proc/meminfo", "MemAvailable:") + _figure("/proc/meminfo", "SwapFree:")),
        # The allocator claims about half as much again as it uses.
        (addresses - _THREAD_ADDRESSES) / 1.5,
        data / 1.5,
    ]
    if group := re.search(r"(?m)^0::/(.*)", _text("/proc/self/cgroup")):
        for part in (Path(group[1]), *Path(group[1]).parents):
            folder = "/sys/fs/cgroup" / part
            rooms.append(_figure(folder / "memory.max", "") - _figure(folder / "memory.stat", "anon"))
    return min((room for room in rooms if math.isfinite(room)), default=math.inf)


def _figure(path: Path | str, key: str) -> float:
    """NaN where there is none, as for "unlimited"."""
    found = re.search(rf"(?m)^{key}[ \t]*(\d+)", _text(path))
    return float(found[1]) if found else math.nan


def _text(path: Path | str) -> str:
    with suppress(OSError):
        return Path(path).read_text(errors="replace")
    return ""
