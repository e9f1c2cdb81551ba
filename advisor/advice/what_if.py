"""What the corrected model predicts for typed-in setpoints, and what it has learned."""

import math
from collections.abc import Mapping

import numpy as np

from advisor.advice.belief.belief import Belief
from advisor.advice.belief.folding import visits_of
from advisor.advice.belief.learn import belief_at
from advisor.advice.checked.today import with_limits
from advisor.advice.impossible import impossible_at
from advisor.advice.planning.averages import with_means
from advisor.advice.planning.region import is_trusted
from advisor.advice.records import Advice, LearnedOutput, Learning, Number, Record, Slope
from advisor.advice.state import State
from advisor.advice.wording import outside, utc
from advisor.errors import InputError, suggest
from advisor.model.plant import PlantModel

_NO_PREDICTION = {"expired", "model_mismatch", "model_unfit", "not_running", "plant_starting", "balance_open"}


class Change(Record):
    current: Number
    predicted: Number
    unit: str


class BrokenLimit(Record):
    name: str | None  # a constraint, a setpoint or an output; None for the training envelope as a whole
    message: str


class WhatIf(Record):
    setpoints: dict[str, float]
    outputs: dict[str, Change]
    objectives: dict[str, Change]
    constraints: dict[str, Change]
    money: Change | None = None
    broken: list[BrokenLimit]


def what_if(plant: PlantModel, advice: Advice, state: State, setpoints: Mapping[str, float]) -> WhatIf:
    """Predict from the inputs of `advice`. A setpoint that is left out keeps its present value."""
    config = plant.config
    for name, value in setpoints.items():
        if name not in config.setpoints:
            raise InputError(f"{name!r} is not a setpoint. {suggest(name, config.setpoints)}")
        if not abs(value) < 1e30:
            raise InputError(f"{name} must be an ordinary number.")
    for reason in advice.reasons:
        if reason.code in _NO_PREDICTION:
            raise InputError(f"No prediction. {reason.message}")
    belief = _belief(plant, advice, state)
    plant, config = belief.plant, belief.plant.config
    inputs = dict(zip(config.inputs, belief.present.tolist(), strict=True)) | dict(setpoints)
    typed = np.array(list(inputs.values()))
    both = belief.evaluate(np.array([belief.present, typed]))
    # A limit on a mean starts from the mean so far, as the advice shows it.
    both.constraints[:] += with_means(config, both.constraints[0], state.trailing) - both.constraints[0]

    def changes(table: Mapping[str, object], pairs: object) -> dict[str, Change]:
        return {
            name: Change(current=now, predicted=then, unit=getattr(entry, "unit", ""))
            for (name, entry), (now, then) in zip(table.items(), np.asarray(pairs), strict=True)
        }

    values = {name: inputs[name] for name in config.setpoints}
    limits = [(name, config.title(name), values[name], *config.bounds[name]) for name in values]
    titles = [limit.title(name) for name, limit in config.constraints.items()]
    limits += zip(
        config.constraints, titles, both.constraints[1], plant.limit_low, plant.limit_high, strict=True
    )
    broken = list(filter(None, (_broken(*limit) for limit in limits)))
    if not is_trusted(belief, visits_of(belief, state.fitted_to(plant).memory), typed):
        message = "The model was not trained on such a point, so this prediction may be far out."
        broken.append(BrokenLimit(name=None, message=message))
    broken += [
        BrokenLimit(name=name, message=why)
        for name, why in impossible_at(belief, belief.evaluate(typed[None])).items()
    ]
    return WhatIf(
        setpoints=values,
        outputs=changes(config.outputs, [both.values[name] for name in config.outputs]),
        objectives=changes(config.objectives, both.objectives.T),
        constraints=changes(config.constraints, both.constraints.T),
        money=changes({"": config.money}, [plant.figures(both)[:, -1]])[""] if config.money else None,
        broken=broken,
    )


def learning(plant: PlantModel, advice: Advice, state: State) -> Learning:
    """Each output's slopes at the inputs of `advice`."""
    try:
        belief = _belief(plant, advice, state)
    except InputError:
        return Learning()
    config, memory = plant.config, state.fitted_to(plant).memory
    table = np.stack(belief.slopes(plant.setpoint_columns)).T.tolist()
    rows = enumerate(
        zip(config.outputs.items(), table, map(belief.responses, range(len(table))), strict=True)
    )
    outputs = {
        name: LearnedOutput(
            slopes={
                setpoint: Slope(model=model, learned=learned, uncertainty=error)
                for setpoint, (model, learned, error) in zip(config.setpoints, slopes, strict=True)
            },
            responses={each: responses.of_input(at) for at, each in enumerate(config.inputs)}
            if config.steady_state.window_s
            else {},
            time_constant_s=belief.lag_s(column),
            measured=belief.is_measured[column],
            unit=tag.unit,
        )
        for column, ((name, tag), slopes, responses) in rows
    }
    return Learning(since=None if memory.since is None else utc(memory.since), outputs=outputs)


def _belief(plant: PlantModel, advice: Advice, state: State) -> Belief:
    """Under the limits and prices of `advice`."""
    config = plant.config
    known = {name: tag.value for name, tag in advice.tags.items() if tag.quality in ("good", "held")}
    if unknown := [config.title(name) for name in config.inputs if known.get(name) is None]:
        raise InputError(f"No prediction without a good reading of {', '.join(unknown[:5])}.")
    limits = {
        name: (each.min, each.max) for name, each in advice.constraints.items() if name in config.constraints
    }
    bounds = {
        name: (each.min, each.max) for name, each in advice.setpoints.items() if name in config.setpoints
    }
    today, present = (
        with_limits(plant, limits, bounds, advice.prices),
        np.array([known[name] for name in config.inputs]),
    )
    return belief_at(today, state.fitted_to(plant).memory, present, state.time)


def _broken(name: str, title: str, value: float, low: float, high: float) -> BrokenLimit | None:
    if not math.isfinite(value):
        return BrokenLimit(name=name, message=f"{title} cannot be predicted here.")
    if low <= value <= high:
        return None
    return BrokenLimit(name=name, message=f"{title} would be {outside(value, low, high)}.")
