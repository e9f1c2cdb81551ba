"""What some operating points would earn, and how near their limits they would run, in the hours ahead."""

from dataclasses import replace
from typing import Any

import numpy as np

from advisor.advice.planning.front import Plan
from advisor.advice.planning.space import Prospect
from advisor.model.arrays import Floats, finite_or_zero
from advisor.model.plant import Evaluation

# When a plan may move, in times from one move to the next: some eight hours with a window of ten minutes.
_STARTS = np.array([0, 1, 2, 3, 4, 5, 6, 8, 10, 12, 14, 17, 20, 24, 28, 32])
_ALIKE = 0.05  # of an input's span, or of a price: stages so alike differ for every point as for the present


class Stages:
    """Points are `(n, free)` changes from the present setpoints, and the first of them is no change."""

    def __init__(self, plan: Plan) -> None:
        space, forecast = plan.space, plan.forecast
        belief = space.learned.belief
        self._space, self.starts_s = space, plan.pace.stage_s * _STARTS
        self.loads = forecast.changes(belief.plant.config, self.starts_s)  # (stages, inputs)
        self._daily = belief.daily_changes(self.starts_s)  # (stages, outputs)
        self.followed: Floats = self.loads @ space.problem.ties.follow  # (stages, free), by tied setpoints
        self._prices = {name: course.at(self.starts_s) for name, course in forecast.prices.items()}
        by_price = [(at - at[0]) / (np.abs(at).max() or 1.0) for at in self._prices.values()]
        apart = np.column_stack([self.loads * belief.prior.per_span, *by_price]) / _ALIKE
        kinds: dict[bytes, int] = {}
        like = [kinds.setdefault(row.tobytes(), len(kinds)) for row in np.rint(apart) + 0.0]
        self._like = np.array(like)
        self._distinct = np.array([like.index(kind) for kind in range(1, len(kinds))], dtype=int)
        # A limit on a mean has looked ahead already.
        self.is_momentary = np.array(
            [not limit.average_s for limit in belief.plant.config.constraints.values()], dtype=bool
        )
        self._of_present = self._along(np.zeros((len(_STARTS), len(space.present))))

    @property
    def are_alike(self) -> bool:
        return not len(self._distinct)

    def constraints(self, path: Floats) -> Floats:
        """`(stages, constraints)`, with one point for each stage."""
        return self._along(path) if path.any() else self._of_present

    def _along(self, path: Floats) -> Floats:
        problem = self._space.problem
        values = self._evaluate(path, np.arange(len(path))).constraints
        if problem.averages:
            values = np.where(self.is_momentary, values, problem.predict(problem.present + path).constraints)
        return values

    def ahead(self, points: Floats, now: Prospect) -> tuple[Floats, Floats]:
        """`(stages, n)` gains over the present setpoints, and `(stages, n, limits)` as `Prospect.past`."""
        space, count, stages = self._space, len(points), self._distinct
        gains, past = (each[None].repeat(1 + len(stages), axis=0) for each in (now.gain, now.past))
        with np.errstate(invalid="ignore"):
            if len(stages):
                at = self._evaluate(np.tile(points, (len(stages), 1)), np.repeat(stages, count))
                if space.preference.kind != "expression":
                    # The other policies aim at a place on the front, and the front moves with the load.
                    by_load = np.repeat(at.objectives[::count] - space.here.objectives, count, axis=0)
                    at = replace(at, objectives=at.objectives - by_load)
                costs = space.cost_of(at).reshape(len(stages), count)
                gains[1:] = costs[:, :1] - costs
                later = space.past(at.constraints).reshape(len(stages), count, -1)
                past[1:] = np.where(self.is_momentary[space.problem.limit_constraint], later, now.past)
            gains, past = gains[self._like], past[self._like]
            past += finite_or_zero(space.past(self._of_present) - past[:, 0])[:, None]
        return np.fmax(gains, -np.inf), np.fmin(past, np.inf)

    def _evaluate(self, points: Floats, stages: Any) -> Evaluation:
        problem, belief = self._space.problem, self._space.learned.belief
        setpoints = problem.balanced(problem.present + points) + self.followed[stages]
        inputs, config = problem.all_inputs(setpoints) + self.loads[stages], belief.plant.config
        tags: dict[str, Any] = {name: prices[stages] for name, prices in self._prices.items()}
        outputs = belief.outputs(inputs) + self._daily[stages]
        tags.update(zip([*config.inputs, *config.outputs], [*inputs.T, *outputs.T], strict=True))
        self._space.evaluations += len(inputs)
        return belief.plant.evaluate_tags(tags, len(inputs))
