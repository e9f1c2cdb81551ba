"""Opens a file of any supported kind as sheets."""

import io
import json
from collections.abc import Callable, Iterator, Sequence

import fastexcel
import polars as pl

from advisor.config.history import Data
from advisor.errors import InputError, suggest
from advisor.training.exports.archives import File
from advisor.training.exports.grid import KINDS, PADDING, Sheet, check_size
from advisor.training.exports.memory import BYTES_PER_CELL, check_memory
from advisor.training.exports.names import Names
from advisor.training.exports.text import read_text

_SNIFF_BYTES = 1_000_000
_WORKBOOK_GROWTH = 4  # memory for each byte of its unpacked XML; measured, and rounded up
_WORKBOOKS = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")


def open_sheets(
    files: Sequence[File], names: Names, options: Data, on_progress: Callable[[float], None]
) -> Iterator[Sheet]:
    done, total = 0, max(1, sum(file.size for file in files))

    def on_bytes(count: int) -> None:
        on_progress((done + count / 2) / total)  # the other half is the caller's work on each sheet

    for file in files:
        # One empty file does not spoil an archive, which its user cannot easily change.
        if file.size or file.packing != "zip":
            yield from _sheets_of(file, names, options, on_bytes)
        on_progress((done := done + file.size) / total)


def _sheets_of(file: File, names: Names, options: Data, on_bytes: Callable[[int], None]) -> Iterator[Sheet]:
    check_memory(file.label)
    with file.open() as stream:
        start = stream.read(_SNIFF_BYTES)
        content = start + stream.read() if start.startswith((b"PAR1", *_WORKBOOKS)) else None
    try:
        if content is None:
            yield read_text(file, start, names, options, on_bytes)
        elif start.startswith(_WORKBOOKS):
            yield from _workbook(file, content, options)
        else:
            yield _parquet(file, content)
    except (pl.exceptions.PolarsError, pl.exceptions.PanicException, fastexcel.FastExcelError) as error:
        reason = str(error).partition("\n")[0][:200]
        raise InputError(
            f"{file.label}: damaged, protected, or of another kind ({reason}). {KINDS}"
        ) from None


def _parquet(file: File, content: bytes) -> Sheet:
    scan = pl.scan_parquet(io.BytesIO(content))
    schema = scan.collect_schema()
    check_size(file.label, rows := scan.select(pl.len()).collect().item(), len(schema))
    check_memory(file.label, rows * len(schema) * BYTES_PER_CELL)
    # pandas stores its index last, though it says when and of which plant unit each row is.
    table, index = scan.collect(), [name for name in _index_of(content) if name in schema]
    is_row_number = index == ["__index_level_0__"] and schema[index[0]].is_integer()
    keys = [] if is_row_number else index
    columns = [
        pl.Series([column.name.strip()]).append(_as_text(column))
        for column in map(table.get_column, [*keys, *(name for name in schema if name not in index)])
        if not column.dtype.is_nested() and column.dtype != pl.Binary
    ]
    return Sheet(file, "Parquet", columns, keys=frozenset(range(len(keys))))


def _index_of(content: bytes) -> list[str]:
    try:
        index = json.loads(pl.read_parquet_metadata(io.BytesIO(content))["pandas"])["index_columns"]
        return list(dict.fromkeys(name for name in index if isinstance(name, str)))
    except (KeyError, TypeError, ValueError):
        return []


def _workbook(file: File, content: bytes, options: Data) -> Iterator[Sheet]:
    check_memory(file.label, _WORKBOOK_GROWTH * file.size)
    book = fastexcel.read_excel(content)
    if options.sheet is not None and options.sheet not in book.sheet_names:
        cure = suggest(options.sheet, book.sheet_names)
        raise InputError(f"{file.label}: data.sheet: there is no sheet {options.sheet!r}. {cure}")
    for name in book.sheet_names if options.sheet is None else [options.sheet]:
        # Read as text, numbers lose digits; read as numbers, dates and states are lost.
        texts = book.load_sheet(name, header_row=None, skip_rows=0, dtypes="string").to_polars()
        numbers = book.load_sheet(name, header_row=None, skip_rows=0, dtypes="float").to_polars()
        columns = []
        for text, number in zip(texts, numbers, strict=True):
            has_fraction = text.cast(pl.Float64, strict=False).is_not_null() & (number % 1 != 0)
            if text.str.contains(r"\d\.\d{3},\d").any():
                has_fraction &= ~text.str.contains(r"\.\d{3}$")  # beside 1.046,72, a 1.045 is thousands too
            columns.append(_as_text(number).zip_with(has_fraction.fill_null(False), _as_text(text)))
        yield Sheet(file, "workbook", columns, name)


def _as_text(column: pl.Series) -> pl.Series:
    if column.dtype.is_float() or column.dtype.is_decimal():
        # A fourth decimal, so that a true number is never taken for thousands.
        text = column.cast(pl.Float64).cast(pl.String).str.replace(r"(\.\d{3})$", "${1}0")
    else:
        text = column.dt.to_string() if column.dtype.is_temporal() else column.cast(pl.String)
    return text.str.strip_chars(PADDING).fill_null("")
