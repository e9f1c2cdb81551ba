"""Chooses the cheapest plan. Its first move is offered, and its purpose only describes why it won."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from advisor.advice.moves.criterion import RULE, Criterion, Plans
from advisor.advice.moves.entries import Entry, Grid
from advisor.advice.moves.order import safe_orders
from advisor.advice.moves.rules import Rules
from advisor.advice.moves.search import Search
from advisor.advice.moves.stages import Stages
from advisor.advice.planning.front import Plan
from advisor.advice.planning.space import SearchSpace
from advisor.advice.records import Outcome, Purpose
from advisor.advice.state import Moves
from advisor.model.arrays import Floats

_MOST_ROUNDS = 6  # of the search, before a move is offered. Tuned on the reformer
_STILL_WORTH = 0.25  # of its price: an offer stands down to here, so that noise does not make it flicker
_STILL_DUE = 2  # stages: and a recovery stands while its limit is this near


@dataclass(frozen=True)
class Schedule:
    """The chosen plan."""

    plans: Plans
    first: int  # the point that it starts at: 0 to stay
    order: list[int]  # of the first move's steps
    grid: Grid
    stages: Stages
    rules: Rules
    names: list[str]  # of each limit, bound and tie, as `Plans.outside` has them

    @property
    def changes(self) -> Floats:
        result: Floats = self.plans.points[self.first]
        return result

    @property
    def advantage(self) -> float:
        """Of moving now, over the best plan that waits."""
        return float(self.plans.costs[0] - self.plans.costs[self.first])

    @property
    def is_needed(self) -> bool:
        """Whether a limit calls for the first move."""
        overridden = float(self.plans.overrides[self.first])
        return bool(self.first and self.advantage + overridden > RULE / 2 and self.limit_met(0) is not None)

    def is_still_worth_it(self, purpose: Purpose) -> bool:
        """For a move on offer. Whether it keeps its back-off is judged apart, and more leniently."""
        plans, met = self.plans, self.limit_met(0)
        cost = (
            plans.costs[self.first]
            - plans.backoffs[self.first]
            - (1 - _STILL_WORTH) * plans.prices[self.first]
        )
        if purpose == "recover" and met is not None and met[0] <= _STILL_DUE:
            return bool(cost - plans.overrides[self.first] < plans.costs[0] + RULE / 2)
        # It also gives way to a move that a limit has come to need.
        return bool(cost < min(plans.costs[0], plans.costs.min() + RULE / 2))

    def limit_met(self, point: int, start: int = 0) -> tuple[int, int] | None:
        """The first stage from `start` on in which a point needs a move, and the limit that calls for it."""
        outside = self.plans.outside[start:]
        mendable = np.where(outside[:, point] > outside.min(axis=1) + 1e-9, outside[:, point], 0.0)
        stages = np.flatnonzero((mendable > 0).any(axis=1))
        return (start + int(stages[0]), int(np.argmax(mendable[stages[0]]))) if len(stages) else None

    def purpose(self, last: Outcome | None, setpoints: list[str]) -> Purpose:
        at, taught = self.plans.at, self.plans.taught[self.first]
        is_ahead_of_a_limit = at.gain[self.first] < 0 and not taught and self.limit_met(0) is not None
        if self.is_needed or (is_ahead_of_a_limit and self.rules.retreat is None):
            return "recover"
        if self.rules.retreat is not None or (
            last is not None and last.lost and self._undoes(last, setpoints)
        ):
            return "return"
        is_sure = at.gain[self.first] > at.error[self.first]
        return "test" if not is_sure and taught >= self.advantage else "gain"

    def waypoints(self, setpoints: list[str]) -> dict[str, list[float]]:
        """For the next cycle to start from."""
        values = self.grid.entered + Search.worth_keeping(self.plans)
        return dict(zip(setpoints, values.T.round(9).tolist(), strict=True))

    def _undoes(self, last: Outcome, setpoints: list[str]) -> bool:
        back = way_back(last, setpoints, self.grid)
        return bool(np.all(np.abs(self.changes - back) <= np.abs(back) / 4))


def choose(
    plan: Plan,
    entries: Mapping[str, Entry],
    moves: Moves,
    rules: Rules,
    offered: Mapping[str, float] | None = None,
) -> Schedule:
    """`offered` holds the values yet to be entered of a move on offer. The plan then starts with those."""
    space, problem = plan.space, plan.space.problem
    config, names = problem.plant.config, problem.names
    # A setpoint that follows the demand is always on its way somewhere.
    tied = np.count_nonzero(problem.ties.follow, axis=0)
    free = [
        replace(entries[name], is_travelling=entries[name].is_travelling and not tied[at])
        for at, name in enumerate(names)
    ]
    grid = Grid(free, problem.bounds.T.tolist(), config.moves.max_setpoints)
    criterion = Criterion(plan, grid, rules)
    # The target is held steady for those who read it, so this cycle's best point may lie another way.
    aims = [plan.target_x, plan.best_x] if rules.retreat is None else [rules.retreat] * 2
    search = Search(criterion, free, *(aim - space.present for aim in aims))
    kept = [way_back(moves.last, names, grid)] if moves.last else []
    if is_warm := moves.waypoints.keys() == set(names):
        kept += list(np.array([moves.waypoints[name] for name in names]).T - grid.entered)
    exact = np.empty((0, len(names)))
    if offered is not None:
        values = [offered.get(name, entry.entered) for name, entry in zip(names, free, strict=True)]
        exact = np.clip([values - grid.entered], grid.down, grid.up)
    plans = search.start(np.reshape(kept, (-1, len(names))), exact)

    constraints = list(config.constraints)
    limits = [
        *(constraints[at] for at in problem.limit_constraint),
        *names,
        *(constraints[at] for at in problem.ties.constraints),
    ]
    if offered is not None:
        return Schedule(plans, 2, [], grid, criterion.stages, rules, limits)
    # The search goes on from cycle to cycle. It is pursued at once only where a move is in sight.
    rounds = min(1 + len(names), _MOST_ROUNDS)
    for done in range(rounds):
        is_in_sight = plans.costs[1:].min() < plans.costs[0] or plans.costs[0] > RULE
        if (is_warm and not is_in_sight and done >= len(names) // 4) or (
            space.should_stop and space.should_stop()
        ):
            break
        plans = search.improve(plans)
    if plans.costs[1:].min() < plans.costs[0]:
        plans = search.finish(plans)
    first, order = _first_move(space, plans)
    if first and not order:
        first, order = _first_move(space, plans := search.in_safe_order(plans))
    return Schedule(plans, first if order else 0, order, grid, criterion.stages, rules, limits)


def _first_move(space: SearchSpace, plans: Plans) -> tuple[int, list[int]]:
    """The best point, and the order of its steps; none if no order is safe."""
    first = int(np.argmin(plans.costs))
    return first, safe_orders(space, plans.points[[first]])[0] or []


def way_back(last: Outcome, setpoints: list[str], grid: Grid) -> Floats:
    """The changes that would undo the last move."""
    back = np.zeros(len(setpoints))
    for step in last.steps:
        if step.setpoint in setpoints and (step.entered or step.actual is not None):
            back[setpoints.index(step.setpoint)] = step.before - grid.entered[setpoints.index(step.setpoint)]
    return back
