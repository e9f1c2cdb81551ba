"""The plant as the advisor knows it: a config, its surrogate and its formulas."""

import copy
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from advisor.config import Config
from advisor.model.arrays import Floats
from advisor.model.envelope import Envelope
from advisor.model.expressions import Expression, Values
from advisor.model.formulas import Formulas
from advisor.model.surrogate import Surrogate
from advisor.model.verdict import verdict_on


@dataclass(frozen=True)
class Evaluation:
    """A batch of operating points, in engineering units with their natural sign."""

    values: Values  # every name that an expression may use
    objectives: Floats  # (n, objectives)
    constraints: Floats  # (n, constraints)
    possible: Values | None = None  # `values` with each output within its valid range, if any was outside

    def __getitem__(self, rows: slice) -> "Evaluation":
        def some(values: Values) -> Values:
            return {
                name: each[rows] if isinstance(each, np.ndarray) else each for name, each in values.items()
            }

        possible = self.possible and some(self.possible)
        return Evaluation(some(self.values), self.objectives[rows], self.constraints[rows], possible)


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
        self.predictions = {output.name: output for output in self.card.outputs} if self.card else {}
        self.caveats = self.card.caveats if self.card else []
        self.verdict = verdict_on(self.card, config) if self.card else None
        self.full_bounds = config.bounds  # the engineer's, whatever operators set for the day
        self.signs = np.array([objective.sign for objective in config.objectives.values()])
        self.limit_low, self.limit_high = _limits(config)
        earning = self.formulas.outputs_in(
            filter(None, [*self.formulas.objectives.values(), self.formulas.money])
        )
        self._valid = {
            name: tag.valid_range
            for name, tag in config.outputs.items()
            if name in earning and tag.valid_range
        }
        self.limit_scale = np.array([limit.scale for limit in config.constraints.values()])

    def caveats_on(self, code: str) -> set[str]:
        """The names that training warned of in this way."""
        return {name for caveat in self.caveats if caveat.code == code for name in caveat.names}

    def adjusted(self, config: Config, prices: Mapping[str, float]) -> "PlantModel":
        """The same plant, with the limits and bounds of `config`, and these prices."""
        plant = copy.copy(self)
        plant.config, plant.formulas = config, copy.copy(self.formulas)
        plant.formulas.numbers = {**self.formulas.numbers, **prices}
        plant.limit_low, plant.limit_high = _limits(config)
        return plant

    def evaluate(self, inputs: Floats) -> Evaluation:
        """`(n, inputs)` through the surrogate as it is, and through the formulas."""
        return self.evaluate_outputs(inputs, self.surrogate.predict(inputs).astype(float))

    def evaluate_outputs(self, inputs: Floats, outputs: Floats) -> Evaluation:
        """The formulas alone, for `(n, outputs)` that come from elsewhere, such as measurements."""
        tags: dict[str, Any] = dict(zip(self.config.inputs, inputs.T, strict=True))
        tags.update(zip(self.config.outputs, outputs.T, strict=True))
        return self.evaluate_tags(tags, len(inputs))

    def evaluate_tags(self, tags: Values, count: int) -> Evaluation:
        """The formulas alone. Each tag that they use is `(count,)`, or one number for all points.

        No objective gains from an output beyond its `valid_range`. Losses and broken limits there count.
        """
        values, possible = self.formulas.complete(tags), None
        outside = {
            name: np.clip(tags[name], low, high)
            for name, (low, high) in self._valid.items()
            if np.count_nonzero((tags[name] < low) | (tags[name] > high))
        }
        with np.errstate(all="ignore"):
            objectives = _columns(self.formulas.objectives.values(), values, count)
            constraints = _columns(self.formulas.constraints.values(), values, count)
            if outside:
                possible = self.formulas.complete({**tags, **outside})
                capped = _columns(self.formulas.objectives.values(), possible, count)
                objectives = self.signs * np.maximum(self.signs * objectives, self.signs * capped)
        return Evaluation(values, objectives, constraints, possible)

    def figures(self, evaluation: Evaluation) -> Floats:
        """`(n, objectives + 1)`: the objectives and then the money, which is NaN without [money]."""
        count, money = len(evaluation.objectives), self.formulas.money
        with np.errstate(all="ignore"):
            earned = np.broadcast_to(money(evaluation.values) if money else np.nan, count)
            if money and evaluation.possible:
                earned = np.minimum(earned, money(evaluation.possible))
        return np.column_stack([evaluation.objectives, earned])


def _limits(config: Config) -> tuple[Floats, Floats]:
    limits = config.constraints.values()
    low = np.array([-np.inf if limit.min is None else limit.min for limit in limits])
    return low, np.array([np.inf if limit.max is None else limit.max for limit in limits])


def _columns(expressions: Iterable[Expression], values: Values, count: int) -> Floats:
    results = [expression(values) for expression in expressions]
    table = np.empty((len(results), count))
    for row, result in zip(table, results, strict=True):
        row[:] = result
    return table.T
