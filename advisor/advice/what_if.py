"""What the corrected model predicts for typed-in setpoints. It changes nothing."""

import math
from collections.abc import Mapping

import numpy as np

from advisor.advice.records import Advice, Learning, Number, Record
from advisor.advice.state import State
from advisor.advice.wording import amount
from advisor.errors import InputError, suggest
from advisor.model.plant import PlantModel
from advisor.model.problem import Problem

_NO_PREDICTION = {"expired", "model_mismatch", "model_unfit", "not_running"}


class Change(Record):
    current: Number
    predicted: Number
    unit: str


class BrokenLimit(Record):
    name: str | None  # a constraint or a setpoint; None for the training envelope as a whole
    message: str


class WhatIf(Record):
    setpoints: dict[str, float]
    outputs: dict[str, Change]
    objectives: dict[str, Change]
    constraints: dict[str, Change]
    broken: list[BrokenLimit]


def what_if(plant: PlantModel, advice: Advice, state: State, setpoints: Mapping[str, float]) -> WhatIf:
    """Predict from the inputs and bias of `advice`. A setpoint that is left out keeps its present value."""
    config = plant.config
    for name, value in setpoints.items():
        if name not in config.setpoints:
            raise InputError(f"{name!r} is not a setpoint. {suggest(name, config.setpoints)}")
        if not abs(value) < 1e30:
            raise InputError(f"{name} must be an ordinary number.")
    for reason in advice.reasons:
        if reason.code in _NO_PREDICTION:
            raise InputError(f"No prediction. {reason.message}")
    known = {name: tag.value for name, tag in advice.tags.items() if tag.quality in ("good", "held")}
    if unknown := [name for name in config.inputs if known.get(name) is None]:
        raise InputError(f"No prediction without a good reading of {', '.join(unknown[:5])}.")
    bias = np.array([advice.outputs[name].bias if name in advice.outputs else 0.0 for name in config.outputs])
    problem = Problem(plant, np.array([known[name] for name in config.inputs]), bias=bias)
    present = problem.inputs[problem.free]
    typed = np.array([setpoints.get(name, value) for name, value in zip(problem.names, present, strict=True)])
    both = plant.evaluate(problem.all_inputs(np.array([present, typed])), bias)

    def changes(table: Mapping[str, object], pairs: object) -> dict[str, Change]:
        return {
            name: Change(current=now, predicted=then, unit=getattr(entry, "unit", ""))
            for (name, entry), (now, then) in zip(table.items(), np.asarray(pairs), strict=True)
        }

    values = dict(zip(problem.names, typed.tolist(), strict=True))
    limits = [(name, values[name], *config.bounds[name]) for name in values]
    limits += zip(config.constraints, both.constraints[1], plant.limit_low, plant.limit_high, strict=True)
    broken = list(filter(None, (_broken(*limit) for limit in limits)))
    if plant.envelope is not None and not plant.envelope.holds(problem.all_inputs(typed[None])[0]):
        message = "The model was not trained on such a point, so this prediction may be far out."
        broken.append(BrokenLimit(name=None, message=message))
    return WhatIf(
        setpoints=values,
        outputs=changes(config.outputs, [both.values[name] for name in config.outputs]),
        objectives=changes(config.objectives, both.objectives.T),
        constraints=changes(config.constraints, both.constraints.T),
        broken=broken,
    )


def learning(plant: PlantModel, advice: Advice, state: State) -> Learning:
    return Learning()


def _broken(name: str, value: float, low: float, high: float) -> BrokenLimit | None:
    if not math.isfinite(value):
        return BrokenLimit(name=name, message=f"{name} cannot be predicted here.")
    if low <= value <= high:
        return None
    side = f"below its minimum of {low:g}" if value < low else f"above its maximum of {high:g}"
    return BrokenLimit(name=name, message=f"{name} would be {amount(value)}, {side}.")
