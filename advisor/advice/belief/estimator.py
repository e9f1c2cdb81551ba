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

from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from numpy.typing import NDArray
from scipy.linalg import lapack

from advisor.advice.belief import disturbances
from advisor.advice.belief.basis import DEAD_TIME, DRIFT, LAG, LEVEL, Basis
from advisor.advice.belief.log import PlantLog
from advisor.advice.belief.shapes import lag_shapes, ringing_covariance, transient_shapes
from advisor.model.arrays import Floats
from advisor.model.knowledge import Knowledge

# The order of every array of variances. `unsettled` is the misfit while a transient lasts.
NOISES = ("white", "wander", "ringing", "unsettled", *disturbances.SOURCES)
CHANGES = ("slopes", "bends", "transients")
VARIANCES = (*NOISES, *CHANGES)
_SLOW, _STATES = slice(len(NOISES) - len(disturbances.SOURCES), len(NOISES)), slice(disturbances.STATES)
WANDER_MEMORY = 0.3  # its time constant, in windows
_RINGING = 0.7  # of the transients' time scale, so that it swings about as their second shapes do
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
        return np.asarray((squares + np.roll(squares, len(squares) // 2)) / 2)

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
        mean, with_dead_time = estimate.mean, estimate.covariance[DEAD_TIME]
        if mean[DEAD_TIME] < 0 < with_dead_time[DEAD_TIME]:  # no plant answers early
            mean = mean - with_dead_time * mean[DEAD_TIME] / with_dead_time[DEAD_TIME]
        lag_s = self.lag_s * np.exp(np.clip(mean[LAG] - np.log(self.lag_s), -1.0, 1.0))
        return Dynamics(
            float(np.clip(lag_s, SHORTEST_LAG * pace_s, max(_LONGEST_LAG * pace_s, self.lag_s))),
            float(np.clip(mean[DEAD_TIME], 0.0, self.stated_dead_time_s + _LONGEST_LAG * pace_s)),
            mean[basis.steady],
            self.transient_s,
            self.stated_dead_time_s,
        )


class Path:
    """The way that the inputs took through a log, with all that the outputs share."""

    def __init__(self, log: PlantLog, basis: Basis, pace_s: float) -> None:
        self.log, self.basis, self.pace_s = log, basis, pace_s
        self.terms = basis.steady_terms(log.inputs)
        changes = np.diff(self.terms, axis=0)
        self.steps = np.flatnonzero(changes.any(axis=1))  # the stretches after which an input changed
        self.step_times, self.changes = (
            (log.end[self.steps] + log.start[self.steps + 1]) / 2,
            changes[self.steps],
        )
        gaps = np.append(np.inf, log.start[1:] - log.end[:-1])
        is_first = gaps > 3 * max(pace_s, float(np.median(np.append(gaps[1:], 0.0))))
        self.resumed = np.maximum.accumulate(np.where(is_first, log.start, -np.inf))
        self.moves = self.changes[:, : len(basis.columns)]
        self._travelled = np.append(0.0, np.cumsum((self.moves**2).sum(axis=1)))
        self._ringing: dict[tuple[bytes, float], Floats] = {}
        self._transients: dict[tuple[bytes, float], Floats] = {}

    def travelled(self, times: Floats | float) -> Floats:
        """The sum of the squared steps, in spans, up to each time."""
        return np.asarray(self._travelled[np.searchsorted(self.step_times, times)])

    def transients(self, spans: Floats, scale_s: float) -> Floats:
        """`(readings, orders * inputs)`, for `(2, readings)` first and last times."""
        if (key := (spans.tobytes(), scale_s)) not in self._transients:
            shapes = transient_shapes(spans[..., None] - self.step_times, scale_s, self.basis.terms.orders)
            self._transients[key] = (
                (shapes @ self.moves)
                .transpose(1, 0, 2)
                .reshape(spans.shape[1], shapes.shape[0] * self.moves.shape[1])
            )
        return self._transients[key]

    def ringing(self, spans: Floats, scale_s: float) -> Floats:
        if (key := (spans.tobytes(), scale_s)) not in self._ringing:
            self._ringing[key] = ringing_covariance(spans, _RINGING * scale_s)
        return self._ringing[key]


class Design:
    """Some readings of one output, as `target = features @ coefficients + noise`."""

    def __init__(
        self, path: Path, column: int, rows: NDArray[np.intp], model: Floats, dynamics: Dynamics, swing: float
    ) -> None:
        """`model` is the model's output at each stretch. `swing` is a typical change of it in one span."""
        basis, self.path, self._dynamics = path.basis, path, dynamics
        self.counts, self.values, first, last = path.log.outputs[rows, column].T
        spans = np.stack([first, np.maximum(last, first + 1e-4 * path.pace_s)])
        self.first, self.last, self.times = first, last, (first + last) / 2
        elapsed = spans[..., None] - path.step_times
        answered, by_lag, by_dead_time = lag_shapes(elapsed - dynamics.dead_time_s, dynamics.lag_s)
        model_steps = np.diff(model)[path.steps]
        self._steps = steps = model_steps + path.changes @ dynamics.steady

        self.features = features = np.zeros((len(rows), basis.size))
        features[:, [LEVEL, DRIFT]] = 1.0
        features[:, basis.steady] = path.terms[0] + answered @ path.changes
        features[:, basis.daily] = basis.daily_terms(first, last)
        self.residuals = self.target = self.values - model[0] - answered @ model_steps
        self.unsettled: Floats = np.zeros(len(rows))
        self.ringing: Floats = np.zeros((len(rows), len(rows)))
        if basis.terms.orders and dynamics.transient_s:
            features[:, LAG], features[:, DEAD_TIME] = by_lag @ steps, by_dead_time @ steps
            features[:, basis.transients] = transients = path.transients(
                spans - dynamics.stated_dead_time_s, dynamics.transient_s
            )
            self.target = self.target + features[:, [LAG, DEAD_TIME]] @ [
                np.log(dynamics.lag_s),
                dynamics.dead_time_s,
            ]
            self.ringing = path.ringing(spans, dynamics.transient_s)
            self.unsettled = (transients[:, : len(basis.columns)] ** 2).sum(axis=1)
        # The model of a mean is not the mean of the model.
        self.known_noise = (swing * path.log.blur[rows]) ** 2
        if dynamics.transient_s:
            # When watching began, or began again, the plant may have been answering a move that nobody saw.
            since = first - path.resumed[rows]
            self.known_noise += (_UNSEEN * swing * np.exp(-np.minimum(4 * since / path.pace_s, 50.0))) ** 2
        # If a result's sample time is unknown, add noise of half its residual.
        self.known_noise += (self.counts < 1) * (self.residuals / 2) ** 2

    def is_far_from(self, other: Dynamics) -> bool:
        """Whether it should be linearised anew."""
        own = self._dynamics
        shift_s = abs(other.lag_s - own.lag_s) + abs(other.dead_time_s - own.dead_time_s)
        steps = np.linalg.norm(self.path.changes @ (other.steady - own.steady))
        return bool(
            shift_s > _LINEAR * own.lag_s + 0.01 * self.path.pace_s
            or steps > 2 * _LINEAR * np.linalg.norm(self._steps)
        )


class Batch:
    """The readings of a design, taken in after an earlier estimate."""

    def __init__(self, design: Design, earlier: Estimate, change_sizes: Floats) -> None:
        """`change_sizes` is `(coefficients,)`: the variance of each one's change, at a fitted size of 1."""
        path, times, basis = design.path, design.times, design.path.basis
        self.design, self._earlier, self._change_sizes = design, earlier, change_sizes
        self._start = float(times.min(initial=np.inf)) if earlier.time is None else earlier.time
        self._age = np.maximum(times - self._start, 0.0)
        travel = np.maximum(path.travelled(times) - path.travelled(self._start), 0.0)
        self._with_states = disturbances.added(self._age, travel, path.pace_s) @ disturbances.READ
        features = design.features.copy()
        features[:, _STATES] = disturbances.READ @ disturbances.carried(self._age, path.pace_s)
        self._between = features @ earlier.covariance
        self._fixed = self._between @ features.T + np.diag(design.known_noise)
        self.gaps = design.target - features @ earlier.mean
        # A change of the slopes turns about the point at which the plant stood, and leaves the level there.
        self._pivot = np.zeros(basis.size)
        self._pivot[basis.steady] = path.terms[max(int(np.searchsorted(path.log.start, self._start)) - 1, 0)]
        self._changed = features - self._pivot
        self._parts = (basis.slopes, basis.bends, slice(basis.transients.start, basis.daily.stop))

        apart = np.abs(times[:, None] - times) / path.pace_s
        lasted = (design.last - design.first) / path.pace_s
        averaged = np.sqrt(
            np.maximum(1 / (1 + lasted / (2 * WANDER_MEMORY)), 1 / np.maximum(design.counts, 1))
        )
        scaled = self._changed * np.sqrt(change_sizes)
        self._shapes = np.stack(
            [
                np.diag(1 / design.counts),
                np.outer(averaged, averaged) * np.exp(-np.minimum(apart / WANDER_MEMORY, 50.0)),
                design.ringing,
                np.diag(design.unsettled),
                *disturbances.between_readings(self._with_states, self._age, path.pace_s),
                *(scaled[:, part] @ scaled[:, part].T for part in self._parts),
            ]
        ).reshape(len(VARIANCES), len(times) ** 2)

    def whitened(self, variances: Floats, jumps: Jumps = ()) -> tuple[Floats, Floats]:
        """The Cholesky factor of the readings' covariance, and their gaps divided by it."""
        covariance = self._fixed + (variances @ self._shapes).reshape(self._fixed.shape)
        for time, size in jumps:
            loose = size**2 * self._after_jump(self.design.last, time)
            covariance += np.minimum.outer(loose, loose)
        factor = cholesky(covariance)
        return factor, solve(factor, self.gaps)

    def evidence(self, variances: Floats, factor: Floats, white: Floats) -> Floats:
        """Twice the Fisher information on the variances' logarithms; in a last row, twice the gradient."""
        inverse, count = lapack.dtrtri(factor, lower=1)[0], len(white)
        weights, used = white @ inverse, np.flatnonzero(variances)
        shapes = self._shapes[used].reshape(-1, count, count) * variances[used, None, None]
        shares = shapes @ (inverse.T @ inverse)
        evidence = np.zeros((len(variances) + 1, len(variances)))
        evidence[np.ix_(used, used)] = np.tensordot(shares, shares, axes=([1, 2], [2, 1]))
        evidence[-1, used] = shapes @ weights @ weights - np.trace(shares, axis1=1, axis2=2)
        return evidence

    def estimate(
        self, variances: Floats, factor: Floats, white: Floats, until: float, jumps: Jumps = ()
    ) -> Estimate:
        """At the time `until`. A leading part of what `whitened` gave leaves the latest readings out."""
        earlier, path, kept, pivot = self._earlier, self.design.path, len(white), self._pivot
        age, changes = np.array(max(until - self._start, 0.0)), self.changes(variances)
        mean, covariance = earlier.mean.copy(), earlier.covariance + np.diag(changes)
        between = self._between + self._changed * changes
        covariance[LEVEL] -= pivot * changes
        covariance[:, LEVEL] -= pivot * changes
        covariance[LEVEL, LEVEL] += pivot**2 @ changes
        between[:, LEVEL] -= self._changed @ (pivot * changes)

        carried, slow = disturbances.carried(age, path.pace_s), variances[_SLOW]
        mean[_STATES], between[:, _STATES] = carried @ mean[_STATES], between[:, _STATES] @ carried.T
        covariance[_STATES] = carried @ covariance[_STATES]
        covariance[:, _STATES] = covariance[:, _STATES] @ carried.T
        travel = np.maximum(path.travelled(until) - path.travelled(self._start), 0.0)
        covariance[_STATES, _STATES] += np.einsum(
            "s,sij->ij", slow, disturbances.added(age, travel, path.pace_s)
        )
        since = disturbances.carried(np.maximum(age - self._age, 0.0), path.pace_s)
        between[:, _STATES] += np.einsum("s,snj,nij->ni", slow, self._with_states, since)
        for time, size in jumps:
            covariance[DRIFT, DRIFT] += size**2 * float(self._after_jump(np.array(until), time))
            between[:, DRIFT] += size**2 * self._after_jump(self.design.last, time)

        gain = solve(factor, between[:kept])
        return Estimate(mean + white @ gain, covariance - gain.T @ gain, until)

    def changes(self, variances: Floats) -> Floats:
        """`(coefficients,)`: the variance of each one's change since the earlier estimate."""
        changes = self._change_sizes.copy()
        for part, variance in zip(self._parts, variances[len(NOISES) :], strict=True):
            changes[part] *= variance
        return changes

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
    np.fill_diagonal(covariance, covariance.diagonal() * (1 + _ROUNDING))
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
