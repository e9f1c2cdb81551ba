"""The one criterion: the expected cost of a plan over the forecast.

    cost = sum over stages of (running outside the limits - the sure gain), discounted over the horizon
         + for each move: its price, any back-off that it takes up, and any rule that it overrides
         - what the first move would teach

The terms are in tiers, so that limits come before rules and rules before gain. A plan is a path through some
operating points, one for each stage, and the cheapest is found by dynamic programming. The unit of cost is
the attainable gain for one window.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from advisor.advice.moves.entries import Grid
from advisor.advice.moves.information import information, sure_gain
from advisor.advice.moves.limits import LEAST_RELIEF, Limits, limits_at
from advisor.advice.moves.rules import Rules
from advisor.advice.moves.stages import Stages
from advisor.advice.planning.front import Plan
from advisor.advice.planning.space import Prospect
from advisor.model.arrays import Floats

# The tiers. No gain reaches a rule's cost; 1e-4 of a limit's scale, for one window, does.
RULE, _LIMIT, _IMPOSSIBLE = 1e5, 1e9, 1e18
# Chosen, in prices of a move: each further value to type; a start or stop; a test of full size; a move that
# earns little for now, and may prove needless; and staying a whole span from the aim of a retreat.
_FURTHER_STEP, _SWITCH, _TEST_SIZE, _TOO_EARLY, _RETREAT = 0.25, 1.0, 0.25, 2.0, 50.0
_RELIEF_OF_A_STEP = 0.03  # chosen: each step of a recovery must mend this share of the fault
_KNOWLEDGE_LASTS = 2.0  # horizons over which what a test teaches pays. Tuned on the textbook problems
_TEST_STAGES = 4  # chosen: for so long a test must need no other move, or it could not be measured
_HALF_TOLERANCE = -0.25  # in `Ties.past`: the most that rounding may leave of an imbalance
_LEAST_PROGRESS = 0.05  # chosen: of a full move, toward a distant target

TARGET = 1  # its place among a plan's points

Mask = NDArray[np.bool_]
Indices = NDArray[np.intp]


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
    outside: Floats  # as `Limits` has it
    running: Floats  # (stages, n): the cost of a window there
    following: Indices  # (stages, n): the point to be at in a stage, by the point before it

    def path(self, first: int) -> list[int]:
        path = [first]
        for following in self.following[1:]:
            path.append(1 if self.heads_for_target[first] and len(path) == 1 else int(following[path[-1]]))
        return path


@dataclass(frozen=True)
class _Moves:
    """`(starts, ends)`"""

    steps: Floats
    prices: Floats
    barred_s: Floats  # until when a rule of one of its setpoints stands against it


class Criterion:
    def __init__(self, plan: Plan, grid: Grid, rules: Rules) -> None:
        space, pace = plan.space, plan.pace
        self.space, self.grid, self.rules, self.stages = space, grid, rules, Stages(plan)
        self._has_doubts = bool(plan.doubts)
        self._barred_s = float(np.max([rules.up_s, rules.down_s, rules.hold_s]))
        self._stage, self._horizon = pace.stage_s / pace.window_s, pace.horizon_s / pace.window_s
        self._price = rules.price_factor * space.price_s / (space.attainable * pace.window_s)
        self._price = min(self._price, RULE / 20)  # whatever a move costs, a limit comes first
        self._discounts = np.exp(-self.stages.starts_s / pace.horizon_s)
        self._weights = -self._horizon * np.diff(self._discounts, append=0.0)  # the last stage never ends

    def plans(self, points: Floats, waypoints: int) -> Plans:
        """Points 0 and 1 are the present and the target. Later moves lead to the first `waypoints` points."""
        space, seeks_gain = self.space, self.rules.retreat is None
        at = space.prospect(space.present + points)
        gains, past = self.stages.ahead(points, at)
        limits = limits_at(space, self.grid, self.stages, points, at, past)
        faults, rates = _LIMIT * limits.faults, self._rates(points, at, gains)
        ends = np.append(np.arange(1, len(rates)), -1)  # a limit must hold until each stage's end
        running = np.maximum(faults, faults[ends]) + (rates + rates[ends]) / 2
        outside = space.outside(space.present + points)
        further = (outside - max(float(outside[0]), 0.0) - 1e-6).clip(0, 10) * seeks_gain
        untrusted = RULE * (further + (further > 0))
        arriving = _LIMIT * (limits.taken_up + self._horizon * limits.slivers) + untrusted

        to_go, following = self._to_go(self._moves(points, points[:waypoints]), running, arriving, faults)
        by_target = self._by_way_of_target(points, at, running[1], float(to_go[1]))
        firsts = self._moves(points[:1], points)
        overrides = untrusted + RULE * ((firsts.barred_s[0] > 0) + 1.0 * (self.rules.rest_s > 0))
        can_enter = self._can_enter(points)
        # Whatever later moves would mend, the first breaks no limit, and worsens none that is broken.
        is_harmless = (at.past <= np.maximum(at.past[0], 0) + LEAST_RELIEF / 10).all(axis=1)
        # Nor does it leave the trusted region for a margin or a mean: there, the model may misjudge them.
        is_momentary = self.stages.is_momentary[space.problem.limit_constraint]
        is_harmless &= (further == 0) | (at.past[0] > 0)[is_momentary].any()
        costs = np.where(
            can_enter & is_harmless, self._cost_of(firsts, 0, faults[:, :1])[0] + arriving[0], _IMPOSSIBLE
        )
        costs[0] = 0.0
        costs += self._weights[0] * running[0] + np.minimum(to_go, by_target)

        taught = self._taught(points, at, limits, can_enter & (overrides == 0), costs - costs[0])
        pays_little = self._horizon * at.gain / space.attainable < firsts.prices[0] / 2
        is_early = pays_little & (taught < firsts.prices[0]) & (to_go <= by_target) & seeks_gain
        is_early[0] = False
        return Plans(
            points=points,
            at=at,
            costs=costs - taught + _TOO_EARLY * self._price * is_early,
            prices=firsts.prices[0],
            overrides=overrides,
            backoffs=_LIMIT * limits.taken_up[0],
            taught=taught,
            heads_for_target=by_target < to_go,
            outside=limits.outside,
            running=running,
            following=following,
        )

    def _rates(self, points: Floats, at: Prospect, gains: Floats) -> Floats:
        """`(stages, n)`: the cost of a window at each point, limits apart."""
        if (aim := self.rules.retreat) is None:
            rates = np.clip(
                -sure_gain(gains, at.error) / self.space.attainable, -RULE / self._horizon / 10, RULE
            )
        else:
            # Where the model is in doubt, the aim only decides among the ways back inside.
            weight = (_FURTHER_STEP if self._has_doubts else _RETREAT) * max(self._price, 1.0) / self._horizon
            rates = weight * (np.abs(self.space.present + points - aim) / self.space.span).sum(axis=1)
        return np.where(np.isfinite(gains), rates, _LIMIT)

    def _to_go(
        self, moves: _Moves, running: Floats, arriving: Floats, faults: Floats
    ) -> tuple[Floats, Indices]:
        """The least cost from the second stage on, by the point before it; and the choices that give it."""
        count, waypoints = moves.prices.shape
        rows, to_go, following = np.arange(count), np.zeros(count), np.zeros(running.shape, dtype=np.intp)
        running, arriving = (
            self._weights[:, None] * running,
            self._discounts[:, None] * arriving[:, :waypoints],
        )
        has_faults = np.count_nonzero(faults, axis=1)
        for stage in range(len(running) - 1, 0, -1):
            staying = running[stage] + to_go
            moving = self._cost_of(moves, stage, faults if has_faults[stage] else None)
            moving += arriving[stage] + staying[:waypoints]
            best = moving.argmin(axis=1)
            least = moving[rows, best]
            following[stage], to_go = np.where(least < staying, best, rows), np.minimum(least, staying)
        return to_go, following

    def _by_way_of_target(self, points: Floats, at: Prospect, running: Floats, at_target: float) -> Floats:
        """`(n,)`: the same, on to a distant target through points that have yet to be found."""
        grid = self.grid
        shares = np.abs(points[1] - points) / np.clip(grid.reach, grid.least, self.space.span + 1e-300)
        moves = np.maximum(shares.max(axis=1), shares.sum(axis=1) / grid.most)
        price = self._price * (1 + _FURTHER_STEP * (min(grid.most, shares.shape[1]) - 1))
        # On the way the plant is half as badly off, on average, and each move takes about two stages.
        on_the_way = (moves + 1) * (price + self._stage * np.maximum(running - running[1], 0))
        doubt = 2 * self._horizon * at.error[1] / self.space.attainable
        is_progress = (moves[0] > 1) & (moves < moves[0] - _LEAST_PROGRESS) & (self.rules.retreat is None)
        return np.where(is_progress, at_target + doubt + self._discounts[1] * on_the_way, _IMPOSSIBLE)

    def _moves(self, starts: Floats, ends: Floats) -> _Moves:
        grid, rules = self.grid, self.rules
        changes = np.ascontiguousarray(ends.T)[:, None] - np.ascontiguousarray(starts.T)[..., None]
        sizes = np.abs(changes)  # (free, starts, ends)
        is_step = sizes > grid.least[:, None, None] / 2
        is_too_far = (sizes > grid.reach[:, None, None]).any(axis=0)
        steps, barred_s = is_step.sum(axis=0, dtype=float), np.zeros(is_too_far.shape)
        switches = is_step[grid.is_listed].sum(axis=0) if grid.is_listed.any() else 0
        for at in np.flatnonzero(np.maximum(np.maximum(rules.up_s, rules.down_s), rules.hold_s) > 0):
            # A setpoint that the plan has changed already is held from then on.
            wait_s = np.where(changes[at] > 0, rules.up_s[at], rules.down_s[at])
            wait_s = np.maximum(wait_s, rules.hold_s[at] * (starts[:, at, None] != 0))
            barred_s = np.maximum(barred_s, wait_s * is_step[at])
        prices = self._price * (1 + _FURTHER_STEP * (steps - 1) + _SWITCH * switches)
        return _Moves(
            steps, np.where((steps == 0) | (steps > grid.most) | is_too_far, _IMPOSSIBLE, prices), barred_s
        )

    def _cost_of(self, moves: _Moves, stage: int, faults: Floats | None) -> Floats:
        """`(starts, ends)`, if made at the start of a stage. `faults` is `(stages, starts)`."""
        start_s, discount = self.stages.starts_s[stage], self._discounts[stage]
        cost: Floats = discount * moves.prices
        if start_s < self.rules.rest_s:
            cost += discount * RULE
        if start_s < self._barred_s:
            cost += discount * RULE * (start_s < moves.barred_s)
        if faults is not None:
            cost += moves.steps * (discount * _RELIEF_OF_A_STEP * faults[stage, :, None])
        return cost

    def _can_enter(self, points: Floats) -> Mask:
        imbalance = self.space.problem.ties.past(points)
        adds_up = (imbalance <= np.maximum(imbalance[0], _HALF_TOLERANCE) + 1e-9).all(axis=1)
        result: Mask = self.grid.permits(points) & adds_up & ~(points * self.rules.refused > 0).any(axis=1)
        return result

    def _taught(
        self, points: Floats, at: Prospect, limits: Limits, is_free: Mask, dearer_by: Floats
    ) -> Floats:
        """`(n,)`: what a test would teach, as far as that counts for making it now.

        It first pays for the move. The rest could be had by the same test a stage later, less the delay.
        """
        space = self.space
        can_try = is_free & ~self.grid.switches(points) & ~limits.faults[:_TEST_STAGES].any(axis=0)
        if not self.rules.curiosity or limits.faults[0, 0] or not can_try[1:].any():
            return np.zeros(len(points))
        least_gain = self._price * space.attainable / self._horizon
        rates = information(space, self.grid, points, at, limits.room, can_try, least_gain) / space.attainable
        size = _TEST_SIZE * self._price * np.abs(points / self.grid.size).max(axis=1)
        worth = np.maximum(self.rules.curiosity * _KNOWLEDGE_LASTS * self._horizon * rates - size, 0)
        paid = np.clip(dearer_by, 0, worth)
        result: Floats = paid + (1 - self._discounts[1]) * (worth - paid)
        return result
