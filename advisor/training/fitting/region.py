"""Finds a few ellipsoids that together hug the training rows."""

import warnings
from dataclasses import dataclass

import numpy as np
from sklearn.exceptions import ConvergenceWarning
from sklearn.mixture import GaussianMixture

from advisor.model.arrays import Floats
from advisor.model.card import Ellipsoid

_MAX_ELLIPSOIDS = 4
_COVERED = 0.999
_SLACK = 1.05
_THINNEST = 0.01  # of an input's standard deviation
_SAMPLE = 5000
_ROWS_PER_DIMENSION = 30


@dataclass(frozen=True)
class _Shape:
    centre: Floats
    covariance: Floats
    radius: float = 1.0

    def distance(self, x: Floats) -> Floats:
        """`(n,)`: 1 on the surface."""
        whiten = np.linalg.inv(np.linalg.cholesky(self.covariance)).T
        distance: Floats = np.linalg.norm((x - self.centre) @ whiten, axis=1) / self.radius
        return distance

    @property
    def log_volume(self) -> float:
        return float(np.linalg.slogdet(self.covariance)[1] / 2 + len(self.centre) * np.log(self.radius))


def fit_envelope(x: Floats, later: Floats, seed: int) -> list[Ellipsoid]:
    """More ellipsoids must halve the volume, and still hold the `later` rows about as well as one does."""
    centre = x.mean(axis=0)
    size = np.maximum(x.std(axis=0), np.maximum(1e-4 * np.abs(centre), 1e-9))
    x, later = (x - centre) / size, (later - centre) / size
    best = [_around(x)]
    wanted = _share_inside(best, later) - 0.01
    least_rows = _ROWS_PER_DIMENSION * x.shape[1]
    for count in range(2, min(_MAX_ELLIPSOIDS, min(len(x), _SAMPLE) // least_rows) + 1):
        labels = _clusters(x, count, seed)
        if np.bincount(labels, minlength=count).min() < least_rows:
            continue
        shapes = [_around(x[labels == label]) for label in range(count)]
        if _log_volume(shapes) < _log_volume(best) - np.log(2) and _share_inside(shapes, later) >= wanted:
            best = shapes
    return [
        Ellipsoid(
            centre=(centre + shape.centre * size).tolist(),
            covariance=(shape.covariance * np.outer(size, size)).tolist(),
            radius=shape.radius,
        )
        for shape in best
    ]


def inside(envelope: list[Ellipsoid], x: Floats) -> float:
    """The share of the rows that lie within the ellipsoids."""
    return _share_inside([_Shape(np.array(e.centre), np.array(e.covariance), e.radius) for e in envelope], x)


def _around(x: Floats) -> _Shape:
    covariance = np.atleast_2d(np.cov(x.T)) + _THINNEST**2 * np.eye(x.shape[1])
    unit = _Shape(x.mean(axis=0), covariance)
    return _Shape(unit.centre, covariance, max(1.0, _SLACK * float(np.quantile(unit.distance(x), _COVERED))))


def _clusters(x: Floats, count: int, seed: int) -> np.ndarray:
    sample = x[np.random.default_rng(seed).permutation(len(x))[:_SAMPLE]]
    mixture = GaussianMixture(count, reg_covar=_THINNEST**2, max_iter=40, random_state=seed)
    with warnings.catch_warnings():
        # A rough split serves, since each part is then measured afresh.
        warnings.simplefilter("ignore", ConvergenceWarning)
        return np.asarray(mixture.fit(sample).predict(x))


def _log_volume(shapes: list[_Shape]) -> float:
    return float(np.logaddexp.reduce([shape.log_volume for shape in shapes]))


def _share_inside(shapes: list[_Shape], x: Floats) -> float:
    return float(np.mean(np.min([shape.distance(x) for shape in shapes], axis=0) <= 1))
