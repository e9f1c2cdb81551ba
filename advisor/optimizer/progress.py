"""Whether the search still improves."""

import moocore
import numpy as np

from advisor.optimizer.archive import Archive
from advisor.optimizer.points import Array, extent

_LEAST_GAIN = 2e-4  # of hypervolume, with the front scaled to the unit box
_LEAST_RELIEF = 1e-3  # of the violation, while no point is feasible


class Progress:
    """Compares with the last real improvement, so that small gains add up."""

    def __init__(self) -> None:
        self._front: Array | None = None
        self._violation = np.inf
        self.idle = 0

    def note(self, archive: Archive) -> None:
        self.idle += 1
        if not len(archive.front):
            if archive.members.violation[0] < (1 - _LEAST_RELIEF) * self._violation:
                self._violation, self.idle = archive.members.violation[0], 0
        elif self._front is None or _gain(self._front, archive.front.f) > _LEAST_GAIN:
            self._front, self.idle = archive.front.f, 0


def _gain(old: Array, new: Array) -> float:
    low, span = extent(np.concatenate([old, new], axis=1))
    return _volume((new - low) / span) - _volume((old - low) / span)


def _volume(f: Array) -> float:
    if len(f) <= 3:
        return float(moocore.hypervolume(f.T, ref=1.1))
    return float(moocore.hv_approx(f.T, ref=1.1, nsamples=1024))
