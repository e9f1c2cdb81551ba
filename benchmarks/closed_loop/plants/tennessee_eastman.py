"""The Tennessee Eastman process (Downs and Vogel 1993), by tep-studio's equations, under Ricker's loops.

Its responses overshoot and ring for hours. The base case costs 170.8 $/h, and Ricker's (1995) optimum 115.0.
"""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from advisor.config import Config, load_config
from advisor.model.arrays import Floats
from benchmarks.closed_loop.cache import cached_arrays, compiled
from benchmarks.closed_loop.journey import export, trained
from benchmarks.closed_loop.plants.stepping import Setpoint, in_turn, on_nodes, with_entered_tags
from benchmarks.closed_loop.process import HOUR, Columns, Samples, TripError, Truth, as_samples, concatenated

SETPOINTS = {
    "pressure": Setpoint(2705.0, (2600, 2800), 30, 40),
    "level": Setpoint(75.0, (65, 85), 3, 4),
    "temp": Setpoint(120.4, (118, 126), 1, 1.2),
    "ya": Setpoint(54.95, (50, 68), 2.5, 3),
    "yac": Setpoint(58.57, (48, 63), 2, 2.5),
    "steam_valve": Setpoint(47.4, (1, 60), 10, 10),
    "recycle_valve": Setpoint(22.2, (1, 35), 5, 5),
}
BASE_CASE = {name: each.usual for name, each in SETPOINTS.items()}
OPTIMUM = dict(zip(SETPOINTS, (2800.0, 65.0, 122.9, 63.2, 51.0, 1.0, 1.0), strict=True))
_LIMITS = {
    "production": (21.8, 24.1),
    "pct_g": (48.8, 58.8),
    "condenser_valve": (2, 95),
    "coolant_valve": (2, 95),
}
_SCORED_LIMITS = _LIMITS | {"pressure": (0, 2895)}  # kPa: the top of normal operation
_DEAD_TIMES_S = {"purge_price": 360, "product_loss": 900, "pct_g": 900}  # of the analysers
_COST = (
    "44.79 * purge * purge_price + 9.21 * production * product_loss + 0.0536 * compressor + 0.0318 * steam"
)
_PRICES = np.array([2.209, 0, 6.177, 22.06, 14.56, 17.89, 30.44, 22.94])  # $/kmol of components A to H
_ROW_S, _ROWS_AN_HOUR = 180.0, 20
_TO_OPTIMUM_H = 36  # the run that sets the attainable gain takes this long to get there
_HISTORY_SEEDS = 100  # so that a run does not meet its history's upsets again
_LOOPS = Path(__file__).with_name("tennessee_eastman_loops.py")
_SOURCE = (Path(__file__), _LOOPS, Path(__file__).with_name("stepping.py"))


class _Simulation:
    def __init__(self, seed: int, upsets: float) -> None:
        ramps = np.array([2.0 * each.max_move for each in SETPOINTS.values()])  # in an hour
        self._kernel = compiled(_LOOPS).Kernel(seed, upsets, np.array(list(BASE_CASE.values())), ramps)

    @property
    def time(self) -> float:
        return self._kernel.rows * _ROW_S

    def advance(self, setpoints: Mapping[str, float], hours: float) -> Columns:
        """Every tag, and the true cost."""
        entered = np.array([setpoints[name] for name in SETPOINTS], dtype=float)
        table = self._kernel.advance(entered, round(hours * _ROWS_AN_HOUR)).T
        if cause := self._kernel.trip():
            raise TripError(f"{cause}, by hour {self.time / HOUR:g}")
        meters, valves = table[:41], table[41:-1]
        return {
            "pressure": meters[6],
            "level": meters[7],
            "temp": meters[8],
            "ya": 100 * meters[22] / (meters[22] + meters[24]),
            "yac": meters[22] + meters[24],
            "steam_valve": valves[8],
            "recycle_valve": valves[4],
            "purge": meters[9],
            "purge_price": _PRICES @ meters[28:36] / 100,
            "product_loss": _PRICES[3:6] @ meters[36:39] / 100,
            "compressor": meters[19],
            "steam": meters[18],
            "production": meters[16],
            "pct_g": meters[39],
            "condenser_valve": valves[10],
            "coolant_valve": valves[9],
            **{f"{name}_sp": np.full(table.shape[1], float(setpoints[name])) for name in SETPOINTS},
            "cost": table[-1],
        }


class TennesseeEastman:
    """`upsets` is the size of the random changes in the feed's composition and in the kinetics."""

    DAYS = 20
    sample_s = 2 * _ROW_S

    def __init__(self, seed: int, upsets: float = 0.0, window_h: float = 8, history_days: float = 30) -> None:
        self._seed, self._upsets, self._window_h, self._history_days = seed, upsets, window_h, history_days
        self._simulation, self._parts = _Simulation(seed, upsets), []
        self.time, self.setpoints = 0.0, dict(BASE_CASE)

    def export(self) -> Path:
        key = (self._upsets, self._history_days, self._seed)
        return export("tep-{:g}-{:g}d-{}".format(*key), (*_SOURCE, key), self._history)

    def config(self, **tables: Any) -> Config:
        outputs = {
            name: {} for name in ("purge", "purge_price", "product_loss", "compressor", "steam", *_LIMITS)
        }
        outputs |= {name: {"analyser": True, "dead_time_s": late} for name, late in _DEAD_TIMES_S.items()}
        own = {
            "name": "tep",
            "plant": {"endpoint": "opc.tcp://127.0.0.1:4840", "security": "none"},
            "steady_state": {"window_s": self._window_h * HOUR},
            "schedule": {"interval_s": 4 * HOUR},
            **on_nodes(with_entered_tags(SETPOINTS) | {"outputs": outputs}),
            "objectives": {"cost": {"minimize": _COST, "unit": "$/h"}},
            "constraints": {
                f"{name}_band": {"value": name, "min": low, "max": high}
                for name, (low, high) in _LIMITS.items()
            },
        }
        return load_config(trained(own, self.export()), tables)

    def run(self, samples: int, entries: Mapping[str, float]) -> Samples:
        self.setpoints |= entries
        self._parts.append(part := self._simulation.advance(self.setpoints, samples * self.sample_s / HOUR))
        times = self.time + self.sample_s * np.arange(1, samples + 1)
        self.time = self._simulation.time
        return as_samples(times, {name: column[1::2] for name, column in part.items() if name != "cost"})

    def excess(self) -> float:
        """Of the means over the last hour."""
        recent = concatenated(self._parts[-2:])
        return float(_excess({name: recent[name][-_ROWS_AN_HOUR:].mean() for name in _SCORED_LIMITS}))

    def truth(self) -> Truth:
        """By the hour, against runs at the base case and at the optimum that meet the same upsets."""
        hours, rows = int(self.time // HOUR), concatenated(self._parts)
        key = (self._upsets, self._seed)
        rows |= cached_arrays("references-tep-{:g}-{}".format(*key), (*_SOURCE, key), self._references)
        means = {
            name: each[: hours * _ROWS_AN_HOUR].reshape(hours, -1).mean(axis=1) for name, each in rows.items()
        }
        change = means["cost"] - means["base_cost"]
        return Truth(
            times=HOUR * np.arange(1, hours + 1),
            gain=-change,
            attainable=means["base_cost"] - means["least_cost"],
            changes={"cost": change},
            past=_excess(means) > 0,
        )

    def _references(self) -> Columns:
        base_cost = _Simulation(self._seed, self._upsets).advance(BASE_CASE, 24 * self.DAYS)["cost"]
        best, costs = _Simulation(self._seed, self._upsets), []
        for hour in range(0, 24 * self.DAYS, 2):
            done = min(hour / _TO_OPTIMUM_H, 1)
            setpoints = {name: start + done * (OPTIMUM[name] - start) for name, start in BASE_CASE.items()}
            costs.append(best.advance(setpoints, 2)["cost"])
        return {"base_cost": base_cost, "least_cost": np.concatenate(costs)}

    def _history(self) -> Columns:
        """Every 8 to 16 hours, an operator moves one setpoint to the other side of the base case."""
        random, setpoints, parts = np.random.default_rng(self._seed), dict(BASE_CASE), []
        simulation, turns = (
            _Simulation(_HISTORY_SEEDS + self._seed, self._upsets),
            in_turn(random, list(SETPOINTS)),
        )
        while simulation.time < 24 * HOUR * self._history_days:
            parts.append(simulation.advance(setpoints, random.integers(8, 17)))
            name = next(turns)
            side = np.sign(BASE_CASE[name] - setpoints[name]) or random.choice([-1, 1])
            setpoints[name] = round(
                BASE_CASE[name] + side * random.uniform(0.2, 1) * SETPOINTS[name].stray, 1
            )
        tags = concatenated(parts)
        return {"time": _ROW_S * np.arange(1 - len(tags.pop("cost")), 1), **tags}


def _excess(means: Mapping[str, Any]) -> Floats:
    shares = [
        np.maximum(low - means[name], means[name] - high) / (high - low)
        for name, (low, high) in _SCORED_LIMITS.items()
    ]
    return np.max(shares, axis=0)
