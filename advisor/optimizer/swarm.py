"""Steps 3 and 4: the particles' flight and their personal bests.

Flight is in single precision within the unit box, and in place, since it is bound by memory.
"""

import numpy as np

from advisor.optimizer.evaluator import Evaluator
from advisor.optimizer.leaders import Leaders
from advisor.optimizer.points import Array, Box, Points
from advisor.optimizer.scouts import SHARE_OF_SWARM

# Lower inertia and less pull to the personal best than published, since the scouts do the exploring.
_INERTIA, _TO_OWN_BEST, _TO_LEADER = 0.3, 0.6, 2.0
_DRAW_RANGE = 1 << 16


class Flock:
    """A block of the swarm. Its best particles fly; the rest are scouts, made anew at each step."""

    def __init__(self, start: Points, box: Box, rng: np.random.Generator) -> None:
        self._box, self._rng = box, rng
        self._scouts = int(SHARE_OF_SWARM * len(start))
        flying = start.take(np.sort(start.violation.argsort(kind="stable")[: len(start) - self._scouts]))
        self._x = box.to_unit(flying.x).astype(np.float32)
        self._f = flying.f
        self._velocity = np.zeros_like(self._x)
        self._best = Points(self._x.copy(), flying.f.copy(), flying.violation)

    def step(self, leaders: Leaders, evaluator: Evaluator) -> Points:
        x, v, best = self._x, self._velocity, self._best
        g = leaders.places.take(leaders.choose(x, self._f, self._rng), axis=1)
        # v = w v + c1 r1 (p - x) + c2 r2 (g - x), with r1 and r2 drawn for each variable.
        r1, r2 = self._uniform(x.shape)
        v *= _INERTIA
        r1 *= _TO_OWN_BEST / _DRAW_RANGE
        r1 *= best.x - x
        v += r1
        r2 *= _TO_LEADER / _DRAW_RANGE
        g -= x
        r2 *= g
        v += r2
        v += x
        moved = v.clip(0, 1, out=g)
        np.subtract(moved, x, out=v)  # a bound takes the speed that it stops
        self._x = moved

        scouts = leaders.scouts.place(self._scouts, best, self._rng)
        points = evaluator(self._box.from_unit(np.concatenate([moved, scouts], axis=1, dtype=np.float64)))
        count = len(best)
        now = Points(moved, points.f[:, :count], points.violation[:count])
        self._f = now.f
        # Arithmetic, because a masked copy is several times slower on a mask with no pattern.
        keep = best.dominate(now)
        kept = best.x - moved
        kept *= keep.astype(np.float32)
        kept += moved
        self._best = Points(
            kept, np.where(keep, best.f, now.f), np.where(keep, best.violation, now.violation)
        )
        return points

    def _uniform(self, shape: tuple[int, ...]) -> Array:
        """Two arrays of whole numbers below `_DRAW_RANGE`: four from each raw draw, which is quicker."""
        size = 2 * shape[0] * shape[1]
        draws = self._rng.bit_generator.random_raw(-(-size // 4)).view(np.uint16)[:size]
        return np.asarray(draws).astype(np.float32).reshape(2, *shape)
