"""A month of the reformer's one-minute data through `advisor replay`, at a cycle every 15 minutes.

Run as `python -m benchmarks.replay [--against CHECKOUT]`. Each checkout uses its own config and model.
"""

import argparse
import subprocess
import sys
import tempfile
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

from benchmarks.training import checkout_folder, measure

_MOST_RATIO = 1 / 3


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--interval-s", type=float, default=900)
    parser.add_argument("--days", default="30")
    parser.add_argument("--against", type=checkout_folder, metavar="CHECKOUT", help="to replay alongside")
    options = parser.parse_args()
    checkouts = [Path(__file__).parents[1], *filter(None, [options.against])]
    with tempfile.TemporaryDirectory() as folder, ThreadPoolExecutor() as pool:
        history = Path(folder, "history.csv")
        subprocess.run(
            [sys.executable, "-m", "simulator", "--history", history, "--days", options.days], check=True
        )

        def replay(number: int, checkout: Path) -> tuple[float, float, float]:
            flags = ("--interval-s", options.interval_s, "--out", Path(folder, f"advice-{number}.csv"))
            return measure(
                "replay", checkout / "config" / "reformer.toml", history, *flags, checkout=checkout
            )

        results = list(pool.map(replay, range(len(checkouts)), checkouts))
    for checkout, (_, processor, memory) in zip(checkouts, results, strict=True):
        print(f"{checkout}: {processor:.0f} s of processor time, {memory:.0f} MB")
    if options.against:
        ratio = results[0][1] / results[1][1]
        print(f"{ratio:.2f} times as long (at most {_MOST_RATIO:.2f})")
        sys.exit(int(ratio > _MOST_RATIO))


if __name__ == "__main__":
    main()
