"""Finds where a sheet names the tags, and so which layout it has."""

import re

from advisor.config.history import Data
from advisor.training.exports.findings import Findings
from advisor.training.exports.grid import HEAD_ROWS, Sheet
from advisor.training.exports.long import read_long
from advisor.training.exports.memory import BYTES_PER_CELL, check_memory
from advisor.training.exports.names import Names
from advisor.training.exports.table import Table, is_data, is_value_header
from advisor.training.exports.times import is_time_header
from advisor.training.exports.wide import Found, read_wide

_PERIOD_IN_NAME = re.compile(r"[ _-]+(19|20)\d\d[\d_-]*$")


def find_samples(sheet: Sheet, names: Names, options: Data) -> Findings:
    head = sheet.head
    if _has_no_rows(sheet):
        return Findings(sheet.emptied(), header_row=len(head) or None, is_empty=True)
    # Beside the tags, a table has columns for times and qualities.
    check_memory(
        sheet.label, len(sheet.columns[0]) * min(len(sheet.columns), len(names.tags) + 3) * BYTES_PER_CELL
    )
    by_row = [_named_in(head, row, names) for row in range(len(head))]
    header_row = max(range(len(head)), key=lambda row: len(by_row[row]))
    if len(by_row[header_row]) < 2:
        for place in range(len(sheet.columns)):
            if findings := read_long(sheet, place, names, options):
                return findings
    if found := by_row[header_row]:
        table = Table(sheet, header_row, options)
        return read_wide(table, _with_other_rows(found, by_row, table), names)
    if single := single_column(sheet, options):
        table, place = single
        for name in own_names(sheet):
            if tags := names.match(name)[1]:
                return read_wide(table, {tag: [(place, name)] for tag in tags}, names, is_single=True)
        if is_value_header(table.headers[place]) or not table.headers[place]:
            return Findings(sheet.emptied(), "single", offered=own_names(sheet)[:1])
    words = [cell for row in head for cell in row if re.search(r"[^\W\d_]", cell) and ":" not in cell]
    return Findings(sheet.emptied(), offered=list(dict.fromkeys(words)))


def _has_no_rows(sheet: Sheet) -> bool:
    """It is blank, or ends with its header, or with a line such as "No data" below that."""
    rows = [row for row in sheet.head if any(row)]
    if len(sheet.head) == HEAD_ROWS or (rows and is_data(rows[-1])):
        return False
    return not rows or any(is_time_header(cell) for row in rows[-2:] for cell in row)


def single_column(sheet: Sheet, options: Data) -> tuple[Table, int] | None:
    """The table and its column of values, where that is called Value or nothing, beside times."""
    header_row = max(
        header_rows(sheet), default=-1, key=lambda row: any(map(is_value_header, sheet.head[row]))
    )
    table = Table(sheet, header_row, options)
    rest = [at for at in table.places if len(table.sample(at)) and not table.kinds[at]]
    rest = [at for at in rest if at not in table.quality_places and not is_time_header(table.headers[at])]
    values = [at for at in rest if is_value_header(table.headers[at]) or not table.headers[at]]
    return (table, values[0]) if len(values) == 1 else None


def own_names(sheet: Sheet) -> list[str]:
    """What a sheet of one tag may be named after it. A file's name may end with its period."""
    in_file = [_PERIOD_IN_NAME.sub("", sheet.file.name), sheet.file.name]
    is_named = sheet.name and not re.fullmatch(r"(sheet|tabelle|feuil|hoja) ?\d*", sheet.name.lower())
    return [sheet.name, *in_file] if sheet.name and is_named else in_file


def header_rows(sheet: Sheet) -> list[int]:
    """The rows of words that stand right above the first long run of data."""
    rows = [(at, is_data(row)) for at, row in enumerate(sheet.head) if any(row)]
    pattern = "".join("d" if holds_data else "w" for _, holds_data in rows)
    runs = list(re.finditer(r"(w*)(d+)", pattern))
    if not runs:
        return [at for at, _ in rows]
    enough = min(10, max(len(run[2]) for run in runs))
    body = next(run for run in runs if len(run[2]) >= enough)
    return [at for at, _ in rows[body.start(1) : body.end(1)]]


def _named_in(head: list[tuple[str, ...]], row: int, names: Names) -> Found:
    spellings = _spellings(head, row)
    found: Found = {}
    for tag, indices in names.find((index, text) for index, (_, text) in enumerate(spellings)).items():
        found[tag] = list(dict(spellings[index] for index in reversed(indices)).items())[::-1]
    return found


def _spellings(head: list[tuple[str, ...]], row: int) -> list[tuple[int, str]]:
    """Each cell of a row alone, and joined to the heading above it, which may span several columns."""
    spellings, above = [], ""
    for place, cell in enumerate(head[row]):
        above = (head[row - 1][place] if row else "") or above
        if not cell and row and any(head[row]) and head[row - 1][place]:
            spellings.append((place, head[row - 1][place]))  # a heading with nothing under it
        elif cell.isdecimal() or re.search(r"[^\d.,-]", cell):
            spellings.append((place, cell))
            if above and not cell[0].isdigit():
                spellings += [(place, f"{above}{joint}{cell}") for joint in ". "]
    return spellings


def _with_other_rows(found: Found, by_row: list[Found], table: Table) -> Found:
    """Adds the tags that another row of the header names, as when one has tag ids and one descriptions."""
    head, first = table.sheet.head, table.header_row
    while first and any(head[first - 1][1:]) and not is_data(head[first - 1]):
        first -= 1
    taken = {place for named in found.values() for place, _ in named}
    found = dict(found)
    for row in range(first, table.start):
        for tag, named in by_row[row].items():
            free = [(at, text) for at, text in named if at not in taken and not _spans(table, row, at, taken)]
            if tag not in found and free:
                found[tag] = free
    return found


def _spans(table: Table, row: int, place: int, taken: set[int]) -> bool:
    """Whether a heading may stand over the next column too, as "air" does over SP and PV."""
    following = place + 1
    if row >= table.header_row or following not in table.places or following in taken or table.kinds[place]:
        return False
    is_other = table.kinds[following] or following in table.quality_places
    return bool(table.headers[following]) and not table.sheet.head[row][following] and not is_other
