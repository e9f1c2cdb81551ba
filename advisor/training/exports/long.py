"""A table with a row for each sample: its tag, time, value and quality."""

from collections import defaultdict

import numpy as np
import polars as pl

from advisor.config.history import Data
from advisor.errors import InputError
from advisor.training.exports import mixing
from advisor.training.exports.findings import (
    Findings,
    Heading,
    Samples,
    findings_of,
    notes_on_headings,
    values_of,
    without_failures,
)
from advisor.training.exports.grid import Sheet
from advisor.training.exports.names import Names, plain
from advisor.training.exports.numbers import NumberReader
from advisor.training.exports.table import Table, is_data, is_value_header
from advisor.training.exports.time_columns import TimeColumns

UNIT_HEADERS = ("unit", "units", "uom", "eu", "engunits", "eng units", "unitsabbreviation", "einheit")
DESCRIPTION_HEADERS = ("description", "descriptor", "desc", "beschreibung")


def labels_in(column: pl.Series) -> list[str]:
    """The distinct cells that could be names."""
    distinct = column.unique(maintain_order=True)
    return distinct.filter(~distinct.str.contains(r"^[\d.,:/ +-]*$|\d:\d\d")).head(100_000).to_list()


def read_long(sheet: Sheet, tag_place: int, names: Names, options: Data) -> Findings | None:
    """None unless that column names tags, row after row."""
    labels = labels_in(column := sheet.columns[tag_place])
    found = names.find(enumerate(labels))
    named = column.is_in([labels[at] for places in found.values() for at in places])
    if named.sum() <= len(found):
        return None
    table = Table(sheet, header_above(sheet, named.arg_true()[0]), options)
    table.check_width()
    table.pick_rows()
    clock = TimeColumns(table, {tag_place}, one_for_all=True)
    rest = [at for at in table.places if at != tag_place and at not in clock.places and not table.kinds[at]]
    value_place, *merged = _merge_value_columns(table, rest)
    graded = tuple(at for at in rest if at in table.quality_places and at != value_place)
    if not any(table.headers):
        graded = tuple(at for at in rest if at == value_place + 1 and not table.is_numeric(at))
    others = [at for at in rest if at not in (value_place, *merged, *graded)]
    cells = table.columns[value_place]
    numbers = NumberReader(sheet, [cells], options).read(cells, "the value column")
    alike = defaultdict(list)
    for label in labels:
        alike[plain(label)].append(label)
    read = {table.headers[tag_place]}
    rows_of, samples = _rows_by_label(table.columns[tag_place]), []
    for tag, places in found.items():
        own = _spellings(tag, [labels[at] for at in places], alike, names, sheet.label)
        rows = np.sort(np.concatenate([rows_of.get(label, np.empty(0, dtype=np.uint32)) for label in own]))
        read.update(own)
        if not len(rows):
            continue
        values, states = values_of(table, cells.gather(rows), numbers[rows], tag, names.tags[tag])
        if (stamps := clock.stamps(value_place, rows[~np.isnan(values)])) is None:
            raise InputError(
                f"{sheet.label}: a table with a row for each tag needs times. Name their column under [data] "
                'in the config, like time_column = "Time".'
            )
        mixing.check_rows(table, [at for at in others if at not in clock.used()], set(), rows, stamps.times)
        bad, failed = without_failures(table, value_place, rows, values, graded)
        heading = Heading(
            own[0], *(_cell_under(table, h, int(rows[0])) for h in (UNIT_HEADERS, DESCRIPTION_HEADERS))
        )
        samples.append(Samples(tag, heading, values, stamps, rows, bad, failed, states))
    notes = [*clock.notes(), *notes_on_headings(samples, names, sheet.label)]
    body = table.columns[tag_place]
    offered = [label for label in labels if label in rows_of and label not in read]
    return findings_of(table, "long", samples, int((body != "").sum()), offered, notes, clock.used())


def header_above(sheet: Sheet, data_row: int) -> int:
    """The fullest row of words before the data, by choice one that names the values; or else -1."""
    merits = [
        (any(map(is_value_header, row)), sum(map(bool, row)), -at)
        for at, row in enumerate(sheet.head[:data_row])
        if sum(map(bool, row)) >= 3 and not is_data(row)
    ]
    return -max(merits)[2] if merits else -1


def _rows_by_label(column: pl.Series) -> dict[str, np.ndarray]:
    groups = column.alias("label").to_frame().with_row_index().group_by("label").agg("index")
    return {label: rows.to_numpy() for label, rows in zip(groups["label"], groups["index"], strict=True)}


def _spellings(tag: str, best: list[str], alike: dict[str, list[str]], names: Names, where: str) -> list[str]:
    """The labels of a tag, which may differ in case and spacing."""
    first = plain(best[0])
    if rival := next((label for label in best if plain(label) != first), None):
        raise InputError(
            f"{where}: {best[0]!r} and {rival!r} both fit {tag}. Name the right one in the tag's `column`."
        )
    others = [label for label in alike[first] if label not in best]
    return best + [label for label in others if tag in names.match(label, in_folders=True)[1]]


def _cell_under(table: Table, headers: tuple[str, ...], row: int) -> str:
    places = (at for at in table.places if at not in table.filtered and plain(table.headers[at]) in headers)
    return next((str(table.columns[at][row]) for at in places), "")


def _merge_value_columns(table: Table, rest: list[int]) -> list[int]:
    """The column of values, then those merged into it. Ignition keeps integers, floats and text apart."""
    named = [at for at in rest if is_value_header(table.headers[at])]
    numeric = [at for at in rest if table.is_numeric(at) and at not in table.quality_places]
    for places in (named, [at for at in named if at in numeric]) if named else (numeric,):
        if not places:
            continue
        merged = table.columns[places[0]]
        for other in (table.columns[at] for at in places[1:]):
            vacant = merged.is_in(["", "NULL"])
            if not (vacant | other.is_in(["", "NULL"])).all():
                break
            merged = other.zip_with(vacant, merged)
        else:
            table.columns[places[0]] = merged
            return [places[0], *(at for at in {*places, *named} if at != places[0])]
    raise InputError(
        f"{table.sheet.label}: cannot tell which column holds the values. Give the table a header in which "
        "that column alone is called Value, and any quality column Quality."
    )
