"""Reads the stored advice and actions. Each query is short, so that none keeps a cycle from writing."""

import json
import math
from collections.abc import Iterable, Iterator
from contextlib import suppress
from datetime import datetime
from typing import Any

from pydantic import ValidationError

from advisor.daemon.store import Store
from advisor.web.backend import LoggedAction, LoggedAdvice

_ADVICE = "SELECT cycle, json, response, outcome FROM advice"
_PAGE_ROWS = 200
_LARGEST_INTEGER = 2**63 - 1


def trend(store: Store, since: datetime, max_points: int) -> list[LoggedAdvice]:
    """Picks cycles by number, so only the rows returned are read. The latest is always among them."""
    span = store.query(
        "SELECT min(cycle), max(cycle) FROM advice INDEXED BY advice_by_time WHERE time >= ?",
        since.timestamp(),
    )
    if not span or span[0][0] is None or max_points < 1:
        return []
    first, last = span[0]
    cycles = [last]
    if max_points > 1 and last > first:
        stride = math.ceil((last - first) / (max_points - 1))
        # Multiples of the stride, so that a chart keeps its points from one refresh to the next.
        cycles += range(first + -first % stride, last, stride)
    rows = store.query(
        f"{_ADVICE} WHERE cycle IN (SELECT value FROM json_each(?)) AND +time >= ? ORDER BY cycle",
        json.dumps(cycles),
        since.timestamp(),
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


def action_log(store: Store, limit: int) -> list[LoggedAction]:
    actions = []
    limit = max(min(limit, _LARGEST_INTEGER), 0)
    for (text,) in store.query("SELECT json FROM actions ORDER BY id DESC LIMIT ?", limit):
        with suppress(ValidationError):
            actions.append(LoggedAction.model_validate_json(text))
    return actions


def _parsed(rows: Iterable[Any]) -> Iterator[LoggedAdvice]:
    for _, advice, response, outcome in rows:
        whole = f'{advice[:-1]},"response":{response or "null"},"outcome":{outcome or "null"}}}'
        try:
            logged = LoggedAdvice.model_validate_json(whole)
        except ValidationError:
            continue  # one spoilt row should not hide the rest
        yield logged
