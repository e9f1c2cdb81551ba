"""Steps 3 and 4: the particles' flight and their personal bests."""

import numpy as np

from advisor.optimizer.evaluator import Evaluator
from advisor.optimizer.leaders import Leaders
from advisor.optimizer.points import Array, Box, Points


class Flock:
    """A block of the swarm with its own random numbers, so that threads cannot change the result."""

    def __init__(self, start: Points, box: Box, rng: np.random.Generator) -> None:
        self.now = start
        self.best = start.take(np.arange(len(start)))
        self._velocity = np.zeros_like(start.x)
        self._box = box
        self._rng = rng

    def step(self, leaders: Leaders, evaluator: Evaluator) -> Points:
        x, v, rng = self.now.x, self._velocity, self._rng
        g = leaders.members.x.take(leaders.choose(self.now, rng), axis=1)
        r1, r2 = 1.494 * rng.random((2, *x.shape))
        v *= 0.5
        v += r1 * (self.best.x - x) + r2 * (g - x)
        x = x + v
        self._scout(x, leaders.members.x)
        self.now = evaluator(self._box.clip(x))
        replace = ~self.best.dominate(self.now)
        self.best = Points(
            np.where(replace, x, self.best.x),
            np.where(replace, self.now.f, self.best.f),
            np.where(replace, self.now.violation, self.best.violation),
        )
        return self.now

    def _scout(self, x: Array, members: Array) -> None:
        rng, count = self._rng, x.shape[1] // 4
        base = members.take(rng.integers(members.shape[1], size=count), axis=1)
        variable = rng.integers(len(x), size=count)
        base[variable, np.arange(count)] += self._box.span[variable, 0] * rng.uniform(-1, 1, count) ** 3
        x[:, :count] = base
        self._velocity[:, :count] = 0
