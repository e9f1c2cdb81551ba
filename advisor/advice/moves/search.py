"""Finds the points for a plan to choose from: a small evolution, since the swarm cannot round or count."""

from dataclasses import replace

import numpy as np

from advisor.advice.moves.criterion import Criterion, Plans
from advisor.advice.moves.entries import Entry, Grid
from advisor.advice.moves.order import safe_orders
from advisor.model.arrays import Floats

# Tuned on the reformer and the chiller: new first moves in a round, for each setpoint and at most; new points
# for later moves; and the first moves that are kept to breed from.
_BROOD, _LARGEST_BROOD, _LATER, _PARENTS = 20, 200, 24, 12
_MOST_WAYPOINTS, _CHAIN = 40, 6


class Search:
    """Points are `(n, free)` changes from the values entered."""

    def __init__(self, criterion: Criterion, entries: list[Entry], target: Floats, best: Floats) -> None:
        space = criterion.space
        self._criterion, self._grid, self._ties = criterion, criterion.grid, space.problem.ties
        unbound = [replace(entry, reach=np.inf, is_travelling=False) for entry in entries]
        self._anywhere = Grid(unbound, space.problem.bounds.T.tolist(), len(entries))
        self._random = np.random.default_rng(space.seed)
        self._size = min(_BROOD * len(entries), _LARGEST_BROOD)
        self._target, self._best = self._typeable(self._anywhere, np.array([target, best]))

    def start(self, kept: Floats, exact: Floats) -> Plans:
        """From the last cycle's points and some guesses. `exact` ones follow the target, unrounded."""
        kept = self._typeable(self._anywhere, kept)
        waypoints = np.vstack([kept, self._later(kept)])
        firsts = np.vstack([kept, self._guesses(), self._steps_allowed_now(waypoints)])
        return self._plans(waypoints, self._typeable(self._grid, firsts), exact)

    def improve(self, plans: Plans) -> Plans:
        kept = self.worth_keeping(plans)
        parents = plans.points[1 + np.argsort(plans.costs[1:], kind="stable")[:_PARENTS]]
        return self._plans(
            np.vstack([kept, self._later(kept)]), self._typeable(self._grid, self._offspring(parents))
        )

    def finish(self, plans: Plans) -> Plans:
        """Any first move may also be made later. Without that, the newest would look urgent."""
        return self._plans(self.worth_keeping(plans), plans.points[:0])

    def in_safe_order(self, plans: Plans) -> Plans:
        """Among the moves whose steps can be entered one by one: the best, shorter ones, and single steps."""
        best = plans.points[np.argsort(plans.costs, kind="stable")[:_PARENTS]]
        shorter = (np.geomspace(1, 0.1, 7)[:, None, None] * best).reshape(-1, best.shape[1])
        moves = np.unique(self._typeable(self._grid, np.vstack([shorter, self._guesses()])), axis=0)
        is_safe = [order is not None for order in safe_orders(self._criterion.space, moves)]
        return self._plans(moves[is_safe], moves[:0])

    @staticmethod
    def worth_keeping(plans: Plans) -> Floats:
        """The points of the best plans, the best first moves, and the best point of each stage."""
        firsts = (1 + np.argsort(plans.costs[1:], kind="stable")[:_PARENTS]).tolist()
        kept = [*plans.path(0), *plans.path(firsts[0]), *firsts, *plans.running.argmin(axis=1).tolist()]
        return plans.points[[at for at in dict.fromkeys(kept) if at][:_MOST_WAYPOINTS]]

    def _plans(self, waypoints: Floats, firsts: Floats, exact: Floats | None = None) -> Plans:
        fixed = np.vstack([0 * self._target, self._target, *([] if exact is None else exact)])
        seen = {row.tobytes() for row in fixed + 0.0}
        parts = [fixed]
        for points in (waypoints, firsts):
            new = {row.tobytes(): at for at, row in enumerate(points + 0.0)}
            parts.append(points[[at for key, at in new.items() if key not in seen]])
            seen.update(new)
        return self._criterion.plans(np.vstack(parts), len(fixed) + len(parts[1]))

    def _typeable(self, grid: Grid, points: Floats) -> Floats:
        """Where values must add up, the tied setpoints that move make up the difference, or else all do."""
        points, is_tied = grid.nearest(points), self._ties.members.any(axis=1) & ~grid.is_listed
        for _ in range(2 * is_tied.any()):
            moved = (points != 0) & is_tied
            movable = np.where(moved.sum(axis=1, keepdims=True) > 1, moved, is_tied)
            points = grid.nearest(self._ties.balanced(points, grid.down, grid.up, movable))
        return points

    def _guesses(self) -> Floats:
        """Each setpoint alone, the way to the best point in whole and in parts, and a scatter."""
        grid, random, toward, count = self._grid, self._random, self._best, self._size // 2
        size, shares = len(toward), np.array([1, 0.5, 0.25, 0.1])[:, None, None]
        alone = shares[::2] * np.vstack([np.diag(grid.up), np.diag(grid.down)])
        straight = toward / max(float(np.max(np.abs(toward) / grid.size)), 1.0)
        ways = (shares * np.array([straight, np.clip(toward, grid.down, grid.up)])).reshape(-1, size)
        chosen = random.random((2, count, size)) < min(grid.most / size, 0.7)
        parts = ways[random.integers(len(ways), size=count)] * chosen[0]
        scatter = (
            random.uniform(-1, 1, (count, size)) * random.random((count, 1)) ** 0.5 * grid.size * chosen[1]
        )
        return np.vstack([alone.reshape(-1, size), ways, parts, scatter])

    def _steps_allowed_now(self, moves: Floats) -> Floats:
        """Where a rule makes one step of a move wait, the others may still be worth making now."""
        rules = self._criterion.rules
        must_wait = (np.where(moves > 0, rules.up_s, rules.down_s) > 0) & (moves != 0)
        result: Floats = (moves * ~must_wait)[must_wait.any(axis=1)]
        return result

    def _offspring(self, parents: Floats) -> Floats:
        random, count = self._random, self._size
        first, second, third = parents[random.integers(len(parents), size=(3, count))]
        # A step along the difference of two good moves tends to follow a limit that binds them both.
        along = first + random.random((count, 1)) * (second - third)
        mixed = np.where(random.random((count, 1)) < 0.2, first + second, along)
        shaken = random.random(first.shape) < np.where(first != 0, 0.4, 1 / first.shape[1])
        shake = random.normal(size=first.shape) * 10 ** random.uniform(-1.7, 0, (count, 1)) * self._grid.size
        children: Floats = (mixed + shaken * shake) * (random.random(first.shape) > 0.1)
        return children

    def _later(self, kept: Floats) -> Floats:
        """Points one move from those kept: toward another of them, or at random."""
        grid, random, pool = self._grid, self._random, np.vstack([0 * self._target, self._target, kept])
        count = _LATER // 4 if self._criterion.stages.are_alike else _LATER
        start, other = pool[random.integers(len(pool), size=(2, count))]
        reach = np.minimum(grid.reach, self._criterion.space.span)
        steps = random.choice([-1, -0.5, -0.2, 0.2, 0.5, 1], size=start.shape) * reach
        steps *= random.random(start.shape) < min(grid.most / len(reach), 0.5)
        steps[1, random.integers(len(reach))] = 1.0
        steps[1] = np.sign(steps[1]) * reach
        steps[::2] = np.clip(other - start, -reach, reach)[::2]
        points = start + steps
        if not self._criterion.stages.are_alike:  # a long ramp needs a whole chain of full moves
            lengths = np.arange(1, _CHAIN + 1)[:, None, None]
            points = np.vstack([points, *(lengths * steps[1] * np.array([[1], [-1]]))])
        return self._typeable(self._anywhere, points)
