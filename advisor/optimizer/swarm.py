"""Steps 3 and 4: the particles' flight and their personal bests.

Flight is in single precision within the unit box, and in place, since it is bound by memory.
"""

import numpy as np

from advisor.optimizer.archive import Screen
from advisor.optimizer.draws import uniform
from advisor.optimizer.evaluator import Evaluator
from advisor.optimizer.leaders import Leaders
from advisor.optimizer.points import Box, Points
from advisor.optimizer.scouts import SHARE_OF_SWARM

# Lower inertia and less pull to the personal best than published, since the scouts do the exploring.
_INERTIA, _TO_OWN_BEST, _TO_LEADER = 0.3, 0.6, 2.0


class Flock:
    """A block of the swarm. Its best particles fly; the rest are scouts, made anew at each step."""

    def __init__(self, start: Points, box: Box, rng: np.random.Generator, *, scouts_first: bool) -> None:
        self._box, self._rng, self._scouts_first = box, rng, scouts_first
        self._scouts = int(SHARE_OF_SWARM * len(start))
        flying = start.take(np.sort(start.violation.argsort(kind="stable")[: len(start) - self._scouts]))
        self._x = box.to_unit(flying.x).astype(np.float32)
        self._f = flying.f
        self._velocity = np.zeros_like(self._x)
        self._best = Points(self._x.copy(), flying.f.copy(), flying.violation)

    def step(self, leaders: Leaders, evaluator: Evaluator, screen: Screen) -> Points:
        """Returns the new points that pass the `screen`."""
        if not self._scouts_first:
            self._fly(leaders)
        scouts = leaders.scouts.place(self._scouts, self._best, self._rng)
        if self._scouts_first:
            self._fly(leaders)
        flying = len(self._best)
        unit = np.empty((len(scouts), flying + self._scouts), np.float32)
        unit[:, :flying] = self._x
        scouts.clip(0, 1, out=unit[:, flying:])
        f, violation = evaluator.scores(self._box.from_unit(unit))
        self._f = f[:, :flying]
        self._update_bests(Points(self._x, self._f, violation[:flying]))
        found = Points(unit, f, violation).take(screen(f, violation))
        return Points(self._box.from_unit(found.x), found.f, found.violation)

    def _fly(self, leaders: Leaders) -> None:
        """v = w v + c1 r1 (p - x) + c2 r2 (g - x), with r1 and r2 drawn for each variable."""
        x, v = self._x, self._velocity
        g = leaders.places.take(leaders.choose(x, self._f, self._rng), axis=1)
        v *= _INERTIA
        for pull, strength in ((self._best.x - x, _TO_OWN_BEST), (np.subtract(g, x, out=g), _TO_LEADER)):
            pull *= uniform(self._rng, *x.shape, top=strength)
            v += pull
        v += x
        self._x = v.clip(0, 1, out=g)
        np.subtract(self._x, x, out=v)  # a bound takes the speed that it stops

    def _update_bests(self, now: Points) -> None:
        best = self._best
        keep = best.dominate(now)
        # Arithmetic, because a masked copy is several times slower on a mask with no pattern.
        kept = best.x - now.x
        kept *= keep.astype(np.float32)
        kept += now.x
        self._best = Points(
            kept, np.where(keep, best.f, now.f), np.where(keep, best.violation, now.violation)
        )
