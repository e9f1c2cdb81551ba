"""Brings tags that were sampled at different times onto common rows."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from advisor.config.history import Data
from advisor.errors import InputError
from advisor.model.arrays import Floats

MAX_VALUES = 200_000_000


@dataclass(frozen=True)
class Trend:
    """One tag, at rising times. NaN is a failed sample, which ends the hold of the one before."""

    times: Floats
    values: Floats
    repeats: int = 0  # samples that shared their time with an earlier one
    conflicts: int = 0  # those of them with another value
    on_change: bool = False  # it was stored only when it changed, so each value stands until the next

    @classmethod
    def of(cls, times: Floats, values: Floats) -> "Trend":
        """Samples at the same time are averaged, so that the order of rows and files does not count."""
        if np.all(np.diff(times) > 0):
            return cls(times, values)
        order = np.lexsort((values, times))
        times, values = times[order], values[order]
        is_new = np.diff(times, prepend=-np.inf) > 0
        starts = np.flatnonzero(is_new)
        distinct = ~np.isnan(values) & (is_new | (np.diff(values, prepend=np.nan) != 0))
        counts = np.add.reduceat(distinct.astype(int), starts)
        with np.errstate(invalid="ignore"):
            means = np.add.reduceat(np.where(distinct, values, 0.0), starts) / counts
        return cls(times[starts], means, len(times) - len(starts), int(np.maximum(counts - 1, 0).sum()))

    def interval(self, share: float) -> float:
        return float(np.quantile(np.diff(self.times), share, method="lower")) if len(self.times) > 1 else 0.0

    def looks_stored_on_change(self) -> bool:
        """No value is stored twice running, and it has several long rests, where an outage is one."""
        steps, changes = np.diff(self.times), np.diff(self.values)
        if len(steps) < 2 or np.mean(changes == 0) > 0.02:
            return False
        rests = np.sort(steps[steps > 5 * np.median(steps)])
        return len(rests) >= 2 and bool(rests[:-1].sum() > (steps.sum() - rests[-1]) / 2)


def share_times(trends: Sequence[Trend]) -> bool:
    return all(
        trend.times is trends[0].times or np.array_equal(trend.times, trends[0].times) for trend in trends[1:]
    )


def common_times(trends: Sequence[Trend], options: Data) -> tuple[Floats, float]:
    """The times of the rows, and the time between them."""
    paced = [trend for trend in trends if len(trend.times) > 1]
    paced = [trend for trend in paced if not trend.on_change] or paced
    by_rate = sorted(paced, key=lambda trend: trend.interval(0.5))
    pace = by_rate[(len(by_rate) - 1) // 2] if by_rate else max(trends, key=lambda trend: len(trend.times))
    period = options.sample_s or round(pace.interval(0.5), 3 if pace.interval(0.5) < 5 else 0) or 1.0
    # Only where something was sampled, so that a gap of years costs nothing.
    slots = [np.unique(np.round((trend.times - pace.times[0]) / period)) for trend in trends]
    times: Floats = pace.times[0] + period * np.unique(np.concatenate(slots))
    if len(times) * len(trends) > MAX_VALUES:
        raise InputError(
            f"Aligned every {period:g} s, the data has over {MAX_VALUES:,} values. Set a longer "
            "`sample_s` under [data] in the config."
        )
    return times, period


def held_samples(trend: Trend, times: Floats, period: float, max_hold_s: float | None) -> np.ndarray:
    """For each row, the index of the sample that stands then; -1 where none is recent enough."""
    if not len(trend.times):
        return np.full(len(times), -1)
    usual_hold_s = np.inf if trend.on_change else 2 * trend.interval(0.9)
    hold_s = usual_hold_s if max_hold_s is None else max_hold_s
    last = np.searchsorted(trend.times, times, side="right") - 1
    age = np.where(last >= 0, times - trend.times[last], np.inf)
    # One scan stamps its tags a little apart, so a sample just after the row belongs to it.
    following = np.minimum(last + 1, len(trend.times) - 1)
    wait = np.abs(trend.times[following] - times)
    is_late = (wait < age) & (wait < period / 2)
    return np.where(is_late, following, np.where(age <= max(hold_s, period / 2), last, -1))
