"""Reads times. A date that can be read in several ways keeps every reading until all files are seen."""

import re
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import polars as pl

from advisor.config.history import Data
from advisor.errors import InputError
from advisor.model.arrays import Floats
from advisor.training.exports import dates
from advisor.training.exports.names import plain
from advisor.training.exports.questions import OpenQuestion
from advisor.training.exports.zones import DAY, hours_by_name, regions

_SPREADSHEET_EPOCH = 25569  # its day number of 1970-01-01
_HEADER = re.compile(
    r"(ip trend |local |utc )?(date ?/? ?time|time ?stamp|time ?string|t stamp|time|date|ts|epoch|unix ?time"
    r"|zeit|zeitstempel|datum|fecha|elapsed)( utc| local)? ?[(\[]?(?P<unit>ms|s|sec|min|h)?[)\]]?"
)
_SECONDS_IN = {"ms": 0.001, "s": 1.0, "sec": 1.0, "min": 60.0, "h": 3600.0}
_UNREADABLE_SHARE = 0.02


@dataclass(frozen=True, eq=False)
class Stamps:
    """One time column. Readings are in seconds on its own clock, and NaN where a cell is not a time."""

    label: str
    readings: dict[str, Floats]  # by date order; under "" where there is only one way
    offset: Floats  # from UTC; NaN where the cell gives none
    example: str = ""
    dated: bool = True
    zone: str | None = None  # that the cells or the header name, such as Europe/Berlin
    notes: tuple[str, ...] = ()

    @property
    def times(self) -> Floats:
        """By any one of the readings."""
        return next(iter(self.readings.values()))


def is_time_header(header: str) -> bool:
    return _HEADER.fullmatch(plain(header)) is not None


def kind_of(cells: pl.Series) -> str | None:
    """Most of the cells are a `stamp` with date and clock, a `date`, or a `clock`; or else None."""
    sample = cells.gather_every(len(cells) // 50 + 1)
    if not len(sample) or sample.str.contains(r"^-?\d{0,7}([.,]\d*)?$").all():
        return None
    text = dates.tidy(sample)
    # A workbook holds a time of day as a moment of its day 0.
    if text.str.contains(r"^(1899-12-3[01] )?\d{1,2}(:\d{2}| ?[ap]\.?m\.?$)").sum() > len(text) / 2:
        return "clock"
    parts = text.str.extract_groups(dates.STAMP).struct.unnest()
    if dates.are_dates(parts).sum() <= len(text) / 2:
        return None
    # The sample may have hit only midnights, so the first few cells have a say too.
    return (
        "stamp" if np.nansum([*dates.clock(parts), *dates.clock(dates.parts_of(cells.head(5)))]) else "date"
    )


def holds_a_date(row: Sequence[str]) -> bool:
    cells = dates.tidy(pl.Series(row, dtype=pl.String))
    cells = cells.filter(cells.str.contains(dates.STAMP))
    if not len(cells) or cells.str.contains(r"\d:\d\d").any():
        return bool(len(cells))
    # Beside the header of the times, SEP-12-30 is a separator's tag.
    is_header = len(row) > 2 and any(map(is_time_header, row))
    return not is_header and bool(dates.are_dates(dates.parts_of(cells)).any())


def read_stamps(cells: pl.Series, clocks: pl.Series | None, header: str, label: str, options: Data) -> Stamps:
    if clocks is not None:
        days = cells.replace("", None).forward_fill().str.replace(r"[ T]00:00(:00(\.0+)?)?$", "")
        joined = days + " " + clocks.str.replace(r"^1899-12-3[01] ", "")
        cells = joined.fill_null("").set(clocks == "", "")
    # A long table repeats each time once for every tag.
    distinct = cells.unique(maintain_order=True)
    index = cells.replace_strict(distinct, np.arange(len(distinct))).to_numpy()
    parts = dates.without_period_ends(dates.parts_of(distinct))
    clock, orders = dates.clock(parts), [options.date_order] if options.date_order else dates.ORDERS
    readings = _plausible({order: dates.days(parts, order) + clock for order in orders})
    readings, swap_notes = _unswapped(readings, parts, clock, label)
    first = next(iter(readings.values()))
    differs = np.any([(other != first) & ~np.isnan(first) for other in readings.values()], axis=0)
    if len(readings) == len(orders) and not differs.any():
        readings = {"": first}
    offset, zone, zone_notes = _zones(parts, header, label, options)
    by_row = {order: times[index] for order, times in readings.items()}
    example = distinct[int(np.argmax(differs))]
    return Stamps(label, by_row, offset[index], example, zone=zone, notes=(*swap_notes, *zone_notes))


def _unswapped(
    readings: dict[str, Floats], parts: pl.DataFrame, clock: Floats, label: str
) -> tuple[dict[str, Floats], list[str]]:
    """A spreadsheet set to the other date order reads 01/03 as 3 January, and leaves 13/03 as text."""
    year_first, day = dates.number(parts["a"]) > 31, dates.number(parts["c"])
    if not year_first.any() or not (day[year_first] <= 12).all() or not parts["b"].str.contains(r"^\d").all():
        return readings, []
    swapped: dict[str, Floats] = {order: dates.days(parts, order, swapped=True) + clock for order in readings}
    as_read, exchanged = next(iter(readings.values())), next(iter(swapped.values()))
    known = ~np.isnan(as_read + exchanged)
    # The right reading runs on from row to row, where the wrong one leaps by months.
    leaps, steps = (np.abs(np.diff(times[known])).sum() for times in (as_read, exchanged))
    if not leaps > 1.5 * steps:
        return readings, []
    if (known & ~year_first).any():
        return swapped, [
            f"{label}: its date cells and its text dates disagree, as when a spreadsheet takes days 1 to 12 "
            "for months. Day and month were swapped back in the date cells: check the period."
        ]
    if len(np.unique(exchanged[known] // DAY)) < 3 or np.median(np.abs(np.diff(as_read[known]))) > DAY:
        return readings, []
    return readings, [
        f"{label}: the rows fall on the same day of each month. If a spreadsheet took the days for months, "
        "export it again as CSV."
    ]


def _zones(
    parts: pl.DataFrame, header: str, label: str, options: Data
) -> tuple[Floats, str | None, list[str]]:
    """Each cell's offset from UTC, the region whose clock the others are on, and any note."""
    offset, hours = dates.stated_offset(parts), hours_by_name(options.timezone)
    names = parts["name"].str.strip_chars(" .").set(pl.Series(~np.isnan(offset)), None)
    given = set(names.drop_nulls().unique())
    if not given and re.search(r"\butc\b(?! ?[-+])", plain(header)):
        return np.nan_to_num(offset), None, []
    named_regions = given or set(re.findall(r"\w+/[\w/]+", header.lower()))
    if len(named_regions) == 1 and (region := regions().get(min(named_regions))):
        return offset, region, []
    if unknown := given - hours.keys():
        note = (
            f"{label}: the zone {min(unknown)[:40].upper()} is not known for sure, so the times are taken as "
            'local. Give their zone under [data], like timezone = "Asia/Kolkata".'
        )
        return offset, None, [] if options.timezone else [note]
    named = 3600 * names.replace_strict(hours, default=None, return_dtype=pl.Float64).to_numpy()
    return np.where(np.isnan(offset), named, offset), None, []


def read_clocks(cells: pl.Series, label: str) -> Stamps:
    """Times of day with no date, in which a step back of over half a day is midnight."""
    parts = dates.tidy(cells).str.extract_groups(rf"^(?:1899-12-3[01] )?{dates.CLOCK}$").struct.unnest()
    times = np.where(parts["hour"].is_null().to_numpy(), np.nan, dates.clock(parts))
    known = ~np.isnan(times)
    times[known] = np.unwrap(times[known], period=DAY)
    return Stamps(label, {"": times}, np.full(len(times), np.nan), dated=False)


def read_counts(numbers: Floats, header: str, label: str) -> Stamps | None:
    """Packed dates, spreadsheet days, Unix times, or elapsed time in the header's unit; or else None."""
    usual, local = np.nanmedian(numbers), np.full(len(numbers), np.nan)
    if (times := dates.packed(numbers)) is not None:
        return Stamps(label, {"": times}, local)
    for per_second in (1, 1e3, 1e6, 1e9):
        if 3e8 < usual / per_second < 4e9:
            return Stamps(label, {"": numbers / per_second}, np.zeros(len(numbers)))
    if (match := _HEADER.fullmatch(plain(header))) and match["unit"]:
        return Stamps(label, {"": numbers * _SECONDS_IN[match["unit"]]}, local, dated=False)
    if np.nanquantile(numbers, 0.02) > 25_000 and usual < 75_000:
        seconds = (numbers - _SPREADSHEET_EPOCH) * DAY
        # Day numbers are seldom saved with enough digits to hit the second.
        return Stamps(
            label, {"": seconds.round(0 if np.nanmedian(np.abs(np.diff(seconds))) > 2 else 3)}, local
        )
    return None


def check_readable(stamps: Stamps, cells: pl.Series, rows: np.ndarray, first_row: int) -> None:
    """`rows` are those that hold data."""
    unreadable = rows[np.isnan(stamps.times[rows])]
    if len(unreadable) > max(2, _UNREADABLE_SHARE * len(rows)) or len(unreadable) == len(rows) > 0:
        at = int(unreadable[0])
        if cells[at].startswith("###"):
            raise InputError(
                f"{stamps.label}: row {first_row + at + 1}: the time was saved as {cells[at][:60]}. "
                "Widen its column in the spreadsheet, and export it again."
            )
        raise OpenQuestion(
            f"{stamps.label}: row {first_row + at + 1}: cannot read {cells[at][:60]!r} as a time, nor "
            f"{len(unreadable) - 1:,} more. Write times like 2025-01-31 14:00:00, or under [data] in the "
            'config correct `date_order` or `time_column` (time_column = "" ignores the times).',
            "time_column",
            [""],
        )


def common_order(columns: Sequence[Stamps]) -> str | None:
    """The one date order that fits every column that leaves a choice."""
    fitting = set(dates.ORDERS).intersection(*(s.readings for s in columns if "" not in s.readings))
    if len(fitting) == 1:
        return fitting.pop()
    for stamps in columns:
        if len(stamps.readings) > 1:
            choices = " or ".join(f'date_order = "{order}"' for order in stamps.readings)
            raise OpenQuestion(
                f"{stamps.label}: in {stamps.example!r}, which is the day and which the month? No date in "
                f"the data tells. Say so under [data] in the config: {choices}.",
                "date_order",
                sorted(stamps.readings, key=lambda order: _span(stamps.readings[order])),
            )
    return None


def _plausible(readings: dict[str, Floats]) -> dict[str, Floats]:
    """Those that make the most valid dates, less any that turns days into years."""
    valid = {order: np.count_nonzero(~np.isnan(times)) for order, times in readings.items()}
    best = {order: times for order, times in readings.items() if valid[order] == max(valid.values())}
    if not max(valid.values()):
        return best
    spans = {order: _span(times) for order, times in best.items()}
    longest = max(3 * 366 * DAY, 5 * min(spans.values()))
    return {order: times for order, times in best.items() if spans[order] <= longest}


def _span(times: Floats) -> float:
    return float(np.nanmax(times) - np.nanmin(times))
