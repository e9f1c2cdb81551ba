"""The state database's tables in each format, and the statements that fill them."""

import json
import sqlite3
from collections.abc import Iterator
from contextlib import closing
from datetime import datetime
from typing import Any

from pydantic import BaseModel

from advisor.advice import Advice
from advisor.advice.laboratory import LabResult
from advisor.advice.records import Outcome, Response

# Each script leads from one format to the next. A released one never changes: files are checked against it.
_UPGRADES = (
    """
CREATE TABLE latest (name TEXT PRIMARY KEY, json TEXT NOT NULL);
CREATE TABLE advice (
    cycle INTEGER PRIMARY KEY, time REAL NOT NULL, status TEXT NOT NULL,
    json TEXT NOT NULL, response TEXT, outcome TEXT
);
CREATE INDEX advice_by_time ON advice (time);
CREATE INDEX advice_moves ON advice (cycle) WHERE status = 'move';
CREATE TABLE actions (id INTEGER PRIMARY KEY, time REAL NOT NULL, json TEXT NOT NULL);
CREATE INDEX actions_by_time ON actions (time);
""",
    """
CREATE TABLE moves (
    cycle INTEGER PRIMARY KEY, id INTEGER NOT NULL, offered REAL NOT NULL, entered REAL, time REAL NOT NULL,
    json TEXT NOT NULL, response TEXT, outcome TEXT
);
CREATE INDEX moves_by_time ON moves (time);
CREATE TABLE spans (time REAL NOT NULL, seconds REAL NOT NULL, json TEXT NOT NULL);
CREATE INDEX spans_by_time ON spans (time);
CREATE TABLE hours (
    hour INTEGER NOT NULL, name TEXT NOT NULL, amount REAL NOT NULL, PRIMARY KEY (hour, name)
) WITHOUT ROWID;
""",
    """
CREATE TABLE parts (digest TEXT PRIMARY KEY, text TEXT NOT NULL);
CREATE TABLE lab_results (output TEXT NOT NULL, time REAL NOT NULL, value REAL, PRIMARY KEY (output, time));
CREATE TABLE samples (
    id INTEGER PRIMARY KEY, time REAL NOT NULL, layout INTEGER NOT NULL, numbers BLOB NOT NULL
);
CREATE INDEX samples_by_time ON samples (time);
CREATE TABLE sample_layouts (id INTEGER PRIMARY KEY, json TEXT NOT NULL);
""",
)
FORMAT_VERSION = len(_UPGRADES)
PRUNED_TABLES = ("advice", "actions", "moves", "spans")  # `hours` and `lab_results` are kept for ever

_STEPS = {"current", "next", "target", "unit"}
_KEPT_OF_ADVICE: dict[str, Any] = {
    **dict.fromkeys(["cycle", "time", "status", "reasons", "health", "target_id", "move"], True),
    **{table: {"__all__": _STEPS} for table in ("setpoints", "objectives", "constraints")},
}
# A move is known by the cycle that first offered it, since ids begin again if the state is lost.
_SEEN_MOVE = """
INSERT INTO moves VALUES (?, ?, ?, ?, ?, ?, NULL, NULL) ON CONFLICT (cycle)
DO UPDATE SET entered = coalesce(entered, excluded.entered), time = excluded.time, json = excluded.json
"""
_ENDED_MOVE = "UPDATE moves SET entered = coalesce(entered, ?), time = ?, outcome = ? WHERE cycle = ?"
_ANSWERED_MOVE = "UPDATE moves SET response = ? WHERE cycle = (SELECT max(cycle) FROM moves WHERE id = ?)"

Statement = tuple[str, tuple[object, ...]]


def upgrade(db: sqlite3.Connection, version: int, to: int = FORMAT_VERSION) -> None:
    """All or nothing. Version 0 is an empty file."""
    if version < to:
        db.executescript(f"BEGIN; {''.join(_UPGRADES[version:to])} PRAGMA user_version = {to}; COMMIT;")


def has_tables_of(db: sqlite3.Connection, version: int) -> bool:
    listing = "SELECT sql FROM sqlite_master"
    if not 1 <= version <= FORMAT_VERSION:
        return False
    with closing(sqlite3.connect(":memory:")) as blank:
        upgrade(blank, 0, version)
        return set(blank.execute(listing)) <= set(db.execute(listing))


def advice_statements(advice: Advice, measured: tuple[str, ...] = ()) -> list[Statement]:
    """`measured` names the inputs that are not setpoints."""
    time, kept = advice.time.timestamp(), advice.model_dump(mode="json", include=_KEPT_OF_ADVICE)
    tags = {name: advice.tags[name] for name in measured if name in advice.tags}
    kept["inputs"] = {
        name: tag.value if tag.quality in ("good", "held") else None for name, tag in tags.items()
    }
    row = advice.cycle, time, advice.status, json.dumps(kept, separators=(",", ":"))
    statements: list[Statement] = [("REPLACE INTO advice VALUES (?, ?, ?, ?, NULL, NULL)", row)]
    if advice.outcome:
        statements += _outcome_statements(advice.outcome, time)
    if move := advice.move:
        entered = None if move.state == "offered" else time
        seen = move.cycle, move.id, move.offered_at.timestamp(), entered, time, move.model_dump_json()
        statements.append((_SEEN_MOVE, seen))
    if advice.response:
        # The operator may have answered again while this cycle ran.
        statements += response_statements(advice.cycle, advice.response, is_latest=False)
    return statements


def response_statements(cycle: int, response: Response, *, is_latest: bool = True) -> list[Statement]:
    text = response.model_dump_json()
    statements: list[Statement] = [("UPDATE advice SET response = ? WHERE cycle = ?", (text, cycle))]
    if response.move_id is not None:
        update = _ANSWERED_MOVE if is_latest else f"{_ANSWERED_MOVE} AND response IS NULL"
        statements.append((update, (text, response.move_id)))
    return statements


def action_statement(time: datetime, action: BaseModel) -> Statement:
    return "INSERT INTO actions VALUES (NULL, ?, ?)", (time.timestamp(), action.model_dump_json())


def lab_statement(result: LabResult) -> Statement:
    row = result.output, result.sampled_at.timestamp(), result.value
    return "REPLACE INTO lab_results VALUES (?, ?, ?)", row


def _outcome_statements(outcome: Outcome, time: float) -> Iterator[Statement]:
    text = outcome.model_dump_json()
    yield "UPDATE advice SET outcome = ? WHERE cycle = ?", (text, outcome.cycle)
    yield _ENDED_MOVE, (None if outcome.followed == "no" else time, time, text, outcome.cycle)
