"""One run of plant, advisor and operator in simulated time, and its measures."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from typing import Any, Protocol

from advisor import Advisor
from advisor.advice import Advice
from advisor.config import Config
from simulator.operator import PERSON, HumanOperator

EPOCH = 1_767_225_600.0
HOUR = 3600.0
REST_S = 1800.0  # the operator makes at most one move in this time
BROKEN = 0.01  # of a limit's scale


class Process(Protocol):
    """A simulated plant that knows its own truth."""

    sample_s: float

    @property
    def time(self) -> float: ...

    def config(self, **tables: Any) -> Config:
        """The advisor's config for it, with these tables laid over."""

    def run(self, samples: int, entries: Mapping[str, float]) -> Iterator[tuple[float, dict[str, Any]]]:
        """Enters the setpoints, and gives each sample's time and tags."""

    def excess(self) -> float:
        """How far the present setpoints settle past the worst limit, as a share of its scale."""

    def share(self) -> float:
        """Of the attainable gain, at the present setpoints."""


@dataclass(frozen=True)
class Entry:
    time: float
    move_id: int
    purpose: str
    excess: float  # of the state that it leaves


class Run:
    """`operator` is "exact", who enters every value at once; "person"; or "nobody"."""

    def __init__(
        self,
        process: Process,
        seed: int,
        *,
        operator: str = "exact",
        tests: bool = True,
        interval_s: float = 600.0,
    ) -> None:
        self.process, self._operator, self._interval_s = process, operator, interval_s
        tables = {
            "schedule": {"interval_s": interval_s},
            "optimizer": {"seed": 1000 * seed},
            "moves": {"tests": tests},
        }
        self.unit = Advisor(process.config(**tables))
        self.advice: Advice | None = None
        self.statuses: list[tuple[float, str]] = []  # each cycle's time, and its status or first reason
        self.excesses: list[tuple[float, float]] = []  # at each cycle
        self.entries: list[Entry] = []
        self._person = HumanOperator(seed, replace(PERSON, rest_s=REST_S))
        self._rested_at = -math.inf

    def until(self, hours: float) -> "Run":
        while self.process.time < hours * HOUR - 1e-6:
            self.cycle()
        return self

    def cycle(self) -> Advice:
        process, samples = self.process, round(self._interval_s / self.process.sample_s)
        planned = self._planned_entries(samples)
        starts = sorted({0, *planned})
        for start, stop in zip(starts, [*starts[1:], samples], strict=True):
            for time, values in process.run(stop - start, planned.get(start, {})):
                self.unit.observe(EPOCH + time, values)
            if start in planned and (advice := self.advice):
                move, last = advice.move, advice.last_move
                known = (move.id, move.purpose) if move else (last.move_id, last.purpose)
                self.entries.append(Entry(process.time, *known, process.excess()))
        self.advice = advice = self.unit.advise(EPOCH + process.time)
        self.statuses.append((process.time, advice.reasons[0].code if advice.reasons else advice.status))
        self.excesses.append((process.time, process.excess()))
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
        advice, now = self.advice, self.process.time
        if advice is None or self._operator == "nobody":
            return {}
        if self._operator == "person":
            shown = [record and record.model_dump() for record in (advice.move, advice.last_move)]
            entries = {
                at: self._person.entries(now + at * self.process.sample_s, *shown) for at in range(samples)
            }
            return {at: entry for at, entry in entries.items() if entry}
        if advice.status != "move" or now < self._rested_at - 1e-6:
            return {}
        self._rested_at = now + REST_S
        return {0: {step.setpoint: step.after for step in advice.move.steps}}
