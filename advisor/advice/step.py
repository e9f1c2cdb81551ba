"""The step to take now: toward the target, within every `max_move`, and itself allowed."""

import numpy as np

from advisor.advice.landscape import Landscape
from advisor.model.arrays import Floats

_LEAST_RECOVERY = 1e-3  # of a limit's scale
_PROGRESS = 0.99  # of the distance to the target: the most that a step may leave


def next_step(land: Landscape, target: Floats, growth: Floats) -> Floats | None:
    """None where no step within reach is both safe and of use.

    `growth` is the error in each constraint for each span travelled: a long step keeps further from a limit.
    """
    present, hard, limits = land.present, slice(land.hard_count), slice(land.limit_count)
    setpoints = land.problem.plant.config.setpoints
    # A hair short, so that rounding never takes a step past its limit.
    reach = np.array([setpoints[name].max_move or np.inf for name in land.problem.names]) * (1 - 1e-9)
    lower, upper = (np.clip(end, present - reach, present + reach) for end in (land.low, land.high))
    now = land.assess_one(present)[1]
    allowed = land.slack[hard].copy()
    # The envelope is no limit of the plant's: from outside it, getting no further out will do.
    allowed[land.limit_count :] = np.maximum(allowed, now[hard])[land.limit_count :]

    def distance(x: Floats) -> Floats:
        result: Floats = np.linalg.norm((x - target) / land.span, axis=-1)
        return result

    def with_doubt(x: Floats) -> tuple[Floats, Floats]:
        scores, violations = land.assess(x)
        travel = np.linalg.norm((x - present) / land.span, axis=1)
        violations[:, limits] += np.outer(travel, doubt)
        return scores, violations

    doubt = (growth / land.problem.plant.limit_scale)[land.problem.limit_constraint]
    plain = _plain_steps(land, target, reach, lower, upper)
    scores, violations = with_doubt(plain)
    safe = np.all(violations[:, hard] <= allowed, axis=1) & np.isfinite(scores)
    # Each pair holds the two ways to step; the first pair leaves the tiny moves out.
    for pair in (np.array([0, 1]), np.array([2, 3])):
        if safe[pair].any():
            step: Floats = plain[pair[np.argmin(np.where(safe[pair], scores[pair], np.inf))]]
            return step

    def toward_target(x: Floats) -> tuple[Floats, Floats]:
        scores, violations = with_doubt(x)
        return np.where(np.isfinite(scores), distance(x), np.nan), violations[:, hard] - allowed

    seeds = np.vstack([plain, present])
    found = land.search(toward_target, seeds, lower, upper)
    if np.all(now[hard] <= allowed):
        return found if found is not None and distance(found) < _PROGRESS * distance(present) else None
    if found is not None:
        return found

    # The limits are more than one step away: get as near as can be, and let none get worse.
    def outside(violations: Floats) -> Floats:
        result: Floats = np.maximum(violations[..., limits], 0).sum(axis=-1)
        return result

    def back_inside(x: Floats) -> tuple[Floats, Floats]:
        violations = land.assess(x)[1]
        worse = violations[:, hard] - np.maximum(allowed, now[hard])
        away = distance(x) - _PROGRESS * distance(present)
        return outside(violations) + 0.05 * distance(x), np.column_stack([worse, away])

    found = land.search(back_inside, seeds, lower, upper)
    if found is None:
        return None
    return found if outside(land.assess_one(found)[1]) < outside(now) - _LEAST_RECOVERY else None


def _plain_steps(land: Landscape, target: Floats, reach: Floats, lower: Floats, upper: Floats) -> Floats:
    """Each setpoint as far as it may go, then the straight line; both again with the tiny moves."""
    present = land.present
    tiny = np.abs(target - present) <= land.deadband
    steps = []
    for left_alone in (tiny & ~tiny.all(), np.zeros_like(tiny)):
        way = np.where(left_alone, 0.0, target - present)
        share = 1 / max(float(np.max(np.abs(way) / reach)), 1.0)
        for step in (target, target if share == 1 else present + share * way):
            steps.append(np.where(left_alone, present, np.clip(step, lower, upper)))
    return np.array(steps)
