"""Keeps the rows that show the plant running, and measured properly."""

from collections import Counter
from dataclasses import dataclass

import numpy as np

from advisor.advice.reading import range_of
from advisor.config import Config
from advisor.errors import InputError
from advisor.model.arrays import Floats
from advisor.model.formulas import Formulas
from advisor.model.text_codes import number_in
from advisor.training.exports.history import READER_RULES, History
from advisor.training.exports.series import quantiles
from advisor.training.fitting.judging import JudgedTag, Mask, judge_tags, shut_down

# How far beyond the middle nine tenths a value is wild, in widths of that band. Outputs may have long tails.
_INPUT_FENCE, _OUTPUT_FENCE = 2.0, 10.0
_USUAL_LIMIT = 8.0  # the `training.outlier_limit` at which the fences stand there
_SAMPLE = 1000


@dataclass(frozen=True)
class Rows:
    """Rows in time order."""

    x: Floats
    y: Floats  # NaN where that output is unknown
    position: Floats  # the time, or else the row number

    @classmethod
    def of(cls, values: Floats, inputs: int, position: Floats) -> "Rows":
        return cls(values[:, :inputs], values[:, inputs:], position)

    def __len__(self) -> int:
        return len(self.x)

    def __getitem__(self, rows: slice | Mask) -> "Rows":
        return Rows(self.x[rows], self.y[rows], self.position[rows])

    def sample(self) -> Floats:
        """The inputs over which a slope is averaged."""
        return self.x[np.random.default_rng(0).permutation(len(self))[:_SAMPLE]]


@dataclass(frozen=True)
class Dropped:
    """The rows that one rule dropped for one tag. A row counts under the first rule that it fails."""

    cause: str  # missing, shutdown, frozen, outlier, transient, or one of the reader's
    rows: int
    why: str  # such as "air is outside 20 to 60"
    key: str  # the config key that changes it


@dataclass(frozen=True)
class Cleaned:
    rows: Rows  # with each output moved back by its dead time
    series: Rows  # with each output at the time when it was read
    entered: Floats  # like `series.x`: each setpoint's value entered; NaN where that is unknown
    dropped: list[Dropped]
    notes: list[str]


def clean(history: History, config: Config, formulas: Formulas) -> Cleaned:
    inputs, names = len(config.inputs), [*config.inputs, *config.outputs]
    judged = judge_tags(history, config)
    stopped = shut_down(history, judged, config, formulas)
    values = np.column_stack([judged[name].values for name in names])
    dropped = [Dropped(cause, rows, *READER_RULES[cause]) for cause, rows in history.dropped.items()]
    kept = np.ones(len(values), dtype=bool)

    def drop(cause: str, rows: Mask, why: str, key: str) -> None:
        if count := int(np.count_nonzero(rows & kept)):
            dropped.append(Dropped(cause, count, why, key))
            kept[rows] = False
            values[rows] = np.nan

    drop("shutdown", stopped, f"`{config.steady_state.running}` is false", "steady_state.running")
    needed = [*config.inputs, *sorted(formulas.running.names & judged.keys() if formulas.running else ())]
    for name in needed:
        for fault in _faults(name, judged[name], history, config):
            drop(*fault)
    # One faulty output costs only its own value. A row goes once it has none.
    unmeasured = np.asarray(np.isnan(values[:, inputs:]).all(axis=1))
    for name in config.outputs:
        for cause, rows, why, key in _faults(name, judged[name], history, config):
            drop(cause, rows & unmeasured, why, key)
    entered = np.full((len(values), inputs), np.nan)
    for column, setpoint in zip(entered.T, config.inputs.values(), strict=True):
        if setpoint.entered in judged:
            column[:] = number_in(judged[setpoint.entered].values)
    del judged
    notes = [] if formulas.running else _notes_on_zeros(values)
    for name, rows in zip(names, _wild(values, inputs, config.training.outlier_limit).T, strict=True):
        drop("outlier", rows, f"{name} is far from all its other values", "training.outlier_limit")
    position = np.arange(len(values), dtype=float) if history.times is None else history.times
    settle_s = settling_time(history, config)
    if settle_s:
        starting = _just_started(stopped, position, settle_s)
        drop("transient", starting, "the plant has just started", "training.settle_s")
    _drop_held_values(values[:, inputs:], config)
    series = Rows.of(values[kept], inputs, position[kept])
    entered = entered[kept]

    _undo_dead_times(values[:, inputs:], history, config)
    unmeasured = np.asarray(np.isnan(values[:, inputs:]).all(axis=1))
    for name, tag in config.outputs.items():
        if tag.is_sampled:
            drop("missing", unmeasured, f"{name} has no new result", f"outputs.{name}.analyser")
        elif tag.dead_time_s:
            drop("missing", unmeasured, f"{name} has no value that late", f"outputs.{name}.dead_time_s")
    return Cleaned(Rows.of(values[kept], inputs, position[kept]), series, entered, dropped, notes)


def _faults(name: str, tag: JudgedTag, history: History, config: Config) -> list[tuple[str, Mask, str, str]]:
    table = next(table for table in ("inputs", "outputs", "signals") if name in getattr(config, table))
    low, high = range_of(getattr(config, table)[name])
    cells = history.missing.get(name, Counter[str]())
    usual = next((text for text, _ in cells.most_common() if not text.startswith("quality ")), None)
    why = f"{name} has no value" + f" (mostly {usual!r})" * (usual is not None)
    return [
        *(("missing", tag.missing & rows, *rule) for rows, rule in history.blanked_by_rule(name)),
        ("missing", tag.missing, why, f"{table}.{name}.{'column' if table == 'outputs' else 'critical'}"),
        (
            "outlier",
            tag.out_of_range,
            f"{name} is outside {low:g} to {high:g}",
            f"{table}.{name}.valid_range",
        ),
        ("frozen", tag.frozen, f"{name} has stopped changing", f"{table}.{name}.flatline_s"),
    ]


def _notes_on_zeros(values: Floats) -> list[str]:
    """Tags that sit at zero may be a shutdown or a standby pump. Only the engineer knows which."""
    at_zero = np.zeros(len(values), dtype=int)
    for column, usual in zip(values.T, quantiles(values, [0.9])[0], strict=True):
        off = np.abs(column) < 0.1 * usual
        nearly_off = (np.abs(column) < 0.3 * usual) & ~off
        if np.count_nonzero(nearly_off) < 0.3 * np.count_nonzero(off):
            at_zero += off
    if not (count := np.count_nonzero(at_zero > max(1, values.shape[1] / 2))):
        return []
    return [
        f"Most tags sit at zero in {count:,} rows. If the plant was shut down then, say when it runs with "
        "`steady_state.running`, so that training leaves such rows out and the advisor keeps silent in them."
    ]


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


def _wild(values: Floats, inputs: int, limit: float) -> Mask:
    low, middle, high = quantiles(values, [0.05, 0.5, 0.95])
    fence = np.where(np.arange(values.shape[1]) < inputs, _INPUT_FENCE, _OUTPUT_FENCE)
    # A tag that rests for most of the time may still make a real move of a fair part of its size.
    reach = limit / _USUAL_LIMIT * np.maximum(fence * (high - low), 0.5 * np.abs(middle))
    reach[reach == 0] = np.inf
    return np.asarray((values < low - reach) | (values > high + reach))


def _drop_held_values(outputs: Floats, config: Config) -> None:
    """An analyser's value belongs to the row in which it arrived, and not to those in which it was held."""
    for column, tag in zip(outputs.T, config.outputs.values(), strict=True):
        if tag.is_sampled:
            column[np.diff(column, prepend=np.nan) == 0] = np.nan


def settling_time(history: History, config: Config) -> float:
    """0 where the rows are too far apart to show a transient."""
    settle_s = config.steady_state.window_s if config.training.settle_s is None else config.training.settle_s
    return settle_s if history.period is not None and history.period <= settle_s / 2 else 0.0


def _just_started(stopped: Mask, times: Floats, settle_s: float) -> Mask:
    return np.asarray(times - np.maximum.accumulate(np.where(stopped, times, -np.inf)) <= settle_s)
