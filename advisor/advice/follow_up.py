"""Was the last move followed, and did it bring what was promised?"""

from typing import Literal

import numpy as np

from advisor.advice.correction import Corrected
from advisor.advice.records import Advice, Outcome
from advisor.advice.state import AdvisedMove
from advisor.model.arrays import Floats


def remember_move(advice: Advice, model: Corrected, inputs: Floats) -> AdvisedMove:
    gaps = _objective_gaps(model, inputs).tolist()
    return AdvisedMove(
        cycle=advice.cycle,
        start={name: entry.current or 0.0 for name, entry in advice.setpoints.items()},
        next={name: entry.next or 0.0 for name, entry in advice.setpoints.items()},
        predicted={
            name: (entry.next or 0.0) - (entry.current or 0.0) for name, entry in advice.objectives.items()
        },
        objective_gaps={
            name: gap if np.isfinite(gap) else None for name, gap in zip(advice.objectives, gaps, strict=True)
        },
    )


def outcome_of(move: AdvisedMove, model: Corrected, inputs: Floats) -> Outcome:
    """Judged at the first steady cycle after the move was advised."""
    plant, config = model.plant, model.plant.config
    span = np.array([high - low or 1.0 for low, high in config.bounds.values()])
    start = np.array([move.start[name] for name in config.setpoints])
    advised = (np.array([move.next[name] for name in config.setpoints]) - start) / span
    made = (inputs[plant.setpoint_columns] - start) / span
    missed = np.linalg.norm((made - advised)[advised != 0]) / (np.linalg.norm(advised) + 1e-12)
    followed: Literal["yes", "partly", "no"] = "yes" if missed < 0.3 else "partly" if missed < 0.75 else "no"

    realised: dict[str, float | None] = dict.fromkeys(config.objectives)
    if followed != "no":
        # The measured change, less what the model puts down to load and weather.
        before = inputs.copy()
        before[plant.setpoint_columns] = start
        then, now = plant.evaluate(np.array([before, inputs])).objectives
        for name, gain in zip(config.objectives, now - then + _objective_gaps(model, inputs), strict=True):
            if (old_gap := move.objective_gaps[name]) is not None and np.isfinite(gain):
                realised[name] = float(gain) - old_gap
    return Outcome(cycle=move.cycle, followed=followed, predicted=move.predicted, realised=realised)


def _objective_gaps(model: Corrected, inputs: Floats) -> Floats:
    """Measured less modelled; NaN for an objective that rests on an output with no measurement."""
    both = model.plant.evaluate_outputs(np.array([inputs, inputs]), np.array([model.measured, model.raw]))
    gaps: Floats = both.objectives[0] - both.objectives[1]
    return gaps
