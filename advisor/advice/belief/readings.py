"""One output's readings in the live log, and the estimator on them."""

import math
from dataclasses import dataclass, replace

import numpy as np

from advisor.advice.belief.basis import DEAD_TIME, DRIFT, LAG, Basis
from advisor.advice.belief.disturbances import usual_trend
from advisor.advice.belief.estimator import (
    CHANGES,
    NOISES,
    VARIANCES,
    Batch,
    Design,
    Dynamics,
    Estimate,
    refitted,
    surprise,
    unusual,
)
from advisor.advice.belief.log import FOLDED_AT_ONCE, RECENT
from advisor.advice.belief.memory import OutputMemory, Tuning, packed, unpacked
from advisor.advice.belief.path import Path
from advisor.advice.belief.prior import OutputPrior, Prior
from advisor.advice.belief.sizes import Groups, with_prior
from advisor.model.arrays import Floats
from advisor.model.knowledge import Knowledge
from advisor.model.plant import PlantModel

_WEIGHTS = np.full(
    len(VARIANCES), 0.6
)  # a usual variance counts as so many readings: a factor of 2.5 in size
_LEAST_OF_FIRST_GUESS = 0.01  # however calm the plant has been, this share of each noise is still expected
_MOST_CHANGE = 25.0**2  # however wrong the model has been, 25 times the first doubt is enough
_ROUNDS, _ROUNDS_AFRESH, _CONVERGED = 3, 12, 0.15  # the last is a change in a logarithm
_FAR_ABOVE = 3.0**2
_DRIFTS_KEPT = 32


@dataclass(frozen=True)
class Start:
    """What is known of an output apart from the readings in the log."""

    estimate: Estimate
    dynamics: Dynamics
    variances: dict[str, float]  # those that were fitted before
    sizes: Floats  # of the coefficients' prior; empty where a history has settled them
    factors: list[Floats]
    has_transients: bool = False  # and so their time scale is fixed

    @classmethod
    def of(
        cls, plant: PlantModel, prior: Prior, basis: Basis, name: str, learned: Knowledge | None
    ) -> "Start":
        """From what was learned live, or else from the model's history, or else from the prior."""
        own, window_s = (
            prior.outputs[list(plant.config.outputs).index(name)],
            plant.config.steady_state.window_s,
        )
        tag, trained = plant.config.outputs[name], plant.predictions.get(name)
        stated_s = 0.0 if tag.analyser else tag.dead_time_s
        if learned is None and trained and plant.card and plant.card.terms == basis.terms:
            learned = trained.knowledge
        if learned is None:
            estimate, scale_s = own.estimate(basis, prior.per_span), window_s / 4
        else:
            estimate, scale_s = Estimate.of(learned), learned.transient_s or window_s / 4
            estimate = replace(estimate, mean=estimate.mean.copy())
            estimate.mean[DEAD_TIME] += stated_s - learned.stated_dead_time_s
        dynamics = Dynamics(own.lag_s, own.dead_time_s, estimate.mean[basis.steady], 0.0, stated_s)
        if window_s:
            lag_s = math.exp(min(max(estimate.mean[LAG], -20), math.log(own.lag_s) + 5))
            dynamics = replace(dynamics, lag_s=lag_s, transient_s=scale_s).about(estimate, basis, window_s)
        if learned is None:
            return cls(estimate, dynamics, {}, estimate.covariance.diagonal(), [])
        factors = [np.array(each) for each in learned.factors]
        return cls(
            estimate, dynamics, learned.variances, unpacked(learned.sizes), factors, learned.transient_s > 0
        )


class Readings:
    """In order of time. Each method that takes a memory uses its tuning and its jumps."""

    def __init__(
        self, path: Path, column: int, model: Floats, prior: Prior, start: Start, change_sizes: Floats
    ) -> None:
        """`model` is the model's output at each stretch. Readings where it has no value are left out."""
        self.prior: OutputPrior = prior.outputs[column]
        self.start, self._path, self._column, self._change_sizes = start, path, column, change_sizes
        has_value, table = np.abs(model) < 1e20, path.log.outputs[:, column]
        self.model = model
        if not has_value.all():
            self.model = np.where(has_value, model, np.median(model[has_value]) if has_value.any() else 0.0)
        self.rows = np.flatnonzero(table[:, 0] * has_value)
        self.counts, self.values, self.first, self.last = table[self.rows].T
        self._per_span = prior.per_span
        self._batches: dict[tuple[float | None, float | None, bytes], Batch] = {}

        usual = dict.fromkeys(CHANGES, 1.0) | self.prior.noises
        for name, variance in start.variances.items():
            usual[name] = max(variance, _LEAST_OF_FIRST_GUESS * self.prior.noises.get(name, 0.0))
        if start.estimate.time is not None:
            aged = max(path.log.end[-1] - start.estimate.time, prior.pace_s) / prior.memory_s
            usual |= dict.fromkeys(CHANGES, min(aged * FOLDED_AT_ONCE / (RECENT + FOLDED_AT_ONCE), 1.0))
        if self.prior.is_watched:  # a stretch's mean has at least the noise that its samples show
            usual["white"] = max(usual["white"], self.prior.noises["white"])
        self._usual_by_name = {name: usual[name] for name in VARIANCES}
        self._usual = np.array(list(self._usual_by_name.values()))

    def __len__(self) -> int:
        return len(self.rows)

    def variances(self, known: OutputMemory) -> dict[str, float]:
        return dict(zip(VARIANCES, self._variances(known.tuning).tolist(), strict=True))

    def dynamics(self, tuning: Tuning) -> Dynamics:
        usual = self.start.dynamics
        if tuning.lag_s is None or tuning.dead_time_s is None or not usual.transient_s:
            return usual
        scale_s = usual.transient_s
        if not self.start.has_transients:
            # Until it has been learned, it follows the lag; by octaves, so that outputs can share the work.
            scale_s *= 2.0 ** min(max(round(math.log2(tuning.lag_s / scale_s)), 0), 3)
        return Dynamics(
            tuning.lag_s, tuning.dead_time_s, unpacked(tuning.steady), scale_s, usual.stated_dead_time_s
        )

    def residuals(self, known: OutputMemory) -> Floats:
        """Each reading less the model, as the output would have followed that."""
        design, shapes = self._batch(known.tuning).design, self._path.basis.transients
        return np.asarray(design.residuals - design.features[:, shapes] @ self.start.estimate.mean[shapes])

    def travel(self, reading: int) -> float:
        """How far the inputs have moved, in spans, since shortly before that reading."""
        dynamics = self.start.dynamics
        since = self.first[reading] - dynamics.dead_time_s - 2 * dynamics.lag_s
        return float(np.linalg.norm(self._path.moves[self._path.step_times > since].sum(axis=0)))

    def whitened(self, known: OutputMemory) -> tuple[Floats, Floats]:
        return self._batch(known.tuning).whitened(self._variances(known.tuning), known.jumps)

    def estimate(self, known: OutputMemory, factor: Floats, white: Floats, now: float) -> Estimate | None:
        """From the result of `whitened`, or its leading part. None if the plant has never been measured."""
        if not len(white) and self.start.estimate.time is None:
            return None
        return self._batch(known.tuning).estimate(
            self._variances(known.tuning), factor, white, now, known.jumps
        )

    def cost(self, known: OutputMemory) -> float:
        """The negative logarithm of the tuning's posterior probability."""
        variances = self._variances(known.tuning)
        return surprise(*self.whitened(known)) + unusual(variances, self._usual_beside(variances), _WEIGHTS)

    def tuned(self, known: OutputMemory, *, afresh: bool) -> tuple[Tuning, float]:
        """A better tuning, and its cost. Small steps cannot find a large change, so it may start afresh.

        It also does so while a noise is far above its usual size, as it may stand in for a wrong slope.
        """
        if not afresh and np.all((self._variances(known.tuning) < _FAR_ABOVE * self._usual)[: len(NOISES)]):
            return self._improved(known, _ROUNDS).tuning, 0.0
        doubting = known.tuning.model_copy(update={"variances": dict.fromkeys(CHANGES, 1.0)})
        found = [
            self._improved(each, _ROUNDS_AFRESH)
            for each in (known, known.model_copy(update={"tuning": doubting}))
        ]
        return min(((each.tuning, self.cost(each)) for each in found), key=lambda pair: pair[1])

    def folded(self, known: OutputMemory, count: int, groups: Groups | None = None) -> OutputMemory:
        """With the first `count` readings in its knowledge. With `groups`, the prior is fitted anew too."""
        factor, white = self.whitened(known)
        dynamics, variances = self.dynamics(known.tuning), self.variances(known)
        time = float(self.last[count - 1])
        estimate = self.estimate(known, factor[:count, :count], white[:count], time)
        assert estimate is not None
        sizes, factors = self.start.sizes, self.start.factors
        if len(sizes):
            sizes = sizes + self._batch(known.tuning).changes(self._variances(known.tuning))
        if len(sizes) and groups is not None:
            # The doubt that training states of a slope stays, whatever the other slopes turn out to be.
            stated = self.prior.estimate(self._path.basis, self._per_span).covariance.diagonal()
            used = sizes * (stated < self._change_sizes)
            factors = groups.likeliest(estimate, used, self._change_sizes, factors or groups.ones())
            wanted = self._change_sizes * np.maximum(groups.scaling(factors), groups.least(estimate, sizes))
            estimate, sizes = with_prior(estimate, used, wanted), np.where(used > 0, wanted, sizes)
        noises = {name: variances[name] for name in NOISES}
        knowledge = Knowledge(
            **estimate.packed(),
            transient_s=dynamics.transient_s,
            stated_dead_time_s=dynamics.stated_dead_time_s,
            variances=noises,
            sizes=packed(sizes),
            factors=[each.tolist() for each in factors],
            time=time,
        )
        drifts = [*known.drifts, (time, float(estimate.mean[DRIFT]))]
        if len(drifts) > _DRIFTS_KEPT:  # they thin out with age
            times = np.array(drifts)[:, 0]
            del drifts[1 + int(np.argmin((times[2:] - times[:-2]) / (time - times[:-2] + 1.0)))]
        tuning = known.tuning.model_copy(update={"variances": noises})
        return known.model_copy(update={"knowledge": knowledge, "drifts": drifts, "tuning": tuning})

    def _improved(self, known: OutputMemory, rounds: int) -> OutputMemory:
        tuning = known.tuning
        for _ in range(rounds):
            batch, old, dynamics = self._batch(tuning), self._variances(tuning), self.dynamics(tuning)
            factor, white = batch.whitened(old, known.jumps)
            new = refitted(old, batch.evidence(old, factor, white), self._usual_beside(old), _WEIGHTS)
            # That the model is right in the directions tried says little of the others.
            slopes = min(max(new[len(NOISES)], self._usual[len(NOISES)]), _MOST_CHANGE)
            # A wrong slope must not pass for a sharp bend.
            new[len(NOISES) :] = slopes, *np.minimum(new[len(NOISES) + 1 :], _FAR_ABOVE * max(slopes, 1.0))
            update: dict[str, object] = {"variances": dict(zip(VARIANCES, new.tolist(), strict=True))}
            if dynamics.transient_s and batch.design.is_far_from(
                better := batch.better_dynamics(old, factor, white)
            ):
                update |= {"lag_s": better.lag_s, "dead_time_s": better.dead_time_s}
                update["steady"] = packed(better.steady)
            tuning = tuning.model_copy(update=update)
            if len(update) == 1 and np.abs(np.log(new / old)).max() < _CONVERGED:
                break
        return known.model_copy(update={"tuning": tuning})

    def _usual_beside(self, variances: Floats) -> Floats:
        """Where the slopes are far off, so are the other terms. A level that roams may have a trend."""
        usual, fitted = self._usual.copy(), dict(zip(VARIANCES, variances.tolist(), strict=True))
        slopes, trend = VARIANCES.index("slopes"), VARIANCES.index("trend")
        usual[slopes + 1 :] *= max(variances[slopes] / usual[slopes], 1.0)
        usual[trend] = max(usual[trend], usual_trend(fitted["drift"], fitted["upset"], self._path.pace_s))
        return usual

    def _variances(self, tuning: Tuning) -> Floats:
        return np.array([tuning.variances.get(name, usual) for name, usual in self._usual_by_name.items()])

    def _batch(self, tuning: Tuning) -> Batch:
        if (key := (tuning.lag_s, tuning.dead_time_s, tuning.steady)) not in self._batches:
            design = Design(
                self._path, self._column, self.rows, self.model, self.dynamics(tuning), self.prior.swing
            )
            self._batches[key] = Batch(design, self.start.estimate, self._change_sizes)
        return self._batches[key]
