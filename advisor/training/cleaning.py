"""Keeps the rows that show the plant running, at rest, and measured properly."""

from collections import Counter
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from advisor.config import Config
from advisor.errors import InputError
from advisor.model.arrays import Floats
from advisor.model.formulas import Formulas
from advisor.training.history import History
from advisor.training.series import mean_between, noise, quantiles, spread

Mask = NDArray[np.bool_]

# How far beyond the middle nine tenths a value is wild, in widths of that band. Outputs may have long tails.
_INPUT_FENCE, _OUTPUT_FENCE = 2.0, 10.0
_MOVED_SHARE = 0.15  # of a tag's spread, within one settling time
_MOVED_SIGMAS = 5.0


@dataclass(frozen=True)
class Rows:
    """Rows in time order. The `calm` values are averages over the steady stretch around each row."""

    x: Floats
    y: Floats  # NaN where that output is unknown
    calm_x: Floats
    calm_y: Floats
    position: Floats  # the time, or else the row number

    def __len__(self) -> int:
        return len(self.x)

    def __getitem__(self, rows: slice | Mask) -> "Rows":
        return Rows(self.x[rows], self.y[rows], self.calm_x[rows], self.calm_y[rows], self.position[rows])

    def without(self, cells: Mask) -> "Rows":
        """With the marked outputs unknown."""
        return replace(self, y=np.where(cells, np.nan, self.y), calm_y=np.where(cells, np.nan, self.calm_y))


def clean(history: History, config: Config, formulas: Formulas) -> tuple[Rows, Counter[str]]:
    """The usable rows, and how many went for each cause. A row counts under its first cause only."""
    inputs, names = len(config.inputs), [*config.inputs, *config.outputs]
    values = history.columns(names)
    dropped = Counter(dict.fromkeys(("missing", "shutdown", "outlier", "transient"), 0))
    kept = np.ones(len(values), dtype=bool)

    def drop(cause: str, rows: Mask) -> None:
        dropped[cause] += int(np.count_nonzero(rows & kept))
        kept[rows] = False
        values[rows] = np.nan

    def incomplete() -> Mask:
        unknown = np.isnan(values)
        return np.asarray(unknown[:, :inputs].any(axis=1) | unknown[:, inputs:].all(axis=1))

    stopped = _shut_down(history, config, formulas, values)
    drop("shutdown", stopped)
    _undo_dead_times(values[:, inputs:], history, config)
    drop("missing", incomplete())
    values[_invalid(values, config)] = np.nan
    values[_wild(values, inputs)] = np.nan
    drop("outlier", incomplete())
    calm = values
    if history.times is not None and (settle_s := _settling_time(history, config)):
        drop("transient", _unsettled(values[:, :inputs], history.times, settle_s, stopped, config))
        calm = _averaged(values, history.times, settle_s, inputs)
    position = np.arange(len(values), dtype=float) if history.times is None else history.times
    rows = Rows(values[:, :inputs], values[:, inputs:], calm[:, :inputs], calm[:, inputs:], position)
    return rows[kept], dropped


def _shut_down(history: History, config: Config, formulas: Formulas, values: Floats) -> Mask:
    if formulas.running is None:
        return _flows_at_zero(values)
    tags = dict(zip(history.names, history.values.T, strict=True))
    with np.errstate(all="ignore"):
        running = np.broadcast_to(formulas.running({**config.constants, **tags}), len(values)).astype(bool)
    unknown = np.isnan(history.columns(sorted(formulas.running.names & tags.keys()))).any(axis=1)
    # Where the condition cannot be told, the row is not trusted either.
    values[unknown] = np.nan
    return np.asarray(~running & ~unknown)


def _flows_at_zero(values: Floats) -> Mask:
    """Rows where several tags sit at zero, apart from all their other values."""
    at_zero = np.zeros(len(values), dtype=int)
    for column, usual in zip(values.T, quantiles(values, [0.9])[0], strict=True):
        off = np.abs(column) < 0.1 * usual
        nearly_off = (np.abs(column) < 0.3 * usual) & ~off
        if np.count_nonzero(nearly_off) < 0.3 * np.count_nonzero(off):
            at_zero += off
    return at_zero >= max(2, 0.2 * values.shape[1])


def _undo_dead_times(outputs: Floats, history: History, config: Config) -> None:
    """Move each output back to the row that caused it."""
    for column, (name, tag) in zip(outputs.T, config.outputs.items(), strict=True):
        if not tag.dead_time_s:
            continue
        if history.times is None or history.period is None:
            continue  # rows with no times are separate steady states
        due = history.times + tag.dead_time_s
        later = np.searchsorted(history.times, due - history.period / 2).clip(max=len(due) - 1)
        column[:] = np.where(np.abs(history.times[later] - due) <= history.period, column[later], np.nan)
        if tag.dead_time_s > history.times[-1] - history.times[0]:
            raise InputError(f"{config.file}: outputs.{name}.dead_time_s is longer than the data. Lower it.")


def _invalid(values: Floats, config: Config) -> Mask:
    tags = [*config.inputs.values(), *config.outputs.values()]
    low, high = np.array([tag.valid_range or (-np.inf, np.inf) for tag in tags]).T
    return np.asarray((values < low) | (values > high))


def _wild(values: Floats, inputs: int) -> Mask:
    low, middle, high = quantiles(values, [0.05, 0.5, 0.95])
    fence = np.where(np.arange(values.shape[1]) < inputs, _INPUT_FENCE, _OUTPUT_FENCE)
    # A tag that rests for most of the time may still make a real move of a fair part of its size.
    reach = np.maximum(fence * (high - low), 0.5 * np.abs(middle))
    reach[reach == 0] = np.inf
    return np.asarray((values < low - reach) | (values > high + reach))


def _settling_time(history: History, config: Config) -> float:
    """0 where the rows are too far apart to show a transient."""
    settle_s = config.steady_state.window_s if config.training.settle_s is None else config.training.settle_s
    return settle_s if history.period is not None and history.period <= settle_s / 2 else 0.0


def _unsettled(x: Floats, times: Floats, settle_s: float, stopped: Mask, config: Config) -> Mask:
    """Rows within one settling time of a stop, or of an input's move that stands out of its noise."""
    stop = np.arange(1, len(times) + 1)
    first = np.searchsorted(times, times - settle_s)
    tolerances = np.array([tag.steady_tolerance or 0.0 for tag in config.inputs.values()])
    limits = np.fmax(np.fmax(_MOVED_SHARE * spread(x), _MOVED_SIGMAS * np.sqrt(2) * noise(x)), tolerances)
    motion = np.zeros(len(times))
    for column, limit in zip(x.T, limits, strict=True):
        if limit > 0:
            motion = np.fmax(motion, np.abs(column - column[first]) / limit)
    usable = motion[~np.isnan(x).any(axis=1)]
    # A plant that never rests still has a calmer half.
    threshold = max(1.0, float(np.median(usable))) if len(usable) else 1.0
    after_stop = mean_between(stopped[:, None].astype(float), first, stop)[:, 0] > 1e-9
    return np.asarray((motion > threshold) | after_stop)


def _averaged(values: Floats, times: Floats, settle_s: float, inputs: int) -> Floats:
    """Noise on an input flattens its fitted effect, so average it out, unless each row is a new point."""
    x = values[:, :inputs]
    moving = spread(x) > 0
    if not moving.any() or np.median(noise(x)[moving] / spread(x)[moving]) > 0.5:
        return values
    first = np.searchsorted(times, times - settle_s / 2)
    stop = np.searchsorted(times, times + settle_s / 2, side="right")
    averages = mean_between(values, first, stop)
    averages[np.isnan(values)] = np.nan
    return averages
