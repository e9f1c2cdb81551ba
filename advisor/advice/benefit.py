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
_LOAD_SLACK = 1.5  # chosen: a flow that changes by more than this many times the load is not following it
_NUDGE = 1e-3  # of a setpoint's bounds, to find a slope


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
    advised, load_change = {step.setpoint: step for step in steps}, _load_change(learned, latest)
    ties, updated = _ties(learned), {}
    tied = {name for name, slopes in zip(entries, ties.T, strict=True) if slopes.any()}
    nows = {name: at.entered if at.source == "tag" else at.measured for name, at in entries.items()}
    named = {name for name, now in nows.items() if _is_named(now, entries[name], advised.get(name))}
    ratios = {
        name: _ratios(nows[name], baseline.get(name), advised.get(name)) for name in nows.keys() - named
    }
    for name, entry in entries.items():
        now = nows[name]
        base = baseline.get(name) or Baseline(value=now, seen=now)
        value, change = base.value, now - base.seen
        if abs(change) <= (entry.noise if entry.source != "tag" else 0.0):
            updated[name] = base
            continue
        step = advised.get(name)
        is_advised = step is not None and abs(now - step.after) <= 1.2 * abs(step.after - step.before)
        follows_load = abs(change) <= _LOAD_SLACK * load_change * abs(base.seen)
        if name in named or (name in tied and tied & advised.keys()):
            pass  # where loads add up, `_balanced` takes out the share of the demand
        elif name in tied:
            value += change  # a controller shares out the demand
        elif load_change and (shared := _shared_ratio(name, ratios)):
            value *= shared
        elif follows_load and now * base.seen > 0:
            value *= now / base.seen
        elif not is_advised:
            # A change toward the baseline undoes advice; what goes beyond that carries the baseline along.
            value = now - sorted([0.0, now - value, base.seen - value])[1]
        updated[name] = Baseline(value=value, seen=now)
    return _balanced(updated, ties) if tied else updated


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


def _is_named(now: float, entry: Entry, step: Step | None) -> bool:
    """The checklist names both ends of a step: one to enter, and one to go back to."""
    slack = entry.resolution / 100 if entry.source == "tag" else entry.noise
    return step is not None and min(abs(now - step.after), abs(now - step.before)) <= slack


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


def _load_change(learned: Learned, latest: Floats) -> float:
    """The largest recent change of a measured input, as a share of its value; 0 if none is clear."""
    recent = np.vstack([learned.recent_inputs, latest])
    moved = np.ptp(recent, axis=0)
    shares = (
        (moved > _LOAD_CHANGE * learned.least_change) * moved / np.maximum(np.abs(recent).min(axis=0), 1e-300)
    )
    return float(np.delete(shares, learned.belief.plant.setpoint_columns).max(initial=0.0))


def _ties(learned: Learned) -> Floats:
    """`(equalities, setpoints)`: the slopes of the constraints with `equals`."""
    belief, plant = learned.belief, learned.belief.plant
    rows = [at for at, limit in enumerate(plant.config.constraints.values()) if limit.equals is not None]
    steps = _NUDGE * np.ptp(list(plant.config.bounds.values()), axis=1)
    if not rows:
        return np.zeros((0, len(steps)))
    points = np.tile(belief.present, (1 + len(steps), 1))
    points[1:, plant.setpoint_columns] += np.diag(steps)
    values = belief.evaluate(points).constraints[:, rows]
    slopes: Floats = np.nan_to_num((values[1:] - values[0]).T / steps, posinf=0.0, neginf=0.0)
    return slopes


def _balanced(baseline: dict[str, Baseline], ties: Floats) -> dict[str, Baseline]:
    """With no advice followed, loads would add up just as they do now."""
    offsets = np.array([each.value - each.seen for each in baseline.values()])
    offsets -= np.linalg.pinv(ties) @ ties @ offsets
    return {
        name: Baseline(value=each.seen + offset, seen=each.seen)
        for (name, each), offset in zip(baseline.items(), offsets.tolist(), strict=True)
    }
