"""Judges one value from the server: its status, and whether it is of the kind that the config uses."""

import math
import re
from dataclasses import replace
from typing import Any

from asyncua import ua

from advisor.advice.reading import Reading, kind_fault
from advisor.config.tags import Tag
from advisor.errors import ended
from advisor.model.text_codes import is_text, plain_text, text_code
from advisor.opcua.client.contents import Contents
from advisor.opcua.client.data_types import State
from advisor.opcua.client.statuses import MISSING, in_words, is_overridden, limit_of, name_of
from advisor.opcua.stack import printable, status_of

# With a decimal point or comma. "1,234" may be either 1.234 or 1234, so it is no number.
_NUMBER = re.compile(r"(?![-+]?[1-9]\d{0,2},\d{3}$)[-+]?(\d+[.,]?\d*|[.,]\d+)(e[-+]?\d+)?", re.ASCII)
_FLAGS = {"false": 0.0, "true": 1.0}


def judge(name: str, value: ua.DataValue, tag: Tag, contents: Contents) -> Reading:
    code = status_of(value)
    if not code.is_good() and not code.is_uncertain():
        return Reading(math.nan, "missing" if name_of(code) in MISSING else "bad", detail=in_words(code))
    held = value.Value.Value if value.Value is not None else None
    if held is None and type_name(value) == "String":
        held = ""
    try:
        if held is None:
            raise ValueError(f"has no value ({in_words(code)}). Check its link to the controller")
        reading = _of_content(contents.pick(name, held), tag)
    except ValueError as error:
        return refused(str(error))
    if mismatch := kind_fault(tag, reading):
        return refused(mismatch)
    if code.is_uncertain():
        reading = replace(reading, quality="uncertain", detail=in_words(code))
        if "uncertain" not in tag.accept:
            return reading
    # A setpoint or a mode that is forced, or at its limit, is still what the control system acts on.
    if not tag.use.is_measured:
        return reading
    if is_overridden(code) and "overridden" not in tag.accept:
        cause = f"is overridden by hand ({in_words(code)}), so it is no measurement. Remove that."
        return replace(reading, quality="bad", detail=in_words(code), cause=cause)
    if (limit := limit_of(code)) and not _may_be_limited(tag, reading.value):
        cause = f"is {limit}, so its true value is not known. Check the instrument's range."
        return replace(reading, quality="limited", detail=in_words(code), cause=cause)
    return reading


def refused(cause: str) -> Reading:
    return Reading(math.nan, "bad", cause=ended(cause))


def type_name(value: ua.DataValue) -> str:
    if value.Value is None:
        return "Null"
    return f"{value.Value.VariantType.name}{'[]' if value.Value.is_array else ''}"


def _of_content(held: Any, tag: Tag) -> Reading:
    if isinstance(held, State) and tag.use.words:
        return _of_state(held, tag)
    held = held.number if isinstance(held, State) else held
    if isinstance(held, str) and tag.use.is_number and not tag.use.words:
        held = _as_number(held)
    if isinstance(held, str):
        return Reading(text_code(held), text=printable(held.partition("\0")[0].strip()))
    if not isinstance(held, int | float):
        raise ValueError(
            f"holds a {type(held).__name__}, which is neither a number nor text. Check its `node`"
        )
    number = float(tag.scale * held + tag.offset)
    return Reading(math.inf if is_text(number) else number)


def _as_number(text: str) -> float | str:
    """Some gateways serve every value as text. Any that is not plainly a number stays text."""
    plain = plain_text(text)
    is_number = len(plain) < 100 and _NUMBER.fullmatch(plain)
    return float(plain.replace(",", ".")) if is_number else _FLAGS.get(plain, text)


def _of_state(state: State, tag: Tag) -> Reading:
    known = set(map(plain_text, state.names.values()))
    names = printable(", ".join(state.names.values()))
    if strays := sorted(word for word in tag.use.words if plain_text(word) not in known):
        raise ValueError(
            f"has no state '{strays[0]}', with which a condition compares it. Choose from: {names}"
        )
    if state.number not in state.names:
        raise ValueError(f"is in the state {state.number}, which has no name. Check it on the server")
    name = state.names[state.number]
    return Reading(text_code(name, state.number), text=printable(name))


def _may_be_limited(tag: Tag, value: float) -> bool:
    """A loop's measured value is rightly at a limit at an end of its bounds, as a fully open valve."""
    ends = tag.use.rests_at
    return "limited" in tag.accept or any(abs(value - end) <= 0.01 * (ends[1] - ends[0]) for end in ends)
