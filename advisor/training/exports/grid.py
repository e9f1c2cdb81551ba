"""A file, or one sheet of a workbook, as a grid of text with its titles and headers."""

from dataclasses import dataclass, replace
from functools import cached_property

import polars as pl

from advisor.errors import InputError
from advisor.training.exports.archives import File

MAX_COLUMNS = 20_000
MAX_CELLS = 200_000_000
HEAD_ROWS = 200  # the header lies within these
PADDING = " \t\r\n\xa0\ufeff\x00\x1a"
KINDS = "Give CSV, TSV, xlsx or Parquet files, as they are or in a zip or gzip file."


@dataclass(frozen=True, eq=False)
class Sheet:
    file: File
    kind: str  # text, workbook or Parquet
    columns: list[pl.Series]  # trimmed text; a blank cell is ""
    name: str | None = None  # in a workbook
    encoding: str | None = None
    separator: str | None = None
    widths: pl.Series | None = None  # of a text file: the number of fields in each row
    keys: frozenset[int] = frozenset()  # the columns that the file declares as its index

    @property
    def label(self) -> str:
        """For messages."""
        return self.file.label if self.name is None else f"{self.file.label}, sheet {self.name}"

    def emptied(self) -> "Sheet":
        """Without its cells, which take most of the memory."""
        return replace(self, columns=[], widths=None)

    @cached_property
    def head(self) -> list[tuple[str, ...]]:
        return list(zip(*(column.head(HEAD_ROWS).to_list() for column in self.columns), strict=True))


def check_size(label: str, rows: int, columns: int) -> None:
    if columns > MAX_COLUMNS or rows * columns > MAX_CELLS:
        raise InputError(
            f"{label}: a file holds at most {MAX_COLUMNS:,} columns and {MAX_CELLS:,} cells. "
            "Export fewer tags, or at a longer interval."
        )
