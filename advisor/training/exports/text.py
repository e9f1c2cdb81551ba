"""Parses a text file into columns of text, finding its encoding and separator."""

import csv
import io
import re
from collections.abc import Callable, Iterable, Iterator
from itertools import chain, islice, zip_longest
from typing import TYPE_CHECKING, TextIO

import polars as pl

from advisor.config.history import Data
from advisor.errors import InputError
from advisor.training.exports import aligned
from advisor.training.exports.archives import File
from advisor.training.exports.encodings import encoding_of
from advisor.training.exports.grid import HEAD_ROWS, KINDS, PADDING, Sheet, check_size
from advisor.training.exports.memory import check_memory
from advisor.training.exports.names import Names

if TYPE_CHECKING:
    from _csv import Reader

_CHUNK_CELLS = 500_000
_SEPARATORS = ",;\t|"


def read_text(
    file: File, start: bytes, names: Names, options: Data, on_bytes: Callable[[int], None]
) -> Sheet:
    """`start` is the file's first bytes, and `on_bytes` is told how many have been read."""
    expected = [
        *names.wanted.values(),
        options.time_column or "",
        *chain(options.where, *options.where.values()),
    ]
    label, encoding, chunks = file.label, options.encoding or encoding_of(start, expected), []
    try:
        head = start.decode(encoding, "replace")
        if "\x00" in head.rstrip("\x00"):
            raise InputError(f"{label}: this is not text. {KINDS} If it is text, set `data.encoding`.")
        separator = options.separator or _separator(head, names)
        with file.open() as stream, io.TextIOWrapper(stream, encoding, "replace", newline="") as lines:
            if separator == " " and (spans := _aligned_columns(head)):
                parts = _aligned_chunks(lines, spans)
            else:
                parts = _separated_chunks(label, lines, separator)
            done, widest = 0, 1
            for chunk in parts:
                done, widest = done + len(chunk), max(widest, chunk.width - 1)
                check_size(label, done, widest)
                check_memory(label)
                chunks.append(chunk)
                on_bytes(stream.tell())
    except UnicodeError:
        raise InputError(f"{label}: this is not {encoding} text. Correct `data.encoding`.") from None
    if not chunks:
        return Sheet(file, "text", [], encoding=encoding)
    table = pl.concat(chunks, how="diagonal", rechunk=False)
    columns = [column.fill_null("") for column in table.drop("width")]
    return Sheet(file, "text", columns, encoding=encoding, separator=separator, widths=table["width"])


def _separator(head: str, names: Names) -> str:
    if declared := re.match(r'"?sep=([\t -~])', head):
        return declared[1]

    def merit(separator: str) -> tuple[int, bool, int]:
        rows = _head_rows(head, separator)
        cells = [cell.strip() for row in rows if len(row) > 1 for cell in row]
        split = sum(len(row) > 1 for row in rows)
        # A decimal comma splits rows too, but leaves the true separator inside the cells.
        others = re.compile(f"[{_SEPARATORS[1:]}]")
        is_clean = 2 * split > len(rows) and 2 * sum(bool(others.search(cell)) for cell in cells) < split
        return len(names.find(enumerate(set(cells)))), is_clean, split

    best = max(_SEPARATORS, key=merit)
    return " " if _is_spaced(head, best) else best


def _is_spaced(head: str, rival: str) -> bool:
    """Most lines have numbers with spaces between, and have the rival at most as their decimal mark."""
    lines = [line for line in head.splitlines()[:HEAD_ROWS] if line.strip()]
    numbered = [line for line in lines if re.search(r"\d +[-+.]?\d+(?![\d:])", line)]
    if 2 * len(numbered) <= len(lines):
        return False
    decimal_comma = r"(?<!\S)[-+]?\d+,\d+(?!\S)"
    return 2 * sum(rival in re.sub(decimal_comma, "", line) for line in numbered) < len(numbered)


def _head_rows(head: str, separator: str) -> list[list[str]]:
    try:
        return list(islice(_reader(io.StringIO(head, newline=""), separator), HEAD_ROWS))
    except csv.Error:
        return []


def _reader(lines: Iterable[str], separator: str) -> "Reader":
    # The standard library's parser is the one that forgives ragged rows and stray quotes.
    return csv.reader(lines, delimiter=separator, skipinitialspace=separator != " ")


def _aligned_columns(head: str) -> aligned.Spans:
    """Empty where each single space is a separator, so that two together enclose a blank cell."""
    rows = [row for row in _head_rows(head, " ") if row]
    if len({len(row) for row in rows}) == 1 and all(rows[0]):
        return []
    return aligned.first_full_row(head.splitlines()[:HEAD_ROWS])


def _aligned_chunks(lines: TextIO, columns: aligned.Spans) -> Iterator[pl.DataFrame]:
    rows = aligned.split_rows(lines, columns)
    while chunk := list(islice(rows, _CHUNK_CELLS // len(columns) + 1)):
        yield _frame(chunk)


def _separated_chunks(label: str, lines: TextIO, separator: str) -> Iterator[pl.DataFrame]:
    # Splitting is several times quicker than parsing, and as good where no quotes enclose a separator.
    mark = f"\\x{ord(separator):02x}"
    cell = f'( *"[^"{mark}]*"|[^"{mark}]*)'
    done, size = 0, HEAD_ROWS
    while block := list(islice(lines, size)):
        text = pl.Series(block, dtype=pl.String).str.strip_chars_end("\r\n")
        if text.str.contains(f"^{cell}({mark}{cell})*$").all():
            chunk = _split(label, text.str.replace_all('"', "", literal=True), separator)
        else:
            chunk = _frame(_quoted_rows(label, chain(block, lines), len(block), separator, done))
        yield chunk
        done, size = done + len(chunk), _CHUNK_CELLS // chunk.width + 1


def _split(label: str, lines: pl.Series, separator: str) -> pl.DataFrame:
    widths = (lines.str.count_matches(separator, literal=True) + 1).cast(pl.Int32).alias("width")
    check_size(label, len(lines), widest := int(widths.to_numpy().max()))
    cells = lines.str.split_exact(separator, widest - 1).struct.rename_fields(list(map(str, range(widest))))
    return cells.struct.unnest().select(widths, pl.all().str.strip_chars(PADDING))


def _quoted_rows(label: str, lines: Iterable[str], count: int, separator: str, done: int) -> list[list[str]]:
    """The rows that start in the next `count` lines, which follow `done` rows."""
    reader, rows = _reader(lines, separator), list[list[str]]()
    while (line := reader.line_num) < count:
        try:
            rows.append(next(reader))
        except csv.Error:
            raise _open_quote(label, f"in row {done + len(rows) + 1}") from None
        spans_lines = reader.line_num > line + 1
        if spans_lines and any(cell.count("\n") > 1 and cell.count(separator) > 3 for cell in rows[-1]):
            raise _open_quote(label, f"in row {done + len(rows)}")
    check_size(label, len(rows), max(map(len, rows)))
    return rows


def _frame(rows: list[list[str]]) -> pl.DataFrame:
    columns = enumerate(zip_longest(*rows, fillvalue=""))
    cells = [pl.Series(str(at), column, pl.String).str.strip_chars(PADDING) for at, column in columns]
    return pl.DataFrame([pl.Series("width", list(map(len, rows)), pl.Int32), *cells])


def _open_quote(label: str, where: str) -> InputError:
    return InputError(f'{label}: a quote (") opens {where} and does not close. Remove it.')
