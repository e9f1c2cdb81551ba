"""What operators, the config and the last move ask of the next moves. A limit overrides nearly all of it."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from advisor.advice.checked.stage import Checked
from advisor.advice.moves.entries import Entry
from advisor.advice.patience import CORRECTION, QUIET, patience_s
from advisor.advice.planning.front import Plan
from advisor.advice.state import Moves, Switched
from advisor.clock import DAY_S
from advisor.model.arrays import Floats

_TESTS_COUNT = 600  # windows, for which a test makes the next ones dearer. Chosen
_LEFT_TO_STAND = 3  # windows. Chosen


@dataclass(frozen=True)
class Rules:
    """Times are seconds from now, until which only a limit may call for such a move."""

    rest_s: float  # any move
    up_s: Floats  # (free,): one that raises this setpoint
    down_s: Floats
    hold_s: Floats  # (free,): `min_hold_s`, which starts again with each change
    refused: Floats  # (free,): the direction of a recovery that has just been declined, or 0
    price_factor: float  # the last moves that `per_day` allows are dearer
    curiosity: float  # the share of a test's worth that counts; 0 where tests are off
    retreat: Floats | None  # (free,): setpoints to lead back to, in place of seeking gain

    @property
    def is_holding_back(self) -> bool:
        return bool(max(self.rest_s, self.up_s.max(), self.down_s.max()) > 0)


def rules_for(checked: Checked, plan: Plan, moves: Moves, retreat: Mapping[str, float] | None) -> Rules:
    config, choices, now = checked.plant.config, checked.seen.snapshot.choices, checked.time
    names = plan.space.problem.names
    hold_s = np.array([config.inputs[name].min_hold_s or 0.0 for name in names])
    held_until = hold_s + [moves.switched[name].time if name in moves.switched else -np.inf for name in names]
    until, refused = {"up": held_until, "down": held_until.copy()}, np.zeros(len(names))
    rest_until = [np.inf if plan.doubts else now]
    for name, decline in choices.declines.items():
        rest_until.append(decline.since.timestamp() + patience_s(config, QUIET))
        if name in names and decline.until is not None:
            at, ends = names.index(name), until[decline.direction]
            ends[at] = max(ends[at], decline.until.timestamp())
            if decline.purpose == "recover" and now - decline.since.timestamp() < patience_s(
                config, CORRECTION
            ):
                refused[at] = 1.0 if decline.direction == "up" else -1.0
    for refusal in moves.declined:
        for name in refusal.directions.keys() & set(names):
            until["up" if refusal.directions[name] > 0 else "down"][names.index(name)] = refusal.until
    # A move that has done what it was meant to do is not undone at once for gain.
    if (
        (last := moves.last)
        and last.time
        and last.ended == "judged"
        and last.purpose != "test"
        and not last.lost
    ):
        for step in (step for step in last.steps if step.setpoint in names and retreat is None):
            at, ends = names.index(step.setpoint), until["down" if step.after > step.before else "up"]
            ends[at] = max(ends[at], last.time.timestamp() + _LEFT_TO_STAND * plan.pace.window_s)
    if moves.open and moves.open.move.settles_at:
        rest_until.append(moves.open.move.settles_at.timestamp())
    factor, most = 1.0, config.moves.per_day
    if most and len(made := [time for time in moves.made if time > now - DAY_S]):
        factor = (most + 1) / max(most + 1 - len(made), 1)
        rest_until += [made[-most] + DAY_S] if len(made) >= most else []
    aim = plan.target_x if plan.doubts else None
    if retreat is not None:
        aim = np.array([retreat.get(name, x) for name, x in zip(names, plan.space.present, strict=True)])
    aim = None if aim is None else plan.space.problem.balanced(aim[None])[0]
    may_test = config.moves.tests and not (checked.seen.snapshot.offline or choices.no_tests) and aim is None
    # The belief never becomes certain, so tests end by this: each round of the setpoints halves their worth.
    tests = sum(time > now - _TESTS_COUNT * plan.pace.window_s for time in moves.tested)
    curiosity = may_test * 0.5 ** (tests / len(names))
    return Rules(
        max(rest_until) - now, until["up"] - now, until["down"] - now, hold_s, refused, factor, curiosity, aim
    )


def with_switches(
    checked: Checked, entries: Mapping[str, Entry], known: Mapping[str, Switched]
) -> dict[str, Switched]:
    """When each setpoint with a `min_hold_s` was last changed, by anyone."""
    switched = {}
    for name, tag in checked.plant.config.setpoints.items():
        entry, last = entries.get(name), known.get(name)
        if entry and (
            last is None or abs(entry.entered - last.value) > max(entry.least_move, entry.noise) / 2
        ):
            last = Switched(value=entry.entered, time=checked.time if last else -1e18)
        if tag.min_hold_s and last:
            switched[name] = last
    return switched
