"""From the belief to a front and a target."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from advisor.advice.belief.learn import Learned
from advisor.advice.forecast.forecast import Forecast
from advisor.advice.planning.averages import Average
from advisor.advice.planning.backoff import Backoff
from advisor.advice.planning.pace import Pace, aged
from advisor.advice.planning.policy import Preference
from advisor.advice.planning.problem import UnitProblem
from advisor.advice.planning.region import Region
from advisor.advice.planning.scale import scale_of
from advisor.advice.planning.space import SearchSpace, Survey
from advisor.advice.planning.target import choose_target
from advisor.advice.planning.ties import Ties
from advisor.advice.records import Reason
from advisor.advice.state import Anchor, Scale, State, Target
from advisor.model.arrays import Floats
from advisor.model.problem import MAX_TRADE_OFF, Problem
from advisor.optimizer import Result, optimize

# The belief shifts a little in every cycle, so a warm search would always find a sliver to gain. It ends
# after so many times `patience`, and the next cycle carries on.
_WARM_PATIENCES = 2
# Unless the config states a size: particles for each setpoint and objective, cold and warm, and the most.
# Tuned on the reformer, whose front a warm swarm of this size keeps within a few thousandths of its extent.
_COLD_PARTICLES, _WARM_PARTICLES, _LARGEST_SWARM = 250, 30, 2000
# Weights, in the order in which they are given up: room for drift, the back-off, its last part, the limit.
_TIERS = np.array([1.0, 10.0, 100.0, 1000.0])
_A_DAY, _SWING = 3600.0 * np.arange(24), 0.1  # a load that will move by this share of its span is not at rest
_NO_VALUE = Reason(
    code="model_failed", message="The policy's expression has no value on the front. Have the config checked."
)
Stop = Callable[[], bool] | None


@dataclass(frozen=True)
class Plan:
    space: SearchSpace
    forecast: Forecast
    pace: Pace
    front: Result
    warm_started: bool
    target: Target
    best_x: Floats  # on this cycle's front
    scale: Scale | None
    anchor: Anchor | None
    # Reasons to withhold the advice, unless a limit calls for a move. There is then no front, and `target`
    # is where to retreat to.
    doubts: tuple[Reason, ...] = ()

    @cached_property
    def target_x(self) -> Floats:
        problem = self.space.problem
        result: Floats = problem.balanced(
            np.array([[self.target.setpoints[name] for name in problem.names]])
        )[0]
        return result


class NoAdvice(Exception):
    def __init__(self, *reasons: Reason) -> None:
        self.reasons = list(reasons)


def make_plan(
    learned: Learned,
    forecast: Forecast,
    free: list[int],
    trade_off: dict[str, float] | None,
    state: State,
    now: float,
    should_stop: Stop,
) -> Plan:
    """Raises NoAdvice where there is nothing safe to advise."""
    belief = learned.belief
    plant, config = belief.plant, belief.plant.config
    seed = config.optimizer.seed + state.cycle
    swing = np.abs(forecast.changes(config, _A_DAY)) * belief.prior.per_span
    pace = Pace.of(config, state, now, swings=bool(swing.max() > _SWING))
    region = Region(belief, learned.visits, plant.envelope, free) if plant.envelope else None
    doubts = region.reasons() if region else []
    _require_a_problem(learned, free, doubts)
    ties = Ties(learned, free)
    averages = [
        Average(belief, forecast, name, state.trailing.get(name), now)
        for name, limit in config.constraints.items()
        if limit.average_s
    ]
    backoff = Backoff(learned, forecast, pace, ties, free, averages)
    problem = UnitProblem(belief, free, backoff.whole, region, ties, averages)
    is_warm, known = bool(state.archive), _seeds(problem, state)
    seeds = known if region is None else np.vstack([known, region.seeds])
    front = Result(np.empty((0, len(free))), np.empty((0, len(config.objectives))), 0, 0)
    refuge = region.usual if region and doubts else problem.present
    if not doubts:
        front = _find_front(problem, known if is_warm else seeds, seed, is_warm, should_stop)
    if not doubts and not len(front.x):
        refuge, kept, doubts = _nearest_to_the_limits(learned, problem, backoff, seeds, seed, should_stop)
        if not doubts:
            backoff.for_search = kept
            problem = UnitProblem(belief, free, kept, region, ties, averages)
            front = _find_front(problem, np.vstack([refuge, seeds]), seed, True, should_stop)
    if not doubts and not len(front.x):
        raise NoAdvice(_NO_VALUE)

    scale = state.scale
    if not doubts:
        scale = scale_of(
            belief,
            problem,
            front.x,
            state.scale,
            now,
            lambda other, near: _find_front(other, near, seed, state.scale is not None, should_stop).x,
        )
    survey, extent = Survey.of(problem, front.x), scale.extent if scale and not doubts else None
    preference = Preference(plant, trade_off, survey.front, survey.present, belief.objective_errors, extent)
    space = SearchSpace(learned, problem, preference, backoff, survey, seed, should_stop)
    if doubts:
        setpoints = dict(zip(problem.names, refuge.tolist(), strict=True))
        retreat = Target(setpoints=setpoints, policy=preference.key, free=problem.names)
        return Plan(
            space, forecast, pace, front, is_warm, retreat, refuge, scale, state.anchor, tuple(doubts)
        )
    if (target := choose_target(space, front.x, state.target)) is None:
        raise NoAdvice(_NO_VALUE)
    best = front.x[np.argmin(space.cost_of(survey.front))]
    anchor = _anchor(space, forecast, best, pace, state, now)
    return Plan(space, forecast, pace, front, is_warm, target, best, scale, anchor)


def _anchor(
    space: SearchSpace, forecast: Forecast, best: Floats, pace: Pace, state: State, now: float
) -> Anchor:
    names, held = space.problem.names, state.anchor.setpoints if state.anchor else {}
    old = [held.get(name, value) for name, value in zip(names, space.present, strict=True)]
    conditions = {name: course.value for name, course in (forecast.inputs | forecast.prices).items()}
    fresh = Anchor(
        setpoints=dict(zip(names, best.tolist(), strict=True)),
        conditions=conditions,
        since=now,
        usual_s=pace.life_s,
    )
    if state.anchor is None or held.keys() != set(names):
        return fresh
    noise = dict(zip(space.problem.plant.config.inputs, space.learned.least_change, strict=True))
    if all(
        abs(conditions.get(name, then) - then) <= noise.get(name, 0.0)
        for name, then in state.anchor.conditions.items()
    ):
        return state.anchor.model_copy(
            update={"setpoints": fresh.setpoints}
        )  # learning outdates nothing for long
    # A point that has come to lie past a limit looks better than the best, and is as much out of date.
    least_cost, cost_of_old = space.cost_of(space.problem.predict(np.array([best, old])))
    loss = max(abs(cost_of_old - least_cost) - space.error_between(np.array(old), best), 0.0)
    lost = loss * min(now - state.time, pace.window_s) / (space.price_s + 1e-300)
    return aged(state.anchor, fresh, float(lost), pace)


def _require_a_problem(learned: Learned, free: list[int], doubts: list[Reason]) -> None:
    """Without a free setpoint and a prediction, not even a retreat can be advised."""
    if not free:
        message = "Every setpoint is locked. Unlock one to get advice."
        raise NoAdvice(*doubts or [Reason(code="all_locked", message=message)])
    belief = learned.belief
    config, here = belief.plant.config, belief.at_present
    entries = [*config.objectives.items(), *config.constraints.items()]
    for (name, entry), value in zip(entries, [*here.objectives[0], *here.constraints[0]], strict=True):
        if not np.isfinite(value):
            message = (
                f"The model gives no value for {entry.title(name)} at the present point. Have it checked."
            )
            raise NoAdvice(*doubts or [Reason(code="model_failed", tag=name, message=message)])


def _seeds(problem: Problem, state: State) -> Floats:
    """The present point first."""
    present = dict(zip(problem.names, problem.inputs[problem.free], strict=True))
    seeds = [problem.inputs[problem.free][None]]
    if state.archive:
        size = len(next(iter(state.archive.values())))
        seeds.append(np.column_stack([state.archive.get(name, [x] * size) for name, x in present.items()]))
    if state.target is not None:
        seeds.append(np.array([[state.target.setpoints[name] for name in present]]))
    return np.vstack(seeds)


def _find_front(problem: UnitProblem, seeds: Floats, seed: int, is_warm: bool, should_stop: Stop) -> Result:
    settings = problem.plant.config.optimizer
    size = len(problem.free) * len(problem.plant.signs)
    iterations = _WARM_PATIENCES * settings.patience * is_warm or settings.iterations
    if is_warm and settings.patience and not settings.swarm_size:
        iterations = min(iterations, (1 + size) // 2)
    front = optimize(
        problem.evaluate,
        problem.lower,
        problem.upper,
        variant=settings.variant,
        swarm_size=settings.swarm_size
        or min(size * (_WARM_PARTICLES if is_warm else _COLD_PARTICLES), _LARGEST_SWARM),
        iterations=min(settings.iterations, iterations),
        archive_size=settings.archive_size,
        seed=seed,
        warm_start=seeds,
        threads=settings.threads,
        patience=settings.patience if is_warm else None,
        should_stop=should_stop,
        max_trade_off=MAX_TRADE_OFF,
    )
    return replace(front, x=problem.allowed(front.x))


def _nearest_to_the_limits(
    learned: Learned, problem: UnitProblem, backoff: Backoff, seeds: Floats, seed: int, should_stop: Stop
) -> tuple[Floats, Floats, list[Reason]]:
    """Where no point keeps every back-off: the nearest, and the back-off that it does keep.

    The model may be wrong that the limits cannot be met. Only if it is sure is a reason to withhold given.
    """
    plant, count = problem.plant, len(problem.limit_constraint)
    sides = (problem.limit_side > 0).astype(int), problem.limit_constraint
    given_up = [0 * backoff.whole, backoff.drift, backoff.whole - backoff.held, backoff.whole]
    tiers = np.array([(each / plant.limit_scale)[sides] for each in given_up])

    def evaluate(x: Floats) -> tuple[Floats, Floats]:
        objectives, violations = problem.evaluate(x)
        missed = (
            np.maximum(violations[:, None, :count] - tiers, 0) @ backoff.weights[sides[1]] * _TIERS
        ).sum(axis=1)
        return (missed + 0 * objectives.sum(axis=1))[:, None], violations[:, count:]

    found = optimize(
        evaluate,
        problem.lower,
        problem.upper,
        swarm_size=min(_COLD_PARTICLES * len(problem.free) // 4, 500),
        seed=seed,
        warm_start=seeds,
        patience=plant.config.optimizer.patience,
        should_stop=should_stop,
    ).x[:1]
    name, hardest, nearest = None, "staying where the model was trained", problem.present
    if len(found) and count:
        nearest, missed = problem.allowed(found)[0], np.zeros_like(backoff.whole)
        missed[sides] = np.maximum(problem.evaluate(found)[1][0, :count], 0)
        kept = backoff.whole - (missed + 1e-3 * (missed > 0)) * plant.limit_scale
        variances = learned.belief.variances(problem.all_inputs(found)).level[0] * learned.belief.is_measured
        beyond_hope = -kept.min(axis=0) - (backoff.at(variances) - backoff.at(0 * variances))
        beyond_hope[[average.column for average in problem.averages]] = 0.0  # time can mend a mean
        if np.all(beyond_hope <= 0):
            return nearest, kept, []
        name, limit = list(plant.config.constraints.items())[int(np.argmax(beyond_hope / plant.limit_scale))]
        hardest = f"the limit on {limit.title(name)}"
    message = (
        f"No setpoints meet every limit; the hardest is {hardest}. Check the limits and the locked setpoints."
    )
    return nearest, backoff.whole, [Reason(code="no_feasible_point", tag=name, message=message)]
