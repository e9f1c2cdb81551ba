"""Whether a balance is open, and since when.

While the plant moves, true readings do not add up, since each trails it by its own lag. Over any stretch of
time, each takes slope x lag x its mean rate of change from the imbalance. The lags are known only as upper
bounds, so the terms that could explain an imbalance are summed, and the others left out: the `transient`.
"""

from dataclasses import dataclass

import numpy as np

from advisor.advice.balances.memory import Watch
from advisor.model.arrays import Floats

SPANS = (3, 6, 12, 24)  # blocks. A short one fits between two moves, and a long one sees through noise
_BEYOND_TOLERANCE = 2.0  # standard errors
_BEYOND_ZERO = 6.0  # many, since a balance is tested some 400,000 times a year
_FALLEN = 3.0
_USUAL_MEMORY = 288  # blocks: a day, at the default window


@dataclass(frozen=True)
class History:
    """The blocks in memory, with what is known of the instruments."""

    starts: Floats  # (blocks,)
    spacing_s: float
    readings: Floats  # (blocks, instruments)
    imbalances: Floats  # (blocks, balances)
    present: Floats  # (instruments,): the latest known readings
    slopes: Floats  # (balances, instruments)
    lags_s: Floats  # (instruments,)
    dead_times_s: Floats  # (balances,): the longest among each one's instruments
    reading_noise: Floats  # (instruments,)
    imbalance_noise: Floats  # (balances,)


@dataclass(frozen=True)
class Evidence:
    """One balance over its latest blocks."""

    span: int
    start: float
    mean: float
    error: float  # one standard error of the mean
    transient: float

    def margin(self, tolerance: float) -> float:
        """Above 1, neither noise nor the plant's moving explains the imbalance."""
        needed = max(tolerance + _BEYOND_TOLERANCE * self.error, _BEYOND_ZERO * self.error)
        return (abs(self.mean) - self.transient) / needed

    def shows_mended(self, tolerance: float, former: float) -> bool:
        return abs(self.mean) < tolerance and abs(self.mean) + self.transient + _FALLEN * self.error < former


def evidence_of(history: History, balance: int, after: float | None) -> list[Evidence]:
    """For each span that the blocks from `after` fill, the shortest first."""
    rows = np.flatnonzero(np.isfinite(history.imbalances[:, balance]))
    if after is not None:
        rows = rows[history.starts[rows] >= after]
    if not rows.size or rows[-1] != len(history.starts) - 1:
        return []
    dead_time_s, found = history.dead_times_s[balance], []
    for span in SPANS:
        if span >= len(rows) or span * history.spacing_s <= dead_time_s:
            continue
        values = history.imbalances[rows[-span:], balance]
        mean = float(values.sum()) / span
        # Its own scatter keeps one wild block, or a rise in noise, from counting.
        scatter = float(np.sqrt(np.square(values - mean).sum() / (span - 1)))
        moved = history.slopes[balance] * (history.readings[-1] - history.readings[rows[-span - 1]])
        # Within a dead time, the reading that is behind has yet to move at all.
        behind = history.lags_s * np.maximum(-np.sign(mean) * moved, 0) + dead_time_s * np.abs(moved)
        found.append(
            Evidence(
                span=span,
                start=float(history.starts[rows[-span]]),
                mean=mean,
                error=max(float(history.imbalance_noise[balance]), scatter) / span**0.5,
                transient=float(np.nansum(behind)) / (span * history.spacing_s),
            )
        )
    return found


def judged(watch: Watch, evidence: list[Evidence], tolerance: float) -> tuple[Watch, Evidence | None]:
    """The watch, and the best proof that the balance is open. With no proof either way, it stays as it is."""
    for it in evidence:
        if it.margin(tolerance) > 1:
            proof = max(evidence, key=lambda each: each.margin(tolerance))
            since = watch.since if watch.open else min(watch.departed_at[it.mean < 0], it.start)
            return watch.model_copy(update={"open": True, "imbalance": it.mean, "since": since}), proof
        if watch.open and it.shows_mended(tolerance, abs(watch.imbalance)):
            return Watch(closed_at=it.start, usual=watch.usual, departed_at=(it.start, it.start)), None
    return watch, None


def with_departures(watch: Watch, start: float, imbalance: float, noise: float, tolerance: float) -> Watch:
    """Page's cumulative sums: the last time that one was zero dates the onset of a drift."""
    if watch.open or np.isnan(imbalance):
        return watch
    slack = max(noise / 2, tolerance / 10)
    # Clipped, so that a large transient soon drains from the sums.
    departure = min(max(imbalance - watch.usual, -4 * slack), 4 * slack)
    sums = [
        max(old + sign * departure - slack, 0.0) for old, sign in zip(watch.departures, (1, -1), strict=True)
    ]
    times = [old if total else start for old, total in zip(watch.departed_at, sums, strict=True)]
    usual = watch.usual + departure / _USUAL_MEMORY
    return watch.model_copy(update={"usual": usual, "departures": tuple(sums), "departed_at": tuple(times)})
