"""What following the advice is earning now, against the setpoints that the plant would have had."""

from collections.abc import Mapping

import numpy as np

from advisor.advice.belief.learn import Learned
from advisor.advice.moves.entries import Entry
from advisor.advice.moves.outcomes import gains_between
from advisor.advice.records import BenefitRate
from advisor.advice.state import Baseline, Moves
from advisor.model.arrays import Floats

_LOAD_CHANGE = 2.0  # least changes, of a measured input within the last window


def moved_baseline(
    learned: Learned, entries: Mapping[str, Entry], baseline: dict[str, Baseline], moves: Moves
) -> dict[str, Baseline]:
    """An advised change leaves the baseline as it is. Operators' own changes would have been made anyway.

    `moves` is as the last cycle left it.
    """
    steps = (
        moves.open.move.steps if moves.open else moves.last.steps if moves.last and moves.last.then else []
    )
    advised, follows_load, updated = {step.setpoint: step for step in steps}, _has_load_changed(learned), {}
    for name, entry in entries.items():
        now = entry.entered if entry.source == "tag" else entry.measured
        base = baseline.get(name) or Baseline(value=now, seen=now)
        value, change = base.value, now - base.seen
        if abs(change) <= (entry.noise if entry.source != "tag" else 0.0):
            updated[name] = base
            continue
        step = advised.get(name)
        is_advised = step is not None and abs(now - step.after) <= max(
            1.2 * abs(step.after - step.before), entry.noise
        )
        if follows_load and now * base.seen > 0 and not (step and abs(now - step.after) <= entry.noise):
            value *= now / base.seen
        elif not is_advised:
            # A change toward the baseline undoes advice; what goes beyond that carries the baseline along.
            value = now - sorted([0.0, now - value, base.seen - value])[1]
        updated[name] = Baseline(value=value, seen=now)
    return updated


def benefit_rates(
    learned: Learned, baseline: Mapping[str, Baseline], target: Floats | None
) -> list[BenefitRate | None]:
    """Of each objective and then of the money. `target` is a row of inputs, or None for the present."""
    belief = learned.belief
    untouched = belief.present.copy()
    for column, name in zip(belief.plant.setpoint_columns, belief.plant.config.setpoints, strict=True):
        untouched[column] += baseline[name].value - baseline[name].seen
    realised = gains_between(belief, untouched, belief.present)
    left = [None] * len(realised) if target is None else gains_between(belief, belief.present, target)
    return [
        BenefitRate(realised=gain.value, uncertainty=gain.uncertainty, left=more.value if more else 0.0)
        if gain
        else None
        for gain, more in zip(realised, left, strict=True)
    ]


def _has_load_changed(learned: Learned) -> bool:
    belief, log = learned.belief, learned.log
    if not len(log):
        return False
    recent = log.inputs[max(int(np.searchsorted(log.end, log.end[-1] - belief.prior.pace_s)) - 1, 0) :]
    moved = np.ptp(recent, axis=0) > _LOAD_CHANGE * learned.least_change
    return bool(np.delete(moved, belief.plant.setpoint_columns).any())
