import moocore
import numpy as np
import pytest

from advisor import optimize
from advisor.optimizer.dominance import Staircase, undominated, within_trade_off


def cloud(seed):
    """Around a curved front, on a grid that is coarse enough for ties, and at any scale."""
    rng = np.random.default_rng(seed)
    count, grid = rng.choice([1, 2, 5, 400]), rng.choice([4, 50, 10**6])
    first = rng.random(count)
    f = np.round(grid * np.array([first, (1 - first) ** 4 + 0.2 * rng.random(count) ** 3]))
    return (f - rng.choice([0, 1e3]) * grid) * 2.0 ** rng.choice([-500, 0, 500], (2, 1))


def test_the_sweep_agrees_with_the_general_method():
    for f in map(cloud, range(300)):
        expected = np.unique(moocore.filter_dominated(f.T), axis=0)
        np.testing.assert_array_equal(f[:, undominated(f)].T, expected)


def test_the_staircase_stops_most_dominated_points_and_no_others():
    stopped = dominated = 0
    for f in map(cloud, range(300)):
        front = f[:, ::2][:, undominated(f[:, ::2])]
        beaten = (front[:, :, None] <= f[:, None]).all(axis=0).any(axis=0)
        admitted = Staircase(front, full=False).may_admit(f)
        assert admitted[~beaten].all()
        stopped, dominated = stopped + (~admitted).sum(), dominated + beaten.sum()
    assert stopped > 0.7 * dominated


def test_tails_are_cut_by_their_definition():
    cut = 0
    for f in map(cloud, range(300)):
        front = f[:, undominated(f)]
        span = np.ptp(f, axis=1, keepdims=True) + np.abs(f[:, :1]) * 1e-9 + 1e-300
        gain, cost = (front[:, None] - front[:, :, None]) / span[..., None]
        too_dear = ((gain > 0) & (-cost > 7.3 * gain)) | ((cost > 0) & (-gain > 7.3 * cost))
        np.testing.assert_array_equal(within_trade_off(front, span, 7.3), ~too_dear.any(axis=1))
        cut += too_dear.any()
    assert cut > 30


@pytest.mark.parametrize("seed", range(5))
def test_rounding_never_carries_a_point_past_a_bound(seed):
    rng = np.random.default_rng(seed)
    lower = -rng.random(40) * 10.0 ** rng.integers(-3, 9, 40)
    upper = rng.random(40)

    def evaluate(x):
        assert ((x >= lower) & (x <= upper)).all()
        return -((x - lower) / (upper - lower)).sum(axis=1, keepdims=True), None

    assert optimize(evaluate, lower, upper, iterations=10).f[0, 0] < -30


@pytest.mark.parametrize("power", [0.5, 1, 2])
def test_a_full_front_admits_points_ahead_of_it_and_in_its_gaps(power):
    rng = np.random.default_rng(0)
    first = np.linspace(0, 1, 1000)
    first = first[(first < 0.4) | (first > 0.5)]
    stairs = Staircase(np.array([first, 1 - first**power]), full=True)
    trial = rng.uniform(-0.01, 1, 20_000)
    on_it = 1 - np.abs(trial) ** power
    in_gap = (trial > 0.401) & (trial < 0.499)
    assert stairs.may_admit(np.array([trial, on_it - 2e-4])).all()
    behind = stairs.may_admit(np.array([trial, on_it + 2e-4]))
    assert behind[in_gap].all() and behind[trial < 0].all()
    assert behind[(trial > 0.01) & ~in_gap].mean() < 0.02


def test_cutting_a_tail_never_empties_the_front():
    front = np.array([[-1e-3, 1e-30, 2e-30], [1.0, 2e-30, 1e-30]])
    assert within_trade_off(front, np.ones((2, 1)), 30).tolist() == [False, True, False]
