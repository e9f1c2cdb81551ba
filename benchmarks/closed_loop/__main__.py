"""Does following the advice pay, and is it safe? Plant, advisor and operator, in simulated time.

Prints Markdown tables, and exits with 1 if a target is missed.
"""

import argparse
import json
import math
import sys
import traceback
from collections.abc import Iterator
from concurrent.futures import ProcessPoolExecutor
from dataclasses import asdict
from fnmatch import fnmatch
from pathlib import Path

from threadpoolctl import threadpool_limits

from benchmarks.closed_loop.process import TripError
from benchmarks.closed_loop.rows import QUICK, ROWS
from benchmarks.closed_loop.score import VARIANTS, Score, score
from benchmarks.closed_loop.tables import markdown, misses
from benchmarks.closed_loop.track_record import summary

FIRST_SEED = 200  # the defaults were chosen on lower ones

Job = tuple[str, str, int, float]  # the arguments of `score`


def seed_range(text: str) -> range:
    first, _, last = text.partition("-")
    if not (seeds := range(int(first), int(last or first) + 1)):
        raise ValueError(text)
    return seeds


def positive(text: str) -> float:
    if not float(text) > 0:
        raise ValueError(text)
    return float(text)


def matching_rows(pattern: str) -> list[str]:
    if not (names := [name for name in ROWS if fnmatch(name, pattern)]):
        raise argparse.ArgumentTypeError(f"no row is called {pattern!r}. There are: {', '.join(ROWS)}")
    return names


def parse() -> argparse.Namespace:
    parser = argparse.ArgumentParser(
        "python -m benchmarks.closed_loop", description=__doc__, epilog=f"Rows: {', '.join(ROWS)}"
    )
    add = parser.add_argument
    add("--rows", nargs="+", type=matching_rows, help="names, or patterns such as 'tep-*'; by default all")
    add("--seeds", nargs="+", type=seed_range, help=f"such as 3, or 0-9; by default from {FIRST_SEED}")
    add("--quick", action="store_true", help="fewer rows and seeds")
    add("--variants", nargs="+", choices=VARIANTS, default=["exact"], help="of the operator and the tests")
    add("--hours", type=positive, default=math.inf, help="cut each run short")
    add("--jobs", type=int, default=1, metavar="N", help="processes")
    add("--trace", type=Path, metavar="FILE", help="write a line of JSON for each cycle")
    add("--json", type=Path, metavar="FILE", help="write each run's score, true benefit and last record")
    options = parser.parse_args()
    for path in filter(None, (options.trace, options.json)):
        try:
            path.write_text("")
        except OSError as error:
            parser.error(f"cannot write {path}: {error.strerror}")
    return options


def jobs_of(options: argparse.Namespace) -> list[Job]:
    counts = {name: row.seeds for name, row in ROWS.items()} | (QUICK if options.quick else {})
    names = [name for names in options.rows or [QUICK if options.quick else ROWS] for name in names]
    seeds = [seed for seeds in options.seeds or [] for seed in seeds]
    jobs = (
        (name, variant, seed, options.hours)
        for variant in options.variants
        for name in names
        for seed in seeds or range(FIRST_SEED, FIRST_SEED + counts[name])
    )
    return list(dict.fromkeys(jobs))


def attempt(job: Job) -> Score | str:
    """A run that fails, as when training refuses a history, must not cost the others their results."""
    try:
        with threadpool_limits(1):
            return score(*job)
    except TripError as trip:  # a trip under advice is scored, so this one is not
        return f"{job[0]}, {job[1]}, seed {job[2]} has no score:\nThe plant tripped with no advice. {trip}"
    except Exception:
        return f"{job[0]}, {job[1]}, seed {job[2]} failed:\n{traceback.format_exc()}"


def results(jobs: list[Job], processes: int) -> Iterator[Score | str]:
    if processes <= 1:
        yield from map(attempt, jobs)
        return
    with ProcessPoolExecutor(processes) as pool:
        yield from pool.map(attempt, jobs)


def progress_line(run: Score) -> str:
    figure = f"profit {run.share:+.2f}" if ROWS[run.row].is_loss else f"{run.share:.1%}"
    return (
        f"{run.row}, {run.variant}, seed {run.seed}: {figure}, moves {run.purposes}, past {run.past:.1%}, "
        f"withheld {run.reasons}{f', TRIPPED: {run.trip}' if run.trip else ''}; {run.track_record}; "
        "processor seconds: "
        f"advisor {run.advisor_s:.1f}, training {run.training_s:.1f}, harness {run.harness_s:.1f}"
    )


def main() -> int:
    options = parse()
    groups: dict[tuple[str, str], list[Score]] = {}
    records, missed = [], []
    for result in results(jobs_of(options), options.jobs):
        if isinstance(result, str):
            print(result, file=sys.stderr)
            missed.append(result.partition(":")[0])
            continue
        print(progress_line(result), file=sys.stderr)
        groups.setdefault((result.row, result.variant), []).append(result)
        if options.trace:
            run = {"row": result.row, "variant": result.variant, "seed": result.seed}
            with options.trace.open("a") as file:
                file.writelines(json.dumps(run | line) + "\n" for line in result.trace)
        result.trace.clear()
        if options.json:
            records.append({key: value for key, value in asdict(result).items() if key != "trace"})
            options.json.write_text(json.dumps(records, indent=1))
    print(markdown(list(groups.values())), flush=True)
    missed += [miss for scores in groups.values() for miss in misses(scores)]
    runs = [run for scores in groups.values() for run in scores]
    kinds = (
        [run.track_record for run in runs if run.row.startswith("fail-") == kind] for kind in (False, True)
    )
    table, more = summary(*kinds)
    print(f"\n{table}", flush=True)
    missed += more
    for miss in missed:
        print(f"Missed: {miss}", file=sys.stderr)
    return int(bool(missed))


if __name__ == "__main__":
    sys.exit(main())
