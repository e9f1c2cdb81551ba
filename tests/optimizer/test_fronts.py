"""The quality of the fronts found."""

import numpy as np
import pytest

from advisor import optimize
from advisor.optimizer.indicators import convergence, hypervolume_share, widest_gap
from tests.support.known_fronts import BNH, DTLZ2, ZDT1, ZDT2, ZDT3, ZDT4, unconstrained


@pytest.mark.parametrize("problem", [ZDT1, ZDT2, ZDT3, BNH], ids=["ZDT1", "ZDT2", "ZDT3", "BNH"])
def test_the_defaults_find_the_known_front(problem):
    result = problem.solve()
    assert len(result.f) == 100
    assert hypervolume_share(result.f, problem.front) > 0.988
    assert convergence(result.f, problem.front) < 0.002


def test_three_objectives():
    result = DTLZ2.solve()
    assert hypervolume_share(result.f, DTLZ2.front) > 0.93
    assert np.linalg.norm(result.f, axis=1).mean() < 1.01


def test_local_fronts_do_not_trap_the_swarm():
    assert hypervolume_share(ZDT4.solve(iterations=150).f, ZDT4.front) > 0.99


@pytest.mark.parametrize("variant", ["cmopso-x", "cmopso-obj", "mopso"])
@pytest.mark.parametrize("swarm_size", [300, 10_000])
def test_the_front_is_even_for_any_variant_and_swarm(variant, swarm_size):
    result = BNH.solve(variant=variant, swarm_size=swarm_size, iterations=15)
    assert hypervolume_share(result.f, BNH.front) > 0.993
    assert widest_gap(result.f, BNH.front) < 0.025


def test_six_objectives_near_the_plane_and_reach_its_corners():
    result = optimize(lambda x: (x, 1 - x.sum(axis=1, keepdims=True)), [0] * 6, [1] * 6, iterations=20)
    assert len(result.f) == 100
    assert np.median(result.f.sum(axis=1)) < 1.5  # 3 at a random point
    assert result.f.max(axis=0).min() > 0.8


def test_objectives_that_agree_give_one_point():
    def evaluate(x):
        distance = np.abs(x - 0.3).sum(axis=1)
        return unconstrained(distance, 2 * distance)

    result = optimize(evaluate, [0] * 3, [1] * 3)
    np.testing.assert_allclose(result.x, [[0.3] * 3], atol=1e-5)


def nearest_on_a_plane(x):
    """The answer has every variable at 1 / d."""
    return (x**2).sum(axis=1, keepdims=True), 1 - x.sum(axis=1, keepdims=True)


@pytest.mark.parametrize("seed", range(5))
def test_one_objective_against_a_limit_on_a_small_budget(seed):
    result = optimize(nearest_on_a_plane, [-1] * 8, [1] * 8, swarm_size=200, iterations=20, seed=seed)
    assert result.f.shape == (1, 1)
    assert 1 / 8 <= result.f[0, 0] < 1.03 / 8


def test_hundreds_of_variables():
    def evaluate(x):
        return unconstrained(((x - 0.3) ** 2).mean(axis=1))

    result = optimize(evaluate, [0] * 300, [1] * 300, swarm_size=300, iterations=100)
    assert result.f[0, 0] < 0.025  # 0.12 at a random point


def test_units_do_not_matter():
    offset, scale = np.array([1e6, -1e-3]), np.array([1e-2, 1e5])

    def evaluate(x):
        f, g = BNH.evaluate((x - offset) / scale)
        return f * [1e-9, 1e9], g * [1e12, 1e-12]

    result = optimize(evaluate, offset, offset + scale * BNH.upper, patience=8)
    assert hypervolume_share(result.f, BNH.front * [1e-9, 1e9]) > 0.993


def test_a_tiny_feasible_region_is_found_from_cold():
    def evaluate(x):
        return x[:, :2], np.linalg.norm(x - 0.7, axis=1, keepdims=True) - 1e-3

    result = optimize(evaluate, [0] * 6, [1] * 6, patience=8)
    assert len(result.x) == 100
    assert np.median(np.linalg.norm(result.f - 0.7, axis=1)) > 0.95e-3


@pytest.mark.parametrize(("limit", "end"), [(None, 3), (30, 1)])
def test_a_limit_on_the_trade_off_drops_a_useless_tail(limit, end):
    def evaluate(x):
        return unconstrained(x[:, 0], np.maximum(1 - x[:, 0], 0) - 0.001 * x[:, 0])

    result = optimize(evaluate, [0], [3], iterations=20, max_trade_off=limit)
    assert len(result.x) == 100
    np.testing.assert_allclose(result.x[[0, -1], 0], [0, end], atol=0.02)
