"""Control systems often take an array one entry at a time. asyncua would give them all of it."""

import dataclasses
import re

from asyncua import ua

from advisor.opcua.stack import content, status


def part_of(value: ua.DataValue, index_range: str) -> ua.DataValue:
    match = re.fullmatch(r"([0-9]{1,9})(?::([0-9]{1,9}))?", index_range)
    if not match or (match[2] and int(match[2]) <= int(match[1])):
        return ua.DataValue(StatusCode=status("BadIndexRangeInvalid"))
    whole = content(value)
    if whole is None or value.Value is None:
        return value
    part = whole[int(match[1]) : int(match[2] or match[1]) + 1] if isinstance(whole, list | str) else None
    if not part:
        return ua.DataValue(StatusCode=status("BadIndexRangeNoData"))
    return dataclasses.replace(value, Value=ua.Variant(part, value.Value.VariantType))
