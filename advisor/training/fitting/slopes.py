"""Reconciles the slopes that a fit on levels gives with those that the steps show."""

from dataclasses import dataclass

import numpy as np

from advisor.model.arrays import Floats
from advisor.training.fitting.bends import bent
from advisor.training.fitting.cleaning import Rows
from advisor.training.fitting.judging import Mask
from advisor.training.fitting.model import Model
from advisor.training.fitting.movement import TOGETHER
from advisor.training.fitting.regression import fit_changes, fit_levels, slopes_of, unexplained
from advisor.training.fitting.steps import Responses

FEWEST_STEPS = 5
_SAMPLE = 1000
_ALONE = 0.3  # beside a step made alone, no other input moves by more than this share of it


@dataclass(frozen=True)
class Reconciled:
    """The arrays are `(inputs, outputs)`."""

    model: Model
    variance: Floats  # of each mean slope, from the scatter of the data alone
    from_steps: Mask

    def where(self, outputs: Mask, other: "Reconciled") -> "Reconciled":
        """This for these outputs, and the other for the rest."""
        model = self.model.only(outputs) + other.model.only(~outputs)
        return Reconciled(model, np.where(outputs, self.variance, other.variance), self.from_steps)


def sample_of(rows: Rows) -> Floats:
    """The inputs over which a slope is averaged."""
    return rows.calm_x[np.random.default_rng(0).permutation(len(rows))[:_SAMPLE]]


def reconcile(model: Model, trained: Rows, held: Rows, across: list[Responses]) -> Reconciled:
    """Steps have the last word where there are enough of them, since no slow upset can bias them."""
    tilt, variance = np.zeros((2, trained.x.shape[1], trained.y.shape[1]))
    from_steps = np.column_stack([_told_by(steps, trained.x.std(axis=0)) for steps in across])
    model = bent(model, across, from_steps, trained)
    for output, (steps, told) in enumerate(zip(across, from_steps.T, strict=True)):
        if told.any():
            tilt[told, output], variance[told, output] = _by_steps(model, output, steps, told, held)
    model = with_tilt(model, tilt, from_steps, trained)
    by_levels = _variance_by_levels(model, trained, held)
    return Reconciled(model, np.where(from_steps, variance, by_levels), from_steps)


def with_tilt(model: Model, tilt: Floats, fixed: Mask, rows: Rows) -> Model:
    """Tilts the `fixed` slopes. The other slopes, and the level, then follow the rows as well as they can."""
    model = model.tilted(tilt * fixed, rows.calm_x.mean(axis=0))
    straight = np.zeros_like(model.straight)
    for output, errors in enumerate((rows.calm_y - model(rows.calm_x)).T):
        known, free = ~np.isnan(errors), np.flatnonzero(~fixed[:, output])
        x = rows.calm_x[known][:, free]
        straight[free, output] = slopes_of(x, errors[known, None])[:, 0]
        straight[-1, output] = np.mean(errors[known] - x @ straight[free, output])
    return model + Model(straight)


def _told_by(steps: Responses, size: Floats) -> Mask:
    """The inputs that made enough steps, and not only along with others."""
    told = np.asarray(steps.stepped.sum(axis=0) >= FEWEST_STEPS)
    if len(steps.dy) < told.sum() + FEWEST_STEPS - 1:
        return np.zeros_like(told)
    dx = steps.dx / np.maximum(size, 1e-300) * (size > 0)
    for at in np.flatnonzero(told):
        own, others = dx[:, at], np.delete(dx, at, axis=1)
        alone = steps.stepped[:, at] & np.all(np.abs(others) < _ALONE * np.abs(own[:, None]), axis=1)
        apart = np.var(unexplained(own[:, None], others)) >= (1 - TOGETHER) * np.var(own)
        told[at] = apart or np.count_nonzero(alone) >= FEWEST_STEPS
    return told


def _by_steps(model: Model, output: int, steps: Responses, told: Mask, held: Rows) -> tuple[Floats, Floats]:
    errors, used = steps.errors(model, output), told | steps.stepped.any(axis=0)
    fit = fit_changes(steps.dx[:, used], errors)
    value, variance = fit.value[told[used]], fit.variance[told[used]]
    # A network has seen the earlier steps, so only the later ones show how large its errors are.
    left, later = errors - steps.dx[:, used] @ fit.value, steps.position >= held.position[0]
    if np.count_nonzero(later) >= FEWEST_STEPS and left.any():
        variance = variance * max(1.0, np.mean(left[later] ** 2) / np.mean(left**2))
    # A difference that noise explains is no reason to leave the levels, which rest on far more rows.
    tilt = value * np.maximum(0, 1 - variance / np.maximum(value**2, 1e-300))
    return tilt, variance + (value - tilt) ** 2


def _variance_by_levels(model: Model, trained: Rows, held: Rows) -> Floats:
    """Includes any clear difference between the slopes of the fitted rows and of the later ones."""
    errors = [rows.calm_y - model(rows.calm_x) for rows in (trained, held)]
    # In held-out rows where an input hardly moves, its slope is all noise.
    moves_later = held.calm_x.std(axis=0) > 0.1 * trained.calm_x.std(axis=0)
    variances = []
    for output in range(trained.y.shape[1]):
        fitted, later = (
            fit_levels(rows.calm_x[known], error[known, output])
            for rows, error in zip((trained, held), errors, strict=True)
            for known in [~np.isnan(error[:, output])]
        )
        scatter = np.maximum(fitted.variance, moves_later * later.variance * len(held) / len(trained))
        change = np.maximum(later.value**2 - 4 * (later.variance + fitted.variance), 0)
        variances.append(scatter + moves_later * change)
    return np.column_stack(variances)
