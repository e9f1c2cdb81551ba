"""Whether a model that has no names fits the plant far better with its columns in another order."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import combinations, islice, permutations

import numpy as np
from scipy.optimize import linear_sum_assignment

from advisor.model.arrays import Floats
from advisor.model.surrogate import Surrogate

Order = tuple[int, ...]  # for each of the model's columns, the config's variable that it stands for

# All are chosen by judgement.
_MOST_ROWS = 100
_FEW_INPUTS = 7  # every order of so many is tried; with more, pairs are exchanged while that helps
_MOST_TRIALS = 5040  # the orders of seven
_FAR_BETTER = 4.0  # times closer for some output
_NO_WORSE = 1.5  # times farther for any


@dataclass(frozen=True)
class Fit:
    inputs: Order
    outputs: Order
    miss: Floats  # (outputs,): the median error of each, in the config's order; NaN where it is not measured


def compare_orders(surrogate: Surrogate, x: Floats, y: Floats) -> tuple[Fit, Fit | None]:
    """The fit in the config's order, and in any far better one. `x` has no NaN, and `y` some number."""
    rows = np.linspace(0, len(x) - 1, min(len(x), _MOST_ROWS)).astype(int)
    search = _Search(surrogate, x[rows], y[rows])
    given = search.fit(tuple(range(x.shape[1])), reorder_outputs=False)
    best = search.best(given)
    closer = (given.miss + search.tolerance) / (best.miss + search.tolerance)
    return given, best if np.any(closer > _FAR_BETTER) and not np.any(closer < 1 / _NO_WORSE) else None


class _Search:
    def __init__(self, surrogate: Surrogate, x: Floats, y: Floats) -> None:
        self._surrogate, self._x = surrogate, x
        self._measured = [(~np.isnan(column), column[~np.isnan(column)]) for column in y.T]
        self.tolerance = np.array([_tolerance(values) for _, values in self._measured])

    def fit(self, inputs: Order, *, reorder_outputs: bool) -> Fit:
        predicted = np.nan_to_num(self._surrogate.predict(self._x[:, inputs]), nan=1e30).clip(-1e30, 1e30)
        # (the model's outputs, the config's outputs)
        miss = np.full((predicted.shape[1],) * 2, np.nan)
        for place, (rows, values) in enumerate(self._measured):
            if len(values):
                miss[:, place] = np.median(np.abs(predicted[rows] - values[:, None]), axis=0)
        own = outputs = np.arange(len(miss))
        if reorder_outputs:
            # Of two orders that fit equally, the config's own is kept.
            outputs = linear_sum_assignment(self._cost(miss) - 1e-6 * np.eye(len(miss)))[1]
        return Fit(inputs, tuple(outputs.tolist()), miss[np.argsort(outputs), own])

    def best(self, given: Fit) -> Fit:
        by_order, trials = self._surrogate.by_order, 0
        best = self.fit(given.inputs, reorder_outputs="outputs" in by_order)
        while "inputs" in by_order:
            start = best
            for order in islice(_other_orders(start.inputs), _MOST_TRIALS - trials):
                trials += 1
                fit = self.fit(order, reorder_outputs="outputs" in by_order)
                if self._cost(fit.miss).sum() < self._cost(best.miss).sum():
                    best = fit
            if best is start or len(best.inputs) <= _FEW_INPUTS:
                break
        return best

    def _cost(self, miss: Floats) -> Floats:
        """A logarithm, so that one output that no order fits does not outweigh the others."""
        return np.asarray(np.nan_to_num(np.log1p(miss / self.tolerance)))


def _tolerance(values: Floats) -> float:
    """An error too small to tell orders apart: 1 % of a lone reading, or else a tenth of the spread."""
    if not len(values):
        return 1.0
    level = float(np.abs(np.median(values)))
    return max(0.1 * float(values.std()), 0.01 * level / math.sqrt(len(values)), 1e-9)


def _other_orders(order: Order) -> Iterator[Order]:
    if len(order) <= _FEW_INPUTS:
        yield from permutations(order)
        return
    for first, second in combinations(range(len(order)), 2):
        exchanged = list(order)
        exchanged[first], exchanged[second] = order[second], order[first]
        yield tuple(exchanged)
