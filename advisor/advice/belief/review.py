"""Explains an output's latest readings, where they are a surprise.

In order: the estimator's settings were off, as when the model is worse than thought; one reading was a spike;
the plant or the instrument jumped; or the gap is too large to believe, which is a mismatch.
"""

from dataclasses import dataclass

import numpy as np

from advisor.advice.belief.estimator import Estimate
from advisor.advice.belief.memory import OutputMemory
from advisor.advice.belief.prior import Prior
from advisor.advice.belief.readings import Readings
from advisor.model.arrays import Floats
from advisor.model.plant import PlantModel

_SURPRISE = 4.0  # standard errors
_COST_OF_A_JUMP = 5.0  # the negative logarithm of its chance, at any one reading
# A surprise while the inputs move is all but surely their doing, however ill the lag fits it.
_COST_OF_A_COINCIDENCE, _MOVING = 30.0, 0.01
_STEEPEST = 10.0  # swings in a span: no move explains a larger gap than such a slope would
_JUMPS_KEPT = 12


@dataclass(frozen=True)
class Tolerance:
    """Gaps, in the output's unit, that are too large to learn."""

    from_model: float  # the engineer's `max_bias`
    at_first: float  # for the first reading of all
    sudden: float  # for a jump


@dataclass(frozen=True)
class Review:
    memory: OutputMemory
    estimate: Estimate | None  # None where the plant has never been measured
    rejected: slice  # the readings to strike from the log
    doubt: float = 0.0  # the gap of a lone reading that is set aside for now


def usual_bias_limit(plant: PlantModel, name: str, value: float) -> float:
    """How far a sound model may be from the plant: a quarter of the output's range."""
    if trained := plant.predictions.get(name):
        return max(0.25 * (trained.high - trained.low), 5 * trained.rmse, 0.1 * abs(value))
    return 0.25 * max(abs(value), float(np.ptp(plant.config.outputs[name].valid_range or 0)))


def tolerance_for(plant: PlantModel, prior: Prior, name: str, column: int, value: float) -> Tolerance:
    swing = prior.outputs[column].swing
    if (stated := plant.config.outputs[name].max_bias) is not None:
        return Tolerance(stated, stated, np.inf)
    sudden = max(usual_bias_limit(plant, name, value), swing / 2)
    # A first reading that is off by its own size, and by three swings, is likelier a wrong tag or unit.
    return Tolerance(np.inf, max(0.9 * abs(value), 3 * swing, 2 * sudden), sudden)


def review(
    readings: Readings,
    known: OutputMemory,
    tolerance: Tolerance,
    recent_from: float,
    now: float,
    *,
    tune: bool,
) -> Review:
    """The readings after `recent_from` are judged by those before."""
    judged_from = recent_from if known.doubted_from is None else min(recent_from, known.doubted_from - 1e-3)
    count, old = len(readings), int(np.searchsorted(readings.last, judged_from))
    has_past = old > 0 or readings.start.estimate.time is not None
    known = known.model_copy(update={"doubted_from": None})
    factor, white = readings.whitened(judged := known)
    gaps, errors = factor[old:, old:] @ white[old:], np.linalg.norm(factor[old:, old:], axis=1)
    surprises = old + np.flatnonzero(np.abs(gaps) > _SURPRISE * errors)
    first = int(surprises[0]) if len(surprises) else count
    is_lone = len(surprises) == 1 and readings.counts[first] <= 1 and has_past

    def result(memory: OutputMemory, kept: int, rejected: slice = slice(0), doubt: float = 0.0) -> Review:
        estimate = readings.estimate(judged, factor[:kept, :kept], white[:kept], now)
        return Review(memory, estimate, rejected, doubt)

    if is_lone and first < count - 1:
        return result(known, first, slice(first, first + 1))
    before = known
    if len(surprises) or tune:
        tuning, cost = readings.tuned(known, afresh=len(surprises) > 0)
        jumps = known.jumps
        if len(surprises) and has_past:
            jump = float(readings.first[first]) - 1e-3, float(np.abs(gaps).max())
            jumps = [*jumps, jump][-_JUMPS_KEPT:]
        travel = readings.travel(max(old - 1, 0))
        unlikely = _COST_OF_A_COINCIDENCE if travel > _MOVING else _COST_OF_A_JUMP
        is_gross = np.abs(gaps).max(initial=0) > tolerance.sudden + _STEEPEST * readings.prior.swing * travel
        jumped = known.model_copy(update={"jumps": jumps})
        if jumps is known.jumps or (cost < readings.cost(jumped) + unlikely and not is_gross):
            known = known.model_copy(update={"tuning": tuning, "tuned_at": now})
        elif is_lone and known.mismatch is None:
            doubted = known.model_copy(update={"doubted_from": float(readings.last[first])})
            return result(doubted, first, doubt=abs(float(gaps[-1])))
        else:
            known = jumped

    if old < count:
        gap = _mismatch(
            readings, known, tolerance, gaps, has_past=has_past, has_jumped=_has_jumped(known, recent_from)
        )
        if gap is not None:
            jumps = [jump for jump in before.jumps if jump[0] < recent_from]
            kept = min(first, count - 1) if has_past and len(surprises) else old
            return result(
                before.model_copy(update={"mismatch": gap, "jumps": jumps}), kept, slice(kept, None)
            )
        if readings.last[-1] > recent_from + 1e-3 or known.mismatch is None:
            known = known.model_copy(update={"mismatch": None})
    if (known.tuning, known.jumps) != (before.tuning, before.jumps):
        factor, white = readings.whitened(judged := known)
    return result(known, count)


def _has_jumped(known: OutputMemory, since: float) -> bool:
    return bool(known.jumps) and known.jumps[-1][0] >= since


def _mismatch(
    readings: Readings,
    known: OutputMemory,
    tolerance: Tolerance,
    gaps: Floats,
    *,
    has_past: bool,
    has_jumped: bool,
) -> float | None:
    from_model, unexpected = float(readings.residuals(known)[-1]), float(gaps[-1])
    if abs(from_model) > (
        tolerance.from_model if has_past else min(tolerance.from_model, tolerance.at_first)
    ):
        return from_model
    is_sudden = has_past and (has_jumped or known.mismatch is not None) and abs(unexpected) > tolerance.sudden
    return unexpected if is_sudden else None
