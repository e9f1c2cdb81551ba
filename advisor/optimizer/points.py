"""Evaluated points and the box that they lie in.

Inside the optimiser a point is a column, so that numpy's inner loops run along the swarm and not along a
handful of variables.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

Array = NDArray[np.floating[Any]]
Indices = NDArray[np.intp]
Mask = NDArray[np.bool_]


class Box:
    """The bounds, as `(d, 1)` columns."""

    def __init__(self, lower: Array, upper: Array) -> None:
        self.lower, self.upper = lower[:, None], upper[:, None]
        span = self.upper - self.lower
        # Rounded down where need be, so that no point of the unit box lands past the upper bound.
        self.span = np.where(self.lower + span > self.upper, np.nextafter(span, 0), span)
        self.dimensions = len(lower)

    def clip(self, x: Array) -> Array:
        """In place."""
        np.maximum(x, self.lower, out=x)
        return np.minimum(x, self.upper, out=x)

    def to_unit(self, x: Array) -> Array:
        return (x - self.lower) / np.where(self.span > 0, self.span, 1.0)

    def from_unit(self, unit: Array) -> Array:
        """A new array, in double precision."""
        x = unit.astype(np.float64)
        x *= self.span
        x += self.lower
        return x

    def sample(self, count: int, rng: np.random.Generator) -> Array:
        return self.from_unit(rng.random((self.dimensions, count)))


@dataclass(frozen=True, slots=True)
class Points:
    x: Array  # (d, n)
    f: Array  # (m, n)
    violation: Array  # (n,): 0 where feasible, infinite where the evaluation gave no number

    def __len__(self) -> int:
        return len(self.violation)

    def take(self, indices: NDArray[Any]) -> "Points":
        return Points(
            self.x.take(indices, axis=1), self.f.take(indices, axis=1), self.violation.take(indices)
        )

    def feasible(self) -> "Points":
        return self.take(np.flatnonzero(self.violation == 0))

    def dominate(self, others: "Points") -> Mask:
        """Pair by pair. The smaller violation wins; between feasible points, Pareto dominance decides."""
        pareto = (self.f <= others.f).all(axis=0) & (self.f < others.f).any(axis=0)
        wins: Mask = (self.violation < others.violation) | (pareto & (self.violation == 0))
        return wins


def join(parts: Sequence[Points]) -> Points:
    if len(parts) == 1:
        return parts[0]
    return Points(
        np.concatenate([part.x for part in parts], axis=1),
        np.concatenate([part.f for part in parts], axis=1),
        np.concatenate([part.violation for part in parts]),
    )


def extent(values: Array) -> tuple[Array, Array]:
    """Each row's least value and range, as columns. A row with no range gets 1, so that it can divide."""
    low = values.min(axis=1, keepdims=True)
    span = values.max(axis=1, keepdims=True) - low
    span[span == 0] = 1
    return low, span


def normalised(values: Array) -> Array:
    low, span = extent(values)
    return (values - low) / span


def finite_or_zero(values: Array) -> Array:
    return np.where(np.isfinite(values), values, 0.0)
