"""What the stand-in is given from outside: loads and prices in time, and the setpoints that it starts at."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from advisor.clock import DAY_S
from advisor.errors import InputError
from advisor.model.arrays import Floats
from advisor.model.plant import PlantModel
from advisor.model.text_codes import number_in
from advisor.rehearsal.settings import pace_s

_UNTIMED_ROW_PACES = 12  # rows with no times are steady states, and each is held for a few moves
_WEEK_S = 7 * DAY_S


@dataclass(frozen=True)
class Trace:
    """One tag's values, from time 0. It starts again after `length_s`."""

    times: Floats
    values: Floats
    length_s: float
    is_stepped: bool

    def at(self, times: Floats) -> Floats:
        within = np.maximum(times, 0.0) % self.length_s
        if self.is_stepped:
            return self.values[np.maximum(np.searchsorted(self.times, within, side="right") - 1, 0)]
        return np.asarray(np.interp(within, self.times, self.values))


@dataclass(frozen=True)
class Loads:
    start: dict[str, float]  # of every input, and of each price's signal
    traces: dict[str, Trace] = field(default_factory=dict)  # of those that are replayed
    first_time: float | None = None  # of the export's first row, if it is dated

    def start_after(self, now: float) -> float:
        """At the export's own weekday and hour, since the advisor forecasts the loads by the clock."""
        return now if self.first_time is None else now + (self.first_time - now) % _WEEK_S


def steady_loads(plant: PlantModel) -> Loads:
    return Loads(_starting_values(plant, {}))


def replayed_loads(plant: PlantModel, paths: Sequence[Path]) -> Loads:
    """The measured inputs must be in the export. Setpoints, prices and the running signal may be."""
    from advisor.training.exports.reader import read_history
    from advisor.training.fitting.judging import judge_tags, shut_down

    config, running = plant.config, plant.formulas.running
    measured = [name for name in config.inputs if name not in config.setpoints]
    prices = [price.signal for price in config.prices.values() if price.signal]
    wanted = {*config.inputs, *prices, *(running.names if running else ())}
    every = {**config.inputs, **config.outputs, **config.signals}
    tags = {name: tag for name, tag in every.items() if name in wanted}
    others = {name: tag for name, tag in every.items() if name not in wanted}
    history = read_history(paths, tags, config.data, frozenset(wanted - {*measured}), unread=others)

    judged = judge_tags(history, config)
    knows_when = running is not None and running.names <= {*judged, *config.constants}
    stopped = shut_down(history, judged, config, plant.formulas) if knows_when else False
    rows = np.flatnonzero(~np.broadcast_to(stopped, len(history.values)))
    if not len(rows):
        raise InputError(f"{paths[0]}: steady_state.running is false in every row. Give another period.")
    times: Floats
    if history.times is None or history.period is None:
        period = _UNTIMED_ROW_PACES * pace_s(config)
        times = period * np.arange(len(rows), dtype=float)
    else:
        period, times = history.period, history.times[rows]
        gaps = np.diff(times, prepend=times[0])
        times = np.cumsum(gaps - DAY_S * np.maximum((gaps - period) // DAY_S, 0))  # less any whole days
    length_s = times[-1] + period
    if history.dated and length_s > DAY_S:
        length_s = DAY_S * np.ceil(length_s / DAY_S)
    first, traces = {}, {}
    for name in [name for name in (*config.inputs, *prices) if name in history.names]:
        values = number_in(judged[name].values[rows])
        good = np.isfinite(values)
        if not good.any():
            if name in measured:
                raise InputError(f"{paths[0]}: {name} has no usable value. `advisor inspect` shows why.")
            continue
        first[name] = float(values[good][0])
        if name not in config.setpoints:
            is_whole = name in plant.trained and plant.trained[name].whole
            is_stepped = history.times is None or name in prices or is_whole
            traces[name] = Trace(times[good], values[good], length_s, is_stepped)
    first_time = float(history.times[rows[0]]) if history.dated and history.times is not None else None
    return Loads(_starting_values(plant, first), traces, first_time)


def _starting_values(plant: PlantModel, exported: dict[str, float]) -> dict[str, float]:
    config = plant.config
    start = {p.signal: exported.get(p.signal, p.value) for p in config.prices.values() if p.signal}
    for name, tag in config.inputs.items():
        trained = plant.trained.get(name)
        ends = tag.bounds or (trained and (trained.low, trained.high))
        value = exported.get(name, tag.nominal)
        if value is None and not ends:
            raise InputError(
                f"{config.file}: no value for {name}. Give an export, or a `nominal` under [inputs.{name}]."
            )
        value = float(np.mean(ends or 0.0)) if value is None else value
        start[name] = round(value) if trained and trained.whole else value
        if tag.values:
            start[name] = min(tag.values, key=lambda each: abs(each - value))
    return start
