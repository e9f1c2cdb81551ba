import pytest

from advisor.advice import Reading, expired, learning, what_if
from advisor.errors import InputError
from tests.support.rig import Rig, boiler_card, watched


def test_what_if_predicts_the_corrected_plant_and_names_broken_limits(tmp_path):
    rig = Rig(tmp_path, card=boiler_card())
    rig.fuel_offset = 0.1
    advice = rig.cycle()
    fine = what_if(rig.plant, advice, rig.state, {"air": 40})
    assert fine.objectives["efficiency"].predicted == pytest.approx(rig.true(air=40)["efficiency"], abs=1e-3)
    assert (fine.setpoints, fine.broken) == ({"air": 40, "damper": 20}, [])
    assert [limit.name for limit in what_if(rig.plant, advice, rig.state, {"air": 19}).broken] == [
        "air",
        "air_ratio",
        None,
    ]


def test_what_if_needs_known_setpoints_and_good_readings(tmp_path):
    rig = Rig(tmp_path)
    with pytest.raises(InputError, match="'load' is not a setpoint"):
        what_if(rig.plant, rig.cycle(), rig.state, {"load": 3})
    rig.forced["load"] = Reading(0, "bad")
    with pytest.raises(InputError, match="good reading of load"):
        what_if(rig.plant, rig.cycle(), rig.state, {"air": 40})


def test_what_if_does_not_answer_from_old_readings_or_a_model_known_to_be_wrong(tmp_path):
    rig = Rig(tmp_path)
    with pytest.raises(InputError, match="out of date"):
        what_if(rig.plant, expired(rig.cycle()), rig.state, {"air": 40})
    rig.fuel_offset = 30
    with pytest.raises(InputError, match="too far to correct"):
        what_if(rig.plant, rig.cycle(3), rig.state, {"air": 40})


def test_what_if_and_the_slopes_agree_with_the_advice_once_the_model_is_corrected(tmp_path):
    rig = Rig(tmp_path, noise=0.3, window_s=600, lag_s=100)
    rig.fuel_per_air = 0.02
    for air in (44, 41, 43):
        rig.inputs["air"] = air
        advice = rig.wait(1800)
    targets = {name: entry.target for name, entry in advice.setpoints.items()}
    there = what_if(rig.plant, advice, rig.state, targets)
    for table, predicted in ((advice.objectives, there.objectives), (advice.constraints, there.constraints)):
        for name, entry in table.items():
            assert (predicted[name].current, predicted[name].predicted) == pytest.approx(
                (entry.current, entry.target), rel=1e-4
            )
    fuel = what_if(rig.plant, advice, rig.state, {"air": 43.1}).outputs["fuel"]
    assert rig.learned().slopes["air"].learned == pytest.approx(
        (fuel.predicted - fuel.current) / 0.1, rel=0.15
    )
    assert fuel.current == pytest.approx(advice.outputs["fuel"].predicted, rel=1e-4)


def test_nothing_is_shown_as_learned_while_the_inputs_are_unknown(tmp_path):
    rig = watched(tmp_path)
    shown = learning(rig.plant, rig.advice, rig.state)
    assert {name: output.measured for name, output in shown.outputs.items()} == {"fuel": True, "nox": False}
    rig.forced["load"] = Reading(0, "bad")
    assert learning(rig.plant, rig.cycle(), rig.state).outputs == {}
