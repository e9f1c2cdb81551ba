import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from advisor.advice.belief.log import MAX_STRETCHES, PlantLog
from tests.support.rig import watched


@settings(max_examples=10)
@given(seed=st.integers(0, 1000), restless=st.floats(0, 1), failing=st.floats(0, 0.9))
def test_the_log_stays_bounded_and_in_order_and_loses_no_reading(seed, restless, failing):
    random, log = np.random.default_rng(seed), PlantLog.empty(2, 1)
    times = 60.0 * np.arange(600)
    inputs = np.cumsum(random.normal(size=(600, 2)) * (random.random((600, 1)) < restless), axis=0)
    outputs = np.where(random.random((600, 1)) < failing, np.nan, random.normal(size=(600, 1)))
    for rows in np.array_split(np.arange(600), 7):
        log.extend(times[rows], inputs[rows], outputs[rows], np.full(2, 0.1), 300.0)
        log.compact(np.full(2, 0.1), np.ones(1), 600.0, 1e6)
        assert len(log) <= MAX_STRETCHES
    assert np.all(log.start <= log.end) and np.all(log.end[:-1] < log.start[1:])
    assert (log.samples.sum(), log.counts.sum()) == (600, np.isfinite(outputs).sum())
    assert log.counts[:, 0] @ log.outputs[:, 0, 1] == pytest.approx(np.nansum(outputs))
    assert log.samples @ log.inputs == pytest.approx(inputs.sum(axis=0))


def test_days_at_rest_neither_grow_the_state_nor_crowd_out_an_old_move(tmp_path):
    rig, sizes = watched(tmp_path), []
    rig.fuel_per_air = -0.05
    for air in (41, 44):
        rig.inputs["air"] = air
        rig.wait(1800)
    for _ in range(4):
        rig.wait(12 * 3600)
        sizes.append(len(rig.state.memory.model_dump_json()))
    slope = rig.learned().slopes["air"]
    assert sizes[-1] < 1.1 * sizes[0]
    assert slope.learned - slope.model == pytest.approx(-0.05, abs=0.008)
