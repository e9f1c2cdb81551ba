"""What following the advice is earning now, against the setpoints that the plant would have had."""

from collections.abc import Mapping

import numpy as np

from advisor.advice.belief.learn import Learned
from advisor.advice.moves.entries import Entry
from advisor.advice.moves.outcomes import gains_between
from advisor.advice.records import BenefitRate, Step
from advisor.advice.state import Baseline, Moves
from advisor.advice.track_record.memory import MONEY
from advisor.model.arrays import Floats

_SAME_RATIO = 1e-3
_LOAD_CHANGE = 2.0  # least changes, of a measured input within the last window


def moved_baseline(
    learned: Learned,
    entries: Mapping[str, Entry],
    baseline: dict[str, Baseline],
    moves: Moves,
    latest: Floats,
) -> dict[str, Baseline]:
    """An advised change leaves the baseline as it is. Operators' own changes would have been made anyway.

    `moves` is as the last cycle left it.
    """
    steps = (
        moves.open.move.steps if moves.open else moves.last.steps if moves.last and moves.last.then else []
    )
    advised, follows_load, updated = (
        {step.setpoint: step for step in steps},
        _has_load_changed(learned, latest),
        {},
    )
    nows = {name: at.entered if at.source == "tag" else at.measured for name, at in entries.items()}
    ratios = {name: _ratios(now, baseline.get(name), advised.get(name)) for name, now in nows.items()}
    for name, entry in entries.items():
        now = nows[name]
        base = baseline.get(name) or Baseline(value=now, seen=now)
        value, change = base.value, now - base.seen
        if abs(change) <= (entry.noise if entry.source != "tag" else 0.0):
            updated[name] = base
            continue
        step = advised.get(name)
        # The checklist names both ends of a step: one to enter, and one to go back to.
        slack = entry.resolution / 100 if entry.source == "tag" else entry.noise
        is_named = step is not None and min(abs(now - step.after), abs(now - step.before)) <= slack
        is_advised = is_named or (
            step is not None and abs(now - step.after) <= 1.2 * abs(step.after - step.before)
        )
        if follows_load and (shared := _shared_ratio(name, ratios)):
            value *= shared
        elif follows_load and now * base.seen > 0 and not is_named:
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


def claims(learned: Learned | None, baseline: Mapping[str, Baseline]) -> dict[str, float]:
    """What the model takes the advice to be earning, by the track record's figures."""
    if learned is None:
        return {}
    rates = zip(
        [*learned.belief.plant.config.objectives, MONEY], benefit_rates(learned, baseline, None), strict=True
    )
    return {name: rate.realised for name, rate in rates if rate}


def _ratios(now: float, base: Baseline | None, step: Step | None) -> list[float]:
    """By which a changed setpoint may have followed the load: from where it was, or from an entry since."""
    if base is None or now == base.seen:
        return []
    origins = [base.seen, *([step.after] if step else [])]
    return [now / origin for origin in origins if now * origin > 0 and abs(now / origin - 1) > _SAME_RATIO]


def _shared_ratio(name: str, ratios: Mapping[str, list[float]]) -> float | None:
    """Flows that follow the load change by one ratio, which typed values do not."""
    others = [ratio for other, listed in ratios.items() if other != name for ratio in listed]
    return next((own for own in ratios[name] if any(abs(own - at) <= _SAME_RATIO for at in others)), None)


def _has_load_changed(learned: Learned, latest: Floats) -> bool:
    """The log runs behind the tags, and setpoints in ratio to the load move with its first sample."""
    belief, recent = learned.belief, learned.recent_inputs
    moved = np.ptp(np.vstack([recent, latest]), axis=0) > _LOAD_CHANGE * learned.least_change
    return bool(np.delete(moved, belief.plant.setpoint_columns).any())
