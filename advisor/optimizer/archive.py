"""Step 5: the feasible, non-dominated points found so far."""

import moocore
import numpy as np

from advisor.optimizer.points import Array, Mask, Points, extent, join
from advisor.optimizer.thinning import evenly, nudged, roughly

_ENOUGH_FOR_A_SCALE = 10
_RESERVE = 5  # points kept for each one shown


def non_dominated(points: Points) -> Points:
    """Of feasible points, one for each non-dominated value, sorted by the first objective."""
    keep = np.flatnonzero(moocore.is_nondominated(points.f.T))
    return points.take(keep[points.f[0, keep].argsort(kind="stable")])


def within_trade_off(f: Array, span: Array, limit: float) -> Mask:
    """False for a point that costs over `limit` times what it gains on another, in units of `span`."""
    scaled = (f - f[:, :1]) / span
    keep: Mask = moocore.is_nondominated((scaled + (scaled.sum(axis=0) - scaled) / limit).T)
    return keep


class Archive:
    """`members` lead the swarm: an even choice from `front`, or the least violating points while it is empty.

    `front` holds more points than are shown, so that thinning seldom loses one that was hard to find.
    """

    def __init__(self, size: int, first: Points, max_trade_off: float | None = None) -> None:
        self._size, self._max_trade_off = size, max_trade_off
        self.front = self.members = first.take(np.arange(0))
        self.add(first)

    def screen(self, points: Points) -> Points:
        """Those that may deserve a place. Safe to call from several threads at once."""
        if not len(self.front):
            return points
        hopeful, front = points.violation == 0, self.front.f
        if len(front) > 2:
            return points.take(np.flatnonzero(hopeful))
        # With two objectives, only the neighbour to the left can dominate a point.
        places = np.flatnonzero(hopeful)
        first, last = points.f[0].take(places), points.f[-1].take(places)
        left = front[0].searchsorted(first, side="right") - 1
        return points.take(places[(left < 0) | (last < front[-1].take(left))])

    def add(self, points: Points) -> None:
        if not len(points):
            return
        if not len(self.front):
            if points.violation.all():
                pool = join([self.members, points])
                self.members = pool.take(pool.violation.argsort(kind="stable")[: min(self._size, 10)])
                return
            points = points.feasible()
        self._merge(points)

    def final(self) -> Points:
        """The members, each swapped for a near neighbour if that adds hypervolume."""
        if len(self.front.f) != 2 or len(self.front) <= self._size:
            return self.members
        return self.front.take(nudged(self.front.f, evenly(self.front.f, self._size)))

    def _merge(self, feasible: Points) -> None:
        front = non_dominated(join([self.front, feasible]))
        if self._max_trade_off is not None and len(front.f) > 1:
            # On the scale of the front so far, or one far point would distort it.
            span = extent((self.front if len(self.front) >= _ENOUGH_FOR_A_SCALE else front).f)[1]
            front = front.take(np.flatnonzero(within_trade_off(front.f, span, self._max_trade_off)))
        if len(front) > 2 * _RESERVE * self._size:
            front = front.take(roughly(front.f, _RESERVE * self._size))
        self.front = front
        self.members = front.take(evenly(front.f, self._size))
