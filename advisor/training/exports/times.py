"""Reads times. A date that can be read in several ways keeps every reading until all files are seen."""

import re
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import polars as pl

from advisor.config.history import Data
from advisor.errors import InputError
from advisor.model.arrays import Floats
from advisor.training.exports.names import plain

_DAY = 86400.0
_SPREADSHEET_EPOCH = 25569  # its day number of 1970-01-01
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
_ZONES = {"z": 0, "utc": 0, "gmt": 0, "wet": 0, "bst": 1, "west": 1, "cet": 1, "cest": 2, "eet": 2, "eest": 3}
_ZONES |= {"est": -5, "edt": -4, "cst": -6, "cdt": -5, "mst": -7, "mdt": -6, "pst": -8, "pdt": -7}
_ZONES |= {"mez": 1, "mesz": 2, "jst": 9, "kst": 9, "aest": 10, "aedt": 11}
_CLOCK = (
    r"(?P<before>오전|오후|上午|下午)?\s*(?P<hour>\d{1,2})[:.](?P<minute>\d{2})"
    r"(?:[:.](?P<second>\d{2})(?:[.,:](?P<fraction>\d+))?)?\s*(?:(?P<half>[ap])\.?\s?m\.?)?"
    rf"\s*(?P<zone>{'|'.join(_ZONES)})?\s*(?:(?P<sign>[-+])(?P<hours>\d{{1,2}}):?(?P<minutes>\d{{2}})?)?"
)
_STAMP = (
    r"^(?:\p{L}{2,10}\.?,?\s+)??(?P<a>\d{1,4}|\p{L}{3,10})(?P<mark>[-/. 年년])\s*(?P<b>\d{1,2}|\p{L}{3,10})"
    rf"(?:st|nd|rd|th)?[-/. ,月월]+(?P<c>\d{{4}}|\d{{1,2}})[.日일]?(?:[\s,t_:-]+{_CLOCK})?$"
)
_HEADER = re.compile(
    r"(ip trend |local |utc )?(date ?/? ?time|time ?stamp|time ?string|t stamp|time|date|ts|epoch|unix ?time"
    r"|zeit|zeitstempel|datum|fecha|elapsed)( utc| local)? ?[(\[]?(?P<unit>ms|s|sec|min|h)?[)\]]?"
)
_SECONDS_IN = {"ms": 0.001, "s": 1.0, "sec": 1.0, "min": 60.0, "h": 3600.0}
_ORDERS = ("dmy", "mdy", "ymd")
_UNREADABLE_SHARE = 0.02


@dataclass(frozen=True, eq=False)
class Stamps:
    """One time column. Readings are in seconds on its own clock, and NaN where a cell is not a time."""

    label: str
    readings: dict[str, Floats]  # by date order; under "" where there is only one way
    offset: Floats  # from UTC; NaN where the cell gives none
    example: str = ""
    dated: bool = True


def is_time_header(header: str) -> bool:
    return _HEADER.fullmatch(plain(header)) is not None


def kind_of(cells: pl.Series) -> str | None:
    """Most of the cells are a `stamp` with date and clock, a `date`, or a `clock`; or else None."""
    sample = cells.head(5000)
    sample = sample.filter(sample != "")
    if not len(sample):
        return None
    text = _tidy(sample.gather_every(len(sample) // 50 + 1))
    # A workbook holds a time of day as a moment of its day 0.
    if text.str.contains(r"^(1899-12-3[01] )?\d{1,2}:\d{2}").sum() > len(text) / 2:
        return "clock"
    parts = text.str.extract_groups(_STAMP).struct.unnest()
    if parts["a"].count() <= len(text) / 2:
        return None
    at_midnight = (parts["hour"].cast(pl.Int32).fill_null(0) == 0) & (parts["minute"].fill_null("00") == "00")
    return "date" if at_midnight.all() else "stamp"


def holds_a_date(row: Sequence[str]) -> bool:
    return bool(_tidy(pl.Series(row, dtype=pl.String)).str.contains(_STAMP).any())


def read_stamps(cells: pl.Series, clocks: pl.Series | None, label: str, options: Data) -> Stamps:
    if clocks is not None:
        days = cells.replace("", None).forward_fill().str.replace(r"[ T]00:00(:00(\.0+)?)?$", "")
        joined = days + " " + clocks.str.replace(r"^1899-12-3[01] ", "")
        cells = joined.fill_null("").set(clocks == "", "")
    # A long table repeats each time once for every tag.
    distinct = cells.unique(maintain_order=True)
    index = cells.replace_strict(distinct, np.arange(len(distinct))).to_numpy()
    parts = _tidy(distinct).str.extract_groups(_STAMP).struct.unnest()
    clock, offset = _clock_and_offset(parts)
    orders = [options.date_order] if options.date_order else _ORDERS
    readings = _plausible({order: _days(parts, order) + clock for order in orders})
    first = next(iter(readings.values()))
    differs = np.any([(other != first) & ~np.isnan(first) for other in readings.values()], axis=0)
    if len(readings) == len(orders) and not differs.any():
        readings = {"": first}
    example = distinct[int(np.argmax(differs))]
    return Stamps(label, {order: times[index] for order, times in readings.items()}, offset[index], example)


def read_clocks(cells: pl.Series, label: str) -> Stamps:
    """Times of day with no date, in which a step back of over half a day is midnight."""
    parts = _tidy(cells).str.extract_groups(rf"^(?:1899-12-3[01] )?{_CLOCK}$").struct.unnest()
    times = np.where(parts["hour"].is_null().to_numpy(), np.nan, _clock_and_offset(parts)[0])
    known = ~np.isnan(times)
    times[known] = np.unwrap(times[known], period=_DAY)
    return Stamps(label, {"": times}, np.full(len(times), np.nan), dated=False)


def read_counts(numbers: Floats, header: str, label: str) -> Stamps | None:
    """Spreadsheet day numbers, Unix times, or elapsed time in the header's unit; None for any other count."""
    usual, local = np.nanmedian(numbers), np.full(len(numbers), np.nan)
    for per_second in (1, 1e3, 1e6, 1e9):
        if 3e8 < usual / per_second < 4e9:
            return Stamps(label, {"": numbers / per_second}, np.zeros(len(numbers)))
    if (match := _HEADER.fullmatch(plain(header))) and match["unit"]:
        return Stamps(label, {"": numbers * _SECONDS_IN[match["unit"]]}, local, dated=False)
    if np.nanquantile(numbers, 0.02) > 25_000 and usual < 75_000:
        seconds = (numbers - _SPREADSHEET_EPOCH) * _DAY
        # Day numbers are seldom saved with enough digits to hit the second.
        return Stamps(
            label, {"": seconds.round(0 if np.nanmedian(np.abs(np.diff(seconds))) > 2 else 3)}, local
        )
    return None


def check_readable(stamps: Stamps, cells: pl.Series, rows: np.ndarray, first_row: int) -> None:
    """`rows` are those that hold data."""
    unreadable = rows[np.isnan(next(iter(stamps.readings.values()))[rows])]
    if len(unreadable) > max(2, _UNREADABLE_SHARE * len(rows)) or len(unreadable) == len(rows) > 0:
        at = int(unreadable[0])
        if cells[at].startswith("###"):
            raise InputError(
                f"{stamps.label}: row {first_row + at + 1}: the time was saved as {cells[at][:60]}. "
                "Widen its column in the spreadsheet, and export it again."
            )
        raise InputError(
            f"{stamps.label}: row {first_row + at + 1}: cannot read {cells[at][:60]!r} as a time, nor "
            f"{len(unreadable) - 1:,} more. Write times like 2025-01-31 14:00:00, or under [data] in the "
            'config correct `date_order` or `time_column` (time_column = "" ignores the times).'
        )


def common_order(columns: Sequence[Stamps]) -> str | None:
    """The one date order that fits every column that leaves a choice."""
    fitting = set(_ORDERS).intersection(*(s.readings for s in columns if "" not in s.readings))
    if len(fitting) == 1:
        return fitting.pop()
    for stamps in columns:
        if len(stamps.readings) > 1:
            choices = " or ".join(f'date_order = "{order}"' for order in stamps.readings)
            raise InputError(
                f"{stamps.label}: in {stamps.example!r}, which is the day and which the month? No date in "
                f"the data tells. Say so under [data] in the config: {choices}."
            )
    return None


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
    for day in np.unique(times[twice] // _DAY):
        rows = twice[times[twice] // _DAY == day]
        again = rows[1:][times[rows[1:]] <= np.maximum.accumulate(times[rows])[:-1]]
        early[again] = late[again]
    return np.where(np.isnan(offset), early, times - offset)


def _tidy(cells: pl.Series) -> pl.Series:
    return (
        cells.str.normalize("NFKC")
        .str.to_lowercase()
        .str.replace(
            r"^((?:19|20)\d\d)(\d\d)(\d\d)[ t_]?(\d\d):?(\d\d):?(\d\d)", "${1}-${2}-${3} ${4}:${5}:${6}"
        )
        .str.replace(r"^((?:19|20)\d\d)(\d\d)(\d\d)[ t_](\d\d):?(\d\d)", "${1}-${2}-${3} ${4}:${5}")
        .str.replace_all(r"[^\x00-\x7f\D]", "?")
    )


def _number(text: pl.Series) -> Floats:
    return text.cast(pl.Float64, strict=False).to_numpy()


def _clock_and_offset(parts: pl.DataFrame) -> tuple[Floats, Floats]:
    hour, minute, second = (np.nan_to_num(_number(parts[part])) for part in ("hour", "minute", "second"))
    half = parts["half"].fill_null(parts["before"]).fill_null("")
    afternoon = half.is_in(["p", "오후", "下午"]).to_numpy()
    valid = (hour <= 24) & (minute < 60) & (second <= 60)
    hour = np.where((half != "").to_numpy() & (hour <= 12), hour % 12 + 12 * afternoon, hour)
    fraction = np.nan_to_num(_number("0." + parts["fraction"])).round(3)
    size = 3600 * _number(parts["hours"]) + 60 * np.nan_to_num(_number(parts["minutes"]))
    named = 3600 * parts["zone"].replace_strict(_ZONES, default=None, return_dtype=pl.Float64).to_numpy()
    sign = np.where((parts["sign"] == "-").fill_null(False).to_numpy(), -1, 1)
    clock = np.where(valid, 3600 * hour + 60 * minute + second + fraction, np.nan)
    return clock, np.where(np.isnan(size), named, sign * size)


def _days(parts: pl.DataFrame, order: str) -> Floats:
    """Seconds to the start of each day. `order` counts only where the cell's own form leaves it open."""
    a, b, c = (_number(parts[part]) for part in "abc")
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
    return np.where(valid & (start + day <= end), (start + day - 1) * _DAY, np.nan)


def _month(text: pl.Series) -> Floats:
    four, three = (
        text.str.slice(0, letters).replace_strict(_MONTHS, default=None, return_dtype=pl.Float64)
        for letters in (4, 3)
    )
    return four.fill_null(three).to_numpy()


def _plausible(readings: dict[str, Floats]) -> dict[str, Floats]:
    """Those that make the most valid dates, less any that turns days into years."""
    valid = {order: np.count_nonzero(~np.isnan(times)) for order, times in readings.items()}
    best = {order: times for order, times in readings.items() if valid[order] == max(valid.values())}
    if not max(valid.values()):
        return best
    spans = {order: float(np.nanmax(times) - np.nanmin(times)) for order, times in best.items()}
    longest = max(3 * 366 * _DAY, 5 * min(spans.values()))
    return {order: times for order, times in best.items() if spans[order] <= longest}
