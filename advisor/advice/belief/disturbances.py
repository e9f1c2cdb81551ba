"""The slow disturbances of an output, which pass from one batch of readings to the next.

level   a random walk in the distance that the inputs travel, which takes up what the polynomial cannot
drift   a random walk in time, plus the sum of the trend
trend   the drift's rate, as when a surface fouls or a meter ages; it fades very slowly
upset   fades in a few windows
"""

import numpy as np

from advisor.advice.belief.basis import DRIFT, LEVEL, TREND, UPSET
from advisor.model.arrays import Floats, faded

SOURCES = ("upset", "drift", "trend", "travel")
STATES = 4
# Time constants, in windows. With the wander's they are a decade apart, so that together they can follow any
# spectrum that falls with frequency.
_UPSET_MEMORY, _TREND_MEMORY = 3.0, 30.0
READ = np.array([1.0, 1.0, 0.0, 1.0])  # a reading shows all but the trend


def carried(seconds: Floats, pace_s: float) -> Floats:
    """`(..., 4, 4)`: what the states become in this time."""
    matrices = np.zeros((*seconds.shape, STATES, STATES))
    trend_s = _TREND_MEMORY * pace_s
    matrices[..., LEVEL, LEVEL] = matrices[..., DRIFT, DRIFT] = 1.0
    matrices[..., TREND, TREND] = kept = faded(seconds / trend_s)
    matrices[..., DRIFT, TREND] = trend_s * (1 - kept)
    matrices[..., UPSET, UPSET] = faded(seconds / (_UPSET_MEMORY * pace_s))
    return matrices


def added(seconds: Floats, travel: Floats, pace_s: float) -> Floats:
    """`(sources, ..., 4, 4)`: the covariance that each source of variance 1 adds in this time and travel."""
    upset, drift, trend, level = matrices = np.zeros((len(SOURCES), *seconds.shape, STATES, STATES))
    upset[..., UPSET, UPSET] = 1 - faded(2 * seconds / (_UPSET_MEMORY * pace_s))
    drift[..., DRIFT, DRIFT], level[..., LEVEL, LEVEL] = seconds, travel
    trend_s = _TREND_MEMORY * pace_s
    gone = -np.expm1(-seconds / trend_s)
    trend[..., TREND, TREND] = gone * (2 - gone)
    trend[..., DRIFT, TREND] = trend[..., TREND, DRIFT] = trend_s * gone**2
    trend[..., DRIFT, DRIFT] = trend_s**2 * np.maximum(2 * (seconds / trend_s - gone) - gone**2, 0.0)
    return matrices


def between_readings(with_states: Floats, times: Floats, pace_s: float) -> Floats:
    """`(sources, n, n)`, from `(sources, n, 4)`: each reading's covariance with the states then."""
    apart, trend_s = np.maximum(times - times[:, None], 0.0), _TREND_MEMORY * pace_s
    upset, drift, trend, level = with_states[..., None]
    later = np.empty((len(SOURCES), len(times), len(times)))
    later[0] = upset[:, UPSET] * faded(apart / (_UPSET_MEMORY * pace_s))
    later[1], later[3] = drift[:, DRIFT], level[:, LEVEL]
    later[2] = trend[:, DRIFT] + trend[:, TREND] * trend_s * (1 - faded(apart / trend_s))
    return np.where(np.tri(len(times), dtype=bool), later.transpose(0, 2, 1), later)


def usual_trend(drift: float, upset: float, pace_s: float) -> float:
    """The variance of a trend that, while it lasts, moves the output as far as these two would."""
    return (drift + 2 * upset / (_UPSET_MEMORY * pace_s)) / (_TREND_MEMORY * pace_s)
