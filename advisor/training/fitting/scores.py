"""How well predictions match held-out rows."""

from dataclasses import dataclass

import numpy as np

from advisor.model.arrays import Floats
from advisor.training.fitting.cleaning import Rows
from advisor.training.fitting.model import Model
from advisor.training.fitting.slopes import FEWEST_STEPS
from advisor.training.fitting.steps import Responses


@dataclass(frozen=True)
class Score:
    r2: float
    rmse: float


def scores(measured: Floats, predicted: Floats) -> list[Score]:
    """One for each column. A constant that is predicted exactly has an R² of 1, and otherwise of 0."""
    error = np.nanmean((measured - predicted) ** 2, axis=0)
    variance = np.nanvar(measured, axis=0)
    rounding = (1e-6 * np.nanmean(measured, axis=0)) ** 2
    with np.errstate(all="ignore"):
        r2 = np.where(variance > rounding, 1 - error / variance, error <= rounding)
    return [Score(float(fit), float(np.sqrt(square))) for fit, square in zip(r2, error, strict=True)]


def step_skills(model: Model, held: Rows, across: list[Responses]) -> Floats:
    """For each output, the share of its changes across held-out steps that is explained; NaN for too few."""
    skills = np.full(len(across), np.nan)
    for output, steps in enumerate(across):
        later = steps.position >= held.position[0]
        if np.count_nonzero(later) > FEWEST_STEPS and steps.dy[later].any():
            skills[output] = 1 - np.sum(steps.errors(model, output)[later] ** 2) / np.sum(
                steps.dy[later] ** 2
            )
    return skills
