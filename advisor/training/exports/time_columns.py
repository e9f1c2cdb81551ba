"""Which columns of a table hold its times, and which of them belongs to a column of values."""

import re

import numpy as np
import polars as pl

from advisor.errors import InputError, suggest
from advisor.training.exports import times
from advisor.training.exports.names import plain
from advisor.training.exports.numbers import NumberReader
from advisor.training.exports.table import Table
from advisor.training.exports.times import Stamps

_TIME_WORD = re.compile(r"time|date|stamp|zeit|datum|fecha|\bts\b")
# These date the record, and not the sample.
_BOOKKEEPING = re.compile(
    r"creat|modif|updat|insert|export|receiv|ingest|upload|server|calib|servic|\b(last|next|due)\b"
)
_HOUR_HEADER = re.compile(r"hour.*|hr|he|time|stunde|heure|hora")


class TimeColumns:
    """`values` are the places of the tags' values. In a long table, one time serves a whole row."""

    def __init__(self, table: Table, values: set[int], *, one_for_all: bool = False) -> None:
        self._table, self._values = table, values
        self._stamps: dict[int, Stamps | None] = {}
        self._passed_over: list[int] = []
        free = [place for place in table.places if place not in values]
        named = [place for place in free if any(map(times.is_time_header, table.titles(place)))]
        named = [place for place in named if len(table.sample(place))]
        if table.options.time_column is not None:
            self.places = self._named(table.options.time_column, free)
        elif dates := [place for place in free if table.kinds[place] in ("stamp", "date")]:
            self.places = self._of_samples(dates, one_for_all)
            if all(table.kinds[place] == "date" and self.clock_for(place) is None for place in self.places):
                unix = [at for at in named if table.sample(at).str.contains(r"^\d{10,}(\.\d*)?$").all()]
                self.places = unix[:1] or self.places
            self._passed_over = [place for place in dates if place not in self.places]
        else:
            numbers = [place for place in named if table.is_numeric(place)]
            self.places = numbers or [place for place in named if table.kinds[place] != "clock"] or named

    def stamps(self, value_place: int, rows: np.ndarray) -> Stamps | None:
        """The times of a column of values, checked in the `rows` that hold a number."""
        if (place := self._place_for(value_place)) is None:
            return None
        if place not in self._stamps:
            self._stamps[place] = self._read(place)
        if stamps := self._stamps[place]:
            times.check_readable(stamps, self._table.columns[place], rows, self._table.start)
        return stamps

    def used(self) -> list[int]:
        """The columns that gave times, with their times of day."""
        dates = [place for place, stamps in self._stamps.items() if stamps]
        return sorted({*dates, *(at for place in dates if (at := self.clock_for(place)) is not None)})

    def notes(self) -> list[str]:
        table, label = self._table, self._table.sheet.label
        notes = [note for stamps in self._stamps.values() if stamps for note in stamps.notes]
        used = dict.fromkeys(table.headers[place] for place in self._stamps)
        cure = "`time_column` under [data] picks the column of times."
        if others := [
            table.headers[place] for place in self._passed_over if table.headers[place] not in used
        ]:
            notes.append(
                f"{label}: the times are from {_listed(list(used))}, and not {_listed(others)}. {cure}"
            )
        elif len(used) > 1 and not all(self._is_of_a_pair(place) for place in self._stamps):
            notes.append(
                f"{label}: each of {_listed(list(used))} gives the times of the columns beside it. {cure}"
            )
        return notes

    def _named(self, wanted: str, free: list[int]) -> list[int]:
        table = self._table
        places = [place for place in free if plain(wanted) in map(plain, table.titles(place))]
        if wanted and not places:
            cure = suggest(wanted, filter(None, table.headers))
            raise InputError(f"{table.sheet.label}: data.time_column: there is no column {wanted!r}. {cure}")
        return places

    def _of_samples(self, dates: list[int], one_for_all: bool) -> list[int]:
        """Of several date columns, those that time samples: one for the row, or one for each block."""
        if len(dates) == 1:
            return dates
        table = self._table
        header = {place: plain(table.headers[place]) for place in dates}
        paired = set() if one_for_all else set(filter(self._is_of_a_pair, dates))
        dates = [at for at in dates if at in paired or not _BOOKKEEPING.search(header[at])] or dates
        variety = {place: self._variety(place) for place in dates}
        best = max(dates, key=variety.__getitem__)
        dates = [at for at in dates if variety[at] > variety[best] / 2 or header[at] == header[best]]
        if any(_TIME_WORD.search(header[at]) for at in dates):
            dates = [at for at in dates if _TIME_WORD.search(header[at]) or at in paired]
        blocks = [[dates[0]]]
        for place in dates[1:]:
            between = range(blocks[-1][-1] + 1, place)
            if one_for_all or all(table.kinds[at] for at in between):
                blocks[-1].append(place)
            else:
                blocks.append([place])
        # UTC has no repeated hour.
        return [
            min(block, key=lambda at: ("utc" not in header[at], not times.is_time_header(header[at])))
            for block in blocks
        ]

    def _is_of_a_pair(self, place: int) -> bool:
        """Whether its header or a gap before it ties it to the column that follows."""
        table, header = self._table, plain(self._table.headers[place])
        if place + 1 not in table.places or not len(table.sample(place + 1)):
            return not header
        following = plain(table.headers[place + 1])
        after_gap = place > 0 and not len(table.sample(place - 1))
        return (
            after_gap
            or not header
            or header.split()[:1] == following.split()[:1]
            or following in ("", "value")
        )

    def _variety(self, place: int) -> float:
        cells = self._table.sample(place)
        clock = self.clock_for(place)
        if clock is not None and len(clocks := self._table.sample(clock)) == len(cells):
            cells = cells + clocks
        return cells.n_unique() / len(cells)

    def _place_for(self, value_place: int) -> int | None:
        before = [at for at in self.places if at < value_place]
        after = [at for at in self.places if at > value_place]
        if after and self.places[0] > min(self._values):
            return after[0]
        return before[-1] if before else None

    def clock_for(self, place: int) -> int | None:
        """The times of day that go with a column of dates: beside it, or the only ones."""
        table = self._table
        if table.kinds[place] != "date":
            return None
        clocks = [at for at in table.places if table.kinds[at] == "clock"]
        clocks = clocks or [at for at in table.places if at not in self._values and self._holds_hours(at)]
        beside = [at for at in (place + 1, place - 1) if at in clocks]
        is_only = len(clocks) == 1 == table.kinds.count("date")
        return beside[0] if beside else clocks[0] if is_only else None

    def _holds_hours(self, place: int) -> bool:
        if not _HOUR_HEADER.fullmatch(plain(self._table.headers[place])):
            return False
        hours = self._table.sample(place).cast(pl.Int32, strict=False)
        return hours.is_between(0, 24).sum() > 0.9 * len(hours)

    def _read(self, place: int) -> Stamps | None:
        table = self._table
        cells, label, header = table.columns[place], table.sheet.label, table.headers[place]
        if table.kinds[place] == "clock":
            dates = next((at for at in table.places if self.clock_for(at) == place), None)
            return times.read_clocks(cells, label) if dates is None else self._read(dates)
        if table.kinds[place] is None and table.is_numeric(place):
            numbers = NumberReader(table.sheet, [], table.options).read(
                cells.str.replace(",", "."), "the time"
            )
            return times.read_counts(numbers, header, label)
        if (clock := self.clock_for(place)) is None:
            return times.read_stamps(cells, None, header, label, table.options)
        return times.read_stamps(
            cells, table.columns[clock], f"{header} {table.headers[clock]}", label, table.options
        )


def _listed(headers: list[str]) -> str:
    return " and ".join(repr(header[:60]) for header in headers[:3]) + " and more" * (len(headers) > 3)
