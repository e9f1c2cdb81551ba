"""One cycle's optimisation problem: the free setpoints, with every other input held."""

import copy
from collections.abc import Callable, Sequence
from typing import Any, Protocol, Self

import numpy as np

from advisor.model.arrays import Floats
from advisor.model.plant import Evaluation, PlantModel

# A tail of the front that is steeper than this is mostly the model's error, and no use as advice.
MAX_TRADE_OFF = 30.0
_BLOCK = 6400  # rows given to the model at once, so that they stay in the cache as columns go in and out


class Correction(Protocol):
    """What has been learned of the plant, as a search needs it."""

    def corrector(self, free: Sequence[int], outputs: Sequence[int]) -> Callable[[Floats, Floats], None]:
        """A function of `(n, free)` that corrects the model's `(outputs, n)` in place."""


class TrustedRegion(Protocol):
    lower: Floats
    upper: Floats

    def excess(self, x: Floats) -> Floats:
        """`(n, free)` to `(n,)`: at most 0 inside."""


class Problem:
    """`optimize(problem.evaluate, problem.lower, problem.upper)` finds the front.

    inputs   `(inputs,)`: the present point
    free     the columns to search; by default every setpoint
    backoff  `(constraints,)`: the distance to keep from each limit; or a row of them for each side, low first
    """

    def __init__(
        self,
        plant: PlantModel,
        inputs: Floats,
        free: Sequence[int] | None = None,
        correction: Correction | None = None,
        backoff: Floats | None = None,
        region: TrustedRegion | None = None,
    ) -> None:
        self.plant = plant
        self.inputs = inputs
        self.free = list(plant.setpoint_columns if free is None else free)
        names = list(plant.config.inputs)
        self.names = [names[column] for column in self.free]
        self.lower, self.upper = np.array([plant.config.bounds[name] for name in self.names]).reshape(-1, 2).T
        self._free_columns = np.array(self.free, dtype=np.intp)
        self._row = inputs[None].astype(plant.surrogate.input_type)
        self._held: dict[str, Any] = dict(zip(names, inputs.tolist(), strict=True))
        outputs = list(plant.config.outputs)
        self._output_names = [name for name in outputs if name in plant.formulas.outputs_named]
        self._output_columns = np.array([outputs.index(name) for name in self._output_names], dtype=np.intp)
        self._correct = correction and correction.corrector(self.free, self._output_columns.tolist())
        self.region = region
        if region is not None:
            self.lower, self.upper = np.clip([region.lower, region.upper], self.lower, self.upper)
        below, above = np.broadcast_to(0.0 if backoff is None else backoff, (2, len(plant.limit_low)))
        # One entry for each finite limit, low ones first.
        low, high = (
            np.flatnonzero(np.isfinite(plant.limit_low)),
            np.flatnonzero(np.isfinite(plant.limit_high)),
        )
        self.limit_constraint = np.concatenate([low, high])
        self.limit_side = np.concatenate([-np.ones(len(low)), np.ones(len(high))])
        self._limit = np.concatenate([(plant.limit_low + below)[low], (plant.limit_high - above)[high]])
        self.limit_weight = self.limit_side / plant.limit_scale[self.limit_constraint]

    def uncorrected(self) -> Self:
        other = copy.copy(self)
        other._correct = None
        return other

    def all_inputs(self, x: Floats) -> Floats:
        """`(n, free)` to `(n, inputs)`."""
        inputs = np.empty((len(x), len(self.inputs)), dtype=x.dtype)
        inputs[:] = self.inputs
        inputs[:, self.free] = x
        return inputs

    def predict(self, x: Floats) -> Evaluation:
        """The search's inner loop: held inputs stay single numbers, and unused outputs are not touched."""
        outputs = np.empty((len(self._output_names), len(x)))
        inputs = self._row.repeat(min(len(x), _BLOCK), axis=0)
        for start in range(0, len(x), _BLOCK):
            block = x[start : start + _BLOCK]
            inputs[: len(block), self._free_columns] = block
            predicted = self.plant.surrogate.predict_finite(inputs[: len(block)])
            outputs[:, start : start + _BLOCK] = predicted.T[self._output_columns]
        if self._correct:
            self._correct(x, outputs)
        tags = dict(self._held)
        tags.update(zip([*self.names, *self._output_names], [*x.T, *outputs], strict=True))
        return self.plant.evaluate_tags(tags, len(x))

    def violations(self, x: Floats, evaluation: Evaluation) -> Floats:
        """`(n, k)`, at most 0 where met: each limit as a share of its scale, then the region, if any."""
        count = len(self._limit)
        table = np.empty((count + (self.region is not None), len(x)))
        evaluation.constraints.T.take(self.limit_constraint, axis=0, out=table[:count], mode="clip")
        table[:count] -= self._limit[:, None]
        table[:count] *= self.limit_weight[:, None]
        if self.region is not None:
            table[count] = self.region.excess(x)
        return table.T

    def evaluate(self, x: Floats) -> tuple[Floats, Floats]:
        evaluation = self.predict(x)
        return (evaluation.objectives.T * self.plant.signs[:, None]).T, self.violations(x, evaluation)
