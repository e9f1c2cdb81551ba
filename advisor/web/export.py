"""The advice log as CSV."""

import csv
import io
from collections.abc import AsyncIterator, Iterable, Iterator
from itertools import islice

from advisor.advice.records import Steps
from advisor.config import Config
from advisor.web.backend import LoggedAdvice
from advisor.web.limits import Lane

_ROWS_AT_ONCE = 200
_STEPS = ("current", "next", "target")


async def csv_chunks(config: Config, entries: Iterator[LoggedAdvice], lane: Lane) -> AsyncIterator[str]:
    def next_chunk() -> str:
        return _lines(_row(config, entry) for entry in islice(entries, _ROWS_AT_ONCE))

    yield "\ufeff" + _lines([_header(config)])  # without the mark, Excel misreads UTF-8
    while chunk := await lane.run(next_chunk, may_refuse=False):
        yield chunk


def _header(config: Config) -> list[object]:
    return [
        *("time", "cycle", "status", "reasons", "decision", "by", "note", "followed"),
        *(
            f"objectives.{name}.{kind}_gain"
            for name in config.objectives
            for kind in ("predicted", "realised")
        ),
        *(f"objectives.{name}.{step}" for name in config.objectives for step in _STEPS),
        *(f"setpoints.{name}.{step}" for name in config.setpoints for step in _STEPS),
    ]


def _row(config: Config, entry: LoggedAdvice) -> list[object]:
    response, outcome = entry.response, entry.outcome
    gains = (outcome.predicted, outcome.realised) if outcome else ({}, {})
    steps = [entry.objectives.get(name, Steps()) for name in config.objectives]
    steps += [entry.setpoints.get(name, Steps()) for name in config.setpoints]
    return [
        entry.time.isoformat(timespec="seconds").replace("+00:00", "Z"),
        entry.cycle,
        entry.status,
        " ".join(reason.message for reason in entry.reasons),
        *((response.decision, response.by, response.note) if response else ("", "", "")),
        outcome.followed if outcome else "",
        *(gain.get(name) for name in config.objectives for gain in gains),
        *(getattr(values, step) for values in steps for step in _STEPS),
    ]


def _lines(rows: Iterable[list[object]]) -> str:
    text = io.StringIO()
    csv.writer(text, quoting=csv.QUOTE_MINIMAL).writerows([_inert(cell) for cell in row] for row in rows)
    return text.getvalue()


def _inert(cell: object) -> object:
    """A spreadsheet runs text that starts like a formula, unless an apostrophe comes first."""
    if isinstance(cell, str) and cell.lstrip().startswith(("=", "+", "-", "@")):
        return f"'{cell}"
    return cell
