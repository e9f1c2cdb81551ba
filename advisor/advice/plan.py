"""From a corrected model to a front, a target and a step."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from advisor.advice.correction import Corrected
from advisor.advice.landscape import Landscape
from advisor.advice.observation import Observation
from advisor.advice.policy import Preference
from advisor.advice.records import Reason
from advisor.advice.state import State, Target
from advisor.advice.step import next_step
from advisor.advice.target import choose_target
from advisor.advice.uncertainty import backoff, nudged, spread
from advisor.model.arrays import Floats
from advisor.model.problem import MAX_TRADE_OFF, Problem
from advisor.optimizer import Result, optimize

_LEAST_UNCERTAINTY = 0.01  # of the front's extent: the search itself is no finer
_CONFOUNDED_DOUBT = 3.0  # held-out rows moved together too, so their error says little of a lone move
_FINISHING_SHARE = 0.25  # of the uncertainty: a move that has begun is seen through to here


@dataclass(frozen=True)
class Plan:
    land: Landscape
    front: Result
    warm_started: bool
    target: Target
    target_x: Floats
    next_x: Floats
    move: bool
    backoff: Floats  # (constraints,)
    objective_errors: Floats  # (objectives,)


class NoPlan(Exception):
    def __init__(self, code: str, message: str, tag: str | None = None) -> None:
        self.reason = Reason(code=code, tag=tag, message=message)


def make_plan(
    model: Corrected,
    seen: Observation,
    inputs: Floats,
    free: list[int],
    state: State,
    should_stop: Callable[[], bool] | None,
) -> Plan:
    """Raises NoPlan where there is nothing safe to advise."""
    plant, config = model.plant, model.plant.config
    input_errors = seen.input_errors(config)
    observed = nudged(plant, inputs, model.bias, input_errors, model.errors)
    _require_prediction(model, observed.objectives[0], observed.constraints[0])
    margins = backoff(plant, spread(observed.constraints))
    problem = Problem(plant, inputs, free, model.bias, margins)
    seed = config.optimizer.seed + state.cycle
    front = _find_front(problem, state, seed, should_stop)

    # Small residuals here say little about a point elsewhere, so gains are judged by training's errors too.
    doubt = nudged(plant, inputs, model.bias, 0 * inputs, np.maximum(model.errors, plant.held_out_errors))
    trade_off = seen.snapshot.choices.trade_off
    present = problem.predict(inputs[free][None])
    preference = Preference(plant, trade_off, problem.predict(front.x), present, spread(observed.objectives))
    uncertainty = max(float(spread(preference.score(doubt)[:, None])[0]), _LEAST_UNCERTAINTY)
    if plant.card and any(caveat.code == "setpoints_moved_together" for caveat in plant.card.caveats):
        uncertainty *= _CONFOUNDED_DOUBT
    land = Landscape(problem, preference, margins, input_errors, seed, should_stop)
    target = choose_target(land, front.x, state.target, uncertainty)
    if target is None:
        raise NoPlan(
            "model_failed", "The policy's expression has no value on the front. Have the config checked."
        )

    target_x = np.array([target.setpoints[name] for name in problem.names])
    move = _is_worth_moving(land, target_x, uncertainty * (_FINISHING_SHARE if target.underway else 1.0))
    next_x: Floats | None = land.present
    if move:
        # A small nudge, scaled up, since a whole span's error may be far from linear.
        growth = 10 * spread(nudged(plant, inputs, model.bias, 0 * inputs, model.growth / 10).constraints)
        next_x = next_step(land, target_x, growth)
    if next_x is None:
        message = (
            "No step within the move limits leads safely to the target. Run the plant by its procedures."
        )
        raise NoPlan("no_safe_step", message)
    return Plan(
        land, front, bool(state.archive), target, target_x, next_x, move, margins, spread(doubt.objectives)
    )


def _require_prediction(model: Corrected, objectives: Floats, constraints: Floats) -> None:
    config = model.plant.config
    for name, value in zip(
        [*config.objectives, *config.constraints], [*objectives, *constraints], strict=True
    ):
        if not np.isfinite(value):
            message = f"The model gives no value for {name} at the present point. Have the model checked."
            raise NoPlan("model_failed", message, name)


def _find_front(problem: Problem, state: State, seed: int, should_stop: Callable[[], bool] | None) -> Result:
    present = dict(zip(problem.names, problem.inputs[problem.free], strict=True))
    seeds = [problem.inputs[problem.free][None]]
    if state.archive:
        size = len(next(iter(state.archive.values())))
        seeds.append(np.column_stack([state.archive.get(name, [x] * size) for name, x in present.items()]))
    if state.target is not None:
        seeds.append(np.array([[state.target.setpoints[name] for name in present]]))
    if problem.region is not None:
        seeds.append(problem.region.centres)
    settings = problem.plant.config.optimizer
    front = optimize(
        problem.evaluate,
        problem.lower,
        problem.upper,
        variant=settings.variant,
        swarm_size=settings.swarm_size,
        iterations=settings.iterations,
        archive_size=settings.archive_size,
        seed=seed,
        warm_start=np.vstack(seeds),
        threads=settings.threads,
        patience=settings.patience if state.archive else None,
        should_stop=should_stop,
        max_trade_off=MAX_TRADE_OFF,
    )
    if not len(front.x):
        raise _no_feasible_point(problem, seed)
    return front


def _no_feasible_point(problem: Problem, seed: int) -> NoPlan:
    """Names the limit that is hardest to meet."""
    x = np.random.default_rng(seed).uniform(problem.lower, problem.upper, (2000, len(problem.free)))
    violations = np.nan_to_num(problem.evaluate(x)[1], nan=np.inf)
    nearest = violations[np.argmin(np.maximum(violations, 0).sum(axis=1))]
    name = None
    if nearest.size and (worst := int(np.argmax(nearest))) < len(problem.limit_constraint):
        name = list(problem.plant.config.constraints)[problem.limit_constraint[worst]]
    hardest = f"the limit on {name}" if name else "staying where the model was trained"
    message = (
        f"No setpoints meet every limit; the hardest is {hardest}. Check the limits and the locked setpoints."
    )
    return NoPlan("no_feasible_point", message, name)


def _is_worth_moving(land: Landscape, target: Floats, least_gain: float) -> bool:
    score, violations = land.assess_one(land.present)
    if np.any(violations[: land.limit_count] > land.limit_backoff):
        return True
    if np.all(np.abs(target - land.present) <= land.deadband):
        return False
    out_of_bounds = (land.present < land.low - land.deadband) | (land.present > land.high + land.deadband)
    too_close = np.delete(violations > land.slack, slice(land.limit_count, land.hard_count))
    return bool(out_of_bounds.any() or too_close.any() or score - land.assess_one(target)[0] > least_gain)
