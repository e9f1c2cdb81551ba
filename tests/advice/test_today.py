"""Advice under operators' limits and bounds, and under the day's prices."""

import pytest

from advisor.advice import Reading, what_if
from advisor.advice.choices import SetBounds, SetLimit, SetPrice
from tests.support.conditions import ADJUSTABLE
from tests.support.rig import THRIFTY, Rig, codes, moves_in

SHIFT = 8 * 3600


@pytest.fixture
def rig(tmp_path):
    """At its best point, against the air ratio's minimum."""
    rig = Rig(
        tmp_path,
        moves={"tests": False},
        constraints={"air_ratio": {"min": 1.2, "adjustable": [1.02, 1.5]}},
        **{key: ADJUSTABLE[key] for key in ("inputs", "prices", "money")},
        **THRIFTY,
    )
    rig.inputs.update(air=39, damper=60)
    rig.settle()
    return rig


def test_a_tighter_limit_is_recovered_and_kept_until_it_lapses(rig):
    rig.act(SetLimit(constraint="air_ratio", min=1.28, for_s=SHIFT))
    history = rig.settle()
    assert (history[0].move.purpose, history[0].constraints["air_ratio"].min) == ("recover", 1.28)
    assert ("recovering", "air_ratio") in codes(history[0].notes)
    assert 1.28 <= rig.true()["air_ratio"] < 1.3
    assert [limit.name for limit in what_if(rig.plant, rig.advice, rig.state, {"air": 39}).broken] == [
        "air_ratio"
    ]
    rig.clock += SHIFT
    assert rig.settle()[-1].constraints["air_ratio"].min == 1.2
    assert 1.2 <= rig.true()["air_ratio"] < 1.22


def test_narrower_bounds_bring_a_setpoint_inside_them(rig):
    rig.act(SetBounds(setpoint="air", min=42, for_s=SHIFT))
    history = rig.settle()
    assert moves_in(history)[0].purpose == "recover" and "Combustion air" in moves_in(history)[0].why
    assert (history[-1].setpoints["air"].min, rig.inputs["air"]) == (42, pytest.approx(42.1, abs=0.11))


def test_new_bounds_withdraw_an_offer_that_leaves_them(tmp_path):
    rig = Rig(tmp_path, **ADJUSTABLE, **THRIFTY)
    rig.cycle()
    rig.act(SetBounds(setpoint="air", min=43, for_s=SHIFT))
    assert rig.cycle().outcome.cause.code == "limit_at_risk"
    assert 43 <= rig.advice.setpoints["air"].next < 44


def test_easing_a_limit_earns_what_it_was_said_to_be_worth(rig):
    before = rig.advice
    worth = before.constraints["air_ratio"].worth
    rig.act(SetLimit(constraint="air_ratio", min=1.18, for_s=SHIFT))
    after = rig.cycle()
    gain = after.objectives["efficiency"].target - before.objectives["efficiency"].target
    assert gain == pytest.approx(0.02 * worth.per_unit, rel=0.25)
    assert after.money.target - before.money.target == pytest.approx(0.02 * worth.money_per_unit, rel=0.25)


def test_a_new_price_changes_the_money_and_the_worth_of_a_limit(rig):
    before = rig.advice
    rig.act(SetPrice(price="gas", value=750, for_s=SHIFT))
    after = rig.cycle()
    assert (after.prices["gas"].value, after.prices["gas"].source) == (750, "operator")
    assert after.money.current == pytest.approx(60 * 40 - 750 * rig.true()["fuel"], abs=0.5)
    worths = [advice.constraints["air_ratio"].worth.money_per_unit for advice in (before, after)]
    assert worths[1] == pytest.approx(1.5 * worths[0], rel=0.1)


def test_a_price_from_a_tag_steers_the_target_and_the_configs_stands_in_for_it(tmp_path):
    rig = Rig(
        tmp_path,
        signals={"tariff": {"node": "i=5", "critical": False, "hold_s": 0}},
        prices={"gas": {"value": 500, "signal": "tariff"}},
        policy={"kind": "expression", "minimize": "gas * fuel + 2 * emissions"},
    )
    history = []
    for reading in (Reading(100), Reading(101), Reading(0, "bad")):
        rig.forced["tariff"] = reading
        history.append(rig.cycle())
    cheap, wandering, failed = history
    assert [(each.prices["gas"].value, each.prices["gas"].source) for each in (cheap, failed)] == [
        (100, "plant"),
        (500, "config"),
    ]
    assert wandering.target_id == cheap.target_id
    assert failed.setpoints["air"].target < cheap.setpoints["air"].target - 3
    assert codes(failed.notes) == [("signal_failed", "tariff")]
