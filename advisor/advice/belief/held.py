"""The inputs' values without the noise of their meters.

The estimator would otherwise take the noise of an input's meter for moves to which the plant did not
answer, and a loop's reply to an upset for the cause of that upset.
"""

from collections.abc import Sequence

import numpy as np

from advisor.advice.belief.log import PlantLog
from advisor.advice.belief.noise import Noise
from advisor.model.arrays import Floats

_STEP = 3.5  # standard errors: the least change of a measurement that is taken for real
_NEIGHBOURS, _AGREES = (1, 3, 9), 1.5  # stretches on each side; and standard errors, for each of two values
_ASTRAY = 7.0  # median deviations, or 4.7 standard ones: a loop this far off its usual gap does not follow


def held_inputs(
    log: PlantLog, setpoints: Sequence[int], noise: Noise, least: Floats, pace_s: float
) -> tuple[Floats, Floats]:
    """The log's inputs, held, and the standard errors of the last row."""
    inputs = log.inputs.copy()
    variances = noise.of_means(log.samples, log.end - log.start)
    errors = np.sqrt(variances[-1])
    # A load that wanders may really do so, so only its quick noise is taken out.
    if len(loads := [at for at, size in enumerate(noise.fast) if size and at not in setpoints]):
        inputs[:, loads] = _smoothed(log, loads, noise.fast[loads])
    for column in setpoints:
        measured, variance = log.inputs[:, column], variances[:, column]
        from_tag = _as_entered(log, column, variance, pace_s)
        if variance[0] and np.isnan(from_tag).any():
            inputs[:, column], errors[column] = _levels(measured, variance, least[column])
        inputs[:, column] = np.where(np.isnan(from_tag), inputs[:, column], from_tag)
        if variance[0] and not np.isnan(from_tag[-1]):
            errors[column] = (1 / variance[~np.isnan(from_tag)]).sum() ** -0.5
    return inputs, errors


def _smoothed(log: PlantLog, columns: list[int], noise: Floats) -> Floats:
    """Each value from a line through its neighbours: as many as agree with all fewer (Lepski's rule).

    So a slow drift loses its noise, and a step or a quick swing stays as it is.
    """
    values, times, rows = log.inputs[:, columns], (log.start + log.end) / 2, np.arange(len(log))
    near = np.arange(-_NEIGHBOURS[-1], _NEIGHBOURS[-1] + 1)
    is_within, near = 1.0 * (np.abs(near) <= np.array(_NEIGHBOURS)[:, None]), near[:, None] + rows
    weights = log.samples.take(near, mode="clip") * ((near >= 0) & (near < len(log)))
    apart = times.take(near, mode="clip") - times
    gaps = values.T.take(near, axis=1, mode="clip") - values.T[:, None]
    # Weighted least squares, for each reach at once: (reaches, stretches), or a table of that for each input.
    total, first, second = is_within @ np.array([weights, weights * apart, weights * apart**2])
    second = second * (1 + 1e-9) + 1e-9
    level, slope, determinant = (
        is_within @ (weights * gaps),
        is_within @ (weights * apart * gaps),
        total * second - first**2,
    )
    lines = values.T[:, None] + (second * level - first * slope) / determinant
    errors = _AGREES * noise[:, None, None] * np.sqrt(second / determinant)
    smooth, own_errors = values.T, _AGREES * noise[:, None] / np.sqrt(log.samples)
    low, high = smooth - own_errors, smooth + own_errors
    for line, error in zip(lines.transpose(1, 0, 2), errors.transpose(1, 0, 2), strict=True):
        low, high = np.maximum(low, line - error), np.minimum(high, line + error)
        smooth = np.where(low <= high, np.minimum(np.maximum(line, low), high), smooth)
    return smooth.T


def _as_entered(log: PlantLog, column: int, variances: Floats, pace_s: float) -> Floats:
    """The value entered plus the loop's usual offset; NaN where it is unknown, or was not followed."""
    entered, gaps = log.entered[:, column], log.inputs[:, column] - log.entered[:, column]
    if np.isnan(entered).all():
        return entered
    is_new = np.append(True, entered[1:] != entered[:-1])
    hold = np.cumsum(is_new) - 1
    # A loop is given half a window to reach a new value.
    is_settled = ((log.end - log.start[is_new][hold] >= pace_s / 2) | (hold == 0)) & ~np.isnan(gaps)
    if not is_settled.any():
        return np.full(len(log), np.nan)
    offset = np.median(gaps[is_settled])
    off = np.abs(gaps - offset)
    usual = np.maximum(_ASTRAY * np.median(off[is_settled]), _STEP * np.sqrt(variances))
    astray = np.bincount(hold, is_settled & (off > usual)) > np.bincount(hold, is_settled) / 2
    return np.where(astray[hold] | (is_settled & (off > 2 * usual)), np.nan, entered + offset)


def _levels(measured: Floats, variances: Floats, least: float) -> tuple[Floats, float]:
    """The mean of each run of values that noise can explain, and the standard error of the last."""
    levels, values, weights = np.empty(len(measured)), measured.tolist(), (1 / variances).tolist()
    mean, weight, since = values[0], weights[0], 0
    for at in range(1, len(values)):
        gap = values[at] - mean
        if abs(gap) > min(_STEP * (1 / weight + 1 / weights[at]) ** 0.5, least):
            levels[since:at] = mean
            mean, weight, since = values[at], weights[at], at
        else:
            weight += weights[at]
            mean += gap * weights[at] / weight
    levels[since:] = mean
    return levels, weight**-0.5
