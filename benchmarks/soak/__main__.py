"""Does the daemon last, and what does it cost? It runs as a real process. Exits 1 if a target is missed.

python -m benchmarks.soak                                           # in full
python -m benchmarks.soak --only soak --cycles 10000 --rounds 1     # a quick look

In the soak, an operator follows the moves, keeps one limit tightened, and every 20 s enters a laboratory
result and upsets the plant. Four OPC UA clients subscribe. The faults of faults.py recur in turn. Advice
counts as stale if it is still shown 3 s into a fault that blinds the advisor: over HTTP, OPC UA or
write-back, or in the history. Records are counted in a copy that `advisor backup` makes. Memory growth is
that of the process that ran longest, from the second tenth of its cycles to the last. The wrong clock is
the daemon's Python clock, and not the machine's.
"""

import argparse
import asyncio
import math
import sys
import tempfile
from pathlib import Path

from benchmarks.soak.costs import at_rest, by_tag_count, with_clients
from benchmarks.soak.run import soak


def main() -> None:
    parts = {"soak": soak, "clients": with_clients, "cpu": at_rest, "tags": by_tag_count}
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("--only", choices=parts, action="append")
    parser.add_argument("--cycles", type=int, default=100_000, help="of the soak")
    parser.add_argument("--rounds", type=int, default=5, help="of all the faults, spread over those cycles")
    parser.add_argument(
        "--stop-after", type=float, default=math.inf, help="minutes, if the cycles take longer"
    )
    parser.add_argument("--seed", type=int, default=0, help="of the soak's noise and load changes")
    parser.add_argument("--log", type=Path, help="where to keep the log of the soak's daemon")
    parser.add_argument("--clients", type=int, default=20)
    parser.add_argument("--minutes", type=int, default=2, help="with clients, and at a 60 s interval")
    parser.add_argument("--tag-cycles", type=int, default=10, help="for each tag count")
    options = parser.parse_args()

    all_met = True
    print("| Measure | Result | Target |\n| --- | --- | --- |", flush=True)
    for name in options.only or parts:
        with tempfile.TemporaryDirectory(prefix="advisor-soak-") as folder:
            for figure in asyncio.run(parts[name](Path(folder), options)):
                all_met &= figure.met
                verdict = "" if figure.met else " **missed**"
                print(f"| {figure.name} | {figure.value}{verdict} | {figure.target} |", flush=True)
    sys.exit(0 if all_met else 1)


if __name__ == "__main__":
    main()
