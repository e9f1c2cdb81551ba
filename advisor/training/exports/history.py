"""A plant's history as one table, whatever the files looked like."""

from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np

from advisor.model.arrays import Floats

# Why the reader drops a row or blanks a value, and the key that changes it.
READER_RULES = {
    "row_filter": ("the row filter leaves them out", "data.where"),
    "unreadable_time": ("their time cannot be read", "data.time_column"),
    "duplicate_time": ("they repeat a time", "data.timezone"),
    "bad_quality": ("has a bad quality", "data.good_quality"),
    "not_held": ("has no recent sample", "data.max_hold_s"),
}


@dataclass(frozen=True)
class History:
    names: list[str]
    values: Floats  # (rows, names), in engineering units; NaN where there is none
    times: Floats | None  # (rows,): seconds since the epoch, rising
    rows_read: int
    dropped: dict[str, int] = field(default_factory=dict)  # rows, by cause
    missing: dict[str, Counter[str]] = field(default_factory=dict)  # for each tag, what stood in for a number
    notes: list[str] = field(default_factory=list)
    dated: bool = False  # or else the times only count from the start
    zoned: bool = False  # or else they are on the export's own clock, as if that were UTC
    blanked: dict[str, dict[str, np.ndarray]] = field(
        default_factory=dict
    )  # for each tag, row numbers by cause

    @property
    def period(self) -> float | None:
        """The usual time from one row to the next."""
        if self.times is None or len(self.times) < 2:
            return None
        return float(np.median(np.diff(self.times)))

    def columns(self, names: list[str]) -> Floats:
        return self.values[:, [self.names.index(name) for name in names]]

    def blanked_by_rule(self, name: str) -> Iterator[tuple[np.ndarray, tuple[str, str]]]:
        """A mask of the rows in which each of the reader's rules blanked that tag, with why, and its key."""
        for cause, rows in self.blanked.get(name, {}).items():
            mask, (why, key) = np.zeros(len(self.values), dtype=bool), READER_RULES[cause]
            mask[rows] = True
            yield mask, (f"{name} {why}", key)
