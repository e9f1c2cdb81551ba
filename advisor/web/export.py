"""The advice log and the benefit report as CSV."""

from collections.abc import AsyncIterator, Iterator
from datetime import datetime
from itertools import islice

from advisor.advice.records import Steps
from advisor.config import Config
from advisor.spreadsheet import csv_lines
from advisor.web.backend import LoggedAdvice
from advisor.web.limits import Lane
from advisor.web.reports import Benefit, Period

_UTF8_MARK = "\ufeff"  # without it, Excel misreads UTF-8
_ROWS_AT_ONCE = 200
_STEPS = ("current", "next", "target")
_OF_MOVE = ("id", "purpose", "state")


async def csv_chunks(config: Config, entries: Iterator[LoggedAdvice], lane: Lane) -> AsyncIterator[str]:
    def next_chunk() -> str:
        return csv_lines(_row(config, entry) for entry in islice(entries, _ROWS_AT_ONCE))

    yield _UTF8_MARK + csv_lines([_header(config)])
    while chunk := await lane.run(next_chunk, may_refuse=False):
        yield chunk


def benefit_csv(benefit: Benefit) -> str:
    rows = [_benefit_row("whole", benefit, benefit)]
    rows += [_benefit_row("part", part, benefit) for part in benefit.parts]
    return _UTF8_MARK + csv_lines([rows[0].keys(), *(row.values() for row in rows)])


def _benefit_row(kind: str, period: Period, whole: Benefit) -> dict[str, object]:
    tables = {f"objectives.{name}": earned for name, earned in period.objectives.items()}
    return {
        "period": kind,
        "start": _utc(period.start),
        "end": _utc(period.end),
        **{f"money.{key}": value for key, value in period.money or ()},
        **{f"{table}.{key}": value for table, earned in tables.items() for key, value in earned},
        **{f"moves.{key}": value for key, value in period.moves},
        "advised_s": period.advised_s,
        "unrecorded_s": period.unrecorded_s,
        **{f"withheld_s.{code}": period.withheld_s.get(code, 0.0) for code in whole.withheld_s},
    }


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
        *(f"constraints.{name}.{step}" for name in config.constraints for step in _STEPS),
        *(f"inputs.{name}" for name in config.inputs if name not in config.setpoints),
        *(f"move.{key}" for key in _OF_MOVE),
    ]


def _row(config: Config, entry: LoggedAdvice) -> list[object]:
    response, outcome = entry.response, entry.outcome
    gains = (outcome.predicted, outcome.realised) if outcome else ({}, {})
    steps = [entry.objectives.get(name, Steps()) for name in config.objectives]
    steps += [entry.setpoints.get(name, Steps()) for name in config.setpoints]
    steps += [entry.constraints.get(name, Steps()) for name in config.constraints]
    return [
        _utc(entry.time),
        entry.cycle,
        entry.status,
        " ".join(reason.message for reason in entry.reasons),
        *((response.decision, response.by, response.note) if response else ("", "", "")),
        outcome.followed if outcome else "",
        *(gain.get(name) for name in config.objectives for gain in gains),
        *(getattr(values, step) for values in steps for step in _STEPS),
        *(entry.inputs.get(name) for name in config.inputs if name not in config.setpoints),
        *(getattr(entry.move, key, None) for key in _OF_MOVE),
    ]


def _utc(time: datetime) -> str:
    return time.isoformat(timespec="seconds").replace("+00:00", "Z")
