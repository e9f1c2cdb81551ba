"""The limits' part in a plan's cost. Amounts are shares of each limit's scale."""

from dataclasses import dataclass

import numpy as np

from advisor.advice.moves.entries import Grid
from advisor.advice.moves.stages import Stages
from advisor.advice.planning.backoff import HELD_AT_MOST
from advisor.advice.planning.space import Prospect, SearchSpace
from advisor.model.arrays import Floats

_BROKEN = 10.0  # chosen: being past a limit, against being in its back-off
_SURE, _SURE_IF_DUE = 1.5, 1.0  # chosen, in standard errors: that a move eases a limit; and one that needs it
LEAST_RELIEF = 1e-3  # chosen: less is not worth a move that leaves a limit broken


@dataclass(frozen=True)
class Limits:
    """For some points. Point 0 is the present."""

    outside: Floats  # (stages, n, limits + free + ties): above 0 where a limit, a bound or a tie needs a move
    faults: Floats  # (stages, n): all of that, for staying there
    slivers: Floats  # (stages, n): what a move there must mend to be worth making, if it cannot mend all
    taken_up: Floats  # (stages, n): the back-off that a move there would take up
    room: Floats  # (n, limits): what a move there now would leave, were nothing in doubt


def limits_at(
    space: SearchSpace, grid: Grid, stages: Stages, points: Floats, at: Prospect, past: Floats
) -> Limits:
    """`past` is `(stages, n, limits)`.

    A plant that stays may use most of its back-off, and a move must keep all of it. The gap between the two
    is what keeps moves few.
    """
    backoff, problem = space.backoff, space.problem
    kept = space.by_limit(backoff.for_search)
    held = space.by_limit(np.clip(HELD_AT_MOST * backoff.for_search, 0, backoff.held))
    values = grid.entered + points + stages.followed[:, None]
    beyond = np.maximum(problem.bounds[0] - values, values - problem.bounds[1]) + backoff.of_ties

    # Staying is judged by the best guess, since caution about the way back would keep the plant outside.
    bounds = (beyond - grid.slack * (backoff.of_ties == 0)) / space.span
    ties = np.tile(problem.ties.past(points), (len(past), 1, 1))
    outside, weights = (
        np.concatenate([past + held, bounds, ties], axis=2),
        backoff.weights[problem.limit_constraint],
    )
    faults = _avoidable(outside) @ np.append(weights, np.ones(outside.shape[2] - len(weights)))
    faults += _BROKEN * _avoidable(past) @ weights
    slivers = LEAST_RELIEF * (1 + _BROKEN * (past > 0).any(axis=2)) * (faults > 0) * (faults[:, :1] > 0)

    # A move need not restore a little that the plant is using already, unless that limit will soon need one.
    now = past[:, :1]
    is_due, most = now + held > 0, (kept - held + space.by_limit(backoff.drift)) / 2
    room = np.clip(now + kept, 0, most) * ~is_due.any(axis=0) - past - kept
    room -= (past > now + 1e-9) * space.by_limit(backoff.of_doubts)
    # Doubt does not bar a move that surely eases a limit, or a plant at one could never try the way off it.
    is_eased = past + np.where(is_due, _SURE_IF_DUE, _SURE) * at.unsure <= now
    doubt = (at.backoff - at.backoff[0]) * ~is_eased
    bounds = (beyond + backoff.of_ties) * (points != 0) / space.span
    taken_up = _avoidable(np.concatenate([doubt - room, bounds], axis=2) - 1e-9).sum(axis=2)
    return Limits(outside, faults, slivers, taken_up, room[0])


def _avoidable(excess: Floats) -> Floats:
    """`(stages, n, k)`: what is above 0, less what no point can avoid."""
    excess = np.clip(excess, 0.0, 1e3)
    least = excess.min(axis=1, keepdims=True)
    result: Floats = np.maximum(excess - least - LEAST_RELIEF * (least > 0), 0)
    return result
