"""The body of a sheet, and what its columns hold."""

import re
from functools import cached_property

import numpy as np
import polars as pl

from advisor.config.history import Data
from advisor.errors import InputError
from advisor.training.exports import quality, times
from advisor.training.exports.grid import Sheet
from advisor.training.exports.names import plain
from advisor.training.exports.numbers import LOOKS_NUMERIC

_VALUE_HEADER = re.compile(r"(.*value|val|wert|valeur|valor|valore|reading|pv|avg|average)( ?[(\[].*)?")


class Table:
    """The rows under a header, and under any rows of units or descriptions that follow it."""

    def __init__(self, sheet: Sheet, header_row: int, options: Data) -> None:
        self.sheet, self.options = sheet, options
        head = sheet.head
        below = range(header_row + 1, len(head))
        self.start = next((row for row in below if is_data(head[row])), len(head))
        self.header_row = header_row
        self.headers = head[header_row] if header_row >= 0 else ("",) * len(sheet.columns)
        self._titles = [head[row] for row in range(max(header_row - 1, 0), self.start)]
        self.columns = [column.slice(self.start) for column in sheet.columns]
        self.places = range(len(self.columns))
        self.filtered: dict[int, str] = {}  # the places that `data.where` picks rows by, with its key
        self.rows_left_out = 0
        self._good: dict[tuple[int, ...], np.ndarray] = {}

    def titles(self, place: int) -> list[str]:
        return [row[place] for row in self._titles if row[place]]

    def sample(self, place: int) -> pl.Series:
        """Its first cells that are not blank."""
        cells = self.columns[place].head(5000)
        cells = cells.filter(cells != "")
        return (
            cells if len(cells) >= 100 else self.columns[place].filter(self.columns[place] != "").head(5000)
        )

    @cached_property
    def kinds(self) -> list[str | None]:
        return [times.kind_of(self.sample(place)) for place in self.places]

    def is_numeric(self, place: int) -> bool:
        cells = self.sample(place).head(1000)
        return cells.str.contains(LOOKS_NUMERIC).sum() > len(cells) / 2

    def pick_rows(self) -> None:
        """Blanks the rows that `data.where` leaves out, so that the others keep their numbers in messages."""
        kept = pl.repeat(True, len(self.columns[0]), eager=True)
        for key, wanted in self.options.where.items():
            for place in (at for at in self.places if plain(key) in map(plain, self.titles(at))):
                cells, accepted = self.columns[place], set(map(_as_key, wanted))
                kept &= cells.is_in([kind for kind in cells.unique() if _as_key(kind) in accepted])
                self.filtered[place] = key
        if self.filtered:
            filled = pl.DataFrame(self.columns).select(pl.any_horizontal(pl.all() != "")).to_series()
            self.rows_left_out = int((filled & ~kept).sum())
            self.columns = [column.set(~kept, "") for column in self.columns]

    @cached_property
    def quality_places(self) -> list[int]:
        headings = [plain(" ".join(self.titles(at))) for at in self.places]
        named = [at for at in self.places if quality.HEADER.search(headings[at])]
        graded = {at for at in named if quality.holds_grades(self.columns[at], headings[at])}
        return sorted(graded | self.flag_places)

    @cached_property
    def flag_places(self) -> set[int]:
        return {at for at in self.places if quality.holds_flags(self.sample(at))}

    def good_rows(self, places: tuple[int, ...]) -> np.ndarray:
        if places not in self._good:
            columns = [(self.headers[at], self.columns[at]) for at in places]
            self._good[places] = quality.is_good(columns, self.sheet.label, self.options)
        return self._good[places]

    def graded_by(self) -> list[int]:
        """The quality columns that have been used."""
        return sorted({place for places in self._good for place in places})

    def check_width(self) -> None:
        """A row with more fields than the header has slipped, so its numbers are under the wrong names."""
        if self.sheet.widths is None or self.header_row < 0:
            return
        width = self.sheet.widths.slice(self.header_row, self.start - self.header_row).to_numpy().max()
        for column in self.columns[width:]:
            if len(rows := column.str.contains(r"^[-+\d]").arg_true()):
                raise InputError(
                    f"{self.sheet.label}: row {self.start + rows[0] + 1} has more fields than the header. "
                    "If its numbers have decimal commas, export with semicolons; otherwise correct the row."
                )


def is_data(row: tuple[str, ...]) -> bool:
    filled = [cell for cell in row if cell]
    numbers = sum(re.match(LOOKS_NUMERIC, cell) is not None for cell in filled)
    return bool(filled) and (numbers >= len(filled) / 3 or times.holds_a_date(filled))


def is_value_header(header: str) -> bool:
    return _VALUE_HEADER.fullmatch(plain(header)) is not None


def _as_key(text: str) -> str:
    return re.sub(r"(?<=\d)\.0+$", "", plain(text))
