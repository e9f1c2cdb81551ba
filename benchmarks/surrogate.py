"""Is the bundled model right where it matters? The published front, through the first-principles model.

Run as `python -m benchmarks.surrogate`. It exits with 1 if a target is missed.
"""

import argparse
import sys
from pathlib import Path

import numpy as np

from advisor.advice import Snapshot, State, advise
from advisor.config import load_config
from advisor.model.plant import PlantModel
from benchmarks.closed_loop.plants.reformer import CONFIG
from benchmarks.closed_loop.plants.reformer_truth import evaluate_truly
from simulator.dynamics import IN_RATIO_TO_LOAD
from simulator.scenarios import RICH_GAS
from simulator.tags import NOMINAL

CASES = {
    "nominal": NOMINAL,
    "80 % load": NOMINAL | {name: 0.8 * NOMINAL[name] for name in IN_RATIO_TO_LOAD},
    "120 % load": NOMINAL | {name: 1.2 * NOMINAL[name] for name in IN_RATIO_TO_LOAD},
    "rich gas": NOMINAL | {name: NOMINAL[name] + change for name, change in RICH_GAS.items()},
    "frost": NOMINAL | {"ambient_temp": -5.0, "water_temp": 10.0},
}
TARGETS = {"efficiency": 0.2, "co2": 0.3}  # points, and % of the value


def front_errors(model: PlantModel, inputs: dict[str, float]) -> dict[str, float]:
    """The largest error on the front in each objective and constraint: CO2 in %, the rest in their units."""
    config = model.config
    advice, _ = advise(model, Snapshot.of_values(config, inputs, 0.0), State())
    if not advice.front:
        raise RuntimeError(f"no front: {advice.reasons}")
    points = [inputs | point.setpoints for point in advice.front]
    table = np.array([[point[name] for name in config.inputs] for point in points])
    true = evaluate_truly(model, dict(zip(config.inputs, table.T, strict=True)))
    published = np.array([list(point.objectives.values()) for point in advice.front])
    gaps = np.hstack([published - true.objectives, model.evaluate(table).constraints - true.constraints])
    errors = dict(zip([*config.objectives, *config.constraints], np.abs(gaps).T, strict=True))
    errors["co2"] *= 100 / true.objectives[:, list(config.objectives).index("co2")]
    return {name: float(error.max()) for name, error in errors.items()}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--model", type=Path, help="check this model, not the bundled one")
    path = parser.parse_args().model
    model = PlantModel(load_config(CONFIG, {"model": {"path": path.absolute()}} if path else {}))
    goals = {**model.config.objectives, **model.config.constraints}
    units = {name: goal.unit for name, goal in goals.items()} | {"efficiency": "points", "co2": "%"}
    errors = [front_errors(model, inputs) for inputs in CASES.values()]
    print(f"| Largest error on the front | Target | {' | '.join(CASES)} |\n|{' --- |' * (len(CASES) + 2)}")
    for name, unit in units.items():
        cells = " | ".join(f"{case[name]:.2g}" for case in errors)
        print(f"| {name}{unit and f' ({unit})'} | {TARGETS.get(name, '')} | {cells} |")
    if model.card:
        print(f"\nLeast held-out R²: {min(output.r2 for output in model.card.outputs):.4f}")
    sys.exit(any(case[name] > limit for case in errors for name, limit in TARGETS.items()))


if __name__ == "__main__":
    main()
