"""Keeps the rows that show the plant running, at rest, and measured properly."""

from collections import Counter
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from advisor.config import Config
from advisor.errors import InputError
from advisor.model.arrays import Floats
from advisor.model.formulas import Formulas
from advisor.training.exports.history import History
from advisor.training.exports.series import mean_between, noise, quantiles, running_median, spread

Mask = NDArray[np.bool_]

# How far beyond the middle nine tenths a value is wild, in widths of that band. Outputs may have long tails.
_INPUT_FENCE, _OUTPUT_FENCE = 2.0, 10.0
_MOVED_SHARE = 0.15  # of a tag's spread, within one settling time
_MOVED_SIGMAS = 5.0
_THIRD_OF_NORMAL = 0.43  # a third of normal errors are within so many standard deviations
_FEWEST_ANALYSES = 100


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


def clean(history: History, config: Config, formulas: Formulas) -> tuple[Rows, Counter[str]]:
    """The usable rows, and how many went for each cause. A row counts under its first cause only."""
    inputs, names = len(config.inputs), [*config.inputs, *config.outputs]
    values = history.columns(names)
    dropped = Counter(dict.fromkeys(("missing", "shutdown", "outlier", "transient"), 0))
    kept = np.ones(len(values), dtype=bool)

    def drop(cause: str, rows: Mask | np.bool_) -> None:
        dropped[cause] += int(np.count_nonzero(rows & kept))
        kept[rows] = False
        values[rows] = np.nan

    stopped = _shut_down(history, config, formulas, values)
    _check_config_fits(values, stopped, config)
    drop("shutdown", stopped)
    _drop_held_values(values[:, inputs:], config)
    _undo_dead_times(values[:, inputs:], history, config)
    drop("missing", np.isnan(values[:, :inputs]).any(axis=1) | np.isnan(values[:, inputs:]).all(axis=1))
    drop("outlier", _invalid(values, config).any(axis=1))
    drop("outlier", _wild(values, inputs).any(axis=1))
    if history.times is not None and (settle_s := settling_time(history, config)):
        drop("transient", _just_started(stopped, history.times, settle_s))
        drop("transient", _unsettled(values, history.times, settle_s, config))
    position = np.arange(len(values), dtype=float) if history.times is None else history.times
    x, y = values[kept, :inputs], values[kept, inputs:]
    return Rows(x, y, x, y, position[kept]), dropped


def _check_config_fits(values: Floats, stopped: Mask, config: Config) -> None:
    """A setting that rules out all the data is the fault, and not the data."""
    if stopped.all() and config.steady_state.running:
        raise InputError(
            f"{config.file}: steady_state.running is false in every row. "
            "Correct the condition, or export a period in which the plant runs."
        )
    tags = {**config.inputs, **config.outputs}
    searched = {name: tag.bounds for name, tag in config.setpoints.items() if tag.locked is not True}
    for (name, tag), column in zip(tags.items(), values.T, strict=True):
        table, seen = "inputs" if name in config.inputs else "outputs", column[~stopped & ~np.isnan(column)]
        for key, ends in (("valid_range", tag.valid_range), ("bounds", searched.get(name))):
            if ends and len(seen) and (seen.max() < ends[0] or seen.min() > ends[1]):
                raise InputError(
                    f"{config.file}: {table}.{name}.{key} is {ends[0]:g} to {ends[1]:g}, but the data runs "
                    f"from {seen.min():.5g} to {seen.max():.5g}. Correct it, or the export's unit."
                )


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
    return np.asarray(at_zero >= max(2, 0.2 * values.shape[1]))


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


def _drop_held_values(outputs: Floats, config: Config) -> None:
    """An analyser's value belongs to the row in which it arrived, and not to those in which it was held."""
    for column, tag in zip(outputs.T, config.outputs.values(), strict=True):
        repeated = np.diff(column, prepend=np.nan) == 0
        if tag.analyser and np.count_nonzero(~repeated & ~np.isnan(column)) >= _FEWEST_ANALYSES:
            column[repeated] = np.nan


def settling_time(history: History, config: Config) -> float:
    """0 where the rows are too far apart to show a transient."""
    settle_s = config.steady_state.window_s if config.training.settle_s is None else config.training.settle_s
    return settle_s if history.period is not None and history.period <= settle_s / 2 else 0.0


def _unsettled(values: Floats, times: Floats, settle_s: float, config: Config) -> Mask:
    """Rows in which a tag differs from its value one settling time before by more than it usually does."""
    before = np.searchsorted(times, times - settle_s)
    tags = [*config.inputs.values(), *config.outputs.values()]
    unsettled = np.zeros(len(times), dtype=bool)
    for column, tag, size in zip(values.T, tags, spread(values), strict=True):
        level = running_median(column, 3)
        change = np.abs(level - level[before])
        # The calmest third of the changes shows the noise, even where the plant moves for most of the time.
        usual = quantiles(change[:, None], [1 / 3])[0, 0] / _THIRD_OF_NORMAL
        least = _MOVED_SHARE * size if tag.steady_tolerance is None else tag.steady_tolerance
        unsettled |= change > max(least, _MOVED_SIGMAS * usual)
    return unsettled


def _just_started(stopped: Mask, times: Floats, settle_s: float) -> Mask:
    return np.asarray(times - np.maximum.accumulate(np.where(stopped, times, -np.inf)) <= settle_s)


def averaged(rows: Rows, settle_s: float) -> Rows:
    """Noise on an input flattens its fitted effect, so average it out, unless each row is a new point."""
    size = spread(rows.x)
    if not settle_s or not size.any() or np.median(noise(rows.x)[size > 0] / size[size > 0]) > 0.5:
        return rows
    first = np.searchsorted(rows.position, rows.position - settle_s / 2)
    stop = np.searchsorted(rows.position, rows.position + settle_s / 2, side="right")
    calm_y = mean_between(rows.y, first, stop)
    calm_y[np.isnan(rows.y)] = np.nan
    return replace(rows, calm_x=mean_between(rows.x, first, stop), calm_y=calm_y)
