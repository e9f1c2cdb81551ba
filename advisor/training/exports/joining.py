"""Joins the samples of all sheets into one table of rows."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from advisor.config.history import Data
from advisor.config.tags import Tag
from advisor.errors import InputError
from advisor.model.arrays import Floats
from advisor.training.exports import mixing
from advisor.training.exports.align import Trend, common_times, held_samples, share_times
from advisor.training.exports.findings import Findings, Samples
from advisor.training.exports.grid import Sheet
from advisor.training.exports.history import History
from advisor.training.exports.questions import OpenQuestion
from advisor.training.exports.times import Stamps, common_order
from advisor.training.exports.zones import to_utc

ByTag = dict[str, list[tuple[Sheet, Samples]]]


def in_file_order(by_tag: ByTag, sheets: list[Findings], options: Data) -> tuple[History, dict[str, Trend]]:
    for found in sheets:
        if absent := sorted(by_tag.keys() - {samples.tag for samples in found.samples}):
            raise InputError(
                f"{found.sheet.label}: there is no column for {', '.join(absent)}, and no times by which to "
                "join it to the other data. Export it with times, or with all tags."
            )
    trends, blanked = {}, {}
    for name, parts in by_tag.items():
        column = np.concatenate([part.values for _, part in parts])
        trends[name] = Trend((options.sample_s or 1.0) * np.arange(len(column)), column)
        blanked[name] = {"bad_quality": _of_bad_quality([part for _, part in parts])}
    values = np.column_stack([trend.values for trend in trends.values()])
    history = History(list(by_tag), values, None, len(values), blanked=blanked)
    if options.sample_s is not None:
        return replace(history, times=options.sample_s * np.arange(len(values))), trends
    history.notes.append(
        "The data has no times, so each row is taken as a steady state, with no dead time. If the rows are "
        "evenly spaced in time, give `sample_s` under [data]."
    )
    return history, trends


def in_time(
    by_tag: ByTag, sheets: list[Findings], tags: Mapping[str, Tag], options: Data
) -> tuple[History, dict[str, Trend]]:
    clocks = _Clocks(sheets, options)
    trends, bad_times, unreadable = {}, {}, 0
    for name, parts in by_tag.items():
        timed = [(sheet, clocks.times_of(part), part.values) for sheet, part in parts]
        if len(parts) > 1:
            mixing.check_sheets(
                parts[0][1].heading.column, [(sheet, _trend(*rest)) for sheet, *rest in timed]
            )
        times = np.concatenate([part[1] for part in timed]) if len(parts) > 1 else timed[0][1]
        values = np.concatenate([part[2] for part in timed]) if len(parts) > 1 else timed[0][2]
        unreadable = max(unreadable, int(np.count_nonzero(np.isnan(times))))
        trends[name] = trend = _trend(times, values)
        # A measurement that was not stored was not seen, but a setpoint or a mode stays as it was set.
        if not tags[name].use.is_measured and trend.looks_stored_on_change():
            trends[name] = replace(trend, on_change=True)
        bad_times[name] = times[_of_bad_quality([part for _, part in parts])]
    notes = _notes_on_repeats(list(trends.values()), sheets[0].sheet.label, options)
    times, table, blanked = _rows(trends, bad_times, options)
    dropped = {
        "unreadable_time": unreadable,
        "duplicate_time": max(trend.repeats for trend in trends.values()),
    }
    history = History(
        list(by_tag),
        table,
        times,
        rows_read=sum(sheet.row_count for sheet in sheets),
        dropped={cause: count for cause, count in dropped.items() if count},
        notes=notes,
        dated=clocks.dated,
        zoned=clocks.zoned,
        blanked=blanked,
    )
    if not share_times(list(trends.values())) and history.period is not None:
        notes.append(_note_on_aligning(len(times), history.period, trends, options))
    return history, trends


class _Clocks:
    """Settles the date order and the zone for all columns of times together."""

    def __init__(self, sheets: list[Findings], options: Data) -> None:
        for found in sheets:
            if not all(samples.stamps for samples in found.samples):
                raise InputError(
                    f"{found.sheet.label}: there are no times here, but there are in the other data. Leave "
                    'it out (`data.sheet` picks one sheet), or ignore all times with time_column = "" '
                    "under [data]."
                )
        columns = list(
            dict.fromkeys(part.stamps for found in sheets for part in found.samples if part.stamps)
        )
        self._order, self._timezone = common_order(columns), options.timezone
        local = [stamps for stamps in columns if np.isnan(stamps.offset).all() and not stamps.zone]
        if options.timezone is None and 0 < len(local) < len(columns):
            raise OpenQuestion(
                f"{local[0].label}: these times have no UTC offset, and others have. Give their zone under "
                '[data] in the config, like timezone = "Europe/Berlin".',
                "timezone",
                ["UTC"],
            )
        self.dated = all(stamps.dated for stamps in columns)
        self.zoned = options.timezone is not None or not local
        self._latest: dict[Stamps, tuple[np.ndarray, Floats]] = {}

    def times_of(self, samples: Samples) -> Floats:
        """The tags of a wide table share one array."""
        stamps, rows = samples.stamps, samples.rows
        assert stamps is not None
        if stamps not in self._latest or not np.array_equal(self._latest[stamps][0], rows):
            reading = stamps.readings.get(self._order or "", stamps.times)
            zone = (stamps.zone or self._timezone) if stamps.dated else None
            self._latest[stamps] = rows, to_utc(reading[rows], stamps.offset[rows], zone)
        return self._latest[stamps][1]


def _trend(times: Floats, values: Floats) -> Trend:
    known = ~np.isnan(times)
    return Trend.of(times, values) if known.all() else Trend.of(times[known], values[known])


def _of_bad_quality(parts: list[Samples]) -> np.ndarray:
    """Their places among the samples of all parts, end to end."""
    starts = np.cumsum([0, *(len(part.values) for part in parts)])
    return np.concatenate([start + part.bad_quality for start, part in zip(starts, parts, strict=False)])


def _rows(
    trends: dict[str, Trend], bad_times: dict[str, Floats], options: Data
) -> tuple[Floats, Floats, dict[str, dict[str, np.ndarray]]]:
    every = list(trends.values())
    as_they_are = options.sample_s is None and share_times(every)
    times, period = (every[0].times, 0.0) if as_they_are else common_times(every, options)
    table, blanked = np.full((len(trends), len(times)), np.nan), {}
    for column, (name, trend) in zip(table, trends.items(), strict=True):
        source = (
            np.arange(len(times)) if as_they_are else held_samples(trend, times, period, options.max_hold_s)
        )
        held = source >= 0
        column[held] = trend.values[source[held]]
        failed = np.flatnonzero(held & np.isnan(column))
        is_bad = np.isin(trend.times[source[failed]], bad_times[name])
        blanked[name] = {"bad_quality": failed[is_bad], "not_held": np.flatnonzero(~held)}
    return times, np.ascontiguousarray(table.T), blanked


def _note_on_aligning(rows: int, period: float, trends: dict[str, Trend], options: Data) -> str:
    limit = "twice its tag's usual interval" if options.max_hold_s is None else f"{options.max_hold_s:g} s"
    if options.max_hold_s is None and (
        resting := [name for name, trend in trends.items() if trend.on_change]
    ):
        limit += f", or until its next change for those stored on change ({', '.join(resting[:8])})"
    return (
        f"The tags were aligned on {rows:,} rows, {period:g} s apart, with each value held "
        f"for at most {limit}. `sample_s` and `max_hold_s` under [data] change that."
    )


def _notes_on_repeats(trends: list[Trend], label: str, options: Data) -> list[str]:
    worst = max(trends, key=lambda trend: trend.conflicts)
    if worst.conflicts > len(worst.times) / 2 and options.sample_s is None:
        raise OpenQuestion(
            f"{label}: {worst.conflicts:,} samples repeat a time with another value. If they are of "
            "different units, pick one with `where` under [data] in the config. If the times have lost "
            "their seconds or their clock, export them in full, or set `sample_s` to average them, or "
            'time_column = "" to ignore them.',
            "sample_s",
            [worst.interval(0.5) or 1.0],
        )
    if not worst.conflicts:
        return []
    cure = "" if options.timezone else " If daylight saving repeated an hour, give `timezone` under [data]."
    return [f"Samples that repeat a time with another value were averaged: {worst.conflicts:,}.{cure}"]
