"""What one sheet holds of each tag."""

from collections import Counter
from dataclasses import dataclass, field

import numpy as np
import polars as pl

from advisor.config.tags import Tag
from advisor.errors import InputError
from advisor.model.arrays import Floats
from advisor.model.text_codes import is_text
from advisor.training.exports.grid import Sheet
from advisor.training.exports.names import Names, plain
from advisor.training.exports.numbers import without_sentinels
from advisor.training.exports.states import read_states
from advisor.training.exports.table import Table
from advisor.training.exports.times import Stamps
from advisor.training.exports.units import other_unit, unit_in


@dataclass(frozen=True)
class Heading:
    """What the export calls a tag, and says of it."""

    column: str
    unit: str = ""
    description: str = ""


@dataclass(frozen=True)
class Samples:
    tag: str
    heading: Heading
    values: Floats  # NaN for a failed sample
    stamps: Stamps | None
    rows: np.ndarray  # where in `stamps` each sample's time is
    bad_quality: np.ndarray  # the places in `values` that a quality column blanked
    missing: Counter[str]
    states: Counter[str]  # of a column of words


@dataclass(frozen=True)
class Findings:
    sheet: Sheet  # emptied, so that a file's text is freed before the next is read
    layout: str = ""  # wide, pairs, long or single
    samples: list[Samples] = field(default_factory=list)
    row_count: int = 0
    offered: list[str] = field(default_factory=list)  # the names that the sheet has, for suggestions
    notes: list[str] = field(default_factory=list)
    header_row: int | None = None  # from 1
    time_columns: list[str] = field(default_factory=list)
    quality_columns: list[str] = field(default_factory=list)
    filtered_by: dict[str, list[str]] = field(default_factory=dict)  # keys of `data.where`, with values seen
    rows_left_out: int = 0
    is_empty: bool = False  # it has no rows, under any header


def findings_of(
    table: Table,
    layout: str,
    samples: list[Samples],
    row_count: int,
    offered: list[str],
    notes: list[str],
    time_places: list[int],
) -> Findings:
    def headers(places: list[int]) -> list[str]:
        return list(dict.fromkeys(table.headers[at] or f"column {at + 1}" for at in places))

    def seen(place: int) -> list[str]:
        return table.sheet.columns[place].slice(table.start).unique(maintain_order=True).head(100).to_list()

    return Findings(
        table.sheet.emptied(),
        layout,
        samples,
        row_count,
        offered,
        notes,
        header_row=table.header_row + 1 or None,
        time_columns=headers(time_places),
        quality_columns=headers(table.graded_by()),
        filtered_by={key: seen(place) for place, key in table.filtered.items()},
        rows_left_out=table.rows_left_out,
    )


def values_of(
    table: Table, cells: pl.Series, numbers: Floats, name: str, tag: Tag
) -> tuple[Floats, Counter[str]]:
    """The `numbers` that were read from the cells, or else the states that their words name."""
    if np.isnan(numbers).all():
        return read_states(cells, tag)
    if not tag.use.words:
        return numbers, Counter()
    if np.count_nonzero(~np.isnan(numbers)) > (cells != "").sum() / 2:
        raise InputError(
            f"{table.sheet.label}: {tag.column or name} holds numbers, such as {np.nanmax(numbers):g}, but a "
            f"condition compares {name} with '{min(tag.use.words)}'. Compare it with a number."
        )
    return read_states(cells, tag)


def without_failures(
    table: Table, place: int, rows: np.ndarray, values: Floats, graded: tuple[int, ...]
) -> tuple[np.ndarray, Counter[str]]:
    """Blanks the failed ones among the `values` of `rows`. Gives those of bad quality, and all by kind."""
    cells, failed = table.columns[place], Counter[str]()
    cells = cells if len(rows) == len(cells) else cells.gather(rows)
    good = table.good_rows(graded)[rows] if graded else np.ones(len(rows), dtype=bool)
    if not good.all():
        grades = zip(*(table.columns[at].gather(rows[~good]).str.slice(0, 60) for at in graded), strict=True)
        failed.update(f"quality {' '.join(grade)}" for grade in grades)
    judged = good & ~is_text(values)
    usable = values[judged]
    failed += without_sentinels(usable, cells if judged.all() else cells.filter(judged), table.options)
    values[judged], values[~good] = usable, np.nan
    return np.flatnonzero(~good), failed


def heading_of(column: str, titles: list[str]) -> Heading:
    """`titles` are the other texts about it, such as those of a row of units."""
    bracketed = column[max(column.rfind("("), column.rfind("[")) :] if column.endswith((")", "]")) else ""
    titles = [text for text in titles if text not in column or text in bracketed]
    unit = unit_in([*titles, bracketed])
    words = [text for text in titles if not unit_in([text]) and " " in text]
    return Heading(column, unit, next(iter(words), ""))


def notes_on_headings(samples: list[Samples], names: Names, label: str) -> list[str]:
    notes = []
    for part in samples:
        name, tag, heading = part.tag, names.tags[part.tag], part.heading
        if (tag.scale, tag.offset) == (1, 0) and (unit := other_unit([heading.unit], tag.unit)):
            notes.append(
                f"{label} gives {names.wanted[name]} in {unit}, but the config has {name} in "
                f"{tag.unit}. Nothing was converted: correct its `unit`, or export it in {tag.unit}."
            )
        if tag.column and plain(tag.column) not in plain(heading.column):
            notes.append(f"{label} has no column {tag.column!r}, so {name} was read from {heading.column!r}.")
    return notes
