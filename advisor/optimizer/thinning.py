"""Which points of a front to keep when there are too many. Objectives are `(m, n)`."""

import numpy as np

from advisor.optimizer.points import Array, Indices, normalised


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


def _along_curve(f: Array, count: int) -> Indices:
    steps = np.hypot(*(f[:, 1:] - f[:, :-1]))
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
