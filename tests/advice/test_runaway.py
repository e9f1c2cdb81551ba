import numpy as np
import pytest

from tests.support.rig import codes, watched

BAND = {"constraints": {"air_ratio": {"min": 1.2, "max": 1.5}}}


@pytest.fixture
def restless(tmp_path):
    """Its fuel swings every few minutes, so the belief makes little of one more swing."""
    rig = watched(tmp_path, **BAND)
    for sample in range(900):
        rig.fuel_offset = 0.15 * np.sin(sample / 5) + 0.1 * np.sin(sample / 11)
        rig.sample()
        if sample % 60 == 59:
            assert "model_mismatch" not in dict(codes(rig.advise().reasons))
    return rig


def run_up(rig, held):
    for offset in [*np.linspace(0, 0.45, 12), *[0.45] * held]:
        rig.fuel_offset = offset
        rig.sample()
    assert rig.true()["air_ratio"] < 1.2
    return rig.advise()


def test_meters_past_a_limit_that_is_believed_far_off_withhold_the_advice(restless):
    advice = run_up(restless, held=9)
    assert codes(advice.reasons) == [("model_mismatch", "fuel")]
    assert "has run past its limit" in advice.reasons[0].message
    restless.fuel_offset = 0.0
    assert "model_mismatch" not in dict(codes(restless.wait(600).reasons))


def test_a_moment_past_the_limit_does_not(restless):
    assert "model_mismatch" not in dict(codes(run_up(restless, held=1).reasons))


def test_meters_that_lag_behind_a_recovery_do_not(tmp_path):
    rig = watched(tmp_path, lag_s=200, **BAND)
    rig.inputs["load"] = 47.0
    rig.wait(400)
    assert rig.true()["air_ratio"] < 1.2
    rig.inputs["load"] = 40.0
    assert "model_mismatch" not in dict(codes(rig.wait(20).reasons))
