"""Reads historian exports of any supported kind and layout into one History."""

from collections import Counter
from collections.abc import Mapping, Sequence
from pathlib import Path

import numpy as np

from advisor.config.history import Data
from advisor.config.tags import Tag
from advisor.errors import InputError, suggest
from advisor.model.arrays import Floats
from advisor.training.exports.align import Trend, align, share_times
from advisor.training.exports.history import History
from advisor.training.exports.layout import Findings, Samples, find_samples
from advisor.training.exports.names import Names
from advisor.training.exports.sheets import open_sheets
from advisor.training.exports.times import common_order, to_utc

MAX_BYTES = 2_000_000_000


def read_history(
    paths: Sequence[Path], tags: Mapping[str, Tag], options: Data, optional: frozenset[str] = frozenset()
) -> History:
    """A tag in `optional` that no file has is left out."""
    _check_files(paths)
    names = Names(tags)
    sheets = [findings for path in paths for findings in _read_file(path, names, options)]
    by_tag: dict[str, list[Samples]] = {name: [] for name in tags}
    for sheet in sheets:
        for samples in sheet.samples:
            by_tag[samples.tag].append(samples)
    by_tag = {name: parts for name, parts in by_tag.items() if parts or name not in optional}
    _check_tags(by_tag, sheets, names, optional)
    if any(samples.stamps for sheet in sheets for samples in sheet.samples):
        history = _in_time(by_tag, sheets, options)
    else:
        history = _in_file_order(by_tag, sheets, options)
    history.notes.extend(note for sheet in sheets for note in sheet.notes)
    for name, column in zip(history.names, history.values.T, strict=True):
        column *= tags[name].scale
        column += tags[name].offset
        history.missing[name] = sum((samples.missing for samples in by_tag[name]), Counter[str]())
    return history


def _check_files(paths: Sequence[Path]) -> None:
    size = 0
    for path in paths:
        try:
            size += path.stat().st_size
        except OSError as error:
            raise InputError(f"{path}: cannot read it: {error.strerror}. Correct the path.") from None
        if not path.is_file():
            raise InputError(f"{path}: this is not a file. Name each export, as in {path / '*.csv'}.")
    if size > MAX_BYTES:
        raise InputError(
            f"The files hold {size / 1e9:.1f} GB, and the limit is {MAX_BYTES / 1e9:g} GB. "
            "Export a shorter period, fewer tags, or at a longer interval."
        )


def _read_file(path: Path, names: Names, options: Data) -> list[Findings]:
    sheets = [find_samples(sheet, names, options) for sheet in open_sheets(path, names, options)]
    if useful := [sheet for sheet in sheets if sheet.row_count]:
        return useful
    if any(sheet.has_header for sheet in sheets):
        raise InputError(f"{path}: there are no rows of numbers under the header. Export it again.")
    offered = [name[:60] for sheet in sheets for name in sheet.offered]
    wanted = list(names.wanted.values())
    raise InputError(
        f"{path}: none of the config's tags is named here. Looked for {', '.join(wanted[:8])}; found "
        f"{', '.join(map(repr, offered[:8])) or 'no names'}. Give each tag's name in the export as its "
        "`column`. If the names look garbled or run together, set `encoding` or `separator` under [data]."
    )


def _check_tags(
    by_tag: dict[str, list[Samples]], sheets: list[Findings], names: Names, optional: frozenset[str]
) -> None:
    files = ", ".join(sheet.label for sheet in sheets[:3]) + (", ..." if len(sheets) > 3 else "")
    spare = [name for sheet in sheets for name in sheet.offered[:2000] if not names.match(name)[1]]
    faults = []
    for name, parts in by_tag.items():
        if not parts:
            hint = f" {suggest(names.wanted[name], spare)}" if spare else ""
            faults.append(
                f"{files}: there is no column {names.wanted[name]!r}.{hint} "
                f"Export it, or give its name in the export as the `column` of {name}."
            )
        elif name not in optional and all(np.isnan(samples.values).all() for samples in parts):
            held = ", ".join(repr(text) for text, _ in parts[0].missing.most_common(3))
            faults.append(f"{files}: {names.wanted[name]} has no number, only {held}. Export it again.")
    if faults:
        raise InputError("\n".join(faults[:20]))


def _in_file_order(by_tag: dict[str, list[Samples]], sheets: list[Findings], options: Data) -> History:
    for sheet in sheets:
        if absent := sorted(by_tag.keys() - {samples.tag for samples in sheet.samples}):
            raise InputError(
                f"{sheet.label}: there is no column for {', '.join(absent)}, and no times by which to join "
                "it to the other data. Export it with times, or with all tags."
            )
    values = np.column_stack([np.concatenate([part.values for part in parts]) for parts in by_tag.values()])
    if options.sample_s is not None:
        return History(list(by_tag), values, options.sample_s * np.arange(len(values)), len(values))
    note = (
        "The data has no times, so each row is taken as a steady state, with no dead time. If the rows are "
        "evenly spaced in time, give `sample_s` under [data]."
    )
    return History(list(by_tag), values, None, len(values), notes=[note])


def _in_time(by_tag: dict[str, list[Samples]], sheets: list[Findings], options: Data) -> History:
    for sheet in sheets:
        if not all(samples.stamps for samples in sheet.samples):
            raise InputError(
                f"{sheet.label}: there are no times here, but there are in the other data. Leave it out "
                '(`data.sheet` picks one sheet), or ignore all times with time_column = "" under [data].'
            )
    columns = list(dict.fromkeys(part.stamps for parts in by_tag.values() for part in parts if part.stamps))
    order = common_order(columns)
    local = [stamps for stamps in columns if np.isnan(stamps.offset).all()]
    if options.timezone is None and 0 < len(local) < len(columns):
        raise InputError(
            f"{local[0].label}: these times have no UTC offset, and others have. Give their zone under "
            '[data] in the config, like timezone = "Europe/Berlin".'
        )
    trends, unreadable = [], 0
    for parts in by_tag.values():
        times = np.concatenate([_times_of(part, order, options) for part in parts])
        known = ~np.isnan(times)
        unreadable = max(unreadable, len(times) - int(np.count_nonzero(known)))
        trends.append(Trend.of(times[known], np.concatenate([part.values for part in parts])[known]))
    notes = _notes_on_repeats(trends, sheets[0].label, options)
    times, values = align(trends, options)
    dropped = {"unreadable_time": unreadable, "duplicate_time": max(trend.repeats for trend in trends)}
    history = History(
        list(by_tag),
        values,
        times,
        rows_read=sum(sheet.row_count for sheet in sheets),
        dropped={cause: count for cause, count in dropped.items() if count},
        notes=notes,
        dated=all(stamps.dated for stamps in columns),
        zoned=options.timezone is not None or not local,
    )
    if not share_times(trends) and history.period is not None:
        limit = (
            "twice its tag's usual interval" if options.max_hold_s is None else f"{options.max_hold_s:g} s"
        )
        notes.append(
            f"The tags were aligned on {len(times):,} rows, {history.period:g} s apart, with each value held "
            f"for at most {limit}. `sample_s` and `max_hold_s` under [data] change that."
        )
    return history


def _times_of(samples: Samples, order: str | None, options: Data) -> Floats:
    stamps = samples.stamps
    assert stamps is not None
    reading = stamps.readings.get(order or "", next(iter(stamps.readings.values())))
    zone = options.timezone if stamps.dated else None
    return to_utc(reading[samples.rows], stamps.offset[samples.rows], zone)


def _notes_on_repeats(trends: list[Trend], label: str, options: Data) -> list[str]:
    worst = max(trends, key=lambda trend: trend.conflicts)
    if worst.conflicts > len(worst.times) / 2 and options.sample_s is None:
        raise InputError(
            f"{label}: {worst.conflicts:,} samples repeat a time with another value, so the times may have "
            "lost their seconds or their clock. Export them in full, or under [data] in the config set "
            '`sample_s` to average them, or time_column = "" to ignore the times.'
        )
    if not worst.conflicts:
        return []
    cure = "" if options.timezone else " If daylight saving repeated an hour, give `timezone` under [data]."
    return [f"{worst.conflicts:,} samples repeat a time with another value, and were averaged.{cure}"]
