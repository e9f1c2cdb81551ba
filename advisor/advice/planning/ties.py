"""Setpoints that `equals` constraints tie together, such as loads that must add up to a demand.

The plant's own controls are taken to share out any imbalance, so tied setpoints follow the demand.
"""

import numpy as np
from numpy.typing import NDArray

from advisor.advice.belief.learn import Learned
from advisor.model.arrays import Floats

_NUDGE = 0.01  # of an input's span
_NOISE = 3.0  # standard errors: a smaller imbalance may be the meters'
_PASSES = 3  # each hands on what a setpoint at its bound could not take


class Ties:
    """Linear around the present. Changes are `(n, free)`, from the present setpoints."""

    def __init__(self, learned: Learned, free: list[int]) -> None:
        belief = learned.belief
        limits, spans = list(belief.plant.config.constraints.values()), belief.prior.spans
        self.constraints = [at for at, limit in enumerate(limits) if limit.equals is not None]
        self._span = spans[free]
        slopes, residual = np.zeros((len(spans), 0)), np.zeros(0)
        if self.constraints:
            nudged = belief.present + np.vstack([0 * spans, np.diag(_NUDGE * spans)])
            values = np.nan_to_num(belief.evaluate(nudged).constraints[:, self.constraints])
            slopes = (values[1:] - values[0]) / (_NUDGE * spans)[:, None]
            middle = (belief.plant.limit_low + belief.plant.limit_high)[self.constraints] / 2
            residual = values[0] - middle
        noise = _NOISE * np.sqrt(learned.input_errors**2 @ slopes**2)
        self._residual = residual - np.clip(residual, -noise, noise)
        self._slopes = slopes[free]  # (free, ties)
        self._scale = belief.plant.limit_scale[self.constraints]
        self.members: NDArray[np.bool_] = self._slopes != 0
        # (inputs, free): how far each setpoint follows one unit of a measured input.
        self.follow: Floats = np.zeros((len(spans), len(free)))
        if self.constraints:
            self.follow = self._shared(slopes, np.ones(self.follow.shape, dtype=bool))
            self.follow[belief.plant.setpoint_columns] = 0.0

    def past(self, changes: Floats) -> Floats:
        """`(n, ties)`: how far each is outside its tolerance, as a share of its band."""
        result: Floats = np.abs(self._residual + changes @ self._slopes) / self._scale - 0.5
        return result

    def balanced(
        self, changes: Floats, low: Floats, high: Floats, movable: NDArray[np.bool_] | bool = True
    ) -> Floats:
        """The nearest changes that add up, by the `movable` setpoints, between `low` and `high`."""
        if not self.constraints:
            return changes
        may_move = np.broadcast_to(movable, changes.shape)
        for _ in range(_PASSES):
            wanted = changes + self._shared(self._residual + changes @ self._slopes, may_move)
            changes = np.clip(wanted, np.minimum(low, changes), np.maximum(high, changes))
            if np.array_equal(changes, wanted):
                break
            may_move = may_move & (changes == wanted)
        return changes

    def groups(self, moved: list[int]) -> dict[int, int]:
        """A number from 1, for each moved setpoint that is tied to another that moves."""
        groups: list[set[int]] = []
        for members in self.members.T:
            tied = {at for at in moved if members[at]}
            joined = tied.union(*(group for group in groups if group & tied))
            groups = [group for group in groups if not group & tied] + [joined] * (len(joined) > 1)
        return {at: number for number, group in enumerate(groups, 1) for at in group}

    def _shared(self, residuals: Floats, movable: NDArray[np.bool_]) -> Floats:
        """The least changes, in spans, that remove `(n, ties)` residuals."""
        levers = (movable * self._span**2)[:, :, None] * self._slopes
        normal = self._slopes.T @ levers + np.diag(1e-12 * self._scale**2)
        result: Floats = -(levers @ np.linalg.solve(normal, residuals[:, :, None]))[:, :, 0]
        return result
