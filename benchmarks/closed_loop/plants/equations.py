"""The whole journey for a plant that is given by its steady state, its response in time and its noise."""

import inspect
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np
from numpy.random import Generator
from scipy.signal import lfilter

from advisor.config import Config, load_config
from advisor.model.arrays import Floats
from benchmarks.closed_loop.cache import cached_arrays
from benchmarks.closed_loop.journey import export, trained
from benchmarks.closed_loop.process import BROKEN, DAY, Columns, Samples, Truth, as_samples

_RUN_SEEDS = 1000  # so that a run does not meet its history's weather again
_SCORED_EVERY = 10  # samples: the optimum is solved for no more often


class Equations(ABC):
    """Methods take and give columns by name, with a value for each sample. The `repr` keys the cache."""

    name: str
    sample_s = 60.0
    days, history_days = 2, 21
    noise: Mapping[str, float]  # by tag, the standard deviation of a sample
    lags: Mapping[str, float]  # by output, in samples

    @abstractmethod
    def tables(self) -> dict[str, Any]:
        """The config. It has one objective, which is `cost`."""

    @abstractmethod
    def conditions(self, random: Generator, samples: int, *, is_history: bool) -> Columns:
        """Load, weather and all else that nobody chooses. Only those in `noise` are measured."""

    @abstractmethod
    def practice(self, random: Generator, conditions: Columns, *, is_history: bool) -> Columns:
        """The setpoints as operators keep them with no advice."""

    @abstractmethod
    def settled(self, inputs: Columns) -> Columns:
        """The outputs at rest, from conditions and setpoints."""

    @abstractmethod
    def cost(self, values: Columns) -> Floats:
        """From inputs and outputs."""

    @abstractmethod
    def excess(self, values: Columns) -> Floats:
        """As `Process.excess`, from inputs and outputs."""

    @abstractmethod
    def optimum(self, conditions: Mapping[str, float]) -> dict[str, float]:
        """The cheapest setpoints that keep the limits, or else those that come nearest."""

    def response(self) -> Callable[[Columns], Columns]:
        """A filter from inputs and settled outputs to the outputs in time. It starts at rest."""
        last: dict[str, float] = {}

        def lagged(values: Columns) -> Columns:
            outputs = {}
            for name, lag in self.lags.items():
                kept, before = np.exp(-1 / lag), last.get(name, values[name][0])
                outputs[name] = lfilter([1 - kept], [1, -kept], values[name], zi=[kept * before])[0]
                last[name] = outputs[name][-1]
            return outputs

        return lagged

    def recorded(self, readings: Columns) -> Columns:
        """The history as it is exported."""
        return readings

    def at_rest(self, inputs: Columns) -> Columns:
        return inputs | self.settled(inputs)

    def best_of(self, candidates: Columns, conditions: Mapping[str, float]) -> dict[str, float]:
        values = self.at_rest(candidates | conditions)
        best = np.lexsort([self.cost(values), np.maximum(self.excess(values), 0)])[0]
        return {name: float(column[best]) for name, column in candidates.items()}


class EquationPlant:
    """Cost and limits are scored where the plant would settle at each sample's conditions and setpoints."""

    def __init__(self, equations: Equations, seed: int) -> None:
        self._equations, self._seed, self.sample_s = equations, seed, equations.sample_s
        self._random, self._response = np.random.default_rng(_RUN_SEEDS + seed), equations.response()
        samples = round(equations.days * DAY / self.sample_s)
        self._conditions = equations.conditions(self._random, samples, is_history=False)
        self._usual = equations.practice(self._random, self._conditions, is_history=False)
        self._path = {name: np.empty(samples) for name in self._usual}
        self._count, self._latest = 0, {}
        self.setpoints = self.usual_setpoints()
        self._cache_key = (Path(__file__), Path(inspect.getfile(type(equations))), equations, seed)

    @property
    def time(self) -> float:
        return self._count * self.sample_s

    def export(self) -> Path:
        return export(f"{self._equations.name}-{self._seed}", self._cache_key, self._history)

    def config(self, **tables: Any) -> Config:
        return load_config(trained(self._equations.tables(), self.export()), tables)

    def usual_setpoints(self) -> dict[str, float]:
        return {name: float(column[self._count]) for name, column in self._usual.items()}

    def run(self, samples: int, entries: Mapping[str, float]) -> Samples:
        if entries and self._latest:  # the others stay where a controller has taken them meanwhile
            self.setpoints = {name: float(self._latest[name][-1]) for name in self.setpoints}
        self.setpoints |= entries
        span = slice(self._count, self._count + samples)
        self._count += samples
        for name, value in self.setpoints.items():
            self._path[name][span] = value
        self._latest = self._equations.at_rest(_rows(self._conditions | self._path, span))
        readings = self._readings(self._latest, self._response, self._random)
        return as_samples(self.sample_s * (1 + np.arange(span.start, span.stop)), readings)

    def excess(self) -> float:
        return float(self._equations.excess(self._latest)[-1])

    def truth(self) -> Truth:
        equations, samples = self._equations, np.arange(self._count)
        advised, usual = (
            equations.at_rest(_rows(self._conditions | setpoints, samples))
            for setpoints in (self._path, self._usual)
        )
        best = cached_arrays(f"optimum-{equations.name}-{self._seed}", self._cache_key, self._optima)
        attainable, least_excess = (np.interp(samples, best["at"], best[key]) for key in ("gain", "excess"))
        change = equations.cost(advised) - equations.cost(usual)
        return Truth(
            times=self.sample_s * (1 + samples),
            gain=-change,
            attainable=attainable,
            changes=dict.fromkeys(equations.tables()["objectives"], change),
            past=equations.excess(advised) > BROKEN,
            mendable=least_excess <= BROKEN,
        )

    def _optima(self) -> Columns:
        equations, at = self._equations, np.arange(0, len(next(iter(self._path.values()))), _SCORED_EVERY)
        found = [equations.optimum(_rows(self._conditions, sample)) for sample in at]
        setpoints = {name: np.array([each[name] for each in found]) for name in self._path}
        best = equations.at_rest(_rows(self._conditions, at) | setpoints)
        usual = equations.at_rest(_rows(self._conditions | self._usual, at))
        gain = equations.cost(usual) - equations.cost(best)
        return {"at": at, "gain": gain, "excess": equations.excess(best), **setpoints}

    def _history(self) -> Columns:
        equations, random = self._equations, np.random.default_rng(self._seed)
        samples = round(equations.history_days * DAY / self.sample_s)
        conditions = equations.conditions(random, samples, is_history=True)
        values = equations.at_rest(conditions | equations.practice(random, conditions, is_history=True))
        readings = equations.recorded(self._readings(values, equations.response(), random))
        return {"time": self.sample_s * np.arange(1 - samples, 1), **readings}

    def _readings(
        self, values: Columns, response: Callable[[Columns], Columns], random: Generator
    ) -> Columns:
        values = values | response(values)
        return {
            name: values[name] + noise * random.standard_normal(len(values[name]))
            for name, noise in self._equations.noise.items()
        }


def wander(random: Generator, samples: int, size: float, memory: float, smoothing: float = 8.0) -> Floats:
    """A smooth random drift whose standard deviation is about `size`. Both times are in samples."""
    warm_up, kept, smoothed = 5000, np.exp(-1 / memory), np.exp(-1 / smoothing)
    rough = lfilter([size * np.sqrt(1 - kept**2)], [1, -kept], random.normal(size=warm_up + samples))
    return lfilter([1 - smoothed], [1, -smoothed], rough)[warm_up:]


def occasions(random: Generator, samples: int, shortest: float = 90, longest: float = 390) -> Iterator[int]:
    """The samples at which an operator changes something."""
    at = int(random.uniform(shortest, longest))
    while at < samples:
        yield at
        at += int(random.uniform(shortest, longest))


def grid(**axes: Floats) -> Columns:
    return {name: each.ravel() for name, each in zip(axes, np.meshgrid(*axes.values()), strict=True)}


def _rows(columns: Columns, which: Any) -> Columns:
    return {name: column[which] for name, column in columns.items()}
