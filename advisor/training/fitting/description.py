"""The plant as a history describes it: a steady model, and each output's response in time."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from itertools import product

import numpy as np

from advisor.advice.belief.basis import DEAD_TIME, DRIFT, LAG, LEVEL, TREND, UPSET, Basis
from advisor.advice.belief.estimator import CHANGES, Estimate
from advisor.advice.belief.responses import Responses
from advisor.config import Config
from advisor.model.arrays import Floats
from advisor.model.card import Lag
from advisor.model.knowledge import Knowledge
from advisor.training.fitting.cleaning import Rows
from advisor.training.fitting.estimation import FITTED_NOISES, Fitted, OutputHistory
from advisor.training.fitting.judging import Mask
from advisor.training.fitting.model import Model, Polynomial
from advisor.training.fitting.stretches import Stretches

# Since its history, a plant's slopes may have changed by a fifth of a trained model's usual error.
_CHANGED_SINCE = 0.2**2
_LEAST_LAG_ERROR = 0.15  # of the lag: no plant is exactly of the first order


@dataclass(frozen=True)
class Description:
    basis: Basis
    fits: list[Fitted]  # by output
    network: Model  # which each fit corrects; zero for the outputs that it does not help
    is_straight: Mask

    def model(self, *, with_held_out: bool) -> Model:
        """Without its level, which `levelled` sets."""
        basis = self.basis
        steady = np.column_stack(
            [
                _straightened(estimate, basis) if is_straight else estimate.mean
                for fit, is_straight in zip(self.fits, self.is_straight, strict=True)
                for estimate in [fit.estimate if with_held_out else fit.before_held]
            ]
        )
        scaling = np.vstack([np.diag(basis.per_span), -basis.per_span * basis.terms.centre])
        bends = Polynomial(scaling, basis.terms.bends, steady[basis.bends] * ~self.is_straight)
        return self.network + Model(scaling @ steady[basis.slopes], polynomials=(bends,)).only(
            np.ones_like(self.is_straight)
        )

    def settled_rows(self, stretches: Stretches) -> tuple[Rows, Rows]:
        """The stretches, fitted and held out, with each output as it would have been once settled."""
        parts = []
        for is_held_out in (False, True):
            chunks = [chunk for chunk in stretches.chunks if chunk.is_held_out == is_held_out]
            logs = [chunk.path.log[chunk.first :] for chunk in chunks]
            x, starts = np.vstack([log.inputs for log in logs]), np.concatenate([log.start for log in logs])
            y = np.full((len(x), len(self.fits)), np.nan)
            for column, fit in enumerate(self.fits):
                mean = fit.before_held.mean.copy()
                mean[[LEVEL, DRIFT, TREND, UPSET]] = 0.0
                for design in (design for design, held in fit.designs if held == is_held_out):
                    rows = np.searchsorted(starts, design.first, side="right") - 1
                    steady = (
                        self.basis.steady_terms(x[rows]) @ mean[self.basis.steady]
                        + self.network(x[rows])[:, column]
                    )
                    y[rows, column] = steady + design.target - design.features @ mean
            parts.append(Rows(x, y, starts))
        return parts[0], parts[1]

    def slope_variances(self, x: Floats) -> Floats:
        """`(inputs, outputs)`: of each slope's mean over these points."""
        steps, steady = np.diag(0.01 / self.basis.per_span), self.basis.steady
        terms = np.array(
            [
                (self.basis.steady_terms(x + step) - self.basis.steady_terms(x - step)).mean(axis=0)
                / (2 * step.max())
                for step in steps
            ]
        )
        spreads = [
            np.einsum("ij,ij->i", terms @ fit.estimate.covariance[steady, steady], terms) for fit in self.fits
        ]
        return np.asarray(np.maximum(np.column_stack(spreads), 0.0))

    def responses(self, output: int, model: Model, point: Floats, pace_s: float) -> Responses:
        """With the steady slopes of the `model` that is shipped."""
        fit = self.fits[output]
        mean = fit.estimate.mean.copy()
        mean[self.basis.steady] = 0.0
        slopes = model.slopes(point[None])[0, :, output]
        return Responses(
            self.basis,
            replace(fit.estimate, mean=mean),
            fit.settings.dynamics.about(fit.estimate, self.basis, pace_s),
            point,
            slopes,
        )

    def noise(self, output: int) -> float:
        """The slow part of its noise, which no averaging over a window removes."""
        noises = dict(zip(FITTED_NOISES, self.fits[output].settings.noises.tolist(), strict=True))
        return float((noises["wander"] / 2 + noises["upset"] / 3) ** 0.5)

    def lag(self, output: int, pace_s: float) -> Lag | None:
        """The response that all inputs share; None where the history does not show it."""
        fit = self.fits[output]
        doubt, at_first = (float(each.covariance[LAG, LAG]) ** 0.5 for each in (fit.estimate, fit.prior))
        if doubt > 0.9 * at_first:
            return None
        shared = fit.settings.dynamics.about(fit.estimate, self.basis, pace_s)
        error_s = shared.lag_s * max(doubt, _LEAST_LAG_ERROR)
        return Lag(time_constant_s=shared.lag_s, error_s=error_s, dead_time_s=shared.dead_time_s)

    def knowledge(
        self, output: int, doubts: Floats, level_error: float, *, with_noises: bool, is_zoned: bool
    ) -> Knowledge:
        """Of the shipped model's error. `doubts` are of its slopes, beyond the scatter of the data."""
        fit, basis = self.fits[output], self.basis
        mean, covariance, dynamics = (
            fit.estimate.mean.copy(),
            fit.estimate.covariance.copy(),
            fit.settings.dynamics,
        )
        # The level is measured anew, since the plant has drifted since.
        levels = [LEVEL, DRIFT, TREND, UPSET]
        mean[levels], mean[basis.steady], covariance[levels], covariance[:, levels] = 0.0, 0.0, 0.0, 0.0
        covariance[LEVEL, LEVEL] = fit.prior.covariance[LEVEL, LEVEL] + level_error**2
        covariance[basis.slopes, basis.slopes] += np.diag((doubts / basis.per_span) ** 2)
        if not is_zoned:  # the daily cycle's size is known, but not its place on the daemon's clock
            sizes = fit.estimate.mean_square(basis.daily)
            mean[basis.daily], covariance[basis.daily], covariance[:, basis.daily] = 0.0, 0.0, 0.0
            covariance[basis.daily, basis.daily] = np.diag(sizes)
        variances = dict.fromkeys(CHANGES if dynamics.transient_s else CHANGES[:2], _CHANGED_SINCE)
        if with_noises:
            variances |= zip(FITTED_NOISES, fit.settings.noises.tolist(), strict=True)
        return Knowledge(
            **Estimate(mean, covariance).packed(),
            transient_s=dynamics.transient_s,
            stated_dead_time_s=float(fit.prior.mean[DEAD_TIME]),
            variances=variances,
        )


def describe(
    stretches: Stretches,
    config: Config,
    fit_network: Callable[["Description"], Model],
    on_output: Callable[[], None],
) -> Description:
    """First by the polynomial alone. A network is then fitted too, and kept where it predicts better.

    It is tried first with the setpoints held. A history has many loads but few setpoints, so a network that
    wins by its answer to load may have any slopes toward the setpoints.
    """
    basis, count = stretches.basis, len(config.outputs)
    histories, fits = [OutputHistory(stretches, config, column) for column in range(count)], []
    for history in histories:
        fits.append(history.fit())
        on_output()
    nothing = Model(np.zeros((len(config.inputs) + 1, count)))
    network = fit_network(Description(basis, list(fits), nothing, np.zeros(count, dtype=bool)))
    is_load = np.array([name not in config.setpoints for name in config.inputs])
    holding = np.diag(np.append(is_load, 1.0))
    holding[-1, :-1] = ~is_load * basis.terms.centre
    networks, alone = [network.seeing(holding)] * bool(is_load.any()) + [network], list(fits)
    chosen = np.full(count, -1)
    for (at, each), (column, history) in product(enumerate(networks), enumerate(histories)):
        if (around := history.fit_around(each, alone[column])).is_better_than(fits[column]):
            fits[column], chosen[column] = around, at
    kept = sum((each.only(chosen == at) for at, each in enumerate(networks)), nothing)
    return Description(basis, fits, kept, (chosen < 0) & [fit.is_straight(basis) for fit in fits])


def levelled(model: Model, *parts: Rows) -> Model:
    """With no error on average over these rows."""
    straight = np.zeros_like(model.straight)
    straight[-1] = np.nan_to_num(np.nanmean(np.vstack([rows.y - model(rows.x) for rows in parts]), axis=0))
    return model + Model(straight)


def _straightened(estimate: Estimate, basis: Basis) -> Floats:
    """The mean, given that there are no bends."""
    bends = np.eye(basis.size)[basis.bends]
    jitter = 1e-9 * np.diag(estimate.covariance.diagonal()[basis.bends])
    return estimate.given(bends, np.zeros(len(bends)), jitter).mean
