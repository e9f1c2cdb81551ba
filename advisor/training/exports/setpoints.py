"""Which of an export's tags look like setpoints. It is a hint: only the engineer knows."""

import re
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from advisor.training.exports.align import Trend
from advisor.training.exports.names import plain

RESTS_AND_STEPS = "it rests at one value, and then steps"
_ENTERED = re.compile(r"(.*?)[ ./]*(?<![a-z])(sp|sv|set ?point|set ?pt|stpt|soll|sollwert|target)\b.*")
_MODE = re.compile(r"(.+?)[ ./]+(auto|mode)")
_MEASURED = re.compile(r"[ ./]+(pv|ist|istwert)$|\s*[(\[].*[)\]]$")
_CONTROLLER = re.compile(r"(?<![a-z])[afltpszdhq]{1,2}[ir]c[ -]?\d+[a-z]?($|[ ./]pv\b| (?!op\b|out\b|mv\b))")


@dataclass(frozen=True)
class Hint:
    why: str
    entered: str | None = None  # the tag that holds the value entered, where this one is the value measured


def setpoint_hints(trends: Mapping[str, Trend], columns: Mapping[str, str]) -> dict[str, Hint]:
    """`columns` has the export's name for each tag of numbers."""
    loops = {_MEASURED.sub("", plain(column)): name for name, column in columns.items()}
    hints, companions = {}, set()
    for name, column in columns.items():
        if (entered := _ENTERED.fullmatch(plain(column))) and loops.get(entered[1], name) != name:
            hints[loops[entered[1]]] = Hint(f"its setpoint is in {column}", name)
            companions.add(name)
        elif entered:
            hints[name] = Hint("its name says so")
        elif mode := _MODE.fullmatch(plain(column)):
            companions.add(name)
            if mode[1] in loops:
                hints.setdefault(loops[mode[1]], Hint(f"its loop's mode is in {column}"))
    for name, column in columns.items():
        if name not in hints and name not in companions:
            if _CONTROLLER.search(plain(column)):
                hints[name] = Hint("it has a controller's name")
            elif _rests_and_steps(trends[name]):
                hints[name] = Hint(RESTS_AND_STEPS)
    return hints


def _rests_and_steps(trend: Trend) -> bool:
    known = ~np.isnan(trend.values)
    times, values = trend.times[known], trend.values[known]
    changes = np.flatnonzero(np.diff(values))
    if len(changes) < 2 or ((values == 0) | (values == 1)).all():
        return False
    if trend.on_change:
        return True
    if len(changes) > len(values) / 3:
        return False
    # An analyser renews its value by the clock, and a coarse sensor flickers by its last digit.
    rests, sizes = np.diff(times[changes]), np.abs(np.diff(values)[changes])
    is_clocked = len(rests) > 20 and np.median(rests) <= 1800 and np.mean(rests == np.median(rests)) > 0.8
    flickers = len(np.unique(values)) > 4 and np.median(sizes) < 1.5 * sizes.min() and len(changes) > 20
    return not (is_clocked or flickers)
