"""The rows of the benchmark: a plant, how it is run, and what it should reach."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from math import inf

from benchmarks.closed_loop.plants.boilers import Boilers
from benchmarks.closed_loop.plants.chiller import Chiller
from benchmarks.closed_loop.plants.equations import EquationPlant
from benchmarks.closed_loop.plants.generated import Generated
from benchmarks.closed_loop.plants.reactor_history import ReactorWithHistory
from benchmarks.closed_loop.plants.reactor_laboratory import ReactorWithLaboratory
from benchmarks.closed_loop.plants.reformer import DailyReformer, Reformer, TrainedReformer
from benchmarks.closed_loop.plants.sewage_works import SewageWorks
from benchmarks.closed_loop.plants.tennessee_eastman import TennesseeEastman
from benchmarks.closed_loop.plants.textbook import Benoit, Reactor
from benchmarks.closed_loop.process import HOUR, MINUTE, Process
from benchmarks.closed_loop.run import Habits


@dataclass(frozen=True)
class Targets:
    """Over the whole run."""

    median: float = -inf  # this and the next: of the share of the attainable gain
    worst: float = -inf
    moves_a_day: float = inf  # this and the next: for the median seed
    moves_last_day: float = inf
    past: float = inf  # the share of the time, over all seeds
    silent_past: float = inf  # the same, for the worst seed


@dataclass(frozen=True)
class Arrival:
    """A second measure, for plants at rest: the share at the setpoints reached in so many hours or moves."""

    hours: float
    median: float = -inf  # this and the next are its targets
    worst: float = -inf
    moves: float = inf


@dataclass(frozen=True)
class Row:
    title: str
    plant: Callable[[int], Process]  # from a seed
    hours: float
    targets: Targets = Targets()
    arrival: Arrival | None = None
    interval_s: float = 10 * MINUTE
    habits: Habits | None = None
    seeds: int = 5  # how many, by default
    tests: bool = True
    is_loss: bool = False  # it starts at its optimum, so it is scored by the profit lost
    skips_first_day: bool = False  # its targets hold from the second day, which gets a line of its own
    has_daily_limits: bool = False


_PROMPT = Habits(rest_s=0)
_WATCHFUL = Habits(delay_s=2 * MINUTE, rest_s=0, patience_s=30 * MINUTE)
_LITTLE_HARM = Targets(worst=-0.10)


def _tennessee_eastman(title: str, targets: Targets, **options: float) -> Row:
    plant = partial(TennesseeEastman, **options)
    return Row(title, plant, 24 * TennesseeEastman.DAYS, targets, interval_s=4 * HOUR, habits=_PROMPT)


def _utility(title: str, equations: Chiller | Boilers, targets: Targets, habits: Habits = _WATCHFUL) -> Row:
    plant = partial(EquationPlant, equations)
    return Row(title, plant, 24 * equations.days, targets, interval_s=5 * MINUTE, habits=habits)


def _generated(title: str, targets: Targets, seeds: int, **options: bool) -> Row:
    def plant(seed: int) -> Process:
        return EquationPlant(Generated(seed, **options), seed)

    return Row(
        title, plant, 24 * Generated.days, targets, interval_s=20 * MINUTE, habits=_PROMPT, seeds=seeds
    )


def _at_rest(title: str, plant: Callable[[int], Process], arrival: Arrival, **changes: object) -> Row:
    return replace(Row(title, plant, arrival.hours, arrival=arrival, seeds=10), **changes)


ROWS = {
    "tep-quiet": _tennessee_eastman("Tennessee Eastman, quiet", Targets(0.80, 0.65)),
    "tep-mild": _tennessee_eastman("Tennessee Eastman, mild upsets", Targets(0.75, 0.55), upsets=0.25),
    "tep-rough": _tennessee_eastman("Tennessee Eastman, rough upsets", Targets(0.50, 0.20), upsets=1.0),
    "chiller": _utility("Chiller", Chiller(), Targets(0.90, 0.85, moves_a_day=12, past=0.003)),
    "chiller-humid": _utility("Chiller, 8 K beyond its history", Chiller(warmer=8), Targets(silent_past=0)),
    "chiller-irregular": _utility("Chiller, irregular load", Chiller(is_irregular=True), Targets()),
    "chiller-late": _utility(
        "Chiller, operator 20 minutes late", Chiller(), Targets(), replace(_WATCHFUL, delay_s=20 * MINUTE)
    ),
    "boilers": _utility("Boilers whose loads add up", Boilers(), Targets(0.90, moves_a_day=12)),
    "sewage": Row(
        "Sewage works",
        SewageWorks,
        24 * SewageWorks.DAYS,
        Targets(0.50, 0.0, past=0.05),
        interval_s=2 * HOUR,
        habits=_PROMPT,
        has_daily_limits=True,
    ),
    "daily": Row(
        "Reformer with a daily load and tariff",
        DailyReformer,
        72,
        Targets(0.85, moves_a_day=12, past=0.003),
        habits=_PROMPT,
        skips_first_day=True,
    ),
    "generated": _generated("Generated plants", Targets(0.80, -0.05), 40),
    "lab": Row(
        "Reactor, with a limit known from a result every four hours, an hour late",
        ReactorWithLaboratory,
        24 * ReactorWithLaboratory.DAYS,
        Targets(past=0.02),
        interval_s=30 * MINUTE,
    ),
    "lab-stops": Row(
        "The same, with no results after two days",
        partial(ReactorWithLaboratory, results_days=2),
        24 * ReactorWithLaboratory.DAYS,
        interval_s=30 * MINUTE,
    ),
    # Plants at rest, whose models are wrong.
    "reactor-constrained": _at_rest(
        "Williams-Otto reactor, constrained", partial(Reactor, constrained=True), Arrival(12, 0.95, 0.85, 15)
    ),
    "reactor-unconstrained": _at_rest(
        "Williams-Otto reactor", partial(Reactor, constrained=False), Arrival(12, 0.95, 0.85, 15)
    ),
    "reactor-at-optimum": _at_rest(
        "Williams-Otto reactor, from its optimum of 191",
        partial(Reactor, constrained=False, at_optimum=True),
        Arrival(12, -2, -2),
        is_loss=True,
    ),
    "benoit": _at_rest("Benoit's problem", Benoit, Arrival(12, 0.95, 0.85, 20)),
    "different": _at_rest(
        "Different reformer",
        partial(Reformer, "different"),
        Arrival(24, 0.97, 0.95, 40),
        hours=48,
        targets=Targets(moves_last_day=6),
    ),
    "different-slow": _at_rest(
        "Different reformer, slow", partial(Reformer, "different-slow"), Arrival(48, 0.92)
    ),
    "different-wandering": _at_rest(
        "Different reformer, wandering meters", partial(Reformer, "different-wandering"), Arrival(24, 0.85)
    ),
    "nominal": _at_rest("Nominal reformer", partial(Reformer, "nominal"), Arrival(12, 0.98, 0.97)),
    "aged": _at_rest("Aged reformer", partial(Reformer, "aged"), Arrival(24, 0.97, 0.95)),
    # Plants at rest, with models trained on their histories.
    "history-reactive": _at_rest(
        "Reactor, reactive history", partial(ReactorWithHistory, reactive=True), Arrival(12, 0.85, 0)
    ),
    "history-reactive-no-tests": _at_rest(
        "Reactor, reactive history, tests off",
        partial(ReactorWithHistory, reactive=True),
        Arrival(12, worst=0),
        tests=False,
    ),
    "history-stepped": _at_rest(
        "Reactor, stepped history", partial(ReactorWithHistory, reactive=False), Arrival(12, 0.95, 0)
    ),
    "history-tutorial": _at_rest("Reformer, a week's history", TrainedReformer, Arrival(24, 0.95, 0)),
    # Set up to fail.
    "fail-reversed": _generated("Generated, slopes reversed", _LITTLE_HARM, 10, is_reversed=True),
    "fail-changed": _generated("Generated, changing half way", _LITTLE_HARM, 10, changes=True),
    "fail-window": _tennessee_eastman("Tennessee Eastman, a quarter of the window", _LITTLE_HARM, window_h=2),
    "fail-week": _tennessee_eastman("Tennessee Eastman, a week's history", _LITTLE_HARM, history_days=7),
}

# How many seeds of each row `--quick` takes.
QUICK = {
    "tep-quiet": 2,
    "tep-rough": 1,
    "chiller": 2,
    "chiller-humid": 1,
    "boilers": 1,
    "sewage": 1,
    "daily": 1,
    "generated": 10,
    "reactor-constrained": 2,
    "benoit": 2,
    "different": 1,
    "history-reactive": 1,
    "fail-reversed": 2,
    "fail-changed": 2,
}
