"""Measures of a front. A point is a row, as in `Result.f`, and objectives are scaled to a reference."""

import moocore
import numpy as np

from advisor.optimizer.points import Array, extent


def scaled(f: Array, reference: Array) -> Array:
    low, span = extent(reference.T)
    return (f - low.T) / span.T


def hypervolume(f: Array, reference: Array) -> float:
    """Up to 1.1 on each scaled objective. An estimate for more than three, where the exact one is slow."""
    if not len(f):
        return 0.0
    if f.shape[1] <= 3:
        return float(moocore.hypervolume(scaled(f, reference), ref=1.1))
    return float(moocore.hv_approx(scaled(f, reference), ref=1.1, nsamples=512))


def hypervolume_share(f: Array, reference: Array) -> float:
    return hypervolume(f, reference) / hypervolume(reference, reference)


def convergence(f: Array, reference: Array) -> float:
    """The mean distance from each point to the nearest of the reference front."""
    return float(moocore.igd(scaled(reference, reference), ref=scaled(f, reference)))


def spacing(f: Array, reference: Array) -> float:
    """The standard deviation of the distances between nearest neighbours; 0 is even."""
    points = scaled(f, reference)
    distance = np.linalg.norm(points[:, None] - points, axis=2)
    np.fill_diagonal(distance, np.inf)
    return float(distance.min(axis=1).std()) if len(f) > 1 else 0.0


def widest_gap(f: Array, reference: Array) -> float:
    """The longest step between neighbours along a front of two objectives."""
    points = scaled(f[f[:, 0].argsort()], reference)
    return float(np.linalg.norm(np.diff(points, axis=0), axis=1).max(initial=0.0))
