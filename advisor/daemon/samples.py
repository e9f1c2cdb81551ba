"""The tags' readings, kept in the state database so that a site with no historian can retrain."""

import json
import math
import sqlite3
import zlib
from collections.abc import Callable, Iterator
from contextlib import closing, contextmanager
from datetime import datetime
from pathlib import Path
from typing import Any

import numpy as np

from advisor.advice import Snapshot
from advisor.config import Config
from advisor.daemon.schema import Statement
from advisor.errors import AdvisorError
from advisor.model.arrays import Floats
from advisor.model.text_codes import is_text

MOST_BYTES = 200 * 2**20  # the oldest rows go by their count, which no wrong clock can affect
_ROW_OVERHEAD = 50  # bytes, with its index
_ROWS_PER_WINDOW = 20  # a window is some four time constants, so five rows fall in each
_PAGE_ROWS = 5000  # read at once, so as not to hold up the daemon's write


class SampleLog:
    def __init__(self) -> None:
        self._kept_at = -math.inf
        self._unwritten: list[Statement] = []

    def take(self) -> list[Statement]:
        taken, self._unwritten = self._unwritten, []
        return taken

    def add(self, config: Config, snapshot: Snapshot, clock: float) -> None:
        """Its samples that are new. `clock` is the snapshot's time, on a clock that never goes back."""
        tags = config.tags.values()
        layout = json.dumps(list(config.tags))
        layout_id = zlib.crc32(layout.encode())
        # Unscaled, as in any export, so that they stay true once a wrong `scale` is corrected.
        raw = (snapshot.samples - [tag.offset for tag in tags]) / [tag.scale for tag in tags]
        raw = np.where(is_text(snapshot.samples), snapshot.samples, raw).astype("<f8")
        period = config.steady_state.sample_period or config.schedule.interval_s
        # Half a period less, since samples come a little early or late.
        gap_s = max(config.steady_state.window_s / _ROWS_PER_WINDOW, period) - period / 2
        rows: list[Statement] = []
        for age, row in zip(snapshot.ages.tolist(), raw, strict=True):
            if clock - age >= self._kept_at + gap_s and not np.isnan(row).all():
                self._kept_at, stored = clock - age, (snapshot.time - age, layout_id, row.tobytes())
                rows.append(("INSERT INTO samples VALUES (NULL, ?, ?, ?)", stored))
        if not rows:
            return
        most_rows = MOST_BYTES // (8 * len(tags) + _ROW_OVERHEAD)
        self._unwritten += [
            ("INSERT OR IGNORE INTO sample_layouts VALUES (?, ?)", (layout_id, layout)),
            *rows,
            ("DELETE FROM samples WHERE id <= (SELECT max(id) FROM samples) - ?", (most_rows,)),
        ]


def recorded(database: Path, names: list[str], start: datetime, end: datetime) -> tuple[Floats, Floats]:
    """Rising times, and `(times, names)` with NaN where there is no value. The daemon may be running."""
    query = "SELECT time, layout, numbers FROM samples WHERE time > ? AND time <= ? ORDER BY time LIMIT ?"
    times, tables, after = [np.empty(0)], [np.empty((0, len(names)))], start.timestamp()
    with _reading(database) as ask:
        while page := ask(query, (after, end.timestamp(), _PAGE_ROWS)):
            table = np.full((len(page), len(names)), np.nan)
            for layout_id, text in ask("SELECT id, json FROM sample_layouts", ()):
                layout, rows = json.loads(text), [at for at, row in enumerate(page) if row[1] == layout_id]
                stored = np.frombuffer(b"".join(page[at][2] for at in rows), "<f8").reshape(-1, len(layout))
                for column, name in enumerate(names):
                    if name in layout:
                        table[rows, column] = stored[:, layout.index(name)]
            times.append(np.array([row[0] for row in page]))
            tables.append(table)
            after = page[-1][0]
    return np.concatenate(times), np.concatenate(tables)


def lab_results(database: Path, output: str) -> list[tuple[float, float]]:
    """Each sample's time, and its result in engineering units."""
    with _reading(database) as ask:
        return ask("SELECT time, value FROM lab_results WHERE output = ? AND value IS NOT NULL", (output,))


@contextmanager
def _reading(database: Path) -> Iterator[Callable[..., list[Any]]]:
    """Gives a way to query it, which finds no rows in a format from before these tables."""
    try:
        with closing(sqlite3.connect(f"{database.resolve().as_uri()}?mode=ro", uri=True, timeout=30)) as db:
            has_tables = db.execute("PRAGMA user_version").fetchone()[0] >= 3
            yield lambda *query: db.execute(*query).fetchall() if has_tables else []
    except (sqlite3.Error, ValueError, TypeError) as error:
        raise AdvisorError(f"Cannot read {database}: {error}. Run this as the daemon's user.") from None
