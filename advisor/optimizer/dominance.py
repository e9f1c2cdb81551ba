"""Which points no other point dominates. Objectives are `(m, n)`."""

import moocore
import numpy as np

from advisor.optimizer.points import Array, Indices, Mask, Points

_CELLS = 4096


def undominated(f: Array) -> Indices:
    """One point for each non-dominated value, in order of the first objective."""
    if len(f) != 2:
        keep = np.flatnonzero(moocore.is_nondominated(f.T))
        by_first: Indices = f[0, keep].argsort(kind="stable")
        return keep[by_first]
    # A sweep from the left: several times quicker than the general method.
    order: Indices = f[0].argsort()
    order = order[_lowest_yet(f[1].take(order))]
    # Of points that tie on the first objective, the last one left is the lowest.
    return order[_lowest_yet(f[0].take(order)[::-1])[::-1]]


def non_dominated(points: Points) -> Points:
    return points.take(undominated(points.f))


def within_trade_off(front: Array, span: Array, limit: float) -> Mask:
    """False where a point of a sorted front costs, in spans, over `limit` times its gain on another."""
    scaled = (front - front[:, :1]) / span
    if len(front) == 2:
        first, second = scaled + scaled[::-1] / limit
        return _lowest_yet(first[::-1])[::-1] & _lowest_yet(second)
    keep: Mask = moocore.is_nondominated((scaled + (scaled.sum(axis=0) - scaled) / limit).T)
    return keep


def _lowest_yet(values: Array) -> Mask:
    lowest = np.empty(len(values), dtype=bool)
    lowest[:1] = True
    np.less(values[1:], np.minimum.accumulate(values)[:-1], out=lowest[1:])
    return lowest


class Staircase:
    """A front of two objectives as a table over the first, so that a point is looked up with no search."""

    def __init__(self, front: Array) -> None:
        first, second = front
        self._start = float(first[0])
        self._cells_per_unit = _CELLS / max(float(first[-1]) - self._start, 1e-300)
        # Each cell takes the lowest step that begins in a cell before it.
        steps_before = np.bincount(self._cell_of(first) + 1, minlength=_CELLS + 2).cumsum()
        self._ceiling = np.concatenate([[np.inf], second]).take(steps_before)

    def may_admit(self, f: Array) -> Mask:
        """False only where the front dominates a point."""
        below: Mask = f[1] < self._ceiling.take(self._cell_of(f[0]), mode="clip")
        return below

    def _cell_of(self, first: Array) -> Indices:
        with np.errstate(over="ignore", invalid="ignore"):
            cells = (first - self._start) * self._cells_per_unit
            return cells.clip(0, _CELLS + 1).astype(np.intp)
