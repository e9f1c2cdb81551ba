"""How long the plant is waited for."""

import numpy as np

from advisor.advice.belief.learn import Learned
from advisor.advice.state import OpenMove
from advisor.model.plant import PlantModel

_NEAR = 0.15  # chosen, of a limit's scale
_LONGEST_WAIT = 6  # windows: a move for gain does not wait for a slower analyser


def last_change(learned: Learned | None, last_cycle: float, seen_at: float) -> float:
    """When a setpoint last moved, which may be well before the cycle that saw it."""
    if learned is None or learned.last_change is None:
        return seen_at
    return float(np.clip(learned.last_change, min(last_cycle, seen_at), seen_at))


def settling_s(plant: PlantModel, learned: Learned | None, pending: OpenMove) -> float:
    """Until the outputs that matter have all but settled; and a window more, to measure a doubtful result."""
    window_s = plant.config.steady_state.window_s
    if learned is None:
        return 1.5 * window_s
    mattering = _outputs_that_matter(plant, learned)
    waits = [
        wait_s
        for (name, tag), wait_s, is_measured in zip(
            plant.config.outputs.items(), learned.settling_s, learned.belief.is_measured, strict=True
        )
        if name in mattering and is_measured
        if pending.move.purpose == "test" or not tag.analyser or wait_s <= _LONGEST_WAIT * window_s
    ]
    wait_s = float(max(waits, default=window_s / 2))
    # A limit on a mean shows what a move has done only once that time has passed.
    if mean_s := plant.config.longest_mean_s:
        return max(min(mean_s, _LONGEST_WAIT * window_s), wait_s + window_s)
    if pending.is_sure:  # the belief predicts the rest of the response
        return max(wait_s / 2, window_s)
    return wait_s + window_s


def _outputs_that_matter(plant: PlantModel, learned: Learned) -> frozenset[str]:
    """Those in an objective, or in a constraint that is near its limit."""
    formulas, values = plant.formulas, learned.belief.at_present.constraints[0]
    is_far = np.minimum(values - plant.limit_low, plant.limit_high - values) > _NEAR * plant.limit_scale
    near = [formula for formula, far in zip(formulas.constraints.values(), is_far, strict=True) if not far]
    return formulas.outputs_in([*formulas.objectives.values(), *near, *filter(None, [formulas.worth])])
