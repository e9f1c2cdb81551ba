"""The one criterion: the expected cost of a plan over the forecast.

    cost = sum over stages of (running outside the limits - the sure gain), discounted over the horizon
         + for each move: its price, any back-off that it takes up, and any rule that it overrides
         - what the first move would teach

The terms are in tiers, so that limits come before rules and rules before gain. A plan is a path through some
operating points, one for each stage, and the cheapest is found by dynamic programming. The unit of cost is
the attainable gain for one window, which is also the default price of a move.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from advisor.advice.moves.entries import Grid
from advisor.advice.moves.information import information, sure_gain
from advisor.advice.moves.rules import Rules
from advisor.advice.moves.stages import Stages
from advisor.advice.planning.backoff import HELD_AT_MOST
from advisor.advice.planning.front import Plan
from advisor.advice.planning.space import Prospect
from advisor.model.arrays import Floats

# The tiers. No gain reaches a rule's cost; 1e-4 of a limit's scale, for one window, does.
RULE, _LIMIT, _IMPOSSIBLE = 1e5, 1e9, 1e18
_BROKEN = 10.0  # chosen: being past a limit, against being in its back-off
# Chosen, in prices of a move: each further value to type, a start or stop, and a test of full size.
_FURTHER_STEP, _SWITCH, _TEST_SIZE = 0.25, 1.0, 0.25
# Chosen: a move that leaves a limit broken must mend this of its scale, and each step this of the fault.
_LEAST_RELIEF, _RELIEF_OF_A_STEP = 1e-3, 0.03
_KNOWLEDGE_LASTS = 2.0  # horizons over which what a test teaches pays. Tuned on the textbook problems
_TEST_STAGES = 4  # chosen: for so long a test must need no other move, or it could not be measured
_TOO_EARLY = 2.0  # chosen, in prices of a move
_RETREAT = 50.0  # prices of a move, for a setpoint that stays a whole span from where it should retreat to
_HALF_TOLERANCE = -0.25  # in `Ties.past`: the most that rounding may leave of an imbalance
_LEAST_PROGRESS = 0.05  # of a full move, toward a distant target

Mask = NDArray[np.bool_]


@dataclass(frozen=True)
class Plans:
    """The best plan that starts at each point. Point 0 is the present, so its plan is to stay for now."""

    points: Floats  # (n, free): changes from the present
    at: Prospect
    costs: Floats  # (n,)
    prices: Floats  # (n,): this and the next three are the first move's part of the cost
    overrides: Floats
    backoffs: Floats
    taught: Floats
    heads_for_target: Mask  # (n,): its plan goes on to a target that is several moves away
    outside: Floats  # (stages, n, limits + free + ties): above 0 where a limit, a bound or a tie needs a move
    running: Floats  # (stages, n): the cost of a window there
    following: NDArray[np.intp]  # (stages, n): the point to be at in a stage, by the point before it

    def path(self, first: int) -> list[int]:
        path = [first]
        for following in self.following[1:]:
            path.append(1 if self.heads_for_target[first] and len(path) == 1 else int(following[path[-1]]))
        return path


class Criterion:
    def __init__(self, plan: Plan, grid: Grid, rules: Rules) -> None:
        space, pace = plan.space, plan.pace
        self.space, self.grid, self.rules, self.stages = space, grid, rules, Stages(plan)
        self._has_doubts, self._stage = bool(plan.doubts), pace.stage_s / pace.window_s
        self.price = rules.price_factor * space.price_s / (space.attainable * pace.window_s)
        self._discounts = np.exp(-self.stages.starts_s / pace.horizon_s)
        self._horizon = pace.horizon_s / pace.window_s
        self._least_gain = self.price * space.attainable / self._horizon  # that pays for a move
        self._held = np.clip(HELD_AT_MOST * space.backoff.for_search, 0, space.backoff.held)
        self._weights = -self._horizon * np.diff(self._discounts, append=0.0)  # the last stage never ends

    def plans(self, points: Floats, waypoints: int) -> Plans:
        """Points 0 and 1 are the present and the target. Later moves lead to the first `waypoints` points."""
        space, stages = self.space, self.stages
        at = space.prospect(space.present + points)
        gains, past = stages.ahead(points, at)
        outside, faults = self._outside(points, past)
        backoffs, room = self._backoffs(points, at, past)
        rates = faults + self._rates(points, at, gains)
        # A limit must hold until the stage's end, where the next begins.
        later = np.append(np.arange(1, len(rates)), -1)
        running = np.maximum(faults, faults[later]) + (rates - faults + (rates - faults)[later]) / 2
        untrusted = np.maximum(at.outside - max(float(at.outside[0]), 0.0) - 1e-6, 0) * (
            self.rules.retreat is None
        )
        untrusted = RULE * np.where(untrusted > 0, 1 + np.minimum(untrusted, 10), 0.0)
        slivers = (
            (faults > 0) * _LIMIT * _LEAST_RELIEF * (1 + _BROKEN * (past > 0).any(axis=2)) * self._horizon
        )
        arriving = backoffs + untrusted + slivers * (faults[:, :1] > 0)

        steps, prices, free_s = self._moves(points, points[:waypoints])
        following = np.empty((len(rates), len(points)), dtype=np.intp)
        rows, to_go = np.arange(len(points)), np.zeros(len(points))
        for stage in range(len(rates) - 1, 0, -1):
            staying = self._weights[stage] * running[stage] + to_go
            moving = self._price_at(stage, steps, prices, free_s, faults[stage])
            moving += (self._discounts[stage] * arriving[stage] + staying)[:waypoints]
            best = moving.argmin(axis=1)
            following[stage] = np.where(moving[rows, best] < staying, best, rows)
            to_go = np.minimum(moving[rows, best], staying)

        by_target = self._by_way_of_target(points, at, running[1], float(to_go[1]))
        steps, prices, free_s = self._moves(points[:1], points)
        first = self._price_at(0, steps, prices, free_s, faults[0, :1])[0]
        can_move = self.grid.permits(points) & ~(points * self.rules.refused > 0).any(axis=1)
        imbalance = space.problem.ties.past(points)
        can_move &= (imbalance <= np.maximum(imbalance[0], _HALF_TOLERANCE) + 1e-9).all(axis=1)
        can_try = can_move & (untrusted == 0) & (first < RULE) & ~self.grid.switches(points)
        can_try &= ~faults[:_TEST_STAGES].any(axis=0)
        # Whatever later moves would mend, this one breaks no limit, and worsens none that is broken.
        can_move &= (at.past <= np.maximum(at.past[0], 0) + _LEAST_RELIEF / 10).all(axis=1)
        first = np.where(can_move, first + arriving[0], _IMPOSSIBLE)
        first[0] = 0.0
        costs = first + self._weights[0] * running[0] + np.minimum(to_go, by_target)
        taught = np.zeros(len(points))
        if self.rules.may_test and not faults[0, 0] and can_try.any():
            taught = self._taught(
                points, information(space, points, at, room, can_try, self._least_gain), costs - costs[0]
            )
        # A move that loses for now may prove needless, so it waits unless it is a test or leads to the target.
        costs += (
            _TOO_EARLY
            * self.price
            * ((at.gain < 0) & (taught < prices[0]) & (to_go <= by_target) & (self.rules.retreat is None))
        )
        overrides = untrusted + RULE * ((free_s[0] > 0) + 1.0 * (self.rules.rest_s > 0))
        return Plans(
            points,
            at,
            costs - taught,
            prices[0],
            overrides,
            backoffs[0],
            taught,
            by_target < to_go,
            outside,
            running,
            following,
        )

    def _taught(self, points: Floats, rates: Floats, dearer_by: Floats) -> Floats:
        """`(n,)`: what a test would teach, as far as that counts for making it now.

        It first pays for the move. The rest could be had by the same test a stage later, less the delay.
        """
        size = _TEST_SIZE * self.price * np.abs(points / self.grid.size).max(axis=1)
        worth = np.maximum(_KNOWLEDGE_LASTS * self._horizon * rates / self.space.attainable - size, 0)
        paid = np.clip(dearer_by, 0, worth)
        result: Floats = paid + (1 - self._discounts[1]) * (worth - paid)
        return result

    def _rates(self, points: Floats, at: Prospect, gains: Floats) -> Floats:
        """`(stages, n)`: the cost of a window at each point, limits apart."""
        if (aim := self.rules.retreat) is None:
            rates = -sure_gain(gains, at.error) / self.space.attainable
            return np.clip(rates, -RULE / self._horizon / 10, RULE) + _LIMIT * np.isinf(gains)
        # Where the model is in doubt, the aim only decides among the ways back inside.
        weight = (_FURTHER_STEP if self._has_doubts else _RETREAT) * max(self.price, 1.0) / self._horizon
        away = np.abs(self.space.present + points - aim) / self.space.span
        result: Floats = weight * away.sum(axis=1) + _LIMIT * np.isinf(gains)
        return result

    def _outside(self, points: Floats, past: Floats) -> tuple[Floats, Floats]:
        """What needs a move, by the best guess: caution about the way back would keep the plant outside."""
        space, backoff = self.space, self.space.backoff
        margin = space.by_limit(self._held)
        beyond = (
            self._beyond_bounds(points) + backoff.of_ties - self.grid.slack * (backoff.of_ties == 0)
        ) / space.span
        ties = np.broadcast_to(
            space.problem.ties.past(points), (*past.shape[:2], len(space.problem.ties.constraints))
        )
        outside = np.concatenate([past + margin, beyond, ties], axis=2)
        weights = backoff.weights[space.problem.limit_constraint]
        faults = _avoidable(outside, weights) + _BROKEN * _avoidable(past, weights)
        return outside, _LIMIT * faults

    def _backoffs(self, points: Floats, at: Prospect, past: Floats) -> tuple[Floats, Floats]:
        """`(stages, n)` costs of the back-off that a move there would take up, and `(n, limits)` room now.

        A plant that stays may use most of its back-off. A move keeps all of it, less what the plant is using
        already, up to half of what it may. The gap between the two is what keeps moves few.
        """
        space, backoff, now = self.space, self.space.backoff, at.backoff[0]
        kept = space.by_limit(backoff.for_search)
        usable = space.by_limit(backoff.for_search - self._held)
        used = past[:, :1] + kept
        is_due = used > usable
        allowed = np.clip(used, 0, (usable + space.by_limit(backoff.drift)) / 2) * ~is_due.any(axis=0)
        is_nearer = past > past[:, :1] + 1e-9
        room = allowed - past - kept - is_nearer * space.by_limit(backoff.of_doubts)
        # Doubt does not bar a move that surely eases a limit which needs it.
        doubt = (at.backoff - now) * (~is_due | (past + at.unsure > past[:, :1]))
        beyond = (self._beyond_bounds(points) + 2 * backoff.of_ties) * (points != 0) / space.span
        return _LIMIT * _avoidable(np.concatenate([doubt - room, beyond], axis=2) - 1e-9), room[0]

    def _beyond_bounds(self, points: Floats) -> Floats:
        values, (low, high) = (
            self.grid.entered + points + self.stages.followed[:, None],
            self.space.problem.bounds,
        )
        result: Floats = np.maximum(low - values, values - high)
        return result

    def _moves(self, starts: Floats, ends: Floats) -> tuple[Floats, Floats, Floats]:
        """`(starts, ends)`: the count of steps, the price, and the time until which a rule bars that move."""
        grid, rules, shape = self.grid, self.rules, (len(starts), len(ends))
        steps, extra, free_s = np.zeros(shape), np.zeros(shape), np.zeros(shape)
        for at, (start, end) in enumerate(zip(starts.T, ends.T, strict=True)):
            change = end - start[:, None]
            size = np.abs(change)
            is_step = size > grid.least[at] / 2
            steps += is_step
            extra[size > grid.reach[at]] = np.inf
            if grid.is_listed[at]:
                extra += _SWITCH * is_step
            if max(rules.up_s[at], rules.down_s[at], rules.hold_s[at]) > 0:
                wait_s = np.where(change > 0, rules.up_s[at], rules.down_s[at])
                wait_s = np.maximum(wait_s, rules.hold_s[at] * (start != 0)[:, None])
                free_s = np.maximum(free_s, wait_s * is_step)
        is_possible = (steps > 0) & (steps <= grid.most) & np.isfinite(extra)
        prices = self.price * (1 + _FURTHER_STEP * (steps - 1) + np.where(is_possible, extra, 0.0))
        return steps, np.where(is_possible, prices, _IMPOSSIBLE), free_s

    def _price_at(self, stage: int, steps: Floats, prices: Floats, free_s: Floats, faults: Floats) -> Floats:
        start_s = self.stages.starts_s[stage]
        cost = prices + (RULE if start_s < self.rules.rest_s else 0.0)
        if free_s.any():
            cost += RULE * (start_s < free_s)
        if faults.any():
            cost += steps * (_RELIEF_OF_A_STEP * faults[:, None])
        result: Floats = self._discounts[stage] * cost
        return result

    def _by_way_of_target(self, points: Floats, at: Prospect, running: Floats, at_target: float) -> Floats:
        """`(n,)`: the cost of going on to a distant target, through points that have yet to be found."""
        shares = np.abs(points[1] - points) / np.clip(
            self.grid.reach, self.grid.least, self.space.span + 1e-300
        )
        moves = np.maximum(shares.max(axis=1), shares.sum(axis=1) / self.grid.most)
        price = self.price * (1 + _FURTHER_STEP * (min(self.grid.most, shares.shape[1]) - 1))
        # On the way the plant is half as badly off, on average, and each move takes about two stages.
        on_the_way = (moves + 1) * (price + self._stage * np.maximum(running - running[1], 0))
        doubt = 2 * self._horizon * at.error[1] / self.space.attainable
        is_progress = (moves[0] > 1) & (moves < moves[0] - _LEAST_PROGRESS) & (self.rules.retreat is None)
        return np.where(is_progress, at_target + doubt + self._discounts[1] * on_the_way, _IMPOSSIBLE)


def _avoidable(excess: Floats, weights: Floats | None = None) -> Floats:
    """`(stages, n, k)` to `(stages, n)`: the sum of what is above 0, less what no point can avoid."""
    excess = np.clip(excess, 0.0, 1e3)
    least = excess.min(axis=1, keepdims=True)
    excess = np.maximum(excess - least - _LEAST_RELIEF * (least > 0), 0)
    if weights is not None:
        excess[:, :, : len(weights)] *= weights
    result: Floats = excess.sum(axis=2)
    return result
