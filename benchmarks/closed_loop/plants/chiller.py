"""A water-cooled chiller and its tower, under a building's daily load. The cost is electric power.

The R134a cycle is solved by TESPy; the tower, coils, fans and pumps are textbook relations. Warmer chilled
water saves power until the coils' valves run out of travel, so that limit moves with the load.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np
from numpy.random import Generator
from scipy.interpolate import RectBivariateSpline

from advisor.model.arrays import Floats
from benchmarks.closed_loop.cache import cached_arrays
from benchmarks.closed_loop.plants.equations import Equations, grid, occasions, wander
from benchmarks.closed_loop.process import Columns

_RATED_KW = 3000.0
_MOST_VALVE, _TOWER_WATER = 90, (13, 32)
_OCCUPANCY = {0: 0, 6: 0, 9: 0.75, 15: 1, 18: 0.8, 21: 0.1, 24: 0}  # by hour
# Operators keep each setpoint within a range that is safe at the peak: low, high, resolution.
_PRACTICE = {"chw_temp": (5.5, 7.3, 0.1), "fan": (65, 100, 1), "pump": (72, 100, 1)}
_CANDIDATES = grid(
    chw_temp=np.linspace(5, 10, 51), fan=np.linspace(35, 100, 27), pump=np.linspace(50, 100, 11)
)
_EVAPORATING, _CONDENSING = np.linspace(-2, 12, 5), np.linspace(16, 52, 10)  # °C


@dataclass(frozen=True)
class Chiller(Equations):
    warmer: float = 0.0  # the run's wet bulb above the history's, in K
    is_irregular: bool = False  # each day's load comes up to three hours early or late, and may be half

    name = "chiller"
    noise = {
        **{"load": 12, "wet_bulb": 0.08, "chw_temp": 0, "fan": 0, "pump": 0},
        **{"power": 3, "valve": 0.5, "cw_supply": 0.05},
    }
    lags = {"power": 3, "valve": 4, "cw_supply": 5}

    def tables(self) -> dict[str, Any]:
        return {
            "name": self.name,
            "steady_state": {"window_s": 900},
            "inputs": {
                "load": {"unit": "kW"},
                "wet_bulb": {"unit": "degC"},
                "chw_temp": {"bounds": [5, 10], "max_move": 1},
                "fan": {"bounds": [35, 100], "max_move": 15},
                "pump": {"bounds": [50, 100], "max_move": 10},
            },
            "outputs": {name: {} for name in self.lags},
            "objectives": {"electricity": {"minimize": "power", "unit": "kW"}},
            "constraints": {
                "valve_open": {"value": "valve", "max": _MOST_VALVE},
                "tower_water": {"value": "cw_supply", "min": _TOWER_WATER[0], "max": _TOWER_WATER[1]},
            },
        }

    def conditions(self, random: Generator, samples: int, *, is_history: bool) -> Columns:
        day, hour = np.divmod(np.arange(samples) / 60, 24)
        weather = wander(random, samples, 1.8, 1800) + wander(random, samples, 0.2, 60)
        wet_bulb = (
            19 + 2.5 * np.cos(2 * np.pi * (hour - 15) / 24) + weather + (0 if is_history else self.warmer)
        )
        unsteadiness, late, size = 1 + wander(random, samples, 0.04, 90), 0.0, 1.0
        if self.is_irregular:
            late, size = random.uniform([-3, 0.5], [3, 1], (int(day[-1]) + 1, 2))[day.astype(int)].T
        occupancy = size * np.interp(hour - late, list(_OCCUPANCY), list(_OCCUPANCY.values()))
        return {"load": unsteadiness * (1150 + 1450 * occupancy + 35 * (wet_bulb - 19)), "wet_bulb": wet_bulb}

    def practice(self, random: Generator, conditions: Columns, *, is_history: bool) -> Columns:
        samples = len(conditions["load"])
        setpoints = {
            name: np.full(samples, float(resolution * round((low + high) / 2 / resolution)))
            for name, (low, high, resolution) in _PRACTICE.items()
        }
        for at in occasions(random, samples):
            name = random.choice(list(_PRACTICE))
            low, high, resolution = _PRACTICE[name]
            setpoints[name][at:] = resolution * round(random.uniform(low, high) / resolution)
        return setpoints

    def settled(self, inputs: Columns) -> Columns:
        load, wet_bulb, chilled = inputs["load"], inputs["wet_bulb"], inputs["chw_temp"]
        fan, pump = inputs["fan"] / 100, inputs["pump"] / 100
        water_kw_per_k = 4.19 * 150 * pump
        tower_effectiveness = -np.expm1(-1.15 * (fan / pump) ** 0.65 * (1 + 0.02 * (wet_bulb - 20)))
        condenser_effectiveness = -np.expm1(-1100 * pump**0.6 / water_kw_per_k)
        evaporating = chilled - 0.5 - load / 1200
        part_load_penalty = 1 + 0.5 * (load / _RATED_KW - 0.75) ** 2
        compressor = 0.17 * load
        for _ in range(4):  # the compressor's own heat warms the condenser
            water_rise = (load + compressor) / water_kw_per_k
            supply = wet_bulb + water_rise * (1 / tower_effectiveness - 1)
            condensing = supply + water_rise / condenser_effectiveness
            compressor = 25 + load * part_load_penalty * _specific_work().ev(evaporating, condensing)
        valve = 84 * (load / _RATED_KW * 9.5 / (16 - chilled)) ** 1.2
        auxiliaries = 75 * fan**3 + 55 * pump**3 + 45 * (valve / 100) ** 2.5
        return {"power": compressor + auxiliaries, "valve": valve, "cw_supply": supply}

    def cost(self, values: Columns) -> Floats:
        return values["power"]

    def excess(self, values: Columns) -> Floats:
        (low, high), supply = _TOWER_WATER, values["cw_supply"]
        return np.maximum(
            values["valve"] / _MOST_VALVE - 1, np.maximum(low - supply, supply - high) / (high - low)
        )

    def optimum(self, conditions: Mapping[str, float]) -> dict[str, float]:
        return self.best_of(_CANDIDATES, conditions)


@cache
def _specific_work() -> RectBivariateSpline:
    """The compressor's work for a unit of cooling, by evaporating and condensing temperature."""
    table = cached_arrays("refrigerant-cycle", (Path(__file__),), _solve_cycles)["work"]
    return RectBivariateSpline(_EVAPORATING, _CONDENSING, table)


def _solve_cycles() -> Columns:
    from tespy.components import Compressor, CycleCloser, SimpleHeatExchanger, Valve
    from tespy.connections import Connection
    from tespy.networks import Network

    cooling_w = 1e6
    closer, valve, compressor = CycleCloser("closer"), Valve("valve"), Compressor("compressor", eta_s=0.78)
    evaporator = SimpleHeatExchanger("evaporator", pr=1, Q=cooling_w)
    condenser = SimpleHeatExchanger("condenser", pr=1)
    vapour = Connection(evaporator, "out1", compressor, "in1")
    liquid = Connection(condenser, "out1", valve, "in1")
    others = ((closer, evaporator), (compressor, condenser), (valve, closer))
    network = Network(iterinfo=False)
    network.add_conns(vapour, liquid, *(Connection(source, "out1", sink, "in1") for source, sink in others))

    def work(evaporating: float, condensing: float) -> float:
        vapour.set_attr(fluid={"R134a": 1}, x=1, T=evaporating + 273.15)
        liquid.set_attr(x=0, T=condensing + 273.15)
        network.solve("design")
        return compressor.P.val / cooling_w

    return {"work": np.array([[work(cold, hot) for hot in _CONDENSING] for cold in _EVAPORATING])}
