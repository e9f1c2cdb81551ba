"""Splits text whose columns are lined up with spaces."""

import re
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence

_CLOCK = r"\d{1,2}:\d\d\S*(?: [AaPp][Mm]\b)?(?: (?:UTC|GMT|[A-Z]{1,2}[ESD]T)\b)?"
# A date and its time of day make one cell, and so do their two headers.
_WHOLE = rf'"[^"]*"|(?i:date +time|datum +zeit)(?!\S)|\d+[-/.]\w+[-/.]\d+ +{_CLOCK}'
_WORD = re.compile(rf"{_WHOLE}|{_CLOCK}|\S+")
_PHRASE = re.compile(rf"{_WHOLE}|\S+(?: \S+)*")
_NUMBER = re.compile(r"[-+]?[.,]?\d")

Spans = list[tuple[int, int]]


def first_full_row(lines: Sequence[str]) -> Spans:
    """Where the cells are in the first row that has as many as most rows of numbers have."""
    rows = [cells for line in lines if (cells := list(_WORD.finditer(line)))]
    rows = [cells for cells in rows if 2 * sum(bool(_NUMBER.match(cell[0])) for cell in cells) >= len(cells)]
    if not rows:
        return []
    counts = Counter(map(len, rows))
    width = max(counts, key=lambda count: (counts[count], count))
    return next([cell.span() for cell in cells] for cells in rows if len(cells) == width)


def split_rows(lines: Iterable[str], columns: Spans) -> Iterator[list[str]]:
    for line in lines:
        cells = _WORD.findall(line)
        # A name or a state may have a space in it, where columns are two or more apart.
        if len(phrases := _PHRASE.findall(line)) == len(columns):
            cells = phrases
        elif len(cells) != len(columns):
            cells = _by_position(line, _PHRASE, columns) or _by_position(line, _WORD, columns) or [line]
        yield [cell.strip('"') for cell in cells]


def _by_position(line: str, pattern: re.Pattern[str], columns: Spans) -> list[str] | None:
    """A row with blank cells. None unless each cell stands over just one column, and no two over the same."""
    cells = [""] * len(columns)
    for cell in pattern.finditer(line):
        under = [at for at, (start, end) in enumerate(columns) if start < cell.end() and cell.start() < end]
        if len(under) != 1 or cells[under[0]]:
            return None
        cells[under[0]] = cell[0]
    return cells
