"""The BSM1 activated sludge plant in dry weather. It is never steady, and its permit is on daily means.

The cost is the energy for aeration and pumping. Each day's flow and strength differ a little at random.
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
from benchmarks.closed_loop.process import DAY, HOUR, Columns, Samples, Truth, as_samples, concatenated

SETPOINTS = {
    **dict.fromkeys(("do3", "do4", "do5"), Setpoint(2.0, (0.5, 3.0), 0.4, 0.6)),  # g/m3 of oxygen
    "recycle": Setpoint(55.0, (15.0, 90.0), 10.0, 15.0),  # 1000 m3/d
}
USUAL = {name: each.usual for name, each in SETPOINTS.items()}
# The cheapest fixed setpoints that keep the permit through seed 1's fortnight, by SLSQP on the true plant.
BEST_FIXED = dict(zip(SETPOINTS, (1.46, 1.59, 1.68, 23.66), strict=True))
_PERMIT = {"nh": 4.0, "tn": 18.0}  # g/m3, as means weighted by flow
_NOISE = {
    **{"flow": 200, "nh_in": 0.5, "aeration": 20, "nh": 0.1, "tn": 0.2},
    **{"do3": 0.02, "do4": 0.02, "do5": 0.02, "recycle": 0.3},
}
_POLLUTANTS = [1, 2, 3, 4, 9, 10, 11, 13]  # the places in a stream that grow with its strength
_ROW_S, _ROWS_A_DAY = 900.0, 96
_HISTORY_DAYS, _HISTORY_SEEDS = 56, 100
_HISTORY_BEFORE_S = 63 * DAY  # whole weeks, so that the history's weekends fall on the same days as the run's
_TANKS = Path(__file__).with_name("sewage_works_tanks.py")
_SOURCE = (Path(__file__), _TANKS, Path(__file__).with_name("stepping.py"))


class _Simulation:
    """Starts from `state`, or else from the plant after six weeks at the usual setpoints."""

    def __init__(self, seed: int, state: Columns | None = None) -> None:
        self._tanks, self.rows = compiled(_TANKS), 0
        self._influent = self._tanks.dry_weather()
        self._daily_factors = 1 + 0.04 * np.random.default_rng([seed, 2]).standard_normal((2, 400))
        self._random = np.random.default_rng([seed, 1])
        self.state = state or cached_arrays("sewage-start", _SOURCE, _run_in)

    def advance(self, setpoints: Mapping[str, float], hours: float) -> Columns:
        """The true values."""
        tanks, rows = self._tanks, self.rows + np.arange(round(hours * HOUR / _ROW_S))
        self.rows += len(rows)
        influent = self._influent[rows % len(self._influent)]
        flow, strength = (
            np.interp(rows / _ROWS_A_DAY, range(len(each)), each) for each in self._daily_factors
        )
        influent[:, tanks.FLOW] *= flow
        influent[:, _POLLUTANTS] *= strength[:, None]
        *oxygen, recycle = (float(setpoints[name]) for name in SETPOINTS)
        results = tanks.advance(self.state, influent, np.array(oxygen), 1000 * recycle)
        return {
            "flow": influent[:, tanks.FLOW],
            "nh_in": influent[:, tanks.AMMONIA],
            **dict(zip(("aeration", "nh", "tn", "do3", "do4", "do5"), results, strict=True)),
            "recycle": np.full(len(rows), recycle),
            **{f"{name}_sp": np.full(len(rows), float(setpoints[name])) for name in SETPOINTS},
        }

    def read(self, true: Columns) -> Columns:
        errors = self._random.standard_normal((len(true["flow"]), len(_NOISE))) * list(_NOISE.values())
        return true | {name: true[name] + error for name, error in zip(_NOISE, errors.T, strict=True)}


class SewageWorks:
    DAYS = 14
    sample_s = _ROW_S

    def __init__(self, seed: int) -> None:
        self._seed, self._simulation = seed, _Simulation(seed)
        self._parts = [self._simulation.advance(USUAL, 24)]  # the day before the run
        self.time, self.setpoints = 0.0, dict(USUAL)

    def export(self) -> Path:
        return export(f"sewage-{self._seed}", (*_SOURCE, self._seed), self._history)

    def config(self, **tables: Any) -> Config:
        tags = with_entered_tags(SETPOINTS) | {"outputs": {"aeration": {}, "nh": {}, "tn": {}}}
        tags["inputs"] |= {"flow": {}, "nh_in": {}}
        own = {
            "name": "bsm1",
            "plant": {"endpoint": "opc.tcp://127.0.0.1:4840", "security": "none"},
            "steady_state": {"window_s": 4 * HOUR, "sample_s": _ROW_S},
            "schedule": {"interval_s": 2 * HOUR},
            **on_nodes(tags),
            "objectives": {"energy": {"minimize": "aeration + 4 * recycle + 167", "unit": "kWh/d"}},
            "constraints": {
                f"{name}_permit": {"value": name, "max": most, "average_s": DAY}
                for name, most in _PERMIT.items()
            },
        }
        return load_config(trained(own, self.export()), tables)

    def run(self, samples: int, entries: Mapping[str, float]) -> Samples:
        self.setpoints |= entries
        self._parts.append(part := self._simulation.advance(self.setpoints, samples * _ROW_S / HOUR))
        times = self.time + _ROW_S * np.arange(1, samples + 1)
        self.time = float(times[-1])
        return as_samples(times, self._simulation.read(part))

    def excess(self) -> float:
        """Of the means over the last 24 hours."""
        recent = [{name: part[name] for name in ("flow", *_PERMIT)} for part in self._parts[-_ROWS_A_DAY:]]
        return _excess(concatenated(recent), slice(-_ROWS_A_DAY, None))

    def truth(self) -> Truth:
        """Against runs at the usual and at the best fixed setpoints. A day is past the permit as a whole."""
        true = concatenated(self._parts[1:])
        rows = np.arange(len(true["flow"]))
        fixed = cached_arrays(f"references-sewage-{self._seed}", (*_SOURCE, self._seed), self._references)
        days = [_excess(true, slice(first, first + _ROWS_A_DAY)) for first in rows[::_ROWS_A_DAY]]
        change = _energy(true) - fixed["usual"][rows]
        return Truth(
            times=_ROW_S * (1 + rows),
            gain=-change,
            attainable=(fixed["usual"] - fixed["best"])[rows],
            changes={"energy": change},
            past=np.array(days)[rows // _ROWS_A_DAY] > 0,
        )

    def _references(self) -> Columns:
        energies = {}
        for name, setpoints in (("usual", USUAL), ("best", BEST_FIXED)):
            simulation = _Simulation(self._seed)
            simulation.advance(USUAL, 24)
            energies[name] = _energy(simulation.advance(setpoints, 24 * self.DAYS))
        return energies

    def _history(self) -> Columns:
        """Every one or two days, an operator moves one setpoint to the other side of its usual value."""
        random, setpoints, parts = np.random.default_rng(self._seed), dict(USUAL), []
        simulation, turns = _Simulation(_HISTORY_SEEDS + self._seed), in_turn(random, list(SETPOINTS))
        while simulation.rows < (1 + _HISTORY_DAYS) * _ROWS_A_DAY:
            parts.append(simulation.read(simulation.advance(setpoints, random.integers(24, 49))))
            name = next(turns)
            side = np.sign(USUAL[name] - setpoints[name]) or -1
            setpoints[name] = round(USUAL[name] + side * random.uniform(0.3, 1) * SETPOINTS[name].stray, 1)
        tags = {name: column[_ROWS_A_DAY:] for name, column in concatenated(parts).items()}
        return {"time": _ROW_S * np.arange(1, len(tags["flow"]) + 1) - _HISTORY_BEFORE_S, **tags}


def _run_in() -> Columns:
    simulation = _Simulation(_HISTORY_SEEDS + 1, compiled(_TANKS).rough_state())
    simulation.advance(USUAL, 42 * 24)
    return simulation.state


def _energy(true: Columns) -> Floats:
    """In kWh/d, but for the sludge pumps, which never change."""
    return true["aeration"] + 4 * true["recycle"]


def _excess(true: Columns, rows: slice) -> float:
    flow = true["flow"][rows]
    return float(max(np.average(true[name][rows], weights=flow) / most - 1 for name, most in _PERMIT.items()))
