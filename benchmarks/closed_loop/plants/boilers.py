"""Three boilers on one steam header, whose loads must add up to a demand that follows the shifts.

The header's pressure controller spreads any shortfall equally, so a load is read as it is, not as entered.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.random import Generator

from advisor.model.arrays import Floats
from benchmarks.closed_loop.plants.equations import Equations, grid, occasions, wander
from benchmarks.closed_loop.process import Columns

_CURVES = {"a": (0.62, 0.003), "b": (0.68, 0.004), "c": (0.72, 0.006)}  # MW of fuel for t/h, and its square
_IDLE_MW, _FUEL_PRICE = 2.4, 35
_LEAST, _MOST = 4, 28  # t/h
_ACTIVITY = {0: 0, 5: 0, 8: 1, 16: 0.9, 22: 0.1, 24: 0}  # by hour
_BIASES = np.linspace(-10, 10, 81)


@dataclass(frozen=True)
class Boilers(Equations):
    name = "boilers"
    noise = {"demand": 0.15, "fuel": 0.08, **dict.fromkeys(_CURVES, 0.05)}
    lags = {"fuel": 3, **dict.fromkeys(_CURVES, 0.5)}

    def tables(self) -> dict[str, Any]:
        return {
            "name": self.name,
            "steady_state": {"window_s": 900},
            "inputs": {"demand": {}} | {name: {"bounds": [_LEAST, _MOST], "max_move": 3} for name in _CURVES},
            "outputs": {"fuel": {}},
            "objectives": {"cost": {"minimize": f"{_FUEL_PRICE} * fuel"}},
            "constraints": {"balance": {"value": "a + b + c - demand", "equals": 0, "tolerance": 0.5}},
        }

    def conditions(self, random: Generator, samples: int, *, is_history: bool) -> Columns:
        activity = np.interp(np.arange(samples) / 60 % 24, list(_ACTIVITY), list(_ACTIVITY.values()))
        return {"demand": (36 + 18 * activity) * (1 + wander(random, samples, 0.03, 60))}

    def practice(self, random: Generator, conditions: Columns, *, is_history: bool) -> Columns:
        biases = np.zeros((2, len(conditions["demand"])))
        for at in occasions(random, biases.shape[1]):
            bias = round(random.uniform(-3, 3), 1)
            biases[random.integers(2), at:] = bias
        return _loads(*biases)

    def settled(self, inputs: Columns) -> Columns:
        shortfall = inputs["demand"] - sum(inputs[name] for name in _CURVES)
        loads = {name: inputs[name] + shortfall / len(_CURVES) for name in _CURVES}
        fuel = sum(slope * loads[name] + bend * loads[name] ** 2 for name, (slope, bend) in _CURVES.items())
        return loads | {"fuel": _IDLE_MW + fuel}

    def cost(self, values: Columns) -> Floats:
        return _FUEL_PRICE * values["fuel"]

    def excess(self, values: Columns) -> Floats:
        loads = np.array([values[name] for name in _CURVES])
        return np.maximum(_LEAST - loads, loads - _MOST).max(axis=0) / (_MOST - _LEAST)

    def optimum(self, conditions: Mapping[str, float]) -> dict[str, float]:
        return self.best_of(_loads(**grid(bias_a=_BIASES, bias_b=_BIASES)), conditions)


def _loads(bias_a: Floats, bias_b: Floats) -> Columns:
    """Equal shares of the night's demand, but for the biases."""
    return {"a": 12 + bias_a, "b": 12 + bias_b, "c": 12 - bias_a - bias_b}
