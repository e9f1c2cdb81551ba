"""Runs a row on one seed, and measures it against the truth."""

import time
from collections import Counter
from dataclasses import dataclass
from typing import Any

import numpy as np

from advisor.advice import Advice
from benchmarks.closed_loop.process import BROKEN, DAY, HOUR, TripError, Truth
from benchmarks.closed_loop.rows import ROWS, Row
from benchmarks.closed_loop.run import Entry, Run
from benchmarks.closed_loop.track_record import Audit, Auditor

VARIANTS = {"exact": {}, "no-tests": {"tests": False}, "person": {"operator": "person"}}
_PERSON_SLOWER = 1.5  # a person has this much longer to reach the optimum


@dataclass(frozen=True)
class Benefit:
    """The true change of an objective, or of the money, with its natural sign."""

    total: float  # in its unit times hours
    mean: float  # over the whole run
    mean_since_first_move: float
    last_quarter: float


@dataclass(frozen=True)
class Score:
    """Shares are from 0 to 1. In a row that is scored by its loss, the first two are changes of profit."""

    row: str
    variant: str
    seed: int
    hours: float
    share: float  # of the attainable gain, over the whole run
    share_at_end: float | None  # at the setpoints reached by the row's `arrival`
    moves_a_day: float
    moves_last_day: int
    past: float  # this and the next two are shares of the time
    withheld: float
    silent_past: float  # past a limit that a move could mend, with no move on offer or settling
    from_second_day: dict[str, float]  # `share`, `moves_a_day` and those three, if the run is that long
    days_past: int  # on which a limit was broken at all
    broken_steps: tuple[int, int]  # how many moves left the plant past a limit, and of how many
    broken_half_entered: tuple[int, int]
    trip: str | None
    rescues: int
    cycles: int
    advisor_s: float  # processor time in `observe` and `advise`
    training_s: float  # in making the history and the model, where they were not cached
    harness_s: float  # in the plant and the scoring
    purposes: dict[str, int]  # of the moves made
    reasons: dict[str, int]  # the cycles in which each was given
    notes: dict[str, int]
    true_benefit: dict[str, Benefit]
    track_record: Audit
    last_record: dict[str, Any]
    trace: list[dict[str, Any]]  # a line for each cycle


def score(row_name: str, variant: str, seed: int, most_hours: float = np.inf) -> Score:
    row, started = ROWS[row_name], time.process_time()
    options = {"interval_s": row.interval_s, "habits": row.habits, "tests": row.tests} | VARIANTS[variant]
    run = Run(row.plant(seed), seed, **options)
    ready = time.process_time()
    auditor = Auditor()
    trace, share_at_end, trip = _follow(run, auditor, row, variant == "person", most_hours)
    truth, end, moves = run.process.truth(), run.process.time, run.steps
    lengths = np.diff(truth.times, prepend=0)
    _add_truth(trace, truth)

    def mean(values: np.ndarray, after_s: float = 0.0) -> float:
        return float(np.average(values, weights=lengths * (truth.times > after_s)))

    # The advice on display during a period is that of the last cycle before its end.
    shown = np.searchsorted([at for at, _ in run.statuses], truth.times - 1e-3)
    is_silent = np.array([False, *(line["status"] == "withheld" or not line["move"] for line in trace)])
    is_withheld = np.array([False, *(line["status"] == "withheld" for line in trace)])
    first_move = run.entries[0].time if run.entries else 0.0

    def figures(after_s: float) -> dict[str, float]:
        return {
            "share": mean(truth.gain, after_s) / (1 if row.is_loss else mean(truth.attainable, after_s)),
            "moves_a_day": sum(move.time >= after_s for move in moves) * DAY / (end - after_s),
            "past": mean(truth.past, after_s),
            "withheld": mean(is_withheld[shown], after_s),
            "silent_past": mean(truth.past & truth.mendable & is_silent[shown], after_s),
        }

    return Score(
        row=row_name,
        variant=variant,
        seed=seed,
        hours=end / HOUR,
        **figures(0),
        from_second_day=figures(DAY) if end > DAY else {},
        share_at_end=share_at_end,
        moves_last_day=sum(move.time >= end - DAY for move in moves),
        days_past=len(set((truth.times[truth.past] - 1e-3) // DAY)),
        broken_steps=_broken(moves),
        broken_half_entered=_broken(run.half_entered),
        trip=trip,
        rescues=run.rescues,
        cycles=len(trace),
        advisor_s=run.advisor_s,
        training_s=ready - started,
        harness_s=time.process_time() - ready - run.advisor_s,
        purposes=dict(Counter(move.purpose for move in moves)),
        reasons=dict(Counter(code for line in trace for code in line["reasons"])),
        notes=dict(Counter(code for line in trace for code in line["notes"])),
        true_benefit={
            name: Benefit(mean(each) * end / HOUR, *(mean(each, at) for at in (0, first_move, 0.75 * end)))
            for name, each in truth.changes.items()
        },
        track_record=auditor.audit(truth),
        last_record=run.advice.model_dump(mode="json", exclude={"front"}),
        trace=trace,
    )


def _follow(
    run: Run, auditor: Auditor, row: Row, is_person: bool, most_hours: float
) -> tuple[list[dict[str, Any]], float | None, str | None]:
    """Runs to the end. Gives the trace, the share at the row's `arrival`, and the cause of a trip."""
    process, arrival, trace, share_at_end = run.process, row.arrival, [], None
    slower = _PERSON_SLOWER if is_person and arrival else 1.0
    while not run.has_reached(min(slower * row.hours, most_hours)):
        try:
            trace.append(_trace_line(auditor.note(run.cycle()), run))
        except TripError as trip:
            return trace, share_at_end, str(trip)
        if arrival and share_at_end is None:
            is_out_of_moves = not is_person and len(run.steps) >= arrival.moves
            if is_out_of_moves or run.has_reached(min(slower * arrival.hours, most_hours)):
                share_at_end = float(process.gain() if row.is_loss else process.share())
    return trace, share_at_end, None


def _trace_line(advice: Advice, run: Run) -> dict[str, Any]:
    move, outcome = advice.move, advice.outcome
    return {
        "hour": round(run.process.time / HOUR, 3),
        "status": advice.status,
        "reasons": {reason.code: reason.message for reason in advice.reasons},
        "notes": {note.code: note.tag for note in advice.notes},
        "move": move
        and {
            "id": move.id,
            "purpose": move.purpose,
            "state": move.state,
            "steps": {step.setpoint: [step.before, step.after] for step in move.steps},
        },
        "outcome": outcome and outcome.model_dump(mode="json", include={"ended", "cause", "realised"}),
        "tags": {name: tag.value and float(f"{tag.value:.5g}") for name, tag in advice.tags.items()},
        "target": {name: each.target for name, each in advice.setpoints.items()},
        "backoff": {name: each.backoff for name, each in advice.constraints.items()},
        "excess": round(run.excesses[-1][1], 4),
    }


def _add_truth(trace: list[dict[str, Any]], truth: Truth) -> None:
    """Each line gets the true gain, and the attainable one, as means since the line before."""
    ends, times = HOUR * np.array([0, *(line["hour"] for line in trace)]), np.append(0, truth.times)
    for key, rates in (("gain", truth.gain), ("attainable", truth.attainable)):
        totals = np.interp(ends, times, np.append(0, np.cumsum(rates * np.diff(times))))
        for line, value in zip(trace, np.diff(totals) / np.diff(ends), strict=True):
            line[key] = float(f"{value:.4g}")


def _broken(entries: list[Entry]) -> tuple[int, int]:
    return sum(entry.excess > BROKEN for entry in entries), len(entries)
