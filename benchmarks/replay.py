"""A month of one-minute data through `advisor replay`. Run as `python -m benchmarks.replay`."""

import subprocess
import sys
import tempfile
from pathlib import Path

from advisor.config.examples import EXAMPLES
from benchmarks.training import measure


def main() -> None:
    with tempfile.TemporaryDirectory() as name:
        history, advice = Path(name, "history.csv"), Path(name, "advice.csv")
        subprocess.run([sys.executable, "-m", "simulator", "--history", history, "--days", "30"], check=True)
        command = ("replay", EXAMPLES / "reformer.toml", history, "--interval-s", 900, "--out", advice)
        seconds, processor, memory = measure(*command)
    print(f"{seconds:.0f} s (target: under 180), {processor:.0f} s of processor time, {memory:.0f} MB")
    sys.exit(int(seconds > 180))


if __name__ == "__main__":
    main()
