"""How long people are waited for, and how long the plant."""

import numpy as np

from advisor.advice.belief.learn import Learned
from advisor.config import Config
from advisor.model.plant import PlantModel

# People's times, in windows of the plant: for an offer to be taken up, for the next value to be entered,
# for a different value to be corrected, and before a declined move may be offered again.
OFFER, NEXT_ENTRY, CORRECTION, DECLINED, DECLINED_RECOVERY = 12, 3, 1, 24, 3
_USUAL_WINDOW_S, _SHORTEST_WINDOW_S = 600.0, 20.0
_LONGEST_WAIT = 6  # windows: a move for gain does not wait for a slower analyser


def patience_s(config: Config, windows: float) -> float:
    return windows * max(config.steady_state.window_s or _USUAL_WINDOW_S, _SHORTEST_WINDOW_S)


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
