"""Nothing is learned from a reading that is faulty, or that later turns out to have been."""

import math

import pytest

from advisor import Advisor
from advisor.advice import Reading
from tests.support.plants import BOILER, boiler_outputs, write_boiler
from tests.support.rig import Rig, codes, watched


def fuel(advice):
    return advice.outputs["fuel"]


def readings_of_fuel(rig):
    return rig.state.memory.plant_log().counts[:, 0].sum()


def assert_the_model_stands(rig):
    slope = rig.learned().slopes["air"]
    assert fuel(rig.advice).bias == pytest.approx(0, abs=0.005)
    assert slope.learned == pytest.approx(slope.model, abs=0.002)


@pytest.mark.parametrize(
    "reading",
    [Reading(3, "bad"), Reading(3, "uncertain"), Reading(3, age_s=500), Reading(4.6), Reading(math.inf)],
)
def test_a_faulty_output_is_not_learned_and_does_not_stop_the_advice(tmp_path, reading):
    rig = watched(tmp_path, outputs={"fuel": {"valid_range": [1, 4.5], "stale_s": 100}})
    rig.forced["fuel"], rig.inputs["air"] = reading, 41
    advice = rig.wait(1200)
    assert (advice.status, fuel(advice).correction) == ("move", "paused")
    assert codes(advice.notes) == [("correction_paused", "fuel")]
    assert_the_model_stands(rig)


def test_a_failed_output_sensor_pauses_only_its_own_correction(tmp_path):
    rig = Rig(tmp_path, outputs={"nox": {"node": "i=9"}})
    rig.fuel_offset, rig.forced["nox"] = 0.1, Reading(66)
    rig.cycle()
    rig.forced = {"fuel": Reading(0, "bad"), "nox": Reading(66.5)}
    advice = rig.cycle(3)
    assert fuel(advice).bias == pytest.approx(0.1, abs=1e-3)
    assert advice.outputs["nox"].predicted > 66.25


@pytest.mark.parametrize("critical", [True, False])
def test_outputs_are_not_learned_while_an_input_is_unknown(tmp_path, critical):
    rig = watched(tmp_path, inputs={"load": {"critical": critical}})
    rig.forced["load"], rig.inputs["load"] = Reading(0, "bad"), 42
    rig.cycle(2, 250)
    rig.forced, rig.inputs["load"] = {}, 40
    rig.cycle()
    assert_the_model_stands(rig)


@pytest.mark.parametrize("flatline_s", [300, None])
def test_what_a_frozen_output_taught_is_forgotten(tmp_path, flatline_s):
    rig = watched(tmp_path, outputs={"fuel": {"flatline_s": flatline_s}})
    rig.forced["fuel"], rig.inputs["air"] = Reading(rig.true()["fuel"]), 41
    rig.cycle(4, 120)
    assert_the_model_stands(rig)


def test_what_a_frozen_input_taught_is_forgotten(tmp_path):
    rig = watched(tmp_path, inputs={"load": {"flatline_s": 300}})
    rig.forced["load"], rig.inputs["load"] = Reading(40), 41
    assert fuel(rig.wait(200)).bias > 0.01
    assert codes(rig.wait(200).reasons) == [("flatline", "load")]
    rig.forced, rig.inputs["load"] = {}, 40
    rig.wait(700)
    assert_the_model_stands(rig)


def test_a_freeze_that_begins_and_ends_between_two_cycles_is_not_learned(tmp_path):
    rig = watched(tmp_path, lag_s=150, outputs={"fuel": {"flatline_s": 300}})
    rig.forced["fuel"], rig.inputs["air"] = Reading(rig.true()["fuel"]), 41
    rig.sample(150)
    rig.forced, rig.inputs["air"] = {}, 44
    rig.wait(1800)
    assert rig.learned().slopes["air"].learned == pytest.approx(0.034, abs=0.01)  # the freeze would say 0


def test_the_error_of_a_meter_that_a_balance_names_is_unlearned(tmp_path):
    balances = {"twin": {"value": "fuel - fuel_2", "tolerance": 0.02}}
    rig = Rig(tmp_path, noise=0.3, window_s=600, signals={"fuel_2": {"node": "i=9"}}, balances=balances)
    rig.forced["fuel_2"] = Reading(rig.true()["fuel"])
    rig.cycle(4, 1800)
    for _ in range(16):
        rig.fuel_offset -= 0.005
        advice = rig.wait(600)
    assert "fuel" in advice.balances["twin"].suspects
    assert fuel(advice).bias == pytest.approx(0, abs=0.015)


def test_nothing_is_learned_from_a_stop_or_a_start(tmp_path):
    rig = watched(tmp_path, steady_state={"running": "load > 10"})
    rig.forced = {"load": Reading(0), "fuel": Reading(0)}
    rig.wait(300)
    rig.forced = {"fuel": Reading(4.2)}
    rig.wait(500)
    rig.forced = {}
    assert rig.wait(300).status == "move"
    assert_the_model_stands(rig)


@pytest.mark.parametrize(("tag", "spike"), [("fuel", 4.0), ("fuel", 50), ("air", 55)])
@pytest.mark.parametrize("samples_after", [0, 3])
def test_a_spike_moves_neither_the_belief_nor_the_advice(tmp_path, tag, spike, samples_after):
    rig = watched(tmp_path)
    before, rig.forced[tag] = rig.advice, Reading(spike)
    rig.sample()
    rig.forced = {}
    rig.sample(samples_after)
    for advice in (rig.advise(), rig.cycle()):
        assert fuel(advice).bias == pytest.approx(fuel(before).bias, abs=0.002)
        assert (advice.status, advice.target_id, advice.move.id) == ("move", before.target_id, 1)


def test_an_analysers_held_value_is_taken_in_once(tmp_path):
    rig = Rig(tmp_path, outputs={"fuel": {"analyser": True}})
    for value in (3.5, 3.55, 3.5501):
        rig.forced["fuel"] = Reading(value)
        rig.cycle(2)
    rig.restart()
    rig.cycle()
    assert readings_of_fuel(rig) == 2  # nobody knows when the first was sampled


def test_an_analyser_value_of_unknown_age_is_half_believed_until_a_dated_one_comes(tmp_path):
    rig = Rig(tmp_path, window_s=600, outputs={"fuel": {"analyser": True, "stale_s": 86400}})
    rig.forced["fuel"] = Reading(rig.true()["fuel"] - 0.2, age_s=0)
    doubtful = fuel(rig.wait(720))
    assert doubtful.correction == "waiting" and doubtful.error > 0.09
    rig.forced["fuel"] = Reading(3.0, age_s=6 * 3600)  # sampled before the plant was watched
    assert fuel(rig.cycle()).bias == pytest.approx(doubtful.bias, abs=0.001)
    rig.forced["fuel"] = Reading(3.6, age_s=30)
    sure = fuel(rig.cycle())
    assert (sure.correction, sure.predicted) == ("active", pytest.approx(3.6, abs=0.002))


def test_a_sample_that_was_drawn_while_an_input_was_unknown_is_not_learned(tmp_path):
    rig = Rig(tmp_path, window_s=600, outputs={"fuel": {"analyser": True, "dead_time_s": 1800}})
    for value in (3.53, 3.531):
        rig.forced["fuel"] = Reading(value)
        rig.wait(2400)
    rig.forced["load"] = Reading(0, "bad")
    rig.wait(3600)
    del rig.forced["load"]
    rig.wait(900)
    rig.forced["fuel"] = Reading(3.7)
    rig.cycle()
    assert readings_of_fuel(rig) == 1


def test_one_wild_laboratory_result_is_set_aside(tmp_path):
    rig = Rig(tmp_path, window_s=600, outputs={"fuel": {"analyser": True}})
    biases = []
    for gap in (0.001, -0.001, 0.002, 0, -0.002, 0.001, 0.6, 0):
        rig.forced["fuel"] = Reading(rig.true()["fuel"] + gap)
        biases.append(fuel(rig.wait(900)).bias)
    assert max(map(abs, biases)) < 0.01


def test_a_move_at_the_start_of_each_window_is_not_taken_for_a_wandering_meter(tmp_path):
    unit = Advisor(write_boiler(tmp_path, BOILER.replace("window_s = 0", "window_s = 600")))
    inputs = {"load": 40.0, "air": 44.0, "damper": 30.0}
    for time_s in range(0, 4201, 60):
        fuel = float(boiler_outputs(**inputs)["fuel"])
        unit.observe(time_s, inputs | {"fuel": fuel})
        if time_s and not time_s % 600:
            believed = unit.advise(time_s).constraints["air_ratio"].current
            assert believed == pytest.approx(inputs["air"] / (9.5 * fuel), abs=0.001)
            inputs["air"] -= 2 if time_s < 3000 else 0.5
