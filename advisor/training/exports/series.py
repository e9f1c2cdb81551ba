"""Statistics down the rows of `(rows, columns)` arrays, in which NaN is unknown."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from advisor.model.arrays import Floats

_MAD_TO_SIGMA = 1.4826


def quantiles(values: Floats, shares: list[float]) -> Floats:
    """`(shares, columns)`; NaN for a column with no value."""
    result = np.full((len(shares), values.shape[1]), np.nan)
    for index, column in enumerate(values.T):
        if len(known := column[~np.isnan(column)]):
            result[:, index] = np.quantile(known, shares)
    return result


def robust_sigma(errors: Floats) -> Floats:
    """The standard deviation of errors about zero, unmoved by a minority of wild ones."""
    sigma: Floats = _MAD_TO_SIGMA * quantiles(np.abs(errors), [0.5])[0]
    return sigma


def noise(values: Floats) -> Floats:
    """The standard deviation of the part that is new in each row."""
    sigma: Floats = robust_sigma(np.diff(values, axis=0)) / np.sqrt(2)
    return sigma


def spread(values: Floats) -> Floats:
    """Like the standard deviation, but unmoved by the wildest hundredth."""
    low, high = quantiles(values, [0.01, 0.99])
    sigma: Floats = (high - low) / 4
    return sigma


def is_held(column: Floats) -> bool:
    """It is renewed at a steady pace, and repeated in between: no coarse meter keeps such a pace."""
    known = column[~np.isnan(column)]
    rests = np.diff(np.flatnonzero(np.diff(known)))
    if len(rests) < 10 or (usual := np.median(rests)) < 2:
        return False
    return bool(np.mean(np.abs(rests - usual) <= max(usual / 4, usual > 2)) > 0.8)


def running_median(column: Floats, width: int) -> Floats:
    """Over an odd number of known values. It takes out spikes, and leaves steps as sharp as they were."""
    medians, known = column.copy(), ~np.isnan(column)
    if known.any():
        windows = sliding_window_view(np.pad(column[known], width // 2, mode="reflect"), width)
        medians[known] = np.sort(windows, axis=1)[:, width // 2]
    return medians


def mean_between(values: Floats, first: np.ndarray, stop: np.ndarray) -> Floats:
    """For each row, the mean of the known values in rows `first` up to but not including `stop`."""
    means = np.empty((len(first), values.shape[1]))
    for index, column in enumerate(values.T):
        known = ~np.isnan(column)
        # Sums about a value of the column keep their digits, and a constant stays exactly constant.
        origin = column[np.argmax(known)]
        sums = np.concatenate([[0.0], np.cumsum(np.where(known, column - origin, 0.0))])
        counts = np.concatenate([[0], np.cumsum(known)])
        with np.errstate(invalid="ignore", divide="ignore"):
            means[:, index] = origin + (sums[stop] - sums[first]) / (counts[stop] - counts[first])
    return means
