"""How noisy each tag is, and its value under the noise.

Noise has a fast part, new at each sample, and a part that wanders, and so averages out slowly.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from advisor.advice.belief.path import WANDER_MEMORY
from advisor.model.arrays import Floats

LEAST_SAMPLES = 8
_WINDOWS_KEPT = 8
_SPIKE = 6.0  # standard deviations

Estimates = dict[str, list[tuple[float, float]]]


@dataclass(frozen=True)
class Noise:
    """Standard deviations of some tags. Both are 0 where `known` is false."""

    fast: Floats
    wandering: Floats
    known: Floats
    memory_s: float

    @classmethod
    def of(cls, estimates: Estimates, names: Sequence[str], pace_s: float) -> "Noise":
        table = np.zeros((len(names), 2))
        for row, name in zip(table, names, strict=True):
            if windows := estimates.get(name):
                # A low quartile, since a window with a real move in it looks like wandering.
                excess = sorted(max(whole**2 - fast**2, 0.0) for fast, whole in windows)[len(windows) // 4]
                # Within one window, less than half of the wandering shows.
                row[:] = sorted(fast for fast, _ in windows)[(len(windows) - 1) // 2], (3 * excess) ** 0.5
        known = np.array([name in estimates for name in names])
        return cls(table[:, 0], table[:, 1], known, WANDER_MEMORY * pace_s)

    @property
    def of_a_sample(self) -> Floats:
        result: Floats = np.hypot(self.fast, self.wandering)
        return result

    def of_means(self, samples: Floats, seconds: Floats) -> Floats:
        """`(n, tags)`: the variance of the mean of so many samples over so long."""
        result: Floats = np.outer(1 / samples, self.fast**2)
        return result + np.outer(1 / (1 + seconds / (2 * self.memory_s)), self.wandering**2)


def with_window(
    estimates: Mapping[str, list[tuple[float, float]]], names: Sequence[str], window: Floats
) -> Estimates:
    """The estimates with those of one more window of `(samples, tags)`."""
    fast = _spread(np.diff(window, 2, axis=0)) / np.sqrt(6)
    ramp = np.linspace(-1, 1, len(window))[:, None]
    level = window - (ramp * window).sum(axis=0) / (ramp**2).sum() * ramp
    whole = _spread(level - np.median(level, axis=0))
    updated = {name: estimates[name] for name in names if name in estimates}
    for name, pair in zip(names, np.column_stack([fast, whole]).tolist(), strict=True):
        # A noisy tag that stands still has frozen, and is not the quieter for it.
        if np.isfinite(pair).all() and (pair[1] or not any(fast for fast, _ in updated.get(name, []))):
            updated[name] = [*updated.get(name, []), (pair[0], pair[1])][-_WINDOWS_KEPT:]
    return updated


def without_spikes(samples: Floats, noise: Noise) -> Floats:
    """NaN for each sample that stands alone, far from its neighbours."""
    if len(samples) < 3:
        return samples
    before, after = np.vstack([samples[1:2], samples[:-1]]), np.vstack([samples[1:], samples[-2:-1]])
    usual = np.clip(samples, np.fmin(before, after), np.fmax(before, after))
    is_spike = (np.abs(samples - usual) > _SPIKE * 1.5 * noise.fast) & (noise.known > 0)
    return np.where(is_spike, np.nan, samples)


def _spread(deviations: Floats) -> Floats:
    """Each column's standard deviation from its smallest four fifths, which spikes and steps do not reach."""
    squares = np.sort(deviations**2, axis=0)
    trimmed: Floats = np.sqrt(squares[: round(0.8 * len(squares))].mean(axis=0)) / 0.662
    return np.where(np.isnan(squares[-1]), np.nan, trimmed)
