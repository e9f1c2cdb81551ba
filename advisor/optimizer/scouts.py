"""Our addition to step 3: trial points made from the archive, beside the particles that fly.

Flight finds the front, but is slow to settle on limits that bind, and cannot leave a local front.
Positions are `(d, n)`, in the unit box.
"""

from functools import lru_cache

import numpy as np

from advisor.optimizer.draws import uniform
from advisor.optimizer.points import Array, Indices, Points, normalised

SHARE_OF_SWARM = 0.65
_JUMPERS, _LEAPERS = 0.23, 0.12  # shares of the scouts; the rest refine
_END_BIAS = 0.3
_SCATTER = 2.2
_NEIGHBOURHOOD = 0.27  # of the front
_MOST_HOMES = 128
_FAMILIES = 1500  # at the least, in a flock that has so many scouts
_LEAST_FOR_A_TREND = 8


class Scouts:
    """One iteration's scouts. Safe to use from several threads at once."""

    def __init__(self, places: Array, f: Array) -> None:
        """From the leaders' positions and objectives, in their order along the front."""
        if (count := places.shape[1]) > _MOST_HOMES:
            some = np.linspace(0, count - 1, _MOST_HOMES).astype(np.intp)
            places, f = places[:, some], f[:, some]
        self._homes = places.take(_furthest_ahead(f), axis=1)
        self._has_trend = len(f) == 2 and self._homes.shape[1] >= _LEAST_FOR_A_TREND
        if self._has_trend:
            trend, slope = self._homes @ _smoother(self._homes.shape[1], 0.07)
            self._offsets, self._tangents = self._homes - trend, 2 * slope

    def place(self, count: int, bests: Points, rng: np.random.Generator) -> Array:
        """Positions that may lie outside the box.

        Looking points up costs more than the arithmetic. So where scouts are many they go in families, which
        share a home and directions, and differ in how far they go. Arrays are `(d, siblings, families)`.
        """
        siblings = max(count // _FAMILIES, 1)
        families = -(-count // siblings)
        picks, lengths = uniform(rng, 3, families), uniform(rng, 3, siblings, families)
        homes = self._homes.shape[1]
        # Drawn from a range wider than the front, so that its ends get more than their share.
        home = _index(picks[0] * (1 + _END_BIAS) - _END_BIAS / 2, homes).clip(0, homes - 1)
        x = _at(self._homes, home).repeat(siblings, axis=1)
        jumpers = int(families * _JUMPERS)
        leapers = slice(jumpers, int(families * (_JUMPERS + _LEAPERS)))
        refiners = slice(leapers.stop, None)

        # One variable jumps, mostly a little: this leaves a local front.
        jump = 2 * lengths[0, :, :jumpers] - 1
        x[_index(picks[1, :jumpers], len(x)), :, np.arange(jumpers)] += (jump * np.abs(jump)).T
        x[..., leapers] += 0.5 * lengths[0, :, leapers] * _differences(bests.x, picks[1:, leapers])
        home, picks, lengths = home[refiners], picks[1:, refiners], lengths[..., refiners]
        if self._has_trend:
            x[..., refiners] += self._about_the_trend(home, picks, lengths)
        elif homes >= _LEAST_FOR_A_TREND:
            x[..., refiners] += self._across_the_front(x[..., refiners], picks, lengths, rng)
        else:
            elite = np.lexsort((bests.f[0], bests.violation))[: max(len(bests) // 3, 1)]
            x[..., refiners] += lengths[0] * _differences(bests.x.take(elite, axis=1), picks)
        return x.reshape(len(x), -1)[:, :count]

    def _about_the_trend(self, home: Indices, picks: Array, lengths: Array) -> Array:
        """The leaders' scatter about their trend is wide along the limits that bind, and thin across them."""
        last = self._homes.shape[1] - 1
        near = home + (2 * picks - 1) * np.float32(max(2.0, _NEIGHBOURHOOD * last))
        one, other = np.abs(last - np.abs(last - np.abs(near))).astype(np.intp)  # reflected at the ends
        step: Array = _SCATTER * (_at(self._offsets, one) - _at(self._offsets, other)) * lengths[0]
        step -= _at(self._offsets, home) * lengths[1]
        # Mostly to beside the home, and now and then far past the front's end.
        along = lengths[2] - 0.5
        step += _at(self._tangents, home) * (along + 400 * along * np.square(np.square(along)))
        return step

    def _across_the_front(self, x: Array, picks: Array, lengths: Array, rng: np.random.Generator) -> Array:
        """Three objectives or more have no one trend, so some variables move toward another leader's."""
        step: Array = _at(self._homes, _index(picks[0], self._homes.shape[1])) - x
        step *= uniform(rng, *x.shape) < lengths[1]
        step *= lengths[0]
        return step


def _furthest_ahead(f: Array) -> Indices:
    """The ends, and the best of each three neighbours. Being non-dominated says little about being good."""
    count = f.shape[1]
    if len(f) != 2 or count < 36 or not np.isfinite(f).all():
        return np.arange(count)
    scaled = normalised(f)
    trend, slope = scaled.astype(np.float32) @ _smoother(count, 0.04)
    across = np.abs(slope)[::-1]
    behind = ((scaled - trend) * across).sum(axis=0) / (across.sum(axis=0) + 1e-12)
    groups = (count - 2) // 3
    best = behind[1 : 1 + 3 * groups].reshape(groups, 3).argmin(axis=1)
    return np.concatenate([[0], 1 + 3 * np.arange(groups) + best, [count - 1]])


@lru_cache(maxsize=2 * _MOST_HOMES)
def _smoother(count: int, width: float) -> Array:
    """`(2, count, count)`: gives the local trend of so many evenly spaced values, and its slope."""
    places = np.linspace(0, 1, count)
    apart = places[:, None] - places
    weights = np.exp(-0.5 * (apart / max(width, 1.5 / count)) ** 2)
    weights *= (weights * apart**2).sum(axis=0) - apart * (weights * apart).sum(axis=0)
    # Denormal numbers would slow every product with it.
    weights[np.abs(weights) < 1e-12] = 0
    weights /= weights.sum(axis=0)
    return np.array([weights, np.gradient(weights, axis=1)], dtype=np.float32)


def _differences(points: Array, picks: Array) -> Array:
    """The steps between random pairs: these have the shape of the region still in play."""
    one, other = _index(picks, points.shape[1])
    return _at(points, one) - _at(points, other)


def _at(points: Array, indices: Indices) -> Array:
    return points.take(indices, axis=1)[:, None]


def _index(draws: Array, count: int) -> Indices:
    return (draws * count).astype(np.intp)
