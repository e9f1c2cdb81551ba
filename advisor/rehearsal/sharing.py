"""Setpoints that must add up to a demand. On a plant, a controller shares any shortfall out among them."""

import numpy as np

from advisor.model.arrays import Floats
from advisor.model.plant import PlantModel

_NUDGE = 1e-3  # of a setpoint's bounds, to find a slope


class Sharing:
    """Stands in for that controller, for each constraint with `equals` that rests on inputs alone."""

    def __init__(self, plant: PlantModel, start: Floats) -> None:
        config, formulas = plant.config, plant.formulas
        self._plant = plant
        self._wanted = {
            column: limit.equals
            for column, (name, limit) in enumerate(config.constraints.items())
            if limit.equals is not None and not formulas.outputs_in([formulas.constraints[name]])
        }
        nudges = [_NUDGE * np.ptp(config.bounds.get(name, 0.0)) for name in config.inputs]
        changes = self._excess(start + np.diag(nudges)) - self._excess(start[None])
        slopes = np.nan_to_num(changes / np.where(nudges, nudges, 1.0)[:, None])
        self._shares = np.linalg.pinv(slopes)

    def __call__(self, inputs: Floats) -> Floats:
        """`(n, inputs)` as entered, to the same as they then are."""
        return inputs - self._excess(inputs) @ self._shares if self._wanted else inputs

    def _excess(self, inputs: Floats) -> Floats:
        unused = np.full((len(inputs), len(self._plant.config.outputs)), np.nan)
        values = self._plant.evaluate_outputs(inputs, unused).constraints[:, list(self._wanted)]
        return np.asarray(np.nan_to_num(values - np.array(list(self._wanted.values()))))
