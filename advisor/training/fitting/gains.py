"""How far each slope can be believed.

The estimator gives the least error. To it is added a share of the slope itself, for what no statistic can
rule out: that whatever moved the setpoint moved the output too.
"""

from dataclasses import dataclass

import numpy as np

from advisor.config import Config
from advisor.model.arrays import Floats
from advisor.model.card import Gain
from advisor.training.fitting.caveats import room_of
from advisor.training.fitting.cleaning import Rows
from advisor.training.fitting.description import Description
from advisor.training.fitting.judging import Mask
from advisor.training.fitting.model import Model
from advisor.training.fitting.movement import Movement
from advisor.training.fitting.regression import slopes_of
from advisor.training.fitting.signs import declared_signs

_KNOWN, _DOUBTFUL = 0.25, 0.75  # the largest error of each, as a share of the slope
_NEGLIGIBLE = 0.1  # of an output's variation: a slope that is surely smaller is known to be about nil
_REACH = 0.1  # of its bounds: the move of a setpoint that has no `max_move`


@dataclass(frozen=True)
class Doubt:
    share: float  # of the slope
    why: str


_TRIED = Doubt(0.03, "")  # by clean steps, or in separate trials
_NOT_PREDICTED, _CONTRADICTED = 2.0, 1.0
_SIGN_DECLARED = 0.5  # the largest share where the engineer and the history agree on the sign


def doubt_in(movement: Movement) -> Doubt:
    if movement.manner == "rests":
        return Doubt(2.0, "it never moved")
    if movement.is_tied and not movement.answers:
        return Doubt(0.5, "it is one of the loads that must add up, so only their differences are known")
    if movement.is_stepped and movement.manner == "held":
        return Doubt(0.5, "it moved mostly along with other inputs") if movement.partners else _TRIED
    if movement.answers:
        return Doubt(2.0, f"it was moved in answer to {movement.answers}, with too few clean steps")
    if movement.all_gain:
        return Doubt(2.0, "it seems to have been moved in answer to something unrecorded")
    if movement.partners:
        return Doubt(2.0, "it moved only along with other inputs")
    if movement.manner == "designed":
        return _TRIED
    if movement.manner == "held":
        return Doubt(0.5, "it made too few clean steps")
    # Values that owe nothing to the row before are more like trials than like a controller's work.
    return Doubt(0.3 if movement.is_stepped or movement.manner == "jumps" else 1.0, "it was never held")


def judge_gains(
    config: Config,
    model: Model,
    description: Description,
    moved: dict[str, Movement],
    rows: Rows,
    contradicted: Mask,
    unpredicted: set[str],
) -> tuple[dict[str, dict[str, Gain]], Floats]:
    """By output, and then by setpoint; and `(inputs, outputs)`, the errors that the estimator cannot see."""
    x, setpoints = rows.sample(), [list(config.inputs).index(name) for name in moved]
    slopes, signs = model.slopes(x).mean(axis=0)[setpoints], declared_signs(config)[setpoints]
    shares = np.array([_shares(movement, signs[row]) for row, movement in enumerate(moved.values())])
    shares[:, [name in unpredicted for name in config.outputs]] = _NOT_PREDICTED
    shares[contradicted[setpoints]] = _CONTRADICTED

    whole = _whole_gains(config, moved, rows)
    # Where the history cannot tell, a slope that was fitted as nil may be anything. A controller keeps its
    # output's variation small, so there it is the quick changes that show how large the slope may be.
    quick = np.array([movement.quick_ratios * bool(movement.answers) for movement in moved.values()])
    doubts = shares * np.maximum(np.abs(slopes), (shares >= 1) * np.maximum(whole, quick) / 2) * (signs != 0)
    added, unseen = doubts**2, np.zeros(contradicted.shape)
    for row, (at, movement) in enumerate(zip(setpoints, moved.values(), strict=True)):
        # The estimator knows which inputs moved together, and what that does leave known.
        unseen[at] = doubts[row] * (bool(movement.answers) or not movement.partners or contradicted[at])
        if movement.manner == "wanders":
            # Its unknown effect passes for that of any setpoint that it keeps pace with.
            pace = np.insert(slopes_of(np.delete(x, at, axis=1), x[:, [at]])[:, 0], at, 0.0)
            added += np.outer(pace[setpoints], doubts[row]) ** 2
    errors = np.sqrt(description.slope_variances(x)[setpoints] + added) * (signs != 0)
    # What a limited output does matters only as far as it could reach its limit.
    whole *= np.maximum(
        [room_of(config, name, y) / 4 for name, y in zip(config.outputs, rows.y.T, strict=True)], 1
    )
    is_known = _is_known(np.abs(slopes), errors, whole)
    for row, at in enumerate(setpoints):
        # It must also be known at the edges of the history, where the advice will go.
        for edge in _beyond_the_history(config, x, at):
            size = np.maximum(np.abs(slopes[row]), np.abs(model.slopes(edge).mean(axis=0)[at]))
            error = np.sqrt(description.slope_variances(edge)[at] + added[row]) * (signs[row] != 0)
            is_known[row] &= _is_known(size, error, whole[row])
    is_doubtful = errors <= np.maximum(_DOUBTFUL * np.abs(slopes), _NEGLIGIBLE * whole)
    gains = {
        output: {
            name: Gain(
                value=slopes[row, at] * (signs[row, at] != 0),
                error=errors[row, at],
                verdict="known" if is_known[row, at] else "doubtful" if is_doubtful[row, at] else "unknown",
            )
            for row, name in enumerate(moved)
        }
        for at, output in enumerate(config.outputs)
    }
    return gains, unseen


def _beyond_the_history(config: Config, x: Floats, at: int) -> list[Floats]:
    """Points where the advice may soon be: with this setpoint one move past each end of its history."""
    name = list(config.inputs)[at]
    low, high = config.bounds[name]
    reach, edges = config.inputs[name].max_move or _REACH * (high - low), [x[:20].copy(), x[:20].copy()]
    edges[0][:, at], edges[1][:, at] = max(x[:, at].min() - reach, low), min(x[:, at].max() + reach, high)
    return edges


def _shares(movement: Movement, signs: Floats) -> Floats:
    """One setpoint's doubt, for each output."""
    shares = np.full(len(signs), doubt_in(movement).share)
    if movement.manner == "rests" or movement.partners or movement.answers:
        return shares
    return np.where(np.isnan(signs), shares, np.minimum(shares, _SIGN_DECLARED))


def _whole_gains(config: Config, moved: dict[str, Movement], rows: Rows) -> Floats:
    """`(setpoints, outputs)`: the slope that would explain all of the output's variation."""
    variations, levels = np.nanstd(rows.y, axis=0), np.abs(np.nanmean(rows.y, axis=0))
    variations = np.where(variations > 1e-6 * levels, variations, np.maximum(levels, 1.0))
    travel = dict(zip(config.inputs, rows.x.std(axis=0), strict=True))
    for name, movement in moved.items():
        if movement.manner == "rests":
            travel[name] = np.ptp(config.bounds[name]) / 4
    return np.outer([1 / (travel[name] or 1.0) for name in moved], variations)


def _is_known(sizes: Floats, errors: Floats, whole: Floats) -> Mask:
    return (errors <= _KNOWN * sizes) | (sizes + 2 * errors <= _NEGLIGIBLE * whole)
