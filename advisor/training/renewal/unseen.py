"""The latest rows of a history, which neither model has learned from."""

from dataclasses import dataclass, replace

import numpy as np

from advisor.model.arrays import Floats
from advisor.model.plant import PlantModel
from advisor.training.exports.history import History
from advisor.training.fitting.judging import judge_tags, shut_down

_KEPT_BACK = 0.25  # of the rows
_SETTLING_WINDOWS = 3  # how far back a change of the inputs counts against a window's being at rest


@dataclass(frozen=True)
class SteadyRows:
    """Means over steady-state windows, in time order."""

    inputs: Floats  # (n, inputs)
    outputs: Floats  # (n, outputs), NaN where not measured


def split(history: History, learned_until: float | None) -> tuple[History, History]:
    """The rows to train on, and the rest. Those end the history, and come after `learned_until`."""
    count = len(history.values)
    first = round(count * (1 - _KEPT_BACK))
    if learned_until is not None and history.times is not None and history.dated:
        first = max(first, int(np.searchsorted(history.times, learned_until, side="right")))
    return _part(history, 0, first), _part(history, first, count)


def at_rest(history: History, plant: PlantModel) -> SteadyRows:
    """Both models are of the steady state, so only the calmer half of the windows is kept."""
    config = plant.config
    judged = judge_tags(history, config)
    values = np.column_stack([judged[name].values for name in (*config.inputs, *config.outputs)])
    values[shut_down(history, judged, config, plant.formulas)] = np.nan
    inputs, outputs = np.hsplit(values, [len(config.inputs)])
    outputs[np.isnan(inputs).any(axis=1)] = np.nan
    window_s, period = config.steady_state.window_s, history.period
    if history.times is not None and period is not None and period <= window_s / 2:
        windows = ((history.times - history.times[0]) // window_s).astype(int)
        inputs, outputs = _means(inputs, windows), _means(outputs, windows)
        outputs[_is_restless(inputs)] = np.nan
    usable = np.isfinite(outputs).any(axis=1)
    return SteadyRows(inputs[usable], outputs[usable])


def _part(history: History, start: int, stop: int) -> History:
    return replace(
        history,
        values=history.values[start:stop],
        times=None if history.times is None else history.times[start:stop],
        rows_read=history.rows_read - len(history.values) + stop - start,
        blanked={
            name: {cause: rows[(start <= rows) & (rows < stop)] - start for cause, rows in by_cause.items()}
            for name, by_cause in history.blanked.items()
        },
    )


def _means(values: Floats, windows: Floats) -> Floats:
    starts, known = np.unique(windows, return_index=True)[1], np.isfinite(values)
    with np.errstate(invalid="ignore"):
        means: Floats = np.add.reduceat(np.where(known, values, 0.0), starts) / np.add.reduceat(known, starts)
    return means


def _is_restless(inputs: Floats) -> Floats:
    """For each window. One that follows a shutdown or a fault is restless too."""
    known = inputs[np.isfinite(inputs).all(axis=1)]
    if len(known) <= _SETTLING_WINDOWS:
        return np.ones(len(inputs), dtype=bool)
    spans = np.where(np.ptp(known, axis=0) > 0, np.ptp(known, axis=0), 1.0)
    padded = np.vstack([np.full((_SETTLING_WINDOWS, inputs.shape[1]), np.nan), inputs])
    recent = np.lib.stride_tricks.sliding_window_view(padded, _SETTLING_WINDOWS + 1, axis=0)
    movement = np.nan_to_num((np.ptp(recent, axis=-1) / spans).max(axis=1), nan=np.inf)
    return np.asarray(np.isinf(movement) | (movement > np.median(movement)))
