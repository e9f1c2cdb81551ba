"""The benefit is counted against the setpoints that the plant would have had."""

import pytest

from tests.support.conditions import ADJUSTABLE
from tests.support.rig import THRIFTY, TWO_TAGS, watched


@pytest.fixture(params=[{}, TWO_TAGS], ids=["one tag", "two tags"])
def rig(request, tmp_path):
    rig = watched(
        tmp_path, prices=ADJUSTABLE["prices"], money=ADJUSTABLE["money"], **request.param, **THRIFTY
    )
    rig.fuel_per_air = 0.01
    return rig


def followed_twice(rig):
    for _ in range(2):
        rig.follow()
        rig.wait(1800)
    return rig.advice.benefit["efficiency"]


def gain_over(rig, figure="efficiency", **setpoints):
    return rig.true()[figure] - rig.true(**setpoints)[figure]


def test_followed_moves_earn_what_the_plant_shows_also_after_a_restart(rig):
    benefit, true = followed_twice(rig), gain_over(rig, air=44, damper=20)
    assert benefit.realised == pytest.approx(true, abs=min(3 * benefit.uncertainty, 0.05 * true))
    assert rig.advice.money_benefit.realised == pytest.approx(
        -500 * gain_over(rig, "fuel", air=44, damper=20), rel=0.05
    )
    assert benefit.left > 1
    rig.restart()
    assert rig.cycle().benefit["efficiency"].realised == pytest.approx(benefit.realised, rel=0.02)


def test_neither_the_load_nor_an_operators_own_change_is_claimed(rig):
    for change in ({"load": 41}, {"damper": 5}, {"air": 36}):
        rig.inputs.update(change)
        assert rig.wait(1800).benefit["efficiency"].realised == pytest.approx(0, abs=0.02)


def test_going_back_gives_up_the_benefit(rig):
    followed_twice(rig)
    rig.inputs.update(air=44, damper=20)
    assert rig.wait(1800).benefit["efficiency"].realised == pytest.approx(0, abs=0.05)


def test_a_flow_that_follows_the_load_carries_its_baseline_along(rig):
    followed_twice(rig)
    rig.inputs.update(load=44, air=1.1 * rig.inputs["air"])
    benefit = rig.cycle(4, 300).benefit["efficiency"]
    assert benefit.realised == pytest.approx(gain_over(rig, air=1.1 * 44, damper=20), rel=0.1)


def test_going_back_by_hand_while_the_load_moves_gives_up_the_benefit(rig):
    followed_twice(rig)
    rig.wait(1800)
    rig.inputs.update(load=41, damper=20)
    rig.cycle(2, 300)
    assert rig.state.baseline["damper"].value == pytest.approx(20, abs=0.3)


def test_loads_that_must_add_up_still_do_in_the_baseline(tmp_path):
    tie = {"value": "air + damper - load", "equals": 24, "tolerance": 0.5}
    rig = watched(tmp_path, constraints={"tie": tie}, **THRIFTY)
    rig.follow()
    rig.cycle(2, 600)
    moved = rig.inputs["air"] - 44
    assert abs(moved) > 0.5
    for _ in range(4):
        rig.inputs.update(
            {name: rig.inputs[name] + rise for name, rise in (("load", 2), ("air", 1), ("damper", 1))}
        )
        rig.wait(600)
    air, damper = (rig.state.baseline[name].value for name in ("air", "damper"))
    assert (air, damper) == pytest.approx((48, 24), abs=0.3)


def test_advised_steps_that_share_a_ratio_are_not_taken_to_follow_the_load(tmp_path):
    rig = watched(tmp_path, **TWO_TAGS, **THRIFTY)
    before, pending = dict(rig.inputs), rig.state.moves.open
    steps = [step.model_copy(update={"after": 1.05 * step.before}) for step in pending.move.steps]
    assert len(steps) == 2
    pending = pending.model_copy(update={"move": pending.move.model_copy(update={"steps": steps})})
    rig.state = rig.state.model_copy(update={"moves": rig.state.moves.model_copy(update={"open": pending})})
    rig.inputs.update({step.setpoint: step.after for step in steps}, load=44)
    rig.wait(120)
    assert {name: each.value for name, each in rig.state.baseline.items()} == {
        name: before[name] for name in ("air", "damper")
    }
