import re
from itertools import pairwise

import numpy as np
import pytest
from hypothesis import Phase, given, settings
from hypothesis import strategies as st

from advisor.advice import Choices, Reading
from advisor.config import load_config
from advisor.model.card import Caveat
from advisor.model.plant import PlantModel
from tests.support.plants import BOILER, write_boiler
from tests.support.rig import THRIFTY, Rig, boiler_card, codes, moves_in, watched

ALL_MEASURED = {"objectives": {"emissions": {"minimize": "2.75 * fuel"}}}


def targets(advice):
    return {name: entry.target for name, entry in {**advice.setpoints, **advice.objectives}.items()}


def true_front(rig):
    """With the damper at its best, air alone runs along the front."""
    points = [rig.true(air=air, damper=60) for air in np.linspace(30, 48, 1801)]
    return [point for point in points if 1.052 <= point["air_ratio"] <= 1.398]


def test_the_default_target_is_the_knee_of_the_true_front(tmp_path):
    rig = Rig(tmp_path)
    front = true_front(rig)
    costs = np.array([[-point["efficiency"], point["emissions"]] for point in front])
    ends = np.argmin(costs / np.ptp(costs, axis=0) @ [[1, 0.1], [0.1, 1]], axis=0)
    knee = front[np.argmin((costs / np.ptp(costs[ends], axis=0)).sum(axis=1))]
    advice = rig.cycle()
    assert targets(advice)["air"] == pytest.approx(knee["air"], abs=0.3)
    assert targets(advice)["damper"] == pytest.approx(60, abs=1)
    assert (advice.warm_started, rig.cycle().warm_started) == (False, True)


def test_a_steep_tail_on_the_front_does_not_shift_the_knee(tmp_path):
    def target(nox):
        objectives = {"efficiency": {"maximize": "-air"}, "emissions": {"minimize": nox}}
        return targets(Rig(tmp_path, objectives=objectives, constraints={"air_ratio": {"max": 9}}).cycle())[
            "air"
        ]

    curve = "min(air - 45, 0) ** 2 + 3 * max(45 - air, 0)"
    assert target(f"{curve} - 0.05 * max(air - 45, 0)") == pytest.approx(target(curve), abs=0.3)


def test_the_same_inputs_give_the_same_advice(tmp_path):
    assert Rig(tmp_path, noise=1).cycle(3) == Rig(tmp_path, noise=1).cycle(3)


def test_weights_lean_the_target(tmp_path):
    def efficiency(**weights):
        return targets(Rig(tmp_path, policy={"kind": "weights", "weights": weights}).cycle())["efficiency"]

    best = max(point["efficiency"] for point in true_front(Rig(tmp_path)))
    assert efficiency(efficiency=1) == pytest.approx(best, abs=0.05)
    assert efficiency(efficiency=1, emissions=4) < efficiency(efficiency=1, emissions=1) < best - 1


def test_the_limit_policy_takes_the_best_that_the_limit_allows(tmp_path):
    rig = Rig(tmp_path, policy={"kind": "limit", "objective": "efficiency", "limits": {"emissions": 64}})
    advice = rig.cycle()
    best = max(point["efficiency"] for point in true_front(rig) if point["emissions"] <= 64)
    assert targets(advice)["emissions"] <= 64
    assert targets(advice)["efficiency"] == pytest.approx(best, abs=0.1)


def test_a_policy_limit_out_of_reach_is_approached_and_said(tmp_path):
    rig = Rig(tmp_path, policy={"kind": "limit", "objective": "emissions", "limits": {"efficiency": 99}})
    advice = rig.cycle()
    assert targets(advice)["efficiency"] == pytest.approx(
        max(p["efficiency"] for p in true_front(rig)), abs=0.1
    )
    assert codes(advice.notes) == [("policy_limit_out_of_reach", None)]
    assert rig.cycle(5).target_id == advice.target_id


def test_the_expression_policy_finds_the_best_margin(tmp_path):
    rig = Rig(
        tmp_path,
        constants={"price": 2.0},
        policy={"kind": "expression", "maximize": "30 * load - 300 * fuel - price * emissions"},
    )
    best = min(true_front(rig), key=lambda point: 300 * point["fuel"] + 2 * point["emissions"])
    assert targets(rig.cycle())["air"] == pytest.approx(best["air"], abs=0.2)


def test_the_no_regret_point_worsens_no_objective(tmp_path):
    advice = Rig(tmp_path).cycle()
    assert advice.objectives["emissions"].target > advice.objectives["emissions"].current
    assert advice.no_regret.objectives["emissions"] <= advice.objectives["emissions"].current
    assert advice.no_regret.objectives["efficiency"] > advice.objectives["efficiency"].current + 2


def test_objectives_that_agree_give_a_one_point_front_and_sound_advice(tmp_path):
    rig = Rig(tmp_path, objectives={"emissions": {"minimize": "2.75 * fuel"}})
    advice = rig.settle()[-1]
    assert np.ptp([point.objectives["efficiency"] for point in advice.front]) < 0.01
    assert rig.true()["efficiency"] == pytest.approx(max(p["efficiency"] for p in true_front(rig)), abs=0.1)
    assert advice.target_id == 1


def test_three_objectives_work(tmp_path):
    advice = Rig(tmp_path, objectives={"fan": {"minimize": "air * damper"}}).cycle()
    assert advice.status == "move"
    assert set(advice.front[0].objectives) == {"efficiency", "emissions", "fan"}


@settings(max_examples=4, phases=[Phase.generate])
@given(air_per_load=st.floats(0.55, 1.35), damper=st.floats(0, 100), load=st.floats(32, 48))
def test_from_anywhere_steps_keep_their_limits_and_end_inside(tmp_path_factory, air_per_load, damper, load):
    rig = Rig(tmp_path_factory.mktemp("rig"))
    rig.inputs = {"load": load, "air": air_per_load * load, "damper": damper}
    history = rig.settle()
    assert {advice.status for advice in history[:-1]} <= {"move"}
    for advice in history:
        air, damper, ratio = *advice.setpoints.values(), advice.constraints["air_ratio"]
        assert abs(air.next - air.current) <= 2
        assert abs(damper.next - damper.current) <= 10
        outside_now, outside_next = (max(1.05 - x, x - 1.4, 0) for x in (ratio.current, ratio.next))
        assert outside_next <= outside_now
        assert (("recovering", "air_ratio") in codes(advice.notes)) == (outside_now > 0)
    assert 1.05 <= rig.true()["air_ratio"] <= 1.4


def test_no_step_is_advised_where_the_only_way_back_makes_things_worse(tmp_path):
    # So much air wastes fuel faster than it adds air, so less air first raises the ratio.
    rig = Rig(tmp_path, inputs={"damper": {"locked": True}})
    rig.inputs.update(load=32, air=60, damper=60)
    assert 1.4 < rig.true()["air_ratio"] < rig.true(air=58)["air_ratio"]
    assert codes(rig.cycle().reasons) == [("no_safe_step", None)]


def test_a_step_keeps_a_ratio_that_clipping_each_setpoint_would_break(tmp_path):
    rig = Rig(tmp_path, constraints={"pace": {"value": "damper + 9 * air", "min": 412, "max": 420}})
    history = rig.settle()
    assert len(history) > 3
    assert all(412 <= advice.constraints["pace"].next <= 420 for advice in history)


def test_a_step_goes_round_a_forbidden_patch(tmp_path):
    patch = "((air - 42.4) / 1.2) ** 2 + ((damper - 30) / 4) ** 2"
    history = Rig(tmp_path, constraints={"surge": {"value": patch, "min": 1}}).settle()
    assert all(advice.constraints["surge"].next >= 1 for advice in history)
    assert 50 < history[-1].setpoints["damper"].current < 65  # the rest would not pay for a move


def test_the_true_plant_stays_inside_a_limit_that_the_model_gets_wrong(tmp_path):
    rig = Rig(tmp_path, noise=1, window_s=600, **THRIFTY)
    rig.fuel_offset = 0.25
    rig.settle()
    assert 1.05 < rig.true()["air_ratio"] < 1.08


def test_a_limit_is_reached_and_kept_when_the_model_has_the_slope_wrong(tmp_path):
    rig = Rig(tmp_path, noise=0.1, window_s=600, constraints={"air_ratio": {"min": 1.2}}, **THRIFTY)
    rig.inputs["damper"], rig.fuel_per_air = 60, -0.015
    steps = [{step.setpoint: step.after for step in move.steps} for move in moves_in(rig.settle())]
    assert 1.2 <= min(rig.true(**step)["air_ratio"] for step in steps) < 1.22


def test_a_settled_noisy_plant_is_left_alone_for_a_day(tmp_path):
    rig = watched(tmp_path, noise=1, **THRIFTY)
    rig.settle()
    history = []
    for _ in range(12):
        history.append(rig.wait(7200))
        rig.follow()
    assert len(moves_in(history)) <= 1 and len({advice.target_id for advice in history}) == 1
    assert all(entry.next == entry.current for entry in history[-1].setpoints.values())


def test_the_target_moves_when_the_load_does(tmp_path):
    rig = Rig(tmp_path)
    before = rig.settle()[-1]
    rig.inputs["load"] = 36
    after = rig.cycle()
    assert (after.status, after.target_id) == ("move", before.target_id + 1)
    assert targets(after)["air"] < targets(before)["air"] - 2


def test_a_gain_within_the_error_of_a_model_that_nothing_checks_is_not_chased(tmp_path):
    def status(rmse):
        tables = {"outputs": {"fuel": {"node": None}}, "inputs": {"air": {"locked": True}}}
        rig = Rig(tmp_path, card=boiler_card(rmse=rmse), **tables, **THRIFTY)
        rig.inputs.update(air=40, damper=48)
        return rig.cycle().status

    assert (status(0.001), status(0.3)) == ("move", "stay")


def test_a_model_of_setpoints_that_moved_together_is_tested_and_not_believed(tmp_path):
    def verdict(*caveats, tests=True):
        card = boiler_card(caveats, rmse=0.001)
        rig = watched(
            tmp_path, card=card, moves={"tests": tests}, inputs={"air": {"locked": True}}, **THRIFTY
        )
        return rig.advice.move and rig.advice.move.purpose, rig.advice.health

    together = Caveat(code="setpoints_moved_together", names=["air", "damper"], message="Beware.")
    assert verdict() == ("gain", "normal")
    assert verdict(together) == ("test", "maintenance_required")
    assert verdict(together, tests=False) == (None, "maintenance_required")


def test_a_setpoint_that_buys_nothing_is_left_alone(tmp_path):
    rig = Rig(tmp_path)
    rig.inputs["damper"] = 58.5
    advice = rig.cycle()
    assert (advice.status, advice.setpoints["damper"].target) == ("move", 58.5)


def test_the_search_keeps_to_the_joint_training_region(tmp_path):
    advice = Rig(tmp_path, card=boiler_card(correlation=0.98)).cycle()
    # At this load the training data held air within 3 * 5 * sqrt(1 - 0.98**2) = 2.99 of 43.
    assert all(abs(point.setpoints["air"] - 43) <= 2.99 for point in advice.front)
    assert min(point.setpoints["air"] for point in advice.front) < 40.2


@pytest.mark.parametrize("locked_by", ["config", "plant", "operator"])
def test_a_locked_setpoint_stays_and_the_rest_are_optimised(tmp_path, locked_by):
    locked = {"config": True, "plant": "auto == 0", "operator": False}[locked_by]
    rig = Rig(tmp_path, inputs={"air": {"locked": locked}}, signals={"auto": {"node": "i=5"}})
    rig.forced["auto"] = Reading(0)
    rig.choices = Choices(locked={"air"} if locked_by == "operator" else set())
    advice = rig.cycle()
    air = advice.setpoints["air"]
    assert (air.locked_by, air.next, air.target) == (locked_by, 44, 44)
    assert {point.setpoints["air"] for point in advice.front} == {44}
    assert targets(advice)["damper"] == pytest.approx(60, abs=1)


def test_a_lock_takes_hold_of_a_standing_target_and_lets_go_again(tmp_path):
    rig = Rig(tmp_path)
    free = rig.cycle()
    rig.choices = Choices(locked={"air"})
    locked = rig.cycle()
    assert (targets(locked)["air"], locked.target_id) == (44, free.target_id + 1)
    rig.choices = Choices()
    assert targets(rig.cycle())["air"] == pytest.approx(targets(free)["air"], abs=0.3)


def test_a_binding_limit_is_priced_at_what_relaxing_it_really_brings(tmp_path):
    def advice_with(least):
        policy = {"kind": "weights", "weights": {"efficiency": 1}}
        return Rig(tmp_path, policy=policy, constraints={"air_ratio": {"min": least}}).cycle()

    tight = advice_with(1.2)
    limit = tight.constraints["air_ratio"]
    relaxed = advice_with(1.2 - limit.worth.relaxed_by)
    assert limit.binding
    assert limit.worth.gain == pytest.approx(
        targets(relaxed)["efficiency"] - targets(tight)["efficiency"], rel=0.1
    )
    assert any("air_ratio holds the target back" in line for line in tight.explanation)
    assert not Rig(tmp_path).cycle().constraints["air_ratio"].binding


def test_each_moves_share_of_the_gain_matches_the_plant(tmp_path):
    rig = Rig(tmp_path, policy={"kind": "expression", "minimize": "fuel"})
    advice = rig.cycle()
    whole = (
        rig.true()["fuel"] - rig.true(air=targets(advice)["air"], damper=targets(advice)["damper"])["fuel"]
    )
    by_damper = rig.true()["fuel"] - rig.true(damper=targets(advice)["damper"])["fuel"]
    assert advice.setpoints["damper"].gain_share == pytest.approx(by_damper / whole, abs=0.01)
    assert sum(entry.gain_share for entry in advice.setpoints.values()) == pytest.approx(1)


def test_one_objective_is_enough(tmp_path):
    rig = Rig(tmp_path)
    rig.plant = PlantModel(
        load_config(write_boiler(tmp_path, re.sub(r"\[objectives.emissions][^[]*", "", BOILER)))
    )
    assert len(rig.settle()[-1].front) == 1
    assert rig.true()["efficiency"] == pytest.approx(max(p["efficiency"] for p in true_front(rig)), abs=0.15)


def test_every_step_toward_a_target_gains(tmp_path):
    history = Rig(tmp_path, policy={"kind": "expression", "minimize": "fuel"}).settle()
    assert all(a < b for a, b in pairwise(advice.objectives["efficiency"].current for advice in history))


def test_a_deadline_cuts_the_search_short_and_still_gives_advice(tmp_path):
    rig = Rig(tmp_path)
    rig.sample()
    hurried = rig.advise(should_stop=lambda: True)
    assert hurried.status == "move"
    assert hurried.evaluations < Rig(tmp_path).cycle().evaluations / 4


@pytest.mark.parametrize(
    ("limits", "air", "damper"),
    [
        ({"max": 1.25}, 50, 90),
        ({"max": 1.15}, 44, 20),
        ({"min": 1.36}, 30, 5),
        ({"min": 1.2, "max": 1.22}, 50, 90),
    ],
)
def test_a_plant_many_steps_outside_its_limits_is_led_back(tmp_path, limits, air, damper):
    rig = Rig(tmp_path, constraints={"air_ratio": limits})
    rig.inputs.update(air=air, damper=damper)
    history = rig.settle()
    assert {advice.status for advice in history} == {"move", "stay"}
    assert [move.purpose for move in moves_in(history)[:3]] == ["recover"] * 3
    assert limits.get("min", 1.05) <= rig.true()["air_ratio"] <= limits.get("max", 1.4)


def test_the_trusted_region_grows_to_a_load_at_which_the_plant_has_been_measured(tmp_path):
    rig = Rig(tmp_path, noise=0.3, window_s=600, card=boiler_card(), **ALL_MEASURED)
    rig.inputs.update(load=54, air=56)
    assert codes(rig.wait(1200).reasons) == [("outside_envelope", "load")]
    assert rig.wait(3000).status == "move"
    assert all(abs(point.setpoints["damper"] - 20) <= 15.1 for point in rig.advice.front)


def test_measured_steps_lead_beyond_the_training_data(tmp_path):
    rig = watched(tmp_path, card=boiler_card(correlation=0.98), **ALL_MEASURED)
    assert rig.advice.setpoints["air"].target > 37.9
    rig.settle()
    assert rig.inputs["air"] < 36 and rig.true()["air_ratio"] > 1.05


@pytest.mark.parametrize("pace", [{"min": 0}, {"min": 28}], ids=["for gain", "for a limit"])
def test_under_a_limit_on_a_mean_no_setpoint_leaves_its_range_in_the_training_data(tmp_path, pace):
    card = boiler_card()
    narrow = [each.model_copy(update={"high": 25}) if each.name == "damper" else each for each in card.inputs]

    def damper_reached(**average):
        tables = {"constraints": {"pace": {"value": "damper", **pace, **average}}}
        rig = watched(tmp_path, card=card.model_copy(update={"inputs": narrow}), **tables, **ALL_MEASURED)
        for _ in range(8):
            rig.follow()
            rig.wait(1800)
        return rig.inputs["damper"]

    assert 20 <= damper_reached(average_s=1800) <= 25.1 and damper_reached() > 28


def test_a_new_target_keeps_the_setpoints_that_have_no_part_in_the_change(tmp_path):
    rig = watched(tmp_path, **THRIFTY)
    before = rig.advice
    rig.inputs["load"] = 42
    after = rig.cycle(3, 600)
    assert after.target_id > before.target_id and targets(after)["air"] > targets(before)["air"] + 1
    assert targets(after)["damper"] == targets(before)["damper"]
