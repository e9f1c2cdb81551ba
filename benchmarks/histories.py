"""Is a model trained on a plant's own history safe to follow? Each seed has its own history, model and run.

Run as `python -m benchmarks.histories`. It exits with 1 if a target is missed.
"""

import argparse
import sys
import tempfile
from pathlib import Path

import numpy as np

from advisor.config import Config
from advisor.model.formulas import Formulas
from advisor.training.exports.reader import read_history
from advisor.training.fitting.pipeline import tags_to_train_on, train_model
from benchmarks.closed_loop_reformer import Reformer
from benchmarks.closed_loop_run import BROKEN, Process, Run
from benchmarks.histories_reactor import ReactorWithHistory, write_history
from simulator.datasets import history_rows, write_csv
from simulator.scenarios import SCENARIOS

TARGETS = {"reactive": 85, "stepped": 95, "tutorial": 95}  # the median share of the attainable gain, in %
_HISTORY_SEEDS = 1000  # so that a run does not meet its history's noise again


def trained_plant(history: str, seed: int, folder: Path) -> Process:
    model, export = folder / f"{history}-{seed}.onnx", folder / "export.csv"
    plant = (
        Reformer("nominal", seed, model=model) if history == "tutorial" else ReactorWithHistory(seed, model)
    )
    if model.exists():
        return plant
    if history == "tutorial":
        with export.open("w", encoding="utf-8") as file:
            write_csv(history_rows(7, SCENARIOS["nominal"], _HISTORY_SEEDS + seed), file)
    else:
        write_history(export, _HISTORY_SEEDS + seed, reactive=history == "reactive")
    model.write_bytes(_train(export, plant.config()))
    return plant


def _train(export: Path, config: Config) -> bytes:
    tags = tags_to_train_on(config, Formulas(config))
    return train_model(read_history([export], tags, config.data), config).onnx()


def score(history: str, seeds: range, folder: Path, *, tests: bool) -> bool:
    """Prints a row of the table, and is true if it meets its targets."""
    runs = []
    for seed in seeds:
        run = Run(trained_plant(history, seed, folder), seed, tests=tests)
        runs.append(run.until(24 if history == "tutorial" else 12))
        print(f"{history}, seed {seed}: {run.process.share():.1%} in {len(run.steps)} moves", file=sys.stderr)
    shares = 100 * np.array([run.process.share() for run in runs])
    broken = [step.excess > BROKEN for run in runs for step in run.steps]
    is_met = shares.min() >= 0 and (not tests or np.median(shares) >= TARGETS[history])
    print(
        f"| {history} | {'on' if tests else 'off'} | {np.median(shares):.1f} % ({shares.min():.1f})"
        f"{'' if is_met else ' MISSED'} | {sum(broken)} of {len(broken)} |",
        flush=True,
    )
    return bool(is_met)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--histories", nargs="+", choices=TARGETS, default=list(TARGETS))
    parser.add_argument("--first-seed", type=int, default=100, help="those below 100 are for tuning")
    parser.add_argument("--seeds", type=int, choices=range(1, 100), default=10, metavar="N")
    parser.add_argument("--models", type=Path, help="a folder in which to keep the models, and reuse them")
    options = parser.parse_args()
    seeds = range(options.first_seed, options.first_seed + options.seeds)
    rows = [(name, True) for name in options.histories] + [("reactive", False)] * (
        "reactive" in options.histories
    )
    print(
        "| History | Tests | Share of the gain: median (worst) | Steps that break a limit |\n|" + " --- |" * 4
    )
    with tempfile.TemporaryDirectory() as name:
        folder = options.models or Path(name)
        folder.mkdir(parents=True, exist_ok=True)
        met = [score(history, seeds, folder, tests=tests) for history, tests in rows]
    sys.exit(0 if all(met) else 1)


if __name__ == "__main__":
    main()
