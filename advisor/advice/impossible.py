"""Says so when a prediction is one that the output's meter could not show."""

import numpy as np

from advisor.advice.belief.belief import Belief
from advisor.advice.records import Advice, Reason
from advisor.advice.wording import amount
from advisor.model.arrays import Floats


def impossible_notes(belief: Belief, advice: Advice) -> list[Reason]:
    """Of the next step and the target."""
    rows = np.tile(belief.present, (2, 1))
    for column, steps in zip(belief.plant.setpoint_columns, advice.setpoints.values(), strict=True):
        rows[:, column] = [
            rows[0, column] if value is None else value for value in (steps.next, steps.target)
        ]
    if advice.status == "withheld" or np.allclose(rows, belief.present):
        return []
    return [
        Reason(code="impossible_prediction", tag=name, message=message)
        for name, message in impossible_at(belief, rows).items()
    ]


def impossible_at(belief: Belief, rows: Floats) -> dict[str, str]:
    """A sentence for each output that is out of range at any of `(n, inputs)`.

    With no `valid_range`, an output is taken to be never negative if it is not so now, nor was in training.
    """
    plant, found = belief.plant, {}
    values = belief.evaluate(rows).values
    for (name, tag), now in zip(plant.config.outputs.items(), belief.present_outputs, strict=True):
        if name not in plant.formulas.outputs_named:
            continue
        low, high = float(np.min(values[name])), float(np.max(values[name]))
        if tag.valid_range and (low < tag.valid_range[0] or high > tag.valid_range[1]):
            value = low if low < tag.valid_range[0] else high
            fault = "outside its valid range of {:g} to {:g}. No gain beyond that is counted".format(
                *tag.valid_range
            )
        elif not tag.valid_range and name in plant.trained and low < 0 <= min(now, plant.trained[name].low):
            value, fault = (
                low,
                "though it has never been below zero. If it cannot be, give it a `valid_range`",
            )
        else:
            continue
        title = plant.config.title(name)
        found[name] = f"Do not rely on the prediction of {title}: {amount(value, tag.unit, 3)}, {fault}."
    return found
