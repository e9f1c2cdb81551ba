"""A simulated operator who follows the advice as a person does.

It does no I/O, reads no clock, and knows no particular plant.
"""

import math
import random
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

Shown = Mapping[str, Any]  # a move, an outcome or a step, with the keys of /api/advice


@dataclass(frozen=True)
class Habits:
    """Each pair is a range of seconds, from which a time is drawn evenly."""

    reaction_s: tuple[float, float] = (60.0, 300.0)  # from an offer to the first entry
    between_entries_s: tuple[float, float] = (10.0, 30.0)
    review_s: tuple[float, float] = (60.0, 300.0)  # between looks at a checklist that is still open
    away_s: tuple[float, float] = (1800.0, 3600.0)  # how long an ignored move stays ignored
    rest_s: float = 0.0  # the least time from the start of one move to that of the next
    ignores: float = 0.1  # the chance, for each move
    skips: float = 0.04  # for each step or group
    mistypes: float = 0.04  # for each step
    notices: float = 0.7  # a skipped or mistyped step, at each look


PERSON = Habits()
FLAWLESS = Habits(reaction_s=(0.0, 0.0), ignores=0.0, skips=0.0, mistypes=0.0)


@dataclass
class _Work:
    """What the operator has done about one move."""

    move_id: int
    typed: dict[str, float | None] = field(default_factory=dict)  # None for a step that was skipped
    closing: list[dict[str, float]] | None = None  # what is left to enter, once it has been withdrawn


class HumanOperator:
    """The same seed and calls give the same entries."""

    def __init__(self, seed: int = 0, habits: Habits = PERSON) -> None:
        self._random = random.Random(seed)
        self._habits = habits
        self._work: _Work | None = None
        self._next_entry_at = -math.inf
        self._reacts_at: float | None = None  # to whichever move is on offer by then
        self._rested_at = -math.inf

    def entries(self, time: float, move: Shown | None, last_move: Shown | None = None) -> dict[str, float]:
        """The values to enter now, by setpoint: one, a group, or none. Call it every few seconds.

        `move` has `id`, `state` and `steps`, and `last_move` has `move_id`, `then` and `steps`. Each step has
        `setpoint`, `before`, `after` and `entered`, and may have a `group`.
        """
        if move is None:
            return self._close(time, last_move)
        if move["state"] == "settling":
            return {}
        if self._work is None or self._work.move_id != move["id"]:
            if not self._takes_up_a_move(time):
                return {}
            self._work = _Work(move["id"])
        if time < self._next_entry_at:
            return {}
        open_steps = [step for step in move["steps"] if not step["entered"]]
        typed = self._work.typed
        return self._work_down(time, open_steps, typed) or self._review(time, open_steps, typed)

    def _takes_up_a_move(self, time: float) -> bool:
        habits = self._habits
        if self._reacts_at is None:
            wait = habits.away_s if self._happens(habits.ignores) else habits.reaction_s
            self._reacts_at = max(self._later(time, wait), self._rested_at)
        if time < self._reacts_at:
            return False
        self._reacts_at, self._next_entry_at, self._rested_at = None, time, time + habits.rest_s
        return True

    def _work_down(self, time: float, steps: list[Shown], typed: dict[str, float | None]) -> dict[str, float]:
        """The next step of the checklist, or the next group."""
        habits = self._habits
        entry: dict[str, float] = {}
        left = _stages([step for step in steps if step["setpoint"] not in typed])
        if not left:
            return {}
        while left and not entry:
            stage = left.pop(0)
            if not self._happens(habits.skips):
                entry = {
                    step["setpoint"]: self._mistyped(step)
                    if self._happens(habits.mistypes)
                    else step["after"]
                    for step in stage
                }
            typed.update({step["setpoint"]: entry.get(step["setpoint"]) for step in stage})
        self._next_entry_at = self._later(time, habits.between_entries_s if left else habits.review_s)
        return entry

    def _review(self, time: float, steps: list[Shown], typed: dict[str, float | None]) -> dict[str, float]:
        """Mend a slip that the checklist shows, if it is noticed."""
        if time < self._next_entry_at:
            return {}
        self._next_entry_at = self._later(time, self._habits.review_s)
        for stage in _stages([step for step in steps if typed[step["setpoint"]] != step["after"]]):
            if self._happens(self._habits.notices):
                typed.update(entry := _values(stage, "after"))
                return entry
        return {}

    def _close(self, time: float, outcome: Shown | None) -> dict[str, float]:
        """Finish or undo the move in hand, if it was withdrawn half entered."""
        if self._reacts_at is not None and time >= self._reacts_at:
            self._reacts_at = None  # looked, and found nothing on offer
        work = self._work
        if work is None or outcome is None or outcome["move_id"] != work.move_id or not outcome["then"]:
            return {}
        if work.closing is None:
            work.closing = _closing_entries(outcome, work.typed)
            self._next_entry_at = self._later(time, self._habits.between_entries_s)
        if not work.closing or time < self._next_entry_at:
            return {}
        self._next_entry_at = self._later(time, self._habits.between_entries_s)
        return work.closing.pop(0)

    def _mistyped(self, step: Shown) -> float:
        """The neighbouring key, in the leading digit of the change: 265 or 285 on the way from 295 to 275."""
        before, after = float(step["before"]), float(step["after"])
        digit = 10.0 ** math.floor(math.log10(abs(after - before) or 1.0) + 1e-9)
        slips = [round(after + sign * digit, 12) for sign in (-1, 1)]
        return self._random.choice([slip for slip in slips if abs(slip - before) > digit / 100])

    def _happens(self, chance: float) -> bool:
        return self._random.random() < chance

    def _later(self, time: float, wait_s: tuple[float, float]) -> float:
        return time + self._random.uniform(*wait_s)


def _stages(steps: list[Shown]) -> list[list[Shown]]:
    """The steps in order, those of a group together."""
    stages: dict[object, list[Shown]] = {}
    for step in steps:
        stages.setdefault(step["setpoint"] if step.get("group") is None else step["group"], []).append(step)
    return list(stages.values())


def _values(steps: list[Shown], which: str) -> dict[str, float]:
    return {step["setpoint"]: step[which] for step in steps}


def _closing_entries(outcome: Shown, typed: Mapping[str, float | None]) -> list[dict[str, float]]:
    """The checklist may lag what was typed, so both count."""
    steps = outcome["steps"]
    if outcome["then"] == "finish":
        left = [it for it in steps if not it["entered"] and typed.get(it["setpoint"]) != it["after"]]
        return [_values(stage, "after") for stage in _stages(left)]
    changed = [it for it in steps if it["entered"] or typed.get(it["setpoint"]) is not None]
    return [_values(stage, "before") for stage in reversed(_stages(changed))]
