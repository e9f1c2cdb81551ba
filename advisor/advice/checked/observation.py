"""The snapshot, judged tag by tag."""

import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from advisor.advice.reading import NO_READING, fault_of, is_in_range, may_ride
from advisor.advice.records import Reason, TagHealth
from advisor.advice.snapshot import Snapshot
from advisor.config import Config
from advisor.model.arrays import Floats
from advisor.model.expressions import Expression
from advisor.model.plant import PlantModel
from advisor.model.text_codes import number_in

_CLOCK_JITTER_S = 0.005


@dataclass(frozen=True)
class Observation:
    snapshot: Snapshot
    latest: dict[str, float]  # of the tags that can be believed, or that ride on their last good value
    faults: dict[str, Reason]
    times: Floats  # (samples,), in seconds since the epoch
    samples: Floats  # (samples, tags): NaN where faulty, and all NaN while the plant is stopped or starting
    stopped_at: float  # the time of the last sample that shows the plant stopped

    def columns(self, config: Config, names: Iterable[str]) -> Floats:
        """`(samples, names)`; NaN for an output that is not read."""
        at = {name: column for column, name in enumerate(config.tags)}
        padded = np.column_stack([self.samples, np.full(len(self.samples), np.nan)])
        return padded[:, [at.get(name, -1) for name in names]]

    def latest_inputs(self, config: Config) -> Floats:
        """`(inputs,)`. Every input must be known."""
        return np.array([self.latest[name] for name in config.inputs])

    def is_after(self, time: float) -> NDArray[np.bool_]:
        """For each sample. Its time is worked out anew in each cycle, from two clocks read a moment apart."""
        return self.times > time + min(float(np.diff(self.times).min(initial=1.0)) / 4, _CLOCK_JITTER_S)

    def number(self, name: str | None) -> float | None:
        """A tag's present value, if it is sound and a number."""
        value = (
            float(number_in(self.latest[name]))
            if name in self.latest and name not in self.faults
            else math.nan
        )
        return None if math.isnan(value) else value

    def health(self, config: Config, filtered: Mapping[str, float]) -> dict[str, TagHealth]:
        table = {}
        for name, tag in config.tags.items():
            if name in self.latest:
                value = float(number_in(filtered.get(name, self.latest[name])))
                table[name] = TagHealth(
                    value=None if math.isnan(value) else value,
                    text=self.snapshot.tags[name].latest.text,
                    quality="held" if name in self.faults else "good",
                    unit=tag.unit,
                )
            elif name in self.faults:
                table[name] = TagHealth(quality=self.faults[name].code, unit=tag.unit)
        return table


def observe(plant: PlantModel, snapshot: Snapshot, stopped_at: float) -> Observation:
    """`stopped_at` is that of the last cycle."""
    config = plant.config
    latest, faults = {}, {}
    spare = {tag.entered for tag in config.setpoints.values()} | {
        each.signal for each in config.prices.values()
    }
    samples, times = snapshot.samples.copy(), snapshot.time - snapshot.ages
    for (name, tag), column in zip(config.tags.items(), samples.T, strict=True):
        history = snapshot.tags[name]
        if tag.valid_range:
            column[~is_in_range(tag, column)] = np.nan
        if tag.flatline_s and snapshot.ages.max(initial=0.0) >= tag.flatline_s:
            column[standstill_s(times, column) >= tag.flatline_s] = np.nan  # it may have thawed since
        # An output with a historian column but no node is measured in a replay alone.
        optional = snapshot.offline or (name in config.outputs and tag.node is None)
        # A simulator or a history need not have the values entered, or the prices.
        optional |= name in spare and history.latest is NO_READING and math.isnan(history.last_good)
        if snapshot.plant_error is not None:
            faults[name] = Reason(code="plant_unreachable", tag=name, message=snapshot.plant_error)
        elif optional and name not in config.inputs and history.latest.quality == "missing":
            continue
        elif (fault := fault_of(name, tag, history)) is None:
            latest[name] = history.latest.value
        else:
            faults[name] = fault
            if fault.code == "flatline":
                column[snapshot.ages < history.unchanged_s] = np.nan
            if name not in config.outputs and not snapshot.offline and may_ride(tag, history):
                latest[name] = history.last_good
    if (running := plant.formulas.running) is not None:
        stops = np.where(
            _is_stopped(config, running, snapshot),
            times,
            stopped_at if stopped_at < times.min(initial=np.inf) else -np.inf,
        )
        samples[times <= np.maximum.accumulate(stops) + config.steady_state.window_s] = np.nan
        stopped_at = float(stops.max(initial=stopped_at))
    return Observation(snapshot, latest, faults, times, samples, stopped_at)


def standstill_s(times: Floats, values: Floats) -> Floats:
    """For each sample, the length of the whole run of equal values that it is part of."""
    starts = np.flatnonzero(np.append(True, values[1:] != values[:-1]))
    counts = np.diff(starts, append=len(values))
    return np.repeat(times[starts + counts - 1] - times[starts], counts)


def _is_stopped(config: Config, running: Expression, snapshot: Snapshot) -> Floats:
    """For each sample. A flow of zero is out of range, and is just what shows that a plant has stopped."""
    columns = dict(zip(config.tags, snapshot.samples.T, strict=True))
    known = np.all([~np.isnan(columns[name]) for name in running.names & columns.keys()], axis=0)
    with np.errstate(all="ignore"):
        stopped: Floats = known & np.logical_not(running({**config.constants, **columns}))
    return np.broadcast_to(stopped, len(snapshot.samples))
