"""The body of a sheet, and what its columns hold."""

from functools import cached_property

import numpy as np
import polars as pl

from advisor.config.history import Data
from advisor.errors import InputError, suggest
from advisor.training.exports import quality, times
from advisor.training.exports.names import plain
from advisor.training.exports.numbers import LOOKS_NUMERIC, NumberReader
from advisor.training.exports.sheets import Sheet
from advisor.training.exports.times import Stamps


class Table:
    """The rows under a header, and under any rows of units or descriptions that follow it."""

    def __init__(self, sheet: Sheet, header_row: int, options: Data) -> None:
        self.sheet, self.options = sheet, options
        head = sheet.head()
        below = range(header_row + 1, len(head))
        self.start = next((row for row in below if is_data(head[row])), len(head))
        self._header_row = header_row
        self.headers = head[header_row] if header_row >= 0 else ("",) * len(sheet.columns)
        self._titles = [head[row] for row in range(max(header_row - 1, 0), self.start)]
        self.columns = [column.slice(self.start) for column in sheet.columns]
        self._stamps: dict[int, Stamps | None] = {}
        self._good: dict[int, np.ndarray] = {}

    def titles(self, place: int) -> list[str]:
        return [row[place] for row in self._titles if row[place]]

    @cached_property
    def kinds(self) -> list[str | None]:
        return [times.kind_of(column) for column in self.columns]

    def is_numeric(self, place: int) -> bool:
        cells = self.columns[place].filter(self.columns[place] != "").head(1000)
        return cells.str.contains(LOOKS_NUMERIC).sum() > len(cells) / 2

    def time_places(self, taken: set[int]) -> list[int]:
        free = [place for place in range(len(self.columns)) if place not in taken]
        if self.options.time_column is not None:
            return self._named_time_places(self.options.time_column, free)
        if dates := [place for place in free if self.kinds[place] in ("stamp", "date")]:
            return dates
        named = [place for place in free if any(map(times.is_time_header, self.titles(place)))]
        named = [place for place in named if (self.columns[place] != "").any()]
        numbers = [place for place in named if self.is_numeric(place)]
        return numbers or [place for place in named if self.kinds[place] != "clock"] or named

    def _named_time_places(self, wanted: str, free: list[int]) -> list[int]:
        places = [place for place in free if plain(wanted) in map(plain, self.titles(place))]
        if wanted and not places:
            cure = suggest(wanted, filter(None, self.headers))
            raise InputError(f"{self.sheet.label}: data.time_column: there is no column {wanted!r}. {cure}")
        return places

    def stamps(self, place: int | None, rows: np.ndarray) -> Stamps | None:
        """The times of a column, checked in the rows that hold a number."""
        if place is None:
            return None
        if place not in self._stamps:
            self._stamps[place] = self._read_times(place)
        if stamps := self._stamps[place]:
            times.check_readable(stamps, self.columns[place], rows, self.start)
        return stamps

    def _read_times(self, place: int) -> Stamps | None:
        cells, label = self.columns[place], self.sheet.label
        beside = [at for at in (place + 1, place - 1) if 0 <= at < len(self.columns)]
        clocks = next((self.columns[at] for at in beside if self.kinds[at] == "clock"), None)
        if self.kinds[place] == "clock":
            dates = next((at for at in beside if self.kinds[at] == "date"), None)
            return times.read_clocks(cells, label) if dates is None else self._read_times(dates)
        if self.kinds[place] is None and self.is_numeric(place):
            numbers = NumberReader(self.sheet, [], self.options).read(cells.str.replace(",", "."), "the time")
            return times.read_counts(numbers, self.headers[place], label)
        return times.read_stamps(cells, clocks if self.kinds[place] == "date" else None, label, self.options)

    @cached_property
    def quality_places(self) -> list[int]:
        places = range(len(self.columns))
        return [at for at in places if quality.HEADER.search(plain(" ".join(self.titles(at))))]

    def good_rows(self, place: int) -> np.ndarray:
        if place not in self._good:
            self._good[place] = quality.is_good(
                self.columns[place], self.headers[place], self.sheet.label, self.options
            )
        return self._good[place]

    def check_width(self) -> None:
        """A row with more fields than the header has slipped, so its numbers are under the wrong names."""
        if self.sheet.widths is None or self._header_row < 0:
            return
        width = self.sheet.widths.slice(self._header_row, self.start - self._header_row).to_numpy().max()
        for column in self.columns[width:]:
            if len(rows := column.str.contains(r"^[-+\d]").arg_true()):
                raise InputError(
                    f"{self.sheet.label}: row {self.start + rows[0] + 1} has more fields than the header. "
                    "If its numbers have decimal commas, export with semicolons; otherwise correct the row."
                )


def is_data(row: tuple[str, ...]) -> bool:
    filled = [cell for cell in row if cell]
    numbers = pl.Series(filled, dtype=pl.String).str.contains(LOOKS_NUMERIC).sum()
    return bool(filled) and (numbers >= len(filled) / 3 or times.holds_a_date(filled))
