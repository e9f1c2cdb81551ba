"""Which move to offer, if any. Every threshold is a comparison with the belief's own uncertainty."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
from scipy.special import ndtr

from advisor.advice.moves.entries import Entry, Grid
from advisor.advice.moves.search import Found, best_move, excess_on_the_way, safe_orders
from advisor.advice.planning.front import NoAdvice, Plan
from advisor.advice.planning.space import USABLE_BACKOFF, Forecast, SearchSpace
from advisor.advice.records import Purpose, Reason
from advisor.advice.state import Moves
from advisor.model.arrays import Floats

_SURE = 1.0  # standard errors: a gain is taken for real from here, which is five chances in six
_FULL_STEP, _SEQUEL = 0.8, 2.0  # a step of this share of `max_move` is judged with so many more like it
_FORESIGHT = 1.6  # what a test teaches also serves the moves after it
_PAYBACK = 30.0  # what a test loses while it runs must be earned back within so many times its length
_COST_OF_A_STEP = 0.25  # least gains, for each value to be typed
_COST_OF_A_DETOUR = 0.15  # of a move's worth, where one of its steps leads away from the target
_MOVES_UNLOCKED = 2.0  # a way along a limit, once open, serves for more than the one move
_RATHER_THAN = 3.0  # a test of a limit must be worth so many times a move that is open already
_USUAL_REACH = 0.1  # of a span: where `max_move` is less, each move is expected to gain less
_LEAST_RECOVERY = 1e-3  # of a limit's scale
# In least gains: how much better a target must be, to begin and go on with steps that gain nothing.
_FAR_BETTER, _STILL_BETTER = 15.0, 3.0
# In usual drifts: the margin that load and weather may lend before it is taken up, and the margin that a
# recovery adds for them. Less of either gains a little, at the price of many more moves.
_LENT, _LEAD = 1.5, 1.3
_BOUNDS_SLACK = 0.01  # of a span, where only the measured value is known


@dataclass(frozen=True)
class Proposal:
    purpose: Purpose
    found: Found
    grid: Grid
    limit: str | None = None  # the constraint or setpoint to recover
    expects_gain: bool = True  # or else it is made for the sake of later moves
    is_on_the_way: bool = False  # to a target that is better than anything within reach


def choose_move(
    plan: Plan, entries: Mapping[str, Entry], moves: Moves, *, may_test: bool, may_rest: bool
) -> Proposal | None:
    """With `may_rest`, only a limit calls for a move. Raises NoAdvice where no step leads back to one."""
    space, toward = plan.space, plan.target_x - plan.space.present
    config, names = space.problem.plant.config, space.problem.names
    free = [entries[name] for name in names]
    grid = Grid(free, [config.bounds[name] for name in names], config.moves.max_setpoints)
    for refusal in moves.declined:
        for name in refusal.directions.keys() & set(names):
            grid.forbid(names.index(name), refusal.directions[name])
    needed = (_way_back(space, grid, moves) if moves.undo else None) or _recovery(space, grid, free, toward)
    if needed or may_rest:
        return needed
    return (
        (_on_the_way(space, grid, toward, _STILL_BETTER) if plan.target.underway else None)
        or _improvement(space, grid, toward, may_test)
        or _on_the_way(space, grid, toward, _FAR_BETTER)
    )


def worth(space: SearchSpace, ahead: Forecast, *, may_test: bool) -> Floats:
    """What making each move is worth, in the policy's score.

    A test can be undone, so it is worth the gain to expect from keeping it only if it is seen to be better:
    the knowledge gradient (Frazier, Powell and Dayanik 2008), of one alternative against staying.
    """
    gain = np.maximum(ahead.gain, -1e30)
    if not may_test:
        return np.where(gain > _SURE * ahead.error, gain, gain - _SURE * ahead.error)
    gain = gain - _SURE * np.sqrt(np.maximum(ahead.error**2 - ahead.learnable**2, 0))
    # Where the uncertainty is below the noise of one test, a test would remove little of it.
    shown = (
        _FORESIGHT * ahead.learnable**2 / np.sqrt(ahead.learnable**2 + 2 * space.noise**2 + 1e-300) + 1e-30
    )
    odds = np.clip(gain / shown, -30, 30)
    expected: Floats = gain * ndtr(odds) + shown * np.exp(-(odds**2) / 2) / np.sqrt(2 * np.pi)
    return expected + np.minimum(gain, 0) / _PAYBACK


def least_worth(space: SearchSpace) -> float:
    setpoints = space.problem.plant.config.setpoints
    reach = np.array([setpoints[name].max_move or np.inf for name in space.problem.names]) / space.span
    return space.least_gain * min(float(np.median(reach)) / _USUAL_REACH, 1.0)


def _allowed(space: SearchSpace) -> Floats:
    """How far a move may reach into each back-off: no further than the plant is now.

    Nor may it take up a margin that load and weather have lent, and will soon take back.
    """
    used = space.now.past + space.now.backoff
    return np.where(used > -_LENT * space.drift - space.now.backoff, used, 0.0)


def _not_allowed(space: SearchSpace, ahead: Forecast, allowed: Floats | None = None) -> Floats:
    """`(n,)`: by how much each move misses the back-offs, or the trusted region."""
    now, doubts, allowed = space.now, space.doubts, _allowed(space) if allowed is None else allowed
    nearer = ahead.past > now.past + 1e-9
    limits = np.maximum(ahead.past + ahead.backoff + nearer * doubts - allowed - 1e-9, 0).sum(axis=1)
    fault: Floats = limits + np.maximum(ahead.outside - max(now.outside[0], 0) - 1e-6, 0)
    return np.where(np.isfinite(ahead.gain), np.nan_to_num(fault, nan=np.inf), np.inf)


def _improvement(space: SearchSpace, grid: Grid, toward: Floats, may_test: bool) -> Proposal | None:
    least = least_worth(space)
    allowed = _allowed(space)
    barred: list[tuple[float, Floats]] = []  # the best moves that only the doubt about a limit rules out

    def judge(moves: Floats, ahead: Forecast) -> tuple[Floats, Floats]:
        is_contrary = (moves * toward < 0).any(axis=1)
        cost = least * _COST_OF_A_STEP * (np.count_nonzero(moves, axis=1) - 1)
        value, fault = worth(space, ahead, may_test=may_test), _not_allowed(space, ahead, allowed)
        value[fault <= 0] = _with_sequel(space, grid, moves[fault <= 0], value[fault <= 0], may_test)
        merit = value - _COST_OF_A_DETOUR * np.abs(value) * is_contrary - cost
        if may_test and len(
            hopes := np.flatnonzero((fault > 0) & (ahead.outside <= max(space.now.outside[0], 0)))
        ):
            hoped = (merit * _chance_of_room(space, ahead))[hopes]
            barred.append((float(hoped.max()), moves[hopes[np.argmax(hoped)]]))
        return merit, fault

    found = best_move(space, grid, judge, toward, least)
    hope, move = max(barred, key=lambda pair: pair[0], default=(0.0, toward))
    to_beat = _RATHER_THAN * found.merit if found else least
    if (
        may_test
        and _MOVES_UNLOCKED * hope > to_beat + least
        and (probe := _probe(space, grid, move, hope, to_beat))
    ):
        return Proposal("test", probe, grid, expects_gain=False)
    if found is None:
        return None
    # A move that is to be made anyway may as well take up the margin that was lent.
    if np.any((wider := np.maximum(allowed, 0)) > allowed + space.drift + space.now.backoff / 2):
        allowed = wider
        found = best_move(space, grid, judge, found.changes, found.merit) or found
    ahead = space.forecast(space.present + found.changes[None])
    return Proposal("gain" if ahead.gain[0] > _SURE * ahead.error[0] else "test", found, grid)


def _with_sequel(space: SearchSpace, grid: Grid, moves: Floats, value: Floats, may_test: bool) -> Floats:
    """Each move's worth, with that of carrying on with the steps that `max_move` cuts short.

    Or a gentle slope that is worth much over five moves would never be worth the first.
    """
    again = moves * (np.abs(moves) > _FULL_STEP * grid.size)
    rows = np.flatnonzero(again.any(axis=1) & (value > 0))
    problem = space.problem
    further = space.forecast(
        np.clip(space.present + moves[rows] + _SEQUEL * again[rows], problem.lower, problem.upper)
    )
    total = value.copy()
    total[rows] += np.maximum(worth(space, further, may_test=may_test) - value[rows], 0) * _chance_of_room(
        space, further
    )
    return total


def _chance_of_room(space: SearchSpace, ahead: Forecast) -> Floats:
    """That each move would keep every limit, once its doubt had been learned away."""
    now = space.now
    room = _allowed(space) - ahead.past - now.backoff
    errors = max(space.problem.plant.config.policy.backoff, 1.0)
    doubt = np.sqrt(np.maximum(ahead.backoff**2 - now.backoff**2, 1e-18)) / errors
    chance: Floats = ndtr(np.nan_to_num(room / doubt)).prod(axis=1)
    return chance


def _probe(space: SearchSpace, grid: Grid, barred: Floats, hope: float, to_beat: float) -> Found | None:
    """A test of the limit that bars a good move: it is worth as much as it removes of the doubt about that.

    Without it, a plant at a limit could never learn that the way along the limit is safe.
    """
    there, least = space.forecast(space.present + barred[None]), least_worth(space)
    limit = int(np.argmax(there.past[0] + there.backoff[0]))

    def judge(moves: Floats, ahead: Forecast) -> tuple[Floats, Floats]:
        told = space.told_of(limit, space.present + barred, space.present + moves)
        cost = least * (_COST_OF_A_STEP * (np.count_nonzero(moves, axis=1) - 1) + 1)
        merit = _MOVES_UNLOCKED * hope * told + np.minimum(ahead.gain, 0) / _PAYBACK - cost
        return merit, _not_allowed(space, ahead)

    return best_move(space, grid, judge, barred, to_beat)


def _on_the_way(space: SearchSpace, grid: Grid, toward: Floats, least_gains: float) -> Proposal | None:
    there = space.forecast(space.present + toward[None])
    if there.gain[0] - 2 * _SURE * there.error[0] < least_gains * space.least_gain:
        return None
    distance = float(np.linalg.norm(toward / space.span))

    def judge(moves: Floats, ahead: Forecast) -> tuple[Floats, Floats]:
        return distance - np.linalg.norm((toward - moves) / space.span, axis=1), _not_allowed(space, ahead)

    found = best_move(space, grid, judge, toward, 0.05 * min(distance, float(np.max(grid.size / space.span))))
    return Proposal("gain", found, grid, expects_gain=False, is_on_the_way=True) if found else None


def _way_back(space: SearchSpace, grid: Grid, moves: Moves) -> Proposal | None:
    names, back = space.problem.names, np.zeros(len(space.present))
    for step in moves.last.steps if moves.last else []:
        if step.setpoint in names and (step.entered or step.actual is not None):
            back[names.index(step.setpoint)] = step.before - grid.entered[names.index(step.setpoint)]
    changes = grid.nearest(back[None])
    # The plant has just run there, so it may go back into part of a back-off.
    is_safe = excess_on_the_way(space, changes, 1 - USABLE_BACKOFF)[0] <= 0
    if not (is_safe and space.forecast(space.present + changes).gain[0] > 0):
        return None
    order = safe_orders(space, changes)[0]
    return Proposal("return", Found(changes[0], order, 0.0), grid) if order else None


def _recovery(space: SearchSpace, grid: Grid, entries: list[Entry], toward: Floats) -> Proposal | None:
    """For a plant outside a limit or its bounds, or in the last part of a back-off."""
    now, config = space.now, space.problem.plant.config
    low, high = np.array([config.bounds[name] for name in space.problem.names]).T
    slack = (
        np.array([entry.source == "measurement" for entry in entries]) * _BOUNDS_SLACK * space.span
        + grid.least
    )

    def beyond_bounds(moves: Floats) -> Floats:
        values = grid.entered + moves
        beyond: Floats = np.maximum(np.maximum(low - values, values - high), 0) / space.span * is_beyond
        return beyond

    is_beyond = np.maximum(low - grid.entered, grid.entered - high) >= slack
    is_near = now.past[0] + (1 - USABLE_BACKOFF) * now.backoff[0] > 0
    if not (is_near.any() or is_beyond.any()):
        return None
    limit = (
        space.limit_name(int(np.argmax(np.where(is_near, now.past[0], -np.inf)))) if is_near.any() else None
    )
    limit = limit or space.problem.names[int(np.argmax(is_beyond))]
    least = least_worth(space)
    # Any other limit that will soon need a move is seen to in the same one.
    is_due = now.past[0] + now.backoff[0] + space.drift > 0

    def back_inside(moves: Floats, ahead: Forecast) -> tuple[Floats, Floats]:
        merit = ahead.gain - _SURE * ahead.error - least * _COST_OF_A_STEP * np.count_nonzero(moves, axis=1)
        return merit, _not_allowed(space, ahead, -_LEAD * space.drift[None] * is_due) + beyond_bounds(
            moves
        ).sum(axis=1)

    def missed(moves: Floats, ahead: Forecast) -> Floats:
        result: Floats = (np.maximum(ahead.past + now.backoff, 0) * is_near).sum(axis=1) + beyond_bounds(
            moves
        ).sum(axis=1)
        return result

    def nearer(moves: Floats, ahead: Forecast) -> tuple[Floats, Floats]:
        """By the best guess, since caution about the way back would keep the plant outside."""
        others = (
            np.maximum(ahead.past + ahead.backoff / 2 - np.maximum(now.past + now.backoff / 2, 0), 0)
            * ~is_near
        )
        worse = np.maximum(ahead.past - np.maximum(now.past, 0), 0) * is_near
        relief = missed(0 * moves[:1], now) - missed(moves, ahead)
        # Of equal ways, the one that also nears the target, which is known to meet the limits.
        detour = np.linalg.norm((toward - moves) / space.span, axis=1) - np.linalg.norm(toward / space.span)
        fault = (
            (others + worse).sum(axis=1) + np.maximum(_LEAST_RECOVERY - relief, 0) + ~np.isfinite(ahead.gain)
        )
        return relief * np.exp(-detour), np.nan_to_num(fault, nan=np.inf)

    found = best_move(space, grid, back_inside, toward, -np.inf) or best_move(
        space, grid, nearer, toward, 0.0
    )
    if found is None and (now.past[0] > 0).any():
        message = "A limit is broken, and no allowed step leads back. Run the plant by its procedures."
        raise NoAdvice(Reason(code="no_safe_step", message=message))
    return Proposal("recover", found, grid, limit, expects_gain=bool(is_near.any())) if found else None
