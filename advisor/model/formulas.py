"""A config's expressions, parsed and checked against its names."""

from collections.abc import Iterable
from graphlib import CycleError, TopologicalSorter
from typing import Any

import numpy as np

from advisor.config import Config
from advisor.errors import InputError, suggest
from advisor.model.balances import BalanceFormulas
from advisor.model.expressions import Expression, Values


class Formulas:
    def __init__(self, config: Config) -> None:
        self._config = config
        self.numbers = {**config.constants, **{name: price.value for name, price in config.prices.items()}}
        modelled = {*config.inputs, *config.outputs, *config.constants, *config.prices, *config.derived}
        self._derived = self._in_order(
            {name: self._parse(f"derived.{name}", text, modelled) for name, text in config.derived.items()}
        )
        self.objectives = {
            name: self._parse(f"objectives.{name}", objective.expression, modelled)
            for name, objective in config.objectives.items()
        }
        self.constraints = {
            name: self._parse(f"constraints.{name}.value", constraint.value, modelled)
            for name, constraint in config.constraints.items()
        }
        worth = config.policy.maximize or config.policy.minimize
        self.worth = self._parse("policy", worth, modelled | set(config.objectives)) if worth else None
        self.money = self._parse("money.value", config.money.value, modelled) if config.money else None
        self.balances = BalanceFormulas(config, self._derived)

        read = {*config.tags, *config.constants}
        running = config.steady_state.running
        self.running = self._parse("steady_state.running", running, read, condition=True) if running else None
        self.balance_conditions = {
            name: self._parse(f"balances.{name}.when", balance.when, read, condition=True)
            for name, balance in config.balances.items()
            if balance.when
        }
        self.locks = {
            name: self._parse(f"inputs.{name}.locked", tag.locked, read, condition=True)
            for name, tag in config.setpoints.items()
            if isinstance(tag.locked, str)
        }
        goals = [*self.objectives.values(), *self.constraints.values(), *filter(None, [self.worth])]
        self.outputs_used = self.outputs_in(goals)
        self.outputs_named = self.outputs_in([*goals, *self._derived.values(), *filter(None, [self.money])])

    def complete(self, tags: Values) -> dict[str, Any]:
        """The values of the inputs and outputs, joined by the constants and derived values."""
        values = {**self.numbers, **tags}
        with np.errstate(all="ignore"):
            for name, expression in self._derived.items():
                values[name] = expression(values)
        return values

    def outputs_in(self, expressions: Iterable[Expression]) -> frozenset[str]:
        """The model outputs that the expressions rest on, directly or through derived values."""
        names = {name for expression in expressions for name in expression.names}
        for name in reversed(self._derived):
            if name in names:
                names |= self._derived[name].names
        return frozenset(names.intersection(self._config.outputs))

    def _parse(self, key: str, text: str, known: set[str], *, condition: bool = False) -> Expression:
        try:
            expression = Expression(text, condition=condition)
        except ValueError as error:
            raise InputError(f"{self._config.file}: {key}: {error}.") from None
        for name in sorted(expression.names - known):
            if condition and name in self._config.outputs:
                raise InputError(
                    f"{self._config.file}: {key}: '{name}' is not measured. Give outputs.{name} a `node`."
                )
            kind = (
                "a tag that is read, or a constant" if condition else "an input, output, constant or derived"
            )
            raise InputError(
                f"{self._config.file}: {key}: '{name}' is not {kind}. {suggest(name, sorted(known))}"
            )
        return expression

    def _in_order(self, derived: dict[str, Expression]) -> dict[str, Expression]:
        needs = {name: sorted(expression.names & derived.keys()) for name, expression in derived.items()}
        try:
            return {name: derived[name] for name in TopologicalSorter(needs).static_order()}
        except CycleError as error:
            circle = " -> ".join(error.args[1])
            raise InputError(
                f"{self._config.file}: derived: {circle} define each other. Rewrite one without the other."
            ) from None
