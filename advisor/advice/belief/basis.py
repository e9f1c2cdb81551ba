"""The terms of the plant's description: a polynomial, each input's transients, and a daily cycle."""

import math
from collections import Counter
from collections.abc import Sequence
from functools import lru_cache
from itertools import combinations_with_replacement

import numpy as np
from numpy.typing import NDArray

from advisor.clock import DAY_S
from advisor.model.arrays import Floats
from advisor.model.knowledge import SCALARS, Terms

LEVEL, DRIFT, TREND, UPSET, LAG, DEAD_TIME = range(SCALARS)
# Budgets, which keep a cycle's cost and the state's size bounded. Every input has its square, and two shapes.
_MOST_BENDS, _MOST_TRANSIENTS, _MOST_ORDERS = 60, 64, 8
_FULL_DEGREES = {3: 12, 4: 6}  # products of this many factors are considered for up to so many inputs
FARTHEST = 3.0  # spans: a wild reading must not overflow the polynomial
_HIGHER_DEGREE = 0.7  # the expected size of a term, against that of a term with one factor fewer


def choose_terms(
    names: Sequence[str], centre: Floats, per_span: Floats, is_setpoint: Sequence[bool], *, has_time: bool
) -> Terms:
    """The bends most likely to matter. Those of setpoints come first, since advice moves along them."""
    count = len(names)
    bends = [
        list(bend)
        for degree in (2, 3, 4)
        if count <= _FULL_DEGREES.get(degree, count)
        for bend in combinations_with_replacement(range(count), degree)
    ]
    bends.sort(key=lambda bend: (bend != bend[:1] * 2, len(bend), -sum(is_setpoint[at] for at in bend)))
    return Terms(
        inputs=list(names),
        centre=centre.tolist(),
        per_span=per_span.tolist(),
        bends=sorted(bends[: max(_MOST_BENDS, count)], key=len),
        orders=int(np.clip(_MOST_TRANSIENTS // count, 2, _MOST_ORDERS)) if has_time else 0,
    )


class Basis:
    """`Terms`, for rows of inputs in the order of `names`. The slices are of an output's coefficients."""

    def __init__(self, terms: Terms, names: Sequence[str]) -> None:
        self.terms, self.size, count = terms, terms.size, len(names)
        self.columns = np.array([names.index(name) for name in terms.inputs])
        self._centre, self.per_span = np.array(terms.centre), np.array(terms.per_span)
        self.slopes = slice(SCALARS, SCALARS + count)
        self.bends = slice(self.slopes.stop, self.slopes.stop + len(terms.bends))
        self.steady = slice(SCALARS, self.bends.stop)
        self.daily = slice(self.size - 2 * terms.harmonics, self.size)
        self.transients = slice(self.bends.stop, self.daily.start)  # by order, and within that by input
        self._products, self.bend_sizes = _products(count, tuple(map(tuple, terms.bends)))

    def steady_terms(self, inputs: Floats) -> Floats:
        """`(n, inputs)` to `(n, steady terms)`: z, and then the bends."""
        table = np.empty((self.steady.stop - SCALARS, len(inputs)))
        z = np.subtract(inputs.T.take(self.columns, 0), self._centre[:, None], out=table[: len(self.columns)])
        z *= self.per_span[:, None]
        np.maximum(np.minimum(z, FARTHEST, out=z), -FARTHEST, out=z)
        for rows, shorter, factors in self._products:
            np.multiply(table.take(shorter, 0), z.take(factors, 0), out=table[rows])
        return table.T

    def daily_terms(self, first: Floats, last: Floats) -> Floats:
        """`(n, daily terms)`: each cosine's and then each sine's mean between these times."""
        per_s = np.arange(1, self.terms.harmonics + 1) / DAY_S
        angles = ((first + last) / 2 % DAY_S)[:, None] * (2 * np.pi * per_s)
        swept = np.maximum(last - first, 1e-6)[:, None] * (np.pi * per_s)
        averaged = np.sin(swept) / swept
        return np.concatenate([np.cos(angles) * averaged, np.sin(angles) * averaged], axis=1)

    def rescaled(self, per_span: Floats) -> Floats:
        """`(steady terms,)`: turns coefficients of terms on that scale into coefficients of these."""
        ratios = np.empty(self.steady.stop - SCALARS)
        ratios[: len(self.columns)] = per_span[self.columns] / self.per_span
        for rows, shorter, factors in self._products:
            ratios[rows] = ratios[shorter] * ratios[factors]
        return ratios


@lru_cache(maxsize=8)
def _products(
    count: int, bends: tuple[tuple[int, ...], ...]
) -> tuple[list[tuple[slice, NDArray[np.intp], NDArray[np.intp]]], Floats]:
    """For each degree, how its bends are made of shorter terms; and each bend's expected size.

    The sizes are those in the power series of a Gaussian kernel, so the polynomial acts as a smooth surface.
    """
    row_of = {term: row for row, term in enumerate([*((at,) for at in range(count)), *bends])}
    products = []
    for degree in sorted({len(bend) for bend in bends}):
        same = [bend for bend in bends if len(bend) == degree]
        rows = slice(row_of[same[0]], row_of[same[-1]] + 1)
        shorter, factors = np.array([(row_of[bend[:-1]], bend[-1]) for bend in same]).T.copy()
        products.append((rows, shorter, factors))
    sizes = [
        _HIGHER_DEGREE ** (len(bend) - 2) / math.prod(map(math.factorial, Counter(bend).values())) ** 0.5
        for bend in bends
    ]
    return products, np.array(sizes)
