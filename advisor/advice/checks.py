"""The reasons to say nothing that are known before any search."""

import math
from typing import Literal

import numpy as np

from advisor.advice.observation import Observation
from advisor.advice.records import Reason
from advisor.advice.steady import Trend
from advisor.advice.wording import amount, duration
from advisor.model.arrays import Floats
from advisor.model.expressions import Expression
from advisor.model.plant import PlantModel

Locks = dict[str, Literal["config", "plant", "operator", "model"]]

_HARMLESS_TO_OBJECTIVE, _HARMLESS_TO_LIMIT = 0.001, 0.005  # of its value; of its scale
_STEADY_SHARE = 0.02  # of a tag's scale: the default for how far it may move in a steady window
_STEADY_SHARE_OF_STEP = 0.25


def check_readings(plant: PlantModel, seen: Observation) -> list[Reason]:
    """Is the plant there, running, and known through tags that can be believed?"""
    if seen.snapshot.plant_error is not None:
        return [Reason(code="plant_unreachable", message=seen.snapshot.plant_error)]
    config, running = plant.config, plant.formulas.running
    # A stopped plant explains its zero flows and flat lines, so it is the only reason given.
    if running is not None and _holds(plant, running, seen) is False:
        return [_about(plant, running, "not_running", "The plant is shut down. Advice resumes once it runs.")]
    needed = {*config.inputs, *(running.names if running else ())}
    needed.update(name for name, tag in config.signals.items() if tag.critical)
    return [fault for name, fault in seen.faults.items() if name in needed and name not in seen.latest]


def check_steady(plant: PlantModel, seen: Observation) -> list[Reason]:
    config, snapshot = plant.config, seen.snapshot
    window_s = config.steady_state.window_s
    if snapshot.offline or not window_s:
        return []
    if (running := plant.formulas.running) is not None and _stopped_within_window(plant, running, seen):
        message = f"The plant is starting. Advice resumes once it has run steadily for {duration(window_s)}."
        return [_about(plant, running, "plant_starting", message)]
    watched = min((snapshot.tags[name].watched_s for name in config.inputs if name in seen.trends), default=0)
    if watched < 0.95 * window_s:
        left = duration(math.ceil(window_s - watched))
        message = f"Watching the plant for {left} more, to see that it is steady."
        return [Reason(code="collecting_data", message=message)]

    unsteady = []
    for name, trend in seen.trends.items():
        if name in config.inputs:
            moved = max(trend.moved, trend.jumped)
        elif name in config.outputs and trend.averaged and not config.outputs[name].analyser:
            moved = trend.moved
        else:
            continue  # an analyser's steps say nothing about the present
        tolerance = _steady_tolerance(plant, name, trend)
        if moved > tolerance and not _is_harmless(plant, seen, name, moved):
            size = amount(moved, config.tags[name].unit, 2)
            change = f"{name} moved by {size} in the last {duration(window_s)}."
            unsteady.append((name in config.outputs, -moved / max(tolerance, 1e-300), name, change))
    cures = [" Advice resumes once the plant has settled.", "", ""]
    return [
        Reason(code="not_steady", tag=name, message=change + cure)
        for (*_, name, change), cure in zip(sorted(unsteady), cures, strict=False)
    ]


def check_model_is_fit(plant: PlantModel) -> list[Reason]:
    return [
        Reason(
            code="model_unfit",
            tag=name,
            message=f"The advice rests on {name}, which the model cannot predict. Have it retrained.",
        )
        for caveat in (plant.card.caveats if plant.card else [])
        for name in caveat.names
        if caveat.code == "output_not_predicted" and name in plant.formulas.outputs_used
    ]


def check_envelope(plant: PlantModel, inputs: Floats, free: list[int]) -> list[Reason]:
    """Do the inputs that the search cannot change lie where the model was trained?"""
    if (envelope := plant.envelope) is None:
        return []
    tags = list(plant.config.inputs.items())

    def outside(column: int, how: str) -> Reason:
        name, tag = tags[column]
        message = (
            f"{name} is {amount(inputs[column], tag.unit)}, {how}. If this lasts, have the model retrained."
        )
        return Reason(code="outside_envelope", tag=name, message=message)

    if beyond := [column for column in envelope.beyond_range(inputs) if column not in free]:
        return [
            outside(i, f"but the model knows only {amount(envelope.low[i])} to {amount(envelope.high[i])}")
            for i in beyond
        ]
    region = envelope.region(inputs, free)
    if region is not None and region.least_excess > 0:
        column = envelope.most_unusual(inputs, [i for i in range(len(inputs)) if i not in free])
        return [outside(column, "which the model never saw with the other inputs as they are")]
    return []


def find_locks(plant: PlantModel, seen: Observation) -> Locks:
    caveats = plant.card.caveats if plant.card else []
    unknown = {name for caveat in caveats if caveat.code == "setpoint_never_moved" for name in caveat.names}
    locks: Locks = {}
    for name, tag in plant.config.setpoints.items():
        condition = plant.formulas.locks.get(name)
        in_manual = condition is not None and _holds(plant, condition, seen)
        if tag.locked is True:
            locks[name] = "config"
        elif name in unknown:
            locks[name] = "model"
        # A loop whose mode or value is in doubt is taken to be in manual.
        elif in_manual or (in_manual is None and not seen.snapshot.offline) or name in seen.faults:
            locks[name] = "plant"
        elif name in seen.snapshot.choices.locked:
            locks[name] = "operator"
    return locks


def _holds(plant: PlantModel, condition: Expression, seen: Observation) -> bool | None:
    """None where a tag that it needs is unknown."""
    values = {**plant.config.constants, **seen.latest}
    # A flow of zero is out of range or flat, and is just what shows that a plant has stopped.
    for name in condition.names.intersection(seen.faults):
        if seen.faults[name].code in ("out_of_range", "flatline") and condition is plant.formulas.running:
            values.setdefault(name, seen.snapshot.tags[name].latest.value)
    if not condition.names <= values.keys():
        return None
    with np.errstate(all="ignore"):
        return bool(condition(values))


def _stopped_within_window(plant: PlantModel, running: Expression, seen: Observation) -> bool:
    columns = dict(zip(plant.config.tags, seen.snapshot.samples.T, strict=True))
    known = np.all([~np.isnan(columns[name]) for name in running.names & columns.keys()], axis=0)
    with np.errstate(all="ignore"):
        return bool(np.any(known & np.logical_not(running({**plant.config.constants, **columns}))))


def _about(plant: PlantModel, condition: Expression, code: str, message: str) -> Reason:
    tag = next((name for name in plant.config.tags if name in condition.names), None)
    return Reason(code=code, tag=tag, message=message)


def _steady_tolerance(plant: PlantModel, name: str, trend: Trend) -> float:
    tag, value = plant.config.tags[name], trend.value
    if tag.steady_tolerance is not None:
        return tag.steady_tolerance
    if bounds := plant.config.bounds.get(name):
        # On a noisy tag, a step that passed for steady would be averaged with the samples before it.
        step = (trend.error and plant.config.inputs[name].max_move) or math.inf
        return min(_STEADY_SHARE * ((bounds[1] - bounds[0]) or abs(value)), _STEADY_SHARE_OF_STEP * step)
    if trained := plant.trained.get(name):
        return _STEADY_SHARE * max(trained.high - trained.low, abs(value) / 2)
    return _STEADY_SHARE * max(abs(value), float(np.ptp(tag.valid_range or 0)) / 2)


def _is_harmless(plant: PlantModel, seen: Observation, name: str, moved: float) -> bool:
    """A trace component's analyser moves by much of its own range, and changes nothing that matters."""
    config = plant.config
    if name not in config.inputs or name in config.setpoints or config.inputs[name].steady_tolerance:
        return False
    inputs = seen.inputs(config, filtered=True)
    both = plant.evaluate(np.array([inputs, inputs + moved * (np.array(list(config.inputs)) == name)]))
    objectives = np.ptp(both.objectives, axis=0) <= _HARMLESS_TO_OBJECTIVE * np.abs(both.objectives[0])
    constraints = np.ptp(both.constraints, axis=0) <= _HARMLESS_TO_LIMIT * plant.limit_scale
    return bool(objectives.all() and constraints.all())
