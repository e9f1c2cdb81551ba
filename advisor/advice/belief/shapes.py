"""Responses to a unit step, each as its mean over a reading's span of time.

`elapsed` is `(2, ...)`: the seconds from the step to the span's start and to its end, negative before it.
"""

import numpy as np

from advisor.model.arrays import Floats

_NEGLIGIBLE = -50.0  # an exponent; lower ones give denormal numbers, which are slow


def lag_shapes(elapsed: Floats, lag_s: float) -> tuple[Floats, Floats, Floats]:
    """1 - exp(-t / lag), and its derivatives by the lag's logarithm and by a dead time."""
    per_s, after = 1 / (elapsed[1] - elapsed[0]), np.maximum(elapsed, 0.0)
    left = np.exp(np.maximum(after * (-1 / lag_s), _NEGLIGIBLE))
    decayed, weighted = (left[1] - left[0]) * per_s, after * left
    behind = lag_s * decayed
    return behind + (after[1] - after[0]) * per_s, behind + (weighted[1] - weighted[0]) * per_s, decayed


def transient_shapes(elapsed: Floats, scale_s: float, orders: int) -> Floats:
    """`(orders, ...)`: Laguerre functions, exp(-t / scale) L_k(2 t / scale).

    They all die away, and together they can take the shape of a dead time, an overshoot, ringing or an
    inverse response (Wahlberg 1991).
    """
    x = np.clip(elapsed * (2 / scale_s), 0.0, -2 * _NEGLIGIBLE)
    shapes = np.empty((orders, *elapsed.shape[1:]))
    before, now = np.zeros_like(x), np.exp(-x / 2)
    integral, last_rise = np.zeros_like(x[0]), np.zeros_like(x[0])
    for order in range(orders):
        rise = now[1] - now[0]
        shapes[order] = integral = 2 * (last_rise - rise) - integral
        before, now, last_rise = now, ((2 * order + 1 - x) * now - order * before) / (order + 1), rise
    shapes *= scale_s / 2 / (elapsed[1] - elapsed[0])
    return shapes


def ringing_covariance(spans: Floats, scale_s: float) -> Floats:
    """Between the means over `(2, n)` spans of time, of noise with the correlation (1 + s - s^2) exp(-s).

    That is the rate of change of a smooth, bounded process (Matern, 5/2), so it has no slow part.
    """
    middles, lengths = spans.mean(axis=0) / scale_s, np.maximum((spans[1] - spans[0]) / scale_s, 0.05)
    ends = np.concatenate([middles - lengths / 2, middles + lengths / 2])
    apart = np.minimum(np.abs(ends[:, None] - ends), -_NEGLIGIBLE)
    smooth = ((3 + apart * (3 + apart)) * np.exp(-apart)).reshape(2, len(middles), 2, len(middles))
    both = smooth[0, :, 0] + smooth[1, :, 1] - smooth[0, :, 1] - smooth[1, :, 0]
    return np.asarray(both / np.outer(lengths, lengths))
