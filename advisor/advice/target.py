"""Chooses where to aim, and then keeps to it."""

import numpy as np

from advisor.advice.landscape import Landscape
from advisor.advice.records import Worth
from advisor.advice.state import Target
from advisor.model.arrays import Floats

_TIDY_BUDGET = 0.3  # of the uncertainty: the gain given up to spare the operator moves
_TIDY_SLACK = 0.25
_TIDY_SEARCHES = 3
_RELAX_BAND, _RELAX_SINGLE_LIMIT = 0.05, 0.01


def choose_target(land: Landscape, front: Floats, held: Target | None, uncertainty: float) -> Target | None:
    """`held` itself while it is allowed and no point is clearly better; None where no point has a score."""
    problem = land.problem
    scores, violations = land.assess(front)
    ranked = np.lexsort((scores, np.maximum(violations, 0).sum(axis=1) > 1e-6))
    seeds = front[ranked[:5]]
    if held is not None and (held.policy, held.free) == (land.preference.key, problem.names):
        old = np.array([held.setpoints[name] for name in problem.names])
        if _still_allowed(land, old) and land.assess_one(old)[0] - scores[ranked[0]] <= uncertainty:
            return held
        seeds = np.vstack([seeds, old])
    best = land.best_near(seeds)
    best = seeds[0] if best is None else best
    if not np.isfinite(land.assess_one(best)[0]):
        return None

    config = problem.plant.config
    setpoints = dict(
        zip(config.setpoints, problem.inputs[problem.plant.setpoint_columns].tolist(), strict=True)
    )
    setpoints.update(
        zip(problem.names, _tidied(land, best, _TIDY_BUDGET * uncertainty).tolist(), strict=True)
    )
    return Target(
        setpoints=setpoints,
        policy=land.preference.key,
        free=problem.names,
        binding=_binding_limits(land, best),
    )


def _still_allowed(land: Landscape, x: Floats) -> bool:
    in_bounds = np.all((x >= land.problem.lower) & (x <= land.problem.upper))
    return bool(in_bounds and np.all(land.assess_one(x)[1] <= land.slack))


def _tidied(land: Landscape, best: Floats, budget: float) -> Floats:
    """Put back, cheapest first, the setpoints whose moves buy next to nothing."""
    home = np.clip(land.present, land.problem.lower, land.problem.upper)
    ceiling = land.assess_one(best)[0] + budget
    allowed = _TIDY_SLACK * land.slack
    score, violations = land.assess_one(home)
    if score <= ceiling and np.all(violations <= allowed):
        return home
    untried, searches = best != home, 0
    while len(moving := np.flatnonzero(untried & (best != home))):
        trials = np.tile(best, (len(moving), 1))
        trials[np.arange(len(moving)), moving] = home[moving]
        scores, violations = land.assess(trials)
        fits = np.all(violations <= allowed, axis=1) & (scores <= ceiling)
        choice = int(np.lexsort((scores, ~fits))[0])
        untried[moving[choice]] = False
        trial: Floats | None = trials[choice]
        if not fits[choice]:
            if scores[choice] > ceiling or (searches := searches + 1) > _TIDY_SEARCHES:
                break
            # It may only be keeping a limit that the other setpoints can keep as well.
            trial = land.best_near(trials[choice][None], pinned=trials[choice] == home)
        if trial is not None and land.assess_one(trial)[0] <= ceiling:
            best = trial
    return best


def _binding_limits(land: Landscape, best: Floats) -> dict[str, Worth | None]:
    """The constraints that hold the best point back, each priced by searching again with it relaxed."""
    plant = land.problem.plant
    names = list(plant.config.constraints)
    score, violations = land.assess_one(best)
    binding: dict[str, Worth | None] = {}
    for column, constraint in enumerate(land.problem.limit_constraint):
        is_band = np.isfinite(plant.limit_high[constraint] - plant.limit_low[constraint])
        share = _RELAX_BAND if is_band else _RELAX_SINGLE_LIMIT
        if violations[column] < -0.2 * share:
            continue
        relaxed = land.best_near(best[None], share * (np.arange(len(violations)) == column))
        gain = 0.0 if relaxed is None else score - land.assess_one(relaxed)[0]
        worth = _worth(land, share * float(plant.limit_scale[constraint]), gain)
        binding[names[constraint]] = worth if gain > 0 else None
    return binding


def _worth(land: Landscape, relaxed_by: float, score_gain: float) -> Worth:
    preference, config = land.preference, land.problem.plant.config
    if preference.kind == "expression":
        expression = config.policy.maximize or config.policy.minimize or ""
        return Worth(
            relaxed_by=relaxed_by, gain=score_gain * preference.worth_extent, objective=expression, unit=""
        )
    column = int(np.argmax(preference.weights))
    name, objective = list(config.objectives.items())[column]
    # An operator's trade-off is gained in every objective at once.
    count = len(config.objectives) if preference.kind == "operator" else 1
    gain = count * score_gain * float(preference.extent[column])
    return Worth(relaxed_by=relaxed_by, gain=gain, objective=name, unit=objective.unit)
