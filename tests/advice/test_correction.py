import math

import pytest

from advisor.advice import Reading, State
from advisor.config import load_config
from advisor.model.plant import PlantModel
from tests.support.plants import BOILER, boiler, write_boiler
from tests.support.rig import Rig, boiler_card, codes


def fuel(advice):
    return advice.outputs["fuel"]


def test_the_first_steady_cycle_puts_the_model_on_the_plant(tmp_path):
    rig = Rig(tmp_path)
    rig.fuel_offset = 0.2
    advice = rig.cycle()
    assert fuel(advice).bias == pytest.approx(0.2, abs=1e-5)
    assert advice.objectives["efficiency"].current == pytest.approx(rig.true()["efficiency"], abs=1e-3)
    assert advice.outputs["nox"].correction == "unmeasured"


def test_the_bias_follows_a_change_with_its_time_constant(tmp_path):
    rig = Rig(tmp_path, noise=0.1, window_s=60, steady_state={"sample_s": 10}, bias={"time_constant_s": 600})
    rig.cycle(15)
    rig.fuel_offset = 0.05
    advice = rig.cycle(10)
    assert fuel(advice).bias == pytest.approx(0.05 * (1 - math.exp(-1)), abs=0.003)
    assert fuel(advice).residual == pytest.approx(0.05 - fuel(advice).bias, abs=0.002)


def test_the_bias_starts_afresh_at_a_new_operating_point(tmp_path):
    rig = Rig(tmp_path, noise=0.1, window_s=600)
    rig.fuel_per_air = -0.03
    rig.cycle(30)
    rig.inputs["air"] = 42
    assert fuel(rig.cycle(11)).bias == pytest.approx(0.06, abs=0.003)


def test_nothing_is_learnt_during_a_transient(tmp_path):
    rig = Rig(tmp_path, noise=1, window_s=600)
    before = fuel(rig.cycle(12)).bias
    rig.inputs["load"], rig.fuel_offset = 44, 0.2
    assert fuel(rig.cycle(5)).bias == before


def test_an_analysers_held_value_is_taken_in_once(tmp_path):
    rig = Rig(tmp_path, outputs={"fuel": {"analyser": True}})
    rig.forced["fuel"] = Reading(3.5)
    assert fuel(rig.cycle(3)).bias == 0  # nobody knows when this one was sampled
    for value in (3.55, 3.5501):
        rig.forced["fuel"] = Reading(value)
        rig.cycle(3)
    assert rig.state.corrections["fuel"].updates == 2


def test_an_analyser_value_from_before_the_steady_spell_is_not_used(tmp_path):
    rig = Rig(tmp_path, window_s=600, outputs={"fuel": {"analyser": True, "dead_time_s": 300}})
    rig.forced["fuel"] = Reading(3.7)
    assert fuel(rig.cycle(14)).bias == 0
    rig.forced["fuel"] = Reading(3.6)
    assert fuel(rig.cycle()).predicted == pytest.approx(3.6)


@pytest.mark.parametrize("spike", [0.5, 50])
def test_a_spike_barely_moves_the_bias_or_the_advice(tmp_path, spike):
    rig = Rig(tmp_path, noise=0.2)
    before = rig.cycle(10)
    rig.forced["fuel"] = Reading(3.53 + spike)
    during = rig.cycle()
    assert fuel(during).bias == pytest.approx(fuel(before).bias, abs=0.002)
    assert (during.status, during.target_id) == ("move", before.target_id)


def test_a_lasting_gross_error_withholds_and_is_not_absorbed(tmp_path):
    rig = Rig(tmp_path, noise=0.2, outputs={"fuel": {"max_bias": 0.3}})
    rig.cycle(3)
    rig.fuel_offset = 0.6
    advice = rig.cycle(2)
    assert codes(advice.reasons) == [("model_mismatch", "fuel")]
    assert advice.retraining_due
    assert abs(fuel(advice).bias) < 0.01
    rig.fuel_offset = 0
    assert rig.cycle().status == "move"


def test_a_gross_error_at_the_start_withholds_at_once(tmp_path):
    rig = Rig(tmp_path)
    rig.fuel_offset = 3
    assert codes(rig.cycle().reasons) == [("model_mismatch", "fuel")]
    rig.fuel_offset = 0.1
    assert fuel(rig.cycle()).bias == pytest.approx(0.1, abs=1e-5)


def test_retraining_is_due_before_advice_has_to_stop(tmp_path):
    rig = Rig(tmp_path, outputs={"fuel": {"max_bias": 0.3}})
    rig.fuel_offset = 0.2
    advice = rig.cycle()
    assert (advice.status, advice.retraining_due, advice.health) == ("move", True, "maintenance_required")


def test_a_failed_output_sensor_pauses_only_its_own_correction(tmp_path):
    rig = Rig(tmp_path, outputs={"nox": {"node": "i=9"}})
    rig.fuel_offset, rig.forced["nox"] = 0.1, Reading(66)
    rig.cycle()
    rig.forced = {"fuel": Reading(0, "bad"), "nox": Reading(66.01)}
    advice = rig.cycle()
    assert advice.status == "move"
    assert (fuel(advice).correction, fuel(advice).bias) == ("paused", pytest.approx(0.1, abs=1e-5))
    assert rig.state.corrections["nox"].updates == 2
    assert codes(advice.notes) == [("correction_paused", "fuel")]


def test_noisier_predictions_keep_further_from_the_limits(tmp_path):
    quiet, noisy = (
        Rig(tmp_path, noise=noise).cycle(20).constraints["air_ratio"].backoff for noise in (0.2, 2)
    )
    assert noisy > 3 * quiet


def test_state_survives_json_and_loses_only_what_a_change_voids(tmp_path):
    rig = Rig(tmp_path)
    rig.fuel_offset = 0.1
    rig.cycle()
    state = State.model_validate_json(rig.state.model_dump_json())
    assert state.fitted_to(rig.plant) == rig.state

    moved_sensor = state.fitted_to(boiler(tmp_path, outputs={"fuel": {"node": "i=77"}}))
    assert (moved_sensor.corrections, moved_sensor.target) == ({}, state.target)
    fewer_setpoints = state.fitted_to(boiler(tmp_path, inputs={"damper": {"bounds": None, "max_move": None}}))
    assert (list(fewer_setpoints.archive), fewer_setpoints.target) == (["air"], None)
    assert fewer_setpoints.corrections == state.corrections
    retrained = state.fitted_to(boiler(tmp_path, boiler_card()))
    assert (retrained.corrections, retrained.target, retrained.archive) == ({}, None, state.archive)


@pytest.mark.parametrize("failed", [Reading(9.0), Reading(0, "bad"), Reading(4.4, "uncertain")])
def test_a_mismatch_outlasts_the_failure_of_its_sensor(tmp_path, failed):
    rig = Rig(tmp_path, noise=0.2, outputs={"fuel": {"max_bias": 0.3, "valid_range": [1, 4.5]}})
    rig.cycle(3)
    rig.fuel_offset = 0.8
    rig.cycle(2)
    rig.forced["fuel"] = failed
    advice = rig.cycle(3)
    assert codes(advice.reasons) == [("model_mismatch", "fuel")]
    assert "sensor failed" in advice.reasons[0].message
    rig.forced, rig.fuel_offset = {}, 0
    advice = rig.cycle()
    assert advice.status == "move" and fuel(advice).error < 0.01


def test_an_analyser_value_of_unknown_age_is_not_used(tmp_path):
    rig = Rig(tmp_path, window_s=600, outputs={"fuel": {"analyser": True, "stale_s": 86400}})
    rig.forced["fuel"] = Reading(rig.true()["fuel"] - 0.04, age_s=0)
    doubtful = fuel(rig.cycle(12))
    assert (doubtful.bias, doubtful.correction, doubtful.error) == (
        0,
        "waiting",
        pytest.approx(0.02, abs=1e-4),
    )
    rig.forced["fuel"] = Reading(3.3, age_s=6 * 3600)  # a laboratory's result for this morning's sample
    assert fuel(rig.cycle()).bias == 0
    rig.forced["fuel"] = Reading(3.6, age_s=30)
    assert fuel(rig.cycle()).predicted == pytest.approx(3.6)


def test_a_disturbance_during_a_short_move_does_not_shorten_steps_for_good(tmp_path):
    rig = Rig(tmp_path, noise=1, window_s=600, card=boiler_card())
    rig.cycle(12)
    rig.inputs["air"], rig.fuel_offset = 42.6, 0.16
    rig.cycle(11)
    assert (learnt := rig.state.corrections["fuel"].growth) > 3
    rig.cycle(60)
    assert rig.state.corrections["fuel"].growth == pytest.approx(learnt * math.exp(-0.5), rel=0.05)


@pytest.mark.parametrize("change", [{"scale": 1.035}, {"offset": 1}, {"node": "i=77"}])
def test_a_changed_input_sensor_voids_the_bias_that_absorbed_its_error(tmp_path, change):
    rig = Rig(tmp_path)
    rig.fuel_offset = 0.1
    rig.cycle()
    state = rig.state.fitted_to(boiler(tmp_path, inputs={"load": change}))
    assert (state.corrections, state.archive) == ({}, rig.state.archive)


def test_an_analyser_value_of_unknown_age_can_still_stop_the_advice(tmp_path):
    rig = Rig(tmp_path, window_s=600, outputs={"fuel": {"analyser": True}})
    rig.forced["fuel"] = Reading(7.0)
    assert codes(rig.cycle(12).reasons) == [("model_mismatch", "fuel")]
    rig.forced["fuel"] = Reading(3.6, age_s=8 * 3600)  # its clock is in another time zone
    advice = rig.cycle()
    assert (advice.status, fuel(advice).predicted) == ("move", pytest.approx(3.6))


def test_reordering_the_columns_of_a_model_with_no_card_makes_it_another(tmp_path):
    rig = Rig(tmp_path)
    rig.cycle()
    swapped = BOILER.replace("inputs.air", "inputs.X").replace("inputs.damper", "inputs.air")
    plant = PlantModel(load_config(write_boiler(tmp_path, swapped.replace("inputs.X", "inputs.damper"))))
    assert rig.state.target and rig.state.fitted_to(plant).target is None
