"""Data for training: clean steady states over a wide design, and the noisy history of a working plant."""

import csv
from collections.abc import Iterable, Iterator, Mapping
from datetime import datetime, timedelta
from typing import TextIO

import numpy as np

from simulator import thermo
from simulator.dynamics import Plant
from simulator.flowsheet import AIR_OXYGEN, natural_gas, steady_state
from simulator.scenarios import HOUR, MINUTE, Scenario
from simulator.tags import INPUTS, INSTRUMENTS, LIMITS, LOOPS, NOMINAL, SETPOINTS
from simulator.thermo import Value

Row = dict[str, float | str]

# Flows are drawn as ratios: most of the box of the flows themselves is no way to run a reformer.
_DESIGN = {
    "ng_feed": (26.0, 46.5),
    "fuel_to_feed": (0.01, 0.34),
    "air_ratio": (1.12, 1.8),
    "steam_to_carbon": (2.7, 4.15),
    "hds_h2_flow": (0.4, 4.1),
    "reformer_inlet_temp": (410.0, 660.0),
    "reformer_pressure": (4.8, 14.2),
    "lts_inlet_temp": (175.0, 252.0),
    "psa_recovery": (72.0, 90.5),
    "water_temp": (5.0, 35.0),
    "ambient_temp": (-10.0, 40.0),
    "ng_c2h6": (2.0, 9.0),
    "ng_c3h8": (0.4, 3.8),
    "ng_n2": (0.2, 3.0),
    "ng_co2": (0.2, 1.8),
}
_SENSIBLE_OUTLET_C = (660.0, 930.0)
_BATCH = 4000
# What the operators of the history try, over the weeks.
_HABITS = {
    "ng_feed": (28.0, 44.0),
    "fuel_to_feed": (0.03, 0.27),
    "air_ratio": (1.22, 1.68),
    "steam_to_carbon": (2.85, 3.85),
    "hds_h2_flow": (0.7, 3.0),
    "reformer_inlet_temp": (430.0, 620.0),
    "reformer_pressure": (5.5, 11.0),
    "lts_inlet_temp": (183.0, 230.0),
    "psa_recovery": (76.0, 86.0),
}
_HOLD_MINUTES = (40, 90)
_CHANCE_OF_A_STEP = 0.5  # for each setpoint, after each hold
_MEAN_TIME_TO_TRIP_S = 120 * HOUR
_HISTORY_START = datetime(2025, 1, 6)


def design_rows(count: int, seed: int) -> Iterator[Row]:
    """Noise-free steady states of the new plant, in random order."""
    random = np.random.default_rng(seed)
    while count > 0:
        drawn: dict[str, Value] = {name: random.uniform(*span, _BATCH) for name, span in _DESIGN.items()}
        drawn["ng_ch4"] = 100 - sum(drawn[name] for name in ("ng_c2h6", "ng_c3h8", "ng_n2", "ng_co2"))
        inputs = _inputs_for(drawn)
        columns = inputs | steady_state(inputs)
        kept = np.column_stack(list(columns.values()))[_is_sensible(columns)][:count]
        count -= len(kept)
        for values in kept.tolist():
            yield dict(zip(columns, values, strict=True)) | {"running": 1}


def history_rows(days: float, scenario: Scenario, seed: int) -> Iterator[Row]:
    """One row a minute, with operators who step the setpoints independently, and an occasional trip."""
    plant, random = Plant(scenario, seed), np.random.default_rng([seed, 1])
    remaining = round(days * 24 * 60)
    for setpoints in _operating_points(remaining // _HOLD_MINUTES[0] + 1, random, scenario):
        minutes = min(int(random.integers(*_HOLD_MINUTES)), remaining)
        if minutes == 0:
            return
        remaining -= minutes
        if random.random() < minutes * MINUTE / _MEAN_TIME_TO_TRIP_S:
            plant.trip()
        for sample in plant.run(minutes, MINUTE, setpoints):
            loops: Row = {f"{name}_auto": 1 for name in SETPOINTS}
            loops |= {f"{name}_sp": sample.setpoints[name] for name in SETPOINTS}
            row: Row = {"time": (_HISTORY_START + timedelta(seconds=sample.time)).isoformat()}
            row |= {name: "Bad" if name in sample.bad else sample.values[name] for name in INSTRUMENTS}
            tariff: Row = {"gas_tariff": scenario.gas_price(sample.time)} if scenario.daily else {}
            yield row | {"running": int(sample.running)} | loops | tariff


def write_csv(rows: Iterable[Row], file: TextIO) -> None:
    writer = csv.writer(file, lineterminator="\n")
    for index, row in enumerate(rows):
        if index == 0:
            writer.writerow(row)
        writer.writerow(value if isinstance(value, str) else f"{value:.7g}" for value in row.values())


def _operating_points(
    count: int, random: np.random.Generator, scenario: Scenario
) -> Iterator[dict[str, float]]:
    drawn = {}
    for name, span in _HABITS.items():
        last_step = np.maximum.accumulate(np.arange(count) * (random.random(count) < _CHANCE_OF_A_STEP))
        drawn[name] = random.uniform(*span, count)[last_step]
    if scenario.daily:  # the feed follows the day, not the operators
        del drawn["ng_feed"]
    inputs = _inputs_for({name: np.full(count, value) for name, value in NOMINAL.items()} | drawn)
    # In place of a point that would ruin the tubes, the operators stay where they are.
    for index, sensible in enumerate(_is_sensible(steady_state(inputs))):
        yield {name: float(inputs[name][index]) for name in LOOPS if sensible}


def _is_sensible(outputs: Mapping[str, Value]) -> Value:
    outlet = outputs["reformer_outlet_temp"]
    return (outlet > _SENSIBLE_OUTLET_C[0]) & (outlet < _SENSIBLE_OUTLET_C[1])


def _inputs_for(drawn: Mapping[str, Value]) -> dict[str, Value]:
    """Turn the drawn ratios into flows."""
    gas, feed = natural_gas(drawn), drawn["ng_feed"]
    carbon = thermo.ATOMS[0] @ gas - gas[thermo.CO2]
    flows = {
        "ng_fuel": np.clip(drawn["fuel_to_feed"] * feed, *LIMITS["ng_fuel"]),
        "water_flow": drawn["steam_to_carbon"] * carbon * feed / thermo.WATER_NM3_PER_KG,
        "air_flow": 8.0 * feed,
    }
    inputs = {name: flows[name] if name in flows else drawn[name] for name in INPUTS}
    # The burner gets all that does not leave as product, which in turn depends a little on the air.
    for _ in range(2):
        product = steady_state(inputs)["h2_product"]
        oxygen = thermo.OXYGEN_DEMAND @ gas * (feed + inputs["ng_fuel"]) - product / 2
        inputs["air_flow"] = drawn["air_ratio"] * oxygen / AIR_OXYGEN
    return inputs
