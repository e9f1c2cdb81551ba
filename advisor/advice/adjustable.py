"""What the config lets operators set. Each check raises InputError, with a sentence for the operator."""

from collections.abc import Mapping
from typing import Literal

from advisor.config import Config
from advisor.config.goals import Constraint, Price
from advisor.config.variables import Input
from advisor.errors import InputError, suggest

Adjustment = Literal["limit", "bounds", "price"]
Adjustable = Constraint | Input | Price

_NOUNS = {"limit": "constraint", "bounds": "setpoint", "price": "price"}


def table_of(config: Config, kind: str) -> Mapping[str, Adjustable]:
    """What an order of this kind can name. Locks and bounds name setpoints."""
    return config.constraints if kind == "limit" else config.prices if kind == "price" else config.setpoints


def entry_of(config: Config, kind: Adjustment, name: str) -> Adjustable:
    table = table_of(config, kind)
    if name not in table:
        raise InputError(f"{name!r} is not a {_NOUNS[kind]}. {suggest(name, table)}")
    return table[name]


def check_value(config: Config, kind: Adjustment, name: str, value: float) -> None:
    entry = entry_of(config, kind, name)
    if entry.adjustable is None:
        raise InputError(
            f"Operators may not set the {kind} of {entry.title(name)}. "
            "The control engineer can allow it, with `adjustable` in the config."
        )
    low, high = entry.adjustable
    if not low <= value <= high:
        raise InputError(
            f"{typed(value, entry.unit)} is outside the range allowed for {entry.title(name)}: "
            f"{typed(low)} to {typed(high, entry.unit)}."
        )


def check_sides(config: Config, kind: Adjustment, name: str, low: float | None, high: float | None) -> None:
    """For a limit or bounds. None stands for the config's own value."""
    entry = entry_of(config, kind, name)
    if low is None and high is None:
        raise InputError("Give a minimum, a maximum or both.")
    for value in (low, high):
        if value is not None:
            check_value(config, kind, name, value)
    usual = (entry.min, entry.max) if isinstance(entry, Constraint) else config.bounds[name]
    low, high = usual[0] if low is None else low, usual[1] if high is None else high
    if low is not None and high is not None and low >= high:
        raise InputError(
            f"The minimum of {entry.title(name)} ({typed(low, entry.unit)}) "
            f"must be below its maximum ({typed(high, entry.unit)})."
        )


def typed(value: float, unit: str = "") -> str:
    """With every digit that a person would have typed."""
    return f"{value:.12g} {unit}".rstrip()
