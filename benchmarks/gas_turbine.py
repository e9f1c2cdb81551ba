"""Does learning on line help on real data? The gas turbine's held-out hours, each predicted an hour ahead.

Run as `python -m benchmarks.gas_turbine DATA.csv`. With `--earlier CLONE`, the release in that folder is
trained and replayed on the same rows. It exits with 1 if a corrected error is the larger of any pair.
"""

import argparse
import copy
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
import polars as pl

from advisor.advice import Reading, SampleWindow, State, advise
from advisor.config import Config, load_config
from advisor.config.examples import EXAMPLES
from advisor.model.arrays import Floats
from advisor.model.plant import PlantModel
from advisor.training.exports.reader import read_history

CONFIG = EXAMPLES / "gas-turbine.toml"
HELD_OUT = 0.3  # the last part of a history, which training keeps for its test


def run_command(release: Path, *arguments: object) -> None:
    command = [sys.executable, "-m", "advisor", *map(str, arguments)]
    subprocess.run(command, cwd=release, stdout=subprocess.DEVNULL, check=True)


def trained_config(release: Path, data: Path, folder: Path) -> Path:
    folder.mkdir()
    config = folder / CONFIG.name
    config.write_bytes(CONFIG.read_bytes())
    run_command(release, "train", config, data)
    return config


def errors_now(config: Config, later: Path) -> dict[str, Floats]:
    """`(rows, outputs)`. Each prediction is at that row's inputs, from what the rows before it taught."""
    history, plant = read_history([later], config.tags, config.data), PlantModel(config)
    inputs, measured = history.columns(list(config.inputs)), history.columns(list(config.outputs))
    window, state, corrected = SampleWindow(config), State(), np.full_like(measured, np.nan)
    for row, time in enumerate(history.times.tolist()):
        readings = dict(zip(history.names, map(Reading.of, history.values[row]), strict=True))
        # A side branch sees the row's inputs alone, and is then dropped.
        branch = copy.deepcopy(window)
        branch.add(time, {name: readings[name] for name in config.inputs})
        ahead, _ = advise(plant, branch.snapshot(time, time), state)
        corrected[row] = [ahead.outputs[name].predicted if row else None for name in config.outputs]
        window.add(time, readings)
        _, state = advise(plant, window.snapshot(time, time), state)
    return {"model alone": measured - plant.surrogate.predict(inputs), "corrected": measured - corrected}


def errors_earlier(release: Path, config: Path, later: Path, outputs: list[str]) -> Floats:
    """That release corrects by a bias alone, so the row before gives its whole correction."""
    advice = config.with_name("advice.csv")
    run_command(release, "replay", config, later, "--out", advice)
    table = pl.read_csv(advice, infer_schema=False)
    measured, predicted, bias = (
        table.select(f"outputs.{name}.{part}" for name in outputs).cast(float).to_numpy()
        for part in ("measured", "predicted", "bias")
    )
    return measured - predicted + np.diff(bias, axis=0, prepend=0)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path, help="the five years in one CSV, in time order")
    parser.add_argument("--earlier", type=Path, metavar="CLONE")
    parser.add_argument("--rows", type=int, help="only the first so many held-out rows")
    options = parser.parse_args()
    data, table = options.data.absolute(), pl.read_csv(options.data, infer_schema=False)
    with tempfile.TemporaryDirectory() as name:
        later = Path(name, "later.csv")
        # A little under the share that training holds out, since it first drops some rows.
        table.tail(int(0.98 * HELD_OUT * len(table))).slice(0, options.rows).write_csv(later)
        # The search plays no part in a prediction, so it is kept short.
        quick = {"optimizer": {"swarm_size": 8, "iterations": 1}, "moves": {"tests": False}}
        config = load_config(trained_config(Path.cwd(), data, Path(name, "now")), quick)
        errors = errors_now(config, later)
        if options.earlier:
            earlier = trained_config(options.earlier, data, Path(name, "earlier"))
            errors["earlier release, corrected"] = errors_earlier(
                options.earlier, earlier, later, list(config.outputs)
            )
    shared = np.isfinite(list(errors.values())).all(axis=(0, 2))
    rmse = {title: np.sqrt(np.mean(error[shared] ** 2, axis=0)) for title, error in errors.items()}
    print(f"| RMSE over {shared.sum():,} hours | {' | '.join(config.outputs)} |\n|" + " --- |" * 4)
    for title, row in rmse.items():
        print(f"| {title} | {' | '.join(f'{value:.3g}' for value in row)} |")
    sys.exit(int(any(np.any(rmse["corrected"] > row) for row in rmse.values())))


if __name__ == "__main__":
    main()
