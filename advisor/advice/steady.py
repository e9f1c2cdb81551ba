"""Is a tag steady, and what is its value under the noise?

The test is the ratio of a series' variance to half its mean squared successive difference (von Neumann
1941; the R statistic of Cao and Rhinehart 1995). It is near 1 for noise, and grows with any trend.
Instruments are precise enough to show drifts that do not matter, so a tag is unsteady only where the
ratio is significant and the tag has also moved by more than its tolerance.
"""

from dataclasses import dataclass

import numpy as np

from advisor.model.arrays import Floats

_MIN_SAMPLES = 5
_SIGNIFICANCE = 3.3  # standard errors of the ratio: about one false alarm in 2,000 on white noise
_BLOCKS = 6
_SPIKE = 5.0  # standard deviations
_MEDIAN_TO_SIGMA = 1.4826


@dataclass(frozen=True, slots=True)
class Trend:
    value: float  # the mean, with spikes cut off
    error: float  # its standard error
    moved: float  # over the window; 0 where noise explains it
    jumped: float  # at the last sample; 0 where noise explains it
    averaged: bool  # False for a constant, a held value, or too few samples


def trend_of(samples: Floats) -> Trend:
    """`(n,)` usable samples of one tag, oldest first; n is at least 1."""
    count, last = len(samples), float(samples[-1])
    steps = np.diff(samples)
    changes = int(np.count_nonzero(steps))
    if changes == 0:
        return Trend(last, 0.0, 0.0, 0.0, averaged=False)
    if count < _MIN_SAMPLES:
        return Trend(float(samples.mean()), 0.0, float(np.ptp(samples)), 0.0, averaged=False)

    middle = _median(samples)
    deviations = samples - middle
    sigma = _MEDIAN_TO_SIGMA * _median(np.abs(deviations))
    ratio = 2 * (deviations.var() * count) / float(steps @ steps)
    significant = 1 - 1 / ratio > _SIGNIFICANCE * np.sqrt((count - 2) / (count**2 - 1))
    moved = 0.0
    # So few samples can never be significant: the tolerance alone decides.
    if significant or count < 2 * _BLOCKS:
        size = max(count // _BLOCKS, 1)
        blocks = np.sort(samples[count % size :].reshape(-1, size), axis=1)
        moved = float(np.ptp(blocks[:, size // 2]))
    # A change that has only just begun looks like a spike to everything above.
    jumped = abs(last - middle) if abs(last - middle) > _SPIKE * sigma else 0.0
    if changes < count / 3:
        return Trend(last, 0.0, moved, jumped, averaged=False)
    clipped = np.clip(deviations, -_SPIKE * sigma, _SPIKE * sigma)
    # Noise that wanders averages out more slowly, by about this ratio.
    independent = max(count / max(2 * ratio - 1, 1.0), 1.0)
    return Trend(middle + float(clipped.mean()), sigma / independent**0.5, moved, jumped, averaged=True)


def _median(values: Floats) -> float:
    ordered = np.sort(values)
    return float(ordered[len(ordered) // 2] + ordered[(len(ordered) - 1) // 2]) / 2
