"""Meters that run past a limit which the belief has as far off, as when a control loop saturates.

The estimator takes some windows to tell such a change from a passing swing, and the plant may trip first.
"""

import numpy as np

from advisor.advice.belief.learn import Learned
from advisor.advice.belief.noise import LEAST_SAMPLES, Noise
from advisor.advice.checked.stage import Checked
from advisor.advice.records import Reason

# Chosen: "far off" is this share of the limit's scale, and so many times the noise of a sample.
_SHARE_OF_SCALE, _DEVIATIONS = 0.15, 4.0
_LATEST = 0.25  # of the window: the readings must be past the limit for most of this time


def check_runaway(checked: Checked, learned: Learned) -> list[Reason]:
    plant, seen, config, belief = checked.plant, checked.seen, checked.plant.config, learned.belief
    recent = seen.snapshot.ages <= config.steady_state.window_s
    if recent.sum() < LEAST_SAMPLES:
        return []
    inputs, outputs = (seen.columns(config, tags)[recent] for tags in (config.inputs, config.outputs))
    # An analyser shows one old result for long, and a balance has explained a suspect's readings already.
    outputs[:, [tag.analyser or name in checked.suspects for name, tag in config.outputs.items()]] = np.nan
    measured = plant.evaluate_outputs(inputs, outputs).constraints
    is_past = (measured < plant.limit_low) | (measured > plant.limit_high)
    # Readings that have been past it all along may only be lagging behind a recovery.
    has_run = (is_past[-max(round(_LATEST * len(is_past)), 3) :].mean(axis=0) > 0.5) & ~is_past[0]
    if not has_run.any():
        return []

    expected = belief.evaluate(inputs).constraints
    room = np.fmin.reduce(np.minimum(expected - plant.limit_low, plant.limit_high - expected))
    noise = Noise.of(learned.memory.noise, list(config.outputs), belief.prior.pace_s).fast
    scatter = np.sqrt(noise**2 @ belief.sensitivity(lambda evaluation: evaluation.constraints))
    has_run &= room > np.maximum(_SHARE_OF_SCALE * plant.limit_scale, _DEVIATIONS * scatter)
    return [
        Reason(
            code="model_mismatch",
            tag=min(plant.formulas.outputs_in([plant.formulas.constraints[name]])),
            message=f"{limit.title(name)} has run past its limit, which the model did not foresee. "
            "Check the instrument and the control loop.",
        )
        for (name, limit), is_runaway in zip(config.constraints.items(), has_run, strict=True)
        if is_runaway and not limit.average_s
    ][:1]
