"""From the belief to a front and a target."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from advisor.advice.belief.learn import Learned
from advisor.advice.planning.backoff import Backoff
from advisor.advice.planning.policy import Preference
from advisor.advice.planning.region import Region
from advisor.advice.planning.scale import scale_of
from advisor.advice.planning.space import SearchSpace
from advisor.advice.planning.target import choose_target
from advisor.advice.records import Reason
from advisor.advice.state import Scale, State, Target
from advisor.model.arrays import Floats
from advisor.model.problem import MAX_TRADE_OFF, Problem
from advisor.optimizer import Result, optimize

# The belief shifts a little in every cycle, so a warm search would always find a sliver to gain. It ends
# after so many times `patience`, and the next cycle carries on.
_WARM_PATIENCES = 2
Stop = Callable[[], bool] | None


@dataclass(frozen=True)
class Plan:
    space: SearchSpace
    front: Result
    warm_started: bool
    target: Target
    scale: Scale | None

    @property
    def target_x(self) -> Floats:
        return np.array([self.target.setpoints[name] for name in self.space.problem.names])


class NoAdvice(Exception):
    def __init__(self, *reasons: Reason) -> None:
        self.reasons = list(reasons)


def make_plan(
    learned: Learned, free: list[int], trade_off: dict[str, float] | None, state: State, should_stop: Stop
) -> Plan:
    """Raises NoAdvice where there is nothing safe to advise."""
    belief = learned.belief
    plant, seed = belief.plant, belief.plant.config.optimizer.seed + state.cycle
    region = Region(belief, learned.visits, plant.envelope, free) if plant.envelope else None
    if region is not None and (outside := region.reasons()):
        raise NoAdvice(*outside)
    if not free:
        raise NoAdvice(
            Reason(code="all_locked", message="Every setpoint is locked. Unlock one to get advice.")
        )
    _require_prediction(learned)
    backoff = Backoff(learned)
    problem = Problem(plant, belief.present, free, belief, backoff.here, region)
    seeds = _seeds(problem, state, region)
    front = _find_front(problem, seeds, seed, bool(state.archive), should_stop)
    if not len(front.x):
        nearest, backoff.for_search = _nearest_to_the_limits(
            learned, problem, backoff, seeds, seed, should_stop
        )
        problem = Problem(plant, belief.present, free, belief, backoff.for_search, region)
        front = _find_front(problem, np.vstack([nearest, seeds]), seed, True, should_stop)

    target = None
    if len(front.x):
        scale = scale_of(
            belief,
            problem,
            front.x,
            state.scale,
            learned.memory.reviewed_until,
            lambda other, near: _find_front(other, near, seed, state.scale is not None, should_stop).x,
        )
        on_front, present = problem.predict(front.x), problem.predict(seeds[:1])
        preference = Preference(
            plant, trade_off, on_front, present, belief.objective_errors, scale.extent if scale else None
        )
        space = SearchSpace(learned, problem, preference, backoff, seed, should_stop)
        target = choose_target(space, front.x, state.target)
    if target is None:
        message = "The policy's expression has no value on the front. Have the config checked."
        raise NoAdvice(Reason(code="model_failed", message=message))
    return Plan(space, front, bool(state.archive), target, scale)


def _require_prediction(learned: Learned) -> None:
    belief = learned.belief
    config, here = belief.plant.config, belief.evaluate(belief.present[None])
    entries = [*config.objectives.items(), *config.constraints.items()]
    for (name, entry), value in zip(entries, [*here.objectives[0], *here.constraints[0]], strict=True):
        if not np.isfinite(value):
            message = (
                f"The model gives no value for {entry.title(name)} at the present point. Have it checked."
            )
            raise NoAdvice(Reason(code="model_failed", tag=name, message=message))


def _seeds(problem: Problem, state: State, region: Region | None) -> Floats:
    """The present point first."""
    present = dict(zip(problem.names, problem.inputs[problem.free], strict=True))
    seeds = [problem.inputs[problem.free][None]]
    if state.archive:
        size = len(next(iter(state.archive.values())))
        seeds.append(np.column_stack([state.archive.get(name, [x] * size) for name, x in present.items()]))
    if state.target is not None:
        seeds.append(np.array([[state.target.setpoints[name] for name in present]]))
    return np.vstack(seeds if region is None else [*seeds, region.seeds])


def _find_front(problem: Problem, seeds: Floats, seed: int, is_warm: bool, should_stop: Stop) -> Result:
    settings = problem.plant.config.optimizer
    return optimize(
        problem.evaluate,
        problem.lower,
        problem.upper,
        variant=settings.variant,
        swarm_size=settings.swarm_size,
        iterations=min(
            settings.iterations, _WARM_PATIENCES * settings.patience * is_warm or settings.iterations
        ),
        archive_size=settings.archive_size,
        seed=seed,
        warm_start=seeds,
        threads=settings.threads,
        patience=settings.patience if is_warm else None,
        should_stop=should_stop,
        max_trade_off=MAX_TRADE_OFF,
    )


def _nearest_to_the_limits(
    learned: Learned, problem: Problem, backoff: Backoff, seeds: Floats, seed: int, should_stop: Stop
) -> tuple[Floats, Floats]:
    """Where no point keeps every back-off: the nearest, and the back-off that it does keep.

    The model may be wrong that the limits cannot be met. Only if it is sure is the advice withheld.
    """
    plant, count = problem.plant, len(problem.limit_constraint)

    def evaluate(x: Floats) -> tuple[Floats, Floats]:
        objectives, violations = problem.evaluate(x)
        missed = np.maximum(violations[:, :count], 0).sum(axis=1) + 0 * objectives.sum(axis=1)
        return missed[:, None], violations[:, count:]

    found = optimize(
        evaluate,
        problem.lower,
        problem.upper,
        swarm_size=500,
        seed=seed,
        warm_start=seeds,
        should_stop=should_stop,
    ).x[:1]
    name, hardest = None, "staying where the model was trained"
    if len(found) and count:
        missed = np.zeros(len(plant.limit_scale))
        np.maximum.at(missed, problem.limit_constraint, problem.evaluate(found)[1][0, :count])
        kept = backoff.here - (missed + 1e-3 * (missed > 0)) * plant.limit_scale
        variances = learned.belief.variances(problem.all_inputs(found)).level[0] * learned.belief.is_measured
        beyond_hope = -kept - (backoff.at(variances) - backoff.at(0 * variances))
        if np.all(beyond_hope <= 0):
            return found, kept
        name, limit = list(plant.config.constraints.items())[int(np.argmax(beyond_hope / plant.limit_scale))]
        hardest = f"the limit on {limit.title(name)}"
    message = (
        f"No setpoints meet every limit; the hardest is {hardest}. Check the limits and the locked setpoints."
    )
    raise NoAdvice(Reason(code="no_feasible_point", tag=name, message=message))
