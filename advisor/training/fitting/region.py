"""Finds a few ellipsoids that together hug the training rows."""

import warnings
from dataclasses import dataclass

import numpy as np
from sklearn.exceptions import ConvergenceWarning
from sklearn.mixture import GaussianMixture

from advisor.model.arrays import Floats
from advisor.model.card import Ellipsoid

_COUNTS = (2, 4, 8, 16)
_COVERED_BY_ONE, _COVERED_BY_SEVERAL = 0.999, 0.99  # of the rows; the rarest would each claim a wide space
_LATER_LOST = 0.04  # the share of later rows that a closer fit may cost
_WORTH_DOUBLING = 0.75  # of the volume
_SLACK = 1.1
_THINNEST = 0.01  # of an input's standard deviation
_SAMPLE = 10_000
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
    """More ellipsoids must save much of the volume, and still hold the `later` rows nearly as well as one."""
    centre = x.mean(axis=0)
    size = np.maximum(x.std(axis=0), np.maximum(1e-4 * np.abs(centre), 1e-9))
    random = np.random.default_rng(seed)
    best = [_around((x - centre) / size)]
    x, later = ((rows[random.permutation(len(rows))[:_SAMPLE]] - centre) / size for rows in (x, later))
    wanted = _share_inside(best, later) - _LATER_LOST
    to_beat = _log_volume(best) + np.log(_WORTH_DOUBLING)  # the lower cover alone saves about this much
    for count in _COUNTS:
        if len(x) < count * _ROWS_PER_DIMENSION * x.shape[1]:
            break
        shapes, to_beat = _densest_part(x, count, seed), to_beat + np.log(_WORTH_DOUBLING)
        share = _share_inside(shapes, later)
        if share < wanted - 0.25:
            break  # they have begun to fit single operating points
        if _log_volume(shapes) < to_beat and share >= wanted:
            best, to_beat = shapes, _log_volume(shapes)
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
    return _Shape(
        unit.centre, covariance, max(1.0, _SLACK * float(np.quantile(unit.distance(x), _COVERED_BY_ONE)))
    )


def _densest_part(x: Floats, count: int, seed: int) -> list[_Shape]:
    """A mixture of Gaussians, each cut at the same density, so that a few stray rows claim no space."""
    mixture = GaussianMixture(count, reg_covar=_THINNEST**2, max_iter=60, random_state=seed)
    with warnings.catch_warnings():
        # A rough fit serves, since its cover is then measured.
        warnings.simplefilter("ignore", ConvergenceWarning)
        mixture.fit(x)
    shapes = [_Shape(*parts) for parts in zip(mixture.means_, mixture.covariances_, strict=True)]
    peaks = np.log(mixture.weights_) - [shape.log_volume for shape in shapes]
    densities = np.max(peaks - np.column_stack([shape.distance(x) for shape in shapes]) ** 2 / 2, axis=1)
    heights = peaks - np.quantile(densities, 1 - _COVERED_BY_SEVERAL)
    return [
        _Shape(shape.centre, shape.covariance, max(1.0, _SLACK * float(np.sqrt(2 * height))))
        for shape, height in zip(shapes, heights, strict=True)
        if height >= 0
    ]


def _log_volume(shapes: list[_Shape]) -> float:
    return float(np.logaddexp.reduce([shape.log_volume for shape in shapes]))


def _share_inside(shapes: list[_Shape], x: Floats) -> float:
    return float(np.mean(np.min([shape.distance(x) for shape in shapes], axis=0) <= 1))
