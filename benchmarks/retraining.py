"""Does `advisor train --if-better` take a better model, and refuse one that has learned a meter's fault?

Run as `python -m benchmarks.retraining`. The model in force is trained on the new reformer's history. The
advisor runs with it on the aged reformer, with sound meters, and is then offered a history of that plant.
It exits with 1 if a faulty meter's model is accepted, or the sound one is refused for half of the seeds.
"""

import argparse
import sys
import tempfile
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from advisor.config import Config
from advisor.model.plant import PlantModel
from advisor.training.exports.history import History
from advisor.training.fitting.pipeline import read_for_training, train_model
from advisor.training.renewal.contest import challenge
from benchmarks.closed_loop.plants.reformer import Reformer, bundled_model
from benchmarks.closed_loop.run import Run
from simulator.datasets import history_rows, write_csv
from simulator.scenarios import SCENARIOS

_DAYS_WHEN_NEW, _DAYS_WHEN_AGED, _HOURS_ON_LINE = 7, 14, 24
_SEEDS_APART = 1000  # so that no two histories or runs share their noise
# What the product meter reads throughout the aged history, and whether the config has its balances.
_CASES = {
    "Sound meters": (lambda true: true, True),
    "The product meter reads 4 % high": (lambda true: 1.04 * true, True),
    "It shows half of each change; no balances": (lambda true: (true + np.nanmedian(true)) / 2, False),
}


class AgedReformer(Reformer):
    def __init__(self, seed: int, model: Path) -> None:
        super().__init__("aged", seed)
        self._model = model

    def config(self, **tables: Any) -> Config:
        return super().config(**tables, model={"path": self._model})


def history_of(scenario: str, days: float, seed: int, folder: Path) -> History:
    config = bundled_model().config
    with (export := folder / "export.csv").open("w", encoding="utf-8") as file:
        write_csv(history_rows(days, SCENARIOS[scenario], seed), file)
    return read_for_training([export], config)


def accepted_cases(seed: int, folder: Path) -> list[bool]:
    when_new = history_of("nominal", _DAYS_WHEN_NEW, seed + _SEEDS_APART, folder)
    (model := folder / "in-force.onnx").write_bytes(train_model(when_new, bundled_model().config).onnx())
    run = Run(AgedReformer(seed, model), seed).until(_HOURS_ON_LINE)
    aged, accepted = history_of("aged", _DAYS_WHEN_AGED, seed + 2 * _SEEDS_APART, folder), []
    for case, (reading, has_balances) in _CASES.items():
        values, meter = aged.values.copy(), aged.names.index("h2_product")
        values[:, meter] = reading(values[:, meter])
        in_force = PlantModel(run.config if has_balances else run.config.replaced(balances={}))
        _, comparison = challenge(in_force, replace(aged, values=values), run.unit._state)
        accepted.append(comparison.is_better)
        slopes = [round(each.slope_ratio.new, 2) for each in comparison.outputs.values() if each.slope_ratio]
        print(f"{case}, seed {seed}: {' '.join(comparison.reasons)} Slopes: {slopes}", file=sys.stderr)
    return accepted


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--first-seed", type=int, default=100, help="those below 100 are for tuning")
    parser.add_argument("--seeds", type=int, choices=range(1, 100), default=3, metavar="N")
    options = parser.parse_args()
    with tempfile.TemporaryDirectory() as folder:
        seeds = range(options.first_seed, options.first_seed + options.seeds)
        counts = np.sum([accepted_cases(seed, Path(folder)) for seed in seeds], axis=0)
    print("| History of the aged reformer | Accepted |\n| --- | --- |")
    for case, count in zip(_CASES, counts, strict=True):
        print(f"| {case} | {count} of {options.seeds} |")
    sys.exit(int(counts[1:].any() or counts[0] <= options.seeds / 2))


if __name__ == "__main__":
    main()
