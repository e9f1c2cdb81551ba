"""The free setpoints in one cycle: how good each point is, how sure that is, and whether it is allowed."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

from advisor.advice.belief.belief import Variances
from advisor.advice.belief.learn import Learned
from advisor.advice.planning.backoff import HELD, Backoff
from advisor.advice.planning.policy import Preference
from advisor.advice.planning.problem import UnitProblem
from advisor.model.arrays import Floats, finite_or_zero
from advisor.model.plant import Evaluation
from advisor.optimizer import optimize

_ENVELOPE_SLACK = 0.1
_LOCAL_PARTICLES, _LARGEST_LOCAL_SWARM = 40, 300  # for each setpoint, and in all
_LOCAL_ITERATIONS = 10
_LEAST_GAIN = 0.008  # chosen, of the attainable gain: less makes no other target
_POLICY_LIMIT_WEIGHT = 10.0  # against the score, where a step must trade one for the other
# The estimator takes its fitted settings for exact, and so understates the variance of a change.
_OVERCONFIDENCE = 0.5
# By default a move costs the attainable gain for a window, but for no longer than this: a slow plant takes no
# more of an operator's time. Tuned on the chiller and the generated plants.
_LONGEST_PRICE_S = 900.0
_PROBES = 64  # points scattered over the bounds
_SPREADS = 1.5  # the score's standard deviations over those, in the gain that a poorly run plant can attain


@dataclass(frozen=True)
class Prospect:
    """For some points, against staying. Gains are in the policy's score; limits in shares of their scale."""

    gain: Floats  # (n,)
    learnable: Floats  # (n,): the part of the gain's standard error that measuring there would remove
    error: Floats  # (n,): the whole of it
    past: Floats  # (n, limits): how far past each limit; negative inside
    backoff: Floats  # (n, limits): for the belief's error
    unsure: Floats  # (n, limits): one standard error of the change in `past`


@dataclass(frozen=True)
class Survey:
    """The points that set a cycle's scales."""

    present: Evaluation
    front: Evaluation  # the present, where there is no front
    scattered: Evaluation  # over the bounds

    @classmethod
    def of(cls, problem: UnitProblem, front: Floats) -> "Survey":
        low, high = problem.bounds
        scattered = problem.allowed(low + (high - low) * _scatter(len(low)))
        every = problem.predict(np.vstack([problem.present, front, scattered]))
        return cls(every[:1], every[1:-_PROBES] if len(front) else every[:1], every[-_PROBES:])


class SearchSpace:
    """Violations have one column for each limit, then the trusted region's, then the policy's."""

    def __init__(
        self,
        learned: Learned,
        problem: UnitProblem,
        preference: Preference,
        backoff: Backoff,
        survey: Survey,
        seed: int,
        should_stop: Callable[[], bool] | None,
    ) -> None:
        self.learned, self.problem, self.preference, self.backoff = learned, problem, preference, backoff
        self.seed, self.should_stop = seed, should_stop
        plant, belief = problem.plant, learned.belief
        self.present: Floats = problem.inputs[problem.free]
        self.span: Floats = belief.prior.spans[problem.free]
        self.limit_count, at = len(problem.limit_constraint), problem.limit_constraint
        self._is_high, self._scales = problem.limit_side > 0, plant.limit_scale[at]
        self._limits = np.where(self._is_high, plant.limit_high[at], plant.limit_low[at])
        envelope = [] if problem.region is None else [_ENVELOPE_SLACK]
        usable = self.by_limit(backoff.whole - backoff.drift - HELD * backoff.here)
        self.slack = np.concatenate([usable, envelope, preference.margin])
        self._of_ties = [limit for limit, each in enumerate(at.tolist()) if each in problem.ties.constraints]
        self.evaluations = 0
        self._used = [
            at for at, name in enumerate(plant.config.outputs) if name in plant.formulas.outputs_used
        ]
        self._sensitivity = belief.sensitivity(preference.score)[:, 0]
        self.noise = float(learned.noise**2 @ (self._sensitivity * belief.is_measured)) ** 0.5
        self.attainable, self.price_s = self._stakes(survey.scattered)
        self.least_gain = _LEAST_GAIN * self.attainable
        self.here, self._cost_now = survey.present, self.cost_of(survey.present)[0]
        level = belief.present_variances[None]
        self.now = self._prospect(self.here, Variances(level, np.zeros_like(level)))

    def assess(self, x: Floats) -> tuple[Floats, Floats]:
        """`(n, free)` to scores `(n,)` and violations `(n, k)`. A failed prediction scores infinity."""
        evaluation = self.problem.predict(x)
        self.evaluations += len(x)
        with np.errstate(all="ignore"):
            score = self.preference.score(evaluation)
            violations = self.problem.violations(x, evaluation)
            if self.preference.limited:
                violations = np.column_stack([violations, self.preference.excess(evaluation)])
        return np.where(np.isfinite(score), score, np.inf), violations

    def assess_one(self, x: Floats) -> tuple[float, Floats]:
        score, violations = self.assess(x[None])
        return float(score[0]), violations[0]

    def prospect(self, x: Floats) -> Prospect:
        self.evaluations += len(x)
        variances = self.learned.belief.variances(self.problem.all_inputs(x), self._used)
        return self._prospect(self.problem.predict(x), variances)

    def outside(self, x: Floats) -> Floats:
        """`(n,)`: how far out of the trusted region; negative inside."""
        return np.full(len(x), -1.0) if self.problem.region is None else self.problem.region.excess(x)

    def _prospect(self, evaluation: Evaluation, variances: Variances) -> Prospect:
        learnable = variances.change @ (self._sensitivity * self.learned.belief.is_measured)
        backoff = self.backoff.at(variances.level + _OVERCONFIDENCE * variances.change)
        unsure = np.sqrt(variances.change @ self.backoff.sensitivity)
        for at in (average.column for average in self.problem.averages):  # the meters give a mean's level
            backoff[:, at] = np.hypot(
                self.backoff.here[at], self.problem.plant.config.policy.backoff * unsure[:, at]
            )
        with np.errstate(all="ignore"):
            from_scale = finite_or_zero(self.preference.doubt(evaluation, self.here))
            gain = self._cost_now - self.cost_of(evaluation)
        return Prospect(
            gain=np.fmax(gain, -np.inf),
            learnable=np.sqrt(learnable),
            error=np.hypot(np.sqrt(variances.change @ self._sensitivity), from_scale),
            past=self.past(evaluation.constraints),
            backoff=backoff[:, self.problem.limit_constraint] / self._scales,
            unsure=unsure[:, self.problem.limit_constraint] / self._scales,
        )

    def error_between(self, start: Floats, end: Floats) -> float:
        """One standard error of the change in score."""
        rows = self.problem.all_inputs(np.array([start, end]))
        change = self.learned.belief.variances(rows[1:], self._used, start=rows[0]).change[0]
        return float(np.sqrt(change @ self._sensitivity))

    def told_of(self, limit: int, point: Floats, x: Floats) -> Floats:
        """`(n,)`: the share of the doubt about a limit at `point` that a test at each of `x` would remove."""
        belief, rows = self.learned.belief, self.problem.all_inputs(np.vstack([point, x]))
        weights = self.backoff.sensitivity[:, self.problem.limit_constraint[limit]]
        outputs = np.flatnonzero(weights).tolist()
        from_here = belief.variances(rows, outputs).change
        from_point = belief.variances(rows[1:], outputs, start=rows[0]).change
        shared = (from_here[0] + from_here[1:] - from_point) / 2  # the covariance of the two changes
        removed = shared**2 / (from_here[1:] + 2 * self.learned.noise**2) * belief.is_measured
        told: Floats = removed @ weights / (from_here[0] @ weights + 1e-300)
        return told

    def best_near(
        self, seeds: Floats, relaxed_by: Floats | float = 0.0, pinned: NDArray[np.bool_] | bool = False
    ) -> Floats | None:
        """The allowed point of best score, with any `pinned` setpoints held where the first seed has them."""

        def evaluate(x: Floats) -> tuple[Floats, Floats]:
            score, violations = self.assess(self.problem.allowed(x))
            return score[:, None], violations - relaxed_by

        lower, upper = np.where(pinned, seeds[0], [self.problem.lower, self.problem.upper])
        result = optimize(
            evaluate,
            lower,
            upper,
            swarm_size=min(_LOCAL_PARTICLES * len(lower), _LARGEST_LOCAL_SWARM),
            iterations=min(2 + len(lower), _LOCAL_ITERATIONS),
            seed=self.seed,
            warm_start=seeds,
            should_stop=self.should_stop,
        )
        return self.problem.allowed(result.x)[0] if len(result.x) else None

    def cost_of(self, evaluation: Evaluation) -> Floats:
        """The score, with the policy's own limits counted in. A failed prediction costs infinity."""
        with np.errstate(all="ignore"):
            cost = self.preference.score(evaluation)
            if self.preference.limited:
                past = self.preference.excess(evaluation) - self.preference.margin / 2
                cost = cost + _POLICY_LIMIT_WEIGHT * np.maximum(past, 0).sum(axis=1)
        return np.where(np.isfinite(cost), cost, np.inf)

    def past(self, constraints: Floats) -> Floats:
        """`(..., constraints)` to `(..., limits)`. Ties are left to `Ties.past`."""
        past = (constraints[..., self.problem.limit_constraint] - self._limits) * self.problem.limit_weight
        if self._of_ties:
            past[..., self._of_ties] = -0.5
        return np.asarray(np.fmin(past, np.inf))

    def by_limit(self, by_constraint: Floats) -> Floats:
        """`(constraints,)`, or a row of them for each side, to `(limits,)` shares of each scale."""
        values: Floats = by_constraint[..., self.problem.limit_constraint] / self._scales
        return values if values.ndim == 1 else np.where(self._is_high, values[1], values[0])

    def limit_name(self, limit: int) -> str:
        return list(self.problem.plant.config.constraints)[int(self.problem.limit_constraint[limit])]

    def _stakes(self, scattered: Evaluation) -> tuple[float, float]:
        """The attainable gain, and the price of a move in score times seconds."""
        config = self.problem.plant.config
        cost, window_s = config.moves.cost, max(config.steady_state.window_s, config.schedule.interval_s)
        with np.errstate(all="ignore"):
            spread = _spread(self.preference.score(scattered))
        attainable = _SPREADS * spread or 1.0
        usual = attainable * min(window_s, _LONGEST_PRICE_S)
        if cost is None:
            return attainable, usual
        # A stated cost is in money, or else in the objective; the score is another scale for the same.
        per_unit = spread / (
            _spread(self.problem.plant.figures(scattered)[:, -1 if config.money else 0]) or np.inf
        )
        return attainable, 3600 * cost * per_unit if per_unit else usual


@lru_cache
def _scatter(size: int) -> Floats:
    return np.random.default_rng(0).random((_PROBES, size))


def _spread(values: Floats) -> float:
    """The standard deviation, by the quartiles: a model may give wild values in a corner of the bounds."""
    known = np.sort(values[np.isfinite(values)])
    return float(known[3 * len(known) // 4] - known[len(known) // 4]) / 1.35 if len(known) else 0.0
