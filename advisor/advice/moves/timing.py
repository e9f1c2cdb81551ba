"""How long the plant is waited for."""

import numpy as np

from advisor.advice.belief.learn import Learned
from advisor.model.plant import PlantModel

_LONGEST_WAIT = 6  # windows: a move for gain does not wait for a slower analyser


def last_change(learned: Learned | None, last_cycle: float, seen_at: float) -> float:
    """When a setpoint last moved, which may be well before the cycle that saw it."""
    if learned is None or learned.last_change is None:
        return seen_at
    return float(np.clip(learned.last_change, min(last_cycle, seen_at), seen_at))


def settling_s(plant: PlantModel, learned: Learned | None, purpose: str) -> float:
    """Until the slowest output that matters has all but settled, and then has been measured for a window."""
    window_s = plant.config.steady_state.window_s
    if learned is None:
        return 1.5 * window_s
    waits = [
        wait_s
        for (name, tag), wait_s, is_measured in zip(
            plant.config.outputs.items(), learned.settling_s, learned.belief.is_measured, strict=True
        )
        if name in plant.formulas.outputs_used and is_measured
        if purpose == "test" or not tag.analyser or wait_s <= _LONGEST_WAIT * window_s
    ]
    return window_s + float(max(waits, default=window_s / 2))
