import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from advisor.advice.steady import trend_of


def noise(seed, count=60):
    return 100 + np.random.default_rng(seed).normal(size=count)


def test_white_noise_is_rarely_called_a_move():
    trends = [trend_of(noise(seed)) for seed in range(1000)]
    assert sum(bool(trend.moved or trend.jumped) for trend in trends) <= 5
    assert np.std([trend.value for trend in trends]) == pytest.approx(
        np.mean([t.error for t in trends]), rel=0.2
    )


@given(st.floats(-1e30, 1e30), st.integers(1, 100))
def test_an_exactly_constant_tag_is_steady_at_its_value(value, count):
    trend = trend_of(np.full(count, value))
    assert (trend.value, trend.moved, trend.jumped) == (value, 0, 0)


@given(st.integers(0, 1000), st.integers(6, 59))
def test_a_step_is_seen_wherever_it_falls(seed, position):
    samples = noise(seed)
    samples[position:] += 20
    trend = trend_of(samples)
    assert max(trend.moved, trend.jumped) > 15


def test_a_ramp_is_seen_under_noise():
    assert trend_of(noise(0) + np.linspace(0, 6, 60)).moved == pytest.approx(5, abs=1.2)


def test_a_past_spike_neither_counts_as_a_move_nor_shifts_the_value():
    samples = noise(0)
    samples[30] = 1e6
    trend = trend_of(samples)
    assert (trend.moved, trend.jumped) == (0, 0)
    assert trend.value == pytest.approx(100, abs=0.4)
