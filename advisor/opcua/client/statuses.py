"""What a status code says. asyncua names any code with a flag set plain "Good" or "Bad"."""

from typing import Any

from asyncua import ua

MISSING = {"BadNodeIdUnknown", "BadNodeIdInvalid", "BadAttributeIdInvalid"}
_LIMITS = {0x100: "at its low limit", 0x200: "at its high limit", 0x300: "held constant"}


def name_of(code: ua.StatusCode) -> str:
    bare: Any = code.value & 0xFFFF0000
    name = ua.StatusCode(bare).name
    is_unknown = name in ("Good", "Uncertain", "Bad") and bare & 0x0FFF0000
    return f"{name} 0x{bare:08X}" if is_unknown else name


def limit_of(code: ua.StatusCode) -> str:
    """Empty where the value is free to move."""
    return _LIMITS.get(code.value & 0x300, "clamped" if name_of(code) == "GoodClamped" else "")


def is_overridden(code: ua.StatusCode) -> bool:
    return name_of(code).startswith(("GoodLocalOverride", "GoodEdited"))


def in_words(code: ua.StatusCode) -> str:
    return f"{name_of(code)}, {_LIMITS[limit]}" if (limit := code.value & 0x300) else name_of(code)
