"""Finds each tag's samples in a sheet: a wide table, a long one, or time and value pairs side by side."""

import re
from collections import Counter
from dataclasses import dataclass, field
from functools import reduce

import numpy as np

from advisor.config.history import Data
from advisor.errors import InputError
from advisor.model.arrays import Floats
from advisor.training.exports import quality
from advisor.training.exports.names import Names, plain
from advisor.training.exports.numbers import NumberReader, without_sentinels
from advisor.training.exports.sheets import Sheet
from advisor.training.exports.table import Table, is_data
from advisor.training.exports.times import Stamps
from advisor.training.exports.units import other_unit

_SUMMARY = r"(?i)^(#|(grand |sub)?total\b|(sum|summe|average|avg|mean|min|minimum|max|maximum|count):?$)"
_VALUE_HEADER = re.compile(r"(.*value|val|wert|valeur|valor|valore|reading|pv)( ?[(\[].*)?")


@dataclass(frozen=True)
class Samples:
    tag: str
    values: Floats  # NaN for a failed sample
    stamps: Stamps | None
    rows: np.ndarray  # where in `stamps` each sample's time is
    missing: Counter[str]


@dataclass(frozen=True)
class Findings:
    label: str
    samples: list[Samples] = field(default_factory=list)
    row_count: int = 0
    offered: list[str] = field(default_factory=list)  # the names that the sheet has, for suggestions
    has_header: bool = False
    notes: list[str] = field(default_factory=list)


def find_samples(sheet: Sheet, names: Names, options: Data) -> Findings:
    head = sheet.head()
    if not head:
        return Findings(sheet.label)
    by_row = [names.find(_spellings(head, row)) for row in range(len(head))]
    header_row = max(range(len(head)), key=lambda row: len(by_row[row]))
    if len(by_row[header_row]) < 2:
        for place in range(len(sheet.columns)):
            if findings := _long(sheet, place, names, options):
                return findings
    if by_row[header_row]:
        return _wide(Table(sheet, header_row, options), by_row[header_row], names)
    words = [cell for row in head for cell in row if re.search(r"[^\W\d_]", cell) and ":" not in cell]
    return Findings(sheet.label, offered=list(dict.fromkeys(words)))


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


def _wide(table: Table, found: dict[str, list[int]], names: Names) -> Findings:
    sheet, options = table.sheet, table.options
    if not len(table.columns[0]):
        return Findings(sheet.label, has_header=True)
    table.check_width()
    places = {tag: _value_place(table, tag, candidates) for tag, candidates in found.items()}
    time_places = table.time_places(set(places.values()))
    offered = [header for place, header in enumerate(table.headers) if header and place not in time_places]
    reader = NumberReader(sheet, [table.columns[place] for place in places.values()], options)
    numbers = {
        tag: reader.read(table.columns[at], names.wanted[tag], names.tags[tag].unit)
        for tag, at in places.items()
    }
    # Totals and comments are labelled at the left. Repeated headers and footers hold neither number nor time.
    label = next(column for column in table.columns if (column != "").any())
    is_summary = (label.str.contains(_SUMMARY) & ~label.str.contains(r"^#([A-Z/0]+[!?]?|#{3,})$")).to_numpy()
    has_number = reduce(np.logical_or, (~np.isnan(values) for values in numbers.values())) & ~is_summary
    samples, is_row = [], has_number.copy()
    for tag, place in places.items():
        cells, values = table.columns[place], numbers.pop(tag)
        numbered = np.flatnonzero(~np.isnan(values) & ~is_summary)
        stamps = table.stamps(_time_place_of(place, time_places, min(places.values())), numbered)
        filled = (cells != "").to_numpy()
        if stamps is None:
            present = has_number
        else:
            timed = ~np.isnan(next(iter(stamps.readings.values())))
            present = timed | (has_number & filled)
            # In a column that is mostly blank, a blank is no failure: the tag was not sampled then.
            if options.max_hold_s is not None or 0 < np.count_nonzero(filled) < np.count_nonzero(timed) / 2:
                present &= filled
        is_row |= present
        samples.append(_samples(table, tag, values, place, _quality_beside(table, place), stamps, present))
    notes = _notes_on_units(table, places, names)
    return Findings(sheet.label, samples, int(np.count_nonzero(is_row)), offered, True, notes)


def _notes_on_units(table: Table, places: dict[str, int], names: Names) -> list[str]:
    notes = []
    for name, place in places.items():
        tag, headings = names.tags[name], [text for text in table.titles(place) if not names.match(text)[1]]
        headings += re.findall(r"[(\[].*[)\]]$", table.headers[place])
        if (tag.scale, tag.offset) == (1, 0) and (unit := other_unit(headings, tag.unit)):
            notes.append(
                f"{table.sheet.label} gives {names.wanted[name]} in {unit}, but the config has {name} in "
                f"{tag.unit}. Nothing was converted: correct its `unit`, or export it in {tag.unit}."
            )
    return notes


def _value_place(table: Table, tag: str, candidates: list[int]) -> int:
    # A tag's name may stand over its pair of columns, of which the first holds the times.
    last = len(table.columns) - 1
    first, *others = (min(at + 1, last) if table.kinds[at] else at for at in candidates)
    for other in others:
        if not table.columns[other].equals(table.columns[first]):
            raise InputError(
                f"{table.sheet.label}: columns {first + 1} ({table.headers[first]!r}) and {other + 1} "
                f"({table.headers[other]!r}) both fit {tag}, and differ. Rename or remove one, or name the "
                "right one in the tag's `column`."
            )
    return first


def _time_place_of(place: int, time_places: list[int], first_value: int) -> int | None:
    before, after = [at for at in time_places if at < place], [at for at in time_places if at > place]
    if after and time_places[0] > first_value:
        return after[0]
    return before[-1] if before else None


def _quality_beside(table: Table, place: int) -> int | None:
    """A lone column called Status may be about anything, unlike one of many, or one with the tag's name."""
    graded = table.quality_places
    if place + 1 not in graded or place in graded:
        return None
    own, header = plain(table.headers[place]), plain(table.headers[place + 1])
    is_bare = quality.HEADER.match(header) or not header
    return place + 1 if (own and header.startswith(own)) or (is_bare and len(graded) > 1) else None


def _samples(
    table: Table,
    tag: str,
    values: Floats,
    place: int,
    quality_place: int | None,
    stamps: Stamps | None,
    present: np.ndarray,
) -> Samples:
    rows, failed = np.flatnonzero(present).astype(np.int32), Counter[str]()
    values, cells = values[rows], table.columns[place].gather(rows)
    good = np.ones(len(rows), dtype=bool)
    if quality_place is not None:
        good = table.good_rows(quality_place)[rows]
        grades = table.columns[quality_place].gather(rows[~good]).str.slice(0, 60)
        failed.update(f"quality {grade}" for grade in grades)
    usable = values[good]
    failed += without_sentinels(usable, cells.filter(good), table.options)
    values[good], values[~good] = usable, np.nan
    return Samples(tag, values, stamps, rows, failed)


def _long(sheet: Sheet, tag_place: int, names: Names, options: Data) -> Findings | None:
    column = sheet.columns[tag_place]
    worded = column.filter(~column.str.contains(r"^[\d.,:/ +-]*$|\d:\d\d"))
    labels = worded.unique(maintain_order=True).head(100_000).to_list()
    found = names.find(enumerate(labels))
    named = column.is_in([labels[at] for places in found.values() for at in places])
    if named.sum() <= len(found):
        return None
    table = Table(sheet, _header_above(sheet, named.arg_true()[0]), options)
    table.check_width()
    time_places = table.time_places({tag_place})
    places = range(len(table.columns))
    rest = [at for at in places if at != tag_place and at not in time_places and not table.kinds[at]]
    value_place = _merge_value_columns(table, rest)
    graded = [at for at in rest if at in table.quality_places]
    if not any(table.headers):
        graded = [at for at in rest if at == value_place + 1 and not table.is_numeric(at)]
    reader = NumberReader(sheet, [table.columns[value_place]], options)
    values = reader.read(table.columns[value_place], "the value column")
    samples = []
    for tag, (first, *others) in found.items():
        if rival := next((at for at in others if plain(labels[at]) != plain(labels[first])), None):
            raise InputError(
                f"{sheet.label}: {labels[first]!r} and {labels[rival]!r} both fit {tag}. "
                "Name the right one in the tag's `column`."
            )
        spellings = [label for label in labels if plain(label) == plain(labels[first])]
        own = [label for label in spellings if tag in names.match(label)[1]]
        present = table.columns[tag_place].is_in(own).to_numpy()
        stamps = table.stamps(next(iter(time_places), None), np.flatnonzero(present & ~np.isnan(values)))
        if stamps is None:
            raise InputError(
                f"{sheet.label}: a table with a row for each tag needs times. Name their column under [data] "
                'in the config, like time_column = "Time".'
            )
        samples.append(_samples(table, tag, values, value_place, next(iter(graded), None), stamps, present))
    return Findings(sheet.label, samples, int((table.columns[tag_place] != "").sum()), labels)


def _header_above(sheet: Sheet, data_row: int) -> int:
    """The fullest row of words before the data; -1 where there is none."""
    head = sheet.head()[:data_row]
    words = [sum(map(bool, row)) if not is_data(row) else 0 for row in head]
    return words.index(max(words)) if words and max(words) >= 3 else -1


def _merge_value_columns(table: Table, rest: list[int]) -> int:
    """The column of values. Ignition keeps integers and floats in two, which become one."""
    named = [at for at in rest if _VALUE_HEADER.fullmatch(plain(table.headers[at]))]
    numeric = [at for at in rest if table.is_numeric(at) and at not in table.quality_places]
    places = [at for at in named if at in numeric] or named or numeric
    if places:
        merged = table.columns[places[0]]
        for other in (table.columns[at] for at in places[1:]):
            vacant = merged.is_in(["", "NULL"])
            if not (vacant | other.is_in(["", "NULL"])).all():
                break
            merged = other.zip_with(vacant, merged)
        else:
            table.columns[places[0]] = merged
            return places[0]
    raise InputError(
        f"{table.sheet.label}: cannot tell which column holds the values. Give the table a header in which "
        "that column alone is called Value, and any quality column Quality."
    )
