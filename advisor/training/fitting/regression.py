"""Least squares, with standard errors that do not assume well-behaved noise."""

from dataclasses import dataclass

import numpy as np

from advisor.model.arrays import Floats

_STRETCHES = 12
# Columns are scaled to unit size. This keeps two that are nearly the same from getting huge, opposite slopes.
_RIDGE = 1e-3


@dataclass(frozen=True)
class Estimate:
    value: Floats
    variance: Floats


def standardised(x: Floats) -> tuple[Floats, Floats]:
    """Columns about their mean and of unit size, and each one's size: infinite for a constant."""
    centre, size = x.mean(axis=0), x.std(axis=0)
    size = np.where(size > 1e-9 * np.abs(centre), size, np.inf)
    return (x - centre) / size, size


def slopes_of(x: Floats, y: Floats) -> Floats:
    """`(rows, columns)` and `(rows, targets)` to `(columns, targets)`, with a free constant."""
    z, size = standardised(x)
    slopes: Floats = np.linalg.solve(z.T @ z + _RIDGE * len(z) * np.eye(len(size)), z.T @ y) / size[:, None]
    return slopes


def unexplained(y: Floats, x: Floats) -> Floats:
    """What is left of each column of `y` once the columns of `x` have explained what they can."""
    z, y = standardised(x)[0], y - y.mean(axis=0)
    left: Floats = y - z @ np.linalg.lstsq(z.T @ z, z.T @ y, rcond=1e-10)[0]
    return left


def fit_levels(x: Floats, y: Floats) -> Estimate:
    """Errors in a time series last, so the variance is a jackknife's, over whole stretches of rows."""
    z, size = standardised(x)
    z = np.column_stack([z, np.ones(len(z))])
    count = min(_STRETCHES, len(z))
    grams = np.array([part.T @ part for part in np.array_split(z, count)])
    moments = np.array([part.sum(axis=0) for part in np.array_split(z * (y - y.mean())[:, None], count)])
    gram, moment = grams.sum(axis=0) + _RIDGE * len(z) * np.eye(z.shape[1]), moments.sum(axis=0)
    without_each = np.linalg.solve(gram - grams, (moment - moments)[..., None])[:, :-1, 0]
    return Estimate(
        np.linalg.solve(gram, moment)[:-1] / size, (count - 1) * without_each.var(axis=0) / size**2
    )


def fit_changes(dx: Floats, dy: Floats) -> Estimate:
    """Through the origin. The variance is the usual one, or if larger, one that allows for uneven noise."""
    size = np.sqrt(np.mean(dx**2, axis=0))
    size[size == 0] = np.inf
    z = dx / size
    solver = np.linalg.solve(z.T @ z + 1e-6 * len(z) * np.eye(len(size)), z.T)
    value = solver @ dy
    errors, freedom = dy - z @ value, np.maximum(1 - np.einsum("ij,ji->i", z, solver), 1e-3)
    usual = np.sum(solver**2, axis=1) * np.sum(errors**2) / freedom.sum()
    return Estimate(value / size, np.maximum(usual, solver**2 @ (errors / freedom) ** 2) / size**2)
