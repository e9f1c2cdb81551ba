import numpy as np

from advisor import optimize
from advisor.optimizer.indicators import hypervolume_share
from tests.support.known_fronts import BNH, ZDT1, unconstrained


def valley(centre):
    """ZDT1's front, reached where every variable but the first is at `centre`."""

    def evaluate(x):
        g = 1 + 3 * ((x[:, 1:] - centre) ** 2).sum(axis=1)
        return unconstrained(x[:, 0], g - np.sqrt(x[:, 0] * g))

    return evaluate, [0] * 8, [1] * 8


def test_a_warm_start_saves_iterations_after_a_drift():
    old = optimize(*valley(0.3))
    warm = optimize(*valley(0.305), iterations=1, warm_start=old.x)
    cold = optimize(*valley(0.305), iterations=1)
    assert hypervolume_share(warm.f, ZDT1.front) > 0.99 > hypervolume_share(cold.f, ZDT1.front)


def test_a_front_that_has_moved_far_is_found():
    result = optimize(*valley(0.9), warm_start=optimize(*valley(0.1)).x)
    assert hypervolume_share(result.f, ZDT1.front) > 0.99


def test_points_that_are_outside_infeasible_or_not_numbers_do_no_harm():
    result = BNH.solve(warm_start=[[0, 3], [-50, 50], [np.inf, 1], [np.nan, 1]], iterations=20)
    assert hypervolume_share(result.f, BNH.front) > 0.993


def test_the_only_feasible_point_is_kept_to_the_last_bit():
    needle = np.array([0.1, 1 / 3, 1e5 * np.pi])

    def evaluate(x):
        return x[:, :2], np.any(x != needle, axis=1, keepdims=True)

    result = optimize(evaluate, [0, 0, 0], [1, 1, 1e6], warm_start=needle, swarm_size=50, iterations=5)
    np.testing.assert_array_equal(result.x, [needle])


def test_a_thin_region_is_followed_from_one_known_point():
    def evaluate(x):
        return np.column_stack([x[:, 0], 1 - x[:, 1]]), np.abs(np.diff(x, axis=1)) - 1e-4

    result = optimize(evaluate, [0] * 4, [1] * 4, warm_start=[[0.5] * 4], patience=8)
    assert np.ptp(result.x[:, 0]) > 0.95


def test_more_points_than_particles_are_all_tried():
    old = BNH.solve(iterations=10)
    result = BNH.solve(warm_start=old.x, swarm_size=10, iterations=0)
    assert hypervolume_share(result.f, old.f) > 0.999


def test_an_empty_result_is_a_cold_start():
    warm = BNH.solve(warm_start=np.empty((0, 2)), iterations=3)
    np.testing.assert_array_equal(warm.x, BNH.solve(iterations=3).x)


def test_old_points_are_put_back_on_a_limit_that_has_shifted():
    def beyond(radius):
        return lambda x: (x[:, :2], radius - np.linalg.norm(x, axis=1, keepdims=True) + x[:, 2:])

    old = optimize(beyond(0.8), [0, 0, 0], [1, 1, 0])
    for radius in (0.79, 0.9):
        result = optimize(beyond(radius), [0, 0, 0], [1, 1, 0], warm_start=old.x, swarm_size=1, iterations=0)
        assert len(result.x) > 90
        np.testing.assert_allclose(np.median(np.linalg.norm(result.x, axis=1)), radius, atol=1e-4)
