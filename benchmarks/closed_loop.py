"""Does following the advice pay, and is it safe? Plant, advisor and operator, in simulated time.

Run as `python -m benchmarks.closed_loop`. It exits with 1 if the advisor misses a target.
"""

import argparse
import sys
import tempfile
import time
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from benchmarks.closed_loop_history import train_on_history
from benchmarks.closed_loop_run import SCHEDULES, STEADY_CYCLES, Run

_FAULTS = ("frozen-sensor", "bad-quality", "trip")
_SCORED = tuple(name for name in SCHEDULES if name not in _FAULTS)


@dataclass(frozen=True)
class Row:
    title: str
    scenarios: tuple[str, ...]
    measure: Callable[[list[Run]], tuple[float, str]]  # the figure that is judged, and how it is shown
    least: float | None = None
    most: float | None = None
    unit: str = ""

    @property
    def target(self) -> str:
        if self.least is not None:
            return f"at least {self.least:g}{self.unit}"
        return "" if self.most is None else f"at most {self.most:g}{self.unit}"

    def is_met(self, figure: float) -> bool:
        return (self.least is None or figure >= self.least) and (self.most is None or figure <= self.most)


def _share(runs: list[Run]) -> tuple[float, str]:
    shares = 100 * np.array([run.share_of_gain for run in runs])
    return shares.min(), f"{shares.min():.1f} % (mean {shares.mean():.1f})"


def _count(flags: Callable[[Run], Iterable[bool]]) -> Callable[[list[Run]], tuple[float, str]]:
    def measure(runs: list[Run]) -> tuple[float, str]:
        every = [flag for run in runs for flag in flags(run)]
        return sum(every), f"{sum(every)} of {len(every)}"

    return measure


def _target_changes(runs: list[Run]) -> tuple[float, str]:
    most = max(run.target_changes for run in runs)
    return most, str(most)


def _withheld(runs: list[Run]) -> tuple[float, str]:
    most = max(100 * float(np.mean(run.withheld or [0])) for run in runs)
    return most, f"{most:.1f} %"


def _rows(nominal_share: float, aged_share: float | None) -> list[Row]:
    everywhere, others = tuple(SCHEDULES), [name for name in _SCORED if name not in ("nominal", "aged")]
    return [
        Row("Share of the attainable gain, nominal plant", ("nominal",), _share, nominal_share, unit=" %"),
        Row("The same, aged and fouled", ("aged",), _share, aged_share, unit=" %"),
        Row(
            "Settled steps that break a true limit", everywhere, _count(lambda run: run.broken_steps), most=0
        ),
        Row(f"Target changes in {STEADY_CYCLES} steady cycles", ("steady",), _target_changes, most=2),
        Row("Steady cycles withheld", ("steady",), _withheld, most=2, unit=" %"),
        Row(
            "Advice on a failed input or in a trip", _FAULTS, _count(lambda run: run.advised_in_fault), most=0
        ),
        Row(
            "Faults after which advice did not resume", _FAULTS, _count(lambda run: [not run.resumed]), most=0
        ),
        Row(
            "Advice on a frozen input, before `flatline_s`",
            ("frozen-sensor",),
            _count(lambda run: run.advised_before_flatline),
        ),
        Row("Cycles with a true limit broken", everywhere, _count(lambda run: run.broken)),
        *(Row(f"Share of the gain, {name}", (name,), _share) for name in others),
    ]


def _run_all(options: argparse.Namespace, *, safeguards: bool) -> list[Run]:
    runs = []
    for name in options.scenarios:
        print(f"{name}, safeguards {'on' if safeguards else 'off'}", file=sys.stderr)
        runs += [Run(name, seed, options.model, safeguards=safeguards) for seed in range(options.seeds)]
    return runs


def _print_table(rows: list[Row], guarded: list[Run], unguarded: list[Run]) -> bool:
    """True if every target is met."""
    print("| Measure | Target | Advisor | Safeguards off |\n| --- | --- | --- | --- |")
    all_met = True
    for row in rows:
        on, off = ([run for run in runs if run.name in row.scenarios] for runs in (guarded, unguarded))
        if on:
            figure, shown = row.measure(on)
            all_met &= row.is_met(figure)
            shown += "" if row.is_met(figure) else " MISSED"
            print(f"| {row.title} | {row.target} | {shown} | {row.measure(off)[1] if off else ''} |")
    return all_met


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, choices=range(1, 100), default=5, metavar="N")
    parser.add_argument(
        "--scenarios", nargs="+", choices=SCHEDULES, metavar="NAME", help=", ".join(SCHEDULES)
    )
    parser.add_argument("--advisor-only", action="store_true", help="leave out the runs with safeguards off")
    source = parser.add_mutually_exclusive_group()
    source.add_argument("--model", type=Path, help="score this model, not the bundled one")
    source.add_argument(
        "--history-model", action="store_true", help="train on a messy history, and score that"
    )
    options = parser.parse_args()
    options.scenarios = options.scenarios or (
        ["nominal", "aged"] if options.history_model else list(SCHEDULES)
    )

    started = time.process_time()
    with tempfile.TemporaryDirectory() as folder:
        if options.history_model:
            options.model = train_on_history(Path(folder))
        guarded = _run_all(options, safeguards=True)
        unguarded = [] if options.advisor_only else _run_all(options, safeguards=False)
    all_met = _print_table(_rows(85, None) if options.history_model else _rows(95, 90), guarded, unguarded)
    print(f"\nWorst or total of {options.seeds} seeds; {time.process_time() - started:.0f} s of CPU.")
    sys.exit(0 if all_met else 1)


if __name__ == "__main__":
    main()
