"""A plant's history as one table, whatever the files looked like."""

from collections import Counter
from dataclasses import dataclass, field

import numpy as np

from advisor.model.arrays import Floats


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

    @property
    def period(self) -> float | None:
        """The usual time from one row to the next."""
        if self.times is None or len(self.times) < 2:
            return None
        return float(np.median(np.diff(self.times)))

    def columns(self, names: list[str]) -> Floats:
        return self.values[:, [self.names.index(name) for name in names]]
