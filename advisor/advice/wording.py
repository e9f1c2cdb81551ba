"""Numbers and times as an operator reads them."""

import math


def amount(value: float, unit: str = "", digits: int = 4) -> str:
    """With about `digits` significant digits, and no exponent for everyday sizes."""
    if not 1e-6 <= abs(value) < 1e9:
        return f"{value:.{digits}g} {unit}".rstrip()
    decimals = max(0, digits - 1 - math.floor(math.log10(abs(value))))
    return f"{float(f'{value:.{decimals}f}'):.12g} {unit}".rstrip()


def duration(seconds: float) -> str:
    if seconds < 120:
        return amount(seconds, "s", 2)
    return amount(seconds / 60, "min", 2) if seconds < 7200 else amount(seconds / 3600, "h", 2)
