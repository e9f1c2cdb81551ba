"""The optimisation problem, with tied setpoints, lists of allowed values and limits on means."""

from collections.abc import Sequence

import numpy as np

from advisor.advice.belief.belief import Belief
from advisor.advice.planning.averages import Average
from advisor.advice.planning.ties import Ties
from advisor.model.arrays import Floats
from advisor.model.plant import Evaluation
from advisor.model.problem import Problem, TrustedRegion


class UnitProblem(Problem):
    """A search may propose any point. It is judged, and must be published, as `allowed` gives it."""

    def __init__(
        self,
        belief: Belief,
        free: Sequence[int],
        backoff: Floats,
        region: TrustedRegion | None,
        ties: Ties,
        averages: list[Average],
    ) -> None:
        super().__init__(belief.plant, belief.present, free, belief, backoff, region)
        config = belief.plant.config
        self.ties, self.averages, self.present = ties, averages, belief.present[self.free]
        self.bounds: Floats = np.array([config.bounds[name] for name in self.names]).T
        self._values = {
            at: np.array([value for value in values if low <= value <= high] or [self.present[at]])
            for at, (name, low, high) in enumerate(zip(self.names, *self.bounds, strict=True))
            if (values := config.inputs[name].values)
        }
        self._is_continuous = np.array([at not in self._values for at in range(len(self.free))])

    def allowed(self, x: Floats) -> Floats:
        """`(n, free)`: the nearest points that take listed values and add up."""
        if self._values:
            x = x.copy()
            for at, values in self._values.items():
                x[:, at] = values[np.abs(x[:, at, None] - values).argmin(axis=1)]
        return self.balanced(x)

    def balanced(self, x: Floats) -> Floats:
        if not self.ties.constraints:
            return x
        low, high = self.bounds - self.present
        result: Floats = self.present + self.ties.balanced(x - self.present, low, high, self._is_continuous)
        return result

    def predict(self, x: Floats) -> Evaluation:
        evaluation = super().predict(x := self.balanced(x))
        for average in self.averages:
            evaluation.constraints[:, average.column] = average.worst(self.all_inputs(x))
        return evaluation

    def evaluate(self, x: Floats) -> tuple[Floats, Floats]:
        return super().evaluate(self.allowed(x))
