"""How one measured input or price usually behaves.

    value(t) = weekly profile(t) + deviation(t)

The profile counts only as far as each day's changes are foretold by the other days', so with no pattern it
is flat. The deviation keeps its trend for a while, fades toward its usual level, and wanders.
"""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from advisor.advice.forecast.watched import ring_of
from advisor.model.arrays import Floats
from advisor.model.card import SLOT_S, SLOTS_KEPT, Trace

_DAY, _WEEK = 48, 7 * 48  # slots
_AGES = np.arange(SLOTS_KEPT)[::-1]
_HALF_LIFE = 14 * _DAY  # chosen: seasons and clock changes show within weeks
_CHANCE = 9.0  # a match of under three standard errors is put down to chance
_FEWEST = 4  # changes, to judge anything by
# Chosen, in watched slots. A history shows the profile, but the load may since have grown calmer or wilder.
_HISTORY_COUNTS_AS = 8
_FADE_LAG = 4  # slots over which the fading is measured
# Derived: the changes between means of a random walk have 2/3 of its variance, and correlate by 1/4.
_VARIANCE_OF_MEANS, _CORRELATION_OF_MEANS = 2 / 3, 0.25
_LONGEST_TREND = 0.75  # the most of a slot's change that is expected again in the next
_QUANTILE, _ITS_SIGMAS = 0.75, 1.15  # of a normal error's size; rare steps in load do not count as wandering
_SLOT_MIDDLES = (np.arange(-1, _WEEK + 1) + 0.5) * SLOT_S


@dataclass(frozen=True)
class Pattern:
    profile: Floats  # (_WEEK + 2,), at `_SLOT_MIDDLES`
    level: float  # of the deviation
    fade_s: float
    trend_s: float  # how long a trend goes on
    wander: float  # the standard deviation of the deviation's change in one slot
    last: float  # the deviation in the latest whole slot; NaN if that was not watched

    def usual(self, times: Floats) -> Floats:
        result: Floats = np.interp(times % (_WEEK * SLOT_S), _SLOT_MIDDLES, self.profile)
        return result

    def spread(self, leads_s: Floats) -> Floats:
        """One standard error of a forecast so far ahead."""
        result: Floats = self.wander * np.sqrt(
            -np.expm1(-2 * leads_s / self.fade_s) * self.fade_s / 2 / SLOT_S
        )
        return result

    def spread_of_mean(self, period_s: float) -> float:
        """Of the mean over the coming period. Wandering that fades within it mostly cancels."""
        return float(self.wander * (period_s / SLOT_S / (3 + (period_s / self.fade_s) ** 2)) ** 0.5)


@lru_cache(maxsize=256)
def pattern_of(watched: bytes, history: Trace | None, slot: int) -> Pattern:
    """From the slots before `slot`. The history stands in wherever nothing has been watched."""
    ring = ring_of(watched)
    last, slots = ring[(slot - 1) % SLOTS_KEPT], slot - 1 - _AGES
    is_watched = np.isfinite(ring[slots % SLOTS_KEPT])
    if history is not None:
        earlier = np.array(history.means[:SLOTS_KEPT], dtype=float)
        at = (history.first_slot + np.arange(len(earlier))) % SLOTS_KEPT
        ring[at] = np.where(np.isnan(ring[at]), earlier, ring[at])
    values = ring[slots % SLOTS_KEPT]
    from_history = np.isfinite(values) & ~is_watched
    weights = is_watched + from_history * min(_HISTORY_COUNTS_AS / max(from_history.sum(), 1), 1.0)
    changes, profile = np.diff(values, prepend=np.nan), np.zeros(_WEEK)
    daily, by_day, from_days = _repeated(changes, _DAY)
    # The week adds what sets its days apart, so it cannot bring back a daily pattern that has ended. And it
    # must foretell what is left, or the days' chance means, which all weeks share, would pass for one.
    weekly, by_week, from_weeks = _repeated(changes - from_days, _WEEK)
    changes -= daily * from_days
    weekly = weekly and min(weekly, _repeated(changes, _WEEK)[0])
    changes -= weekly * from_weeks
    profile[slots[-_WEEK:] % _WEEK] = np.cumsum(daily * np.tile(by_day, _WEEK // _DAY) + weekly * by_week)
    deviations = values - profile[slots % _WEEK]
    level, fade_s = _fading(deviations, weights)
    return Pattern(
        profile=np.concatenate([profile[-1:], profile, profile[:1]]),
        level=level,
        fade_s=fade_s,
        trend_s=_trend_s(changes, weights),
        wander=_usual_size(changes, weights) / _VARIANCE_OF_MEANS**0.5,
        last=float(last - profile[(slot - 1) % _WEEK]),
    )


def _repeated(changes: Floats, period: int) -> tuple[float, Floats, Floats]:
    """The share to expect of a period's mean changes; those; and each as the other periods have it."""
    weights = (np.isfinite(changes) * 0.5 ** (_AGES / _HALF_LIFE)).reshape(-1, period)
    table = np.nan_to_num(changes).reshape(-1, period)
    totals, counts = (weights * table).sum(axis=0), weights.sum(axis=0)
    others = counts - weights
    can_test = (weights > 0) & (others > 1e-9)
    if can_test.sum() < _FEWEST:
        return 0.0, np.zeros(period), np.zeros(len(changes))
    foretold = np.where(can_test, (totals - weights * table) / np.maximum(others, 1e-9), 0.0).ravel()
    # The latest periods decide, so that a pattern which has ended or shifted is soon dropped.
    ages = _AGES - _AGES[can_test.ravel()].min()
    recent = can_test.ravel() * np.exp(-np.maximum(ages, 0) / (1.5 * period))
    seen = table.ravel()
    both, theirs, own = recent @ (seen * foretold), recent @ foretold**2, recent @ seen**2
    # Each pair of periods is compared twice, so it counts half. The first few often match by chance.
    tests = min(recent.sum() ** 2 / (recent @ recent), can_test.sum() / 2) - _FEWEST
    if both <= 0 or tests <= 0:
        return 0.0, np.zeros(period), foretold
    misfit = max(theirs * own / both**2 - 1, 0.0)
    share = min(both / theirs, 1.0) * max(1 - (_CHANCE * misfit / tests) ** 2, 0.0)
    means = totals / np.maximum(counts, 1e-9)
    return float(share), means - means.mean(), foretold


def _usual_size(changes: Floats, weights: Floats) -> float:
    """A standard deviation, from a weighted quantile."""
    if (known := np.isfinite(changes)).sum() < _FEWEST:
        return 0.0
    order = np.argsort(sizes := np.abs(changes[known]))
    below = np.cumsum(weights[known][order])
    return float(sizes[order[np.searchsorted(below, _QUANTILE * below[-1])]] / _ITS_SIGMAS)


def _fading(deviations: Floats, weights: Floats) -> tuple[float, float]:
    """The level that a deviation returns to, and how soon. Under half a day of them show neither."""
    known, never_s = np.isfinite(deviations), SLOTS_KEPT * SLOT_S
    if known.sum() < _DAY / 2:
        return np.nan, never_s
    level = float(np.average(deviations[known], weights=(weights * np.exp(-_AGES / (3 * _DAY)))[known]))
    kept = _correlation(deviations - level, _FADE_LAG, weights)
    return level, min(-_FADE_LAG * SLOT_S / np.log(np.clip(kept, 0.01, 1 - 1e-9)), never_s)


def _trend_s(changes: Floats, weights: Floats) -> float:
    """Until changes have shown more, a trend is expected to last for half a slot."""
    if np.isfinite(changes).sum() < 3 * _FEWEST:
        return SLOT_S / 2
    again = (_correlation(changes, 1, weights) - _CORRELATION_OF_MEANS) / (1 - _CORRELATION_OF_MEANS)
    again = float(np.clip(again, 0.0, _LONGEST_TREND))
    return SLOT_S * max(again / (1 - again), 0.1)


def _correlation(values: Floats, lag: int, weights: Floats) -> float:
    pairs = np.array([values[lag:], values[:-lag]]) * np.sqrt(np.minimum(weights[lag:], weights[:-lag]))
    later, earlier = pairs[:, np.isfinite(pairs).all(axis=0)]
    return float(later @ earlier / (np.sqrt((later @ later) * (earlier @ earlier)) + 1e-300))
