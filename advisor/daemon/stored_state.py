"""The daemon's last state, for another process. It takes no lock on the folder, and changes nothing."""

import sqlite3
from contextlib import closing
from pathlib import Path

from pydantic import ValidationError

from advisor.advice import State
from advisor.daemon.parts import with_parts
from advisor.daemon.schema import FORMAT_VERSION
from advisor.daemon.store import FILE_NAME
from advisor.errors import AdvisorError


def stored_state(folder: Path) -> State | None:
    """None where no daemon has stored one."""
    path = folder / FILE_NAME
    try:
        if not path.exists():
            return None
        with closing(sqlite3.connect(f"{path.resolve().as_uri()}?mode=ro", uri=True, timeout=30)) as db:
            db.execute("BEGIN")
            if (version := db.execute("PRAGMA user_version").fetchone()[0]) > FORMAT_VERSION:
                raise AdvisorError(f"{path} is from a newer release. Upgrade advisor.")
            row = version and db.execute("SELECT json FROM latest WHERE name = 'state'").fetchone()
            return State.model_validate_json(with_parts(db, row[0])) if row else None
    except (OSError, sqlite3.Error, ValidationError) as error:
        why = "its state is damaged" if isinstance(error, ValidationError) else error
        raise AdvisorError(
            f"Cannot read what was learned on line from {path}: {why}. "
            "Run this as the daemon's user, once the daemon has started without a fault."
        ) from None
