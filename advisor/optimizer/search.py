"""The published steps in order."""

from collections import deque

import numpy as np

from advisor.optimizer.archive import Archive
from advisor.optimizer.crew import Crew
from advisor.optimizer.dominance import non_dominated
from advisor.optimizer.evaluator import Evaluator
from advisor.optimizer.leaders import Leaders, Variant
from advisor.optimizer.points import Array, Box, Points, join
from advisor.optimizer.published import PublishedArchive, PublishedFlock
from advisor.optimizer.start import first_positions
from advisor.optimizer.swarm import Flock

_FLOCK_SIZE = 1 << 15  # with shorter arrays, threads spend their time passing Python's lock to and fro
_WORKSPACE_PER_PARTICLE = 900  # bytes; a whole flock's is just under the most that glibc will learn from


class Search:
    """Step 1 on construction, then one iteration for each call of `step`.

    A large swarm flies in flocks. Each has its own random numbers, and their finds are merged in order, so
    the size of the crew cannot change the result.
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
        crew: Crew,
    ) -> None:
        self._evaluator, self._box, self._variant, self._crew = evaluator, box, variant, crew
        self._precision = np.float64 if as_published else np.float32
        rng = np.random.default_rng(seed)
        x = first_positions(evaluator, box, swarm_size, warm, rng)
        first, *others = (part.copy() for part in np.array_split(x, -(-x.shape[1] // _FLOCK_SIZE), axis=1))
        # Once glibc has seen a block this large freed, it keeps each step's arrays for the next. Otherwise
        # it hands them back to the system, and faulting them in again takes a fifth of the run.
        np.empty(first.shape[1] * _WORKSPACE_PER_PARTICLE, dtype=np.uint8)
        starts = [evaluator(first), *crew.map(evaluator, others)]
        self.first = starts[0]
        rngs = rng.spawn(len(starts))

        def flock(at: int) -> Flock | PublishedFlock:
            if as_published:
                return PublishedFlock(starts[at], box, rngs[at])
            # Out of step with its neighbour, or both threads would want Python's lock at the same moments.
            return Flock(starts[at], box, rngs[at], scouts_first=at % 2 == 1)

        self.flocks = crew.map(flock, range(len(starts)))
        self.archive = (PublishedArchive if as_published else Archive)(
            archive_size, join(starts), max_trade_off
        )
        self._earlier = deque([self.archive.members], maxlen=32)

    def step(self) -> None:
        leaders = Leaders(self.archive.members, self._variant, self._box, self._precision)
        finds = self._crew.map(
            lambda flock: flock.step(leaders, self._evaluator, self.archive.screen), self.flocks
        )
        self.archive.add(join(finds))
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
