"""What the belief says against advising now, and what it reports of each output."""

import math

import numpy as np

from advisor.advice.belief.intake import longest_gap_s
from advisor.advice.belief.learn import Learned
from advisor.advice.belief.memory import Memory
from advisor.advice.belief.review import usual_bias_limit
from advisor.advice.checked.observation import Observation
from advisor.advice.records import OutputHealth, Reason
from advisor.advice.wording import amount, duration, listed
from advisor.model.arrays import finite_or_zero
from advisor.model.plant import PlantModel

_UPSET = 0.1  # of an output's swing, within one window
_RETRAIN_SHARE = 0.5  # of the bias limit
_NAMED = 3  # further outputs in one note


def check_watched(plant: PlantModel, seen: Observation, learned: Learned) -> list[Reason]:
    window_s, log, now = plant.config.steady_state.window_s, learned.log, seen.snapshot.time
    if seen.snapshot.offline or not window_s:
        return []
    gaps = np.append(log.start, now) - np.append(-np.inf, log.end)
    longest_s = longest_gap_s(plant.config, seen)
    watched_s = now - np.append(log.start, now)[np.flatnonzero(gaps > longest_s)[-1]]
    # The first sample stands for the time before it too.
    left_s = 0.95 * window_s - watched_s - (np.diff(seen.times).min() if len(seen.times) > 1 else 0.0)
    if left_s <= 0 or now - seen.stopped_at < 2.5 * window_s:  # a start has been watched already
        return []
    message = f"Watching the plant for {duration(math.ceil(left_s))} more, to learn how noisy its tags are."
    return [Reason(code="collecting_data", message=message)]


def check_calm(plant: PlantModel, seen: Observation, learned: Learned) -> list[Reason]:
    """An output that jumps for no known cause is an upset."""
    config, prior = plant.config, learned.belief.prior
    since = seen.snapshot.time - config.steady_state.window_s
    if seen.snapshot.offline or not config.steady_state.window_s:
        return []
    moves = {}
    for (name, output), swing in zip(config.outputs.items(), prior.swings, strict=True):
        if name in plant.formulas.outputs_used and not output.analyser:
            jumped = sum(size for time, size in learned.memory.outputs[name].jumps if time > since)
            moves[name] = jumped, output.steady_tolerance or _UPSET * swing
    upsets = sorted(
        (tolerance / moved, name) for name, (moved, tolerance) in moves.items() if moved > tolerance
    )
    window = duration(config.steady_state.window_s)
    return [
        Reason(
            code="not_steady",
            tag=name,
            message=f"{config.title(name)} moved by {amount(moves[name][0], config.tags[name].unit, 2)} "
            f"in the last {window}.{cure}",
        )
        for (_, name), cure in zip(upsets, [" Advice resumes once the upset is over.", "", ""], strict=False)
    ]


def check_match(plant: PlantModel, seen: Observation, memory: Memory) -> list[Reason]:
    """Only a reading that agrees ends a mismatch: a sensor also fails when the plant runs off its scale."""
    reasons = []
    for name, known in memory.outputs.items():
        if known.mismatch is None or name not in plant.formulas.outputs_used:
            continue
        title, size = (
            plant.config.title(name),
            amount(abs(known.mismatch), plant.config.outputs[name].unit, 3),
        )
        gap = f"{size} {'above' if known.mismatch > 0 else 'below'} the model's value, too far to correct"
        cure = "have the model retrained"
        if plant.config.outputs[name].max_bias is None:
            cure = f"reset what was learned, or {cure}"
        message = (
            f"{title} was {gap}, and then its sensor failed. Have it repaired."
            if name in seen.faults
            else f"{title} is {gap}. Check the instrument; if it is right, {cure}."
        )
        reasons.append(Reason(code="model_mismatch", tag=name, message=message))
    return reasons


def check_fit(plant: PlantModel, learned: Learned) -> list[Reason]:
    """An output that the model cannot predict can still be learned, if it is measured."""
    unfit = plant.caveats_on("output_not_predicted") & plant.formulas.outputs_used
    return [
        Reason(
            code="model_unfit",
            tag=name,
            message=f"The advice rests on {plant.config.title(name)}, which the model cannot predict, and "
            "which is not being measured. Have the model retrained.",
        )
        for column, name in enumerate(plant.config.outputs)
        if name in unfit and not learned.belief.is_measured[column]
    ]


def retraining_notes(plant: PlantModel, memory: Memory, learned: Learned | None) -> list[Reason]:
    """At most one, for the output that is furthest off."""
    config, due = plant.config, []
    for column, (name, tag) in enumerate(config.outputs.items()):
        known, limit = memory.outputs[name], tag.max_bias or np.inf
        if learned is not None and tag.max_bias is None and name in plant.formulas.outputs_used:
            value = float(learned.belief.present_outputs[column]) - known.bias
            limit = max(usual_bias_limit(plant, name, value), learned.belief.prior.swings[column] / 2)
        share = np.inf if known.mismatch is not None else abs(known.bias) / limit
        if share > _RETRAIN_SHARE:
            due.append((-share, name))
    if not due:
        return []
    worst, *others = (name for _, name in sorted(due))
    known = memory.outputs[worst]
    off = amount(abs(known.mismatch or known.bias), config.outputs[worst].unit, 3)
    titles = [config.title(name) for name in others]
    titles[_NAMED:] = [f"{len(titles) - _NAMED} more"] * (len(titles) > _NAMED)
    also = f", and also on {listed(titles)}" if others else ""
    message = (
        f"The model is off by {off} on {config.title(worst)}{also}. "
        f"Check the instrument{'s' * bool(others)}, or have the model retrained."
    )
    return [Reason(code="retraining_due", tag=worst, message=message)]


def output_health(
    plant: PlantModel, seen: Observation, memory: Memory, learned: Learned | None
) -> dict[str, OutputHealth]:
    numbers = np.full((5, len(memory.outputs)), np.nan)
    numbers[4] = [known.bias for known in memory.outputs.values()]
    if learned is not None:
        belief = learned.belief
        # Until its first result, nothing has checked the model of a laboratory's output.
        is_awaited = ~belief.is_measured & [tag.lab for tag in plant.config.outputs.values()]
        errors = np.hypot(np.sqrt(belief.present_variances), is_awaited * belief.prior.swings)
        bias = finite_or_zero(belief.present_outputs - belief.uncorrected)
        numbers[:] = learned.measured, belief.present_outputs, learned.residuals, errors, bias
    has_readings = memory.plant_log().counts.max(axis=0, initial=0.0) >= 1
    has_readings |= [bool(known.knowledge or known.lab) for known in memory.outputs.values()]
    table = {}
    for (name, tag), row, is_learned in zip(
        plant.config.outputs.items(), numbers.T.tolist(), has_readings, strict=True
    ):
        measured, predicted, residual, error, level = row
        table[name] = OutputHealth(
            measured=seen.latest.get(name) if math.isnan(measured) else measured,
            predicted=predicted,
            residual=residual,
            bias=level,
            error=error,
            correction="paused"
            if name in seen.faults
            else "unmeasured"
            if name not in seen.latest and not tag.lab
            else "active"
            if is_learned
            else "waiting",
            unit=tag.unit,
        )
    return table
