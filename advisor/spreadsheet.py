"""CSV in which users' text stays text."""

import csv
import io
import re
from collections.abc import Iterable

# A spreadsheet runs a cell that starts like a formula, unless an apostrophe comes first. One that splits on
# semicolons or tabs does not see our quotes, so for it a cell also starts after those, or a line break.
_BEFORE_FORMULA = re.compile(r'(?:^|(?<=[;\t\r\n]))(?=[\s"\x00]*[-=+@])')


def csv_lines(rows: Iterable[Iterable[object]]) -> str:
    text = io.StringIO()
    csv.writer(text).writerows([inert(cell) for cell in row] for row in rows)
    return text.getvalue()


def inert(cell: object) -> object:
    return _BEFORE_FORMULA.sub("'", cell) if isinstance(cell, str) else cell
