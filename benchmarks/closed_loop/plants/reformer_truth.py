"""The yardstick: the config's objectives and limits on the first-principles model, and their optimum.

It shares the config's formulas with the advisor, but neither its surrogate nor its optimiser.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass

import numpy as np
from scipy.optimize import minimize

from advisor.model.arrays import Floats
from advisor.model.plant import Evaluation, PlantModel
from simulator.flowsheet import NEW, Condition, steady_state
from simulator.thermo import Value

_DIFFERENCE = 1e-5  # of each setpoint's span
_TIE_BREAK = 0.02  # keeps the search for an end of the front on the front


def evaluate_truly(model: PlantModel, inputs: Mapping[str, Value], condition: Condition = NEW) -> Evaluation:
    outputs = steady_state(inputs, condition)
    columns = np.broadcast_arrays(
        *(inputs[name] for name in model.config.inputs), *(outputs[name] for name in model.config.outputs)
    )
    table, split = np.column_stack(columns), len(model.config.inputs)
    return model.evaluate_outputs(table[:, :split], table[:, split:])


def excess(model: PlantModel, constraints: Floats) -> Floats:
    """`(n, constraints)`: how far each is past its limit, as a share of its scale; negative inside."""
    return np.maximum(model.limit_low - constraints, constraints - model.limit_high) / model.limit_scale


@dataclass(frozen=True)
class Optimum:
    setpoints: dict[str, float]
    objectives: Floats
    constraints: Floats


class TruePlant:
    """At the measured inputs among `inputs`."""

    def __init__(self, model: PlantModel, inputs: Mapping[str, float], condition: Condition = NEW) -> None:
        self._model, self._inputs, self._condition = model, dict(inputs), condition
        self._low, self._high = np.array(list(model.config.bounds.values())).T

    def _evaluate(self, setpoints: Mapping[str, Value]) -> Evaluation:
        chosen = {name: setpoints[name] for name in self._model.config.setpoints}
        return evaluate_truly(self._model, self._inputs | chosen, self._condition)

    def _setpoints(self, unit: Floats) -> dict[str, Value]:
        values = self._low + unit * (self._high - self._low)
        return dict(zip(self._model.config.setpoints, values.T, strict=True))

    def best(self, cost: Callable[[Evaluation], Floats]) -> Optimum:
        """Where the cost is least, within the limits."""
        model, size = self._model, len(self._low)
        known: dict[bytes, tuple[Floats, Floats]] = {}

        def linearised(unit: Floats) -> tuple[Floats, Floats]:
            """The cost and then each limit's room, with their gradients."""
            if (key := unit.tobytes()) not in known:
                steps = _DIFFERENCE * np.vstack([np.zeros(size), np.eye(size), -np.eye(size)])
                near = self._evaluate(self._setpoints(unit + steps))
                room = np.hstack([near.constraints - model.limit_low, model.limit_high - near.constraints])
                room = (room / np.tile(model.limit_scale, 2))[:, np.isfinite(room[0])]
                table = np.column_stack([cost(near), room])
                known[key] = table[0], (table[1 : size + 1] - table[size + 1 :]).T / (2 * _DIFFERENCE)
            return known[key]

        present = np.array([self._inputs[name] for name in model.config.setpoints])
        for start in (
            np.clip((present - self._low) / (self._high - self._low), 0, 1),
            np.full(size, 0.5),
            np.full(size, 0.4),
        ):
            result = minimize(
                lambda unit: linearised(unit)[0][0],
                start,
                jac=lambda unit: linearised(unit)[1][0].copy(),
                bounds=[(0, 1)] * size,
                constraints={
                    "type": "ineq",
                    "fun": lambda unit: linearised(unit)[0][1:],
                    "jac": lambda unit: linearised(unit)[1][1:],
                },
                method="SLSQP",
                options={"ftol": 1e-6, "maxiter": 200},
            )
            if result.success:
                break
        else:
            raise RuntimeError(f"SLSQP found no optimum: {result.message}")
        setpoints = {name: float(value) for name, value in self._setpoints(result.x).items()}
        best = self._evaluate(setpoints)
        return Optimum(setpoints, best.objectives[0], best.constraints[0])


class TrueFront(TruePlant):
    """The ends and the knee of the true front."""

    def __init__(self, model: PlantModel, inputs: Mapping[str, float], condition: Condition = NEW) -> None:
        super().__init__(model, inputs, condition)
        self.ends = [self._best_sum(np.maximum(row, _TIE_BREAK)) for row in np.eye(len(model.signs))]
        self.extent = np.ptp([end.objectives for end in self.ends], axis=0)
        self.knee = self._best_sum(1 / self.extent)

    def share_of_gain(self, before: Mapping[str, float], after: Mapping[str, float]) -> float:
        """How far a change of setpoints goes toward the knee, in the sum of the scaled objectives."""
        start, reached, best = map(self.score, (before, after, self.knee.setpoints))
        return (start - reached) / (start - best)

    def score(self, setpoints: Mapping[str, float]) -> float:
        """The sum of the scaled objectives, which is least at the knee."""
        return float(self._evaluate(setpoints).objectives[0] * self._model.signs @ (1 / self.extent))

    def _best_sum(self, weights: Floats) -> Optimum:
        return self.best(lambda points: points.objectives * self._model.signs @ weights)
