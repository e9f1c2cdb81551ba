"""Opens a file of any supported kind as grids of text, titles and headers included."""

import codecs
import csv
import io
import re
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import islice, zip_longest
from pathlib import Path
from typing import TextIO

import fastexcel
import polars as pl

from advisor.config.history import Data
from advisor.errors import InputError, suggest
from advisor.training.exports.names import Names, plain

MAX_COLUMNS = 20_000
MAX_CELLS = 200_000_000
HEAD_ROWS = 200  # the header lies within these

_SNIFF_BYTES = 1_000_000
_CHUNK_CELLS = 500_000
_SEPARATORS = ",;\t|"
_PADDING = " \t\r\n\xa0\ufeff\x00\x1a"
_BOMS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8-sig",
}
_CODE_PAGES = [f"cp{page}" for page in (1252, 1250, 1251, 1253, 1254, 1255, 1256, 932, 936, 949, 950, 850)]
_WORKBOOKS = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")
_KINDS = "Give a CSV, TSV, xlsx or Parquet file, and unpack an archive first."


@dataclass(frozen=True)
class Sheet:
    label: str  # for messages
    columns: list[pl.Series]  # trimmed text; a blank cell is ""
    separator: str | None = None
    widths: pl.Series | None = None  # of a text file: the number of fields in each row

    def __len__(self) -> int:
        return len(self.columns[0]) if self.columns else 0

    def head(self) -> list[tuple[str, ...]]:
        return list(zip(*(column.head(HEAD_ROWS).to_list() for column in self.columns), strict=True))


def open_sheets(path: Path, names: Names, options: Data) -> Iterator[Sheet]:
    try:
        with path.open("rb") as file:
            start = file.read(_SNIFF_BYTES)
        if start.startswith(b"PAR1"):
            yield _parquet(path)
        elif start.startswith(_WORKBOOKS):
            yield from _workbook(path, options)
        else:
            yield _text(path, start, names, options)
    except (pl.exceptions.PolarsError, pl.exceptions.PanicException, fastexcel.FastExcelError) as error:
        reason = str(error).partition("\n")[0][:200]
        raise InputError(f"{path}: damaged, protected, or of another kind ({reason}). {_KINDS}") from None
    except OSError as error:
        raise InputError(f"{path}: cannot read it: {error.strerror or error}. {_KINDS}") from None


def _text(path: Path, start: bytes, names: Names, options: Data) -> Sheet:
    encoding = options.encoding or _encoding(start, names)
    try:
        head = start.decode(encoding, "replace")
        if "\x00" in head.rstrip("\x00"):
            raise InputError(f"{path}: this is not text. {_KINDS} If it is text, set `data.encoding`.")
        separator = options.separator or _separator(head, names)
        with path.open(encoding=encoding, errors="replace", newline="") as file:
            chunks = list(_chunks(path, file, separator))
    except UnicodeError:
        raise InputError(f"{path}: this is not {encoding} text. Correct `data.encoding`.") from None
    if not chunks:
        raise InputError(f"{path}: the file is empty. Export it again.")
    table = pl.concat(chunks, how="diagonal", rechunk=False)
    columns = [column.fill_null("") for column in table.drop("width")]
    return Sheet(str(path), columns, separator, table["width"])


def _encoding(start: bytes, names: Names) -> str:
    for mark, encoding in _BOMS.items():
        if start.startswith(mark):
            return encoding
    for encoding, high_bytes in (("utf-16-le", start[1::2]), ("utf-16-be", start[::2])):
        if high_bytes.count(0) > 0.6 * len(high_bytes):
            return encoding
    try:
        codecs.getincrementaldecoder("utf-8")().decode(start)
    except UnicodeDecodeError:
        # Digits are the same in every code page, so the right one is the one that spells the tags.
        foreign = [plain(column) for column in names.wanted.values() if not column.isascii()]
        texts = {page: plain(start.decode(page, "replace")) if foreign else "" for page in _CODE_PAGES}
        return max(texts, key=lambda page: sum(column in texts[page] for column in foreign))
    return "utf-8"


def _separator(head: str, names: Names) -> str:
    if declared := re.match(r'"?sep=(.)', head):
        return declared[1]

    def merit(separator: str) -> tuple[int, int]:
        try:
            lines = io.StringIO(head, newline="")
            rows = list(islice(csv.reader(lines, delimiter=separator, skipinitialspace=True), HEAD_ROWS))
        except csv.Error:
            return 0, 0
        cells = {cell.strip() for row in rows for cell in row}
        return len(names.find(enumerate(cells))), sum(len(row) > 1 for row in rows)

    return max(_SEPARATORS, key=merit)


def _chunks(path: Path, file: TextIO, separator: str) -> Iterator[pl.DataFrame]:
    # The standard library's parser is the one that forgives ragged rows and stray quotes.
    reader = csv.reader(file, delimiter=separator, skipinitialspace=separator != " ")
    done, widest, size = 0, 1, HEAD_ROWS
    while True:
        line = reader.line_num
        try:
            rows = list(islice(reader, size))
        except csv.Error:
            raise _open_quote(path, f"before line {reader.line_num}") from None
        if not rows:
            return
        if reader.line_num - line > len(rows):
            for number, row in enumerate(rows, start=done + 1):
                if any(cell.count("\n") > 1 and cell.count(separator) > 3 for cell in row):
                    raise _open_quote(path, f"in row {number}")
        widths = list(map(len, rows))
        done, widest = done + len(rows), max(widest, *widths)
        _check_size(str(path), done, widest)
        columns = enumerate(zip_longest(*rows, fillvalue=""))
        cells = pl.DataFrame([pl.Series(str(at), column, pl.String) for at, column in columns])
        yield pl.DataFrame(
            [pl.Series("width", widths, pl.Int32), *(c.str.strip_chars(_PADDING) for c in cells)]
        )
        size = _CHUNK_CELLS // widest


def _open_quote(path: Path, where: str) -> InputError:
    return InputError(f'{path}: a quote (") opens {where} and does not close. Remove it.')


def _check_size(label: str, rows: int, columns: int) -> None:
    if columns > MAX_COLUMNS or rows * columns > MAX_CELLS:
        raise InputError(
            f"{label}: a file holds at most {MAX_COLUMNS:,} columns and {MAX_CELLS:,} cells. "
            "Export fewer tags, or at a longer interval."
        )


def _parquet(path: Path) -> Sheet:
    scan = pl.scan_parquet(path, glob=False)
    schema = scan.collect_schema()
    _check_size(str(path), scan.select(pl.len()).collect().item(), len(schema))
    columns = [
        pl.Series([column.name.strip()]).append(_as_text(column))
        for column in scan.collect()
        if not column.dtype.is_nested() and column.dtype != pl.Binary
    ]
    return Sheet(str(path), columns)


def _workbook(path: Path, options: Data) -> Iterator[Sheet]:
    book = fastexcel.read_excel(path.read_bytes())
    if options.sheet is not None and options.sheet not in book.sheet_names:
        cure = suggest(options.sheet, book.sheet_names)
        raise InputError(f"{path}: data.sheet: there is no sheet {options.sheet!r}. {cure}")
    for name in book.sheet_names if options.sheet is None else [options.sheet]:
        # Read as text, numbers lose digits; read as numbers, dates and states are lost.
        texts = book.load_sheet(name, header_row=None, skip_rows=0, dtypes="string").to_polars()
        numbers = book.load_sheet(name, header_row=None, skip_rows=0, dtypes="float").to_polars()
        columns = []
        for text, number in zip(texts, numbers, strict=True):
            has_fraction = text.cast(pl.Float64, strict=False).is_not_null() & (number % 1 != 0)
            columns.append(_as_text(number).zip_with(has_fraction.fill_null(False), _as_text(text)))
        yield Sheet(f"{path}, sheet {name}", columns)


def _as_text(column: pl.Series) -> pl.Series:
    if column.dtype.is_float() or column.dtype.is_decimal():
        # A fourth decimal, so that a true number is never taken for thousands.
        text = column.cast(pl.Float64).cast(pl.String).str.replace(r"(\.\d{3})$", "${1}0")
    else:
        text = column.dt.to_string() if column.dtype.is_temporal() else column.cast(pl.String)
    return text.str.strip_chars(_PADDING).fill_null("")
