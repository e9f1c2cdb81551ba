"""What the HTTP layer needs from the daemon."""

from collections.abc import Iterator, Mapping
from datetime import datetime
from typing import Protocol

from advisor.advice import Advice, Choices, WhatIf
from advisor.advice.choices import Action
from advisor.advice.records import Learning, Move, Outcome, Reason, Record, Response, Status, Steps
from advisor.config import Config
from advisor.web.reports import Benefit, LoggedAction, LoggedMove


class LoggedAdvice(Record):
    """One cycle in the history: its advice without the front, and what became of it."""

    cycle: int
    time: datetime
    status: Status
    reasons: list[Reason]
    target_id: int | None
    setpoints: dict[str, Steps]
    objectives: dict[str, Steps]
    constraints: dict[str, Steps] = {}
    inputs: dict[str, float | None] = {}  # the measured ones, such as load
    move: Move | None = None
    response: Response | None
    outcome: Outcome | None  # of this cycle's advice, once known


class Backend(Protocol):
    """The methods that read history or run the model block, so call them from a worker thread."""

    @property
    def config(self) -> Config:
        """The config in force, which a reload replaces."""

    @property
    def choices(self) -> Choices: ...

    def advice(self) -> Advice:
        """The latest advice; withheld once it has expired."""

    def valid_for_s(self) -> float:
        """Seconds until the latest advice expires, by a clock that nobody can set."""

    def is_alive(self) -> bool:
        """Whether cycles are still completing."""

    def metrics(self) -> bytes:
        """In the Prometheus text format."""

    def trend(self, since: datetime, max_points: int) -> list[LoggedAdvice]:
        """Cycles since then, oldest first, evenly thinned to at most `max_points`."""

    def advice_log(
        self, *, before_cycle: int | None = None, only_moves: bool = False
    ) -> Iterator[LoggedAdvice]:
        """Cycles, newest first, read lazily in pages. Each step may come from another thread."""

    def action_log(self, limit: int, period: tuple[datetime, datetime] | None = None) -> list[LoggedAction]:
        """The latest operator actions, of all time or of a period, newest first."""

    def moves(self, start: datetime, end: datetime, limit: int) -> list[LoggedMove]:
        """The latest moves that stood at some time in the period, oldest first."""

    def benefit(self, start: datetime, end: datetime) -> Benefit: ...

    def what_if(self, setpoints: Mapping[str, float]) -> WhatIf:
        """Raises InputError for an unknown name, or where the plant's present inputs are not known."""

    def learning(self) -> Learning:
        """Each learned slope, beside the model's."""

    async def act(self, action: Action, by: str, via: str) -> None:
        """Apply, store and log an operator's action. Raises InputError where it does not apply."""
