"""Turns the choice of a point on the front into one score: lower is better, and 1 is the front's extent."""

import numpy as np

from advisor.model.arrays import Floats, finite_or_zero
from advisor.model.plant import Evaluation, PlantModel

STEEPEST_TRADE = 10.0
_SCALE_DOUBT = 0.08  # the front's ends are far from where the plant runs, and known no better than this
_TIE_BREAK = 0.01  # keeps the choice on the front where the policy is indifferent to an objective


class Preference:
    """The config's policy, or the operator's trade-off, on the scale of this cycle's front."""

    def __init__(
        self,
        plant: PlantModel,
        trade_off: dict[str, float] | None,
        front: Evaluation,
        present: Evaluation,
        objective_errors: Floats,
        scale: list[float] | None,
    ) -> None:
        """`scale` replaces the front's own ranges, unless an operator has chosen a point."""
        self._plant = plant
        policy, names = plant.config.policy, list(plant.config.objectives)
        self._best = (front.objectives * plant.signs).min(axis=0)
        self.extent = extent_of(front.objectives, present.objectives[0])
        self.is_one_point = bool(np.all(np.ptp(front.objectives, axis=0) < self.extent))
        self._aim = None
        if trade_off is not None and trade_off.keys() == set(names):
            self._aim = np.array([trade_off[name] for name in names])
        self.kind = policy.kind if self._aim is None else "operator"
        if scale is not None and self._aim is None:
            self.extent = np.array(scale)
        self.key = policy.model_dump_json() if self._aim is None else str(self._aim.tolist())

        weights = np.ones(len(names))
        if self.kind == "weights":
            weights = np.array([policy.weights.get(name, 0.0) for name in names])
        elif self.kind == "limit":
            weights = np.array([float(name == policy.objective) for name in names])
        self.weights = np.maximum(weights / weights.max(), _TIE_BREAK)
        self.worth_extent = 1.0
        if self.kind == "expression":
            self.worth_extent = float(extent_of(self._worth(front)[:, None], self._worth(present))[0])

        self.limited = [names.index(name) for name in policy.limits] if self.kind == "limit" else []
        self.margin = (policy.backoff * objective_errors / self.extent + 0.002)[self.limited]
        asked = np.array([policy.limits[names[column]] for column in self.limited])
        self._ceiling = (asked * plant.signs[self.limited] - self._best[self.limited]) / self.extent[
            self.limited
        ]
        self._ceiling -= self.margin
        # A limit that the plant cannot reach is a preference still: go as near as the front allows.
        shortfall = float(self.excess(front).max(axis=1, initial=-np.inf).min())
        self.out_of_reach = shortfall > self.margin.max(initial=0.0)
        self._ceiling += max(shortfall + 1e-6, 0.0)

    def score(self, evaluation: Evaluation) -> Floats:
        position = self._position(evaluation)
        score: Floats = position @ self.weights
        if self._aim is not None:
            score = (position - self._aim).max(axis=1) + _TIE_BREAK * score
        elif self.kind == "expression":
            score = self._worth(evaluation) / self.worth_extent + 0.1 * _TIE_BREAK * score
        return score

    def doubt(self, evaluation: Evaluation, present: Evaluation) -> Floats:
        """The error in a change of score that comes from the scale: it grows with what is traded."""
        if self.kind not in ("knee", "weights"):
            return np.zeros(len(evaluation.objectives))
        changes = (self._position(evaluation) - self._position(present)) * self.weights
        traded: Floats = np.minimum(np.maximum(changes, 0).sum(axis=1), np.maximum(-changes, 0).sum(axis=1))
        return _SCALE_DOUBT * traded

    def excess(self, evaluation: Evaluation) -> Floats:
        """`(n, limits)`: how far each limited objective is past its limit."""
        excess: Floats = self._position(evaluation)[:, self.limited] - self._ceiling
        return excess

    def _position(self, evaluation: Evaluation) -> Floats:
        position: Floats = (evaluation.objectives * self._plant.signs - self._best) / self.extent
        return position

    def _worth(self, evaluation: Evaluation) -> Floats:
        config, worth = self._plant.config, self._plant.formulas.worth
        assert worth is not None
        values = {**dict(zip(config.objectives, evaluation.objectives.T, strict=True)), **evaluation.values}
        with np.errstate(all="ignore"):
            result = np.broadcast_to(worth(values), len(evaluation.objectives))
        return -result if config.policy.maximize else result


def sound_ends(position: Floats) -> list[int]:
    """The ends of the front, short of any tail where a sliver of one objective costs dearly in another.

    Such tails are mostly the model's error, and they would stretch the scale and so shift the knee.
    """
    weights = np.maximum(np.eye(position.shape[1]), 1 / STEEPEST_TRADE)
    ends: list[int] = np.argmin(position @ weights, axis=0).tolist()
    return ends


def extent_of(front: Floats, present: Floats) -> Floats:
    """Each column's range over the front. A one-point front has none, so other sizes stand in."""
    with np.errstate(invalid="ignore"):
        sizes = [np.ptp(front, axis=0), 1e-3 * np.abs(front[0]), 0.05 * np.abs(present - front).min(axis=0)]
    extent = finite_or_zero(np.array(sizes)).max(axis=0)
    return np.where(extent > 0, extent, 1.0)
