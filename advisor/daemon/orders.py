"""Operators' orders over time: when they end, the notice of that, and their hold on published advice."""

from collections.abc import Iterator, Mapping
from datetime import datetime
from typing import TypeVar

from advisor.advice import Advice, Choices, Reason, expired
from advisor.advice.adjustable import check_sides, check_value, table_of
from advisor.advice.choices import TABLES, Order
from advisor.advice.moves.half_entered import without_instruction
from advisor.advice.records import Steps
from advisor.advice.wording import duration
from advisor.config import Config
from advisor.errors import InputError

NOTICE_S = 900.0  # how long a note shows before an order lapses, and again after it

_RECALCULATING = "An operator's order has changed. Enter nothing until new advice shows."
AnySteps = TypeVar("AnySteps", bound=Steps)


def without_lapsed(config: Config, choices: Choices, now: datetime) -> tuple[Choices, list[str]]:
    """The choices still in force, and a sentence for each order that has run out."""
    lapsed = [
        f"{_subject(config, kind, name)}, set by {order.by}, has lapsed"
        for kind, name, order in each_order(choices)
        if order.until is not None and order.until <= now
    ]
    return choices.in_force(now.timestamp()) if lapsed else choices, lapsed


def allowed_by(config: Config, choices: Choices) -> tuple[Choices, list[str]]:
    """The choices that this config allows, and a sentence for each that it does not."""
    dropped = []
    named = [("lock", name) for name in sorted(choices.locked)]
    named += [
        (kind, name) for kind, name, _ in each_order(choices) if kind not in ("lock", "pause", "no_tests")
    ]
    for kind, name in named:
        if not _is_allowed(config, choices, kind, name):
            choices = choices.with_order(kind, name, None)
            dropped.append(f"{_subject(config, kind, name)} was dropped: the config no longer allows it")
    if choices.trade_off is not None and choices.trade_off.keys() != config.objectives.keys():
        choices = choices.model_copy(update={"trade_off": None})
        dropped.append("The operator's trade-off was dropped: the objectives have changed")
    takes_results = {name for name, tag in config.outputs.items() if tag.lab}
    results = [each for each in choices.lab_results if each.output in takes_results]
    questions = {name: each for name, each in choices.lab_questions.items() if name in takes_results}
    if (results, questions) != (choices.lab_results, choices.lab_questions):
        choices = choices.model_copy(update={"lab_results": results, "lab_questions": questions})
    return choices, dropped


def ending_soon(config: Config, choices: Choices, now: datetime) -> Iterator[Reason]:
    for kind, name, order in each_order(choices):
        if order.until is None or kind == "decline":
            continue
        left_s = (order.until - now).total_seconds()
        # Whoever has just set a short order needs no warning of its end.
        if 0 < left_s <= min(NOTICE_S, (order.until - order.since).total_seconds() / 2):
            message = f"{_subject(config, kind, name)}, set by {order.by}, lapses in {duration(left_s)}."
            yield Reason(code="order_ending", message=f"{message} Set it again if it is still needed.")


def overruled(advice: Advice, made_under: Choices, choices: Choices) -> Advice:
    """`advice`, less any move that choices made since then may forbid. It stands until the next cycle."""
    if advice.last_move and (choices.pause or _limits_of(choices) != _limits_of(made_under)):
        last = without_instruction(advice.last_move)
        advice = advice.model_copy(update={"last_move": last, "outcome": advice.outcome and last})
    if advice.status == "withheld":
        return advice
    if choices.pause is not None:
        note = f": {choices.pause.note}" if choices.pause.note else "."
        reason = Reason(code="paused", message=f"Advice is paused by {choices.pause.by}{note}")
        update = {"reasons": [reason], "health": "function_check", "move": None}
        return expired(advice).model_copy(update=update)
    if advice.status != "move" or not _may_forbid(advice, made_under, choices):
        return advice
    return advice.model_copy(
        update={
            "status": "stay",
            "move": None,
            "plan": [],
            "outlook": None,
            "explanation": [_RECALCULATING],
            "setpoints": _staying(advice.setpoints),
            "objectives": _staying(advice.objectives),
            "constraints": _staying(advice.constraints),
            "money": advice.money and advice.money.model_copy(update={"next": advice.money.current}),
        }
    )


def _may_forbid(advice: Advice, old: Choices, new: Choices) -> bool:
    moved = {name for name, entry in advice.setpoints.items() if entry.next != entry.current}
    is_declined = new.response is not None and new.response.decision == "declined"
    return (
        bool(moved & (new.locked - old.locked))
        or (is_declined and new.response != old.response)
        or bool(new.lab_questions.keys() - old.lab_questions.keys())
        or (new.no_tests is not None and advice.move is not None and advice.move.purpose == "test")
        # Only a cycle can tell whether each half-entered state keeps a new limit, by its back-off.
        or (new.limits, new.bounds) != (old.limits, old.bounds)
    )


def _limits_of(choices: Choices) -> tuple[object, ...]:
    return choices.locked, choices.limits, choices.bounds


def _staying(table: Mapping[str, AnySteps]) -> dict[str, AnySteps]:
    return {name: entry.model_copy(update={"next": entry.current}) for name, entry in table.items()}


def each_order(choices: Choices) -> Iterator[tuple[str, str, Order]]:
    """The kind, the name and the terms of each."""
    if choices.pause is not None:
        yield "pause", "", choices.pause
    if choices.no_tests is not None:
        yield "no_tests", "", choices.no_tests
    for kind, table in TABLES.items():
        for name, order in getattr(choices, table).items():
            yield kind, name, order


def _is_allowed(config: Config, choices: Choices, kind: str, name: str) -> bool:
    try:
        if kind == "price":
            check_value(config, "price", name, choices.prices[name].value)
        elif kind == "limit":
            check_sides(config, "limit", name, choices.limits[name].min, choices.limits[name].max)
        elif kind == "bounds":
            check_sides(config, "bounds", name, choices.bounds[name].min, choices.bounds[name].max)
    except InputError:
        return False
    return name in table_of(config, kind)


def _subject(config: Config, kind: str, name: str) -> str:
    if kind == "pause":
        return "The pause"
    if kind == "no_tests":
        return "The stop on tests"
    entry = table_of(config, kind).get(name)
    title = name if entry is None else entry.title(name)
    return f"The {kind} on {title}" if kind in ("lock", "decline") else f"The order on the {kind} of {title}"
