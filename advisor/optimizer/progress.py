"""Whether the search still improves."""

import numpy as np

from advisor.optimizer.archive import Archive
from advisor.optimizer.indicators import hypervolume
from advisor.optimizer.points import Array, Points

_LEAST_GAIN = 2e-4  # of hypervolume, with the front scaled to the unit box
_LEAST_RELIEF = 1e-3  # of the violation, while no point is feasible


class Progress:
    """Compares with the last real improvement and not the last iteration, so that small gains add up."""

    def __init__(self, first: Points) -> None:
        f = first.f[:, np.isfinite(first.violation)]
        with np.errstate(over="ignore", invalid="ignore"):
            self._spread = np.nan_to_num(f.std(axis=1)) if f.size else np.zeros(len(f))
        self._front: Array | None = None
        self._violation = np.inf
        self.idle = 0

    def note(self, archive: Archive) -> None:
        self.idle += 1
        if not len(archive.front):
            if archive.members.violation[0] < (1 - _LEAST_RELIEF) * self._violation:
                self._violation, self.idle = archive.members.violation[0], 0
        elif self._front is None or self._gain(self._front, archive.front.f) > _LEAST_GAIN:
            self._front, self.idle = archive.front.f, 0

    def _gain(self, old: Array, new: Array) -> float:
        both = np.concatenate([old, new], axis=1)
        low = both.min(axis=1)
        # A front of one point has no range to judge a gain by.
        least_span = 0.01 * np.minimum(self._spread, np.abs(low))
        corners = np.array([low, np.maximum(both.max(axis=1), low + least_span)])
        return hypervolume(new.T, corners) - hypervolume(old.T, corners)
