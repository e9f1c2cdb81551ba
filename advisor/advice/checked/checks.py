"""What the readings alone say: whether the plant is there and running, and which setpoints are locked."""

import math
from typing import Literal

import numpy as np

from advisor.advice.checked.observation import Observation
from advisor.advice.records import Reason
from advisor.advice.wording import duration
from advisor.model.expressions import Expression
from advisor.model.plant import PlantModel

Locks = dict[str, Literal["config", "plant", "operator", "model"]]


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
    faults = [fault for name, fault in seen.faults.items() if name in needed and name not in seen.latest]
    left_s = seen.stopped_at + config.steady_state.window_s - seen.snapshot.time
    if not faults and running is not None and left_s >= 0:
        message = (
            f"The plant is starting. Advice resumes once it has run for {duration(math.ceil(left_s))} more."
        )
        return [_about(plant, running, "plant_starting", message)]
    return faults


def find_locks(plant: PlantModel, seen: Observation) -> Locks:
    unknown = plant.caveats_on("setpoint_never_moved")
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


def tag_notes(plant: PlantModel, seen: Observation, reasons: list[Reason]) -> list[Reason]:
    """The faults that do not stop the advice."""
    if any(reason.code in ("plant_unreachable", "not_running") for reason in reasons):
        return []
    config, notes = plant.config, []
    entered = {tag.entered for tag in config.setpoints.values()}
    prices = {price.signal for price in config.prices.values()}
    for name, fault in seen.faults.items():
        if name in entered:
            code, effect = "signal_failed", "The setpoint's measured value is used instead."
        elif name in seen.latest:
            code, effect = "tag_held", "Its last good value is used for now."
        elif name in config.outputs:
            code, effect = "correction_paused", "Nothing is learned from it meanwhile."
        elif name in prices:
            code, effect = "signal_failed", "The config's price is used instead."
        else:
            code, effect = "signal_failed", "Any setpoint that it guards is locked."
        if fault not in reasons:
            notes.append(Reason(code=code, tag=name, message=f"{fault.message} {effect}"))
    return notes


def _holds(plant: PlantModel, condition: Expression, seen: Observation) -> bool | None:
    """None where a tag that it needs is unknown."""
    values = {**plant.config.constants, **seen.latest}
    # A flow of zero is out of range or flat, and is just what shows that a plant has stopped.
    for name in condition.names.intersection(seen.faults):
        if seen.faults[name].code in ("out_of_range", "flatline") and condition is plant.formulas.running:
            values[name] = seen.snapshot.tags[name].latest.value
    if not condition.names <= values.keys():
        return None
    with np.errstate(all="ignore"):
        return bool(condition(values))


def _about(plant: PlantModel, condition: Expression, code: str, message: str) -> Reason:
    tag = next((name for name in plant.config.tags if name in condition.names), None)
    return Reason(code=code, tag=tag, message=message)
