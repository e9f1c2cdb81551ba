"""Turns times on a local clock, or with a zone's name, into UTC."""

from datetime import datetime
from functools import cache
from zoneinfo import ZoneInfo, available_timezones

import numpy as np
import polars as pl

from advisor.model.arrays import Floats

DAY = 86400.0
# Hours from UTC. A name with several meanings, such as IST, is known only through `data.timezone`.
_HOURS = {"utc": 0.0, "gmt": 0, "wet": 0, "bst": 1, "west": 1, "cet": 1, "cest": 2, "eet": 2, "eest": 3}
_HOURS |= {"est": -5, "edt": -4, "cst": -6, "cdt": -5, "mst": -7, "mdt": -6, "pst": -8, "pdt": -7}
_HOURS |= {"akst": -9, "akdt": -8, "hst": -10, "brt": -3, "mez": 1, "mesz": 2, "msk": 3, "sast": 2, "wat": 1}
_HOURS |= {"eat": 3, "pkt": 5, "ict": 7, "wib": 7, "sgt": 8, "hkt": 8, "awst": 8, "jst": 9, "kst": 9}
_HOURS |= {"acst": 9.5, "acdt": 10.5, "aest": 10, "aedt": 11, "nzst": 12, "nzdt": 13}


def hours_by_name(timezone: str | None) -> dict[str, float]:
    """The plant's own zone has the last word: in Shanghai, CST is not Chicago's."""
    hours = {name: float(offset) for name, offset in _HOURS.items()}
    for month in (1, 7) if timezone else ():
        moment = datetime(2024, month, 15, tzinfo=ZoneInfo(timezone or "UTC"))
        if (name := moment.tzname()) and (offset := moment.utcoffset()) is not None:
            hours[name.lower()] = offset.total_seconds() / 3600
    return hours


@cache
def regions() -> dict[str, str]:
    """Names such as Europe/Berlin, by their lower case."""
    return {name.lower(): name for name in available_timezones() if "/" in name}


def to_utc(times: Floats, offset: Floats, timezone: str | None) -> Floats:
    """One tag's times, in the order of its file, which tells the two passes of a repeated hour apart."""
    if timezone is None:
        return times - np.nan_to_num(offset)
    local = pl.Series(np.round(times * 1e3)).cast(pl.Int64, strict=False).cast(pl.Datetime("ms"))
    early, late = (
        local.dt.replace_time_zone(timezone, ambiguous=pick, non_existent="null").dt.epoch("ms").to_numpy()
        / 1e3
        for pick in ("earliest", "latest")
    )
    newest_first = np.count_nonzero(np.diff(times) < 0) > len(times) / 2
    twice = np.flatnonzero(early < late)[:: -1 if newest_first else 1]
    for day in np.unique(times[twice] // DAY):
        rows = twice[times[twice] // DAY == day]
        again = rows[1:][times[rows[1:]] <= np.maximum.accumulate(times[rows])[:-1]]
        early[again] = late[again]
    return np.where(np.isnan(offset), early, times - offset)
