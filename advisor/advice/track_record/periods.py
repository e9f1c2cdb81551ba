"""From samples to periods, and the bounded table of periods that the baseline is fitted to."""

import math
from collections.abc import Mapping

import numpy as np

from advisor.advice.checked.stage import Checked
from advisor.advice.track_record.memory import UNADVISED, Period, Table
from advisor.config import Config
from advisor.model.arrays import Floats
from advisor.model.plant import PlantModel

# Columns of a table, beside the tags. No tag's name has a space or a bracket.
TIME, SECONDS, STAY = "[time]", "[seconds]", "[stay]"
HISTORY = -1  # the history's number as a stay
_MOST_UNADVISED, _MOST_ADVISED = 80, 48  # chosen: rows in the table, for a fit of a few milliseconds
_SAME_VALUE = 0.01  # chosen: of a setpoint's bounds. A smaller change does not begin a new stay
_MOST_MISSING = 0.2  # chosen: of a period. With more, an output's mean no longer goes with the load's


def period_s(config: Config) -> float:
    return max(config.steady_state.window_s, config.schedule.interval_s)


def differ(config: Config, offsets: Mapping[str, float], others: Mapping[str, float]) -> bool:
    """Whether two sets of offsets from the unadvised setpoints belong to different stays."""
    return any(
        abs(offsets.get(name, 0.0) - others.get(name, 0.0))
        > min(_SAME_VALUE * (high - low), (config.inputs[name].max_move or math.inf) / 4)
        for name, (low, high) in config.bounds.items()
    )


def unadvised_column(setpoint: str) -> str:
    return f"{setpoint} unadvised"


def period_since(checked: Checked, since: float) -> Period | None:
    """Of the samples after `since` in which every input is known; None if there are none."""
    config, seen = checked.plant.config, checked.seen
    names, is_new = [*config.inputs, *config.outputs], seen.is_after(since)
    values = seen.columns(config, names)[is_new]
    values[:, [name in checked.suspects for name in names]] = np.nan
    known = values[np.isfinite(values[:, : len(config.inputs)]).all(axis=1)]
    if not len(known):
        return None
    # After a gap, the first sample stands for no more than one cycle.
    start = max(since, float(seen.times[is_new][0]) - config.schedule.interval_s)
    seconds, counts = (checked.time - start) * len(known) / len(values), np.isfinite(known).sum(axis=0)
    if seconds <= 0:
        return None
    columns = list(zip(names, np.nansum(known, axis=0).tolist(), counts.tolist(), strict=True))
    return Period(
        start=start,
        seconds=seconds,
        stay=UNADVISED,
        means={name: total / count for name, total, count in columns if count}
        | {name: price.value for name, price in checked.prices.items()},
        missing_s={
            name: seconds * (1 - count / len(known)) for name, _, count in columns if count < len(known)
        },
    )


def joined(first: Period, second: Period) -> Period:
    seconds = first.seconds + second.seconds
    share = second.seconds / seconds

    def mean(early: Mapping[str, float], late: Mapping[str, float]) -> dict[str, float]:
        both = {name: early[name] + share * (late[name] - early[name]) for name in early if name in late}
        return {**early, **late, **both}

    return Period(
        start=first.start,
        seconds=seconds,
        stay=second.stay,
        means=mean(first.means, second.means),
        missing_s={
            name: first.missing_s.get(name, 0.0) + second.missing_s.get(name, 0.0)
            for name in first.missing_s | second.missing_s
        },
        unadvised=mean(first.unadvised, second.unadvised),
        claimed=mean(first.claimed, second.claimed),
    )


def columns_of(config: Config, periods: list[Period]) -> dict[str, Floats]:
    """As in a table, with the prices too. NaN is unknown."""

    def mean(period: Period, name: str) -> float:
        is_known = period.missing_s.get(name, 0.0) <= _MOST_MISSING * period.seconds
        return period.means.get(name, np.nan) if is_known else np.nan

    columns = {
        TIME: [each.start + each.seconds / 2 for each in periods],
        SECONDS: [each.seconds for each in periods],
        STAY: [float(each.stay) for each in periods],
        **{name: [mean(each, name) for each in periods] for name in [*config.inputs, *config.outputs]},
        **{
            unadvised_column(name): [each.unadvised.get(name, mean(each, name)) for each in periods]
            for name in config.inputs
        },
        **{name: [each.means.get(name, at.value) for each in periods] for name, at in config.prices.items()},
    }
    return {name: np.array(column) for name, column in columns.items()}


def with_period(config: Config, table: Table, period: Period) -> Table:
    """Once the table is full, a period goes where they lie closest together, for their age."""
    old, new = table.columns(), columns_of(config, [period])
    unknown = np.full(len(old.get(TIME, ())), np.nan)
    columns = {
        name: np.append(old.get(name, unknown), new[name]) for name in new if name not in config.prices
    }
    is_unadvised = period.stay == UNADVISED
    alike = np.flatnonzero((columns[STAY] == UNADVISED) == is_unadvised)
    if len(alike) <= (_MOST_UNADVISED if is_unadvised else _MOST_ADVISED):
        return Table.of(columns)
    times = columns[TIME][alike]
    gaps = (times[2:] - times[:-2]) / np.sqrt(np.abs(times[-1] - times[1:-1]) + period.seconds)
    return Table.of({name: np.delete(column, alike[1 + np.argmin(gaps)]) for name, column in columns.items()})


def with_history(plant: PlantModel, table: Table) -> dict[str, Floats]:
    """The history and the table as one, less the rows in which an input is unknown."""
    config, past = plant.config, plant.card.operation if plant.card else None
    parts = [table.columns()]
    if past is not None and past.means:
        means = {name: np.array(column, dtype=float) for name, column in past.means.items()}
        count = len(next(iter(means.values())))
        # Rows without times are separate steady states, so they are put too far apart to swing together.
        times = 1e3 * period_s(config) * np.arange(count) if past.times_s is None else np.array(past.times_s)
        fixed = {
            TIME: times,
            SECONDS: np.full(count, past.period_s or np.inf),
            STAY: np.full(count, HISTORY),
        }
        parts.append(fixed | means | {unadvised_column(name): column for name, column in means.items()})
    inputs = list(map(unadvised_column, config.inputs))
    rows = {
        name: np.concatenate([part.get(name, np.full(len(part.get(TIME, ())), np.nan)) for part in parts])
        for name in [TIME, SECONDS, STAY, *config.inputs, *config.outputs, *inputs]
    }
    is_known = np.isfinite([rows[name] for name in inputs]).all(axis=0)
    return {name: column[is_known] for name, column in rows.items()}


def without_tags(table: Table, names: set[str]) -> Table:
    gone = names | set(map(unadvised_column, names))
    return Table.of({name: column for name, column in table.columns().items() if name not in gone})
