"""Step 5: the feasible, non-dominated points found so far."""

import moocore
import numpy as np

from advisor.optimizer.points import Points, join
from advisor.optimizer.thinning import evenly

_RESERVE = 5  # points kept for each one shown


def non_dominated(points: Points) -> Points:
    """Of feasible points, one for each non-dominated value, sorted by the first objective."""
    keep = np.flatnonzero(moocore.is_nondominated(points.f.T))
    return points.take(keep[points.f[0, keep].argsort(kind="stable")])


class Archive:
    """`members` lead the swarm: an even choice from `front`, or the least violating points until there is one.

    `front` holds more points than are shown, so that thinning seldom loses one that was hard to find.
    """

    def __init__(self, size: int, first: Points) -> None:
        self._size = size
        self.front = self.members = first.take(np.arange(0))
        self.add(first)

    def screen(self, points: Points) -> Points:
        """Those that may deserve a place. Safe to call from several threads at once."""
        if not len(self.front):
            return points
        hopeful = np.flatnonzero(points.violation == 0)
        f, front = points.f.take(hopeful, axis=1), self.front.f
        if len(f) <= 2:
            left = front[0].searchsorted(f[0], side="right") - 1
            hopeful = hopeful[(left < 0) | (f[-1] < front[-1].take(left))]
        return points.take(hopeful)

    def add(self, points: Points) -> None:
        if not len(points):
            return
        if not len(self.front):
            if points.violation.all():
                pool = join([self.members, points])
                self.members = pool.take(pool.violation.argsort(kind="stable")[: min(self._size, 10)])
                return
            points = points.feasible()
        front = non_dominated(join([self.front, points]))
        if len(front) > 2 * _RESERVE * self._size:
            front = front.take(evenly(front.f, _RESERVE * self._size))
        self.front = front
        self.members = front.take(evenly(front.f, self._size))
