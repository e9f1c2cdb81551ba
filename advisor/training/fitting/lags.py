"""Each output's time constant and dead time, from the shape of its response to the steps."""

import numpy as np

from advisor.config import Config
from advisor.config.variables import Output
from advisor.model.arrays import Floats
from advisor.model.card import Lag
from advisor.training.fitting.regression import fit_changes
from advisor.training.fitting.steps import Grid, Indices, Steps, responses

_FEWEST_STEPS, _MOST_STEPS = 5, 400
_LONGEST_LOOK = 40  # after a step, in settling times
_RESAMPLES = 40
_LEAST_EXPLAINED = 0.1  # of an output's movement around the steps
_LEAST_ERROR = 0.15  # of the time constant: no plant is exactly of the first order


def assumed_lag(tag: Output, config: Config) -> Lag:
    """What the daemon takes where the history does not show it."""
    seconds = config.steady_state.window_s / 4 if tag.time_constant_s is None else tag.time_constant_s
    return Lag(time_constant_s=seconds, error_s=seconds, dead_time_s=tag.dead_time_s)


def estimate_lag(grid: Grid, steps: Steps, output: int, config: Config) -> Lag | None:
    tag = list(config.outputs.values())[output]
    assumed = assumed_lag(tag, config)
    across = responses(grid, steps, output, assumed)
    if len(across.dy) < max(_FEWEST_STEPS, 2 * int(across.stepped.any(axis=0).sum())):
        return None
    moved = across.stepped.any(axis=0)
    drive = grid.x[:, moved] @ fit_changes(across.dx[:, moved], across.dy).value
    declared = round(tag.dead_time_s / grid.period)
    look = declared + int(np.clip(steps.usual_hold, 2 * grid.window, _LONGEST_LOOK * grid.window))
    rows = _rows_around(grid, steps, look)
    if len(rows) < _FEWEST_STEPS:
        return None

    constants = grid.period * np.append(0, np.geomspace(0.3, look, 36))
    delays = [declared] if tag.dead_time_s else np.unique(np.geomspace(1, 1 + look / 2, 14).round() - 1)
    measured = grid.y[rows, output]
    known = ~np.isnan(measured)
    measured = _about_each_mean(np.nan_to_num(measured), known)
    agreement, size = np.empty((2, len(constants), len(delays), len(rows)))
    for at, constant in enumerate(constants):
        smooth = grid.lagged(drive, constant)
        felt = _about_each_mean(smooth[np.maximum(rows - np.array(delays, int)[:, None, None], 0)], known)
        agreement[at], size[at] = np.sum(felt * measured, axis=2), np.sum(felt**2, axis=2)

    # The first column counts every step once. The others resample the steps, to show how sure the best is.
    draws = np.random.default_rng(0).multinomial(len(rows), np.full(len(rows), 1 / len(rows)), _RESAMPLES)
    counts = np.column_stack([np.ones(len(rows)), draws.T])
    explained = ((agreement @ counts) ** 2 / (size @ counts + 1e-300)).reshape(-1, 1 + _RESAMPLES)
    best, delay = np.unravel_index(explained.argmax(axis=0), size.shape[:2])
    seconds, dead_time_s = constants[best[0]], tag.dead_time_s or grid.period * delays[delay[0]]
    error = np.hypot(np.std(constants[best]), max(_LEAST_ERROR * seconds, grid.period / 2))
    too_quick_to_see = seconds < grid.period / 2 and grid.period > assumed.time_constant_s
    if (
        explained[:, 0].max() <= _LEAST_EXPLAINED * np.sum(measured**2)
        or best[0] == len(constants) - 1
        or error > max(seconds, grid.period)
        or (too_quick_to_see and not delay[0])
    ):
        return None
    return Lag(time_constant_s=seconds, error_s=error, dead_time_s=dead_time_s)


def _rows_around(grid: Grid, steps: Steps, look: int) -> Indices:
    """`(steps, offsets)`: every row near a step, and ever fewer after that."""
    near = np.arange(-grid.window, 2 * grid.window)
    offsets = np.union1d(near, np.geomspace(2 * grid.window, look, 30).astype(int) - 1)
    began = steps.began[grid.is_unbroken(steps.began - grid.window, steps.began + look)]
    return np.asarray(began[:: 1 + len(began) // _MOST_STEPS, None] + offsets)


def _about_each_mean(values: Floats, known: np.ndarray) -> Floats:
    """Each step has a level of its own, which takes up any slow upset."""
    means = np.sum(values * known, axis=-1, keepdims=True) / np.maximum(known.sum(axis=-1, keepdims=True), 1)
    return np.asarray((values - means) * known)
