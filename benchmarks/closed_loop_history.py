"""A model made as a user would make it: from the plant's noisy history, saved as a messy export."""

import os
import subprocess
import sys
from collections.abc import Iterable, Iterator
from datetime import datetime
from pathlib import Path

import numpy as np

from benchmarks.closed_loop_reformer import CONFIG
from simulator.datasets import Row, history_rows
from simulator.scenarios import SCENARIOS
from simulator.tags import INSTRUMENTS

_STATE_TEXT = ["Bad Input", "I/O Timeout", "Calc Failed", "Scan Off", "#DIV/0!", "2E+30", ""]
_CHANCE_OF_A_BAD_CELL = 0.02  # in each row
_CHANCE_OF_A_BAD_LINE = 0.002


def messy_lines(rows: Iterable[Row], seed: int) -> Iterator[str]:
    """As a German spreadsheet would save it, with a title, units, state text, gaps and repeated rows."""
    random = np.random.default_rng(seed)
    for index, row in enumerate(rows):
        time = datetime.fromisoformat(str(row.pop("time")))
        if index == 0:
            yield from ("Reformer, one-minute values", "")
            yield ";".join(["Timestamp", *(f" {name.upper()} " for name in row)])
            yield ";".join(["", *(INSTRUMENTS[name].unit if name in INSTRUMENTS else "" for name in row)])
        cells = [f"{value:.5g}".replace(".", ",") for value in row.values()]
        if random.random() < _CHANCE_OF_A_BAD_CELL:
            cells[random.integers(len(cells))] = _STATE_TEXT[random.integers(len(_STATE_TEXT))]
        line = ";".join([f"{time:%d.%m.%Y %H:%M}", *cells])
        yield line
        if random.random() < _CHANCE_OF_A_BAD_LINE:
            yield line if random.random() < 0.5 else ""


def train_on_history(folder: Path, days: float = 30, seed: int = 100, steps: int | None = None) -> Path:
    """The path of the model. The seed is none that the closed loop uses, so the weather is another."""
    export, model = folder / "export.csv", folder / "history.onnx"
    with export.open("w", encoding="cp1252", newline="\r\n") as file:
        file.writelines(
            f"{line}\n" for line in messy_lines(history_rows(days, SCENARIOS["nominal"], seed), seed)
        )
    subprocess.run(
        [sys.executable, "-m", "advisor", "train", CONFIG, export, "--out", model],
        env=os.environ | ({"ADVISOR_TRAINING__STEPS": str(steps)} if steps else {}),
        stdout=sys.__stderr__,
        check=True,
    )
    return model
