"""Which points of a front to keep when there are too many. Objectives are `(m, n)`."""

import numpy as np

from advisor.optimizer.points import Array, Indices, normalised

_UNEVENNESS = 1.3  # the longest step along a front, over the usual one


def crowding_distance(f: Array) -> Array:
    """The sides of the box between each point's neighbours, summed; infinite at the ends."""
    distance = np.zeros(f.shape[1])
    for values in normalised(f):
        order = values.argsort(kind="stable")
        distance[order[1:-1]] += values[order[2:]] - values[order[:-2]]
        distance[order[[0, -1]]] = np.inf
    return distance


def least_crowded(f: Array, count: int) -> Indices:
    """The published cut. Made in one pass, it removes whole dense stretches of the front."""
    return np.sort(np.argsort(-crowding_distance(f), kind="stable")[:count])


def evenly(f: Array, count: int) -> Indices:
    """`count` points spread over a front that is sorted by its first objective, its ends among them."""
    if f.shape[1] <= count:
        return np.arange(f.shape[1])
    if len(f) == 2 and count > 1:
        return _along_curve(normalised(f), count)
    return _farthest_first(normalised(f), count)


def nudged(f: Array, chosen: Indices) -> Indices:
    """For two objectives: each chosen point moved to where it covers most, keeping the front near even."""
    if len(chosen) < 3:
        return chosen
    f, chosen = normalised(f), chosen.copy()
    longest = _UNEVENNESS * np.median(np.hypot(*np.diff(f[:, chosen])))
    shifts = np.array([0, *range(-6, 0), *range(1, 7)])
    # Odd and even places take turns, so that each point's neighbours stand still.
    for start in (1, 2, 1, 2):
        places = np.arange(start, len(chosen) - 1, 2)
        before, after = chosen[places - 1, None], chosen[places + 1, None]
        options = (chosen[places, None] + shifts).clip(before + 1, after - 1)
        left, right = f[:, options] - f[:, before], f[:, after] - f[:, options]
        allowed = (np.maximum(np.hypot(*left), np.hypot(*right)) <= longest) | (shifts == 0)
        chosen[places] = options[np.arange(len(places)), (-left[1] * right[0] * allowed).argmax(axis=1)]
    return chosen


def _along_curve(f: Array, count: int) -> Indices:
    across, down = np.square(f[:, 1:] - f[:, :-1])
    steps = np.sqrt(across + down)
    # A break in the front counts as one stride, so that no points are spent on it.
    stride = steps.sum() / (count - 1)
    for _ in range(8):
        if steps.max() <= 1.01 * stride:
            break
        np.minimum(steps, stride, out=steps)
        stride = steps.sum() / (count - 1)
    along = np.concatenate([[0.0], steps.cumsum()])
    rank = np.arange(count)
    nearest = ((along[1:] + along[:-1]) / 2).searchsorted(rank * stride)
    nearest[-1] = len(steps)
    # Where two marks fall on one point, the later takes the next.
    distinct: Indices = np.minimum(np.maximum.accumulate(nearest - rank), len(along) - count) + rank
    return distinct


def _farthest_first(f: Array, count: int) -> Indices:
    chosen = list(dict.fromkeys(f.argmin(axis=1).tolist()))[:count]
    distance = np.full(f.shape[1], np.inf)
    for turn in range(count):
        if turn == len(chosen):
            chosen.append(int(distance.argmax()))
        offset = f - f[:, chosen[turn], None]
        np.minimum(distance, np.einsum("mn,mn->n", offset, offset), out=distance)
        distance[chosen[turn]] = -1
    return np.sort(chosen)


def roughly(f: Array, count: int) -> Indices:
    """About `count` points, and never twice that. Quicker than `evenly` for three or more objectives."""
    if len(f) <= 2:
        return evenly(f, count)
    f = normalised(f)
    best_first = f.sum(axis=0).argsort()
    divisions = count ** (1 / (len(f) - 1))
    mixer = np.sqrt(np.arange(len(f)) + np.pi)  # gives each cell of the grid a number of its own
    while True:
        cells = np.einsum("m,mn->n", mixer, np.floor(f[:, best_first] * divisions))
        keep = best_first[np.unique(cells, return_index=True)[1]]
        if len(keep) <= 1.5 * count:
            return np.union1d(keep, f.argmin(axis=1))
        divisions *= (count / len(keep)) ** (1 / len(f))
