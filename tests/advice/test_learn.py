import numpy as np
import pytest

from advisor.advice import Reading
from advisor.advice.choices import ResetLearning
from advisor.model.card import Caveat
from tests.support.rig import THRIFTY, Rig, boiler_card, codes, watched

MODEL_SLOPE = 0.0024 * (44 - 30)  # of the fuel, by air


def fuel(advice):
    return advice.outputs["fuel"]


def stepped(rig, airs=(41, 44, 47, 44), seconds=1800):
    """Moves that nobody advised."""
    for air in airs:
        rig.inputs["air"] = air
        rig.cycle(2, seconds / 2)
    return rig.learned().slopes["air"]


def test_the_first_cycle_puts_the_model_on_the_plant(tmp_path):
    rig = Rig(tmp_path)
    rig.fuel_offset = 0.2
    advice = rig.cycle()
    assert fuel(advice).bias == pytest.approx(0.2, abs=1e-4)
    assert advice.objectives["efficiency"].current == pytest.approx(rig.true()["efficiency"], abs=0.01)
    assert (fuel(advice).correction, advice.outputs["nox"].correction) == ("active", "unmeasured")


@pytest.mark.parametrize(("lag_s", "noise"), [(40, 1), (450, 1), (450, 0)])
def test_a_wrong_slope_and_the_lag_are_learned_from_moves_that_nobody_advised(tmp_path, lag_s, noise):
    rig = watched(tmp_path, noise=noise, lag_s=lag_s)
    rig.fuel_per_air = -0.05
    before, slope = rig.learned().slopes["air"], stepped(rig)
    assert (before.learned, slope.model) == pytest.approx((MODEL_SLOPE, MODEL_SLOPE), abs=0.001)
    assert slope.learned == pytest.approx(MODEL_SLOPE - 0.05, abs=0.003)
    assert slope.uncertainty < before.uncertainty / 5
    assert rig.learned().time_constant_s == pytest.approx(lag_s, rel=0.5)
    assert rig.learned().slopes["damper"].uncertainty > 0.001  # it has never moved


def test_a_slope_is_learned_from_a_plant_that_never_settles(tmp_path):
    rig = watched(tmp_path, lag_s=600, outputs={"fuel": {"time_constant_s": 600}})
    rig.fuel_per_air = 0.03
    for air in (41, 46, 42, 47, 41, 45, 42, 44):
        rig.inputs["air"] = air
        assert rig.wait(400).status != "withheld"
    assert rig.learned().slopes["air"].learned == pytest.approx(MODEL_SLOPE + 0.03, abs=0.006)


def test_a_late_laboratory_result_counts_for_the_time_of_its_sample(tmp_path):
    rig = Rig(tmp_path, window_s=600, outputs={"fuel": {"analyser": True, "dead_time_s": 7200}})
    rig.fuel_per_air, results = -0.05, [3.53, 3.531]
    for number, air in enumerate([44, 41, 47, 42, 46, 44, 44, 44]):
        rig.inputs["air"] = air
        rig.sample(180)
        rig.forced["fuel"] = Reading(results[number])
        results.append(rig.true()["fuel"] + 1e-6 * number)
        rig.wait(1800)
    assert rig.learned().slopes["air"].learned == pytest.approx(MODEL_SLOPE - 0.05, abs=0.008)


def test_a_drifting_level_is_followed_and_not_taken_for_a_slope(tmp_path):
    rig = watched(tmp_path, noise=1)
    stepped(rig)
    for _ in range(12):
        rig.fuel_offset += 0.004
        advice = rig.wait(1800)
    assert fuel(advice).bias == pytest.approx(0.048, abs=0.005)
    assert rig.learned().slopes["air"].learned == pytest.approx(MODEL_SLOPE, abs=0.003)


def test_a_reset_forgets_the_slopes_once_and_does_not_pause_the_advice(tmp_path):
    rig = watched(tmp_path)
    rig.fuel_per_air, rig.fuel_offset = -0.05, 0.01
    stepped(rig, (41, 44))
    rig.act(ResetLearning())
    advice = rig.cycle()
    assert (advice.status, fuel(advice).bias) == ("move", pytest.approx(0.01, abs=0.002))
    assert rig.learned().slopes["air"].learned == pytest.approx(MODEL_SLOPE, abs=0.002)
    rig.restart()
    assert stepped(rig, (41, 44)).learned == pytest.approx(MODEL_SLOPE - 0.05, abs=0.005)


@pytest.mark.parametrize("sign", ["-", "0"])
def test_a_slope_never_has_a_sign_that_the_engineer_rules_out(tmp_path, sign):
    rig = watched(tmp_path, outputs={"fuel": {"gains": {"air": sign, "damper": "-"}}})
    slopes = rig.learned().slopes
    assert slopes["air"].learned == pytest.approx(0, abs=1e-4)
    assert slopes["damper"].learned == pytest.approx(slopes["damper"].model, rel=0.05)


def test_an_output_that_the_model_cannot_predict_is_learned_if_it_is_measured(tmp_path):
    card = boiler_card([Caveat(code="output_not_predicted", names=["fuel"], message="Beware.")])
    rig = watched(tmp_path, card=card, **THRIFTY)
    assert codes(rig.advice.notes) == [("output_not_predicted", "fuel")]
    assert (rig.advice.move.purpose, rig.learned().slopes["air"].learned) == (
        "test",
        pytest.approx(0, abs=1e-3),
    )
    assert stepped(rig).learned == pytest.approx(MODEL_SLOPE, abs=0.003)


def test_noisier_readings_keep_the_plant_further_from_its_limits(tmp_path):
    quiet, noisy = (
        watched(tmp_path, noise=noise).advice.constraints["air_ratio"].backoff for noise in (0.2, 5)
    )
    assert noisy > 3 * quiet


def test_a_plant_with_a_slope_of_the_other_sign_is_led_to_its_true_optimum(tmp_path):
    rig = watched(tmp_path, lag_s=100, **THRIFTY)
    rig.fuel_per_damper = 0.006  # so the damper is best at 10, and not at 60
    start = rig.true()["efficiency"]
    points = [rig.true(air=air, damper=10) for air in np.arange(30, 44, 0.02)]
    best = max(point["efficiency"] for point in points if point["air_ratio"] >= 1.05)
    history = rig.settle(120)
    assert (rig.true()["efficiency"] - start) / (best - start) > 0.95
    assert all(advice.status != "withheld" for advice in history) and rig.true()["air_ratio"] >= 1.05
