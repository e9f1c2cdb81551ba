"""Responses in time, drift and laboratory results, as they are learned on line."""

import numpy as np
import pytest
from skl2onnx import to_onnx
from sklearn.ensemble import RandomForestRegressor

from advisor.advice import Reading, State
from advisor.advice.belief.learn import belief_at
from advisor.advice.laboratory import LabResult
from advisor.advice.wording import utc
from advisor.model.plant import PlantModel
from tests.support.plants import boiler_outputs
from tests.support.rig import TWO_TAGS, Rig, watched


def belief_of(rig):
    inputs = np.array([rig.inputs[name] for name in rig.plant.config.inputs])
    return belief_at(rig.plant, rig.state.memory, inputs, rig.state.time)


def test_one_input_may_answer_the_wrong_way_first_while_another_does_not(tmp_path):
    rig, felt = watched(tmp_path, lag_s=100), 44.0
    for air, damper in [(41, 20), (41, 40), (45, 40), (45, 15), (42, 15), (42, 35), (44, 35), (44, 20)]:
        rig.inputs |= {"air": air, "damper": damper}
        for _ in range(180):
            felt += (air - felt) / 25
            rig.fuel_offset = -0.12 * (air - felt)
            rig.sample()
        rig.advise()
    learned = rig.learned()
    air, damper = (np.array(learned.responses[name].values) for name in ("air", "damper"))
    assert air[-1] == pytest.approx(learned.slopes["air"].model, abs=0.005)
    assert air.min() < -0.6 * air[-1] and damper.max() < 0.15 * -damper[-1]


def test_a_loop_that_wanders_about_its_setpoint_teaches_no_slope(tmp_path):
    """The loop answers an upset, which also moves the output."""
    rig = watched(tmp_path, **TWO_TAGS)
    for upset in np.random.default_rng(0).normal(size=120):
        rig.forced["air"], rig.fuel_offset = Reading(44 + 0.3 * upset), -0.02 * upset
        rig.sample(12)
    rig.advise()
    slope = rig.learned().slopes["air"]
    assert slope.learned == pytest.approx(slope.model, abs=0.003)


@pytest.mark.parametrize(("max_bias", "drift"), [(None, -0.12), (1.0, 0.0)])
def test_drift_is_told_from_an_error_that_was_there_at_first(tmp_path, max_bias, drift):
    rig = Rig(tmp_path, noise=0.3, window_s=600, outputs={"fuel": {"max_bias": max_bias}})
    rig.fuel_offset = 0.2
    for _ in range(25):
        rig.wait(1200)
        rig.fuel_offset -= 0.005
    assert belief_of(rig).drift[0] == pytest.approx(drift, abs=0.015)


def test_laboratory_results_count_for_their_samples_and_can_be_corrected(tmp_path):
    rig, results = watched(tmp_path, outputs={"nox": {"lab": True}}), []

    def error_after(results):
        rig.choices = rig.choices.model_copy(update={"lab_results": results})
        rig.cycle()
        return belief_of(rig).outputs(np.array([[40, 42, 20]]))[0, 1] - boiler_outputs(40, 42, 20)["nox"]

    for air in (42, 46, 43, 47):
        rig.inputs["air"] = air
        rig.wait(3600)
        value = rig.true()["emissions"] + 5 + 0.5 * (air - 44)
        results.append(LabResult(output="nox", value=value, sampled_at=utc(rig.epoch + rig.clock), by="ana"))
        rig.inputs["air"] = 44
        rig.wait(3600)
        right = error_after(results)
    assert right == pytest.approx(4, abs=0.4)
    assert error_after([results[0].model_copy(update={"value": results[0].value + 3}), *results[1:]]) > 4.8
    assert error_after(results) == pytest.approx(4, abs=0.4)


def test_the_slope_of_a_tree_is_taken_across_its_steps(tmp_path):
    x = np.random.default_rng(0).uniform([30, 20, 0], [50, 60, 100], (600, 3))
    y = np.column_stack([0.02 * x[:, 1], x[:, 0]])
    trees = RandomForestRegressor(5, max_depth=6, random_state=0).fit(x[:, :3], y * [50, 0.01])
    rig = Rig(tmp_path)
    (tmp_path / "boiler.onnx").write_bytes(to_onnx(trees, x[:1].astype(np.float32)).SerializeToString())
    plant = PlantModel(rig.plant.config)
    for air in range(28, 56, 4):
        belief = belief_at(plant, State().fitted_to(plant).memory, np.array([40.0, air, 20.0]), 0.0)
        assert np.stack(belief.slopes([1]))[:2, 0, 0] == pytest.approx(1, rel=0.3)


def test_watching_that_begins_in_the_middle_of_a_response_teaches_no_slope(tmp_path):
    rig = Rig(tmp_path, noise=0.3, window_s=600)
    for sample in range(180):
        left = np.exp(-sample / 4)
        rig.offsets["damper"], rig.fuel_offset = 2 * left, 0.15 * left
        rig.sample()
    rig.advise()
    slope = rig.learned().slopes["damper"]
    assert slope.learned == pytest.approx(slope.model, abs=0.005)
