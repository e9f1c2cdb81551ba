"""A config's balances, as functions of the instruments that they rest on."""

from collections.abc import Mapping

import numpy as np

from advisor.config import Config
from advisor.errors import InputError, suggest
from advisor.model.arrays import Floats
from advisor.model.expressions import Expression

_DIFFERENCE = 1e-6  # of a reading, for slopes


class BalanceFormulas:
    """Raises InputError for a balance that is not over measurements.

    `derived` holds the config's derived values, each after those that it uses.
    """

    def __init__(self, config: Config, derived: Mapping[str, Expression]) -> None:
        self._balances = [_parse(config, name) for name in config.balances]
        rests_on = [_names_under(balance, derived) for balance in self._balances]
        for balance, names in zip(config.balances, rests_on, strict=True):
            _refuse_unmeasured(config, balance, names)
        used = set[str]().union(*rests_on)
        self._derived = {name: expression for name, expression in derived.items() if name in used}
        self._constants = {name: value for name, value in config.constants.items() if name in used}
        self.instruments = [name for name in config.tags if name in used]
        # (balances, instruments)
        self.uses = np.array([[name in names for name in self.instruments] for names in rests_on], dtype=bool)
        self.terms = self._constants | {name: config.derived[name] for name in self._derived}

    def imbalances(self, readings: Floats) -> Floats:
        """`(n, instruments)` to `(n, balances)`, with NaN where a balance cannot be worked out."""
        values = {**self._constants, **dict(zip(self.instruments, readings.T, strict=True))}
        with np.errstate(all="ignore"):
            for name, expression in self._derived.items():
                values[name] = expression(values)
            table = np.column_stack([balance(values) for balance in self._balances])
        return np.where(np.abs(table) < 1e20, table, np.nan)

    def slopes(self, readings: Floats) -> Floats:
        """`(balances, instruments)`: each imbalance's change for one unit of each reading."""
        steps = _DIFFERENCE * np.where(np.abs(readings) > 0, np.abs(readings), 1.0)
        near = self.imbalances(np.vstack([readings, readings + np.diag(steps)]))
        slopes: Floats = (near[1:] - near[0]).T / steps
        return np.nan_to_num(slopes)


def _parse(config: Config, balance: str) -> Expression:
    try:
        return Expression(config.balances[balance].value)
    except ValueError as error:
        raise InputError(f"{config.file}: balances.{balance}.value: {error}.") from None


def _names_under(expression: Expression, derived: Mapping[str, Expression]) -> set[str]:
    names = set(expression.names)
    for name in reversed(list(derived)):
        if name in names:
            names |= derived[name].names
    return names


def _refuse_unmeasured(config: Config, balance: str, names: set[str]) -> None:
    where = f"{config.file}: balances.{balance}.value"
    known = {*config.tags, *config.constants, *config.derived}
    for name in sorted(names - known):
        if name in config.outputs:
            raise InputError(f"{where}: '{name}' is not measured. Give outputs.{name} a `node`.")
        cure = suggest(name, sorted(known))
        raise InputError(f"{where}: '{name}' is not a measurement, a constant or derived from those. {cure}")
    if names.isdisjoint(config.tags):
        raise InputError(f'{where}: it names no measurement. Write it like "flow_in - flow_out".')
