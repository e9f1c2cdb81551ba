"""Plain least squares."""

import numpy as np

from advisor.model.arrays import Floats

# Columns are scaled to unit size. This keeps two that are nearly the same from getting huge, opposite slopes.
_RIDGE = 1e-3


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
