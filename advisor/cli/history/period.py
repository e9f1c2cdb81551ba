"""The period that --from and --to name."""

import re
from datetime import UTC, datetime, timedelta
from zoneinfo import ZoneInfo

from advisor.errors import InputError

Period = tuple[datetime, datetime]

_UNITS = {"d": "days", "h": "hours", "min": "minutes", "s": "seconds"}
_EARLIEST = datetime(1990, 1, 1, tzinfo=UTC)


def period_of(start: str, end: str, timezone: str | None) -> Period:
    """A time with no offset is in `timezone`, or else this machine's."""
    now = datetime.now(UTC)
    first, last = _moment("--from", start, now, timezone), _moment("--to", end, now, timezone)
    if first >= last:
        raise InputError(
            f"--from ({first:%Y-%m-%d %H:%M} UTC) must be before --to ({last:%Y-%m-%d %H:%M} UTC)."
        )
    # A server's clock may be ahead of ours, but there is no history to ask for beyond that.
    return first, min(last, max(now, first) + timedelta(days=1))


def _moment(option: str, text: str, now: datetime, timezone: str | None) -> datetime:
    try:
        if text == "now":
            return now
        if age := re.fullmatch(rf"(\d+(?:\.\d+)?) ?({'|'.join(_UNITS)})", text):
            moment = now - timedelta(**{_UNITS[age[2]]: float(age[1])})
        else:
            moment = datetime.fromisoformat(text)
            if moment.tzinfo is None and timezone:
                moment = moment.replace(tzinfo=ZoneInfo(timezone))
        if (moment := moment.astimezone(UTC)) >= _EARLIEST and moment.year < 9999:
            return moment
    except (ValueError, OverflowError):
        pass
    raise InputError(
        f"{option}: {text!r} is not a time since {_EARLIEST.year}. Write it like 2026-03-01 or "
        "2026-03-01T06:00+01:00, or as an age, like 30d, 12h or 90min."
    )
