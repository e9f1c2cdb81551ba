"""Do the reformer's balances name a drifting meter, and keep quiet otherwise?

python -m benchmarks.balances [--seeds N] [--first-seed N] [--days N]
"""

import argparse
import sys
from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from advisor.advice.balances import BalanceMemory, check_balances
from advisor.model.arrays import Floats
from advisor.model.plant import PlantModel
from benchmarks.closed_loop.plants.reformer import bundled_model
from simulator.dynamics import IN_RATIO_TO_LOAD, Plant
from simulator.scenarios import HOUR, MINUTE, SCENARIOS, Scenario
from simulator.tags import INSTRUMENTS, NOMINAL

SAMPLE_S = 10.0
DRIFT, DRIFT_S, NAMED_BY = 0.04, 4 * HOUR, 0.03
COVERED = (
    *("ng_feed", "ng_fuel", "air_flow", "syngas_flow", "h2_product", "offgas_flow", "flue_flow"),
    *("ng_ch4", "syngas_h2", "syngas_co2", "flue_co2", "flue_o2"),
)
QUIET = ("nominal", "different", "different-slow", "different-wandering")
_HOLD_MINUTES = (20, 90)
_LOADS = (0.8, 1.2)
_CHANCE_OF_A_LOAD_CHANGE = 0.25  # after each hold; otherwise four setpoints move
_CHANCE_OF_A_TRIP = 0.005


class Recording(NamedTuple):
    times: Floats
    samples: Floats  # (n, config.tags)


def record(model: PlantModel, scenario: Scenario, seed: int, hours: float, *, busy: bool = True) -> Recording:
    """A busy plant has a move or a load change every 20 to 90 minutes, and a trip about once a week."""
    plant, random = Plant(scenario, seed), np.random.default_rng([seed, 3])
    times, rows, changes = [], [], _changes(model, random)
    while plant.time < hours * HOUR:
        steps = round(random.uniform(*_HOLD_MINUTES) * MINUTE / SAMPLE_S)
        if busy and random.random() < _CHANCE_OF_A_TRIP:
            plant.trip()
        for sample in plant.run(steps, SAMPLE_S, next(changes) if busy and plant.time else None):
            good = sample.values | dict.fromkeys(sample.bad, np.nan) if sample.running else {}
            times.append(sample.time)
            rows.append([good.get(name, np.nan) for name in model.config.tags])
    kept = round(hours * HOUR / SAMPLE_S)
    return Recording(np.array(times[:kept]), np.array(rows[:kept]))


def _changes(model: PlantModel, random: np.random.Generator) -> Iterator[dict[str, float]]:
    """Each setpoint stays within two of its largest steps from nominal, with the flows in ratio to load."""
    setpoints, load = model.config.setpoints, 1.0
    values = {name: NOMINAL[name] for name in ("ng_feed", *setpoints)}
    while True:
        if random.random() < _CHANCE_OF_A_LOAD_CHANGE:
            load = random.uniform(*_LOADS)
        else:
            for name in random.choice(list(setpoints), 4, replace=False):
                step = setpoints[name].max_move or 0.0
                moved = values[name] + random.uniform(-step, step)
                values[name] = float(np.clip(moved, NOMINAL[name] - 2 * step, NOMINAL[name] + 2 * step))
        yield {name: value * (load if name in IN_RATIO_TO_LOAD else 1) for name, value in values.items()}


def false_alarms(model: PlantModel, times: Floats, samples: Floats) -> int:
    """How many times a balance opened, looking every five minutes."""
    memory, alarms, was_open = BalanceMemory(), 0, False
    for part in _cycles(times):
        findings, memory = check_balances(model, times[part], samples[part], memory)
        is_open = any(health.open for health in findings.health.values())
        alarms, was_open = alarms + (is_open and not was_open), is_open
    return alarms


@dataclass(frozen=True)
class Naming:
    drift: float  # when the meter was first a suspect; infinite if never
    group: tuple[str, ...]  # the suspects at the end
    onset_error_s: float
    blamed_others: bool  # at some time, there were suspects and the meter was not among them


def naming(model: PlantModel, recording: Recording, memory: BalanceMemory, meter: str, sign: int) -> Naming:
    """The meter drifts from the recording's start. `memory` is of the time before."""
    times, samples = recording.times, recording.samples.copy()
    drift = DRIFT * np.minimum((times - times[0]) / DRIFT_S, 1)
    column = samples[:, list(model.config.tags).index(meter)]
    is_new = np.diff(column, prepend=np.nan) != 0  # an analyser's error, too, changes only with its result
    column *= 1 + sign * np.maximum.accumulate(drift * is_new)
    named_at, onset, blamed_others = np.inf, np.nan, False
    for part in _cycles(times):
        findings, memory = check_balances(model, times[part], samples[part], memory)
        if meter in findings.suspects:
            named_at, onset = min(named_at, drift[part][-1]), findings.suspects[meter]
        elif findings.suspects:
            blamed_others = True
    return Naming(named_at, tuple(findings.suspects), onset - times[0], blamed_others)


def namings(
    model: PlantModel, scenario: Scenario, seed: int, meters: tuple[str, ...], *, busy: bool = True
) -> dict[str, Naming]:
    """After twelve sound hours, each meter in turn drifts: up on an even seed, and down on an odd one."""
    whole = record(model, scenario, seed, 12 + DRIFT_S / HOUR, busy=busy)
    split = round(12 * HOUR / SAMPLE_S)
    _, memory = check_balances(model, whole.times[:split], whole.samples[:split], BalanceMemory())
    rest = Recording(whole.times[split:], whole.samples[split:])
    return {meter: naming(model, rest, memory, meter, (-1) ** seed) for meter in meters}


def _cycles(times: Floats) -> Iterator[slice]:
    size = round(5 * MINUTE / SAMPLE_S)
    return (slice(max(start, 0), start + size) for start in range(1 - size, len(times), size))


def _report_drifts(model: PlantModel, scenario: str, seeds: range, *, busy: bool) -> bool:
    meters = tuple(model.formulas.balances.instruments)
    runs = [namings(model, SCENARIOS[scenario], seed, meters, busy=busy) for seed in seeds]
    print(f"\n{scenario}, {'with moves and load changes' if busy else 'left alone'}\n")
    print("| Meter | Named at, %: median (worst) | Alone at 4 % | Others blamed | Onset's error, min |")
    print("| --- | --- | --- | --- | --- |")
    for meter in meters:
        drifts = 100 * np.array([run[meter].drift for run in runs])
        late = [run[meter].onset_error_s / MINUTE for run in runs if np.isfinite(run[meter].drift)]
        print(
            f"| {meter} | {np.median(drifts):.1f} ({drifts.max():.1f})".replace("inf", "never"),
            f"{sum(run[meter].group == (meter,) for run in runs)} of {len(runs)}",
            sum(run[meter].blamed_others for run in runs),
            f"{min(late):+.0f} to {max(late):+.0f} |" if late else "|",
            sep=" | ",
        )
    return all(run[meter].drift < NAMED_BY for run in runs for meter in COVERED)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=10)
    parser.add_argument("--first-seed", type=int, default=300)
    parser.add_argument("--days", type=float, default=30, help="of each scenario, for false alarms")
    options = parser.parse_args()
    model, seeds = bundled_model(), range(options.first_seed, options.first_seed + options.seeds)
    print("In no balance:", ", ".join(sorted(INSTRUMENTS.keys() - model.formulas.balances.instruments)))
    met = [_report_drifts(model, "nominal", seeds, busy=busy) for busy in (True, False) if seeds]
    print(f"\n| Scenario | False alarms in {options.days:g} days |\n| --- | --- |")
    for name in QUIET if options.days else ():
        alarms = false_alarms(model, *record(model, SCENARIOS[name], options.first_seed, 24 * options.days))
        print(f"| {name} | {alarms} |", flush=True)
        met.append(alarms == 0)
    sys.exit(0 if all(met) else "A target was missed.")


if __name__ == "__main__":
    main()
