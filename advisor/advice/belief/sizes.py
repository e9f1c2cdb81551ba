"""How large each kind of coefficient is, as the readings show it (MacKay 1992).

A model may be nearly right, or wrong in one input alone; a plant may be straight, or have no overshoot. So
the coefficients are grouped in three ways, and each group has a factor on its first guess at the variance.
"""

from collections.abc import Collection

import numpy as np
from scipy.linalg import lapack

from advisor.advice.belief.basis import Basis
from advisor.advice.belief.estimator import Estimate, cholesky
from advisor.model.arrays import Floats

# How many readings a first guess counts as, for each grouping. A weight w leaves a size in doubt by a
# factor of exp((2 w) ** -0.5): here 9, 3.6 and 2.2.
_WEIGHTS = (0.1, 0.3, 0.8)
_SWEEPS = 4
_LEAST_DOUBT = 0.05  # of the first, however well the model has done


class Groups:
    """Steady, transient or daily; by kind of term; and by input. Factors come as an array for each."""

    def __init__(self, basis: Basis, setpoints: Collection[str]) -> None:
        self._slopes = basis.slopes
        is_setpoint, count = [name in setpoints for name in basis.terms.inputs], len(basis.columns)
        terms = [(-1, [at]) for at in range(count)] + [(-1, bend) for bend in basis.terms.bends]
        terms += [(order, [at]) for order in range(basis.terms.orders) for at in range(count)]
        kinds = [
            (order, min(len(term), 3), frozenset(is_setpoint[at] for at in term)) for order, term in terms
        ]
        tables = [
            [[(order < 0) == is_steady for order, _ in terms] for is_steady in (True, False)],
            [[kind == group for kind in kinds] for group in dict.fromkeys(kinds)],
            [[term.count(at) / len(term) for _, term in terms] for at in range(count)],
        ]
        margins = (0, 0), (basis.steady.start, basis.size - basis.daily.start)
        self._tables = [np.pad(np.array(table, float), margins) for table in tables]
        if basis.terms.harmonics:
            self._tables[0] = np.vstack([self._tables[0], np.arange(basis.size) >= basis.daily.start])

    def ones(self, *, transients: float = 1.0) -> list[Floats]:
        factors: list[Floats] = [np.ones(len(table)) for table in self._tables]
        factors[0][1] = transients
        return factors

    def scaling(self, factors: list[Floats]) -> Floats:
        """`(coefficients,)`"""
        logs = [np.log(each) @ table for each, table in zip(factors, self._tables, strict=True)]
        return np.asarray(np.exp(np.sum(logs, axis=0)))

    def least(self, estimate: Estimate, used: Floats) -> Floats:
        """`(coefficients,)`: the least scaling. That one slope is right says little of another."""
        untried = np.clip(estimate.covariance.diagonal()[self._slopes] / used[self._slopes], 0.0, 1.0)
        of_terms = (untried[:, None] * (self._tables[-1] > 0)).max(axis=0)
        return np.asarray(np.maximum(of_terms, _LEAST_DOUBT) ** 2)

    def likeliest(
        self, estimate: Estimate, used: Floats, first: Floats, factors: list[Floats]
    ) -> list[Floats]:
        """Better factors. `estimate` had the prior variances `used`; those that are 0 are left out."""
        free = np.flatnonzero(used * first * self._tables[0].any(axis=0))
        sizes, factors, eye = np.sqrt(used[free]), list(factors), np.eye(len(free))
        # What the readings say of the coefficients does not depend on their prior.
        values, vectors = np.linalg.eigh(estimate.covariance[np.ix_(free, free)] / np.outer(sizes, sizes))
        precision = vectors / np.clip(values, 1e-9, 1.0) @ vectors.T
        pull = precision @ (estimate.mean[free] / sizes)
        for at in [*range(len(factors))] * _SWEEPS:
            scale = np.sqrt(first * self.scaling(factors))[free] / sizes
            inverse = lapack.dtrtri(cholesky(eye + (precision - eye) * np.outer(scale, scale)), lower=1)[0]
            explained = self._tables[at][:, free] @ (inverse @ (scale * pull) @ inverse) ** 2
            expected = self._tables[at][:, free] @ np.maximum(1 - (inverse**2).sum(axis=0), 0)
            above, weight = np.log(factors[at]), _WEIGHTS[at]
            factors[at] = factors[at] * (
                (explained + weight * (1 + np.maximum(-above, 0)))
                / (expected + weight * (1 + np.maximum(above, 0)))
            )
        return factors


def with_prior(estimate: Estimate, used: Floats, wanted: Floats) -> Estimate:
    """As it would be had its coefficients' prior variances been `wanted`. Where `used` is 0 they stay."""
    free = np.flatnonzero(used * wanted)
    sizes = np.sqrt(used[free])
    between, more = estimate.covariance[free] / sizes[:, None], used[free] / wanted[free] - 1
    # Rounding must not let a variance pass for larger than its prior.
    inner = (1 + 1e-6) * np.eye(len(free)) + more[:, None] * between[:, free] / sizes
    gain = np.linalg.solve(inner, more[:, None] * between)
    covariance = estimate.covariance - between.T @ gain
    return Estimate(
        estimate.mean - estimate.mean[free] / sizes @ gain, (covariance + covariance.T) / 2, estimate.time
    )
