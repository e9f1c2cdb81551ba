"""The estimator, against a plain and slow version of the same mathematics."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.special import eval_laguerre

from advisor.advice.belief.basis import DEAD_TIME, DRIFT, LAG, LEVEL, TREND, UPSET, Basis, choose_terms
from advisor.advice.belief.estimator import VARIANCES, Batch, Design, Dynamics, Estimate, surprise
from advisor.advice.belief.log import PlantLog
from advisor.advice.belief.path import Path
from advisor.advice.belief.sizes import with_prior
from advisor.model.knowledge import Knowledge

PACE_S, LAG_S, DEAD_S, SCALE_S = 600.0, 200.0, 70.0, 150.0
SIZES = np.array([0.01, 0.004, 0.006, 0.02, 0.01, 1e-5, 1e-7, 0.03, 0.5, 0.2, 0.3])


class Case:
    """Twenty stretches of uneven length, in which two inputs step at random."""

    def __init__(self, seed):
        self.random = random = np.random.default_rng(seed)
        self.basis = Basis(choose_terms("ab", np.zeros(2), np.ones(2), [True, False], has_time=True), "ab")
        self.log = log = PlantLog.empty(2, 1, 20)
        log.start[:] = np.cumsum(random.uniform(100, 400, 20))
        log.end[:], log.samples[:] = log.start + 90, 10
        log.inputs[:] = np.cumsum(random.normal(0, 0.15, (20, 2)) * (random.random((20, 2)) < 0.5), axis=0)
        log.outputs[:, 0] = np.column_stack([log.samples, random.normal(size=20), log.start, log.end])
        self.model = np.sin(3 * log.inputs).sum(axis=1)
        self.path, self.edges = Path(log, self.basis, PACE_S), (log.end[:-1] + log.start[1:]) / 2
        self.steady = random.normal(size=self.basis.steady.stop - self.basis.steady.start)
        self.dynamics = Dynamics(LAG_S, DEAD_S, self.steady, SCALE_S, 20.0)
        self.changes = 1.0 * (np.arange(self.basis.size) >= self.basis.steady.start)
        root = random.normal(size=(self.basis.size,) * 2) / 5
        root[TREND] /= 1000
        self.earlier = Estimate(root @ random.normal(size=self.basis.size), root @ root.T, log.start[0])

    def design(self, rows=slice(None), **dynamics):
        return Design(self.path, 0, np.arange(20)[rows], self.model, replace(self.dynamics, **dynamics), 1.0)

    def answer(self, values, response, delay_s):
        """By adding up each step's response, at many moments of each stretch."""
        moments = self.log.start[:, None] + 90 * (np.arange(300) + 0.5) / 300
        after = moments[..., None] - self.edges - delay_s
        return np.where(after > 0, response(np.maximum(after, 0)), 0).mean(axis=1) @ np.diff(values, axis=0)


@pytest.mark.parametrize("seed", range(3))
def test_the_features_are_the_responses_that_the_equations_state(seed):
    case = Case(seed)
    design, basis, z = case.design(), case.basis, case.log.inputs
    terms = np.column_stack([z, *(z[:, bend].prod(axis=1) for bend in basis.terms.bends)])

    def lagged(values, lag_s=LAG_S, dead_s=DEAD_S):
        return values[0] + case.answer(values, lambda t: 1 - np.exp(-t / lag_s), dead_s)

    def laguerre(order):
        return case.answer(z, lambda t: np.exp(-t / SCALE_S) * eval_laguerre(order, 2 * t / SCALE_S), 20.0)

    assert design.features[:, basis.steady] == pytest.approx(lagged(terms), abs=1e-4)
    assert design.residuals == pytest.approx(design.values - lagged(case.model), abs=1e-4)
    transients = np.hstack([laguerre(order) for order in range(basis.terms.orders)])
    assert design.features[:, basis.transients] == pytest.approx(transients, abs=2e-3)
    plant = case.model + terms @ case.steady
    by_lag = (lagged(plant, LAG_S * np.exp(0.01)) - lagged(plant, LAG_S * np.exp(-0.01))) / 0.02
    assert design.features[:, LAG] == pytest.approx(by_lag, abs=1e-3)
    by_dead_time = (lagged(plant, dead_s=DEAD_S + 0.6) - lagged(plant, dead_s=DEAD_S - 0.6)) / 1.2
    assert design.features[:, DEAD_TIME] == pytest.approx(by_dead_time, abs=1e-4)


def test_ringing_is_the_mean_of_its_correlation_over_each_pair_of_stretches():
    case = Case(0)
    moments = case.log.start[:, None] + 90 * (np.arange(40) + 0.5) / 40
    apart = np.abs(moments[:, None, :, None] - moments[:, None]) / (0.7 * SCALE_S)
    plain = ((1 + apart - apart**2) * np.exp(-apart)).mean(axis=(2, 3))
    assert case.design().ringing == pytest.approx(plain, abs=1e-3)


def plain_kalman(case, design, sizes, until):
    """One reading at a time, with the wander as one more coefficient. Gives the estimate and the surprise."""
    size, basis, noise = case.basis.size, case.basis, dict(zip(VARIANCES, sizes, strict=True))
    mean, covariance = np.append(case.earlier.mean, 0.0), np.pad(case.earlier.covariance, (0, 1))
    covariance[size, size], time, total = noise["wander"], case.earlier.time, 0.0
    for kind in ("slopes", "bends", "transients"):
        for at in range(size)[getattr(basis, kind)]:
            change = np.eye(size + 1)[at]
            change[LEVEL] = 0 if kind == "transients" else -case.path.terms[0, at - basis.steady.start]
            covariance += noise[kind] * np.outer(change, change)
    for row, now in enumerate([*design.times, until]):
        for _ in range(parts := 200):  # in small steps of time
            kept, seconds = np.eye(size + 1), (now - time) / parts
            fading = [UPSET, TREND, size]
            kept[fading, fading] = np.exp(-seconds / PACE_S / np.array([3.0, 30.0, 0.3]))
            kept[DRIFT, TREND] = seconds * kept[TREND, TREND] ** 0.5
            added = np.zeros((size + 1, size + 1))
            added[fading, fading] = (1 - kept[fading, fading] ** 2) * [
                noise[key] for key in ("upset", "trend", "wander")
            ]
            added[DRIFT, DRIFT] = noise["drift"] * seconds
            added[DRIFT, TREND] = added[TREND, DRIFT] = added[TREND, TREND] * seconds / 2
            mean, covariance = kept @ mean, kept @ covariance @ kept.T + added
        steps = np.diff(case.log.inputs, axis=0)[(case.edges >= time) & (case.edges < now)]
        covariance[LEVEL, LEVEL], time = covariance[LEVEL, LEVEL] + noise["travel"] * (steps**2).sum(), now
        if row == len(design.times):
            return mean[:size], covariance[:size, :size], total
        features = np.append(design.features[row], (1 + 90 / (2 * 0.3 * PACE_S)) ** -0.5)
        features[UPSET], gap = 1.0, design.target[row]
        gap -= features @ mean
        spread = (
            features @ covariance @ features
            + noise["white"] / 10
            + noise["unsettled"] * design.unsettled[row]
        )
        spread += design.known_noise[row]
        gain = covariance @ features / spread
        mean, covariance = mean + gain * gap, covariance - spread * np.outer(gain, gain)
        total += (gap**2 / spread + np.log(spread)) / 2
    raise AssertionError


@pytest.mark.parametrize("seed", range(3))
def test_a_batch_gives_what_a_plain_kalman_filter_does(seed):
    case = Case(seed)
    design, until, sizes = case.design(), case.log.end[-1] + 500, SIZES * (np.array(VARIANCES) != "ringing")
    batch = Batch(design, case.earlier, case.changes)
    estimate = batch.estimate(sizes, *batch.whitened(sizes), until)
    mean, covariance, total = plain_kalman(case, design, sizes, until)
    assert estimate.mean == pytest.approx(mean, abs=1e-4)
    assert estimate.covariance == pytest.approx(covariance, abs=1e-5)
    assert surprise(*batch.whitened(sizes)) == pytest.approx(total, rel=1e-5)


@pytest.mark.parametrize("seed", range(3))
def test_the_short_way_to_better_dynamics_agrees_with_the_whole_estimate(seed):
    case = Case(seed)
    case.earlier.mean[[LAG, DEAD_TIME]] = np.log(LAG_S), seed - 1
    batch = Batch(case.design(), case.earlier, case.changes)
    whole = batch.estimate(SIZES, *batch.whitened(SIZES), case.log.end[-1])
    short, long = (
        batch.better_dynamics(SIZES, *batch.whitened(SIZES)),
        case.dynamics.about(whole, case.basis, PACE_S),
    )
    assert [short.lag_s, short.dead_time_s, *short.steady] == pytest.approx(
        [long.lag_s, long.dead_time_s, *long.steady]
    )


def test_folding_and_storing_some_readings_first_loses_nothing():
    case, sizes = (
        Case(3),
        SIZES * [1, 0, 0, 1, 1, 1, 1, 1, 0, 0, 0],
    )  # wander and ringing are not carried over

    def after(earlier, rows):
        batch = Batch(case.design(rows), earlier, case.changes)
        estimate = batch.estimate(sizes, *batch.whitened(sizes), batch.design.last[-1])
        stored = Knowledge(**estimate.packed(), transient_s=1, stated_dead_time_s=0, time=estimate.time)
        return Estimate.of(Knowledge.model_validate_json(stored.model_dump_json()))

    at_once, in_turn = after(case.earlier, slice(None)), after(after(case.earlier, slice(9)), slice(9, None))
    assert in_turn.mean == pytest.approx(at_once.mean, abs=1e-3)
    assert in_turn.covariance == pytest.approx(at_once.covariance, abs=1e-5)


def test_the_evidence_is_the_slope_of_the_likelihood():
    case = Case(4)
    batch = Batch(case.design(), case.earlier, case.changes)
    nudged = [
        [surprise(*batch.whitened(SIZES * np.exp(side * step))) for side in (-1, 1)]
        for step in np.eye(11) / 1e3
    ]
    slopes = [(below - above) / 2e-3 for below, above in nudged]
    assert batch.evidence(SIZES, *batch.whitened(SIZES))[-1] / 2 == pytest.approx(slopes, rel=1e-3, abs=1e-5)


def test_a_prior_can_be_changed_after_the_readings_have_gone():
    random = np.random.default_rng(5)
    features, values, (used, wanted) = (
        random.normal(size=(4, 6)),
        random.normal(size=4),
        random.uniform(0.1, 3, (2, 6)),
    )
    first, second = (
        Estimate(np.zeros(6), np.diag(each)).given(features, values, np.eye(4)) for each in (used, wanted)
    )
    changed = with_prior(first, used, wanted)
    assert changed.mean == pytest.approx(second.mean, abs=1e-4)
    assert changed.covariance == pytest.approx(second.covariance, abs=1e-4)
