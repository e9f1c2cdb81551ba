"""Carries errors in the model's outputs and inputs through to objectives and constraints."""

import numpy as np

from advisor.model.arrays import Floats
from advisor.model.plant import Evaluation, PlantModel

# The least back-off, so that a target on a limit survives rounding and noise.
_SHARE_OF_BAND = 0.005
_SHARE_OF_SINGLE_LIMIT = 0.001
_MOST_OF_BAND = 0.4


def nudged(
    plant: PlantModel, inputs: Floats, bias: Floats, input_errors: Floats, errors: Floats
) -> Evaluation:
    """The point itself, then one row for each input and each output moved by its error."""
    moved_inputs = inputs + np.vstack([np.zeros(len(inputs)), np.diag(input_errors)])
    outputs = plant.surrogate.predict(moved_inputs).astype(float) + bias
    return plant.evaluate_outputs(
        np.vstack([moved_inputs, np.tile(inputs, (len(errors), 1))]),
        np.vstack([outputs, outputs[0] + np.diag(errors)]),
    )


def spread(values: Floats) -> Floats:
    """One standard error of each column of a `nudged` result, taking the errors as independent."""
    with np.errstate(invalid="ignore"):
        changes = np.nan_to_num(values[1:] - values[0], nan=0.0, posinf=0.0, neginf=0.0)
    result: Floats = np.sqrt(np.sum(changes**2, axis=0))
    return result


def backoff(plant: PlantModel, constraint_errors: Floats) -> Floats:
    """How far inside each limit to aim."""
    band = plant.limit_high - plant.limit_low
    least = np.where(np.isfinite(band), _SHARE_OF_BAND, _SHARE_OF_SINGLE_LIMIT) * plant.limit_scale
    result: Floats = np.minimum(least + plant.config.policy.backoff * constraint_errors, _MOST_OF_BAND * band)
    return result
