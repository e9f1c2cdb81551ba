"""The core's time, which never goes back and does not jump when someone sets the clock.

    wall time = steady time + clock offset

`State` and everything inside a cycle are on the steady time. Snapshots and published records are on the wall
clock, and are converted here, on their way in and out.
"""

from dataclasses import replace
from datetime import datetime, timedelta
from typing import Any, TypeVar

from pydantic import BaseModel

from advisor.advice.snapshot import Snapshot
from advisor.advice.state import State

Timed = TypeVar("Timed")


def on_steady_time(snapshot: Snapshot, state: State) -> tuple[Snapshot, State]:
    """Where the caller does not know the offset, only a clock that was set back can be noticed."""
    offset_s = state.clock_offset_s if snapshot.clock_offset_s is None else snapshot.clock_offset_s
    if snapshot.clock_offset_s is None and snapshot.time - offset_s < state.time:
        offset_s = round(snapshot.time - state.time - 1.0, 3)
    time = max(snapshot.time - offset_s, state.time)
    steady = replace(snapshot, time=time, choices=shifted(snapshot.choices, -offset_s))
    return steady, state.model_copy(update={"clock_offset_s": offset_s})


def shifted(record: Timed, seconds: float) -> Timed:
    """With every `datetime` in it later by `seconds`, to the millisecond, so that a shift back is exact."""
    moved: Timed = _shifted(record, timedelta(milliseconds=round(1000 * seconds))) if seconds else record
    return moved


def _shifted(value: Any, by: timedelta) -> Any:
    match value:
        case float() | str() | None:
            return value
        case datetime():
            return value + by
        case BaseModel():
            return value.model_copy(update=_shifted(value.__dict__, by))
        case dict():
            return {key: _shifted(each, by) for key, each in value.items()}
        case list():
            return [_shifted(each, by) for each in value]
    return value
