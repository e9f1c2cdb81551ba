"""Whether each tag can be believed."""

from advisor.advice.records import Reason
from advisor.advice.snapshot import TagHistory, is_number, is_usable
from advisor.advice.wording import amount, duration
from advisor.config.tags import Tag


def fault_of(name: str, tag: Tag, history: TagHistory) -> Reason | None:
    reading = history.latest
    detail = f" ({reading.detail})" if reading.detail else ""
    if is_usable(tag, reading):
        if tag.flatline_s is None or history.unchanged_s < tag.flatline_s:
            return None
        code = "flatline"
        message = f"has not changed for {duration(history.unchanged_s)}. Check whether the sensor is frozen."
    elif reading.quality == "missing":
        code, message = (
            "missing_tag",
            f"was not found{detail}. Check its node id with `advisor check --connect`.",
        )
    elif reading.quality != "good":
        code = "bad_quality"
        message = f"has {reading.quality.capitalize()} quality{detail}. Check the instrument."
    elif not is_number(reading.value):
        code, message = "not_finite", f"is not a real reading{detail}. Check the instrument."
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
    return Reason(code=code, tag=name, message=f"{name} {message}")


def may_ride(tag: Tag, history: TagHistory) -> bool:
    """Whether a faulty tag's last good value may stand in for it."""
    frozen_for = history.unchanged_s - tag.flatline_s if tag.flatline_s else 0.0
    return not tag.critical and max(history.since_good_s, frozen_for) <= tag.hold_s
