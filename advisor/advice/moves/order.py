"""The order in which to enter a move's steps."""

import numpy as np

from advisor.advice.planning.space import SearchSpace
from advisor.model.arrays import Floats

_BACKOFF_ON_THE_WAY = 0.5  # chosen: a half-entered state lasts for seconds, so it need keep only this share


def safe_orders(space: SearchSpace, moves: Floats) -> list[list[int] | None]:
    """For each move, an order whose half-entered states keep the limits: each time, the roomiest entry."""
    left = [_entries(space, changes) for changes in moves]
    orders: list[list[int] | None] = [[] for _ in moves]
    done = np.zeros_like(moves)
    while tried := [
        (row, entry) for row, entries in enumerate(left) if len(entries) > 1 for entry in entries
    ]:
        rows = np.array([row for row, _ in tried])
        trials = done[rows]
        for trial, (row, entry) in zip(trials, tried, strict=True):
            trial[entry] = moves[row, entry]
        excess = excess_on_the_way(space, trials)
        for row in set(rows.tolist()):
            mine = np.flatnonzero(rows == row)
            best = int(np.argmin(excess[mine]))
            done[row], orders[row] = trials[mine[best]], [*(orders[row] or []), *left[row].pop(best)]
            if not excess[mine[best]] <= 0:
                orders[row], left[row] = None, []
    return [[*(order or []), *last[0]] if last else None for order, last in zip(orders, left, strict=True)]


def _entries(space: SearchSpace, changes: Floats) -> list[list[int]]:
    """The setpoints of each entry: one alone, or a group whose values must add up."""
    moved = np.flatnonzero(changes).tolist()
    groups = space.problem.ties.groups(moved)
    entries: dict[int, list[int]] = {}
    for at in moved:
        entries.setdefault(groups.get(at, -at), []).append(at)
    return list(entries.values())


def excess_on_the_way(space: SearchSpace, moves: Floats, share: float = _BACKOFF_ON_THE_WAY) -> Floats:
    """`(n,)`: at most 0 where each limit is kept with this share of its back-off, or is no worse than now."""
    ahead, now = space.prospect(space.present + moves), space.now
    allowed = np.maximum(now.past + share * now.backoff, 0) + 1e-9
    excess: Floats = (ahead.past + share * ahead.backoff - allowed).max(axis=1, initial=-1.0)
    return excess
