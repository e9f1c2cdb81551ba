"""Step 5: the feasible, non-dominated points found so far."""

from collections.abc import Callable

import numpy as np

from advisor.optimizer.dominance import Staircase, undominated, within_trade_off
from advisor.optimizer.points import Array, Indices, Mask, Points, extent, join
from advisor.optimizer.thinning import evenly, nudged, roughly

_ENOUGH_FOR_A_SCALE = 10
_RESERVE = 5  # points kept for each one shown
_MANY_FINDS = 1000

Screen = Callable[[Array, Array], Indices]


class Archive:
    """`members` lead the swarm: an even choice from `front`, or the least violating points while it is empty.

    `front` holds more points than are shown, so that thinning seldom loses one that was hard to find.
    """

    def __init__(self, size: int, first: Points, max_trade_off: float | None = None) -> None:
        self._size, self._max_trade_off = size, max_trade_off
        self.front = self.members = first.take(np.arange(0))
        self._staircase: Staircase | None = None
        self.add(first)

    def screen(self, f: Array, violation: Array) -> Indices:
        """The points that may deserve a place. Safe to call from several threads at once."""
        if not len(self.front):
            return np.arange(len(violation))
        hopeful: Mask = violation == 0
        if self._staircase is None:
            return hopeful.nonzero()[0]
        places = (hopeful & self._staircase.may_admit(f)).nonzero()[0]
        # Many are sifted here, since the merge has only one thread.
        return places[undominated(f.take(places, axis=1))] if len(places) > _MANY_FINDS else places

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
        pool = join([self.front, feasible])
        keep = undominated(pool.f)
        if self._max_trade_off is not None and len(pool.f) > 1:
            f = pool.f.take(keep, axis=1)
            # On the scale of the front so far, or one far point would distort it.
            span = extent(self.front.f if len(self.front) >= _ENOUGH_FOR_A_SCALE else f)[1]
            keep = keep[within_trade_off(f, span, self._max_trade_off)]
        if len(pool.f) == 2:
            self._staircase = Staircase(pool.f.take(keep, axis=1), full=len(keep) >= _RESERVE * self._size)
        if len(keep) > 2 * _RESERVE * self._size:
            keep = keep[roughly(pool.f.take(keep, axis=1), _RESERVE * self._size)]
        self.front = pool.take(keep)
        self.members = self.front.take(evenly(self.front.f, self._size))
