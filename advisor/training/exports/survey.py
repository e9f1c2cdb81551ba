"""Reads an export with no config: it finds the names, and then reads them as a config's tags would be."""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from pydantic import ValidationError

from advisor.config.history import Data
from advisor.config.root import MAX_TAGS
from advisor.config.tags import Tag
from advisor.errors import InputError
from advisor.training.exports import mixing
from advisor.training.exports.archives import list_files
from advisor.training.exports.encodings import CODE_PAGES
from advisor.training.exports.grid import Sheet
from advisor.training.exports.layout import find_samples, header_rows, own_names, single_column
from advisor.training.exports.long import DESCRIPTION_HEADERS, UNIT_HEADERS, labels_in
from advisor.training.exports.names import Names, plain
from advisor.training.exports.questions import OpenQuestion
from advisor.training.exports.reader import Export, OnProgress, join_sheets
from advisor.training.exports.sheets import open_sheets
from advisor.training.exports.states import SWITCH
from advisor.training.exports.table import Table, is_value_header
from advisor.training.exports.time_columns import TimeColumns
from advisor.training.exports.times import is_time_header
from advisor.training.exports.units import unit_in
from advisor.training.exports.wide import grades_beside

_TAG_HEADER = re.compile(
    r"(tag|var|point|item|signal|sensor|variable|parameter|metric|channel|attribute) ?(name|path|id)?"
    r"|name|field|quantity|path|node ?id"
)
_JOURNAL = re.compile(
    r"((alarm|event|operator) ?)?(message|msg|meldung(en|stext)?|meldetext|mensaje|journal|action)s?( ?text)?"
    r"|(alarm|event|audit)s? ?(text|type|class|log|list|trail|history|description)"
    r"|alarms|events?|ereignis(se)?"
)
_MOST_ASSUMPTIONS = 8


@dataclass(frozen=True)
class Assumption:
    """The answer that was taken for a question that only a config can settle."""

    key: str  # of [data]
    value: Any
    question: str


def survey(
    paths: Sequence[Path], on_progress: OnProgress, encoding: str | None = None
) -> tuple[Export, list[Assumption]]:
    try:
        given = Data(encoding=encoding)
    except ValidationError:
        raise InputError(f"--encoding: {encoding!r} is not an encoding. Write it like cp1251.") from None
    sheets = list(open_sheets(list_files(paths), Names({}), given, lambda share: on_progress(0.6 * share)))
    assumed: list[Assumption] = []
    answers: dict[str, Any] = {}
    while True:
        try:
            export = _read(sheets, Data(**answers))
            export.history.notes.extend([] if encoding else _notes_on_code_pages(export))
            on_progress(1.0)
            return export, assumed
        except OpenQuestion as question:
            is_answered = question.key in answers and question.key != "where"
            if is_answered or not question.answers or len(assumed) == _MOST_ASSUMPTIONS:
                raise
            value = question.answers[0]
            answers[question.key] = answers.get("where", {}) | value if question.key == "where" else value
            assumed.append(Assumption(question.key, value, str(question)))


def _notes_on_code_pages(export: Export) -> list[str]:
    return [
        f"{found.sheet.label} does not state its encoding, and {found.sheet.encoding} is a guess. If the "
        "names look garbled, give --encoding, or `encoding` under [data] in the config."
        for found in export.sheets
        if found.sheet.encoding in CODE_PAGES and not all(part.tag.isascii() for part in found.samples)
    ][:1]


def _read(sheets: list[Sheet], options: Data) -> Export:
    sheets = [sheet for sheet in sheets if options.sheet is None or sheet.name in (None, options.sheet)]
    columns: list[str] = []
    notes: list[str] = []
    if 0 < len(journals := list(filter(_is_journal, sheets))) < sum(bool(sheet.head) for sheet in sheets):
        sheets = [sheet for sheet in sheets if sheet not in journals]
        notes += [
            f"{sheet.label} was not read, since it lists events. A config reads it if it names its columns, "
            "and `sheet` under [data] picks one sheet."
            for sheet in journals[:8]
        ]
    for sheet in sheets:
        # Another file may spell a name in another case.
        known = set(map(plain, columns))
        columns += [name for name in _names_in(sheet, options, notes) if plain(name) not in known]
    if not columns:
        raise InputError(
            f"{sheets[0].label if sheets else 'The archive'}: found no names with values under or beside "
            "them. Export it with a header that names each tag."
        )
    if len(columns) > MAX_TAGS:
        notes.append(
            f"Only the first {MAX_TAGS:,} of {len(columns):,} tags were read, as a config holds no more."
        )
    names = Names({name: Tag(column=name) for name in columns[:MAX_TAGS]})
    found = [find_samples(sheet, names, options) for sheet in sheets]
    export = join_sheets(found, names, options, optional=frozenset(names.tags))
    export.history.notes.extend(notes)
    return export


def _is_journal(sheet: Sheet) -> bool:
    """Alarms or operators' actions: no fewer columns of words than of numbers, and one is a message."""
    if not sheet.head:
        return False
    table = Table(sheet, max(header_rows(sheet), default=-1), Data())
    filled = [at for at in table.places if len(table.sample(at)) and at not in table.quality_places]
    numeric = [at for at in filled if table.is_numeric(at)]
    words = [at for at in filled if at not in numeric]
    if len(words) < len(numeric) or len(words := [at for at in words if not table.kinds[at]]) < len(numeric):
        return False
    titles = [title for at in words for title in table.titles(at)]
    if len(words) > 1:
        titles.append(sheet.name or sheet.file.name)
    return any(_JOURNAL.fullmatch(plain(title)) for title in titles)


def _names_in(sheet: Sheet, options: Data, notes: list[str]) -> list[str]:
    if not sheet.head:
        return []
    rows = header_rows(sheet)
    body = Table(sheet, max(rows, default=-1), options)
    filled = [at for at in body.places if len(body.sample(at)) and not body.kinds[at]]
    table = Table(sheet, max(rows, default=-1, key=lambda row: _merit(sheet.head[row], filled)), options)
    if not filled:
        return []
    if (place := _tag_column(table, filled)) is not None:
        return [label for label in labels_in(table.columns[place]) if label != table.headers[place]]
    if (single := single_column(sheet, options)) and _is_unnamed(*single):
        return own_names(sheet)[:1]
    return _column_names(table, filled, notes)


def _merit(row: tuple[str, ...], filled: list[int]) -> tuple[int, bool, int]:
    """Of a row as the one with the names, beside rows of titles, units and descriptions."""
    cells = [row[at] for at in filled if row[at] and not unit_in([row[at]])]
    if row[0].startswith("#") and row[0][1:] in ("group", "datatype", "default"):  # InfluxDB's annotations
        cells = []
    is_full = 2 * len(cells) > len(filled)
    return (len(filled) if is_full else len(cells)), any(map(is_time_header, row)), len(cells)


def _tag_column(table: Table, filled: list[int]) -> int | None:
    """Of a long table: the column of words that names the tag of each row."""
    rest = [at for at in filled if at not in table.quality_places and not is_time_header(table.headers[at])]
    numeric = [at for at in rest if table.is_numeric(at)]
    headers = {at: plain(table.headers[at]) for at in rest}
    values = [at for at in rest if is_value_header(headers[at]) and not headers[at].endswith(".pv")]
    words = [
        at
        for at in rest
        if at not in numeric + values and headers[at] not in UNIT_HEADERS + DESCRIPTION_HEADERS
    ]
    named = [at for at in words if _TAG_HEADER.fullmatch(headers[at])]
    if named and (values or len(numeric) == 1):
        return max(named, key=lambda at: table.columns[at].n_unique())
    if not any(headers.values()) or len(values) == 1 == len(numeric):
        words = [at for at in words if not set(map(plain, table.sample(at).head(100))) & SWITCH.keys()]
        words = [at for at in words if headers[at] or at < min(numeric, default=0)]
        counts = {at: table.columns[at].n_unique() for at in words}
        repeated = [at for at in words if counts[at] <= len(table.columns[at]) / 2]
        return max(repeated, key=counts.__getitem__, default=None)
    return None


def _is_unnamed(table: Table, place: int) -> bool:
    others = [
        at for at in table.places if at != place and at not in table.quality_places and table.is_numeric(at)
    ]
    return plain(table.headers[place]).partition(" ")[0] in (
        "",
        "value",
        "val",
        "wert",
        "pv",
        "reading",
    ) and all(is_time_header(table.headers[at]) for at in others)


def _column_names(table: Table, filled: list[int], notes: list[str]) -> list[str]:
    clock = TimeColumns(table, set())
    times = {*clock.places, *map(clock.clock_for, clock.places)}
    places = [at for at in filled if at not in times and not mixing.names_units(table, at)]
    places = [at for at in places if at not in table.quality_places or not _grades_another(table, at)]
    head, row = table.sheet.head, table.header_row
    spanning, above = {}, ""
    for place in table.places if row > 0 else ():
        spanning[place] = above = head[row - 1][place] or above
    counts = Counter(table.headers[at] for at in places)
    names = []
    for place in places:
        header, above = table.headers[place], spanning.get(place, "")
        if not header:
            names.append(head[row - 1][place] if row > 0 else "")
        else:
            names.append(f"{above} {header}" if counts[header] > 1 and above else header)
    counts = Counter(filter(None, names))
    if twice := [name for name, count in counts.items() if count > 1]:
        notes.append(
            f"{table.sheet.label}: more than one column is called {twice[0][:60]!r}, so none was read."
        )
    return [name for name, count in counts.items() if count == 1]


def _grades_another(table: Table, place: int) -> bool:
    """A column such as "Fan status" whose codes mean nothing sure is a tag of its own."""
    owner = next((at for at in reversed(range(place)) if at not in table.quality_places), None)
    if owner is None or place not in grades_beside(table, owner, set(), is_single=False):
        return False
    try:
        table.good_rows((place,))
    except OpenQuestion:
        return not plain(table.headers[place]).endswith("status") or plain(table.headers[place]) == "status"
    return True
