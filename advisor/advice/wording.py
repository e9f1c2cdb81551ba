"""Numbers and times as an operator reads them."""

import math
from collections.abc import Sequence
from datetime import UTC, datetime

from advisor.config.base import Labelled


def amount(value: float, unit: str = "", digits: int = 4) -> str:
    """With about `digits` significant digits, and no exponent for everyday sizes."""
    if not 1e-6 <= abs(value) < 1e9:
        return f"{value:.{digits}g} {unit}".rstrip()
    decimals = max(0, digits - 1 - math.floor(math.log10(abs(value))))
    return f"{float(f'{value:.{decimals}f}'):.12g} {unit}".rstrip()


def outside(value: float, low: float, high: float, unit: str = "") -> str:
    """Such as "2.9996, below its minimum of 3": with enough digits to tell the two apart."""
    limit, side = (low, "below its minimum") if value < low else (high, "above its maximum")
    digits = next(
        (n for n in range(4, 12) if (float(amount(value, digits=n)) - limit) * (value - limit) > 0), 12
    )
    return f"{amount(value, unit, digits)}, {side} of {limit:.12g}"


def duration(seconds: float) -> str:
    if seconds < 120:
        return amount(seconds, "s", 2)
    return amount(seconds / 60, "min", 2) if seconds < 7200 else amount(seconds / 3600, "h", 2)


def unit_of_change(unit: str) -> str:
    return "points" if unit == "%" else unit


def change(entry: Labelled, name: str, value: float) -> str:
    """Such as "Efficiency up 0.3 points"."""
    size = amount(abs(value), unit_of_change(entry.unit), 2)
    return f"{entry.title(name)} {'up' if value >= 0 else 'down'} {size}"


def listed(words: Sequence[str]) -> str:
    return " and ".join(filter(None, [", ".join(words[:-1]), *words[-1:]]))


def utc(time: float) -> datetime:
    return datetime.fromtimestamp(round(time, 3), UTC)
