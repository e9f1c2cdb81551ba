import moocore
import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from advisor.optimizer.thinning import crowding_distance, evenly, least_crowded, roughly


def line(places):
    return np.array([places, 1 - places])


def test_crowding_distance_by_hand():
    np.testing.assert_allclose(crowding_distance(line(np.array([0, 0.1, 0.5, 1]))), [np.inf, 1, 1.8, np.inf])


def test_even_thinning_keeps_the_dense_stretch_that_the_published_cut_loses():
    places = np.concatenate([np.linspace(0, 0.5, 500), np.linspace(0.51, 1, 50)])
    assert np.diff(places[least_crowded(line(places), 21)]).max() >= 0.5
    np.testing.assert_allclose(np.diff(places[evenly(line(places), 21)]), 0.05, atol=0.011)


def test_no_points_are_spent_on_a_break_in_the_front():
    places = np.concatenate([np.linspace(0, 0.1, 500), np.linspace(0.9, 1, 500)])
    steps = np.sort(np.diff(places[evenly(line(places), 22)]))
    np.testing.assert_allclose(steps[:-1], 0.01, rtol=0.15)


@given(st.integers(2, 6), st.integers(1, 300), st.integers(1, 40), st.integers(0, 100))
def test_thinning_gives_distinct_points_with_the_ends(objectives, size, count, seed):
    points = np.random.default_rng(seed).random((size, objectives)) ** 4
    points = moocore.filter_dominated(points / points.sum(axis=1, keepdims=True))
    f = points[points[:, 0].argsort()].T
    even, rough = evenly(f, count), roughly(f, count)
    assert len(even) == min(count, len(points))
    assert len(rough) <= 2 * count + objectives
    for chosen in (even, rough):
        assert (np.diff(chosen) > 0).all()
        if count >= objectives:
            np.testing.assert_array_equal(f[:, chosen].min(axis=1), f.min(axis=1))
