"""The corrected model, and how sure it is."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from advisor.advice.belief.basis import DRIFT, LEVEL, UPSET, Basis
from advisor.advice.belief.estimator import SHORTEST_LAG, Dynamics, Estimate
from advisor.advice.belief.prior import Prior, tamed
from advisor.advice.belief.responses import Responses
from advisor.model.arrays import Floats, finite_or_zero
from advisor.model.plant import Evaluation, PlantModel

# In spans: a slope is taken over the first of these. Where the model is flat over the second, as a tree is
# between its steps, it is taken over the third.
_SLOPE_STEP, _FLAT_STEP, _WIDE_STEP = 0.01, 0.001, 0.15
_NUDGE = 1e-3  # of an output's swing
_SIGNS = {"+": (0.0, np.inf), "-": (-np.inf, 0.0), "0": (0.0, 0.0)}


@dataclass(frozen=True)
class Variances:
    """`(n, outputs)`, of the corrected outputs at some points."""

    level: Floats  # with the misfit on the way there, which no test would remove
    change: Floats  # from the present point. The level's error cancels, so it is far smaller nearby


@dataclass(frozen=True)
class OutputBelief:
    estimate: Estimate
    dynamics: Dynamics
    travel: float  # the variance that a step of one span adds, beyond the polynomial's
    unmeasured_bias: float | None  # None for an output that is measured


class Belief:
    """Inputs are whole rows of the model's inputs, in engineering units."""

    def __init__(
        self,
        plant: PlantModel,
        prior: Prior,
        basis: Basis,
        present: Floats,
        now: float,
        outputs: list[OutputBelief],
    ) -> None:
        self.plant, self.prior, self.present, self.basis, self._each = plant, prior, present, basis, outputs
        self.is_measured: NDArray[np.bool_] = np.array([each.unmeasured_bias is None for each in outputs])
        self._here = basis.steady_terms(present[None])[0]
        at_present = np.zeros(basis.size)
        at_present[[LEVEL, DRIFT, UPSET]], at_present[basis.steady] = 1.0, self._here
        self._now = np.array([now])
        at_present[basis.daily] = basis.daily_terms(self._now, self._now)[0]
        means = np.array([each.estimate.mean for each in outputs])
        self._daily = means[:, basis.daily] * self.is_measured[:, None]
        with_level = np.array([each.estimate.covariance @ at_present for each in outputs])
        self._steady, self._shared = means[:, basis.steady], with_level[:, basis.steady]
        steady = basis.steady, basis.steady
        self._covariances = np.array([each.estimate.covariance[steady] for each in outputs])
        self._travel, self._level = np.array([each.travel for each in outputs]), means @ at_present
        self.present_variances: Floats = np.maximum(with_level @ at_present, 0.0)
        for column, each in enumerate(outputs):
            if (
                each.unmeasured_bias is not None
            ):  # nothing checks the model, so it is as good as training says
                self._level[column], self._shared[column] = each.unmeasured_bias, 0.0
                self.present_variances[column] = prior.outputs[column].held_out ** 2
        # What came with time alone may be the meter's doing, unless `max_bias` says how far to believe it.
        self.drift: Floats = (means[:, DRIFT] + means[:, UPSET]) * [
            tag.max_bias is None for tag in plant.config.outputs.values()
        ]
        self._honour_declared_signs()
        self._offset = self._level - self._steady @ self._here

    def outputs(self, inputs: Floats) -> Floats:
        """`(n, inputs)` to `(n, outputs)`."""
        learned = self._steady @ self.basis.steady_terms(inputs).T
        learned += self._offset[:, None]
        learned += model_outputs(self.plant, self.prior, inputs).T
        return np.asarray(learned.T)

    def daily_changes(self, leads_s: Floats) -> Floats:
        """`(leads, outputs)`: what the time of day alone will add to each output's present value."""
        times = self._now + np.append(0.0, leads_s)
        terms = self.basis.daily_terms(times, times)
        result: Floats = (terms[1:] - terms[0]) @ self._daily.T
        return result

    def evaluate(self, inputs: Floats, added: Floats | float = 0.0) -> Evaluation:
        """`added` to the outputs."""
        return self.plant.evaluate_outputs(inputs, self.outputs(inputs) + added)

    @cached_property
    def uncorrected(self) -> Floats:
        """The model's own outputs, at the present."""
        result: Floats = self.plant.surrogate.predict(self.present[None])[0].astype(float)
        return result

    @cached_property
    def present_outputs(self) -> Floats:
        constants = self.prior.constants
        return np.where(np.isnan(constants), self.uncorrected, constants) + self._level

    @property
    def bias(self) -> Floats:
        """What has been learned adds this to the prior's mean, at the present."""
        return finite_or_zero(np.where(np.isfinite(self.present_outputs), self._level, 0.0))

    @property
    def at_present(self) -> Evaluation:
        return self._nudged[:1]

    @cached_property
    def objective_errors(self) -> Floats:
        """One standard error of each objective, at the present point."""
        result: Floats = np.sqrt(self.present_variances @ self.sensitivity(lambda at: at.objectives))
        return result

    def variances(
        self, inputs: Floats, outputs: Sequence[int] | None = None, start: Floats | None = None
    ) -> Variances:
        """They hold for the given `outputs` only. Changes are from `start`, or else from the present."""
        count = len(self.present)
        away = self.basis.steady_terms(inputs).T
        away -= self._here[:, None]
        change = np.zeros((len(self._each), len(inputs)))
        for column in range(len(self._each)) if outputs is None else outputs:
            np.einsum("ij,ij->j", self._covariances[column] @ away, away, out=change[column])
        level = change + 2 * self._shared @ away + self.present_variances[:, None]
        level += self._travel[:, None] * np.einsum("ij,ij->j", away[:count], away[:count])
        if start is not None:
            origin = self.basis.steady_terms(start[None])[0] - self._here
            pull = self._covariances @ origin
            change += (pull @ origin)[:, None] - 2 * pull @ away
        return Variances(np.maximum(level, 0.0).T, np.maximum(change, 0.0).T)

    def sensitivity(self, figures: Callable[[Evaluation], Floats]) -> Floats:
        """`(outputs, k)`: the square of the slope of each of `k` figures by each output, at the present."""
        with np.errstate(all="ignore"):
            values = figures(self._nudged).reshape(len(self._each) + 1, -1)
            slopes = (values[1:] - values[0]) / (_NUDGE * self.prior.swings)[:, None]
            return finite_or_zero(slopes**2)

    def slopes(self, columns: Sequence[int]) -> tuple[Floats, Floats, Floats]:
        """Each `(columns, outputs)`: the model's slopes, the corrected ones, and the errors of those."""
        steps = _SLOPE_STEP * self.prior.spans
        above, below = (self.present + side * np.diag(steps)[list(columns)] for side in (1, -1))
        step, model = steps[list(columns), None], self._model_slopes[list(columns)]
        learned = (self.basis.steady_terms(above) - self.basis.steady_terms(below)) @ self._steady.T
        corrected = np.where(np.isnan(self.prior.constants), model, 0.0) + learned / (2 * step)
        return model, corrected, np.sqrt(self.variances(above).change) / step

    def responses(self, output: int) -> Responses:
        each, model = (
            self._each[output],
            self._model_slopes[:, output] * np.isnan(self.prior.constants[output]),
        )
        return Responses(
            self.basis, each.estimate, self._dynamics(output), self.present, np.nan_to_num(model)
        )

    def lag_s(self, output: int) -> float:
        lag_s = self._dynamics(output).lag_s
        return lag_s * (lag_s > SHORTEST_LAG * self.prior.pace_s)

    def corrector(self, free: Sequence[int], outputs: Sequence[int]) -> Callable[[Floats, Floats], None]:
        """For the search's inner loop, which holds all other inputs at their present values."""
        steady, constants = self._steady[list(outputs)], self.prior.constants[list(outputs)]
        level, unfit = self._offset[list(outputs), None], np.flatnonzero(~np.isnan(constants))
        columns = np.array(free, dtype=np.intp)

        def correct(x: Floats, values: Floats) -> None:
            inputs = self.present[:, None].repeat(len(x), axis=1)
            inputs[columns] = x.T
            if len(unfit):
                values[unfit] = constants[unfit, None]
            values += level + steady @ self.basis.steady_terms(inputs.T).T

        return correct

    def _dynamics(self, output: int) -> Dynamics:
        each = self._each[output]
        if not each.dynamics.transient_s:
            return each.dynamics
        return each.dynamics.about(each.estimate, self.basis, self.prior.pace_s)

    @cached_property
    def _model_slopes(self) -> Floats:
        """`(inputs, outputs)`"""
        steps = np.outer([_SLOPE_STEP, _FLAT_STEP, _WIDE_STEP], self.prior.spans)
        is_whole = [
            name in self.plant.trained and self.plant.trained[name].whole for name in self.plant.config.inputs
        ]
        steps[2] = np.maximum(steps[2], is_whole)
        shifts = steps[:, :, None] * np.eye(len(self.present))
        points = self.present + np.stack([shifts, -shifts]).reshape(-1, len(self.present))
        values = self.plant.surrogate.predict(np.vstack([self.present, points])).astype(float)
        here, (above, below) = values[0], values[1:].reshape(2, 3, len(self.present), -1)
        with np.errstate(invalid="ignore"):
            narrow, _, wide = (above - below) / (2 * steps[:, :, None])
        return np.asarray(np.where((above[1] == here) | (below[1] == here), wide, narrow))

    @cached_property
    def _nudged(self) -> Evaluation:
        outputs = self.present_outputs + np.vstack(
            [0 * self.prior.swings, np.diag(_NUDGE * self.prior.swings)]
        )
        return self.plant.evaluate_outputs(self.present[None].repeat(len(outputs), axis=0), outputs)

    def _honour_declared_signs(self) -> None:
        """A slope of the wrong sign is brought to zero, the nearest value that the engineer allows."""
        config = self.plant.config
        if not any(tag.gains for tag in config.outputs.values()):
            return
        names = list(config.inputs)
        slopes = self.slopes(range(len(names)))[1]
        for column, tag in enumerate(config.outputs.values()):
            for name, sign in tag.gains.items():
                at = names.index(name)
                excess = slopes[at, column] - np.clip(slopes[at, column], *_SIGNS[sign])
                term = self.basis.terms.inputs.index(name)
                self._steady[column, term] -= np.nan_to_num(excess) / self.basis.per_span[term]


def model_outputs(plant: PlantModel, prior: Prior, inputs: Floats) -> Floats:
    """The prior's mean, `(n, outputs)`."""
    if not len(inputs):
        return np.empty((0, len(prior.outputs)))
    outputs, is_fit = plant.surrogate.predict(inputs).astype(float), np.isnan(prior.constants)
    return outputs if is_fit.all() else np.where(is_fit, outputs, prior.constants)


def outputs_to_learn_from(plant: PlantModel, prior: Prior, inputs: Floats) -> Floats:
    """The same, but NaN at wild inputs."""
    is_tame = (tamed(plant, inputs) == inputs).all(axis=1, keepdims=True)
    return np.where(is_tame, model_outputs(plant, prior, inputs), np.nan)
