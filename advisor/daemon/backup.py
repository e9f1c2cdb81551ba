"""Copies the state database, whether or not a daemon is using it."""

import os
import shutil
import sqlite3
import tempfile
from contextlib import closing
from pathlib import Path

from advisor.daemon.store import FILE_NAME
from advisor.errors import AdvisorError, InputError

_LOCK_WAIT_S = 60.0


def back_up(folder: Path, target: Path) -> None:
    """`target` is replaced only by a whole and sound copy."""
    source = folder / FILE_NAME
    try:
        _check_paths(source, target)
        with tempfile.TemporaryDirectory(prefix=".backup-", dir=target.parent) as scratch:
            _copy(source, copy := Path(scratch, FILE_NAME))
            shutil.copymode(source, copy)
            with copy.open("rb") as file:
                os.fsync(file.fileno())
            copy.replace(target)
    except (OSError, sqlite3.Error) as error:
        raise AdvisorError(
            f"Cannot copy {source} to {target}: {getattr(error, 'strerror', None) or error}. "
            "Run this as the daemon's user, with room for the copy. Any earlier backup is untouched."
        ) from None


def _check_paths(source: Path, target: Path) -> None:
    if not source.exists():
        raise InputError(
            f"{source} does not exist. Check state.dir; the daemon's first cycle makes the file."
        )
    if target.is_dir() or not target.parent.is_dir():
        raise InputError(f"{target}: give the name of a file, in a folder that exists.")
    if target.resolve().parent == source.parent.resolve() and target.resolve().name.startswith(FILE_NAME):
        raise InputError(f"{target} is a name that the daemon itself uses. Choose another.")
    if target.exists() and not _is_replaceable(target):
        raise InputError(f"{target} exists, and is not an earlier backup. Choose another name.")


def _is_replaceable(path: Path) -> bool:
    if not path.is_file():
        return False
    with path.open("rb") as file:
        return file.read(16) in (b"", b"SQLite format 3\0")


def _copy(source: Path, copy: Path) -> None:
    address = f"{source.absolute().as_uri()}?mode=rw"  # never creates it, and reads a write-protected one
    with (
        closing(sqlite3.connect(address, timeout=_LOCK_WAIT_S, uri=True)) as live,
        closing(sqlite3.connect(copy)) as db,
    ):
        db.execute("PRAGMA synchronous = OFF")  # it is synced after the daemon has been let go
        # All under one read lock: a copy made in steps starts again at each cycle, and may never end.
        # The daemon keeps its records in memory meanwhile.
        live.execute("BEGIN")
        live.execute("SELECT 1 FROM sqlite_master").fetchone()
        live.backup(db)
        live.rollback()
        if (verdict := db.execute("PRAGMA quick_check(1)").fetchone()[0]) != "ok":
            raise AdvisorError(
                f"{source} is damaged ({' '.join(verdict.split())}). Restore an earlier backup."
            )
