"""The day's conditions: the pause, locks, limits, bounds and prices in force, who set them, and the money."""

from collections.abc import Iterator
from typing import Any

from asyncua.ua import VariantType

from advisor.advice import Advice, Choices
from advisor.advice.choices import LimitOrder, Order
from advisor.config import Config
from advisor.opcua.values.front import step_values, step_variables
from advisor.opcua.values.variable import Variable, encodable, finite

_OF_ORDER = {
    "Active": (VariantType.Boolean, "An operator's order is in force"),
    "By": (VariantType.String, "Who gave it"),
    "Note": (VariantType.String, "Why"),
    "Until": (VariantType.DateTime, "When it lapses; no value if it has no end"),
}


def condition_variables(config: Config) -> Iterator[Variable]:
    yield Variable("Notes", VariantType.String, "Notes beside the advice, such as an order about to lapse")
    for folder, _ in _orders(config, Choices()):
        yield from (Variable(f"{folder}.{part}", *kind) for part, kind in _OF_ORDER.items())
    for group, table in (("Setpoints", config.setpoints), ("Constraints", config.constraints)):
        for name, entry in table.items():
            for side in ("Min", "Max"):
                meaning = f"{entry.title(name)}: the {side.lower()}imum in force"
                yield Variable(f"{group}.{name}.{side}", VariantType.Double, meaning, entry.unit)
    for name, price in config.prices.items():
        yield Variable(f"Prices.{name}.Value", VariantType.Double, price.title(name), price.unit)
        yield Variable(f"Prices.{name}.Source", VariantType.String, "config, plant or operator")
    if money := config.money:
        yield from step_variables("Money", money.title("Money"), money.unit, None)
        meaning = "What the advice followed so far is earning now"
        yield Variable("Money.Benefit", VariantType.Double, meaning, money.unit)


def condition_values(config: Config, advice: Advice, choices: Choices) -> dict[str, Any]:
    found: dict[str, Any] = {"Notes": encodable(" ".join(note.message for note in advice.notes))}
    for folder, order in _orders(config, choices):
        found[f"{folder}.Active"] = order is not None
        found[f"{folder}.By"] = encodable(order.by) if order else ""
        found[f"{folder}.Note"] = encodable(order.note) if order else ""
        found[f"{folder}.Until"] = order.until if order else None
    for name in choices.locked & config.setpoints.keys():  # a lock from a state of format 1 has no order
        found[f"Setpoints.{name}.Lock.Active"] = True
    for name, bounds in config.bounds.items():
        found |= _sides(f"Setpoints.{name}", bounds, choices.bounds.get(name))
    for name, limit in config.constraints.items():
        found |= _sides(f"Constraints.{name}", (limit.min, limit.max), choices.limits.get(name))
    for name in config.prices:
        price = advice.prices.get(name)
        found[f"Prices.{name}.Value"] = price and finite(price.value)
        found[f"Prices.{name}.Source"] = price.source if price else ""
    if config.money:
        found |= step_values("Money", advice.money, advice.status != "withheld")
        found["Money.Benefit"] = advice.money_benefit and finite(advice.money_benefit.realised)
    return found


def _orders(config: Config, choices: Choices) -> Iterator[tuple[str, Order | None]]:
    """The folder of each order that the config allows, and the order in force there."""
    yield "Pause", choices.pause
    yield "NoTests", choices.no_tests
    for name, tag in config.setpoints.items():
        yield f"Setpoints.{name}.Lock", choices.locks.get(name)
        yield f"Setpoints.{name}.Decline", choices.declines.get(name)
        if tag.adjustable:
            yield f"Setpoints.{name}.Order", choices.bounds.get(name)
    for name, limit in config.constraints.items():
        if limit.adjustable:
            yield f"Constraints.{name}.Order", choices.limits.get(name)
    for name, price in config.prices.items():
        if price.adjustable:
            yield f"Prices.{name}.Order", choices.prices.get(name)


def _sides(
    folder: str, usual: tuple[float | None, float | None], order: LimitOrder | None
) -> dict[str, float | None]:
    ordered = (order.min, order.max) if order else (None, None)
    return {
        f"{folder}.{side}": finite(default if value is None else value)
        for side, default, value in zip(("Min", "Max"), usual, ordered, strict=True)
    }
