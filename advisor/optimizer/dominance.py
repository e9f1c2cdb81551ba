"""Which points no other point dominates. Objectives are `(m, n)`."""

import moocore
import numpy as np

from advisor.optimizer.points import Array, Indices, Mask, Points

_CELLS = 2048
_LONGEST_RAMP = 16  # cells
_STEEPEST_RAMP = 16  # over the whole front's slope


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
        keep: Mask = _lowest_yet(first[::-1])[::-1] & _lowest_yet(second)
        keep[(first + second).argmin()] = True  # or twins that rounding made would remove each other
    else:
        keep = moocore.is_nondominated((scaled + (scaled.sum(axis=0) - scaled) / limit).T)
    return keep


def _lowest_yet(values: Array) -> Mask:
    lowest = np.empty(len(values), dtype=bool)
    lowest[:1] = True
    np.less(values[1:], np.minimum.accumulate(values)[:-1], out=lowest[1:])
    return lowest


class Staircase:
    """A front of two objectives as a table over the first, so that a point is looked up with no search.

    On a `full` front, a point that merely fits between two close neighbours would only be thinned out again.
    So there the short steps become ramps, and a point must lie ahead of the line between its neighbours.
    """

    def __init__(self, front: Array, *, full: bool) -> None:
        first, second = front
        self._start = float(first[0])
        self._cells_per_unit = _CELLS / max(float(first[-1]) - self._start, 1e-300)
        # Each cell takes the lowest step that begins in a cell before it.
        places = self._place_of(first)
        steps_before = np.bincount(places.astype(np.intp) + 1, minlength=_CELLS + 2).cumsum()
        self._ceiling = np.concatenate([[np.inf], second]).take(steps_before)
        self._slope = np.zeros(len(self._ceiling))
        if full:
            line = np.interp(np.arange(len(self._ceiling) + 1), places, second)
            run = np.concatenate([[np.inf], np.diff(places), [np.inf]]).take(steps_before)
            slope = np.diff(line)
            ramp = (run < _LONGEST_RAMP) & (-slope * _CELLS < _STEEPEST_RAMP * (second[0] - second[-1]))
            self._ceiling[ramp], self._slope[ramp] = line[:-1][ramp], slope[ramp]

    def may_admit(self, f: Array) -> Mask:
        """False only for a point that the front dominates, or that lies behind a ramp."""
        places = self._place_of(f[0])
        with np.errstate(invalid="ignore"):
            cells = places.astype(np.intp)
            places -= cells
        places *= self._slope.take(cells, mode="clip")
        places += self._ceiling.take(cells, mode="clip")
        below: Mask = f[1] < places
        return below

    def _place_of(self, first: Array) -> Array:
        """In cells."""
        with np.errstate(over="ignore", invalid="ignore"):
            places: Array = ((first - self._start) * self._cells_per_unit).clip(0, _CELLS + 1)
        return places
