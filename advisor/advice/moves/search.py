"""Finds the best typeable move by some merit, and the order in which to enter it."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from advisor.advice.moves.entries import Grid
from advisor.advice.planning.space import Forecast, SearchSpace
from advisor.model.arrays import Floats

_ROUNDS, _BROOD, _PARENTS = 5, 200, 16
_TRIED_FOR_ORDER = 24
# A half-entered state lasts for seconds, so it need keep only this share of the back-off.
_BACKOFF_ON_THE_WAY = 0.5

# Moves and their forecast, to `(n,)` merits and `(n,)` amounts by which each is not allowed.
Judge = Callable[[Floats, Forecast], tuple[Floats, Floats]]


@dataclass(frozen=True)
class Found:
    changes: Floats  # (free,)
    order: list[int]
    merit: float


def best_move(
    space: SearchSpace, grid: Grid, judge: Judge, toward: Floats, least_merit: float
) -> Found | None:
    """A small evolution on the grid, since the swarm cannot round or count. `toward` is a likely change."""
    random = np.random.default_rng(space.seed)
    moves, merits, faults = np.empty((0, len(toward))), np.empty(0), np.empty(0)
    brood = _first_guesses(grid, toward, random)
    for turn in range(_ROUNDS + 1):
        brood = np.unique(grid.nearest(brood), axis=0)
        brood = brood[brood.any(axis=1)]
        merit, fault = judge(brood, space.forecast(space.present + brood))
        moves, merits, faults = np.vstack([moves, brood]), np.append(merits, merit), np.append(faults, fault)
        ranked = np.lexsort((-merits, np.maximum(faults, 0)))
        if not len(moves) or turn == _ROUNDS or (space.should_stop and space.should_stop()):
            break
        brood = _offspring(grid, moves[ranked[:_PARENTS]], random)
    ranked = ranked[(faults[ranked] <= 0) & (merits[ranked] > least_merit)]
    # The best are much alike. If they cannot be ordered, lesser ones get their turn, down to single steps.
    spread = np.unique(np.geomspace(1, max(len(ranked), 1), _TRIED_FOR_ORDER).astype(int) - 1)[: len(ranked)]
    singles = np.flatnonzero(np.count_nonzero(moves[ranked], axis=1) == 1)[:1]
    tried = ranked[np.union1d(spread, singles)]
    for at, order in zip(tried, safe_orders(space, moves[tried]), strict=True):
        if order is not None:
            return Found(moves[at], order, float(merits[at]))
    return None


def safe_orders(space: SearchSpace, moves: Floats) -> list[list[int] | None]:
    """For each move, an order whose half-entered states keep the limits; at each stage, the roomiest step."""
    orders: list[list[int]] = [[] for _ in moves]
    done, is_safe = np.zeros_like(moves), np.ones(len(moves), dtype=bool)
    while len(rows := np.nonzero((moves != done) & is_safe[:, None])[0]):
        columns = np.nonzero((moves != done) & is_safe[:, None])[1]
        trials = done[rows]
        trials[np.arange(len(rows)), columns] = moves[rows, columns]
        excess = excess_on_the_way(space, trials)
        for row in np.unique(rows):
            mine = np.flatnonzero(rows == row)
            best = mine[np.argmin(excess[mine])]
            is_safe[row] = len(mine) == 1 or excess[best] <= 0
            done[row] = trials[best]
            orders[row].append(int(columns[best]))
    return [order if safe else None for order, safe in zip(orders, is_safe, strict=True)]


def excess_on_the_way(space: SearchSpace, moves: Floats, share: float = _BACKOFF_ON_THE_WAY) -> Floats:
    """`(n,)`: at most 0 where each limit is kept with this share of its back-off, or is no worse than now."""
    ahead, now = space.forecast(space.present + moves), space.now
    allowed = np.maximum(now.past + share * now.backoff, 0) + 1e-9
    excess: Floats = (ahead.past + share * ahead.backoff - allowed).max(axis=1, initial=-1.0)
    return excess


def _first_guesses(grid: Grid, toward: Floats, random: np.random.Generator) -> Floats:
    """Each setpoint alone, the way to the target in whole and in parts, and a scatter."""
    size, shares = len(toward), np.array([1, 0.5, 0.25, 0.1])[:, None, None]
    alone = shares * np.vstack([np.diag(grid.up), np.diag(grid.down)])
    straight = toward / max(float(np.max(np.abs(toward) / grid.size)), 1.0)
    ways = shares * np.array([straight, np.clip(toward, grid.down, grid.up)])
    ways = ways.reshape(-1, size)
    chosen = random.random((2 * _BROOD, size)) < min(grid.most / size, 0.7)
    parts = ways[random.integers(len(ways), size=_BROOD)] * chosen[:_BROOD]
    scatter = (
        random.uniform(-1, 1, (_BROOD, size))
        * random.random((_BROOD, 1)) ** 0.5
        * grid.size
        * chosen[_BROOD:]
    )
    return np.vstack([alone.reshape(-1, size), ways, parts, scatter])


def _offspring(grid: Grid, parents: Floats, random: np.random.Generator) -> Floats:
    first, second, third = parents[random.integers(len(parents), size=(3, _BROOD))]
    # A step along the difference of two good moves tends to follow a limit that binds them both.
    mixed = np.where(
        random.random((_BROOD, 1)) < 0.2,
        first + second,
        first + random.random((_BROOD, 1)) * (second - third),
    )
    shaken = random.random(first.shape) < np.where(first != 0, 0.4, 1 / first.shape[1])
    shake = random.normal(size=first.shape) * 10 ** random.uniform(-1.7, 0, (_BROOD, 1)) * grid.size
    children: Floats = (mixed + shaken * shake) * (random.random(first.shape) > 0.05)
    return children
