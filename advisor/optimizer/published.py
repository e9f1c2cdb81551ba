"""The flight and the archive as published, with none of our additions."""

import numpy as np

from advisor.optimizer.archive import Archive, Screen
from advisor.optimizer.dominance import non_dominated
from advisor.optimizer.evaluator import Evaluator
from advisor.optimizer.leaders import Leaders
from advisor.optimizer.points import Box, Points, join
from advisor.optimizer.thinning import least_crowded

INERTIA = 0.729
ATTRACTION = 1.494  # c1 and c2


class PublishedFlock:
    def __init__(self, start: Points, box: Box, rng: np.random.Generator) -> None:
        self.now = self.best = start
        self._velocity = np.zeros_like(start.x)
        self._box = box
        self._rng = rng

    def step(self, leaders: Leaders, evaluator: Evaluator, screen: Screen) -> Points:
        """Steps 2 to 4. Returns the personal bests, which are what the archive takes in."""
        x, p = self.now.x, self.best.x
        g = leaders.members.x.take(leaders.choose(self._box.to_unit(x), self.now.f, self._rng), axis=1)
        r1, r2 = self._rng.random((2, len(self.now)))
        self._velocity = INERTIA * self._velocity + ATTRACTION * r1 * (p - x) + ATTRACTION * r2 * (g - x)
        self.now = evaluator(self._box.clip(x + self._velocity))
        keep = self.best.dominate(self.now)
        self.best = Points(
            np.where(keep, p, self.now.x),
            np.where(keep, self.best.f, self.now.f),
            np.where(keep, self.best.violation, self.now.violation),
        )
        return self.best.take(screen(self.best.f, self.best.violation))


class PublishedArchive(Archive):
    def _merge(self, feasible: Points) -> None:
        front = non_dominated(join([self.front, feasible]))
        self.front = self.members = front.take(least_crowded(front.f, self._size))
