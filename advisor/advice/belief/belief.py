"""The corrected model, and how sure it is."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from advisor.advice.belief.estimator import LENGTH, Posterior, kernel
from advisor.advice.belief.prior import Prior
from advisor.model.arrays import Floats
from advisor.model.plant import Evaluation, PlantModel

_SLOPE_STEP = 0.01  # of a span
_NUDGE = 1e-3  # of an output's swing
_SIGNS = {"+": (0.0, np.inf), "-": (-np.inf, 0.0), "0": (0.0, 0.0)}


@dataclass(frozen=True)
class Variances:
    """`(n, outputs)`, of the corrected outputs at some points."""

    level: Floats
    change: Floats  # from the present point. The level's error cancels, so it is far smaller nearby


class Belief:
    """Inputs are whole rows of the model's inputs, in engineering units."""

    def __init__(
        self, plant: PlantModel, prior: Prior, present: Floats, sites: Floats, posteriors: list[Posterior]
    ) -> None:
        """`sites` are the log's operating points, in spans from the present."""
        self.plant, self.prior, self.present, self.sites = plant, prior, present, sites
        self._posteriors = posteriors
        self.is_measured: NDArray[np.bool_] = np.array([len(each.explained) > 0 for each in posteriors])
        self._means = np.array([each.mean for each in posteriors])
        self.drift: Floats = np.zeros(len(posteriors))
        self._honour_declared_signs()

    def outputs(self, inputs: Floats) -> Floats:
        """`(n, inputs)` to `(n, outputs)`."""
        result: Floats = (
            model_outputs(self.plant, self.prior, inputs) + self._features(inputs) @ self._means.T
        )
        return result

    def evaluate(self, inputs: Floats) -> Evaluation:
        return self.plant.evaluate_outputs(inputs, self.outputs(inputs))

    @cached_property
    def present_outputs(self) -> Floats:
        result: Floats = self.outputs(self.present[None])[0]
        return result

    @cached_property
    def present_variances(self) -> Floats:
        """`(outputs,)`"""
        result: Floats = self.variances(self.present[None]).level[0]
        return result

    @cached_property
    def objective_errors(self) -> Floats:
        """One standard error of each objective, at the present point."""
        result: Floats = np.sqrt(self.present_variances @ self.sensitivity(lambda at: at.objectives))
        return result

    def variances(
        self, inputs: Floats, outputs: Sequence[int] | None = None, start: Floats | None = None
    ) -> Variances:
        """0 for all but the given `outputs`. Changes are from `start`, or else from the present."""
        features = self._features(np.vstack([self.present if start is None else start, inputs]))
        z = features[:, 1 : 1 + len(self.present)]
        squares, steps = z[1:] ** 2, (z[1:] - z[0]) ** 2
        bend = -2 * np.expm1(steps.sum(axis=1) * (-0.5 / LENGTH**2))
        level, change = np.zeros((2, len(inputs), len(self._posteriors)))
        for column in range(len(self._posteriors)) if outputs is None else outputs:
            each = self._posteriors[column]
            explained = features @ each.explained.T
            level[:, column] = each.level + each.bends + squares @ each.slopes - _squared(explained[1:])
            change[:, column] = (
                each.bends * bend + steps @ each.slopes - _squared(explained[1:] - explained[0])
            )
        return Variances(np.maximum(level, 0.0), np.maximum(change, 0.0))

    def sensitivity(self, figures: Callable[[Evaluation], Floats]) -> Floats:
        """`(outputs, k)`: the square of the slope of each of `k` figures by each output, at the present."""
        with np.errstate(all="ignore"):
            values = figures(self._nudged).reshape(len(self._posteriors) + 1, -1)
            slopes = (values[1:] - values[0]) / (_NUDGE * self.prior.swings)[:, None]
            squares: Floats = np.nan_to_num(slopes**2, nan=0.0, posinf=0.0)
        return squares

    def slopes(self, columns: Sequence[int]) -> tuple[Floats, Floats, Floats]:
        """Each `(columns, outputs)`: the model's slopes, the corrected ones, and the errors of those."""
        steps = _SLOPE_STEP * self.prior.spans
        above, below = (self.present + side * np.diag(steps)[list(columns)] for side in (1, -1))
        raw, step = self.plant.surrogate.predict, steps[list(columns), None]
        model = (raw(above).astype(float) - raw(below)) / (2 * step)
        corrected = (self.outputs(above) - self.outputs(below)) / (2 * step)
        return model, corrected, np.sqrt(self.variances(above).change) / step

    def corrector(self, free: Sequence[int], outputs: Sequence[int]) -> Callable[[Floats, Floats], None]:
        """For the search's inner loop, which holds all other inputs at their present values."""
        means, size = self._means[list(outputs)], len(self.present)
        origin, per_span = self.present[list(free)], self.prior.per_span[list(free)]
        linear, constants = means[:, 1 : 1 + size][:, list(free)], self.prior.constants[list(outputs)]
        unfit = ~np.isnan(constants)
        # The kernel splits into a factor for each site, one for each point, and one that joins them. Sites
        # that differ only in the held inputs then count once.
        sites, group = np.unique(self.sites[:, list(free)], axis=0, return_inverse=True)
        scale = -0.5 / LENGTH**2
        held = np.exp(scale * (_squared(self.sites) - _squared(self.sites[:, list(free)])))
        weights = (means[:, 1 + size :] * held) @ (group.reshape(-1, 1) == np.arange(len(sites)))
        joint, offsets = -2 * scale * sites, scale * _squared(sites)[:, None]

        def correct(x: Floats, values: Floats) -> None:
            z = (x - origin) * per_span
            values[unfit] = constants[unfit, None]
            values += means[:, :1] + linear @ z.T
            if len(sites):
                exponents = joint @ z.T
                exponents += offsets
                exponents += scale * _squared(z)
                values += weights @ np.exp(exponents, out=exponents)

        return correct

    @cached_property
    def _nudged(self) -> Evaluation:
        outputs = self.present_outputs + np.vstack(
            [0 * self.prior.swings, np.diag(_NUDGE * self.prior.swings)]
        )
        return self.plant.evaluate_outputs(np.tile(self.present, (len(outputs), 1)), outputs)

    def _features(self, inputs: Floats) -> Floats:
        z = (inputs - self.present) * self.prior.per_span
        return np.hstack([np.ones((len(z), 1)), z, kernel(z, self.sites)])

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
                self._means[column, 1 + at] -= np.nan_to_num(excess) / self.prior.per_span[at]


def model_outputs(plant: PlantModel, prior: Prior, inputs: Floats) -> Floats:
    """The prior's mean, `(n, outputs)`."""
    return np.where(np.isnan(prior.constants), plant.surrogate.predict(inputs).astype(float), prior.constants)


def _squared(rows: Floats) -> Floats:
    result: Floats = np.einsum("ij,ij->i", rows, rows)
    return result
