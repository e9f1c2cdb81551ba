"""Upsets, jumps, mismatches, and the call for retraining."""

import math

import pytest

from advisor.advice import Reading
from advisor.advice.choices import ResetLearning
from tests.support.rig import Rig, codes, watched


def fuel(advice):
    return advice.outputs["fuel"]


def test_a_restless_load_is_no_upset(tmp_path):
    rig = watched(tmp_path, noise=1, lag_s=100)
    for minute in range(90):
        rig.inputs["load"] = 40 + math.sin(minute / 6) + 0.3 * math.sin(minute)
        rig.sample(6)
        assert minute % 6 or rig.advise().status == "move"


def test_a_sudden_change_of_load_withholds_for_one_window(tmp_path):
    rig = watched(tmp_path)
    rig.inputs["load"] = 46
    assert [codes(rig.wait(seconds).reasons) for seconds in (10, 500)] == [[("not_steady", "load")]] * 2
    advice = rig.wait(120)
    assert (advice.status, advice.tags["load"].value) == ("move", pytest.approx(46, abs=0.02))


@pytest.mark.parametrize(("tolerance", "status"), [(None, "move"), (0.5, "withheld")])
def test_the_engineer_may_say_what_is_an_upset(tmp_path, tolerance, status):
    rig = watched(tmp_path, inputs={"load": {"steady_tolerance": tolerance}})
    rig.inputs["load"] = 41
    assert rig.cycle().status == status


def test_a_jump_is_waited_out_and_learned_as_a_level(tmp_path):
    rig = watched(tmp_path)
    rig.cycle(2, 900)
    rig.fuel_offset = 0.3
    assert codes(rig.wait(120).reasons) == [("not_steady", "fuel")]
    advice, slope = rig.wait(700), rig.learned().slopes["air"]
    assert (advice.status, fuel(advice).bias) == ("move", pytest.approx(0.3, abs=0.005))
    assert slope.learned == pytest.approx(slope.model, abs=0.002)


@pytest.mark.parametrize(
    ("size", "lag_s", "after_s"), [(0.3, 0, 250), (0.3, 150, 100), (0.05, 100, 200), (-0.2, 400, 50)]
)
def test_a_jump_casts_no_doubt_on_the_slopes_whenever_and_however_it_comes(tmp_path, size, lag_s, after_s):
    rig = watched(tmp_path, lag_s=lag_s)
    rig.wait(1800 + after_s)
    before, rig.fuel_offset = rig.learned().slopes["air"], size
    advice = rig.cycle(5, 500)
    assert (advice.status, fuel(advice).bias) == ("move", pytest.approx(size, rel=0.05))
    assert rig.learned().slopes["air"].uncertainty < 3 * before.uncertainty


@pytest.mark.parametrize(("window_s", "air"), [(0, 44), (600, 44), (600, 42)])
def test_a_jump_too_large_to_believe_withholds_until_a_reading_agrees(tmp_path, window_s, air):
    rig = watched(tmp_path, window_s=window_s)
    rig.fuel_offset, rig.inputs["air"] = 10, air
    for seconds in (120, 900):
        advice = rig.wait(seconds)
        assert codes(advice.reasons) == [("model_mismatch", "fuel")]
        assert abs(fuel(advice).bias) < 0.05 and advice.retraining_due and not advice.benefit
    rig.fuel_offset = 0
    assert rig.wait(700).status == "move"


def test_after_a_reset_a_real_jump_is_believed(tmp_path):
    rig = watched(tmp_path)
    rig.fuel_offset = 1.0
    assert "reset what was learned" in rig.cycle(2, 400).reasons[0].message
    rig.act(ResetLearning())
    assert (fuel(rig.cycle()).bias, rig.advice.status) == (pytest.approx(1, abs=0.01), "move")


def test_an_error_beyond_max_bias_withholds_and_is_not_absorbed(tmp_path):
    rig = Rig(tmp_path, noise=0.2, outputs={"fuel": {"max_bias": 0.3}})
    rig.cycle(3)
    rig.fuel_offset = 0.6
    advice = rig.cycle(2)
    assert codes(advice.reasons) == [("model_mismatch", "fuel")]
    assert advice.retraining_due and abs(fuel(advice).bias) < 0.01
    rig.fuel_offset = 0
    assert rig.cycle().status == "move"


@pytest.mark.parametrize("analyser", [False, True])
def test_a_tag_in_the_wrong_unit_withholds_at_once(tmp_path, analyser):
    rig = Rig(tmp_path, outputs={"fuel": {"analyser": analyser}})
    rig.forced["fuel"] = Reading(3530.0)
    assert codes(rig.cycle().reasons) == [("model_mismatch", "fuel")]
    rig.forced["fuel"] = Reading(3.6)
    advice = rig.cycle()
    assert (advice.status, fuel(advice).predicted) == ("move", pytest.approx(3.6, abs=0.001))


@pytest.mark.parametrize("failed", [Reading(9.0), Reading(0, "bad"), Reading(4.4, "uncertain")])
def test_a_mismatch_outlasts_a_restart_and_the_failure_of_its_sensor(tmp_path, failed):
    rig = Rig(tmp_path, noise=0.2, outputs={"fuel": {"max_bias": 0.3, "valid_range": [1, 4.5]}})
    rig.cycle(3)
    rig.fuel_offset = 0.8
    rig.cycle(2)
    rig.restart()
    rig.forced["fuel"] = failed
    advice = rig.cycle(3)
    assert codes(advice.reasons) == [("model_mismatch", "fuel")]
    assert "sensor failed" in advice.reasons[0].message
    rig.forced, rig.fuel_offset = {}, 0
    assert rig.cycle().status == "move"


def test_retraining_is_due_before_advice_has_to_stop(tmp_path):
    rig = Rig(tmp_path, outputs={"fuel": {"max_bias": 0.3}})
    rig.fuel_offset = 0.2
    advice = rig.cycle()
    assert (advice.status, advice.retraining_due, advice.health) == ("move", True, "maintenance_required")


@pytest.mark.parametrize(
    ("emissions", "max_bias", "is_named"), [("nox", None, True), ("air", None, False), ("air", 40, True)]
)
def test_one_note_names_the_outputs_that_are_off_and_matter(tmp_path, emissions, max_bias, is_named):
    outputs = {"fuel": {"max_bias": 0.21}, "nox": {"node": "i=9", "label": "Stack NOx", "max_bias": max_bias}}
    rig = Rig(tmp_path, outputs=outputs, objectives={"emissions": {"minimize": emissions}})
    rig.fuel_offset, rig.forced["nox"] = 0.2, Reading(rig.true()["emissions"] + 21)
    (note,) = rig.cycle().notes
    assert note.code == "retraining_due" and "fuel" in note.message
    assert ("Stack NOx" in note.message) == is_named


def test_a_mismatch_outlasts_the_readings_in_the_log(tmp_path):
    rig = watched(tmp_path)
    rig.fuel_offset = 2.5
    rig.wait(300)
    assert {rig.wait(7200).reasons[0].code for _ in range(4)} == {"model_mismatch"}
    rig.fuel_offset = 0
    assert fuel(rig.wait(700)).bias == pytest.approx(0, abs=0.01) and not rig.advice.reasons
