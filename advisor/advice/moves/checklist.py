"""Ticks off a move's steps as the plant shows them."""

from collections.abc import Mapping

from advisor.advice.checked.observation import Observation
from advisor.advice.moves.entries import Entry
from advisor.advice.records import Step
from advisor.advice.state import Departure, OpenMove
from advisor.model.arrays import Floats
from advisor.model.plant import PlantModel
from advisor.model.resolution import resolution_of

# Where only the measured value shows a step, it is entered once within this share of it, or within noise.
_CLOSE_ENOUGH = 0.25
_USUAL_OFFSET = 0.015  # of the span: how far a loop may sit off its setpoint


def ticked(
    plant: PlantModel, seen: Observation, entries: Mapping[str, Entry], pending: OpenMove
) -> list[Step]:
    """`entries` is empty while the plant cannot be judged as a whole."""
    if seen.stopped_at >= seen.snapshot.time - 1:  # a trip moves setpoints too
        return pending.move.steps
    return [
        _tick(plant, seen, entries.get(step.setpoint), step, pending.departures[step.setpoint])
        if step.setpoint in plant.config.setpoints
        else step
        for step in pending.move.steps
    ]


def is_touched(step: Step) -> bool:
    return step.entered or step.actual is not None


def is_heeded(step: Step) -> bool:
    """Whether its setpoint has at least moved the advised way."""
    return step.entered or (
        step.actual is not None and (step.actual - step.before) * (step.after - step.before) > 0
    )


def end_of_move(pending: OpenMove, names: list[str], present: Floats) -> Floats:
    """The named setpoints, as the plant will measure them once the move is entered as advised."""
    end = present.copy()
    for step in pending.move.steps:
        if step.setpoint in names and not step.entered:
            end[names.index(step.setpoint)] = (
                pending.departures[step.setpoint].measured + step.after - step.before
            )
    return end


def _tick(plant: PlantModel, seen: Observation, entry: Entry | None, step: Step, start: Departure) -> Step:
    name, size = step.setpoint, abs(step.after - step.before)
    value = seen.number(plant.config.inputs[name].entered) if start.by_tag else None
    if value is not None:
        tolerance = moved = min(resolution_of(plant, name), size) / 2
    elif (latest := seen.number(name)) is not None:
        measured = entry.measured if entry and abs(latest - entry.measured) <= start.noise else latest
        low, high = plant.full_bounds[name]
        value = step.before + measured - start.measured
        tolerance = min(max(_CLOSE_ENOUGH * size, start.noise, _USUAL_OFFSET * (high - low)), size / 2)
        moved = max(tolerance, start.noise)
    else:
        return step
    entered = abs(value - step.after) <= tolerance
    actual = value if not entered and abs(value - step.before) > moved else None
    return step.model_copy(update={"entered": entered, "actual": actual})
