"""One cycle's view of the free setpoints: how good each point is, and whether it is allowed."""

from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

from advisor.advice.policy import Preference
from advisor.model.arrays import Floats
from advisor.model.problem import Problem
from advisor.optimizer import optimize

# A new target keeps its whole back-off. One that is held, and the plant itself, may use this much of it.
_USABLE_BACKOFF = 0.75
_ENVELOPE_SLACK = 0.1
_LOCAL_SWARM = 300
_REFINING, _EXPLORING = 10, 30  # iterations

Assess = Callable[[Floats], tuple[Floats, Floats]]


class Landscape:
    """Violations have one column for each limit, then the envelope's, then the policy's."""

    def __init__(
        self,
        problem: Problem,
        preference: Preference,
        backoff: Floats,
        input_errors: Floats,
        seed: int,
        should_stop: Callable[[], bool] | None,
    ) -> None:
        self.problem, self.preference = problem, preference
        self._seed, self._should_stop = seed, should_stop
        self.present: Floats = problem.inputs[problem.free]
        config = problem.plant.config
        self.low, self.high = np.array([config.bounds[name] for name in problem.names]).T
        self.span = np.where(self.high > self.low, self.high - self.low, 1.0)
        # A move smaller than this cannot be told from noise.
        self.deadband: Floats = np.maximum(4 * input_errors[problem.free], 0.002 * self.span)
        self.limit_backoff: Floats = (backoff / problem.plant.limit_scale)[problem.limit_constraint]
        self.limit_count = len(self.limit_backoff)
        envelope = [] if problem.region is None else [_ENVELOPE_SLACK]
        self.hard_count = self.limit_count + len(envelope)
        self.slack = np.concatenate([_USABLE_BACKOFF * self.limit_backoff, envelope, preference.margin])
        self.evaluations = 0

    def assess(self, x: Floats) -> tuple[Floats, Floats]:
        """`(n, free)` to scores `(n,)` and violations `(n, k)`. A failed prediction scores infinity."""
        self.evaluations += len(x)
        evaluation = self.problem.predict(x)
        with np.errstate(all="ignore"):
            score = self.preference.score(evaluation)
            violations = self.problem.violations(x, evaluation)
            if self.preference.limited:
                violations = np.column_stack([violations, self.preference.excess(evaluation)])
        return np.where(np.isfinite(score), score, np.inf), violations

    def assess_one(self, x: Floats) -> tuple[float, Floats]:
        score, violations = self.assess(x[None])
        return float(score[0]), violations[0]

    def search(
        self, assess: Assess, seeds: Floats, lower: Floats, upper: Floats, iterations: int = _EXPLORING
    ) -> Floats | None:
        """The allowed point of least cost, searched from `seeds`; None where none is found."""

        def evaluate(x: Floats) -> tuple[Floats, Floats]:
            cost, violations = assess(x)
            return cost[:, None], violations

        result = optimize(
            evaluate,
            lower,
            upper,
            swarm_size=_LOCAL_SWARM,
            iterations=iterations,
            seed=self._seed,
            warm_start=seeds,
            should_stop=self._should_stop,
        )
        return result.x[0] if len(result.x) else None

    def best_near(
        self, seeds: Floats, relaxed_by: Floats | float = 0.0, pinned: NDArray[np.bool_] | bool = False
    ) -> Floats | None:
        """The best score, with any `pinned` setpoints held where the first seed has them."""

        def relaxed(x: Floats) -> tuple[Floats, Floats]:
            score, violations = self.assess(x)
            return score, violations - relaxed_by

        lower, upper = np.where(pinned, seeds[0], [self.problem.lower, self.problem.upper])
        return self.search(relaxed, seeds, lower, upper, _REFINING)
