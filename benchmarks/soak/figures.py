"""A row of the soak's table, and what it is read from."""

from typing import NamedTuple

import psutil

from tests.support.processes import Daemon


class Figure(NamedTuple):
    name: str
    value: str
    target: str = ""
    met: bool = True


def cycles_of(metrics: dict[str, float], *statuses: str) -> float:
    wanted = statuses or ("move", "stay", "withheld")
    return sum(metrics[f'advisor_cycles_total{{status="{status}"}}'] for status in wanted)


def cpu_seconds(daemon: Daemon) -> float:
    return sum(psutil.Process(daemon.process.pid).cpu_times()[:2])


def change(before: dict[str, float], after: dict[str, float]) -> dict[str, float]:
    return {name: value - before.get(name, 0) for name, value in after.items()}
