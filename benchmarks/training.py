"""Time and memory of `advisor train` on a large export. Run as `python -m benchmarks.training`."""

import argparse
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import polars as pl

TAGS, HOLD = 15, 40  # inputs, and as many outputs; rows between moves


def write_plant(folder: Path, rows: int) -> None:
    random = np.random.default_rng(0)
    x = random.uniform(-1, 1, (rows // HOLD, TAGS)).repeat(HOLD, axis=0)
    y = np.tanh(x @ random.normal(0, 0.3, (TAGS, TAGS)))
    values = 100 + 10 * np.hstack([x, y]) + random.normal(0, 0.05, (rows, 2 * TAGS))
    names = [f"{kind}{index}" for kind in "xy" for index in range(TAGS)]
    times = np.datetime64("2024-01-01", "ms") + np.arange(rows) * 60_000
    table = pl.DataFrame({"time": times, **dict(zip(names, values.T, strict=True))})
    table.write_csv(folder / "export.csv", float_precision=4)
    tables = [
        'name = "large"\n[model]\npath = "large.onnx"',
        *(f"[inputs.x{index}]" + "\nbounds = [90, 110]" * (index < 8) for index in range(TAGS)),
        *(f"[outputs.y{index}]" for index in range(TAGS)),
        '[objectives.first]\nminimize = "y0"\n[objectives.second]\nminimize = "y1"',
    ]
    (folder / "large.toml").write_text("\n".join(tables))


def checkout_folder(text: str) -> Path:
    """As an argument. Any other folder would time the installed release against itself."""
    if not Path(text, "advisor", "__init__.py").is_file():
        raise argparse.ArgumentTypeError(f"{text} is not a checkout of advisor")
    return Path(text).absolute()


def measure(*arguments: object, checkout: Path | None = None) -> tuple[float, float, float]:
    """Seconds, processor seconds and peak megabytes of one command."""
    start = time.perf_counter()
    command = [sys.executable, "-m", "advisor", *map(str, arguments)]
    process = subprocess.Popen(command, cwd=checkout, stdout=sys.stderr)
    _, status, usage = os.wait4(process.pid, 0)
    if status:
        raise SystemExit(f"advisor {arguments[0]} failed")
    return time.perf_counter() - start, usage.ru_utime + usage.ru_stime, usage.ru_maxrss / 1000


def main() -> None:
    results = {}
    for rows in (50_000, 500_000):
        with tempfile.TemporaryDirectory() as name:
            write_plant(folder := Path(name), rows)
            results[rows] = measure("train", folder / "large.toml", folder / "export.csv")
    print("| Rows of 30 tags | Time | Processor time | Peak memory |\n| --- | --- | --- | --- |")
    for rows, (seconds, processor, memory) in results.items():
        print(f"| {rows:,} | {seconds:.0f} s | {processor:.0f} s | {memory:.0f} MB |")
    ratios = np.divide(results[500_000], results[50_000])
    print(f"| Ratio | {' | '.join(f'{ratio:.1f}' for ratio in ratios)} |")
    sys.exit(int(results[500_000][1] > 180 or results[500_000][2] > 2000 or ratios.max() > 11))


if __name__ == "__main__":
    main()
