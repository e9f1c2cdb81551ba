"""A plant drawn from a seed, so that no default can be tuned to one plant.

Inside, each setpoint runs from -1 to 1 between its bounds, and each load from about -1 to 1. The cost is a
convex bowl whose bottom moves with the loads, and the limits are convex too, so SLSQP finds the true optimum.
Every plant starts inside its limits, and has something to gain.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.random import Generator
from scipy.optimize import minimize

from advisor.model.arrays import Floats
from benchmarks.closed_loop.plants.equations import Equations, occasions, wander
from benchmarks.closed_loop.process import DAY, Columns

_SAMPLE_S = 300.0
_SAMPLES_A_DAY = round(DAY / _SAMPLE_S)
_USUAL_COST, _LIMIT = 1000.0, 100.0
_LIMIT_SLOPE = 30.0  # of a limited output, for a unit of the setpoints in its steepest direction
_USUAL_LOAD, _LOAD_SWING = 100.0, 25.0


@dataclass(frozen=True)
class _Load:
    daily: float  # the share of its swing that repeats each day
    peak_hour: float
    sharpness: float  # from a sine wave to steep ramps
    memory: float  # of the irregular part, in samples


class Generated(Equations):
    """With `is_reversed`, the history shows each setpoint mirrored, so the model's slopes are all wrong.

    With `changes`, the bottom of the bowl jumps to the other side of the start half way through the run.
    """

    name = "generated"
    sample_s = _SAMPLE_S
    days, history_days = 4, 14

    def __init__(self, seed: int, *, is_reversed: bool = False, changes: bool = False) -> None:
        self._seed, self._is_reversed, self._changes = seed, is_reversed, changes
        random = np.random.default_rng([seed, 7])
        self.setpoints = [f"u{at + 1}" for at in range(random.integers(2, 7))]
        self.loads = [f"load{at + 1}" for at in range(random.integers(1, 3))]
        self.limited = [f"y{at + 1}" for at in range(random.integers(0, 4))]
        self.outputs = ["cost", *self.limited]
        self._draw_operation(random)
        self._draw_cost(random)
        self._draw_limits(random)
        self._draw_responses(random)
        self._draw_noise(random)

    def __repr__(self) -> str:
        return f"Generated({self._seed}, is_reversed={self._is_reversed}, changes={self._changes})"

    def tables(self) -> dict[str, Any]:
        setpoints = {
            name: {"bounds": [middle - half, middle + half], "max_move": round(self._max_move * half, 3)}
            for name, middle, half in zip(
                self.setpoints, self._middle.tolist(), self._half.tolist(), strict=True
            )
        }
        return {
            "name": self.name,
            "steady_state": {"window_s": self.window * _SAMPLE_S},
            "inputs": setpoints | {name: {} for name in self.loads},
            "outputs": {name: {} for name in self.outputs},
            "objectives": {"running_cost": {"minimize": "cost"}},
            "constraints": {f"{name}_limit": {"value": name, "max": _LIMIT} for name in self.limited},
        }

    def conditions(self, random: Generator, samples: int, *, is_history: bool) -> Columns:
        columns, hour = {}, 24 * np.arange(samples) / _SAMPLES_A_DAY
        for name, load in zip(self.loads, self._load_shapes, strict=True):
            wave = np.tanh(load.sharpness * np.cos(2 * np.pi * (hour - load.peak_hour) / 24)) / np.tanh(
                load.sharpness
            )
            irregular = np.tanh(wander(random, samples, 0.8, load.memory, 4))
            columns[name] = _USUAL_LOAD + _LOAD_SWING * (load.daily * wave + (1 - load.daily) * irregular)
        for name, size in zip(self.outputs, self._drift, strict=True):
            columns[f"{name}_drift"] = size * np.tanh(wander(random, samples, 0.8, 2 * _SAMPLES_A_DAY))
        for name, size in zip(self.outputs, self._meter_wander, strict=True):
            columns[f"{name}_meter"] = wander(random, samples, size, self.window / 2, 0.1)
        has_changed = self._changes and not is_history
        return columns | {"changed": 1.0 * has_changed * (np.arange(samples) >= samples // 2)}

    def practice(self, random: Generator, conditions: Columns, *, is_history: bool) -> Columns:
        """In the history, operators change a setpoint every 2 to 6 windows. In the run they would not.

        A reactive change answers the load, and the drift of the last output, which no input shows.
        """
        samples = len(conditions["changed"])
        unit = np.tile(self.start, (samples, 1))
        felt = (
            self._unit_loads(conditions)[:, 0] + conditions[f"{self.outputs[-1]}_drift"] / self._drift[-1]
        ) / 1.5
        for at in occasions(random, samples, 2 * self.window, 6 * self.window) if is_history else ():
            which, is_reactive = random.integers(len(self.start)), random.random() < self.reactivity
            stray = (
                self._reactions[which] * np.clip(felt[at], -1, 1) if is_reactive else random.uniform(-1, 1)
            )
            unit[at:, which] = self.start[which] + self._stray * stray
        return self._named(unit)

    def recorded(self, readings: Columns) -> Columns:
        if not self._is_reversed:
            return readings
        return readings | self._named(2 * self.start - self._unit_setpoints(readings))

    def settled(self, inputs: Columns) -> Columns:
        unit, loads = self._unit_setpoints(inputs), self._unit_loads(inputs)
        return {name: self._output(at, unit, loads, inputs) for at, name in enumerate(self.outputs)}

    def cost(self, values: Columns) -> Floats:
        return values["cost"]

    def excess(self, values: Columns) -> Floats:
        return np.max([0 * values["cost"], *(values[name] for name in self.limited)], axis=0) / _LIMIT - 1

    def optimum(self, conditions: Mapping[str, float]) -> dict[str, float]:
        loads = self._unit_loads(conditions)
        limits = [
            {
                "type": "ineq",
                "fun": lambda unit, at=at: 1 - self._output(at, unit, loads, conditions) / _LIMIT,
            }
            for at in range(1, len(self.outputs))
        ]
        result = minimize(
            lambda unit: self._bowl(unit, loads, conditions["changed"]),
            self.start,
            bounds=[(-1, 1)] * len(self.start),
            constraints=limits,
            method="SLSQP",
        )
        if not result.success:
            raise RuntimeError(f"SLSQP found no optimum of {self}: {result.message}")
        return self._named(result.x)

    def response(self) -> Callable[[Columns], Columns]:
        """Each output is its steady state at its own delayed view of the inputs, plus passing transients."""
        taps, earlier = self._delays.shape[-1], []

        def respond(values: Columns) -> Columns:
            inputs = np.hstack([self._unit_setpoints(values), self._unit_loads(values)])
            padded = np.vstack([earlier.pop() if earlier else np.tile(inputs[0], (taps - 1, 1)), inputs])
            earlier.append(padded[1 - taps :])
            recent = sliding_window_view(padded, taps, axis=0)[..., ::-1]  # (samples, inputs, taps)
            seen = np.einsum("oit,sit->osi", self._delays, recent)
            passing = np.einsum("oit,sit->os", self._transients, recent)
            return {
                name: self._output(at, *np.hsplit(seen[at], [len(self.start)]), values)
                + passing[at]
                + values[f"{name}_meter"]
                for at, name in enumerate(self.outputs)
            }

        return respond

    def _draw_operation(self, random: Generator) -> None:
        count = len(self.setpoints)
        self._half = random.choice([1.0, 5.0, 20.0, 100.0], count)
        self._middle = self._half * random.integers(1, 8, count)
        self.start = random.uniform(-0.4, 0.4, count).round(2)
        self._max_move = random.uniform(0.25, 0.5)
        self.window = int(random.choice([9, 12, 18, 24]))  # samples in which the slowest response settles
        self._stray = random.uniform(0.2, 0.5)
        self.reactivity = random.choice(
            [0.0, 0.5, 0.9]
        )  # the share of the history's changes that are reactive
        self._reactions = random.choice([-1, 1], count)
        self._load_shapes = [
            _Load(random.choice([0.0, 0.5, 0.85]), *random.uniform([0, 0.3, 24], [24, 3, 144]))
            for _ in self.loads
        ]

    def _draw_cost(self, random: Generator) -> None:
        count, loads = len(self.setpoints), len(self.loads)
        self._way = _direction(random, count) * random.uniform(0.5, 0.8) * count**0.35  # start to bottom
        self._bottom_by_load = random.uniform(0, 0.2) * random.normal(size=(loads, count)) / np.sqrt(count)
        self._axes = np.linalg.qr(random.normal(size=(count, count)))[0]
        self._steepness = np.exp(random.uniform(np.log(0.15), 0, count))
        self._skew = random.uniform(0.05, 1.5) * random.choice([-1, 1], count)  # near 0 is a quadratic
        self._depth = _USUAL_COST * random.uniform(0.02, 0.08)  # what the bottom saves, limits apart
        self._steepness *= 1 / self._bowl(self.start, np.zeros(loads), 0.0)
        self._cost_by_load = self._depth * random.uniform(0.5, 3, loads)

    def _draw_limits(self, random: Generator) -> None:
        """The first limit stands across the way to the bottom. The others face any way, so few bind."""
        count, limits = len(self.setpoints), len(self.limited)
        self._normals, self._bends = np.zeros((2, limits, count))
        self._limit_by_load, self._room = np.zeros((limits, len(self.loads))), np.zeros(limits)
        length = np.linalg.norm(self._way)
        for at in range(limits):
            normal = _direction(random, count) + (0 if at else 1.5) * self._way / length
            self._normals[at] = normal / np.linalg.norm(normal)
            self._bends[at] = _direction(random, count) * random.uniform(0, 0.6)
            self._room[at] = length * random.uniform(0.45, 0.85)
            swing = random.uniform(0.1, 0.5) * self._room[at]
            self._limit_by_load[at] = swing * random.dirichlet(np.ones(len(self.loads)))

    def _draw_responses(self, random: Generator) -> None:
        """As impulse responses, `(outputs, inputs, taps)`. Delays add up to 1, and transients to 0."""
        shape = (len(self.outputs), len(self.setpoints) + len(self.loads), 1)
        windows = np.arange(1, 3 * self.window + 1) / self.window
        dead_time = random.uniform(0, 0.25, shape) * (random.random(shape) < random.choice([0, 0.5]))
        lags = np.maximum(windows - dead_time, 0) / (random.uniform(0.15, 1, shape) * (1 - dead_time) / 3.5)
        ringing = random.uniform(1.5, 3, shape) * (random.random(shape) < random.choice([0, 0.3]))
        steps = 1 - np.exp(-lags) * np.cos(ringing * lags)
        # A hump that peaks at 1. With the slope it is an overshoot, and against it an inverse response.
        hump = 1.5 * lags * np.exp(1 - 1.5 * lags)
        heights = random.uniform(-1.5, 1.5, shape) * (random.random(shape) < random.choice([0, 0.3, 0.6]))
        typical_slopes = np.array([self._depth, *[_LIMIT_SLOPE] * len(self.limited)]) / np.sqrt(
            len(self.start)
        )
        heights[:, len(self.setpoints) :] *= 0.3
        steps[..., -1], hump[..., -1] = 1, 0
        self._delays = np.diff(steps, prepend=0)
        self._transients = np.diff(typical_slopes[:, None, None] * heights * hump, prepend=0)

    def _draw_noise(self, random: Generator) -> None:
        scales = np.array([self._depth, *(_LIMIT_SLOPE * self._room / 3)])
        white = scales * np.exp(random.uniform(np.log(0.02), np.log(0.3), len(scales)))
        self._meter_wander = white * random.uniform(0, 0.7)
        self._drift = scales * random.uniform(0.02, 0.6, len(scales))
        self.noise = {
            **dict.fromkeys(self.setpoints, 0.0),
            **dict.fromkeys(self.loads, _LOAD_SWING * random.uniform(0.002, 0.02)),
            **dict(zip(self.outputs, white.tolist(), strict=True)),
        }

    def _bowl(self, unit: Floats, loads: Floats, changed: Floats | float) -> Floats:
        """0 at the bottom, and 1 at the start under the usual load."""
        bottom = self.start + np.multiply.outer(1 - 1.6 * changed, self._way) + loads @ self._bottom_by_load
        skewed = self._skew * ((unit - bottom) @ self._axes)
        return (np.expm1(skewed) - skewed) / self._skew**2 @ self._steepness

    def _output(self, at: int, unit: Floats, loads: Floats, conditions: Mapping[str, Any]) -> Floats:
        drift = conditions[f"{self.outputs[at]}_drift"]
        if at == 0:
            bowl = self._bowl(unit, loads, conditions["changed"])
            return _USUAL_COST + self._depth * (bowl - 1) + loads @ self._cost_by_load + drift
        moved, limit = unit - self.start, at - 1
        used = (
            moved @ self._normals[limit]
            + (moved @ self._bends[limit]) ** 2
            + loads @ self._limit_by_load[limit]
        )
        return _LIMIT + _LIMIT_SLOPE * (used - self._room[limit]) + drift

    def _unit_setpoints(self, values: Mapping[str, Any]) -> Floats:
        return (np.stack([values[name] for name in self.setpoints], axis=-1) - self._middle) / self._half

    def _unit_loads(self, values: Mapping[str, Any]) -> Floats:
        return (np.stack([values[name] for name in self.loads], axis=-1) - _USUAL_LOAD) / _LOAD_SWING

    def _named(self, unit: Floats) -> Columns:
        return dict(zip(self.setpoints, (self._middle + self._half * unit).T, strict=True))


def _direction(random: Generator, size: int) -> Floats:
    vector = random.normal(size=size)
    return vector / np.linalg.norm(vector)
