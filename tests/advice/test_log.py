"""What is kept of the plant's past, and for how long."""

import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from advisor.advice.belief.log import MAX_STRETCHES, PlantLog
from tests.support.rig import boiler_card, watched


@settings(max_examples=10, derandomize=True, deadline=None)
@given(seed=st.integers(0, 1000), restless=st.floats(0, 1), failing=st.floats(0, 0.9))
def test_the_log_stays_bounded_and_in_order_and_loses_no_reading(seed, restless, failing):
    random, log, per_span = np.random.default_rng(seed), PlantLog.empty(2, 1), np.full(2, 0.1)
    times = 60.0 * np.arange(600)
    inputs = np.cumsum(random.normal(size=(600, 2)) * (random.random((600, 1)) < restless), axis=0)
    outputs = np.where(random.random((600, 1)) < failing, np.nan, random.normal(size=(600, 1)))
    for rows in np.array_split(np.arange(600), 7):
        first = np.arange(0, len(rows), 3)
        newer = PlantLog.of_samples(times[rows], inputs[rows], inputs[rows], outputs[rows], first, per_span)
        log.extend(newer, per_span, continues=len(log) > 0 and random.random() < 0.5)
        log.compact(per_span, 600.0)
        assert len(log) <= MAX_STRETCHES
    assert np.all(log.start <= log.end) and np.all(log.end[:-1] < log.start[1:])
    assert (log.samples.sum(), log.counts.sum()) == (600, np.isfinite(outputs).sum())
    assert log.counts[:, 0] @ log.outputs[:, 0, 1] == pytest.approx(np.nansum(outputs))
    assert log.samples @ log.inputs == pytest.approx(inputs.sum(axis=0))


def stepped_once(folder):
    rig = watched(folder)
    rig.fuel_per_air = -0.05
    for air in (41, 44):
        rig.inputs["air"] = air
        rig.wait(1800)
    return rig


def learned_error(rig):
    slope = rig.learned().slopes["air"]
    return slope.learned - slope.model


@pytest.mark.parametrize("swing", [0, 4])
def test_days_of_swinging_load_neither_grow_the_state_nor_wear_away_an_old_move(tmp_path, swing):
    rig, sizes = stepped_once(tmp_path), []
    for _ in range(8):
        for _ in range(36):
            rig.inputs["load"] = 40 + swing * math.sin(2 * math.pi * rig.clock / 43200)
            rig.sample(60)
        rig.advise()
        sizes.append(len(rig.state.memory.model_dump_json()))
    assert sizes[-1] < 1.1 * sizes[3]
    assert learned_error(rig) == pytest.approx(-0.05, abs=0.008)


def test_a_new_model_inherits_what_has_left_the_log(tmp_path):
    rig = stepped_once(tmp_path)
    rig.fuel_offset = 0.02
    rig.cycle(2, 3 * 3600)
    assert rig.state.memory.plant_log().counts[:8].sum() == 0
    rig.restart(card=boiler_card())
    assert rig.wait(620).outputs["fuel"].bias == pytest.approx(0.02, abs=0.003)
    assert learned_error(rig) == pytest.approx(-0.05, abs=0.008)
