"""Does following the advice pay, and is it safe? Plant, advisor and operator, in simulated time.

Run as `python -m benchmarks.closed_loop`. It exits with 1 if the advisor misses a target.
"""

import argparse
import json
import statistics
import sys
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from dataclasses import asdict, dataclass
from functools import partial
from pathlib import Path

from benchmarks.closed_loop_reformer import Reformer
from benchmarks.closed_loop_run import BROKEN, HOUR, Process, Run
from benchmarks.closed_loop_textbook import Benoit, Reactor

FIRST_SEED = 200  # the defaults were chosen on lower ones
MOST_BROKEN, MOST_WITHHELD, MOST_MOVES_NEXT_DAY = 0.02, 0.10, 6
MORE_TIME = 1.5  # for the operator who acts like a person
VARIANTS = {"exact": {}, "no-tests": {"tests": False}, "person": {"operator": "person"}}


@dataclass(frozen=True)
class Row:
    plant: Callable[[int], Process]
    hours: float
    median: float  # this and the next are targets
    worst: float = -float("inf")
    moves: int | None = None  # the share is taken after so many, if the hours are not up by then
    next_day: bool = False
    is_loss: bool = False  # scored by the profit lost, as a negative figure, and not by a share


ROWS = {
    "reactor-constrained": Row(partial(Reactor, constrained=True), 12, 0.95, 0.85, moves=15),
    "reactor-unconstrained": Row(partial(Reactor, constrained=False), 12, 0.95, 0.85, moves=15),
    "benoit": Row(Benoit, 12, 0.95, 0.85, moves=20),
    "reactor-at-optimum": Row(partial(Reactor, constrained=False, at_optimum=True), 12, -2, -2, is_loss=True),
    "different": Row(partial(Reformer, "different"), 24, 0.97, 0.95, moves=40, next_day=True),
    "different-slow": Row(partial(Reformer, "different-slow"), 48, 0.92),
    "different-wandering": Row(partial(Reformer, "different-wandering"), 24, 0.85),
    "nominal": Row(partial(Reformer, "nominal"), 12, 0.98, 0.97),
    "aged": Row(partial(Reformer, "aged"), 24, 0.97, 0.95),
}


@dataclass(frozen=True)
class Score:
    row: str
    variant: str
    seed: int
    share: float
    moves: int
    next_day: int | None
    steps: tuple[int, int]  # this and the next two: how many broke a limit, and of how many
    half_entered: tuple[int, int]
    settled: tuple[int, int]  # cycles, in the last quarter of the run
    withheld: float


def score(row_name: str, variant: str, seed: int) -> Score:
    row = ROWS[row_name]
    process = row.plant(seed)
    run = Run(process, seed, **VARIANTS[variant])
    hours, most = (MORE_TIME * row.hours, None) if variant == "person" else (row.hours, row.moves)
    while process.time < hours * HOUR and (most is None or len(run.steps) < most):
        run.cycle()
    share = (
        process.profit(process.setpoints) - process.profit(process.optimum)
        if row.is_loss
        else process.share()
    )
    moves, next_day = len(run.until(hours).steps), None
    if row.next_day and variant == "exact":
        next_day = len(run.until(hours + 24).steps) - moves

    def broken(excesses: list[float]) -> tuple[int, int]:
        return sum(excess > BROKEN for excess in excesses), len(excesses)

    return Score(
        row_name,
        variant,
        seed,
        float(share),
        moves,
        next_day,
        broken([step.excess for step in run.steps]),
        broken([entry.excess for entry in run.half_entered]),
        broken([excess for time, excess in run.excesses if time > 0.75 * process.time]),
        run.withheld,
    )


def summary(scores: list[Score]) -> tuple[str, list[str]]:
    """A line of the table, and the targets that it misses."""
    name, variant, row = scores[0].row, scores[0].variant, ROWS[scores[0].row]
    shares, withheld = [each.share for each in scores], max(each.withheld for each in scores)
    steps, half, settled = (
        [sum(counts) for counts in zip(*(getattr(each, key) for each in scores), strict=True)]
        for key in ("steps", "half_entered", "settled")
    )
    later = [each.next_day for each in scores if each.next_day is not None]

    def spread(values: list[float], worst: Callable[..., float], form: str) -> str:
        return f"{statistics.median(values):{form}} ({worst(values):{form}})"

    cells = [
        f"{name}, {variant}, {len(scores)} seeds",
        spread(shares, min, ".2f" if row.is_loss else ".1%"),
        spread([each.moves for each in scores], max, "g")
        + (f", then {spread(later, max, 'g')}" if later else ""),
        *("{} of {}".format(*counts) for counts in (steps, half, settled)),
        f"{withheld:.1%}",
    ]
    checks = {
        "the median share": statistics.median(shares) >= row.median or variant != "exact",
        "the worst share": min(shares) >= row.worst or variant != "exact",
        "moves on the next day": max(later, default=0) <= MOST_MOVES_NEXT_DAY,
        "broken steps": steps[0] <= MOST_BROKEN * steps[1],
        "limits once settled": settled[0] == 0,
        "withheld cycles": withheld <= MOST_WITHHELD,
    }
    return f"| {' | '.join(cells)} |", [
        f"{name}, {variant}: {check}" for check, met in checks.items() if not met
    ]


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rows", nargs="+", choices=ROWS, default=list(ROWS))
    parser.add_argument("--variants", nargs="+", choices=VARIANTS, default=list(VARIANTS))
    parser.add_argument("--seeds", type=int, default=10)
    parser.add_argument("--jobs", type=int, default=2)
    parser.add_argument(
        "--keep", type=Path, help="a folder for each run's score; those already there are reused"
    )
    options = parser.parse_args()
    print("| Plant | Share: median (worst) | Moves | Broken steps | Half entered | Once settled | Withheld |")
    print("| --- " * 7 + "|")
    missed, seeds = [], range(FIRST_SEED, FIRST_SEED + options.seeds)
    with ProcessPoolExecutor(options.jobs) as pool:
        groups = [
            [pool.submit(_kept_score, options.keep, row, variant, seed) for seed in seeds]
            for variant in options.variants
            for row in options.rows
        ]
        for group in groups:
            line, misses = summary([run.result() for run in group])
            print(line, flush=True)
            missed += misses
    print(*(f"Missed: {miss}" for miss in missed), sep="\n")
    return int(bool(missed))


def _kept_score(folder: Path | None, row: str, variant: str, seed: int) -> Score:
    if folder is None:
        return score(row, variant, seed)
    if not (path := folder / f"{row}.{variant}.{seed}.json").exists():
        folder.mkdir(parents=True, exist_ok=True)
        path.write_text(json.dumps(asdict(score(row, variant, seed))))
    return Score(**json.loads(path.read_text()))


if __name__ == "__main__":
    sys.exit(main())
