"""How far each gain can be believed.

The scatter of the data gives the least error. To it is added a share of the gain itself, for what no
statistic can rule out: that whatever moved the setpoint moved the output too.
"""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from advisor.config import Config
from advisor.model.arrays import Floats
from advisor.model.card import Gain
from advisor.training.fitting.cleaning import Rows
from advisor.training.fitting.judging import Mask
from advisor.training.fitting.model import Model
from advisor.training.fitting.movement import Movement
from advisor.training.fitting.regression import slopes_of
from advisor.training.fitting.signs import declared_signs
from advisor.training.fitting.slopes import Reconciled, sample_of

_KNOWN, _DOUBTFUL = 0.25, 0.75  # the largest error of each, as a share of the gain
_NEGLIGIBLE = 0.1  # of an output's variation: a gain that is surely smaller is known to be about nil


@dataclass(frozen=True)
class Doubt:
    share: float  # of the gain
    why: str


_DESIGNED = Doubt(0.03, "")
_STEPPED = Doubt(0.08, "")  # a response may have a slow tail, which a step does not wait for
_NOT_PREDICTED, _CONTRADICTED = 2.0, 1.0
_SIGN_DECLARED = 0.5  # the largest share where the engineer and the history agree on the sign


def doubt_in(movement: Movement, *, from_steps: bool) -> Doubt:
    if movement.manner == "rests":
        return Doubt(2.0, "it never moved")
    if from_steps and movement.manner == "held":
        return Doubt(0.5, "it moved mostly along with other inputs") if movement.partners else _STEPPED
    if movement.answers:
        return Doubt(2.0, f"it was moved in answer to {movement.answers}, with too few clean steps")
    if movement.all_gain:
        return Doubt(2.0, "it seems to have been moved in answer to something unrecorded")
    if movement.partners:
        return Doubt(2.0, "it moved only along with other inputs")
    if movement.manner == "designed":
        return _DESIGNED
    if movement.manner == "held":
        return Doubt(0.5, "it made too few clean steps")
    # Values that owe nothing to the row before are more like trials than like a controller's work.
    return Doubt(0.3 if from_steps or movement.manner == "jumps" else 1.0, "it was never held")


def judge_gains(
    config: Config,
    model: Model,
    fit: Reconciled,
    moved: dict[str, Movement],
    rows: Rows,
    contradicted: Mask,
    unpredicted: set[str],
) -> dict[str, dict[str, Gain]]:
    """By output, and then by setpoint."""
    x, setpoints = sample_of(rows), [list(config.inputs).index(name) for name in moved]
    slopes, signs = model.slopes(x).mean(axis=0)[setpoints], declared_signs(config)[setpoints]
    shares = np.array(
        [
            _shares(movement, fit.from_steps[at], signs[row])
            for row, (at, movement) in enumerate(zip(setpoints, moved.values(), strict=True))
        ]
    )
    shares[:, [name in unpredicted for name in config.outputs]] = _NOT_PREDICTED
    shares[contradicted[setpoints]] = _CONTRADICTED

    whole = _whole_gains(config, moved, rows)
    # Where the history cannot tell, a gain that was fitted as nil may be anything. A controller keeps its
    # output's variation small, so there it is the quick changes that show how large the gain may be.
    quick = np.array([movement.quick_ratios * bool(movement.answers) for movement in moved.values()])
    doubts = shares * np.maximum(np.abs(slopes), (shares >= 1) * np.maximum(whole, quick) / 2) * (signs != 0)
    variance = fit.variance[setpoints] + doubts**2
    for row, (at, movement) in enumerate(zip(setpoints, moved.values(), strict=True)):
        if movement.manner == "wanders":
            # Its unknown effect passes for that of any setpoint that it keeps pace with.
            pace = np.insert(slopes_of(np.delete(x, at, axis=1), x[:, [at]])[:, 0], at, 0.0)
            variance += np.outer(pace[setpoints], doubts[row]) ** 2
    values, errors = np.where(signs == 0, 0.0, slopes), np.where(signs == 0, 0.0, np.sqrt(variance))
    return {
        output: {
            name: Gain(value=value, error=error, verdict=_verdict(abs(value), error, size))
            for name, value, error, size in zip(
                moved, values[:, at], errors[:, at], whole[:, at], strict=True
            )
        }
        for at, output in enumerate(config.outputs)
    }


def _shares(movement: Movement, from_steps: Mask, signs: Floats) -> Floats:
    """One setpoint's doubt, for each output."""
    shares = np.array([doubt_in(movement, from_steps=told).share for told in from_steps])
    if movement.manner == "rests" or movement.partners or movement.answers:
        return shares
    return np.where(np.isnan(signs), shares, np.minimum(shares, _SIGN_DECLARED))


def _whole_gains(config: Config, moved: dict[str, Movement], rows: Rows) -> Floats:
    """`(setpoints, outputs)`: the gain that would explain all of the output's variation."""
    variations, levels = np.nanstd(rows.calm_y, axis=0), np.abs(np.nanmean(rows.y, axis=0))
    variations = np.where(variations > 1e-6 * levels, variations, np.maximum(levels, 1.0))
    travel = dict(zip(config.inputs, rows.calm_x.std(axis=0), strict=True))
    for name, movement in moved.items():
        if movement.manner == "rests":
            travel[name] = np.ptp(config.bounds[name]) / 4
    return np.outer([1 / (travel[name] or 1.0) for name in moved], variations)


def _verdict(size: float, error: float, whole: float) -> Literal["known", "doubtful", "unknown"]:
    if error <= _KNOWN * size or size + 2 * error <= _NEGLIGIBLE * whole:
        return "known"
    return "doubtful" if error <= max(_DOUBTFUL * size, _NEGLIGIBLE * whole) else "unknown"
