"""A month of one-minute data through `advisor replay`. Run as `python -m benchmarks.replay`."""

import argparse
import subprocess
import sys
import tempfile
from pathlib import Path

from advisor.config.examples import EXAMPLES
from benchmarks.training import measure


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--interval-s", type=float, default=900)
    interval_s = parser.parse_args().interval_s
    with tempfile.TemporaryDirectory() as name:
        history, advice = Path(name, "history.csv"), Path(name, "advice.csv")
        subprocess.run([sys.executable, "-m", "simulator", "--history", history, "--days", "30"], check=True)
        command = ("replay", EXAMPLES / "reformer.toml", history, "--interval-s", interval_s, "--out", advice)
        seconds, processor, memory = measure(*command)
    print(f"{seconds:.0f} s, {processor:.0f} s of processor time (target: under 180), {memory:.0f} MB")
    sys.exit(int(processor > 180))


if __name__ == "__main__":
    main()
