"""Our addition to step 3: trial points made from the archive, beside the particles that fly.

Flight finds the front, but is slow to settle on limits that bind, and cannot leave a local front.
Positions are `(d, n)`, in the unit box.
"""

from functools import lru_cache

import numpy as np

from advisor.optimizer.points import Array, Indices, Points, normalised

SHARE_OF_SWARM = 0.65
_JUMPERS, _LEAPERS = 0.23, 0.12  # shares of the scouts; the rest refine
_END_BIAS = 0.3
_SCATTER = 2.2
_NEIGHBOURHOOD = 0.27  # of the front
_MOST_HOMES = 128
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
            trend = self._homes @ _smoother(self._homes.shape[1], 0.07)
            self._offsets = self._homes - trend
            self._tangents = 2 * np.gradient(trend, axis=1)

    def place(self, count: int, bests: Points, rng: np.random.Generator) -> Array:
        """Positions that may lie outside the box."""
        draws = rng.random((5, count), dtype=np.float32)
        homes = self._homes.shape[1]
        # Drawn from a range wider than the front, so that its ends get more than their share.
        home = _index(draws[0] * (1 + _END_BIAS) - _END_BIAS / 2, homes).clip(0, homes - 1)
        x = self._homes.take(home, axis=1)
        jumpers = int(count * _JUMPERS)
        leapers = slice(jumpers, int(count * (_JUMPERS + _LEAPERS)))
        refiners = slice(leapers.stop, None)

        # One variable jumps, mostly a little: this leaves a local front.
        jump = 2 * draws[2, :jumpers] - 1
        x[_index(draws[1, :jumpers], len(x)), np.arange(jumpers)] += jump * np.abs(jump)
        x[:, leapers] += 0.5 * _differences(bests.x, draws[1:, leapers])
        if self._has_trend:
            x[:, refiners] += self._about_the_trend(home[refiners], draws[1:, refiners])
        elif homes >= _LEAST_FOR_A_TREND:
            x[:, refiners] += self._across_the_front(x[:, refiners], draws[1:, refiners], rng)
        else:
            elite = np.lexsort((bests.f[0], bests.violation))[: max(len(bests) // 3, 1)]
            x[:, refiners] += _differences(bests.x.take(elite, axis=1), draws[1:, refiners])
        return x

    def _about_the_trend(self, home: Indices, draws: Array) -> Array:
        """The leaders' scatter about their trend is wide along the limits that bind, and thin across them."""
        last = self._homes.shape[1] - 1
        near = home + (2 * draws[:2] - 1) * np.float32(max(2.0, _NEIGHBOURHOOD * last))
        one, other = np.abs(last - np.abs(last - np.abs(near))).astype(np.intp)  # reflected at the ends
        step: Array = self._offsets.take(one, axis=1) - self._offsets.take(other, axis=1)
        step *= _SCATTER * draws[2]
        step -= draws[3] * self._offsets.take(home, axis=1)
        # Mostly to beside the home, and now and then far past the front's end.
        along = draws[1] - 0.5
        step += (along + 400 * along * np.square(np.square(along))) * self._tangents.take(home, axis=1)
        return step

    def _across_the_front(self, x: Array, draws: Array, rng: np.random.Generator) -> Array:
        """Three objectives or more have no one trend, so some variables move toward another leader's."""
        step: Array = self._homes.take(_index(draws[0], self._homes.shape[1]), axis=1) - x
        step *= rng.random(x.shape, dtype=np.float32) < draws[1]
        step *= draws[2]
        return step


def _furthest_ahead(f: Array) -> Indices:
    """The ends, and the best of each three neighbours. Being non-dominated says little about being good."""
    count = f.shape[1]
    if len(f) != 2 or count < 36 or not np.isfinite(f).all():
        return np.arange(count)
    scaled = normalised(f)
    trend = scaled @ _smoother(count, 0.04)
    across = np.abs(np.gradient(trend, axis=1))[::-1]
    behind = ((scaled - trend) * across).sum(axis=0) / (across.sum(axis=0) + 1e-12)
    groups = (count - 2) // 3
    best = behind[1 : 1 + 3 * groups].reshape(groups, 3).argmin(axis=1)
    return np.concatenate([[0], 1 + 3 * np.arange(groups) + best, [count - 1]])


@lru_cache(maxsize=2 * _MOST_HOMES)
def _smoother(count: int, width: float) -> Array:
    """The `(count, count)` matrix that fits a straight line around each of so many evenly spaced values."""
    places = np.linspace(0, 1, count)
    apart = places[:, None] - places
    weights = np.exp(-0.5 * (apart / max(width, 1.5 / count)) ** 2)
    weights *= (weights * apart**2).sum(axis=0) - apart * (weights * apart).sum(axis=0)
    # Denormal numbers would slow every product with it.
    weights[np.abs(weights) < 1e-12] = 0
    matrix: Array = (weights / weights.sum(axis=0)).astype(np.float32)
    return matrix


def _differences(points: Array, draws: Array) -> Array:
    """Parts of the steps between random pairs: these have the shape of the region still in play."""
    one, other = _index(draws[:2], points.shape[1])
    steps: Array = draws[2] * (points.take(one, axis=1) - points.take(other, axis=1))
    return steps


def _index(draws: Array, count: int) -> Indices:
    return np.minimum((draws * count).astype(np.intp), count - 1)
