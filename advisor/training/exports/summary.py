"""What an export holds and how it was read, as `advisor inspect --json` gives it."""

from collections import Counter, defaultdict
from collections.abc import Sequence
from dataclasses import asdict
from typing import Any

import numpy as np

from advisor.config import Config
from advisor.model.arrays import Floats
from advisor.model.formulas import Formulas
from advisor.model.pace import interval_for, window_for, window_warning
from advisor.model.text_codes import is_text
from advisor.training.exports.findings import Findings
from advisor.training.exports.history import History
from advisor.training.exports.reader import Export, is_sampled_rarely
from advisor.training.exports.roles import likely_roles, roles_in
from advisor.training.exports.setpoints import Hint, setpoint_hints
from advisor.training.exports.settling import estimate_settling
from advisor.training.exports.survey import Assumption

Summary = dict[str, Any]

_GAP_INTERVALS = 2.5  # so that one lost row, or a clock's jitter, makes no gap
_GAPS_LISTED = 5
_STATES_LISTED = 20


def summarise(export: Export, assumed: Sequence[Assumption] = (), config: Config | None = None) -> Summary:
    history, times = export.history, export.history.times
    columns = {name: parts[0][1].heading.column for name, parts in export.by_tag.items()}
    hints = setpoint_hints(export.trends, columns)
    tags = [_tag(export, name, hints.get(name)) for name in history.names]
    roles = roles_in(config) if config else likely_roles(tags)
    for tag in tags:
        tag["role"] = roles[tag["name"]]
    return {
        "files": [_sheet(found) for found in export.sheets],
        "rows_read": history.rows_read,
        "rows": len(history.values),
        "start": _moment(history, times[0]) if times is not None and len(times) else None,
        "end": _moment(history, times[-1]) if times is not None and len(times) else None,
        "interval_s": history.period,
        "gaps": _gaps(history),
        "tags": tags,
        "settling": _settling(history, tags, config),
        "notes": history.notes,
        "assumed": [asdict(assumption) for assumption in assumed],
    }


def _settling(history: History, tags: list[Summary], config: Config | None) -> Summary | None:
    by_role = defaultdict(list)
    for tag in tags:
        by_role[tag["role"]].append(tag["name"])
    # The value entered steps sharply, where the loop's own lag is a part of the response.
    entered = {tag["name"]: tag["entered"] for tag in tags}
    if config:
        entered = {name: tag.entered for name, tag in config.inputs.items() if tag.entered in entered}
    matter = Formulas(config).outputs_used if config else by_role["output"]
    setpoints = [entered.get(name) or name for name in by_role["setpoint"]]
    outputs = [name for name in by_role["output"] if name in matter]
    if (found := estimate_settling(history, setpoints, by_role["load"], outputs)) is None:
        return None
    # Rows that are too far apart to show the response say only that it is quicker than they are.
    is_seen = found.seconds > (history.period or 0)
    window_s = window_for(found.seconds if is_seen else 0)
    # Upsets can hide a slow response here, so only training may call a window too long.
    in_force = min(config.steady_state.window_s, window_s) if config and is_seen else 0
    return {
        **asdict(found),
        "window_s": window_s,
        "interval_s": interval_for(window_s),
        "warning": window_warning(in_force, found.seconds, "the export"),
    }


def _sheet(found: Findings) -> Summary:
    sheet = found.sheet
    return {
        "file": sheet.file.label,
        "sheet": sheet.name,
        "kind": sheet.kind,
        "packing": sheet.file.packing or None,
        "encoding": sheet.encoding,
        "separator": sheet.separator,
        "layout": found.layout,
        "header_row": found.header_row,
        "time_columns": found.time_columns,
        "quality_columns": found.quality_columns,
        "rows": found.row_count,
        "not_read": list(dict.fromkeys(found.offered)),
    }


def _moment(history: History, seconds: float) -> str:
    if not history.dated:
        return f"{seconds:.12g} s"
    moment = np.datetime64(round(seconds), "s")
    return str(np.datetime_as_string(moment, timezone="UTC" if history.zoned else "naive"))


def _gaps(history: History) -> Summary:
    times = np.empty(0) if history.times is None else history.times
    steps = np.diff(times)
    gaps = np.flatnonzero(steps > _GAP_INTERVALS * (history.period or 0))
    longest = gaps[np.argsort(-steps[gaps], kind="stable")[:_GAPS_LISTED]]
    return {
        "count": len(gaps),
        "total_s": float(steps[gaps].sum()),
        "longest": [
            {
                "start": _moment(history, times[at]),
                "end": _moment(history, times[at + 1]),
                "length_s": steps[at],
            }
            for at in longest
        ],
    }


def _tag(export: Export, name: str, hint: Hint | None) -> Summary:
    history, trend, parts = export.history, export.trends[name], [part for _, part in export.by_tag[name]]
    heading, states = parts[0].heading, sum((part.states for part in parts), Counter[str]())
    missing = dict(history.missing[name].most_common())
    return {
        "name": name,
        "column": heading.column,
        "unit": heading.unit,
        "description": heading.description,
        "samples": len(trend.values),
        "interval_s": trend.interval(0.5) if history.times is not None and len(trend.times) > 1 else None,
        **_range(trend.values),
        "is_flag": bool(np.isin(trend.values[~np.isnan(trend.values)], (0, 1)).all())
        and len(trend.values) > sum(missing.values()),
        "states": dict(states.most_common(_STATES_LISTED)),
        "missing": sum(missing.values()),
        "missing_values": missing,
        "rows_not_held": len(history.blanked[name].get("not_held", ())),
        "like_setpoint": hint.why if hint else None,
        "like_analyser": is_sampled_rarely(history, name, trend),
        "entered": hint.entered if hint else None,
    }


def _range(values: Floats) -> dict[str, float | None]:
    """In the export's own units. `low` and `high` leave out the wildest hundredth at each end."""
    keys, numbers = ("min", "low", "median", "high", "max"), values[~np.isnan(values) & ~is_text(values)]
    if not len(numbers):
        return dict.fromkeys(keys)
    return dict(
        zip(keys, np.quantile(numbers, [0, 0.01, 0.5, 0.99, 1], method="nearest").tolist(), strict=True)
    )
