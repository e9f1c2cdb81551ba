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

    # Inside, arrays are (limits, stages, n), so that NumPy's inner loops run along the points. Only tied
    # setpoints change with the stage, so without them the bounds need just one.
    def column(values: Floats) -> Floats:
        return values[:, None, None]

    def by_point(values: Floats) -> Floats:
        return np.ascontiguousarray(values.T)[:, None]

    past, kept = np.ascontiguousarray(past.transpose(2, 0, 1)), column(space.by_limit(backoff.for_search))
    held = column(space.by_limit(np.minimum(np.maximum(HELD_AT_MOST * backoff.for_search, 0), backoff.held)))
    values = by_point(grid.entered + points)
    if problem.ties.constraints:
        values = values + stages.followed.T[..., None]
    beyond = np.maximum(column(problem.bounds[0]) - values, values - column(problem.bounds[1]))
    beyond = (beyond + column(backoff.of_ties)) / column(space.span)
    # Staying is judged by the best guess, since caution about the way back would keep the plant outside.
    near, others = past + held, beyond - column(grid.slack * (backoff.of_ties == 0) / space.span)
    if problem.ties.constraints:
        others = np.concatenate([others, by_point(problem.ties.past(points)).repeat(past.shape[1], axis=1)])
    weights = column(backoff.weights[problem.limit_constraint])
    faults = ((_avoidable(near) + _BROKEN * _avoidable(past)) * weights).sum(axis=0)
    faults += _avoidable(others).sum(axis=0)
    slivers = LEAST_RELIEF * (1 + _BROKEN * (past > 0).any(axis=0)) * (faults > 0) * (faults[:, :1] > 0)

    # A move need not restore a little that the plant is using already, unless that limit will soon need one.
    now = past[..., :1]
    is_due, most = now + held > 0, (kept - held + column(space.by_limit(backoff.drift))) / 2
    lent = np.minimum(np.maximum(now + kept, 0), most) * ~is_due.any(axis=1, keepdims=True)
    room = lent - kept - past
    if backoff.of_doubts.any():
        room -= (past > now + 1e-9) * column(space.by_limit(backoff.of_doubts))
    # Doubt does not bar a move that surely eases a limit, or a plant at one could never try the way off it.
    is_eased = past + np.where(is_due, _SURE_IF_DUE, _SURE) * by_point(at.unsure) <= now
    doubt = by_point(at.backoff - at.backoff[0]) * ~is_eased
    bounds = (beyond + column(backoff.of_ties / space.span)) * (by_point(points) != 0)
    taken_up = _avoidable(doubt - room - 1e-9).sum(axis=0) + _avoidable(bounds - 1e-9).sum(axis=0)
    outside = np.concatenate([near, others.repeat(len(faults) // others.shape[1], axis=1)])
    return Limits(outside.transpose(1, 2, 0), faults, slivers, taken_up, room[:, 0].T)


def _avoidable(excess: Floats) -> Floats:
    """What is above 0, less what no point can avoid."""
    excess = np.minimum(np.maximum(excess, 0.0), 1e3)
    least = excess.min(axis=2, keepdims=True)
    if least.any():
        excess = np.maximum(excess - (least + LEAST_RELIEF * (least > 0)), 0)
    return np.asarray(excess)
