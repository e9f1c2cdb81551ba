"""The values that can be typed for a setpoint."""

import math

from advisor.model.plant import PlantModel

_STEPS_IN_A_SPAN, _STEPS_IN_A_MOVE = 200, 10  # the least number of typeable values, by default


def resolution_of(plant: PlantModel, name: str) -> float:
    """By default a power of ten; for listed values, the step that they have in common."""
    tag, (low, high) = plant.config.inputs[name], plant.full_bounds[name]
    if tag.resolution:
        return tag.resolution
    if tag.values:
        return math.gcd(*(round(value * 1e9) for value in tag.values)) / 1e9 or 1e-9
    finest = min(
        (high - low or abs(high) or 1.0) / _STEPS_IN_A_SPAN, (tag.max_move or math.inf) / _STEPS_IN_A_MOVE
    )
    resolution = 10.0 ** math.floor(math.log10(finest) + 1e-9)
    is_count = name in plant.trained and plant.trained[name].whole and (tag.max_move or 1) >= 1
    return max(resolution, 1.0) if is_count else resolution
