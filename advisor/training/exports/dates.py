"""The many ways to write a date and a time of day."""

import numpy as np
import polars as pl
from numpy.typing import NDArray

from advisor.model.arrays import Floats
from advisor.training.exports.zones import DAY

ORDERS = ("dmy", "mdy", "ymd")
_MONTH_NAMES = (
    "jan janv januar jän ene gen",
    "feb fev févr fév",
    "mar mär mrz mrt",
    "apr avr abr",
    "may mai mei mag",
    "jun juin giu",
    "jul juil lug",
    "aug aoû ago",
    "sep set",
    "oct okt ott out",
    "nov",
    "dec dez déc dic",
)
_MONTHS = {name: month for month, names in enumerate(_MONTH_NAMES, start=1) for name in names.split()}
CLOCK = (
    r"(?P<before>오전|오후|上午|下午)?\s*(?P<hour>\d{1,2})(?:[:.h](?P<minute>\d{2})"
    r"(?:[:.](?P<second>\d{2})(?:[.,:](?P<fraction>\d+))?)?)?\s*(?:(?P<half>[ap])\.?\s?m\b\.?|(?:uhr|hrs?|h)\b)?"
    r"\s*(?:[a-z]{0,5}\s*(?P<sign>[-+])(?P<hours>\d{1,2}):?(?P<minutes>\d{2})?)?"
    r"\s*(?P<zulu>z\b)?[\[(]?(?P<name>[a-z][a-z_/. -]*)??[\])]?"
)
STAMP = (
    r"^(?:\p{L}{2,10}\.?,?\s+)??(?P<a>\d{1,4}|\p{L}{3,10})(?P<mark>[-/. 年년])\s*(?P<b>\d{1,2}|\p{L}{3,10})"
    rf"(?:st|nd|rd|th)?[-/. ,月월]+(?P<c>\d{{4}}|\d{{1,2}})[.日일]?(?:[\s,t_:-]+{CLOCK})?$"
)

# The end of a period, where it cannot be an offset from UTC: "00:00 - 01:00", or a whole second date.
_PERIOD_END = (
    r"(\d:\d\d(?:\.\d+)?(?: ?[ap]m|z|[-+]\d\d:\d\d)?)"
    r"(?:(?: ?[\u2013\u2014~/] ?| (?:-|to|bis) )[\d./ t-]*\d:\d\d[\d:.+z-]*(?: ?[ap]m)?"
    r"|-\d+[-./][\d./ t-]+\d:\d\d[\d:]*|-\d\d?:\d\d:\d\d)"
)
_GREATEST_OFFSET = 14 * 3600


def tidy(cells: pl.Series) -> pl.Series:
    return (
        cells.str.normalize("NFKC")
        .str.to_lowercase()
        .str.replace(_PERIOD_END, "${1}")
        .str.replace(
            r"^((?:19|20)\d\d)(\d\d)(\d\d)[ t_]?(\d\d):?(\d\d):?(\d\d)", "${1}-${2}-${3} ${4}:${5}:${6}"
        )
        .str.replace(r"^((?:19|20)\d\d)(\d\d)(\d\d)[ t_](\d\d):?(\d\d)", "${1}-${2}-${3} ${4}:${5}")
        .str.replace(r"^(.*\p{L}{3} +\d{1,2}) (\d{1,2}:\d\d.*) (\d{4})$", "${1} ${3} ${2}")  # as Java writes
        .str.replace_all(r"[^\x00-\x7f\D]", "?")
    )


def parts_of(cells: pl.Series) -> pl.DataFrame:
    """The groups of STAMP, which are null where a cell is no date."""
    return tidy(cells).str.extract_groups(STAMP).struct.unnest()


def are_dates(parts: pl.DataFrame) -> NDArray[np.bool_]:
    """With no time of day, a date must be a true one: tag names such as FIC-12-3 have the same form."""
    found = (parts["minute"].is_not_null() & parts["a"].is_not_null()).to_numpy()
    if found.sum() == parts["a"].count():
        return found
    has_year = ((parts["c"].str.len_chars() > 1) | (parts["a"].str.contains(r"^\d\d"))).fill_null(False)
    is_valid = np.any([~np.isnan(days(parts, order)) for order in ORDERS], axis=0)
    return np.asarray(found | (is_valid & has_year.to_numpy()))


def number(text: pl.Series) -> Floats:
    return text.cast(pl.Float64, strict=False).to_numpy()


def clock(parts: pl.DataFrame) -> Floats:
    hour, minute, second = (np.nan_to_num(number(parts[part])) for part in ("hour", "minute", "second"))
    half = parts["half"].fill_null(parts["before"]).fill_null("")
    afternoon = half.is_in(["p", "오후", "下午"]).to_numpy()
    valid = (hour <= 24) & (minute < 60) & (second <= 60)
    hour = np.where((half != "").to_numpy() & (hour <= 12), hour % 12 + 12 * afternoon, hour)
    fraction = np.nan_to_num(number("0." + parts["fraction"])).round(3)
    return np.where(valid, 3600 * hour + 60 * minute + second + fraction, np.nan)


def stated_offset(parts: pl.DataFrame) -> Floats:
    """Seconds from UTC, where a cell gives them in figures or as Z."""
    size = 3600 * number(parts["hours"]) + 60 * np.nan_to_num(number(parts["minutes"]))
    sign = np.where((parts["sign"] == "-").fill_null(False).to_numpy(), -1, 1)
    return np.where(parts["zulu"].is_null().to_numpy(), sign * size, 0.0)


def without_period_ends(parts: pl.DataFrame) -> pl.DataFrame:
    """In "00:00-01:00", "01:00-02:00", what looks like an offset changes from row to row, as none does."""
    ends = -stated_offset(parts)[(parts["sign"] == "-").fill_null(False).to_numpy()]
    is_varied = len(np.unique(ends)) > 2 and np.mean(np.diff(ends) != 0) > 0.5
    if not is_varied and not np.mean([0, *(ends > _GREATEST_OFFSET)]) > 0.1:
        return parts
    return parts.with_columns(pl.lit(None, pl.String).alias(name) for name in ("sign", "hours", "minutes"))


def packed(numbers: Floats) -> Floats | None:
    """Seconds, where nearly all the numbers are dates such as 2025031401, with hours and perhaps minutes."""
    digits = pl.Series(numbers).cast(pl.Int64, strict=False).cast(pl.String)
    form = r"^((?:19|20)\d\d)(\d\d)(\d\d)(\d\d)(\d\d)?$"
    if not digits.head(100).str.contains(form).any():
        return None
    parts = parts_of(digits.str.replace(form, "${1}-${2}-${3} ${4}:${5}").str.strip_suffix(":"))
    times = days(parts, "ymd") + clock(parts)
    return times if np.count_nonzero(~np.isnan(times)) >= 0.98 * digits.count() else None


def days(parts: pl.DataFrame, order: str, *, swapped: bool = False) -> Floats:
    """Seconds to the start of each day. `order` counts only where the cell's own form leaves it open.

    `swapped` exchanges the day and the month of dates that start with the year.
    """
    a, b, c = (number(parts[part]) for part in "abc")
    if swapped:
        b, c = np.where(a > 31, c, b), np.where(a > 31, b, c)
    a_name, b_name = _month(parts["a"]), _month(parts["b"])
    year_last = (parts["c"].str.len_chars() == 4).fill_null(False).to_numpy()
    may_lead = np.isnan(a_name) & np.isnan(b_name) & ~year_last
    year_first = (a > 31) | (may_lead & (order == "ymd"))
    month_first = ~np.isnan(a_name) | (np.isnan(b_name) & ~year_first & (order == "mdy"))
    year = np.where(year_first, a, c)
    year = np.where(year < 70, year + 2000, np.where(year < 100, year + 1900, year))
    month = np.where(month_first, np.fmax(a, a_name), np.fmax(b, b_name))
    day = np.where(year_first, c, np.where(month_first, b, a))
    valid = (year >= 1970) & (year < 2200) & (month >= 1) & (month <= 12) & (day >= 1)
    if order == "ymd":
        valid &= year_first | ~np.isnan(a_name) | ~np.isnan(b_name)
    months = np.where(valid, (year - 1970) * 12 + month - 1, 0).astype(int).astype("datetime64[M]")
    start, end = (edge.astype("datetime64[D]").astype(float) for edge in (months, months + 1))
    return np.where(valid & (start + day <= end), (start + day - 1) * DAY, np.nan)


def _month(text: pl.Series) -> Floats:
    if not text.str.contains(r"\D").any():
        return np.full(len(text), np.nan)
    four, three = (
        text.str.slice(0, letters).replace_strict(_MONTHS, default=None, return_dtype=pl.Float64)
        for letters in (4, 3)
    )
    return four.fill_null(three).to_numpy()
