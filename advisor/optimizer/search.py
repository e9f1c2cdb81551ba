"""The published steps in order."""

from collections import deque
from collections.abc import Callable, Iterable
from typing import Any

import numpy as np

from advisor.optimizer.archive import Archive, non_dominated
from advisor.optimizer.evaluator import Evaluator
from advisor.optimizer.leaders import Leaders, Variant
from advisor.optimizer.points import Array, Box, Points, join
from advisor.optimizer.published import PublishedArchive, PublishedFlock
from advisor.optimizer.start import first_positions
from advisor.optimizer.swarm import Flock

_FLOCK_SIZE = 8192

Map = Callable[[Callable[[Any], Points], Iterable[Any]], Iterable[Points]]


class Search:
    """Step 1 on construction, then one iteration for each call of `step`.

    The swarm flies in flocks that fit the processor's cache. Each has its own random numbers, and their finds
    are merged in order, so `each` may be a thread pool's `map` with no change to the result.
    """

    def __init__(
        self,
        evaluator: Evaluator,
        box: Box,
        warm: Array,
        *,
        variant: Variant,
        swarm_size: int,
        archive_size: int,
        seed: int,
        max_trade_off: float | None,
        as_published: bool,
        each: Map = map,
    ) -> None:
        self._evaluator, self._box, self._variant, self._each = evaluator, box, variant, each
        self._precision = np.float64 if as_published else np.float32
        rng = np.random.default_rng(seed)
        x = first_positions(evaluator, box, swarm_size, warm, rng)
        first, *others = (part.copy() for part in np.array_split(x, -(-x.shape[1] // _FLOCK_SIZE), axis=1))
        starts = [evaluator(first), *each(evaluator, others)]
        self.first = starts[0]
        flock_type = PublishedFlock if as_published else Flock
        self.flocks = [
            flock_type(start, box, own) for start, own in zip(starts, rng.spawn(len(starts)), strict=True)
        ]
        self.archive = (PublishedArchive if as_published else Archive)(
            archive_size, join(starts), max_trade_off
        )
        self._earlier = deque([self.archive.members], maxlen=32)

    def step(self) -> None:
        leaders = Leaders(self.archive.members, self._variant, self._box, self._precision)
        finds = self._each(
            lambda flock: self.archive.screen(flock.step(leaders, self._evaluator)), self.flocks
        )
        self.archive.add(join(list(finds)))
        if not np.array_equal(self.archive.members.f, self._earlier[-1].f):
            self._earlier.append(self.archive.members)

    def front(self) -> Points:
        for members in (self.archive.final(), *reversed(self._earlier)):
            if len(front := self._confirmed(members.feasible())):
                break
        return front

    def _confirmed(self, front: Points) -> Points:
        """Rounding can depend on the batch, so the front is evaluated as the very batch that is returned."""
        while len(front):
            count = len(front)
            front = non_dominated(self._evaluator(np.asfortranarray(front.x)).feasible())
            if len(front) == count:
                break
        return front
