"""Reads historian exports of any supported kind and layout into one History."""

from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import groupby
from pathlib import Path

import numpy as np

from advisor.config.history import Data
from advisor.config.tags import Tag
from advisor.config.variables import Output
from advisor.errors import InputError, suggest
from advisor.model.text_codes import is_text, plain_text
from advisor.training.exports.align import Trend
from advisor.training.exports.archives import list_files
from advisor.training.exports.findings import Findings
from advisor.training.exports.history import History
from advisor.training.exports.joining import ByTag, in_file_order, in_time
from advisor.training.exports.layout import find_samples
from advisor.training.exports.memory import BYTES_PER_CELL, check_memory
from advisor.training.exports.names import Names, nearest
from advisor.training.exports.series import is_held
from advisor.training.exports.sheets import open_sheets
from advisor.training.exports.units import other_unit

OnProgress = Callable[[float], None]  # is told the share of the files that has been read


@dataclass(frozen=True)
class Export:
    """A history, with how it came about."""

    history: History
    sheets: list[Findings]
    by_tag: ByTag
    trends: dict[str, Trend]  # each tag at its own times, before `scale` and `offset`


def read_history(
    paths: Sequence[Path],
    tags: Mapping[str, Tag],
    options: Data,
    optional: frozenset[str] = frozenset(),
    on_progress: OnProgress = lambda share: None,
    unread: Mapping[str, Tag] | None = None,
) -> History:
    """A tag in `optional` that no file has is left out. `unread` are the config's other tags."""
    return read_export(paths, Names(tags, unread), options, optional, on_progress).history


def read_export(
    paths: Sequence[Path],
    names: Names,
    options: Data,
    optional: frozenset[str],
    on_progress: OnProgress,
) -> Export:
    sheets = open_sheets(list_files(paths), names, options, on_progress)
    return join_sheets([find_samples(sheet, names, options) for sheet in sheets], names, options, optional)


def join_sheets(every: list[Findings], names: Names, options: Data, optional: frozenset[str]) -> Export:
    _check_filter(every, options)
    _check_files(every, names)
    sheets = [found for found in every if found.row_count and found.samples]
    by_tag: ByTag = {name: [] for name in names.tags}
    for found in sheets:
        for samples in found.samples:
            by_tag[samples.tag].append((found.sheet, samples))
    by_tag = {name: parts for name, parts in by_tag.items() if parts or name not in optional}
    _check_tags(by_tag, every, names, optional)
    check_memory(
        _labels(sheets), sum(len(part.values) for found in sheets for part in found.samples) * BYTES_PER_CELL
    )
    if any(samples.stamps for found in sheets for samples in found.samples):
        history, trends = in_time(by_tag, sheets, names.tags, options)
    else:
        history, trends = in_file_order(by_tag, sheets, options)
    if left_out := sum(found.rows_left_out for found in every):
        dropped = {"row_filter": left_out, **history.dropped}
        history = replace(history, rows_read=history.rows_read + left_out, dropped=dropped)
    history.notes.extend(dict.fromkeys(note for found in sheets for note in found.notes))
    history.notes.extend(_notes_on_sheets(every, by_tag))
    for name, column in zip(history.names, history.values.T, strict=True):
        tag, parts = names.tags[name], [samples for _, samples in by_tag[name]]
        if (tag.scale, tag.offset) != (1, 0):
            column[:] = np.where(is_text(column), column, tag.scale * column + tag.offset)
        history.missing[name] = sum((samples.missing for samples in parts), Counter[str]())
        states = {plain_text(word): word for samples in parts for word in samples.states}
        for word in sorted(word for word in tag.use.words if states and plain_text(word) not in states):
            history.notes.append(f"{names.wanted[name]} is never '{word}'. {suggest(word, states.values())}")
        if (
            isinstance(tag, Output)
            and not tag.use.is_analyser
            and is_sampled_rarely(history, name, trends[name])
        ):
            history.notes.append(
                f"{name} keeps each value for many rows, as an analyser's or a laboratory's result does. If "
                f"it is one, set `analyser = true` under [outputs.{name}], so that each result counts once."
            )
    return Export(history, sheets, by_tag, trends)


def is_sampled_rarely(history: History, name: str, trend: Trend) -> bool:
    """Whether the rows repeat each of its samples, as they do an analyser's or a laboratory's results."""
    is_sparse = history.period is not None and trend.interval(0.5) >= 4 * history.period
    return is_sparse or is_held(history.columns([name])[:, 0])


def _labels(sheets: list[Findings]) -> str:
    return ", ".join(found.sheet.label for found in sheets[:3]) + (", ..." if len(sheets) > 3 else "")


def _check_filter(sheets: list[Findings], options: Data) -> None:
    if not any(found.layout for found in sheets):
        return
    for key, wanted in options.where.items():
        if not (filtered := [found for found in sheets if key in found.filtered_by]):
            cure = suggest(key, [name for found in sheets for name in found.offered[:2000]])
            raise InputError(f"{_labels(sheets)}: data.where: there is no column {key!r}. {cure}")
        if not any(found.row_count for found in filtered):
            seen = ", ".join(repr(value[:40]) for value in filtered[0].filtered_by[key][:8] if value)
            raise InputError(
                f"{_labels(filtered)}: data.where leaves no row. It asks for "
                f"{' or '.join(map(repr, wanted))} in {key}, which holds {seen}. Correct it."
            )


def _check_files(every: list[Findings], names: Names) -> None:
    """Each file that the user named must be of use, unless it is one tag's, among those of others."""
    any_rows = any(found.row_count for found in every)
    for path, group in groupby(every, key=lambda found: found.sheet.file.path):
        sheets = list(group)
        if any(found.row_count or found.rows_left_out for found in sheets):
            continue
        if any_rows and all(found.layout == "single" or found.is_empty for found in sheets):
            continue
        if any(found.header_row for found in sheets):
            raise InputError(f"{path}: there are no rows of numbers under the header. Export it again.")
        if all(found.is_empty for found in sheets):
            raise InputError(f"{path}: the file is empty. Export it again.")
        offered = [name[:60] for found in sheets for name in found.offered]
        raise InputError(
            f"{path}: none of the config's tags is named here. Looked for "
            f"{', '.join(list(names.wanted.values())[:8])}; found "
            f"{', '.join(map(repr, offered[:8])) or 'no names'}. Give each tag's name in the export as its "
            "`column`. If the names look garbled or run together, set `encoding` or `separator` under [data]."
        )
    if not any_rows:
        raise InputError("The files are empty. Export them again.")


def _check_tags(by_tag: ByTag, sheets: list[Findings], names: Names, optional: frozenset[str]) -> None:
    files, faults = _labels(sheets), []
    for name, parts in by_tag.items():
        column = names.wanted[name]
        if not parts:
            spare = [text for found in sheets for text in found.offered[:2000] if not names.match(text)[1]]
            faults.append(
                f"{files}: there is no column {column!r}.{f' {nearest(column, spare)}' if spare else ''} "
                f"Export it, or give its name in the export as the `column` of {name}."
            )
        elif name not in optional and all(np.isnan(samples.values).all() for _, samples in parts):
            first, cure = parts[0][1], "Export it again."
            if len(first.bad_quality):
                cure = "If that quality is good, list it in `good_quality` under [data]."
            elif first.states:
                cure = f"Text can only be a signal, compared as in {name} == '{min(first.states)[:40]}'."
            held = ", ".join(repr(text) for text, _ in first.missing.most_common(3))
            faults.append(f"{files}: {column} has no number, only {held}. {cure}")
        for sheet, samples in parts[1:]:
            if unit := other_unit([samples.heading.unit], parts[0][1].heading.unit):
                faults.append(
                    f"{sheet.label} gives {column} in {unit}, but {parts[0][0].label} in "
                    f"{parts[0][1].heading.unit}. Nothing is converted: export both in one unit, or leave "
                    "one out (`data.sheet` picks a sheet)."
                )
        if len(faults) >= 20:
            break
    if faults:
        raise InputError("\n".join([*faults, *_notes_on_empty_files(sheets)]))


def _notes_on_empty_files(every: list[Findings]) -> list[str]:
    """A workbook's blank sheets are usual, and need no note."""
    empty = [found for found in every if found.is_empty and (found.header_row or not found.sheet.name)]
    return [f"There are no rows in {_labels(empty)}."] if empty else []


def _notes_on_sheets(every: list[Findings], by_tag: ByTag) -> list[str]:
    notes = _notes_on_empty_files(every)
    if unused := [
        found for found in every if found.offered and not found.samples and not found.rows_left_out
    ]:
        notes.append(f"No tag was read from {_labels(unused)}.")
    for parts in by_tag.values():
        for file, group in groupby(parts, key=lambda part: part[0].file):
            if len(joined := [repr(sheet.name) for sheet, _ in group]) > 1:
                notes.append(
                    f"{file.label}: the sheets {', '.join(joined[:6])}{', ...' * (len(joined) > 6)} were "
                    "joined as one unit's history. If they are different units, pick one with `sheet` "
                    "under [data]."
                )
    return list(dict.fromkeys(notes))
