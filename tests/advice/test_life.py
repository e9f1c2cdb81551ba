"""A move, from its offer to its end."""

import pytest

from advisor.advice import Reading, advise
from advisor.advice.choices import Lock, Pause, Respond
from tests.support.rig import THRIFTY, TWO_TAGS, Rig, boiler_card, codes, moves_in, outcomes_in, watched


@pytest.fixture(params=[{}, TWO_TAGS], ids=["one tag", "two tags"])
def rig(request, tmp_path):
    """With a move of the air and the damper on offer."""
    rig = watched(tmp_path, lag_s=100, card=boiler_card(), **request.param, **THRIFTY)
    assert (rig.advice.move.state, len(rig.advice.move.steps)) == ("offered", 2)
    return rig


def ticks(advice):
    return advice.status, advice.move.state, [step.entered for step in advice.move.steps]


def plan_of(move):
    return move.id, [(step.setpoint, step.before, step.after) for step in move.steps]


def until_it_ends(rig, every_s=300):
    return next(advice.outcome for _ in range(30) if (advice := rig.wait(every_s)).outcome)


@pytest.mark.parametrize("order", [(0, 1), (1, 0)])
def test_a_move_is_ticked_off_in_any_order_and_then_settles_and_is_judged(rig, order):
    offer, before = rig.advice.move, rig.true()["efficiency"]
    rig.enter(order[0])
    advice = rig.wait(30)
    assert ticks(advice) == ("move", "entering", [order[0] == 0, order[0] == 1])
    assert plan_of(advice.move) == plan_of(offer)
    assert all(advice.setpoints[step.setpoint].next == step.after for step in offer.steps)

    rig.enter(order[1])
    advice = rig.wait(30)
    assert ticks(advice) == ("stay", "settling", [True, True])
    assert all(entry.next == entry.current for entry in advice.setpoints.values())
    assert 540 < (advice.move.settles_at - advice.time).total_seconds() < 1200
    assert "Enter nothing for" in advice.explanation[0]

    outcome = until_it_ends(rig)
    assert outcome.time >= advice.move.settles_at
    assert (outcome.move_id, outcome.ended, outcome.followed, outcome.lost) == (1, "judged", "yes", False)
    assert outcome.predicted["efficiency"] == offer.predicted["efficiency"].value
    assert outcome.realised == {
        "efficiency": pytest.approx(rig.true()["efficiency"] - before, abs=0.1),
        "emissions": None,
    }
    assert (rig.advice.move.id, rig.cycle().outcome, rig.advice.last_move) == (2, None, outcome)


def test_the_realised_gain_is_the_plants_and_owes_nothing_to_the_load(rig):
    rig.fuel_per_air = -0.01
    rig.follow()
    rig.wait(60)
    rig.inputs["load"] = 40.5
    outcome = until_it_ends(rig)
    gain = rig.true()["efficiency"] - rig.true(air=44, damper=20)["efficiency"]
    assert outcome.realised["efficiency"] == pytest.approx(gain, abs=0.2)
    assert outcome.predicted["efficiency"] > gain + 0.4


def test_a_move_survives_a_restart_at_each_stage(rig):
    offer = rig.advice.move
    for step, state in enumerate(["entering", "settling"]):
        rig.enter(step)
        rig.restart()
        rig.clock += 100
        advice = rig.wait(30)
        assert (plan_of(advice.move), advice.move.state) == (plan_of(offer), state)
    rig.restart()
    assert until_it_ends(rig).followed == "yes"


def test_an_ignored_offer_stands_for_hours_and_counts_once(rig):
    history = [rig.wait(1500) for _ in range(6)]
    assert [advice.move.id for advice in history] == [1, 1, 1, 1, 2, 2]
    (outcome,) = outcomes_in(history)
    assert (outcome.followed, outcome.cause.code, outcome.then) == ("no", "move_too_old", None)


def test_a_move_left_half_way_gives_way_to_one_from_where_the_plant_is(rig):
    done = rig.enter(0)
    outcome = until_it_ends(rig, 600)
    assert (outcome.ended, outcome.followed, outcome.cause.code) == ("withdrawn", "partly", "move_too_old")
    assert (outcome.then, rig.advice.last_move.then) == (None, None)  # or there would be two things to do
    assert {step.setpoint: step.before for step in rig.advice.move.steps}[done.setpoint] == done.after


def test_a_different_value_is_shown_and_can_be_corrected(rig):
    step = rig.enter(0)
    rig.inputs[step.setpoint] = halfway = (step.before + step.after) / 2
    shown = rig.cycle().move.steps[0]
    assert (shown.entered, shown.actual) == (False, pytest.approx(halfway, abs=0.1))
    rig.follow()
    assert ticks(rig.cycle()) == ("stay", "settling", [True, True])


def test_a_different_value_that_is_left_to_stand_is_judged_as_it_is(rig):
    before, step = rig.true()["efficiency"], rig.advice.move.steps[0]
    rig.follow()
    rig.inputs[step.setpoint] = (step.before + step.after) / 2
    outcome = until_it_ends(rig)
    assert (outcome.ended, outcome.followed) == ("judged", "partly")
    assert outcome.realised["efficiency"] == pytest.approx(rig.true()["efficiency"] - before, abs=0.1)


def test_a_change_the_other_way_is_not_following_and_is_not_answered_with_a_long_step(rig):
    rig.inputs["air"] = 46
    advice = rig.cycle()
    assert (advice.outcome.cause.code, advice.outcome.followed) == ("setpoint_moved", "no")
    assert abs(advice.setpoints["air"].next - 46) <= 2.05


def test_a_bad_tag_withdraws_a_half_entered_move_and_says_to_go_back_until_that_is_done(rig):
    step = rig.enter(0)
    rig.cycle()
    rig.forced["load"] = Reading(0, "bad")
    advice = rig.cycle()
    assert (advice.status, advice.move, advice.outcome.then) == ("withheld", None, "go_back")
    assert codes([advice.outcome.cause]) == [("bad_quality", "load")]
    assert rig.cycle().last_move.then == "go_back"
    rig.inputs[step.setpoint] = step.before
    assert rig.cycle().last_move.then is None


def test_a_half_entered_recovery_is_to_be_finished(tmp_path):
    rig = watched(tmp_path, constraints={"pace": {"value": "damper + 5 * air", "min": 255}})
    assert (rig.advice.move.purpose, len(rig.advice.move.steps)) == ("recover", 2)
    rig.enter(0)
    rig.cycle()
    rig.forced["load"] = Reading(0, "bad")
    assert rig.cycle().outcome.then == "finish"


def test_after_a_trip_there_is_nothing_to_finish_and_nothing_was_followed(tmp_path):
    rig = watched(tmp_path, steady_state={"running": "load > 10"}, **TWO_TAGS)
    rig.inputs.update(load=1, air=0, damper=100)
    outcome = rig.cycle().outcome
    assert (outcome.cause.code, outcome.followed, outcome.then) == ("not_running", "no", None)


def test_an_upset_withdraws_a_move(rig):
    rig.inputs["load"] = 46
    assert rig.cycle().outcome.cause.code == "not_steady"


def test_a_lock_withdraws_a_move_only_if_its_step_is_still_to_come(rig):
    done, left = rig.enter(0), rig.advice.move.steps[1]
    rig.act(Lock(setpoint=done.setpoint, locked=True))
    assert rig.cycle().move.state == "entering"
    rig.act(Lock(setpoint=done.setpoint, locked=False))
    rig.act(Lock(setpoint=left.setpoint, locked=True))
    assert codes([rig.cycle().outcome.cause]) == [("setpoint_locked", left.setpoint)]


def test_an_offer_is_withdrawn_once_the_load_would_carry_it_past_a_limit(tmp_path):
    rig = Rig(
        tmp_path, constraints={"air_ratio": {"min": 1.27}}, inputs={"damper": {"locked": True}}, **THRIFTY
    )
    assert rig.cycle().move.steps[0].after < 44
    rig.inputs["load"] = 41.5
    assert codes([rig.cycle().outcome.cause]) == [("limit_at_risk", "air_ratio")]


@pytest.mark.parametrize(
    "change", [{"card": boiler_card(rmse=0.003)}, {"inputs": {"air": {"bounds": None, "max_move": None}}}]
)
def test_a_new_model_or_config_withdraws_an_offer(rig, change):
    rig.restart(**change)
    assert rig.cycle().outcome.cause.code == "problem_changed"


@pytest.mark.parametrize(("fault_s", "ended"), [(300, "judged"), (4 * 3600, "withdrawn")])
def test_a_settling_move_outlasts_a_short_fault_but_not_a_long_one(tmp_path, fault_s, ended):
    rig = watched(tmp_path)
    rig.follow()
    rig.cycle()
    rig.forced["load"] = Reading(0, "bad")
    during, rig.forced = rig.wait(fault_s), {}
    outcome = during.outcome or until_it_ends(rig)
    assert (outcome.ended, outcome.followed) == (ended, "yes")


def test_a_declined_move_is_not_offered_again_for_some_hours(rig):
    offer = rig.advice.move
    rig.act(Respond(move_id=offer.id, decision="declined", note="fan noise"))
    outcome = rig.cycle().outcome
    assert (outcome.ended, outcome.followed) == ("declined", "no")
    assert "ana: fan noise" in outcome.message
    rig.restart()
    assert rig.wait(3 * 3600).move is None
    assert rig.advice.explanation[0].startswith("No other move")
    assert {step.setpoint for step in rig.wait(2 * 3600).move.steps} == {"air", "damper"}


def test_a_pause_withholds_says_who_and_why_keeps_learning_and_lapses(rig):
    rig.act(Pause(for_s=3600, note="burner trial"))
    rig.fuel_per_air, rig.inputs["air"] = 0.02, 41
    advice = rig.wait(1800)
    assert (codes(advice.reasons), advice.health) == ([("paused", None)], "function_check")
    assert "ana: burner trial" in advice.reasons[0].message
    assert advice.outputs["fuel"].bias == pytest.approx(-0.06, abs=0.005)
    assert rig.wait(1860).status == "move"


def test_a_move_that_loses_is_owned_up_to_and_undone(tmp_path):
    rig = watched(tmp_path, inputs={"air": {"locked": True}}, **THRIFTY)
    rig.fuel_per_damper = 0.012
    rig.follow()
    outcome = until_it_ends(rig)
    assert outcome.lost and outcome.realised["efficiency"] < 0 < outcome.predicted["efficiency"]
    assert "made things worse" in outcome.message
    (step,) = rig.advice.move.steps
    assert step.after <= 20 < step.before
    assert all(move.steps[0].after <= 20 for move in moves_in(rig.settle()))


@pytest.mark.parametrize("tests", [True, False])
def test_only_a_test_finds_a_gain_that_the_model_does_not_know_of(tmp_path, tests):
    rig = Rig(
        tmp_path, noise=0.3, window_s=600, moves={"tests": tests}, inputs={"air": {"locked": True}}, **THRIFTY
    )
    rig.inputs["damper"], rig.fuel_per_damper = 60, 0.003  # so it is best at 35
    moves = moves_in(rig.settle())
    if tests:
        assert moves[0].purpose == "test" and "to learn" in moves[0].why
        assert rig.inputs["damper"] == pytest.approx(35, abs=7)
        later = [rig.follow(rig.wait(4 * 3600)) or rig.advice for _ in range(12)]
        assert [move.purpose for move in moves_in(later)].count("test") <= 1, moves_in(
            later
        )  # of the other side
        assert not moves_in(later[8:])
    else:
        assert moves == []


def test_turning_tests_off_withdraws_the_one_on_offer(tmp_path):
    rig = Rig(tmp_path, inputs={"air": {"locked": True}}, **THRIFTY)
    rig.inputs["damper"] = 60
    assert rig.cycle().move.purpose == "test"
    rig.restart(moves={"tests": False})
    assert (rig.cycle().move, rig.advice.outcome.cause.code) == (None, "problem_changed")


def test_with_no_window_nothing_is_waited_for(tmp_path):
    rig = Rig(tmp_path)
    rig.follow(rig.wait(10))
    rig.sample()
    snapshot = rig.window.snapshot(rig.clock, rig.state.time + 0.01)
    assert advise(rig.plant, snapshot, rig.state)[0].outcome.ended == "judged"
