"""Corrects a model's curvature from the steps, where a slow upset has hidden it in the levels."""

import numpy as np

from advisor.model.arrays import Floats
from advisor.training.fitting.cleaning import Rows
from advisor.training.fitting.judging import Mask
from advisor.training.fitting.model import Model
from advisor.training.fitting.regression import standardised
from advisor.training.fitting.steps import Responses

_CURVES = 48
_STEEPNESS = 0.4  # of each curve, for one standard deviation of the inputs: it is then nearly a parabola
_STEPS_PER_INPUT = 15
_PENALTIES = np.geomspace(1e-3, 1e2, 11)
_WORTH_BENDING = 0.93  # of the squared error on steps that are left out


def bent(model: Model, across: list[Responses], told: Mask, trained: Rows) -> Model:
    """Adds a mix of gentle, fixed curves in the inputs that were stepped, if that foretells the steps."""
    stepped = np.asarray(told.any(axis=1))
    if not stepped.any():
        return model
    random, size = np.random.default_rng(0), standardised(trained.calm_x)[1]
    directions = random.normal(size=(len(stepped), _CURVES)) * stepped[:, None]
    directions *= _STEEPNESS / np.linalg.norm(directions, axis=0) / size[:, None]
    offsets = random.uniform(-1, 1, _CURVES) - trained.calm_x.mean(axis=0) @ directions
    mix = np.zeros((_CURVES + 1, len(across)))
    for output, steps in enumerate(across):
        seen = steps.position <= trained.position[-1]
        if told[:, output].any() and np.count_nonzero(seen) >= _STEPS_PER_INPUT * stepped.sum():
            before, after = (np.tanh(x[seen] @ directions + offsets) for x in (steps.x_before, steps.x_after))
            straight = (steps.dx[seen] / size)[:, stepped]
            mix[:-1, output] = _mix_of(after - before, straight, steps.errors(model, output)[seen])
    if not mix.any():
        return model
    return model + Model(np.zeros_like(model.straight), ([np.vstack([directions, offsets]), mix],))


def _mix_of(curves: Floats, straight: Floats, errors: Floats) -> Floats:
    """Ridge regression with free slopes, and the penalty that best foretells each step from the rest."""
    basis = np.linalg.qr(straight)[0]
    curves, errors = (part - basis @ (basis.T @ part) for part in (curves, errors))
    freedom = 1 - np.sum(basis**2, axis=1)
    left, sizes, right = np.linalg.svd(curves, full_matrices=False)
    along = left.T @ errors

    def misfit(taken: Floats) -> float:
        return float(
            np.sum(((errors - left @ (taken * along)) / np.maximum(freedom - left**2 @ taken, 1e-6)) ** 2)
        )

    penalty = min(_PENALTIES, key=lambda penalty: misfit(sizes**2 / (sizes**2 + penalty)))
    if misfit(sizes**2 / (sizes**2 + penalty)) >= _WORTH_BENDING * misfit(0 * sizes):
        return np.zeros(_CURVES)
    return np.asarray(right.T @ (sizes / (sizes**2 + penalty) * along))
