"""A root finder that takes one operating point or many at once."""

from collections.abc import Callable

import numpy as np

from simulator.thermo import Value

_MAX_ITERATIONS = 80


def _select(condition: Value, then: Value, otherwise: Value) -> Value:
    if isinstance(condition, np.ndarray):
        return np.where(condition, then, otherwise)
    return then if condition else otherwise


def find_root(
    rising: Callable[[Value], Value], low: Value, high: Value, guess: Value, slope: Value, tolerance: float
) -> Value:
    """Where a rising function crosses zero, or the nearer end of [low, high] if it does not.

    The secant method, started with a rough `slope`; a step that leaves the bracket becomes a bisection.
    """
    x, y = guess, rising(guess)
    for _ in range(_MAX_ITERATIONS):
        low, high = _select(y < 0, x, low), _select(y < 0, high, x)
        ahead = x - y / slope
        ahead = _select((ahead >= low) & (ahead <= high), ahead, (low + high) / 2)
        step = ahead - x
        moving = abs(step) > tolerance
        if not (moving.any() if isinstance(moving, np.ndarray) else moving):
            return ahead
        y_ahead = rising(ahead)
        secant = (y_ahead - y) / _select(moving, step, 1.0)
        slope = _select(moving & (secant > 0), secant, slope)
        x, y = ahead, y_ahead
    raise ArithmeticError("the steady state did not converge")
