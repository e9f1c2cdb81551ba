"""A table with a column for each tag, under one column of times or beside several."""

from functools import reduce

import numpy as np

from advisor.errors import InputError
from advisor.training.exports import mixing, quality
from advisor.training.exports.findings import (
    Findings,
    Samples,
    findings_of,
    heading_of,
    notes_on_headings,
    values_of,
    without_failures,
)
from advisor.training.exports.names import Names, plain
from advisor.training.exports.numbers import NumberReader
from advisor.training.exports.questions import as_toml
from advisor.training.exports.table import Table
from advisor.training.exports.time_columns import TimeColumns

_SUMMARY = r"(?i)^(#|(grand |sub)?total\b|(sum|summe|average|avg|mean|min|minimum|max|maximum|count):?$)"

Found = dict[str, list[tuple[int, str]]]  # for each tag, the places that name it, and how they spell it


def read_wide(table: Table, found: Found, names: Names, *, is_single: bool = False) -> Findings:
    sheet, options = table.sheet, table.options
    if not len(table.columns[0]):
        return findings_of(table, "wide", [], 0, [], [], [])
    table.check_width()
    table.pick_rows()
    places = {tag: _value_place(table, tag, [at for at, _ in named]) for tag, named in found.items()}
    taken = set(places.values())
    clock = TimeColumns(table, taken)
    claimed = taken | {at for at in table.places if plain(table.headers[at]) in names.unread}
    reader = NumberReader(sheet, [table.columns[place] for place in taken], options)
    read = {}
    for tag, place in places.items():
        numbers = reader.read(table.columns[place], names.wanted[tag], names.tags[tag].unit)
        read[tag] = values_of(table, table.columns[place], numbers, tag, names.tags[tag])
    # Totals and comments are labelled at the left. Repeated headers and footers hold neither number nor time.
    label = next((table.columns[at] for at in table.places if len(table.sample(at))), table.columns[0])
    is_summary = (label.str.contains(_SUMMARY) & ~label.str.contains(r"^#([A-Z/0]+[!?]?|#{3,})$")).to_numpy()
    measured = [values for values, states in read.values() if not states] or [
        values for values, _ in read.values()
    ]
    has_number = reduce(np.logical_or, (~np.isnan(values) for values in measured)) & ~is_summary
    del measured
    samples, is_row, checked = [], has_number.copy(), set()
    for tag, place in places.items():
        values, states = read.pop(tag)
        stamps = clock.stamps(place, np.flatnonzero(~np.isnan(values) & has_number))
        present = has_number
        if stamps is not None:
            timed, filled = ~np.isnan(stamps.times), (table.columns[place] != "").to_numpy()
            present = timed | (has_number & filled)
            # In a column that is mostly blank, a blank is no failure: the tag was not sampled then.
            if options.max_hold_s is not None or 0 < np.count_nonzero(filled) < np.count_nonzero(timed) / 2:
                present &= filled
        is_row |= present
        if stamps not in checked and len(clock.places) < 2:
            checked.add(stamps)
            mixing.check_rows(
                table, table.places, claimed, np.flatnonzero(has_number), stamps.times if stamps else None
            )
        rows = np.flatnonzero(present).astype(np.int32)
        values, graded = values[rows], grades_beside(table, place, claimed, is_single)
        bad, failed = without_failures(table, place, rows, values, graded)
        heading = heading_of(found[tag][0][1], table.titles(place))
        samples.append(Samples(tag, heading, values, stamps, rows, bad, failed, states))
    used = {*taken, *clock.used(), *table.graded_by()}
    spare = [at for at in table.places if at not in used]
    offered = [title for at in spare for title in table.titles(at) if not table.kinds[at]]
    notes = [*clock.notes(), *notes_on_headings(samples, names, sheet.label)]
    notes += _notes_on_lone_grades(table)
    layout = "single" if is_single else "pairs" if len({part.stamps for part in samples}) > 1 else "wide"
    return findings_of(table, layout, samples, int(np.count_nonzero(is_row)), offered, notes, clock.used())


def _notes_on_lone_grades(table: Table) -> list[str]:
    lone = [at for at in table.quality_places if plain(table.headers[at]) == "quality"]
    if len(lone) != 1 or lone[0] in [*table.graded_by(), *table.filtered]:
        return []
    if len(kinds := table.columns[lone[0]].alias("kind").value_counts(sort=True)["kind"]) < 2:
        return []
    header = table.headers[lone[0]]
    return [
        f"{table.sheet.label}: {header} belongs to no one tag, so it blanks no value. If it grades whole "
        f"rows, keep the good ones under [data], like where = {as_toml({header: kinds[0][:40]})}."
    ]


def _value_place(table: Table, tag: str, candidates: list[int]) -> int:
    # A tag's name may stand over its pair of columns, of which the first holds the times.
    last = len(table.columns) - 1
    unflagged = [at for at in table.places if at not in table.flag_places]
    first, *others = (
        next((after for after in unflagged if after > at), last) if table.kinds[at] else at
        for at in candidates
    )
    for other in others:
        if not table.columns[other].equals(table.columns[first]):
            raise InputError(
                f"{table.sheet.label}: columns {first + 1} ({table.headers[first]!r}) and {other + 1} "
                f"({table.headers[other]!r}) both fit {tag}, and differ. Rename or remove one, or name the "
                "right one in the tag's `column`."
            )
    return first


def grades_beside(table: Table, place: int, taken: set[int], is_single: bool) -> tuple[int, ...]:
    """Its quality columns. A lone Status among many tags may be about anything, unlike one for each tag."""
    graded = [at for at in table.quality_places if at not in taken]
    rest = (at for at in table.places if at not in table.quality_places and not table.kinds[at])
    if is_single or (table.flag_places and list(rest) == [place]):
        return tuple(graded)
    run: list[int] = []
    while place + len(run) + 1 in graded:
        run.append(place + len(run) + 1)
    own = plain(table.headers[place])
    headers = [plain(table.headers[at]) for at in run]
    is_repeated = len(graded) > len(run)
    return tuple(
        at
        for at, header in zip(run, headers, strict=True)
        if (own and header.startswith(own))
        or (is_repeated and (quality.HEADER.match(header) or not header))
        or at in table.flag_places
    )
