"""Fits a network and a linear baseline to rows of steady states."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from advisor.config.history import Training
from advisor.model.arrays import Floats
from advisor.training.exports.series import mean_between, robust_sigma, running_median, spread
from advisor.training.fitting.cleaning import Rows
from advisor.training.fitting.judging import Mask
from advisor.training.fitting.model import Model
from advisor.training.fitting.network import BATCH, Layers, fit_network

_PASSES = 150
_MIN_STEPS, _MAX_STEPS = 1000, 20_000
_STEPS_FOR_FEW_FACTS, _STEPS_PER_FACT = 4000, 10
_STRETCHES = 20
_MOST_TRIAL_STEPS = 3000
PRIOR_FACTORS = (16, 4, 1, 1 / 4, 1 / 16)


@dataclass(frozen=True)
class _Scale:
    centre: Floats
    size: Floats  # 0 for a constant

    @classmethod
    def of(cls, values: Floats) -> "_Scale":
        centre, size = np.nanmean(values, axis=0), np.nanstd(values, axis=0)
        return cls(centre, np.where(size > 1e-9 * np.abs(centre), size, 0.0))

    @property
    def gain(self) -> Floats:
        return np.divide(1.0, self.size, out=np.zeros_like(self.size), where=self.size > 0)

    def __call__(self, values: Floats) -> Floats:
        return (values - self.centre) * self.gain


def step_count(rows: Rows, settings: Training) -> int:
    """Many rows that repeat a few operating points need no more steps than those points do."""
    if settings.steps:
        return settings.steps
    enough = max(_STEPS_FOR_FEW_FACTS, _STEPS_PER_FACT * len(rows) / _rows_per_fact(rows, fit_linear(rows)))
    return int(np.clip(min(_PASSES * len(rows) / BATCH, enough), _MIN_STEPS, _MAX_STEPS))


def fit_linear(rows: Rows) -> Model:
    x_scale, y_scale = _Scale.of(rows.x), _Scale.of(rows.y)
    x = np.column_stack([x_scale(rows.x), np.ones(len(rows))])
    whole = x.T @ x + 1e-6 * len(x) * np.diag([1.0] * (x.shape[1] - 1) + [0.0])
    weights = []
    for y in y_scale(rows.y).T:
        left_out = x[np.isnan(y)]
        weights.append(np.linalg.lstsq(whole - left_out.T @ left_out, x.T @ np.nan_to_num(y))[0])
    return Model(_unscaled([np.column_stack(weights)], x_scale, y_scale)[0])


def fit_nonlinear(
    rows: Rows, settings: Training, steps: int, prior: float, on_steps: Callable[[int], None]
) -> Model:
    x_scale, y_scale = _Scale.of(rows.x), _Scale.of(rows.y)
    layers = fit_network(
        x_scale(rows.x),
        y_scale(rows.y),
        settings.hidden,
        steps=steps,
        prior=prior,
        seed=settings.seed,
        on_steps=on_steps,
    )
    return Model(np.zeros((rows.x.shape[1] + 1, rows.y.shape[1])), (_unscaled(layers, x_scale, y_scale),))


def trial_steps(steps: int) -> int:
    return min(steps // 3, _MOST_TRIAL_STEPS)


def choose_prior(rows: Rows, settings: Training, steps: int, on_steps: Callable[[int], None]) -> float:
    """How smooth to keep the network.

    A week of rows may hold only a hundred operating points, which a network can learn by heart, with any
    slopes between them. So the prior is weakened only while that predicts left-out stretches better.
    """
    lasting = _rows_per_fact(rows, fit_linear(rows))
    left_out = np.arange(len(rows)) * _STRETCHES // len(rows) % 4 == 2
    kept, others = rows[~left_out], rows[left_out]
    if lasting < 2 or np.isnan(kept.y).all(axis=0).any():
        return lasting
    least_misfit, chosen = np.inf, lasting
    for factor in PRIOR_FACTORS:
        model = fit_nonlinear(kept, settings, trial_steps(steps), factor * lasting, on_steps)
        squares = np.nansum((others.y - model(others.x)) ** 2, axis=0)
        if (misfit := np.sum(np.log(squares + 1e-300))) >= least_misfit:
            break
        least_misfit, chosen = misfit, factor * lasting
    return chosen


def _rows_per_fact(rows: Rows, rough: Model) -> float:
    """For how many rows an error lasts: so many rows are worth one independent one (by batch means)."""
    errors = rows.y - rough(rows.x)
    edges = np.linspace(0, len(rows), _STRETCHES + 1).astype(int)
    variance = np.nanvar(errors, axis=0)
    lasting = np.nanvar(mean_between(errors, edges[:-1], edges[1:]), axis=0)
    ratios = np.divide(lasting, variance, out=np.zeros_like(variance), where=variance > 0)
    return max(1.0, len(rows) / _STRETCHES * float(np.median(ratios)))


def spikes(rows: Rows, rough: Model | None, limit: float) -> Mask:
    """`(rows, outputs)`: readings far from any model, where their neighbours are not."""
    errors = rows.y - (rough(rows.x) if rough else 0.0)
    for column in errors.T:
        column -= running_median(column, 5)
    # The median is one of the five, which hides a fifth of the errors.
    sigma = robust_sigma(np.where(errors == 0, np.nan, errors))
    return np.asarray(np.abs(errors) > np.fmax(limit * sigma, limit / 8 * spread(rows.y)))


def _unscaled(scaled: Layers, x_scale: _Scale, y_scale: _Scale) -> Layers:
    layers = [layer.astype(float) for layer in scaled]
    first, last = layers[0], layers[-1]
    first[:-1] *= x_scale.gain[:, None]
    first[-1] -= x_scale.centre @ first[:-1]
    last *= y_scale.size
    last[-1] += y_scale.centre
    return layers
