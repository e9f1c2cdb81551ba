"""One published value, and what makes a value fit to encode."""

import math
import re
from dataclasses import dataclass

from asyncua.ua import VariantType

_BLANK_AT_TIMES = re.compile(r"(Move|LastMove|Plan|TrackRecord)\..*|.*\.(Until|Min|Max)|Money\.Benefit")


@dataclass(frozen=True)
class Variable:
    path: str
    type: VariantType
    description: str
    unit: str = ""
    range: tuple[float, float] | None = None
    is_array: bool = False


def may_be_blank(path: str) -> bool:
    """Whether a node, or its key in write-back, ordinarily lacks a value: an unused step, say."""
    return bool(_BLANK_AT_TIMES.fullmatch(path.removeprefix("values.")))


def finite(number: float | None) -> float | None:
    return float(number) if number is not None and math.isfinite(number) else None


def encodable(text: str) -> str:
    return text.encode(errors="replace").decode()
