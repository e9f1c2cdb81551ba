"""The estimator. It reads a history and live samples alike, one output at a time.

With z the scaled inputs, the plant's steady output is

    g(z) = model(z) + slopes . z + bends . products(z)

and a reading is the mean, over its span of time, of

    y = lagged(g) + transients + daily + level + drift + upset + wander + ringing + white noise

`lagged` is a first-order lag and a dead time, which all inputs share. `transients` gives each input a shape
of its own on top of that: every change of an input sets off Laguerre functions, each with a coefficient.
`daily` is harmonics of the day, for what repeats and no input explains. Taken for drift, that would hide the
slopes. `level`, `drift` and `upset` are the slow disturbances. `wander` fades within a window. `ringing` is
what a control loop makes of an upset: it swings to and fro, and so averages out sooner than any of those.

So y is linear in all the coefficients but the lag and the dead time, and it is linearised in those two. The
coefficients are Gaussian, and a batch of readings updates them as a Kalman filter does. Each batch may also
find that the slopes, the bends, or the transients and the daily cycle have changed since the last.

The variance of each noise and each change is fitted to the readings' marginal likelihood, by Fisher scoring
(Harville 1977).
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np
from numpy.typing import NDArray
from scipy.linalg import lapack

from advisor.advice.belief import disturbances
from advisor.advice.belief.basis import DEAD_TIME, DRIFT, LAG, LEVEL, Basis
from advisor.advice.belief.path import Path
from advisor.advice.belief.shapes import lag_shapes
from advisor.model.arrays import Floats, diagonal, faded
from advisor.model.knowledge import Knowledge

# The order of every array of variances. `unsettled` is the misfit while a transient lasts.
NOISES = ("white", "wander", "ringing", "unsettled", *disturbances.SOURCES)
CHANGES = ("slopes", "bends", "transients")
VARIANCES = (*NOISES, *CHANGES)
_SLOW, _STATES = slice(len(NOISES) - len(disturbances.SOURCES), len(NOISES)), slice(disturbances.STATES)
_UNSEEN = 0.1  # of the swing: what may be left of a move. It fades in a quarter of the window
_JUMP_LASTS = 2.0  # windows: a jump may come through a lag, or go back, so the level is loose for this long
SHORTEST_LAG, _LONGEST_LAG = 1e-3, 8.0  # windows; a longer one could not be told from drift
_LINEAR = 0.1  # a change of the lag by this share leaves an error of its square
_DAMPING, _STEP_RANGE = 0.03, (0.1, 30.0)  # keep a step in the variances from overshooting
_ROUNDING = 1e-10  # of a variance: keeps the factorisation clear of rounding errors

Jumps = Sequence[tuple[float, float]]  # the time and size of each


@dataclass(frozen=True)
class Estimate:
    """One output's coefficients, as they stood at `time`; None before any reading."""

    mean: Floats
    covariance: Floats
    time: float | None = None

    @classmethod
    def of(cls, stored: Knowledge) -> "Estimate":
        return cls(np.frombuffer(stored.mean, "<f8"), _covariance(stored.root), stored.time)

    def packed(self) -> dict[str, bytes]:
        """As a factor, so that it is still a covariance in single precision."""
        sizes = np.sqrt(np.maximum(self.covariance.diagonal(), 1e-60))
        scaled = self.covariance / np.outer(sizes, sizes)
        np.fill_diagonal(scaled, 1 + _ROUNDING)
        lower, failed = lapack.dpotrf(scaled, lower=1)
        if failed:  # rounding has left a direction with no variance slightly negative
            values, vectors = np.linalg.eigh(scaled)
            lower = np.linalg.qr((vectors * np.sqrt(np.maximum(values, 0.0))).T).R.T
        root = (lower * sizes[:, None])[np.tril_indices(len(sizes))]
        return {"mean": self.mean.astype("<f8").tobytes(), "root": root.astype("<f4").tobytes()}

    def mean_square(self, daily: slice) -> Floats:
        """Of each daily term's coefficient, whatever the phase of its harmonic."""
        squares = self.mean[daily] ** 2 + self.covariance.diagonal()[daily]
        return np.concatenate([squares.reshape(2, -1).sum(axis=0) / 2] * 2)

    def given(self, features: Floats, values: Floats, noise: Floats) -> "Estimate":
        """After `values = features @ coefficients + noise`, where `noise` is a covariance."""
        between = features @ self.covariance
        factor = cholesky(between @ features.T + noise)
        gain = solve(factor, between)
        mean = self.mean + solve(factor, values - features @ self.mean) @ gain
        return Estimate(mean, self.covariance - gain.T @ gain, self.time)


@dataclass(frozen=True)
class Dynamics:
    """Where an output's response is linearised, and what is fixed about it."""

    lag_s: float
    dead_time_s: float
    steady: Floats  # the coefficients of the steady terms
    transient_s: float
    stated_dead_time_s: float

    def about(self, estimate: Estimate, basis: Basis, pace_s: float) -> "Dynamics":
        """Linearised about this estimate. The lag changes by at most a factor of e at a time."""
        return self.about_mean(estimate.mean, estimate.covariance[DEAD_TIME], basis, pace_s)

    def about_mean(self, mean: Floats, with_dead_time: Floats, basis: Basis, pace_s: float) -> "Dynamics":
        """`with_dead_time` is each coefficient's covariance with the dead time."""
        if mean[DEAD_TIME] < 0 < with_dead_time[DEAD_TIME]:  # no plant answers early
            mean = mean - with_dead_time * mean[DEAD_TIME] / with_dead_time[DEAD_TIME]
        lag_s = self.lag_s * math.exp(min(max(mean[LAG] - math.log(self.lag_s), -1.0), 1.0))
        return Dynamics(
            min(max(lag_s, SHORTEST_LAG * pace_s), max(_LONGEST_LAG * pace_s, self.lag_s)),
            min(max(float(mean[DEAD_TIME]), 0.0), self.stated_dead_time_s + _LONGEST_LAG * pace_s),
            mean[basis.steady],
            self.transient_s,
            self.stated_dead_time_s,
        )


class Design:
    """Some readings of one output, as `target = features @ coefficients + noise`."""

    def __init__(
        self, path: Path, column: int, rows: NDArray[np.intp], model: Floats, dynamics: Dynamics, swing: float
    ) -> None:
        """`model` is the model's output at each stretch. `swing` is a typical change of it in one span."""
        basis, self.path, self.dynamics = path.basis, path, dynamics
        self.timing = timing = path.timing(column, rows)
        self.counts, self.first, self.last, self.times = (
            timing.counts,
            timing.first,
            timing.last,
            timing.times,
        )
        self.values = path.log.outputs[rows, column, 1]
        model_steps = model[path.steps + 1] - model[path.steps]
        self._steps = model_steps + path.changes @ dynamics.steady
        elapsed = timing.spans[..., None] - (path.step_times + dynamics.dead_time_s)
        answered, by_lag, by_dead_time = lag_shapes(elapsed, dynamics.lag_s)
        self.features = features = np.zeros((len(rows), basis.size))
        features[:, LEVEL] = features[:, DRIFT] = 1.0
        features[:, basis.steady] = path.terms[0] + answered @ path.changes
        features[:, basis.daily] = timing.daily
        self.residuals = self.target = self.values - model[0] - answered @ model_steps
        self.unsettled: Floats = np.zeros(len(rows))
        self.ringing: Floats = np.zeros((len(rows), len(rows)))
        if basis.terms.orders and dynamics.transient_s:
            features[:, LAG] = by_lag = by_lag @ self._steps
            features[:, DEAD_TIME] = by_dead_time = by_dead_time @ self._steps
            self.target = (
                self.target + by_lag * math.log(dynamics.lag_s) + by_dead_time * dynamics.dead_time_s
            )
            features[:, basis.transients], self.unsettled = timing.transients(
                path, dynamics.transient_s, dynamics.stated_dead_time_s
            )
            self.ringing = timing.ringing(dynamics.transient_s)
        # The model of a mean is not the mean of the model.
        self.known_noise = (swing * timing.blur) ** 2
        if dynamics.transient_s:
            # When watching began, or began again, the plant may have been answering a move that nobody saw.
            self.known_noise += (_UNSEEN * swing * faded(timing.watched_s * (4 / path.pace_s))) ** 2
        # If a result's sample time is unknown, add noise of half its residual.
        self.known_noise += (self.counts < 1) * (self.residuals / 2) ** 2

    def is_far_from(self, other: Dynamics) -> bool:
        """Whether it should be linearised anew."""
        own = self.dynamics
        shift_s = abs(other.lag_s - own.lag_s) + abs(other.dead_time_s - own.dead_time_s)
        steps = self.path.changes @ (other.steady - own.steady)
        return bool(
            shift_s > _LINEAR * own.lag_s + 0.01 * self.path.pace_s
            or steps @ steps > (2 * _LINEAR) ** 2 * (self._steps @ self._steps)
        )


class Batch:
    """The readings of a design, taken in after an earlier estimate."""

    def __init__(self, design: Design, earlier: Estimate, change_sizes: Floats) -> None:
        """`change_sizes` is `(coefficients,)`: the variance of each one's change, at a fitted size of 1."""
        path, basis = design.path, design.path.basis
        self.design, self._earlier, self._change_sizes = design, earlier, change_sizes
        self._start = float(design.times.min(initial=np.inf)) if earlier.time is None else earlier.time
        self._slow = design.timing.slow_disturbances(path, self._start)
        features = design.features.copy()
        features[:, _STATES] = self._slow.features
        self._between = features @ earlier.covariance
        self._fixed = self._between @ features.T
        self.gaps = design.target - features @ earlier.mean
        # A change of the slopes turns about the point at which the plant stood, and leaves the level there.
        self._pivot = np.zeros(basis.size)
        self._pivot[basis.steady] = path.terms[max(int(path.log.start.searchsorted(self._start)) - 1, 0)]
        self._changed = features - self._pivot
        self._parts = (basis.slopes, basis.bends, slice(basis.transients.start, basis.daily.stop))

    def whitened(self, variances: Floats, jumps: Jumps = ()) -> tuple[Floats, Floats]:
        """The Cholesky factor of the readings' covariance, and their gaps divided by it."""
        design, (white, wander, ringing, unsettled) = self.design, variances[: _SLOW.start]
        covariance = (self._changed * self.changes(variances)) @ self._changed.T
        covariance += self._fixed + wander * design.timing.wander + ringing * design.ringing
        covariance += (variances[_SLOW] @ self._slow.between).reshape(covariance.shape)
        diagonal(covariance)[:] += design.known_noise + white / design.counts + unsettled * design.unsettled
        for time, size in jumps:
            loose = size**2 * self._after_jump(design.last, time)
            covariance += np.minimum.outer(loose, loose)
        factor = cholesky(covariance)
        return factor, solve(factor, self.gaps)

    def evidence(self, variances: Floats, factor: Floats, white: Floats) -> Floats:
        """Twice the Fisher information on the variances' logarithms; in a last row, twice the gradient."""
        inverse, count, used = lapack.dtrtri(factor, lower=1)[0], len(white), variances.nonzero()[0]
        weights, shapes = white @ inverse, self._shapes[used].reshape(-1, count)
        shares = (shapes @ (inverse.T @ inverse)).reshape(-1, count, count)
        evidence = np.zeros((len(variances) + 1, len(variances)))
        turned = shares.transpose(0, 2, 1).reshape(len(used), -1)
        evidence[used[:, None], used] = shares.reshape(len(used), -1) @ turned.T
        evidence[-1, used] = (shapes @ weights).reshape(-1, count) @ weights - shares.trace(axis1=1, axis2=2)
        evidence[:-1] *= variances[:, None]
        return evidence * variances

    def estimate(
        self, variances: Floats, factor: Floats, white: Floats, until: float, jumps: Jumps = ()
    ) -> Estimate:
        """At the time `until`. A leading part of what `whitened` gave leaves the latest readings out."""
        earlier, changes, slow = self._earlier, self.changes(variances), variances[_SLOW]
        mean, covariance, turned = earlier.mean.copy(), earlier.covariance.copy(), self._pivot * changes
        between = self._between + self._changed * changes
        diagonal(covariance)[:] += changes
        covariance[LEVEL] -= turned
        covariance[:, LEVEL] -= turned
        covariance[LEVEL, LEVEL] += self._pivot @ turned
        between[:, LEVEL] -= self._changed @ turned

        carried, added, with_readings = self._slow.until(self.design.path, until)
        mean[_STATES] = carried @ mean[_STATES]
        between[:, _STATES] = between[:, _STATES] @ carried.T + with_readings @ slow
        covariance[_STATES] = carried @ covariance[_STATES]
        covariance[:, _STATES] = covariance[:, _STATES] @ carried.T
        covariance[_STATES, _STATES] += added @ slow
        for time, size in jumps:
            covariance[DRIFT, DRIFT] += size**2 * float(self._after_jump(np.array(until), time))
            between[:, DRIFT] += size**2 * self._after_jump(self.design.last, time)
        gain = solve(factor, between[: len(white)])
        covariance -= gain.T @ gain
        return Estimate(mean + white @ gain, covariance, until)

    def better_dynamics(self, variances: Floats, factor: Floats, white: Floats) -> Dynamics:
        """Linearised about the estimate, of which this works out only the little that it needs."""
        earlier, path = self._earlier, self.design.path
        between = self._between + self._changed * self.changes(variances)
        weights = lapack.dtrtrs(
            factor, np.array([white, solve(factor, between[:, DEAD_TIME])]).T, lower=1, trans=1
        )[0]
        shift, explained = weights.T @ between
        return self.design.dynamics.about_mean(
            earlier.mean + shift, earlier.covariance[DEAD_TIME] - explained, path.basis, path.pace_s
        )

    def changes(self, variances: Floats) -> Floats:
        """`(coefficients,)`: the variance of each one's change since the earlier estimate."""
        changes = self._change_sizes.copy()
        for part, variance in zip(self._parts, variances[len(NOISES) :], strict=True):
            changes[part] *= variance
        return changes

    @cached_property
    def _shapes(self) -> Floats:
        """`(variances, readings, readings)`: the covariance that each gives, at a size of 1."""
        design, scaled = self.design, self._changed * np.sqrt(self._change_sizes)
        quick = [np.diag(1 / design.counts), design.timing.wander, design.ringing, np.diag(design.unsettled)]
        changes = [scaled[:, part] @ scaled[:, part].T for part in self._parts]
        return np.array([*quick, *self._slow.between.reshape(-1, *design.ringing.shape), *changes])

    def _after_jump(self, times: Floats, jump: float) -> Floats:
        """The variance that a jump of size 1 has added to the drift since the start."""

        def added(at: Floats) -> Floats:
            return np.asarray(
                (at > jump) * (1 + np.clip((at - jump) / (_JUMP_LASTS * self.design.path.pace_s), 0, 1))
            )

        return np.maximum(added(times) - added(np.array(self._start)), 0.0)


def refitted(variances: Floats, evidence: Floats, usual: Floats, weights: Floats) -> Floats:
    """One step toward the likeliest variances. Each is log-normal about its usual one, as `unusual` says."""
    information, gradient = evidence[:-1], evidence[-1] - weights * np.log(variances / usual)
    steps = np.linalg.solve(information + np.diag(_DAMPING * information.diagonal() + weights), gradient)
    return np.asarray(variances * np.clip(1 + steps, *_STEP_RANGE))


def unusual(variances: Floats, usual: Floats, weights: Floats) -> float:
    """The negative logarithm of their prior. Each usual value counts as `weights` readings."""
    return float(weights @ np.log(variances / usual) ** 2 / 4)


def surprise(factor: Floats, white: Floats) -> float:
    """The negative logarithm of the readings' likelihood, but for a constant."""
    return float(white @ white / 2 + np.log(factor.diagonal()).sum())


def cholesky(covariance: Floats) -> Floats:
    """Overwrites its argument's diagonal."""
    diagonal(covariance)[:] *= 1 + _ROUNDING
    factor, failed = lapack.dpotrf(covariance, lower=1)
    if failed:
        raise np.linalg.LinAlgError(f"the covariance of the readings is not positive at reading {failed}")
    return np.asarray(factor)


def solve(factor: Floats, values: Floats) -> Floats:
    return np.asarray(lapack.dtrtrs(factor, values, lower=1)[0]) if len(values) else values


@lru_cache(maxsize=64)
def _covariance(packed: bytes) -> Floats:
    values = np.frombuffer(packed, "<f4")
    size = int((2 * len(values)) ** 0.5)
    root = np.zeros((size, size))
    root[np.tril_indices(size)] = values
    return root @ root.T
