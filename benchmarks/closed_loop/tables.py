"""Scores as Markdown tables, and the targets that they miss."""

import math
from collections.abc import Callable, Iterable
from dataclasses import replace
from statistics import mean, median

from benchmarks.closed_loop.rows import ROWS
from benchmarks.closed_loop.score import Score

_WHOLE_RUN = (
    *("Plant", "Seeds", "Share of the gain, %", "Moves a day", "On the last day"),
    *("Past a limit, %", "Withheld, %", "Silent past a limit, %", "A cycle, ms"),
)
_ARRIVAL = ("Plant", "Share at the end, %", "Moves past a limit", "Half-entered states past a limit")
_MOST_BROKEN_STEPS = 0.02  # this and the next hold for rows with an `arrival`
_MOST_WITHHELD = 0.10


def markdown(groups: list[list[Score]]) -> str:
    """Each group is one row's seeds. A cell is the median, with the worst in brackets."""
    lines = []
    for scores in groups:
        lines.append(_whole_run_cells(scores))
        if later := _from_second_day(scores):
            lines.append(["The same, from the second day", *_whole_run_cells(later)[1:]])
    tables = [_table(_WHOLE_RUN, lines)]
    if arriving := [scores for scores in groups if ROWS[scores[0].row].arrival]:
        tables.append(_table(_ARRIVAL, map(_arrival_cells, arriving)))
    return "\n\n".join(tables)


def misses(scores: list[Score]) -> list[str]:
    row, variant = ROWS[scores[0].row], scores[0].variant
    scores = _from_second_day(scores) or scores
    targets, shares = row.targets, [each.share for each in scores]
    met = {"no trip": not any(each.trip for each in scores)}
    if variant == "exact":
        met |= {
            "the median share": median(shares) >= targets.median,
            "the worst share": min(shares) >= targets.worst,
            "moves a day": median(each.moves_a_day for each in scores) <= targets.moves_a_day,
            "moves on the last day": median(each.moves_last_day for each in scores) <= targets.moves_last_day,
            "time past a limit": mean(each.past for each in scores) <= targets.past,
            "silence past a limit": max(each.silent_past for each in scores) <= targets.silent_past,
        }
    if row.arrival:
        ends, (broken, steps) = [each.share_at_end for each in scores], _totals(scores, "broken_steps")
        met |= {
            "the median share at the end": variant != "exact" or median(ends) >= row.arrival.median,
            "the worst share at the end": variant != "exact" or min(ends) >= row.arrival.worst,
            "moves past a limit": broken <= _MOST_BROKEN_STEPS * steps,
            "time withheld": max(each.withheld for each in scores) <= _MOST_WITHHELD,
        }
    return [f"{scores[0].row}, {variant}: {target}" for target, is_met in met.items() if not is_met]


def _table(header: tuple[str, ...], rows: Iterable[list[str]]) -> str:
    return "\n".join(f"| {' | '.join(cells)} |" for cells in (header, ["---"] * len(header), *rows))


def _whole_run_cells(scores: list[Score]) -> list[str]:
    row = ROWS[scores[0].row]
    past = _spread([100 * each.past for each in scores])
    if row.has_daily_limits:
        days = sum(math.ceil(each.hours / 24) for each in scores)
        past = f"{sum(each.days_past for each in scores)} of {days} days"
    if trips := sum(each.trip is not None for each in scores):
        past += f"; {trips} tripped"
    return [
        _title(scores[0]),
        str(len(scores)),
        _share_cell([each.share for each in scores], row.is_loss),
        _spread([each.moves_a_day for each in scores]),
        _spread([each.moves_last_day for each in scores], form="g"),
        past,
        _spread([100 * each.withheld for each in scores]),
        _spread([100 * each.silent_past for each in scores]),
        _spread([1000 * each.advisor_s / each.cycles for each in scores], form=".0f"),
    ]


def _arrival_cells(scores: list[Score]) -> list[str]:
    return [
        _title(scores[0]),
        _share_cell([each.share_at_end for each in scores], ROWS[scores[0].row].is_loss),
        *("{} of {}".format(*_totals(scores, key)) for key in ("broken_steps", "broken_half_entered")),
    ]


def _title(score: Score) -> str:
    return (
        ROWS[score.row].title
        + {"exact": "", "no-tests": ", tests off", "person": ", a person"}[score.variant]
    )


def _from_second_day(scores: list[Score]) -> list[Score] | None:
    if ROWS[scores[0].row].skips_first_day and all(each.from_second_day for each in scores):
        return [replace(each, **each.from_second_day) for each in scores]
    return None


def _share_cell(values: list[float], is_loss: bool) -> str:
    if is_loss:
        return "Loses " + _spread([-value for value in values], form=".2f")
    return _spread([100 * value for value in values], min)


def _spread(values: list[float], worst: Callable[[list[float]], float] = max, form: str = ".1f") -> str:
    return f"{median(values):{form}} ({worst(values):{form}})"


def _totals(scores: list[Score], key: str) -> list[int]:
    return [sum(counts) for counts in zip(*(getattr(each, key) for each in scores), strict=True)]
