"""Chooses where to aim, and then keeps to it."""

import numpy as np

from advisor.advice.planning.space import SearchSpace
from advisor.advice.records import Worth
from advisor.advice.state import Target
from advisor.model.arrays import Floats
from advisor.model.resolution import resolution_of

_TIDY_BUDGET = 1.0  # least gains: what is given up to spare the operator moves
_HOLD = 5.0  # least gains, or the uncertainty if that is more: how much better a new target must be
_TIDY_SLACK = 0.25
_TIDY_SEARCHES = 3
_COARSE = 0.02  # of the span: a finer resolution is left to the moves
_RELAX_BAND, _RELAX_SINGLE_LIMIT = 0.05, 0.01


def choose_target(space: SearchSpace, front: Floats, held: Target | None) -> Target | None:
    """`held` itself while it is allowed and no point is clearly better; None where no point has a score."""
    problem = space.problem
    if held is not None and (held.policy, held.free) != (space.preference.key, problem.names):
        held = None
    old = space.present if held is None else np.array([held.setpoints[name] for name in problem.names])
    points = np.vstack([front, space.present, old := problem.balanced(old[None])[0]])
    scores, violations = space.assess(points)
    ranked = np.lexsort((scores[:-2], np.maximum(violations[:-2], 0).sum(axis=1) > 1e-6))
    seeds, home, budget = front[ranked[:5]], space.present, _TIDY_BUDGET * space.least_gain
    if held is not None:
        is_inside = (points[-2:] >= problem.lower) & (points[-2:] <= problem.upper)
        is_allowed = is_inside.all(axis=1) & (violations[-2:] <= space.slack).all(axis=1)
        here, there = np.where(is_allowed, scores[-2:], np.inf).tolist()
        behind, hold = there - scores[ranked[0]], _HOLD * space.least_gain
        is_near_best = behind <= max(hold, 2 * space.noise) or behind <= space.error_between(old, seeds[0])
        if is_near_best and there <= here + hold:  # a target is no step back
            return held
        # Where a limit or a gain calls for a new target, the setpoints that have no part in it stay.
        seeds, home, budget = np.vstack([seeds, old]), old, _HOLD * space.least_gain / 2
    best = space.best_near(seeds)
    best = seeds[0] if best is None else best
    if not np.isfinite(space.assess_one(best)[0]):
        return None

    config = problem.plant.config
    setpoints = dict(
        zip(config.setpoints, problem.inputs[problem.plant.setpoint_columns].tolist(), strict=True)
    )
    tidied = _in_whole_steps(space, _tidied(space, best, home, budget))
    setpoints.update(zip(problem.names, problem.allowed(tidied[None])[0].tolist(), strict=True))
    return Target(
        setpoints=setpoints,
        policy=space.preference.key,
        free=problem.names,
        binding=_binding_limits(space, best),
    )


def _tidied(space: SearchSpace, best: Floats, home: Floats, budget: float) -> Floats:
    """Puts back to `home`, cheapest first, the setpoints whose changes buy next to nothing."""
    home = np.clip(home, space.problem.lower, space.problem.upper)
    ceiling = space.assess_one(best)[0] + budget
    allowed = _TIDY_SLACK * space.slack
    score, violations = space.assess_one(home)
    if score <= ceiling and np.all(violations <= allowed):
        return home
    untried, searches = best != home, 0
    while len(moving := np.flatnonzero(untried & (best != home))):
        trials = np.tile(best, (len(moving), 1))
        trials[np.arange(len(moving)), moving] = home[moving]
        scores, violations = space.assess(trials)
        fits = np.all(violations <= allowed, axis=1) & (scores <= ceiling)
        choice = int(np.lexsort((scores, ~fits))[0])
        untried[moving[choice]] = False
        trial: Floats | None = trials[choice]
        if not fits[choice]:
            if scores[choice] > ceiling or (searches := searches + 1) > _TIDY_SEARCHES:
                break
            # It may only be keeping a limit that the other setpoints can keep as well.
            trial = space.best_near(trials[choice][None], pinned=trials[choice] == home)
        if trial is not None and space.assess_one(trial)[0] <= ceiling:
            best = trial
    return best


def _in_whole_steps(space: SearchSpace, best: Floats) -> Floats:
    """No plant runs 1.8 pumps. Each coarse setpoint in turn goes to the better of its two neighbours."""
    problem = space.problem
    steps = np.array([resolution_of(problem.plant, name) for name in problem.names])
    pinned = np.zeros(len(best), dtype=bool)
    is_listed = np.array([bool(problem.plant.config.inputs[name].values) for name in problem.names])
    for at in np.flatnonzero((steps > _COARSE * space.span) & (best != space.present) & ~is_listed):
        pinned[at] = True
        trials = np.tile(best, (2, 1))
        trials[:, at] = steps[at] * np.array([np.floor(best[at] / steps[at]), np.ceil(best[at] / steps[at])])
        low, high = problem.plant.config.bounds[problem.names[at]]
        found = [space.best_near(trial[None], pinned=pinned) for trial in trials if low <= trial[at] <= high]
        best = min((x for x in found if x is not None), key=lambda x: space.assess_one(x)[0], default=best)
    return best


def _binding_limits(space: SearchSpace, best: Floats) -> dict[str, Worth | None]:
    """The constraints that hold the best point back, each priced by searching again with it relaxed."""
    plant = space.problem.plant
    names = list(plant.config.constraints)
    score, violations = space.assess_one(best)
    binding: dict[str, Worth | None] = {}
    for column, constraint in enumerate(space.problem.limit_constraint):
        is_band = np.isfinite(plant.limit_high[constraint] - plant.limit_low[constraint])
        share = _RELAX_BAND if is_band else _RELAX_SINGLE_LIMIT
        if violations[column] < -0.2 * share or constraint in space.problem.ties.constraints:
            continue
        relaxed = space.best_near(best[None], share * (np.arange(len(violations)) == column))
        gain = 0.0 if relaxed is None else score - space.assess_one(relaxed)[0]
        binding[names[constraint]] = None
        if relaxed is not None and gain > 0:
            eased = share * float(plant.limit_scale[constraint])
            worth = _worth(space, eased, gain)
            before, after = plant.figures(space.problem.predict(np.array([best, relaxed])))[:, -1].tolist()
            binding[names[constraint]] = Worth(
                **dict(worth) | {"per_unit": worth.gain / eased, "money_per_unit": (after - before) / eased}
            )
    return binding


def _worth(space: SearchSpace, relaxed_by: float, score_gain: float) -> Worth:
    preference, config = space.preference, space.problem.plant.config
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
