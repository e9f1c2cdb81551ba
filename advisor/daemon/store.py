"""The state folder and its SQLite file.

Every call opens its own connection, so any thread may call, and a file that was removed is made anew.
The journal is SQLite's default and not WAL, which cannot even be read on a full disk.
"""

import fcntl
import logging
import os
import sqlite3
from collections.abc import Iterator, Sequence
from contextlib import closing, contextmanager, suppress
from datetime import UTC, datetime
from pathlib import Path
from typing import Any, TypeVar

from pydantic import BaseModel, ValidationError

from advisor.advice import Choices, State
from advisor.daemon.parts import store_parts, with_parts
from advisor.daemon.schema import FORMAT_VERSION, PRUNED_TABLES, Statement, has_tables_of, upgrade
from advisor.daemon.timekeeping import ClockRecord
from advisor.errors import AdvisorError, InputError

log = logging.getLogger(__name__)

FILE_NAME = "advisor.sqlite"
_PRUNED_AT_ONCE = 100  # rows of each table, so that a shorter retention does not hold up a cycle
_CODES_OF_DAMAGE = (sqlite3.SQLITE_CORRUPT, sqlite3.SQLITE_NOTADB)

Stored = TypeVar("Stored", bound=BaseModel)


class _Damage(sqlite3.DatabaseError):
    """The file is at fault, and not its surroundings or a statement of ours."""


class Store:
    """Holds the folder from construction to `close`; the system lets go of it if the process is killed."""

    def __init__(self, folder: Path) -> None:
        self.path = folder / FILE_NAME
        self.damaged_at: float | None = None
        self._is_suspect = False
        self._lock = _lock(folder)

    def close(self) -> None:
        os.close(self._lock)

    def load(self) -> tuple[State, Choices]:
        """What the last run left. A damaged file is set aside, and a newer one refused.

        An older one is upgraded by the first write, so a start that fails leaves it as it was.
        """
        try:
            try:
                if not self.path.exists():
                    return State(), Choices()
                self._check_header()
                return self._load_checked()
            except _Damage as error:
                self._set_aside(str(error))
                return State(), Choices()
        except (OSError, sqlite3.Error) as error:
            raise AdvisorError(
                f"Cannot use {self.path}: {getattr(error, 'strerror', None) or error}. "
                "Let this user read and write it, and close any program that has it open."
            ) from None

    def load_clocks(self) -> ClockRecord | None:
        """As they stood at the last write, if that is known."""
        for (text,) in self.query("SELECT json FROM latest WHERE name = 'clocks'"):
            with suppress(ValidationError):
                return ClockRecord.model_validate_json(text)
        return None

    def write(
        self,
        statements: Sequence[Statement],
        state: State,
        choices: Choices,
        keep_from: float,
        clocks: ClockRecord | None = None,
    ) -> None:
        """All or nothing. History older than the time `keep_from` goes. Raises sqlite3.Error or OSError."""
        state_json = state.model_dump_json()
        self._keep_hold_of_folder()
        if self._is_suspect:
            self._set_aside_if_damaged()
        with self._connect() as db:
            version = db.execute("PRAGMA user_version").fetchone()[0]
            self._refuse_newer(version)
            if 0 <= version < FORMAT_VERSION:
                upgrade(db, version)
            with db:
                for table in PRUNED_TABLES:
                    oldest = f"SELECT rowid FROM {table} WHERE time < ? LIMIT {_PRUNED_AT_ONCE}"
                    db.execute(f"DELETE FROM {table} WHERE rowid IN ({oldest})", (keep_from,))
                for statement in statements:
                    db.execute(*statement)
                latest = [("state", store_parts(db, state_json)), ("choices", choices.model_dump_json())]
                latest += [("clocks", clocks.model_dump_json())] if clocks else []
                db.executemany("REPLACE INTO latest VALUES (?, ?)", latest)

    def query(self, sql: str, *parameters: object, since_format: int = 1) -> list[Any]:
        """No rows where the tables of that format are yet to be written, or the file is damaged."""
        if not self.path.exists():
            return []
        try:
            with self._connect() as db:
                has_tables = db.execute("PRAGMA user_version").fetchone()[0] >= since_format
                return db.execute(sql, parameters).fetchall() if has_tables else []
        except _Damage:
            return []
        except sqlite3.Error as error:
            raise AdvisorError(f"The history cannot be read now: {error}.") from None

    def _keep_hold_of_folder(self) -> None:
        """A lock is on the folder that was there, and not on one put in its place."""
        folder = self.path.parent
        if not (folder.exists() and os.path.samestat(folder.stat(), os.fstat(self._lock))):
            lost, self._lock = self._lock, _lock(folder)
            os.close(lost)

    @contextmanager
    def _connect(self) -> Iterator[sqlite3.Connection]:
        try:
            with closing(sqlite3.connect(self.path)) as db:
                db.text_factory = lambda text: text.decode(errors="replace")
                yield db
        except UnicodeDecodeError:  # SQLite's own message quotes the damage
            self._is_suspect = True
            raise _Damage("its schema is not text") from None
        except sqlite3.DatabaseError as error:
            if not self._is_damage(error):
                raise
            self._is_suspect = True  # only the writer moves the file
            raise _Damage(str(error)) from None

    def _is_damage(self, error: sqlite3.Error) -> bool:
        """A plain ERROR may be a lost table, or a function that this SQLite lacks. The schema tells which."""
        if _code(error) != sqlite3.SQLITE_ERROR:
            return isinstance(error, _Damage) or _code(error) in _CODES_OF_DAMAGE
        try:
            with closing(sqlite3.connect(self.path)) as db:
                version = db.execute("PRAGMA user_version").fetchone()[0]
                is_blank = not db.execute("SELECT 1 FROM sqlite_master").fetchone()
                return not (is_blank or has_tables_of(db, version))
        except UnicodeDecodeError:
            return True
        except sqlite3.Error as second:
            return _code(second) in (sqlite3.SQLITE_ERROR, *_CODES_OF_DAMAGE)

    def _load_checked(self) -> tuple[State, Choices]:
        with self._connect() as db:
            if not self._has_sound_tables(db, "quick_check"):
                return State(), Choices()
            latest = dict(db.execute("SELECT name, json FROM latest"))
            latest["state"] = with_parts(db, latest.get("state", "{}"))
            last_cycle = db.execute("SELECT max(cycle) FROM advice").fetchone()[0] or 0
        state = self._parsed(State, "state", latest)
        choices = self._parsed(Choices, "choices", latest)
        if not state.cycle:  # targets are numbered anew, so an old answer could be taken for a new one's
            choices = choices.model_copy(update={"response": None})
        return state.model_copy(update={"cycle": max(state.cycle, last_cycle)}), choices

    def _has_sound_tables(self, db: sqlite3.Connection, check: str) -> bool:
        """False for a blank file. Raises _Damage."""
        version = db.execute("PRAGMA user_version").fetchone()[0]
        self._refuse_newer(version)
        if version == 0 and not db.execute("SELECT 1 FROM sqlite_master").fetchone():
            return False
        if (verdict := db.execute(f"PRAGMA {check}(1)").fetchone()[0]) != "ok":
            raise _Damage(" ".join(verdict.split()))
        if not has_tables_of(db, version):
            raise _Damage("its tables are not the advisor's")
        return True

    def _parsed(self, kind: type[Stored], name: str, latest: dict[str, str]) -> Stored:
        text = latest.get(name, "{}")
        try:
            return kind.model_validate_json(text)
        except ValidationError:
            kept = self._name_for_damaged(f"{name}.json")
            kept.write_text(str(text), encoding="utf-8")
            self.damaged_at = datetime.now(UTC).timestamp()
            log.error("The stored %s cannot be read, and starts afresh. It is kept as %s", name, kept)
            return kind()

    def _check_header(self) -> None:
        """Read without SQLite, which on opening may replay a newer release's journal."""
        with self.path.open("rb") as file:
            header = file.read(64)
        if not header:
            raise _Damage("it is empty")
        if len(header) == 64 and header.startswith(b"SQLite format 3\0"):
            if header[18] > 2:  # SQLite would call this file read-only for ever
                raise _Damage("its header is spoilt")
            self._refuse_newer(int.from_bytes(header[60:64], signed=True))

    def _refuse_newer(self, version: int) -> None:
        if version > FORMAT_VERSION:
            raise InputError(
                f"{self.path} has state format {version}, and this release reads format {FORMAT_VERSION}. "
                "It is untouched. Upgrade advisor, or point state.dir at another folder."
            )

    def _set_aside_if_damaged(self) -> None:
        """Looks for itself: the file that failed may since have been set aside, or replaced by a backup."""
        self._is_suspect = False
        try:
            with self._connect() as db:
                self._has_sound_tables(db, "integrity_check")
        except _Damage as error:
            self._set_aside(str(error))

    def _set_aside(self, why: str) -> None:
        kept = self._name_for_damaged(FILE_NAME)
        for suffix in ("-journal", "-wal", "-shm", ""):
            if (part := Path(f"{self.path}{suffix}")).exists():
                part.rename(f"{kept}{suffix}")
        self._is_suspect = False
        self.damaged_at = datetime.now(UTC).timestamp()
        log.error("%s is damaged (%s). It is kept as %s, and a new one begins", self.path, why, kept.name)

    def _name_for_damaged(self, name: str) -> Path:
        return self.path.with_name(f"{name}.damaged-{datetime.now(UTC):%Y%m%dT%H%M%S.%fZ}")


def _code(error: sqlite3.Error) -> int:
    """0 for an error of Python's own module, which says nothing about the file."""
    return getattr(error, "sqlite_errorcode", 0) & 0xFF


def _lock(folder: Path) -> int:
    """Locks the folder itself: that takes no disk space, and there is no lock file to delete by mistake."""
    try:
        folder.mkdir(mode=0o750, parents=True, exist_ok=True)
        descriptor = os.open(folder, os.O_RDONLY | os.O_DIRECTORY)
    except OSError as error:
        reason = "it is a file" if isinstance(error, FileExistsError) else error.strerror
        raise InputError(
            f"state.dir: cannot use {folder}: {reason}. Name a folder that this user may write."
        ) from None
    try:
        if not os.access(folder, os.W_OK):
            raise InputError(f"state.dir: cannot write in {folder}. Name a folder that this user may write.")
        try:
            fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            raise AdvisorError(
                f"Another advisor is using the state folder {folder}. Stop it, or change state.dir."
            ) from None
        except OSError as error:
            raise InputError(
                f"state.dir: cannot lock {folder}: {error.strerror}. Use a local disk."
            ) from None
    except AdvisorError:
        os.close(descriptor)
        raise
    return descriptor
