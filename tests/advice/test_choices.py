import pytest

from advisor.advice import Reading, expired, what_if
from advisor.advice.choices import Lock, Prefer, Respond, apply_action
from advisor.errors import InputError
from tests.support.rig import Rig, boiler_card


def act(rig, advice, action):
    rig.choices, summary = apply_action(
        rig.choices, action, "operator", advice.time, rig.plant.config, advice
    )
    return summary


@pytest.mark.parametrize("index", [0, 8, -1])
def test_a_chosen_point_of_the_front_becomes_the_target(tmp_path, index):
    rig = Rig(tmp_path)
    knee = rig.cycle()
    point = knee.front[index]
    act(rig, knee, Prefer(objectives=point.objectives))
    chosen = rig.cycle()
    assert chosen.policy == "operator"
    assert chosen.objectives["efficiency"].target == pytest.approx(point.objectives["efficiency"], abs=0.15)
    assert chosen.objectives["emissions"].target == pytest.approx(point.objectives["emissions"], abs=0.6)
    act(rig, chosen, Prefer(objectives=None))
    assert rig.cycle().setpoints["air"].target == pytest.approx(knee.setpoints["air"].target, abs=0.3)


def test_an_answer_stands_until_the_target_changes(tmp_path):
    rig = Rig(tmp_path)
    advice = rig.cycle()
    summary = act(rig, advice, Respond(target_id=advice.target_id, decision="declined", note="fan noise"))
    assert summary == "Declined the advice: fan noise"
    assert rig.cycle().response.note == "fan noise"
    rig.inputs["load"] = 35
    assert rig.cycle().response is None


@pytest.mark.parametrize(
    ("action", "message"),
    [
        (Lock(setpoint="aire", locked=True), "Did you mean 'air'"),
        (Prefer(objectives={"efficiency": 88}), "efficiency, emissions"),
        (Respond(target_id=7, decision="accepted"), "no longer stands"),
        (Respond(target_id=1, decision="declined", note=" "), "Give a reason"),
    ],
)
def test_an_action_that_does_not_apply_is_refused(tmp_path, action, message):
    rig = Rig(tmp_path)
    with pytest.raises(InputError, match=message):
        act(rig, rig.cycle(), action)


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
    rig.fuel_offset = 2
    with pytest.raises(InputError, match="too far to correct"):
        what_if(rig.plant, rig.cycle(3), rig.state, {"air": 40})
