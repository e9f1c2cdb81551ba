"""Refuses to read two units, such as Boiler 1 and Boiler 2, as one plant."""

import re
from collections.abc import Iterable, Iterator, Sequence

import numpy as np
import polars as pl

from advisor.errors import InputError
from advisor.model.arrays import Floats
from advisor.training.exports.align import Trend
from advisor.training.exports.grid import Sheet
from advisor.training.exports.names import plain
from advisor.training.exports.questions import OpenQuestion, as_toml
from advisor.training.exports.table import Table

_UNIT_HEADER = re.compile(
    r"(unit|plant|site|line|train|asset|meter|device|machine|equipment|station|anlage)"
    r"( ?(id|name|no\.?|nr\.?|number))?"
)
_CALENDAR_HEADER = re.compile(r"year|month|week|day|hour|hr|minute|shift")
_MOST_UNITS = 500
_ROWS_JUDGED = 20_000
_FEWEST_IN_COMMON = 10

_Part = tuple[Sheet, Trend]  # one tag's samples in one sheet


def names_units(table: Table, place: int) -> bool:
    """By its header, as "Unit" does, or "Boiler" over "Boiler 1"; or as an index beside the times."""
    header, cells = plain(table.headers[place]), table.sample(place)
    if place in table.sheet.keys and any(table.kinds[at] for at in table.sheet.keys - {place}):
        return not (table.kinds[place] or _CALENDAR_HEADER.fullmatch(header))
    if _UNIT_HEADER.fullmatch(header):
        return not cells.str.contains(r"^[-+]?\d*[.,]\d*[1-9]|(?i)^(on|off|run|stop|running|stopped)$").any()
    numbered = cells.str.to_lowercase().str.contains(rf"^{pl.escape_regex(header)}[ _#-]*(\d+|[a-z])$")
    return bool(header) and numbered.sum() > len(cells) / 2


def check_rows(
    table: Table, others: Iterable[int], tags: set[int], rows: np.ndarray, times: Floats | None
) -> None:
    """One tag's `rows` must not be split into several series by another column. `tags` are places in use."""
    for place in others:
        if place in table.filtered or table.kinds[place] or place in table.quality_places:
            continue
        first = table.columns[place].gather(rows[:_ROWS_JUDGED])
        if first.n_unique() > min(_MOST_UNITS, len(rows) / 2):
            continue
        cells = table.columns[place].gather(rows)
        if not 2 <= len(kinds := cells.filter(cells != "").unique(maintain_order=True)) <= _MOST_UNITS:
            continue
        is_named = place not in tags and names_units(table, place)
        if is_named or (times is not None and _interleaved(cells, times[rows], table.is_numeric(place))):
            header, shown = table.headers[place], kinds.head(8).to_list()
            cure = f"Pick one under [data] in the config, like where = {as_toml({header: shown[0]})}."
            raise OpenQuestion(
                f"{table.sheet.label}: {header or f'column {place + 1}'} holds {len(kinds)} values "
                f"({', '.join(repr(kind[:40]) for kind in shown)}), so its rows seem to be of different "
                "units. "
                + (
                    f"{cure} To read them as one, list them all there."
                    if header
                    else "Give the table a header."
                ),
                "where",
                [{header: kind} for kind in shown if header],
            )


def _interleaved(cells: pl.Series, times: Floats, is_numeric: bool) -> bool:
    """Each value has a series of its own through the same period, unlike a mode, which lasts for a while."""
    frame = pl.DataFrame({"key": cells, "time": times}).filter(
        pl.col("time").is_not_nan(), pl.col("key") != ""
    )
    steps = frame.sort("time", maintain_order=True).select(
        overall=pl.col("time").diff(),
        own=pl.col("time").diff().over("key"),
        changed=pl.col("key") != pl.col("key").shift(),
    )
    overall, own = (steps[name].drop_nulls().to_numpy() for name in ("overall", "own"))
    if len(own) < 2 or np.mean(own == 0) > 0.1:
        return False
    keys = frame["key"].n_unique()
    # Units may share only a part of their periods. Daylight saving repeats no more than an hour a year.
    shared = np.sort(frame["time"].to_numpy())[1:][overall == 0]
    is_told_apart = np.count_nonzero(own == 0) < len(shared) / 10
    if np.mean(overall == 0) > 0.25 or (
        is_told_apart and len(np.unique(shared // 3600)) >= _FEWEST_IN_COMMON
    ):
        # Where times have only lost their seconds, a measurement has far more values than a time has rows.
        return bool(keys <= 1.5 * np.quantile(frame["time"].unique_counts().to_numpy(), 0.9))
    if is_numeric:
        return False
    changed = steps["changed"].drop_nulls().to_numpy().mean()
    bunched = np.quantile(overall, 0.4) * keys < np.quantile(own, 0.1) / 2
    # Hours, shifts and weekdays also take turns, but only in rows that are an hour or more apart.
    in_turn = np.mean(np.isclose(own, np.median(own), rtol=0.1)) > 0.8 and np.median(overall) < 3600
    return bool((changed > 0.5 and bunched) or (changed > 0.9 and in_turn))


def check_sheets(column: str, parts: Sequence[_Part]) -> None:
    """Two files or sheets may repeat a period, but must not disagree about it."""
    for (sheet, trend), (other_sheet, other) in _overlapping(parts):
        if not _disagree(trend, other):
            continue
        fault = f"give different values of {column} for the same period, so they seem to be different units."
        if sheet.file is other_sheet.file:
            sheets = [part.name for part, _ in parts if part.file is sheet.file]
            raise OpenQuestion(
                f"{sheet.file.label}: the sheets {sheet.name!r} and {other_sheet.name!r} {fault} "
                f"Pick one under [data] in the config, like sheet = {as_toml(sheet.name)}.",
                "sheet",
                sheets,
            )
        raise InputError(f"{sheet.label} and {other_sheet.label} {fault} Give the files of one unit only.")


def _overlapping(parts: Sequence[_Part]) -> Iterator[tuple[_Part, _Part]]:
    still_running: list[_Part] = []
    long_enough = (part for part in parts if len(part[1].times) >= _FEWEST_IN_COMMON)
    for part in sorted(long_enough, key=lambda part: part[1].times[0]):
        still_running = [earlier for earlier in still_running if earlier[1].times[-1] >= part[1].times[0]]
        yield from ((earlier, part) for earlier in still_running)
        still_running.append(part)


def _disagree(first: Trend, second: Trend) -> bool:
    sparse, dense = sorted((first, second), key=lambda trend: -trend.interval(0.5))
    # Each sample is compared with those on either side of it, where the other file has no gap.
    after = np.searchsorted(dense.times, sparse.times).clip(1, len(dense.times) - 1)
    start, end = dense.times[after - 1], dense.times[after]
    near = (start <= sparse.times) & (sparse.times <= end) & (end - start <= 2 * dense.interval(0.9))
    gaps = np.abs(sparse.values - np.interp(sparse.times, dense.times, dense.values))[near]
    if np.count_nonzero(known := ~np.isnan(gaps)) < _FEWEST_IN_COMMON:
        return False
    between = ~np.isin(sparse.times, dense.times)[near]
    step = np.abs(dense.values[after] - dense.values[after - 1])[near]
    allowed = 0.002 * np.abs(sparse.values[near]) + between * step / 2
    return bool(np.mean((gaps > allowed)[known]) > 0.6)
