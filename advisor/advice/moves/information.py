"""What a move is worth for what it would teach. Values are rates, in the policy's score."""

import numpy as np
from numpy.typing import NDArray
from scipy.special import ndtr

from advisor.advice.moves.entries import Grid
from advisor.advice.planning.space import Prospect, SearchSpace
from advisor.model.arrays import Floats

# Tuned on the textbook problems and the reformer: what a test teaches of a gain, and of the way along a
# limit, also serves the moves after it.
_FORESIGHT, _MOVES_UNLOCKED = 1.3, 1.5
# Chosen: a test that shows so much of the attainable gain, beyond three times its noise, is large enough.
_ENOUGH = 0.1
# Chosen, of a full step: enough to show a slope that is far out, and no more, as it may near a limit.
_FIRST_STEP, _TRIED = 0.18, 0.8  # the second is of the first, and allows for rounding
_FULL_STEP, _SEQUEL = 0.8, 2.0  # chosen: a step of this share of `max_move` is judged with so many more


def sure_gain(gain: Floats, error: Floats) -> Floats:
    """Nothing at one standard error, which is five chances in six, and nearly all of it at three."""
    result: Floats = gain - error**2 / np.maximum(np.maximum(gain, error), 1e-300)
    return result


def information(
    space: SearchSpace,
    grid: Grid,
    points: Floats,
    at: Prospect,
    room: Floats,
    can_try: NDArray[np.bool_],
    least_gain: float,
) -> Floats:
    """`(n,)`, beyond each point's sure gain. `room` is `(n, limits)`, were nothing in doubt there.

    Less than `least_gain` would not pay for a move, if it were found.
    """
    doubt, gain = at.backoff - space.now.backoff, np.maximum(at.gain, -1e30)
    is_barred = can_try & (doubt > room).any(axis=1)
    # Nor would less than the best move that is sure already. Or a doubtful move would be taken for what it
    # teaches, in place of one that earns far more.
    sure = float(sure_gain(gain, at.error)[can_try & ~is_barred].max(initial=0.0))
    expected = _if_kept_only_when_better(space, at, to_beat := max(least_gain, sure))
    value = np.maximum(expected - np.maximum(sure_gain(gain - to_beat, at.error), 0), 0)

    # A full step also shows whether to carry on. Or a gentle slope would never be worth its first test.
    again = points * (np.abs(points) > _FULL_STEP * grid.size)
    if len(
        rows := np.flatnonzero(can_try & again.any(axis=1) & (at.backoff - at.backoff[0] <= room).all(axis=1))
    ):
        further = space.prospect(
            np.clip(space.present + points[rows] + _SEQUEL * again[rows], *space.problem.bounds)
        )
        more = _if_kept_only_when_better(space, further, max(least_gain, (1 + _SEQUEL) * sure)) - np.maximum(
            expected[rows], sure_gain(further.gain, further.error)
        )
        value[rows] += np.maximum(more, 0) * _chance_of_room(
            space, further, room[rows] + at.past[rows] - further.past
        )

    # A model from elsewhere may be right in one direction and far out in the next, which only a step shows.
    if space.problem.plant.card is None:
        value += _ENOUGH * space.attainable * _untried(space, grid, points)

    # A good move may be barred only by doubt about a limit. A test is worth the share of that doubt which it
    # removes; or a plant at a limit could never learn that the way along the limit is safe.
    hopes = is_barred * np.maximum(expected, 0) * _chance_of_room(space, at, room)
    if hopes.max() > least_gain / 4:
        best = int(np.argmax(hopes))
        limit = int(np.argmax(doubt[best] - room[best]))
        told = space.told_of(limit, space.present + points[best], space.present + points[can_try])
        value[can_try] += _MOVES_UNLOCKED * hopes[best] * told
    return np.where(can_try, np.nan_to_num(value), 0.0)


def _untried(space: SearchSpace, grid: Grid, points: Floats) -> Floats:
    """`(n,)`, up to 1: how far each move goes across all the directions in which the plant has been moved."""
    visited, enough = (
        space.learned.visits.inputs[:, space.problem.free],
        _FIRST_STEP * np.minimum(grid.size, space.span / 4),
    )
    if not len(visited):
        return np.zeros(len(points))
    way = np.vstack([visited, space.present]) / enough
    way -= way.mean(axis=0)
    directions = np.linalg.eigh(way.T @ way)[1]
    untried = directions[:, np.ptp(way @ directions, axis=0) < _TRIED]
    return np.asarray(np.minimum(np.linalg.norm(points / enough @ untried, axis=1), 1.0))


def _chance_of_room(space: SearchSpace, at: Prospect, room: Floats) -> Floats:
    """That each point would keep every limit, once its doubt had been learned away."""
    result: Floats = ndtr(np.nan_to_num(room / (at.unsure + 1e-12))).prod(axis=1)
    return result


def _if_kept_only_when_better(space: SearchSpace, at: Prospect, least_gain: float) -> Floats:
    """The knowledge gradient (Frazier, Powell and Dayanik 2008), of one alternative against staying."""
    gain = np.maximum(at.gain, -1e30) - least_gain - np.sqrt(np.maximum(at.error**2 - at.learnable**2, 0))
    # Where the uncertainty is below the noise of one test, a test would remove little of it.
    shown = at.learnable**2 / np.sqrt(at.learnable**2 + 2 * space.noise**2 + 1e-300)
    shown = _FORESIGHT * np.minimum(shown, _ENOUGH * space.attainable + 3 * space.noise) + 1e-30
    odds = np.clip(gain / shown, -30, 30)
    expected: Floats = gain * ndtr(odds) + shown * np.exp(-(odds**2) / 2) / np.sqrt(2 * np.pi)
    return expected
