"""Step responses, as an estimate has them."""

import numpy as np

from advisor.advice.belief.basis import DEAD_TIME, LAG, Basis
from advisor.advice.belief.estimator import Dynamics, Estimate
from advisor.advice.belief.shapes import lag_shapes, transient_shapes
from advisor.model.arrays import Floats
from advisor.model.card import StepResponse

_POINTS = 41
_LAGS, _TRANSIENTS = 5.0, 14.0  # by so many of its time scales, each kind of shape has all but died away
_SETTLED = 0.1  # of the largest effect of any setpoint
_STEP, _USUAL_MOVE = 0.01, 0.2  # spans


class Responses:
    """One output's response to a step of each input, from one operating point."""

    def __init__(
        self, basis: Basis, estimate: Estimate, dynamics: Dynamics, point: Floats, model_slopes: Floats
    ) -> None:
        """`model_slopes` is `(inputs,)`. Like `point`, it is in the order of the config.

        `dynamics` should be linearised about the estimate.
        """
        self._basis, self._estimate, count = basis, estimate, len(point)
        self._per_span = np.empty(count)
        self._per_span[basis.columns] = basis.per_span
        steps = np.diag(_STEP / self._per_span)
        self._terms = (basis.steady_terms(point + steps) - basis.steady_terms(point - steps)) / (2 * _STEP)
        self._slopes = model_slopes / self._per_span + self._terms @ estimate.mean[basis.steady]

        orders = basis.terms.orders if dynamics.transient_s else 0
        end_s = max(_LAGS * dynamics.lag_s, _TRANSIENTS * dynamics.transient_s) + dynamics.dead_time_s
        self.times_s: Floats = end_s * np.linspace(0, 1, _POINTS) ** 2
        spans = self.times_s + np.array([[-1e-6], [0.0]]) * end_s
        self._answered, *self._derivatives = lag_shapes(spans - dynamics.dead_time_s, dynamics.lag_s)
        self._shapes: Floats = np.zeros((basis.terms.orders, _POINTS))
        if orders:
            self._shapes = transient_shapes(spans - dynamics.stated_dead_time_s, dynamics.transient_s, orders)
        self._answered[-1], self._shapes[:, -1] = 1.0, 0.0
        own = np.empty((len(self._shapes), count))
        own[:, basis.columns] = estimate.mean[basis.transients].reshape(-1, count)
        self._values = np.outer(self._answered, self._slopes) + self._shapes.T @ own  # for a step of one span

    def settling_s(self, inputs: list[int], noise: float, settled: float = _SETTLED) -> float:
        """Until what is still to come of a move stays small: beside its effect, or beside the `noise`."""
        values = self._values[:, inputs]
        to_come = np.abs(values - values[-1]).max(axis=1, initial=0.0)
        late = np.flatnonzero(to_come > max(settled * np.abs(values).max(initial=0.0), noise / _USUAL_MOVE))
        return float(self.times_s[late[-1] + 1]) if len(late) else 0.0

    def of_input(self, column: int) -> StepResponse:
        basis, features = self._basis, np.zeros((_POINTS, self._basis.size))
        features[:, basis.steady] = np.outer(self._answered, self._terms[column])
        features[:, [LAG, DEAD_TIME]] = np.transpose(self._derivatives) * self._slopes[column]
        first = basis.transients.start + int(np.flatnonzero(basis.columns == column)[0])
        features[:, first : basis.transients.stop : len(basis.columns)] = self._shapes.T
        variances = np.einsum("ij,ij->i", features @ self._estimate.covariance, features)
        values, errors = (
            [
                float(f"{value:.4g}")
                for value in np.nan_to_num(part * self._per_span[column], posinf=0, neginf=0)
            ]
            for part in (self._values[:, column], np.sqrt(np.maximum(variances, 0.0)))
        )
        return StepResponse(times_s=self.times_s.round(2).tolist(), values=values, uncertainty=errors)
