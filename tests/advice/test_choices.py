import pytest

from advisor.advice.choices import Lock, Prefer, Respond
from advisor.errors import InputError
from tests.support.rig import Rig


@pytest.mark.parametrize("index", [0, 8, -1])
def test_a_chosen_point_of_the_front_becomes_the_target(tmp_path, index):
    rig = Rig(tmp_path)
    knee = rig.cycle(4)
    point = knee.front[index]
    rig.act(Prefer(objectives=point.objectives))
    chosen = rig.cycle()
    assert chosen.policy == "operator"
    assert chosen.objectives["efficiency"].target == pytest.approx(point.objectives["efficiency"], abs=0.15)
    assert chosen.objectives["emissions"].target == pytest.approx(point.objectives["emissions"], abs=0.6)
    rig.act(Prefer(objectives=None))
    assert rig.cycle().setpoints["air"].target == pytest.approx(knee.setpoints["air"].target, abs=0.3)


def test_an_answer_stands_until_the_target_changes(tmp_path):
    rig = Rig(tmp_path)
    advice = rig.cycle()
    summary = rig.act(Respond(target_id=advice.target_id, decision="accepted", note="fan noise"))
    assert summary == "Accepted move 1: fan noise"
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
    rig.cycle()
    with pytest.raises(InputError, match=message):
        rig.act(action)
