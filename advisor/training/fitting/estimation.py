"""Runs the daemon's estimator over a history, and fits what the daemon can only guess at first.

That is the size of each noise, the time scale of the transients, and how large each kind of coefficient is.
"""

from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from advisor.advice.belief.basis import DEAD_TIME, LAG, LEVEL, Basis
from advisor.advice.belief.estimator import (
    NOISES,
    SHORTEST_LAG,
    VARIANCES,
    Batch,
    Design,
    Dynamics,
    Estimate,
    refitted,
    surprise,
)
from advisor.advice.belief.prior import first_lag, first_noises
from advisor.advice.belief.sizes import Groups
from advisor.config import Config
from advisor.model.arrays import Floats
from advisor.model.formulas import Formulas
from advisor.training.fitting.model import Model
from advisor.training.fitting.stretches import Chunk, Stretches

# All but the last, `travel`. Over many rows it would explain the real moves away, and leave the slopes to be
# fitted to the noise of the inputs' meters.
FITTED_NOISES = NOISES[:-1]
_TUNING_CHUNKS = 24  # so many, spread over the history, are enough to fit the settings
_PASSES, _PASSES_OF_A_TRIAL = 5, 1
_SCALES = (1 / 32, 2.0)  # settling times: the range of the transients' time scale
_SLOWER = 4.0  # chosen: times the lag, for a second start
_CLEARLY_BETTER = 3.0  # in the logarithm of a likelihood: odds of 20 to 1
_BENDS, _TRANSIENTS, _NEXT_ORDER = 0.6, 0.3, 0.8  # first guesses, of the slopes and of the last order
_DAILY = 0.2  # the first guess at each harmonic of the day, of the output's spread
_NOISE_WEIGHT = 0.1  # the first guess at each noise counts as so many readings
_FAINT = 1e-4  # of the first guess at the transients' variance
_LEAST_NOISE = 1e-4  # of the output's spread


@dataclass(frozen=True)
class Settings:
    dynamics: Dynamics
    noises: Floats  # variances, in the order of FITTED_NOISES
    factors: list[Floats]  # on the first guess at the coefficients' variances, as `Groups` has them


@dataclass(frozen=True)
class Fitted:
    """One output's difference from a steady model."""

    settings: Settings
    prior: Estimate
    estimate: Estimate  # from the whole history
    before_held: Estimate  # without its held-out rows
    surprise: float  # at all the readings, each predicted from those before it
    held_surprise: float
    designs: list[tuple[Design, bool]]  # and whether each is held out
    evidence: Floats  # on the noises, as `Batch.evidence` gives it

    def is_better_than(self, other: "Fitted") -> bool:
        return self.held_surprise < other.held_surprise - _CLEARLY_BETTER

    def is_straight(self, basis: Basis) -> bool:
        """Whether the history gives no clear sign of any bend (the Savage-Dickey ratio)."""
        sizes = np.sqrt(self.prior.covariance.diagonal()[basis.bends])
        values, vectors = np.linalg.eigh(
            self.estimate.covariance[basis.bends, basis.bends] / np.outer(sizes, sizes)
        )
        values, along = np.maximum(values, 1e-14), self.estimate.mean[basis.bends] / sizes @ vectors
        return bool((along**2 / values + np.log(values)).sum() / 2 < _CLEARLY_BETTER / 2)


class OutputHistory:
    def __init__(self, stretches: Stretches, config: Config, column: int) -> None:
        self._stretches, self._column, basis = stretches, column, stretches.basis
        self._chunks = [chunk for chunk in stretches.chunks if len(self._rows(chunk))]
        tables = [chunk.path.log.outputs[self._rows(chunk), column] for chunk in self._chunks]
        counts, values, times, _ = np.vstack([*tables, np.empty((0, 4))]).T
        z = np.vstack([chunk.path.terms[chunk.first :, : len(basis.columns)] for chunk in stretches.chunks])
        self._level = float(values.mean()) if len(values) else 0.0
        self._spread = max(float(values.std()) if len(values) else 0.0, 1e-6 * abs(self._level), 1e-12)
        self._swing = self._spread / max(float(np.sqrt(z.var(axis=0).sum())), 0.05)
        scatter = float(np.median(np.abs(np.diff(values)) * np.sqrt(counts[1:]))) if len(values) > 1 else 0.0
        noise = float(np.clip(scatter / 2, 0.01 * self._spread, self._spread))
        drift = noise / (100 * stretches.pace_s) ** 0.5
        self._usual = np.array(
            [first_noises(self._swing, noise, drift, stretches.pace_s)[name] for name in FITTED_NOISES]
        )

        tag = list(config.outputs.values())[column]
        lag_s, self._lag_doubt, dead_time_s = first_lag(tag, config, None)
        flat = np.zeros(basis.steady.stop - basis.steady.start)
        self._first = Dynamics(SHORTEST_LAG * float(np.diff(times).min(initial=1.0)), 0.0, flat, 0.0, 0.0)
        self._lag = lag_s, dead_time_s, 0.2 * lag_s
        if stretches.has_transients:
            lag_s = stretches.pace_s / 4 if tag.time_constant_s is None else lag_s
            self._first = Dynamics(lag_s, dead_time_s, flat, stretches.pace_s / 4, dead_time_s)
            self._lag = lag_s, dead_time_s, 0.2 * lag_s if tag.dead_time_s else stretches.pace_s / 2
        self._groups = Groups(basis, config.setpoints)
        self._least_scaling = _least_scaling(basis, config, list(config.outputs)[column])

    def fit(self) -> Fitted:
        """With no model to start from."""
        factors = self._groups.ones()
        few = self._chunks[:: 1 + (len(self._chunks) - 1) // _TUNING_CHUNKS or 1]
        plain = Settings(self._first, self._usual, factors)
        if not self._stretches.has_transients:
            return self._tuned(self._tuned(plain, few, None, _PASSES).settings, self._chunks, None, 1)
        # The shared lag is found first, or the transients would stand in for it, and less surely.
        plain = replace(plain, factors=self._groups.ones(transients=_FAINT))
        best = self._tuned(self._tuned(plain, few, None, _PASSES, with_sizes=False).settings, few, None, 1)
        noises = np.minimum(best.settings.noises, 10 * self._usual)
        shaped = self._at_best_scale(Settings(best.settings.dynamics, noises, factors), few)
        if shaped.surprise < best.surprise - _CLEARLY_BETTER:
            best = shaped
        best = self._or_slower(best, few)
        return self._tuned(self._improved(best, with_sizes=True), self._chunks, None, 1)

    def fit_around(self, model: Model, alone: Fitted) -> Fitted:
        """A model that was fitted to the same rows is no surer than they are, so the first doubts stay."""
        flat = replace(alone.settings.dynamics, steady=0 * self._first.steady)
        return self._tuned(replace(alone.settings, dynamics=flat), self._chunks, model, 1, with_sizes=False)

    def _at_best_scale(self, settings: Settings, chunks: list[Chunk]) -> Fitted:
        """The transients' time scale is doubled, or else halved, for as long as that fits clearly better."""
        best = first = self._tuned(settings, chunks, None, _PASSES)
        for step in (2.0, 0.5):
            while (
                _SCALES[0] <= step * best.settings.dynamics.transient_s / self._stretches.pace_s <= _SCALES[1]
            ):
                dynamics = replace(
                    best.settings.dynamics, transient_s=step * best.settings.dynamics.transient_s
                )
                trial = self._tuned(
                    replace(best.settings, dynamics=dynamics), chunks, None, _PASSES_OF_A_TRIAL
                )
                if trial.surprise > best.surprise - _CLEARLY_BETTER:
                    break
                best = trial
            if best is not first:
                break
        return best

    def _or_slower(self, best: Fitted, chunks: list[Chunk]) -> Fitted:
        """A slow response also fits as a quick one plus drift, and small steps do not lead out of that."""
        dynamics = replace(best.settings.dynamics, lag_s=_SLOWER * best.settings.dynamics.lag_s)
        settings = Settings(dynamics, np.minimum(best.settings.noises, 10 * self._usual), self._groups.ones())
        slower = self._tuned(settings, chunks, None, _PASSES)
        return slower if slower.surprise < best.surprise - _CLEARLY_BETTER else best

    def _rows(self, chunk: Chunk) -> NDArray[np.intp]:
        return chunk.first + np.flatnonzero(chunk.path.log.counts[chunk.first :, self._column])

    def _tuned(
        self,
        settings: Settings,
        chunks: list[Chunk],
        model: Model | None,
        passes: int,
        *,
        with_sizes: bool = True,
    ) -> Fitted:
        """So many rounds of improving the settings, and the result with the last."""
        models = [
            model(each.path.log.inputs)[:, self._column] if model else np.zeros(len(each.path.log))
            for each in chunks
        ]
        fitted = self._passed(settings, chunks, models, 0.0 if model else self._level)
        for _ in range(passes):
            settings = self._improved(fitted, with_sizes=with_sizes)
            fitted = self._passed(settings, chunks, models, 0.0 if model else self._level)
        return fitted

    def _passed(self, settings: Settings, chunks: list[Chunk], models: list[Floats], level: float) -> Fitted:
        estimate = before_held = prior = self._prior(settings.factors, level)
        variances, no_change = (
            np.append(settings.noises, np.zeros(len(VARIANCES) - len(FITTED_NOISES))),
            np.zeros(len(prior.mean)),
        )
        evidence, surprises, designs = np.zeros((len(variances) + 1, len(variances))), [0.0, 0.0], []
        for chunk, model in zip(chunks, models, strict=True):
            design = Design(
                chunk.path, self._column, self._rows(chunk), model, settings.dynamics, self._swing
            )
            batch = Batch(design, estimate, no_change)
            factor, white = batch.whitened(variances)
            evidence += batch.evidence(variances, factor, white)
            surprises[chunk.is_held_out] += surprise(factor, white)
            estimate = batch.estimate(variances, factor, white, float(design.last[-1]))
            before_held = before_held if chunk.is_held_out else estimate
            designs.append((design, chunk.is_held_out))
        of_noises = evidence[[*range(len(FITTED_NOISES)), -1], : len(FITTED_NOISES)]
        return Fitted(
            settings, prior, estimate, before_held, sum(surprises), surprises[1], designs, of_noises
        )

    def _improved(self, fitted: Fitted, *, with_sizes: bool) -> Settings:
        old, stretches = fitted.settings, self._stretches
        noises = refitted(
            old.noises, fitted.evidence, self._usual, np.full(len(FITTED_NOISES), _NOISE_WEIGHT)
        )
        noises[0] = max(noises[0], (_LEAST_NOISE * self._spread) ** 2)
        dynamics = old.dynamics
        if stretches.has_transients:
            dynamics = dynamics.about(fitted.estimate, stretches.basis, stretches.pace_s)
        factors, used = old.factors, fitted.prior.covariance.diagonal()
        if with_sizes:
            first = self._prior(self._groups.ones(), 0.0).covariance.diagonal()
            factors = self._groups.likeliest(fitted.estimate, used, first, factors)
        return Settings(dynamics, noises, factors)

    def _prior(self, factors: list[Floats], level: float) -> Estimate:
        basis, (lag_s, dead_time_s, dead_time_doubt) = self._stretches.basis, self._lag
        mean, sizes = np.zeros((2, basis.size))
        mean[[LEVEL, LAG, DEAD_TIME]] = level, np.log(lag_s), dead_time_s
        sizes[[LEVEL, LAG, DEAD_TIME]] = 3 * self._spread + self._swing, self._lag_doubt, dead_time_doubt
        sizes[basis.slopes], sizes[basis.bends] = self._swing, _BENDS * self._swing * basis.bend_sizes
        sizes[basis.daily] = _DAILY * self._spread
        if self._stretches.has_transients:
            by_order = _TRANSIENTS * self._swing * _NEXT_ORDER ** np.arange(basis.terms.orders)
            sizes[basis.transients] = np.repeat(by_order, len(basis.columns))
        scaling = np.maximum(self._groups.scaling(factors), self._least_scaling)
        return Estimate(mean, np.diag(sizes**2 * scaling))


def _least_scaling(basis: Basis, config: Config, output: str) -> Floats:
    """`(coefficients,)`: 1 for the terms that are never taken to be smaller than their first guess.

    Those are each setpoint's slope and curvature, where a limit rests on the output. A history has few steps
    and a narrow range. That they show little is no proof that the limit is safe beyond them.
    """
    formulas, least = Formulas(config), np.zeros(basis.size)
    if output in formulas.outputs_in(formulas.constraints.values()):
        setpoints = [at for at, name in enumerate(basis.terms.inputs) if name in config.setpoints]
        least[basis.slopes][setpoints] = 1.0
        least[basis.bends] = [bend in ([at, at] for at in setpoints) for bend in basis.terms.bends]
    return least
