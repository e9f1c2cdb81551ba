"""What outlives a restart, a change of model or config, and a clock that is set."""

import json
from pathlib import Path

import pytest

from advisor.advice import Reading, State
from advisor.config import load_config
from advisor.model.plant import PlantModel
from tests.support.plants import BOILER, write_boiler
from tests.support.rig import Rig, boiler_card, codes, watched

# As the first release left the boiler, with its fuel 0.1 and then 2 above the model.
FORMAT_1 = json.loads((Path(__file__).parent / "data" / "state-format-1.json").read_text(encoding="utf-8"))


def taught(folder):
    rig = watched(folder)
    rig.fuel_per_air = -0.05
    for air in (41, 44):
        rig.inputs["air"] = air
        rig.wait(1800)
    return rig


def learned_error(rig):
    slope = rig.learned().slopes["air"]
    return slope.learned - slope.model


@pytest.mark.parametrize(
    ("change", "error"),
    [
        ({}, -0.05),
        ({"card": boiler_card()}, -0.05),
        ({"constraints": {"air_ratio": {"min": 1.1}}, "outputs": {"nox": {"node": "i=9"}}}, -0.05),
        ({"inputs": {"damper": {"bounds": None, "max_move": None}}}, -0.05),
        ({"outputs": {"fuel": {"node": "i=77"}}}, 0),
        ({"inputs": {"load": {"scale": 1.035}}}, 0),
        ({"inputs": {"air": {"node": "i=77"}}}, 0),
    ],
)
def test_what_was_learned_outlives_all_but_a_change_of_its_sensors(tmp_path, change, error):
    rig = taught(tmp_path)
    rig.restart(**change)
    assert rig.wait(620).status != "withheld"
    assert learned_error(rig) == pytest.approx(error, abs=0.006)


def test_json_loses_nothing_and_a_new_model_keeps_the_archive_but_not_the_target(tmp_path):
    rig = taught(tmp_path)
    state = rig.state
    rig.restart()
    assert rig.state.fitted_to(rig.plant) == state
    rig.restart(card=boiler_card())
    retrained = state.fitted_to(rig.plant)
    assert (retrained.target, retrained.archive) == (None, state.archive)
    rig.restart(inputs={"damper": {"bounds": None, "max_move": None}})
    fewer = state.fitted_to(rig.plant)
    assert (list(fewer.archive), fewer.target) == (["air"], None)


def test_reordering_the_columns_of_a_model_with_no_card_makes_it_another(tmp_path):
    rig = Rig(tmp_path)
    rig.cycle()
    swapped = BOILER.replace("inputs.air", "inputs.X").replace("inputs.damper", "inputs.air")
    plant = PlantModel(load_config(write_boiler(tmp_path, swapped.replace("inputs.X", "inputs.damper"))))
    assert rig.state.target and rig.state.fitted_to(plant).target is None


@pytest.mark.parametrize("seconds", [-86400, -100, 3600])
def test_setting_the_clock_loses_neither_what_was_learned_nor_the_move_in_hand(tmp_path, seconds):
    rig = taught(tmp_path)
    rig.follow()
    move = rig.cycle().move
    rig.epoch += seconds
    history = [rig.wait(wait) for wait in (60, 600, 600)]
    assert [(each.outcome.move_id, each.outcome.ended) for each in history if each.outcome][:1] == [
        (move.id, "judged")
    ]
    assert learned_error(rig) == pytest.approx(-0.05, abs=0.008)


def test_a_bias_of_format_1_serves_until_the_output_is_measured(tmp_path):
    rig = Rig(tmp_path)
    rig.state, rig.forced["fuel"] = State.model_validate(FORMAT_1["biased"]), Reading(0, "bad")
    advice = rig.wait(600)
    assert (advice.cycle, advice.warm_started, advice.status) == (
        FORMAT_1["biased"]["cycle"] + 1,
        True,
        "move",
    )
    assert advice.outputs["fuel"].bias == pytest.approx(0.1, abs=1e-4)
    rig.forced = {}
    assert rig.cycle().outputs["fuel"].bias == pytest.approx(0, abs=1e-4)


def test_a_mismatch_of_format_1_stands_until_a_reading_agrees(tmp_path):
    rig = Rig(tmp_path)
    rig.state, rig.forced["fuel"] = State.model_validate(FORMAT_1["mismatched"]), Reading(0, "bad")
    assert codes(rig.wait(600).reasons) == [("model_mismatch", "fuel")]
    rig.forced = {}
    assert rig.cycle().status == "move"
