"""Checks on what `optimize` is given. Each raises ValueError, with the argument's name."""

from numbers import Integral

import numpy as np
from numpy.typing import ArrayLike

from advisor.optimizer.points import Array, Box


def check_count(name: str, value: object, least: int) -> None:
    if isinstance(value, bool) or not isinstance(value, Integral) or int(value) < least:
        raise ValueError(f"{name} must be a whole number, at least {least}; got {value!r}")


def read_bounds(lower: ArrayLike, upper: ArrayLike) -> Box:
    low, high = _numbers("lower", lower), _numbers("upper", upper)
    if low.ndim != 1 or low.shape != high.shape or not low.size:
        raise ValueError(
            f"lower and upper must each hold one number for every variable; "
            f"got shapes {low.shape} and {high.shape}"
        )
    with np.errstate(over="ignore", invalid="ignore"):
        span = high - low
    for faulty, rule in ((~np.isfinite(span), "must be finite"), (span < 0, "must have lower <= upper")):
        if faulty.any():
            index = faulty.argmax()
            raise ValueError(f"the bounds {rule}; variable {index} has {low[index]} and {high[index]}")
    return Box(low, high)


def read_warm_start(warm_start: ArrayLike | None, box: Box) -> Array:
    """`(d, n)`, moved inside the bounds. Points that hold a NaN are dropped."""
    points = _numbers("warm_start", [] if warm_start is None else warm_start)
    if not points.size:
        return np.empty((box.dimensions, 0))
    if points.ndim not in (1, 2) or points.shape[-1] != box.dimensions:
        raise ValueError(f"warm_start must have shape (n, {box.dimensions}); got {points.shape}")
    points = np.atleast_2d(points)
    return box.clip(points[~np.isnan(points).any(axis=1)].T.copy())


def _numbers(name: str, values: ArrayLike) -> Array:
    try:
        return np.array(values, dtype=np.float64)
    except (TypeError, ValueError) as error:
        raise ValueError(f"{name} must be an array of numbers: {error}") from None
