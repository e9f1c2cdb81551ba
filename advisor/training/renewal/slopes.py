"""Two models' slopes, as multiples of those that the daemon has learned on line.

A meter with a wrong span or sign scales all of its output's slopes alike. The scatter of a sound fit, which
can be as large in any one slope, mostly cancels in that common factor.
"""

from collections import defaultdict
from dataclasses import dataclass

import numpy as np

from advisor.advice import State, learning, without_advice
from advisor.advice.records import Learning, TagHealth
from advisor.model.arrays import Floats
from advisor.model.plant import PlantModel

_POINTS = 6


@dataclass(frozen=True)
class SlopeRatio:
    """The least-squares factor over an output's slopes, each taken across its setpoint's bounds."""

    old: float
    new: float
    uncertainty: float  # from the standard errors of the learned slopes


def slope_ratios(old: PlantModel, new: PlantModel, state: State) -> dict[str, SlopeRatio]:
    """For each output that has been measured on line."""
    # Where the plant has lately run. Elsewhere, what the daemon believes is merely the old model.
    lately = state.fitted_to(old).memory.plant_log().inputs
    rows = defaultdict(list)
    for point in lately[:: -max(len(lately) // _POINTS, 1)][:_POINTS]:
        on_line, of_new = _learning_at(old, point, state), _learning_at(new, point, State())
        for name, output in on_line.outputs.items():
            for setpoint, slope in output.slopes.items():
                by_new = of_new.outputs[name].slopes[setpoint].model
                row = slope.model, by_new, slope.learned, slope.uncertainty
                if on_line.since and output.measured and None not in row:
                    rows[name].append(np.array(row) * np.ptp(old.config.bounds[setpoint]))
    ratios = {}
    for name, table in rows.items():
        by_old, by_new_model, learned, error = np.array(table).T
        if size := learned @ learned:
            ratios[name] = SlopeRatio(
                *(np.array([by_old @ learned, by_new_model @ learned, error @ abs(learned)]) / size).tolist()
            )
    return ratios


def _learning_at(plant: PlantModel, inputs: Floats, state: State) -> Learning:
    values = zip(plant.config.inputs, inputs.tolist(), strict=True)
    tags = {name: TagHealth(value=value, quality="good") for name, value in values}
    return learning(plant, without_advice(plant.config, 0, 0.0).model_copy(update={"tags": tags}), state)
