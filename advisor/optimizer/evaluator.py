"""The user's function, with its answers checked and its constraints summed into one violation."""

import math
from collections.abc import Callable
from threading import Lock

import numpy as np
from numpy.typing import ArrayLike

from advisor.optimizer.points import Array, Points

Evaluate = Callable[[Array], tuple[ArrayLike, ArrayLike | None]]


class Evaluator:
    """The first call fixes the number of objectives and constraints, and the constraints' scales.

    After it, safe to call from several threads at once.
    """

    def __init__(self, evaluate: Evaluate) -> None:
        self._evaluate = evaluate
        self._widths: tuple[int, int] | None = None
        self._weights: Array = np.empty(0)
        self._lock = Lock()
        self.count = 0

    def __call__(self, x: Array) -> Points:
        # A copy, because the user's function may keep or change what it is given.
        return Points(x, *self.scores(x.copy(order="K")))

    def scores(self, x: Array) -> tuple[Array, Array]:
        """Objectives and violation. `x` is given away."""
        f, g = self._ask(x)
        if self._widths is None:
            self._widths, self._weights = (len(f), len(g)), _weights(g)
        if self._widths != (len(f), len(g)):
            raise ValueError(
                "evaluate must return the same number of objectives and constraints on every call; "
                f"got {self._widths}, then {(len(f), len(g))}"
            )
        with np.errstate(all="ignore"):
            violation = self._weights @ g.clip(0.0, np.inf)
            if not math.isfinite(violation.sum() + f.sum()):
                violation[np.isnan(violation) | ~np.isfinite(f).all(axis=0)] = np.inf
        return f, violation

    def constraints(self, x: Array) -> Array:
        """`(k, n)`, each as it was given."""
        return self._ask(x.copy())[1].copy()

    def _ask(self, x: Array) -> tuple[Array, Array]:
        with self._lock:
            self.count += x.shape[1]
        return _tables(self._evaluate(x.T), x.shape[1])


def _tables(answer: object, count: int) -> tuple[Array, Array]:
    """`(m, n)` and `(k, n)`. The first is a copy, since it is kept and the user's array may be reused."""
    if not isinstance(answer, tuple | list) or len(answer) != 2:
        raise ValueError(
            "evaluate must return a pair (f, g): objectives (n, m) and constraints (n, k), where k may be 0"
        )
    try:
        f = np.asarray(answer[0], dtype=np.float64)
        g = np.asarray([] if answer[1] is None else answer[1], dtype=np.float64)
    except (TypeError, ValueError) as error:
        raise ValueError(f"evaluate must return arrays of numbers: {error}") from None
    if g.shape == (0,):
        g = g.reshape(count, 0)
    if f.ndim != 2 or len(f) != count or not f.size:
        raise ValueError(f"evaluate must return objectives of shape ({count}, m) here; got {f.shape}")
    if g.ndim != 2 or len(g) != count:
        raise ValueError(f"evaluate must return constraints of shape ({count}, k) here; got {g.shape}")
    return f.T.copy(), np.ascontiguousarray(g.T)


def _weights(g: Array) -> Array:
    """Inverse to each constraint's mean size. None is below 1, so that no violation can round to 0."""
    size = np.where(np.isfinite(g), np.abs(g), 0.0).mean(axis=1)
    size = np.where(size > 0, size, 1.0).clip(1e-30, 1e30)
    weights: Array = size.max(initial=1.0) / size
    return weights
