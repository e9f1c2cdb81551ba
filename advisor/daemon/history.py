"""Reads the stored advice, moves and actions. Each query is short, so as not to hold up a cycle's write."""

import math
from collections.abc import Iterable, Iterator
from contextlib import suppress
from datetime import UTC, datetime
from typing import Any

from pydantic import ValidationError

from advisor.daemon.store import Store
from advisor.web.backend import LoggedAdvice
from advisor.web.reports import LoggedAction, LoggedMove

_ADVICE = "SELECT cycle, json, response, outcome FROM advice"
_PAGE_ROWS = 200
_LARGEST_INTEGER = 2**63 - 1


def trend(store: Store, since: datetime, max_points: int, until: float = math.inf) -> list[LoggedAdvice]:
    """Picks cycles by number, so only the rows returned are read. The latest is always among them.

    `until` leaves out what was stamped while the clock was ahead.
    """
    period = since.timestamp(), until
    span = store.query(
        "SELECT min(cycle), max(cycle) FROM advice INDEXED BY advice_by_time WHERE time BETWEEN ? AND ?",
        *period,
    )
    if not span or span[0][0] is None or max_points < 1:
        return []
    first, last = span[0]
    cycles = [last]
    if max_points > 1 and last > first:
        stride = math.ceil((last - first) / (max_points - 1))
        # Multiples of the stride, so that a chart keeps its points from one refresh to the next.
        cycles += range(first + -first % stride, last, stride)
    chosen = ",".join(map(str, cycles))
    rows = store.query(
        f"{_ADVICE} WHERE cycle IN ({chosen}) AND +time BETWEEN ? AND ? ORDER BY cycle", *period
    )
    return list(_parsed(rows))


def advice_log(store: Store, before_cycle: int | None, only_moves: bool) -> Iterator[LoggedAdvice]:
    before = _LARGEST_INTEGER if before_cycle is None else max(min(before_cycle, _LARGEST_INTEGER), 0)
    moves = "AND status = 'move'" if only_moves else ""
    while rows := store.query(
        f"{_ADVICE} WHERE cycle < ? {moves} ORDER BY cycle DESC LIMIT ?", before, _PAGE_ROWS
    ):
        yield from _parsed(rows)
        before = rows[-1][0]


def action_log(
    store: Store, limit: int, period: tuple[datetime, datetime] | None = None
) -> list[LoggedAction]:
    actions = []
    times = [moment.timestamp() for moment in period or ()]
    during = "WHERE time >= ? AND time <= ?" if period else ""
    limit = max(min(limit, _LARGEST_INTEGER), 0)
    for (text,) in store.query(f"SELECT json FROM actions {during} ORDER BY id DESC LIMIT ?", *times, limit):
        with suppress(ValidationError):
            actions.append(LoggedAction.model_validate_json(text))
    return actions


def moves(store: Store, start: datetime, end: datetime, limit: int) -> list[LoggedMove]:
    rows = store.query(
        "SELECT entered, json, response, outcome FROM moves WHERE time >= ? AND offered <= ? "
        "ORDER BY cycle DESC LIMIT ?",
        *(start.timestamp(), end.timestamp(), limit),
        since_format=2,
    )
    found = []
    for entered, *texts in reversed(rows):
        with suppress(ValidationError):
            move = LoggedMove.model_validate_json(_whole(*texts))
            steps = move.outcome.steps if move.outcome and move.outcome.steps else move.steps
            entered_at = entered and datetime.fromtimestamp(entered, UTC)
            found.append(move.model_copy(update={"steps": steps, "entered_at": entered_at}))
    return found


def _parsed(rows: Iterable[Any]) -> Iterator[LoggedAdvice]:
    for _, *texts in rows:
        try:
            logged = LoggedAdvice.model_validate_json(_whole(*texts))
        except ValidationError:
            continue  # one spoilt row should not hide the rest
        yield logged


def _whole(record: str, response: str | None, outcome: str | None) -> str:
    return f'{record[:-1]},"response":{response or "null"},"outcome":{outcome or "null"}}}'
