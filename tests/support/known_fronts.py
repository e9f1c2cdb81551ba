"""Standard test problems, each with its true front worked out from its formula."""

from collections.abc import Callable
from dataclasses import dataclass

import moocore
import numpy as np

from advisor import optimize


@dataclass
class Known:
    evaluate: Callable
    lower: list
    upper: list
    front: np.ndarray

    def solve(self, **options):
        return optimize(self.evaluate, self.lower, self.upper, **options)


def unconstrained(*objectives):
    return np.column_stack(objectives), np.empty((len(objectives[0]), 0))


def _zdt(shape, distance, lower, upper):
    def evaluate(x):
        g = distance(x[:, 1:])
        return unconstrained(x[:, 0], g * shape(x[:, 0], g))

    f1 = np.linspace(0, 1, 4000)
    return Known(evaluate, lower, upper, moocore.filter_dominated(np.column_stack([f1, shape(f1, 1.0)])))


def _convex(f1, g):
    return 1 - np.sqrt(f1 / g)


def _mean(rest):
    return 1 + 9 * rest.mean(axis=1)


def _rippled(rest):
    return 1 + (10 + rest**2 - 10 * np.cos(4 * np.pi * rest)).sum(axis=1)


def _dtlz2(x):
    radius = 1 + ((x[:, 2:] - 0.5) ** 2).sum(axis=1)
    up, around = (np.pi / 2 * x[:, :2]).T
    level = radius * np.cos(up)
    return unconstrained(level * np.cos(around), level * np.sin(around), radius * np.sin(up))


def _bnh(x):
    a, b = x.T
    f = np.column_stack([4 * a**2 + 4 * b**2, (a - 5) ** 2 + (b - 5) ** 2])
    return f, np.column_stack([(a - 5) ** 2 + b**2 - 25, 7.7 - (a - 8) ** 2 - (b + 3) ** 2])


def _sphere():
    grid = np.array([(i, j, 60 - i - j) for i in range(61) for j in range(61 - i)], dtype=float)
    return grid / np.linalg.norm(grid, axis=1, keepdims=True)


_CUBE = [0] * 30, [1] * 30
_LINE = np.linspace(0, 5, 4000)

ZDT1 = _zdt(_convex, _mean, *_CUBE)
ZDT2 = _zdt(lambda f1, g: 1 - (f1 / g) ** 2, _mean, *_CUBE)
ZDT3 = _zdt(lambda f1, g: _convex(f1, g) - f1 / g * np.sin(10 * np.pi * f1), _mean, *_CUBE)
ZDT4 = _zdt(_convex, _rippled, [0] + [-5] * 9, [1] + [5] * 9)
DTLZ2 = Known(_dtlz2, [0] * 12, [1] * 12, _sphere())
BNH = Known(_bnh, [0, 0], [5, 3], _bnh(np.column_stack([_LINE, np.minimum(_LINE, 3)]))[0])
