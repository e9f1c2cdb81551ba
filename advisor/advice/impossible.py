"""Says so when a prediction is one that the output's meter could not show."""

import numpy as np

from advisor.advice.belief.belief import Belief
from advisor.advice.records import Reason
from advisor.advice.wording import amount
from advisor.model.plant import Evaluation


def impossible_notes(belief: Belief, evaluation: Evaluation) -> list[Reason]:
    return [
        Reason(code="impossible_prediction", tag=name, message=message)
        for name, message in impossible_at(belief, evaluation).items()
    ]


def impossible_at(belief: Belief, evaluation: Evaluation) -> dict[str, str]:
    """A sentence for each output that is out of range at any of these points.

    With no `valid_range`, an output is taken to be never negative if it is not so now, nor was in training.
    """
    plant, found = belief.plant, {}
    values = evaluation.values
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
