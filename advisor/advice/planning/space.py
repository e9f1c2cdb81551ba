"""The free setpoints in one cycle: how good each point is, how sure that is, and whether it is allowed."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from advisor.advice.belief.learn import Learned
from advisor.advice.planning.backoff import Backoff
from advisor.advice.planning.policy import Preference
from advisor.model.arrays import Floats
from advisor.model.plant import Evaluation
from advisor.model.problem import Problem
from advisor.optimizer import optimize

# A new target or step keeps its whole back-off. One that is held, and the plant itself, may use this much.
USABLE_BACKOFF = 0.75
_ENVELOPE_SLACK = 0.1
_LOCAL_SWARM, _LOCAL_ITERATIONS = 300, 10
_LEAST_GAIN = 0.008  # of the front's extent: less is not worth an operator's time
_POLICY_LIMIT_WEIGHT = 10.0  # against the score, where a step must trade one for the other
# The estimator takes its fitted settings for exact, and so understates the variance of a change.
_OVERCONFIDENCE = 0.5
_PROBES, _PROBE_REACH = 32, 0.25


@dataclass(frozen=True)
class Forecast:
    """For some points, against staying. Gains are in the policy's score; limits in shares of their scale."""

    gain: Floats  # (n,)
    learnable: Floats  # (n,): the part of the gain's standard error that measuring there would remove
    error: Floats  # (n,): the whole of it
    past: Floats  # (n, limits): how far past each limit; negative inside
    backoff: Floats  # (n, limits)
    outside: Floats  # (n,): how far out of the trusted region; negative inside


class SearchSpace:
    """Violations have one column for each limit, then the trusted region's, then the policy's."""

    def __init__(
        self,
        learned: Learned,
        problem: Problem,
        preference: Preference,
        backoff: Backoff,
        seed: int,
        should_stop: Callable[[], bool] | None,
    ) -> None:
        self.learned, self.problem, self.preference, self.backoff = learned, problem, preference, backoff
        self.seed, self.should_stop = seed, should_stop
        plant, belief = problem.plant, learned.belief
        self.present: Floats = problem.inputs[problem.free]
        self.span: Floats = belief.prior.spans[problem.free]
        self.limit_count = len(problem.limit_constraint)
        envelope = [] if problem.region is None else [_ENVELOPE_SLACK]
        self.slack = np.concatenate(
            [USABLE_BACKOFF * self._by_limit(backoff.here), envelope, preference.margin]
        )
        self.drift, self.doubts = self._by_limit(backoff.drift), self._by_limit(backoff.of_doubts)
        self.evaluations = 0
        self._used = [
            at for at, name in enumerate(plant.config.outputs) if name in plant.formulas.outputs_used
        ]
        self._sensitivity = belief.sensitivity(preference.score)[:, 0]
        self.noise = float(learned.noise**2 @ (self._sensitivity * belief.is_measured)) ** 0.5
        self.least_gain = _LEAST_GAIN * self._extent()
        self._here = problem.predict(self.present[None])
        self._cost_now = self._cost(self.present[None], self._here)[0][0]
        self.now = self.forecast(self.present[None])

    def assess(self, x: Floats) -> tuple[Floats, Floats]:
        """`(n, free)` to scores `(n,)` and violations `(n, k)`. A failed prediction scores infinity."""
        return self._assessed(x, self.problem.predict(x))

    def assess_one(self, x: Floats) -> tuple[float, Floats]:
        score, violations = self.assess(x[None])
        return float(score[0]), violations[0]

    def forecast(self, x: Floats) -> Forecast:
        evaluation = self.problem.predict(x)
        cost, violations = self._cost(x, evaluation)
        with np.errstate(all="ignore"):
            from_scale = np.nan_to_num(self.preference.doubt(evaluation, self._here))
        belief = self.learned.belief
        variances = belief.variances(self.problem.all_inputs(x), self._used)
        learnable = variances.change @ (self._sensitivity * belief.is_measured)
        has_region = self.problem.region is not None
        return Forecast(
            gain=np.nan_to_num(self._cost_now - cost, nan=-np.inf, neginf=-np.inf),
            learnable=np.sqrt(learnable),
            error=np.hypot(np.sqrt(variances.change @ self._sensitivity), from_scale),
            past=np.nan_to_num(
                violations[:, : self.limit_count] - self._by_limit(self.backoff.for_search), nan=np.inf
            ),
            backoff=self._by_limit(self.backoff.at(variances.level + _OVERCONFIDENCE * variances.change)),
            outside=violations[:, self.limit_count] if has_region else np.full(len(x), -1.0),
        )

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
            score, violations = self.assess(x)
            return score[:, None], violations - relaxed_by

        lower, upper = np.where(pinned, seeds[0], [self.problem.lower, self.problem.upper])
        result = optimize(
            evaluate,
            lower,
            upper,
            swarm_size=_LOCAL_SWARM,
            iterations=_LOCAL_ITERATIONS,
            seed=self.seed,
            warm_start=seeds,
            should_stop=self.should_stop,
        )
        return result.x[0] if len(result.x) else None

    def limit_name(self, limit: int) -> str:
        return list(self.problem.plant.config.constraints)[int(self.problem.limit_constraint[limit])]

    def _assessed(self, x: Floats, evaluation: Evaluation) -> tuple[Floats, Floats]:
        self.evaluations += len(x)
        with np.errstate(all="ignore"):
            score = self.preference.score(evaluation)
            violations = self.problem.violations(x, evaluation)
            if self.preference.limited:
                violations = np.column_stack([violations, self.preference.excess(evaluation)])
        return np.where(np.isfinite(score), score, np.inf), violations

    def _cost(self, x: Floats, evaluation: Evaluation) -> tuple[Floats, Floats]:
        score, violations = self._assessed(x, evaluation)
        past_policy = (
            violations[:, violations.shape[1] - len(self.preference.limited) :] - self.preference.margin / 2
        )
        return score + _POLICY_LIMIT_WEIGHT * np.maximum(past_policy, 0).sum(axis=1), violations

    def _by_limit(self, by_constraint: Floats) -> Floats:
        result: Floats = (by_constraint / self.problem.plant.limit_scale)[..., self.problem.limit_constraint]
        return result

    def _extent(self) -> float:
        """1, the front's. A one-point front has none, so the score's spread around the present stands in."""
        if not self.preference.is_one_point:
            return 1.0
        scatter = np.random.default_rng(0).uniform(-_PROBE_REACH, _PROBE_REACH, (_PROBES, len(self.span)))
        scores = self.assess(
            np.clip(self.present + scatter * self.span, self.problem.lower, self.problem.upper)
        )[0]
        spread = np.std(scores[np.isfinite(scores)]) if np.isfinite(scores).any() else 0.0
        return max(1.0, 1.5 * float(spread))
