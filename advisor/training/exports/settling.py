"""How long the plant takes to settle after a setpoint's step, from a history alone.

Each output is regressed on the means of each input over lags that double: the last row, the two before it,
and so on. The running sum of an input's coefficients is then its step response, of any shape. The longest
lag that still improves the fit to unseen rows ends the response. Training does better, but needs a window.
"""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from scipy.linalg import cholesky, solve_triangular

from advisor.model.arrays import Floats
from advisor.training.exports.history import History
from advisor.training.exports.series import quantiles

# All are chosen by judgement, and checked on the benchmarks' histories.
_BAND = 0.1  # of the response's peak: within this of its end, it has settled
_FOLDS = 8
_SPANS = 20  # the history is at least so many times the longest lag
_CLEAR, _LIKELY = 3.0, 2.0  # standard errors: for a response to count at all, and for its tail
_LEAST_SHARE = 0.02  # of an output's spread that the setpoints must cause, for it to set the pace
_FEWEST_ROWS, _MOST_ROWS = 200, 30_000
_MOST_SETPOINTS, _MOST_LOADS, _MOST_OUTPUTS = 16, 8, 30  # to keep it to seconds


@dataclass(frozen=True)
class Settling:
    seconds: float  # of the middle output, so that one that is slow or misjudged does not set the pace
    by_output: dict[str, float]  # of those that answer the setpoints clearly
    unmoved: list[str]  # the others that were looked at


def estimate_settling(
    history: History, setpoints: list[str], loads: list[str], outputs: list[str]
) -> Settling | None:
    """None where the history has no times, or no output answers a setpoint clearly."""
    if history.times is None or not history.period or not setpoints or not outputs:
        return None
    setpoints, loads, outputs = setpoints[:_MOST_SETPOINTS], loads[:_MOST_LOADS], outputs[:_MOST_OUTPUTS]
    values = _without_wild_rows(history.columns([*setpoints, *loads, *outputs]))
    # A gap counts as one blank row, so that a gap of years costs nothing.
    values = np.insert(values, 1 + np.flatnonzero(np.diff(history.times) > 2.5 * history.period), np.nan, 0)
    stride = -(-len(values) // _MOST_ROWS)
    while True:
        table = values[-_MOST_ROWS * stride :: stride]
        rows = _rows_to_settle(table[:, : -len(outputs)], table[:, -len(outputs) :], len(setpoints))
        by_output = {
            name: stride * history.period * n for name, n in zip(outputs, rows, strict=True) if n > 0
        }
        seconds = float(np.median(list(by_output.values()) or [0]))
        # A long history was thinned. If that hid the response, look at its last part in full.
        if stride == 1 or seconds > 4 * stride * history.period:
            unmoved = [name for name in outputs if name not in by_output]
            return Settling(seconds, by_output, unmoved) if by_output else None
        stride = 1


def _without_wild_rows(values: Floats) -> Floats:
    """Trips and spikes say nothing of how the running plant answers."""
    low, middle, high = quantiles(values, [0.05, 0.5, 0.95])
    reach = np.maximum(2 * (high - low), 0.3 * np.abs(middle))
    wild = (reach > 0) & ((values < low - reach) | (values > high + reach))
    return np.where(wild | (wild.mean(axis=1, keepdims=True) > 0.25), np.nan, values)


def _rows_to_settle(inputs: Floats, outputs: Floats, setpoints: int) -> list[float]:
    """For each output; NaN where it does not answer the first `setpoints` inputs clearly."""
    low, high = quantiles(inputs, [0, 1])
    varies = high > low
    if len(inputs) < _FEWEST_ROWS or not varies[:setpoints].any():
        return [np.nan] * outputs.shape[1]
    inputs, setpoints = inputs[:, varies], int(varies[:setpoints].sum())
    known = ~np.isnan(inputs).any(axis=1)
    edges = np.array([0, *2 ** np.arange(int(np.log2(len(inputs) / _SPANS)) + 1)])
    x = _lag_means(inputs, edges)
    return [_settling(x, np.where(known, y, np.nan), edges, setpoints) for y in outputs.T]


def _lag_means(inputs: Floats, edges: np.ndarray) -> Floats:
    """`(rows, 1 + lags * inputs)`: a constant, then the standardised inputs for each span of lags."""
    rows, known = np.arange(len(inputs)), ~np.isnan(inputs)
    latest = np.maximum(np.maximum.accumulate(np.where(known, rows[:, None], 0)), known.argmax(axis=0))
    held = np.take_along_axis(inputs, latest, axis=0)
    held = (held - held.mean(axis=0)) / held.std(axis=0)
    sums = np.pad(held, ((edges[-1], 0), (0, 0)), mode="edge").cumsum(axis=0)
    at = rows + edges[-1]
    means = [(sums[at - near] - sums[at - far]) / (far - near) for near, far in pairwise(edges)]
    return np.column_stack([np.ones(len(rows)), *means])


def _fit(x: Floats, y: Floats, inputs: int) -> Floats | None:
    """`(folds, lags, inputs)`: coefficients, each fitted without one fold, up to the longest lag that helps.

    The noise is taken to persist from row to row, as an unmeasured load makes it.
    """
    rows = 1 + np.flatnonzero(~np.isnan(y[1:] + y[:-1]))
    if len(rows) < max(_FEWEST_ROWS / 2, 2 * x.shape[1]):
        return None
    now, before = (np.column_stack([x[at], y[at]]) for at in (rows, rows - 1))
    plain = _nested_fits(now.T @ now, inputs)[:, -1]
    errors, earlier = now @ plain, before @ plain
    whitened = now - np.clip(errors @ earlier / (earlier @ earlier + 1e-12), 0, 0.999) * before
    grams = np.array([fold.T @ fold for fold in np.array_split(whitened, _FOLDS)])
    fits = np.array([_nested_fits(others, inputs) for others in grams.sum(axis=0) - grams])
    # (folds, lags + 1): the error on each fold of the fit to the others, against that of the best length.
    worse = np.log((fits * (grams @ fits)).sum(axis=1).clip(1e-12))
    worse -= worse[:, [worse.mean(axis=0).argmin()]]
    lags = int(np.argmax(worse.mean(axis=0) <= worse.std(axis=0, ddof=1) / np.sqrt(_FOLDS)))
    return -fits[:, 1 : 1 + lags * inputs, lags].reshape(_FOLDS, lags, inputs) if lags else None


def _nested_fits(gram: Floats, inputs: int) -> Floats:
    """`(columns, lags + 1)`: for 0, 1, 2... spans of lags, the weights that give the last column's error."""
    size = len(gram) - 1
    # The small ridge keeps inputs that move together from cancelling each other.
    ridged = gram[:size, :size] + np.diag(1e-5 * gram.diagonal()[:size] + 1e-9)
    factor = cholesky(ridged, lower=True)
    scores = solve_triangular(factor, gram[:size, size], lower=True)
    used = np.arange(size)[:, None] < np.arange(1, size + 1, inputs)
    coefficients = solve_triangular(factor.T, scores[:, None] * used)
    return np.vstack([-coefficients, np.ones(used.shape[1])])


def _settling(x: Floats, y: Floats, edges: np.ndarray, setpoints: int) -> float:
    if np.isnan(y).all() or not (spread := np.nanstd(y)) > 0:
        return np.nan
    if (fits := _fit(x, (y - np.nanmean(y)) / spread, x.shape[1] // (len(edges) - 1))) is None:
        return np.nan
    # (folds, lags + 1, setpoints), each for a step of its own standard deviation.
    responses = np.pad(fits[..., :setpoints], ((0, 0), (1, 0), (0, 0))).cumsum(axis=1)
    peak = np.linalg.norm(_beyond_doubt(responses, _CLEAR).max(axis=0))
    left = np.linalg.norm(_beyond_doubt(responses - responses[:, -1:], _LIKELY), axis=1)
    if peak < _LEAST_SHARE or not len(unsettled := np.flatnonzero(left > _BAND * peak)):
        return np.nan
    around = [unsettled[-1] + 1, unsettled[-1]]
    return float(np.interp(_BAND * peak, left[around], edges[around]))


def _beyond_doubt(by_fold: Floats, errors: float) -> Floats:
    """The size of the mean, less what noise explains. The folds give its variance, as in a jackknife."""
    size: Floats = np.sqrt(
        (by_fold.mean(axis=0) ** 2 - errors**2 * (_FOLDS - 1) * by_fold.var(axis=0)).clip(0)
    )
    return size
