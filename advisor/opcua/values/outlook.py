"""The hours ahead: the moves to expect as scalars, which write-back can map, and the forecast as arrays."""

import math
from collections.abc import Iterator, Mapping
from typing import Any

from asyncua.ua import VariantType

from advisor.advice.records import Advice, Outlook
from advisor.advice.wording import listed
from advisor.config import Config
from advisor.config.base import Labelled
from advisor.config.published import PLANNED_MOVES
from advisor.opcua.values.variable import Variable, encodable, finite

_OF_PLANNED_MOVE = {
    "Time": (VariantType.DateTime, "About when this move is expected; no value for an unused row"),
    "What": (VariantType.String, "What it would raise and lower. An outlook, not an instruction"),
    "Why": (VariantType.String, "Why it is expected"),
}
_OF_FORECAST = {"Values": "forecast", "Uncertainty": "one standard error of the forecast"}


def outlook_variables(config: Config) -> Iterator[Variable]:
    yield Variable("Plan.Moves", VariantType.UInt32, "How many moves are expected after the present one")
    for number in PLANNED_MOVES:
        yield from (Variable(f"Plan.Move{number}.{part}", *kind) for part, kind in _OF_PLANNED_MOVE.items())
    for name, tag in config.setpoints.items():
        meaning = f"{tag.title(name)}: its next value in the plan. Do not enter it"
        yield Variable(f"Plan.Setpoints.{name}.Value", VariantType.Double, meaning, tag.unit)
        yield Variable(f"Plan.Setpoints.{name}.Time", VariantType.DateTime, "About when that is expected")
    yield Variable("Outlook.Times", VariantType.DateTime, "The times of the outlook's arrays", is_array=True)
    forecast: dict[str, Mapping[str, Labelled]] = {
        "Inputs": {name: tag for name, tag in config.inputs.items() if name not in config.setpoints},
        "Prices": {name: price for name, price in config.prices.items() if price.signal},
    }
    for group, table in forecast.items():
        for name, entry in table.items():
            for part, meaning in _OF_FORECAST.items():
                yield _series(f"Outlook.{group}.{name}.{part}", f"{entry.title(name)}: {meaning}", entry.unit)
    for name, limit in config.constraints.items():
        yield _series(
            f"Outlook.Constraints.{name}", f"{limit.title(name)}, if the plan is followed", limit.unit
        )


def outlook_values(config: Config, advice: Advice) -> dict[str, Any]:
    found: dict[str, Any] = {"Plan.Moves": 0}
    if advice.status != "withheld":
        found |= _of_plan(config, advice) | _of_outlook(advice.outlook or Outlook(times=[]))
    return {each.path: found.get(each.path, _blank(each)) for each in outlook_variables(config)}


def _series(path: str, meaning: str, unit: str) -> Variable:
    return Variable(path, VariantType.Double, meaning, unit, is_array=True)


def _blank(variable: Variable) -> list[Any] | str | None:
    return [] if variable.is_array else "" if variable.type == VariantType.String else None


def _of_plan(config: Config, advice: Advice) -> dict[str, Any]:
    found: dict[str, Any] = {"Plan.Moves": len(advice.plan)}
    values = {
        name: each.current if each.entered is None else each.entered
        for name, each in advice.setpoints.items()
    }
    values |= {step.setpoint: step.after for step in (advice.move.steps if advice.move else [])}
    for number, move in enumerate(advice.plan, 1):
        found[f"Plan.Move{number}.Time"] = move.time
        found[f"Plan.Move{number}.What"] = encodable(_in_words(config, values, move.setpoints))
        found[f"Plan.Move{number}.Why"] = encodable(move.why)
        for name, value in move.setpoints.items():
            found.setdefault(f"Plan.Setpoints.{name}.Value", finite(value))
            found.setdefault(f"Plan.Setpoints.{name}.Time", move.time)
        values |= move.setpoints
    return found


def _in_words(config: Config, before: Mapping[str, float | None], after: Mapping[str, float]) -> str:
    """Such as "raise Pumps; lower Chilled water". It names no value that could be entered by mistake."""
    titles: dict[str, list[str]] = {"raise": [], "lower": []}
    for name, value in after.items():
        if name in config.setpoints:  # a reload may have removed it
            titles["raise" if value > (before.get(name) or 0.0) else "lower"].append(config.title(name))
    return "; ".join(f"{verb} {listed(names)}" for verb, names in titles.items() if names)


def _of_outlook(outlook: Outlook) -> dict[str, Any]:
    found: dict[str, Any] = {"Outlook.Times": outlook.times}
    for group, table in (("Inputs", outlook.inputs), ("Prices", outlook.prices)):
        for name, expected in table.items():
            found[f"Outlook.{group}.{name}.Values"] = expected.values
            found[f"Outlook.{group}.{name}.Uncertainty"] = expected.uncertainty
    for name, values in outlook.constraints.items():
        found[f"Outlook.Constraints.{name}"] = [math.nan if value is None else value for value in values]
    return found
