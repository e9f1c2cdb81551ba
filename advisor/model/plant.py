"""The plant as the advisor knows it: a config, its surrogate and its formulas."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np

from advisor.config import Config
from advisor.model.arrays import Floats
from advisor.model.envelope import Envelope
from advisor.model.expressions import Expression, Values
from advisor.model.formulas import Formulas
from advisor.model.surrogate import Surrogate


@dataclass(frozen=True)
class Evaluation:
    """A batch of operating points, in engineering units with their natural sign."""

    values: Values  # every name that an expression may use
    objectives: Floats  # (n, objectives)
    constraints: Floats  # (n, constraints)


class PlantModel:
    """Raises InputError where the config's expressions or its model do not fit it.

    Columns follow the order of the config's tables. Safe to call from several threads at once.
    """

    def __init__(self, config: Config) -> None:
        self.config = config
        self.formulas = Formulas(config)
        self.surrogate = Surrogate(config)
        self.card = self.surrogate.card
        self.envelope = Envelope(self.card, list(config.inputs)) if self.card else None
        self.setpoint_columns = [
            index for index, name in enumerate(config.inputs) if name in config.setpoints
        ]
        variables = [*self.card.inputs, *self.card.outputs] if self.card else []
        self.trained = {variable.name: variable for variable in variables}
        errors = {output.name: output.rmse for output in self.card.outputs} if self.card else {}
        self.held_out_errors = np.array([errors.get(name, 0.0) for name in config.outputs])
        self.signs = np.array([objective.sign for objective in config.objectives.values()])
        limits = config.constraints.values()
        self.limit_low = np.array([-np.inf if limit.min is None else limit.min for limit in limits])
        self.limit_high = np.array([np.inf if limit.max is None else limit.max for limit in limits])
        self.limit_scale = np.array([limit.scale for limit in limits])

    def evaluate(self, inputs: Floats, bias: Floats | None = None) -> Evaluation:
        """`(n, inputs)` through the surrogate, with `(outputs,)` of bias added, and through the formulas."""
        outputs = self.surrogate.predict(inputs).astype(float)
        return self.evaluate_outputs(inputs, outputs if bias is None else outputs + bias)

    def evaluate_outputs(self, inputs: Floats, outputs: Floats) -> Evaluation:
        """The formulas alone, for `(n, outputs)` that come from elsewhere, such as measurements."""
        tags: dict[str, Any] = dict(zip(self.config.inputs, inputs.T, strict=True))
        tags.update(zip(self.config.outputs, outputs.T, strict=True))
        return self.evaluate_tags(tags, len(inputs))

    def evaluate_tags(self, tags: Values, count: int) -> Evaluation:
        """The formulas alone. Each tag that they use is `(count,)`, or one number for all points."""
        values = self.formulas.complete(tags)
        with np.errstate(all="ignore"):
            objectives = _columns(self.formulas.objectives.values(), values, count)
            constraints = _columns(self.formulas.constraints.values(), values, count)
        return Evaluation(values, objectives, constraints)


def _columns(expressions: Iterable[Expression], values: Values, count: int) -> Floats:
    results = [expression(values) for expression in expressions]
    table = np.empty((len(results), count))
    for row, result in zip(table, results, strict=True):
        row[:] = result
    return table.T
