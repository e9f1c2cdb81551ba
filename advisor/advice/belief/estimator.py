"""The estimator: a Gaussian process on one output's residual, over the inputs and time.

With z the inputs' distance from the present point, in spans, the plant's steady output is now

    model(z) + r(z),    r(z) = level + slopes . z + bends(z)

All three are Gaussian, with the sizes in `OutputPrior`; `bends` has the kernel k = exp(-|z - z'|^2 / 2L^2).
At an earlier time the residual differed from r by a field with the same kernel, which has three parts: a
random walk (drift), a slow trend (forgetting), and any jumps that have been seen.

A reading is not of the steady output. It is a weighted sum of the steady outputs at all the operating points
before it, with weights W from the output's dead time and first-order lag. So the log's readings are

    y = W (model + r + earlier differences) + noise

which is linear in r, and gives its posterior exactly. The settings in `Tuning` are fitted by their
marginal likelihood (Rasmussen and Williams 2006, chapters 2 and 5).
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray
from scipy.linalg import lapack

from advisor.advice.belief.log import PlantLog
from advisor.advice.belief.memory import Tuning
from advisor.advice.belief.prior import OutputPrior
from advisor.model.arrays import Floats

LENGTH = 0.9  # L, in spans: the distance over which a slope's error may change by its own size
# No plant is truly first order, so this share of what would be unsettled at twice the lag counts as noise.
_UNSETTLED = 0.3
# Standard deviations of the logarithms of the other settings. Their prior is Student's t, of 4 degrees.
_DOUBTS = {"size": 0.8, "bends": 0.6, "unsettled": 0.8, "noise": 1.0, "drift": 1.2}
_TUNING_STEP, _TUNING_ROUNDS, _TUNING_RANGE = 0.4, 4, 9.0
_LAG_RANGE = 2.8  # a lag of 16 times the prior's could not be told from drift
_LEAST_SIZE = -3.0  # however well the model has done so far, a twentieth of the doubt remains
_MOST = {"size": 3.2, "bends": 2.4}  # and however badly, 25 times the doubt is enough
_RECENT, _AT_REST = 12, 0.01  # readings, and the spans that the inputs travel in them


def kernel(a: Floats, b: Floats) -> Floats:
    """`(n, inputs)` and `(m, inputs)` to `(n, m)`."""
    squared = (a**2).sum(axis=1)[:, None] + (b**2).sum(axis=1) - 2 * a @ b.T
    result: Floats = np.exp(np.maximum(squared, 0) * (-0.5 / LENGTH**2))
    return result


class Sites:
    """The log's operating points, with all that the outputs share. Times count from now."""

    def __init__(self, log: PlantLog, z: Floats, now: float, memory_s: float) -> None:
        self.z, self.blur, self.now = z, log.blur, now
        self.start, self.end = log.start - now, log.end - now
        self.edges = (self.start[1:] + self.end[:-1]) / 2
        self.kernel, self.eye = kernel(z, z), np.eye(len(z))
        age = -(self.start + self.end) / 2
        self.walk = np.minimum.outer(age, age) * self.kernel
        self.trend = 1 + np.outer(age, age) / memory_s**2

    def weights(self, first: Floats, last: Floats, lag_s: float) -> Floats:
        """W, `(readings, sites)`, for means of the lagged output from `first` to `last`."""
        last = np.maximum(last, first + 1e-3)
        elapsed = np.maximum(np.stack([first, last])[:, :, None] - self.edges, 0.0)
        if lag_s:
            elapsed += lag_s * np.expm1(np.maximum(elapsed * (-1 / lag_s), -40.0))
        answered = np.zeros((len(first), len(self.z) + 1))  # the mean response to a step at each edge
        answered[:, 0] = 1.0
        answered[:, 1:-1] = (elapsed[1] - elapsed[0]) / (last - first)[:, None]
        return answered[:, :-1] - answered[:, 1:]


@dataclass(frozen=True)
class _Lagged:
    """The parts of the readings' covariance, for one time constant."""

    weights: Floats
    residuals: Floats
    fixed: Floats
    slopes: Floats
    bends: Floats
    drift: Floats
    unsettled: Floats  # the diagonal alone


@dataclass(frozen=True)
class Posterior:
    """In terms of the features (1, z, k(z, sites)): r's mean is `mean . features`, and its variance is the
    prior's less `|explained @ features|^2`."""

    mean: Floats
    explained: Floats
    level: float  # this and the next two are the prior's variances
    slopes: Floats
    bends: float

    @classmethod
    def unmeasured(cls, prior: OutputPrior, sites: int, bias: float) -> "Posterior":
        """Nothing can check the model, so it is as good as its training says."""
        size = 1 + len(prior.slopes) + sites
        return cls(
            bias * np.eye(1, size)[0], np.zeros((0, size)), 0.0, prior.known_slopes**2, prior.held_out**2
        )


class Readings:
    """One output's readings in the log, in order of time, and the estimator on them."""

    def __init__(self, prior: OutputPrior, sites: Sites, table: Floats, model: Floats) -> None:
        """`table` is this output's part of the log, and `model` the model's value at each site."""
        self.prior, self._sites, self._model = prior, sites, model
        self.rows: NDArray[np.intp] = np.flatnonzero(table[:, 0])
        self.counts, self.values, first, last = table[self.rows].T
        self.first, self.last = first - sites.now, last - sites.now
        self._lagged: dict[float, _Lagged] = {}

    def __len__(self) -> int:
        return len(self.rows)

    def residuals(self, tuning: Tuning) -> Floats:
        """Each reading less the lagged model."""
        return self._parts(tuning.lag).residuals

    def travel(self, tuning: Tuning) -> Floats:
        """How far the lagged inputs have moved since the reading before, in spans."""
        lagged = self._parts(tuning.lag).weights @ self._sites.z
        distances: Floats = np.linalg.norm(np.diff(lagged, axis=0, prepend=lagged[:1]), axis=1)
        return distances

    def whitened(self, tuning: Tuning, jumps: list[tuple[float, float]]) -> tuple[Floats, Floats]:
        """The Cholesky factor of the readings' covariance, and the residuals divided by it."""
        parts = self._parts(tuning.lag)
        covariance = parts.fixed + np.exp(2 * tuning.size) * (
            parts.slopes + np.exp(2 * tuning.bends) * parts.bends
        )
        covariance += np.exp(2 * tuning.drift) * parts.drift + np.exp(2 * tuning.noise) * self._wandering
        if jumps:
            covariance += self._jumps(jumps)
        diagonal = covariance.diagonal() + np.exp(2 * tuning.unsettled) * parts.unsettled
        for jitter in (1e-11, 1e-8, 1e-5, 1e-2, 10.0):
            np.fill_diagonal(covariance, diagonal * (1 + jitter))
            factor, failed = lapack.dpotrf(covariance, lower=1)
            if not failed:
                break
        return factor, lapack.dtrtrs(factor, parts.residuals, lower=1)[0]

    def cost(self, tuning: Tuning, jumps: list[tuple[float, float]]) -> float:
        """The negative logarithm of the settings' posterior probability."""
        factor, white = self.whitened(tuning, jumps)
        doubts = {"lag": self.prior.lag_doubt, **_DOUBTS}
        offsets = np.array([getattr(tuning, key) / doubt for key, doubt in doubts.items()])
        return float(
            white @ white / 2 + np.log(factor.diagonal()).sum() + 2.5 * np.log1p(offsets**2 / 4).sum()
        )

    def tuned(self, tuning: Tuning, jumps: list[tuple[float, float]]) -> tuple[Tuning, float]:
        """Better settings and their cost: each setting in turn goes downhill, by steps that double."""
        best = self.cost(tuning, jumps)
        # Only a move can show a slope to be wrong. At rest, a huge one would turn an input's noise into
        # an explanation of any disturbance.
        is_at_rest = self.travel(tuning)[-_RECENT:].sum() < _AT_REST
        for key in ("lag", *_DOUBTS) if self.prior.lag_s else ("size", "bends", "noise", "drift"):
            highest = _LAG_RANGE if key == "lag" else _TUNING_RANGE
            lowest = _LEAST_SIZE if key == "size" else -highest
            if key in _MOST:
                highest = getattr(tuning, key) if is_at_rest else _MOST[key]
            # A small error in the lag shows plainly after a large move.
            for step in _TUNING_STEP * np.array([1, -1, 0.3, -0.3] if key == "lag" else [1, -1]):
                start = tuning
                for doubling in range(_TUNING_ROUNDS):
                    value = min(max(getattr(tuning, key) + step * 2**doubling, lowest), highest)
                    trial = tuning.model_copy(update={key: round(float(value), 6)})
                    if not (cost := self.cost(trial, jumps)) < best:
                        break
                    tuning, best = trial, cost
                if tuning is not start:
                    break
        return tuning, best

    def posterior(self, tuning: Tuning, factor: Floats, white: Floats) -> Posterior:
        """From the result of `whitened`, or from its leading part, to leave the latest readings out."""
        prior, weights, size = (
            self.prior,
            self._parts(tuning.lag).weights[: len(white)],
            np.exp(2 * tuning.size),
        )
        slopes, bends = (
            size * prior.slopes**2 + prior.known_slopes**2,
            size * (np.exp(tuning.bends) * LENGTH * prior.bends) ** 2,
        )
        level = np.full((len(white), 1), prior.level**2)
        between = np.hstack([level, weights @ self._sites.z * slopes, bends * weights])
        explained = lapack.dtrtrs(factor, between, lower=1)[0]
        return Posterior(white @ explained, explained, prior.level**2, slopes, bends)

    @cached_property
    def _wandering(self) -> Floats:
        memory_s, middle = self.prior.noise_memory_s, (self.first + self.last) / 2
        if not memory_s:
            return np.diag(self.prior.noise**2 / self.counts)
        averaged = np.maximum(1 / (1 + (self.last - self.first) / (2 * memory_s)), 1 / self.counts)
        spread = self.prior.noise * np.sqrt(averaged)
        apart = np.minimum(np.abs(middle[:, None] - middle) / memory_s, 40.0)
        result: Floats = np.outer(spread, spread) * np.exp(-apart)
        return result

    def _jumps(self, jumps: list[tuple[float, float]]) -> Floats:
        times, sizes = np.array(jumps).T
        before = (times[:, None] - self._sites.now - self.first) / np.maximum(self.last - self.first, 1e-9)
        steps = np.clip(before, 0, 1) * sizes[:, None]
        # A jump may fall within a stretch, or come through the lag. So the level walks on for a while.
        ends = np.minimum(times - self._sites.now + self.prior.jump_s, 0.0)[:, None]
        to_come = sizes**2 @ np.clip((ends - (self.first + self.last) / 2) / self.prior.jump_s, 0, 1)
        covariance = steps.T @ steps + np.minimum.outer(to_come, to_come)
        result: Floats = covariance * self._sites.kernel[np.ix_(self.rows, self.rows)]
        return result

    @cached_property
    def _at_sites(self) -> Floats:
        """`(4, sites, sites)`: the fixed part, the slopes, the bends and the drift, before the lag."""
        prior, sites = self.prior, self._sites
        sized, known = sites.z * prior.slopes, sites.z * prior.known_slopes
        slopes, bends = (
            sized @ sized.T * sites.trend,
            (LENGTH * prior.bends) ** 2 * sites.kernel * sites.trend,
        )
        return np.stack([prior.level**2 + known @ known.T, slopes, bends, prior.drift**2 * sites.walk])

    def _parts(self, lag: float) -> _Lagged:
        if lag not in self._lagged:
            prior, sites, lag_s = self.prior, self._sites, self.prior.lag_s * np.exp(lag)
            first, last = self.first - prior.dead_time_s, self.last - prior.dead_time_s
            weights = sites.weights(first, last, lag_s)
            fixed, slopes, bends, drift = weights @ self._at_sites @ weights.T
            residuals = self.values - weights @ self._model
            # The model of a mean is not the mean of the model; and a result of unknown age is half believed.
            noise = (prior.swing * sites.blur[self.rows]) ** 2 + (self.counts < 1) * (residuals / 2) ** 2
            fixed += np.diag(noise + prior.fast_noise**2 / self.counts)
            # Effects that cancel in the end need not cancel on the way, so the distance counts too.
            to_come = sites.weights(first, last, 2 * lag_s) - self._unlagged
            unsettled = (to_come @ self._model) ** 2 + prior.swing**2 * ((to_come @ sites.z) ** 2).sum(axis=1)
            self._lagged[lag] = _Lagged(
                weights, residuals, fixed, slopes, bends, drift, _UNSETTLED**2 * unsettled
            )
        return self._lagged[lag]

    @cached_property
    def _unlagged(self) -> Floats:
        if dead_time_s := self.prior.dead_time_s:
            return self._sites.weights(self.first - dead_time_s, self.last - dead_time_s, 0.0)
        return self._sites.eye[self.rows]
