"""One reading of a tag, and whether it can be believed."""

import math
from dataclasses import dataclass
from typing import Any, Literal

from advisor.advice.records import Reason
from advisor.advice.wording import amount, duration
from advisor.config.tags import Tag
from advisor.model.text_codes import is_text, number_in, text_code


@dataclass(frozen=True, slots=True)
class Reading:
    value: float  # in engineering units, so already scaled; a text code for text; NaN where there is none
    quality: Literal["good", "uncertain", "limited", "bad", "missing"] = "good"
    age_s: float | None = None  # since its source last updated it
    detail: str = ""  # such as the name of its status code
    text: str | None = None  # of a text tag, or the name of an enumerated tag's state
    cause: str = (
        ""  # what is wrong and the cure, to follow the tag's title, where its quality says too little
    )

    @classmethod
    def of(cls, value: float | str | None) -> "Reading":
        """A plain value, as from a simulator. None or NaN is a failed reading."""
        if isinstance(value, str):
            return cls(text_code(value), text=value)
        number = math.nan if value is None else float(value)
        return cls(number) if number == number else cls(math.nan, "bad", detail="no value")


NO_READING = Reading(math.nan, "missing")


@dataclass(frozen=True, slots=True)
class TagHistory:
    latest: Reading
    last_good: float = math.nan
    since_good_s: float = math.inf
    unchanged_s: float = 0.0  # as far as we have watched
    watched_s: float = 0.0  # with no gap longer than half the window
    seen_to_change: bool = False


# The next four rules take a number or an array, since training judges a whole history by them.


def is_number(value: Any) -> Any:
    """Control systems mark a failed value with 3.4E+38 and the like."""
    return abs(value) < 1e20


def is_in_range(tag: Tag, value: Any) -> Any:
    low, high = range_of(tag)
    return (low <= value) & (value <= high)


def is_frozen(tag: Tag, unchanged_s: Any) -> Any:
    return unchanged_s >= (tag.flatline_s or math.inf)


def is_within_hold(tag: Tag, since_good_s: Any, unchanged_s: Any) -> Any:
    frozen_for = unchanged_s - (tag.flatline_s or math.inf)
    return (not tag.critical) & (since_good_s <= tag.hold_s) & (frozen_for <= tag.hold_s)


def is_usable(tag: Tag, reading: Reading) -> bool:
    return is_sound(tag, reading) and bool(is_in_range(tag, reading.value))


def range_of(tag: Tag) -> tuple[float, float]:
    return tag.valid_range or (-math.inf, math.inf)


def is_sound(tag: Tag, reading: Reading) -> bool:
    return (
        _has_quality(tag, reading)
        and is_number(reading.value)
        and (tag.stale_s is None or reading.age_s is None or reading.age_s <= tag.stale_s)
        and kind_fault(tag, reading) is None
    )


def _has_quality(tag: Tag, reading: Reading) -> bool:
    return reading.quality == "good" or (reading.quality == "uncertain" and "uncertain" in tag.accept)


def kind_fault(tag: Tag, reading: Reading) -> str | None:
    """Text never equals a number, so comparing the two would decide a condition for good, and in silence."""
    if not is_text(reading.value):
        if words := tag.use.words:
            return (
                f"holds the number {reading.value:g}, but a condition compares it with '{min(words)}'. "
                "Compare it with a number."
            )
    elif tag.use.is_number and math.isnan(number_in(reading.value)):
        held = "text" if reading.text is None else f"the text {reading.text[:40]!r}"
        return f"holds {held}, but is used as a number. Text can only be a signal, as in mode == 'AUTO'."
    return None


def fault_of(name: str, tag: Tag, history: TagHistory) -> Reason | None:
    reading = history.latest
    detail = f" ({reading.detail})" if reading.detail else ""
    if is_usable(tag, reading):
        if not is_frozen(tag, history.unchanged_s):
            return None
        code = "flatline"
        message = f"has not changed for {duration(history.unchanged_s)}. Check whether the sensor is frozen."
    elif reading.quality == "missing":
        code = "missing_tag"
        message = f"was not found{detail}. Check its node id with `advisor check --connect`."
    elif reading.quality == "limited":
        code, message = "out_of_range", f"is at a limit{detail}. Check the instrument's range."
    elif not _has_quality(tag, reading):
        code = "bad_quality"
        message = f"has {reading.quality.capitalize()} quality{detail}. Check the instrument."
    elif not is_number(reading.value):
        code, message = "not_finite", f"is not a real reading{detail}. Check the instrument."
    elif mismatch := kind_fault(tag, reading):
        code, message = "bad_quality", mismatch
    elif tag.valid_range and not tag.valid_range[0] <= reading.value <= tag.valid_range[1]:
        low, high = tag.valid_range
        code = "out_of_range"
        message = (
            f"reads {amount(reading.value, tag.unit)}, outside {low:g} to {high:g}. Check the instrument."
        )
    else:
        code = "stale"
        message = (
            f"was last updated {duration(reading.age_s or 0)} ago. Check its link to the control system."
        )
    return Reason(code=code, tag=name, message=f"{tag.title(name)} {reading.cause or message}")


def may_ride(tag: Tag, history: TagHistory) -> bool:
    """Whether a faulty tag's last good value may stand in for it."""
    return bool(is_within_hold(tag, history.since_good_s, history.unchanged_s))
