"""One run of plant, advisor and operator in simulated time."""

import math
import time
from dataclasses import dataclass, replace

from advisor import Advisor
from advisor.advice import Advice
from benchmarks.closed_loop.process import BROKEN, EPOCH, HOUR, Process
from simulator.operator import PERSON, HumanOperator

_MOMENT_S = 1e-6  # allows for rounding in sums of times


@dataclass(frozen=True)
class Habits:
    """Of the operator."""

    delay_s: float = 0.0  # from when a move is first shown until it is entered
    rest_s: float = 1800.0  # at most one move is made in this time
    # After so long past a limit with no move on offer, goes back to the plant's `usual_setpoints()`.
    patience_s: float = math.inf


@dataclass(frozen=True)
class Entry:
    time: float
    move_id: int
    purpose: str
    excess: float  # of the state that it leaves


class Run:
    """`operator` is "exact", who enters every value of a move at once; "person"; or "nobody"."""

    def __init__(
        self,
        process: Process,
        seed: int,
        *,
        operator: str = "exact",
        tests: bool = True,
        interval_s: float = 600.0,
        habits: Habits | None = None,
    ) -> None:
        self.process, self._operator, self._interval_s = process, operator, interval_s
        self._habits = habits or Habits()
        tables = {
            "schedule": {"interval_s": interval_s},
            "optimizer": {"seed": 1000 * seed},
            "moves": {"tests": tests},
        }
        self.config = process.config(**tables)
        self.unit = Advisor(self.config)
        self.advice: Advice | None = None
        self.statuses: list[tuple[float, str]] = []  # each cycle's time, and its status or first reason
        self.excesses: list[tuple[float, float]] = []  # at each cycle
        self.entries: list[Entry] = []
        self.mistyped: set[int] = set()  # the moves in which a value was entered that the advice did not name
        self.rescues = 0  # how often the operator ran out of patience
        self.advisor_s = 0.0  # processor time, in `observe` and `advise`
        self._person = HumanOperator(seed, replace(PERSON, rest_s=self._habits.rest_s))
        self._rested_at, self._inside_at = -math.inf, 0.0
        self._undone: int | None = None  # the last move that the exact operator went back on

    def until(self, hours: float) -> "Run":
        while not self.has_reached(hours):
            self.cycle()
        return self

    def has_reached(self, hours: float) -> bool:
        return self.process.time >= hours * HOUR - _MOMENT_S

    def cycle(self) -> Advice:
        process, samples = self.process, round(self._interval_s / self.process.sample_s)
        followed, observed = self._planned_entries(samples), []
        planned = followed or self._rescue()
        starts = sorted({0, *planned})
        for start, stop in zip(starts, [*starts[1:], samples], strict=True):
            entered_at = process.time
            observed += process.run(stop - start, planned.get(start, {}))
            if start in followed:
                self.entries.append(Entry(entered_at, *self._followed(), process.excess()))
                if not self._are_named(followed[start]):
                    self.mistyped.add(self.entries[-1].move_id)
        started = time.process_time()
        for at, values in observed:
            self.unit.observe(EPOCH + at, values)
        for result in getattr(process, "lab_results", list)():
            if self.unit.act(result).lab_questions:
                self.unit.act(result)  # the operator checks it, and confirms it
        self.advice = advice = self.unit.advise(EPOCH + process.time)
        self.advisor_s += time.process_time() - started
        self.statuses.append((process.time, advice.reasons[0].code if advice.reasons else advice.status))
        self.excesses.append((process.time, excess := process.excess()))
        if excess <= BROKEN:
            self._inside_at = process.time
        return advice

    @property
    def steps(self) -> list[Entry]:
        """The last entry of each move that was made."""
        return list({entry.move_id: entry for entry in self.entries}.values())

    @property
    def half_entered(self) -> list[Entry]:
        last = self.steps
        return [entry for entry in self.entries if entry not in last]

    @property
    def withheld(self) -> float:
        return sum(status not in ("move", "stay") for _, status in self.statuses) / len(self.statuses)

    def _planned_entries(self, samples: int) -> dict[int, dict[str, float]]:
        """By sample of the coming interval. The advice on display stays the same throughout."""
        advice, now, sample_s = self.advice, self.process.time, self.process.sample_s
        if advice is None or self._operator == "nobody":
            return {}
        if self._operator == "person":
            shown = [record and record.model_dump() for record in (advice.move, advice.last_move)]
            entries = {at: self._person.entries(now + at * sample_s, *shown) for at in range(samples)}
            return {at: entry for at, entry in entries.items() if entry}
        last = advice.last_move
        if last and last.then == "go_back" and last.move_id != self._undone:
            self._undone = last.move_id
            return {0: {step.setpoint: step.before for step in last.steps}}
        if advice.status != "move" or now < self._rested_at - _MOMENT_S:
            return {}
        due = advice.move.offered_at.timestamp() - EPOCH + self._habits.delay_s
        at = max(round((due - now) / sample_s), 0)
        if at >= samples:
            return {}
        self._rested_at = now + self._habits.rest_s
        return {at: {step.setpoint: step.after for step in advice.move.steps}}

    def _followed(self) -> tuple[int, str]:
        """The id and purpose of what has just been entered. Going back counts as a move of its own."""
        move, last = self.advice.move, self.advice.last_move
        if self._undone is not None and all(entry.move_id != -self._undone for entry in self.entries):
            return -self._undone, "go_back"
        return (move.id, move.purpose) if move else (last.move_id, last.purpose)

    def _are_named(self, values: dict[str, float]) -> bool:
        moves = filter(None, (self.advice.move, self.advice.last_move))
        steps = [step for move in moves for step in move.steps]
        return set(values.items()) <= {
            (step.setpoint, at) for step in steps for at in (step.before, step.after)
        }

    def _rescue(self) -> dict[int, dict[str, float]]:
        if self.process.time - self._inside_at <= self._habits.patience_s or self.advice.status == "move":
            return {}
        self.rescues, self._inside_at = self.rescues + 1, self.process.time
        return {0: self.process.usual_setpoints()}
