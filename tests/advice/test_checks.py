import math

import pytest

from advisor.advice import Choices, Reading, advise, expired
from advisor.model.card import Caveat
from tests.support.rig import START, Rig, boiler_card, codes, watched


def assert_nothing_to_act_on(advice):
    assert advice.status == "withheld"
    assert advice.front == []
    for group in (advice.setpoints, advice.objectives, advice.constraints):
        assert {(entry.next, entry.target) for entry in group.values()} == {(None, None)}


@pytest.mark.parametrize(
    ("reading", "code"),
    [
        (Reading(40, "bad", detail="BadSensorFailure"), "bad_quality"),
        (Reading(40, "uncertain"), "bad_quality"),
        (Reading(math.nan, "missing"), "missing_tag"),
        (Reading(math.nan), "not_finite"),
        (Reading(math.inf), "not_finite"),
        (Reading(3.4e38), "not_finite"),
        (Reading(99), "out_of_range"),
        (Reading(40, age_s=500), "stale"),
    ],
)
def test_a_faulty_input_withholds_advice_until_it_is_well(tmp_path, reading, code):
    rig = Rig(tmp_path, inputs={"load": {"valid_range": [5, 60], "stale_s": 120}})
    rig.forced["load"] = reading
    advice = rig.cycle()
    assert_nothing_to_act_on(advice)
    assert codes(advice.reasons) == [(code, "load")]
    assert "load" in advice.reasons[0].message
    assert reading.detail in advice.reasons[0].message
    assert (advice.health, advice.tags["load"].quality) == ("failure", code)
    rig.forced.clear()
    assert rig.cycle().status == "move"


def test_old_timestamps_and_constant_values_are_fine_by_default(tmp_path):
    rig = Rig(tmp_path, window_s=600)
    rig.forced["load"] = Reading(40, age_s=1e6)
    assert rig.wait(720).status == "move"


def test_a_frozen_sensor_is_caught_after_its_limit(tmp_path):
    rig = Rig(tmp_path, noise=1, inputs={"load": {"flatline_s": 100}})
    rig.forced["load"] = Reading(40)
    assert rig.cycle().status == "move"
    assert codes(rig.cycle().reasons) == [("flatline", "load")]


def test_a_non_critical_tag_rides_on_its_last_value_for_a_while(tmp_path):
    rig = Rig(tmp_path, inputs={"load": {"critical": False, "hold_s": 150}})
    rig.cycle()
    rig.forced["load"] = Reading(0, "bad")
    advice = rig.cycle(2)
    assert (advice.status, advice.health) == ("move", "maintenance_required")
    assert (advice.tags["load"].value, advice.tags["load"].quality) == (40, "held")
    assert codes(advice.notes) == [("tag_held", "load")]
    assert codes(rig.cycle().reasons) == [("bad_quality", "load")]


def test_a_setpoint_that_rides_on_an_old_value_is_not_moved(tmp_path):
    rig = Rig(tmp_path, inputs={"air": {"critical": False}})
    rig.cycle()
    rig.forced["air"] = Reading(0, "bad")
    air = rig.cycle().setpoints["air"]
    assert (air.locked_by, air.next, air.target) == ("plant", 44, 44)


def test_an_unreachable_plant_leaves_no_old_values_on_show(tmp_path):
    rig = Rig(tmp_path)
    rig.cycle()
    snapshot = rig.window.snapshot(rig.clock, START, plant_error="No answer.")
    advice, _ = advise(rig.plant, snapshot, rig.state)
    assert_nothing_to_act_on(advice)
    assert codes(advice.reasons) == [("plant_unreachable", None)]
    assert advice.setpoints["air"].current is None


def test_advice_waits_until_the_plant_has_been_watched_for_a_window(tmp_path):
    rig = Rig(tmp_path, noise=1, window_s=600)
    assert codes(rig.wait(540).reasons) == [("collecting_data", None)]
    assert rig.cycle().status == "move"


def test_a_short_outage_needs_no_new_window_but_a_long_one_does(tmp_path):
    rig = watched(tmp_path)
    rig.clock += 400
    assert [rig.wait(seconds).status for seconds in (10, 300)] == ["move", "move"]
    rig.clock += 86400
    assert [codes(rig.wait(seconds).reasons) for seconds in (20, 10, 500)] == [
        [("collecting_data", None)]
    ] * 3
    assert rig.wait(100).status == "move"


def test_a_trip_is_named_alone_and_the_start_is_waited_out(tmp_path):
    rig = Rig(
        tmp_path,
        window_s=600,
        steady_state={"running": "load > 10"},
        inputs={"air": {"valid_range": [5, 70]}},
    )
    rig.wait(660)
    rig.forced = {"load": Reading(0), "air": Reading(0)}
    advice = rig.cycle()
    assert codes(advice.reasons) == [("not_running", "load")]
    assert advice.objectives["efficiency"].current is None
    rig.forced.clear()
    assert codes(rig.wait(540).reasons) == [("plant_starting", "load")]
    assert rig.cycle(2).status == "move"


def test_a_failed_running_signal_withholds(tmp_path):
    rig = Rig(
        tmp_path, steady_state={"running": "on == 1"}, signals={"on": {"node": "i=5", "critical": False}}
    )
    assert codes(rig.cycle().reasons) == [("missing_tag", "on")]


def test_a_load_that_the_model_never_saw_withholds(tmp_path):
    rig = Rig(tmp_path, card=boiler_card())
    rig.inputs.update(load=55, air=56)
    advice = rig.cycle()
    assert codes(advice.reasons) == [("outside_envelope", "load")]
    assert "30 to 50" in advice.reasons[0].message
    assert advice.health == "out_of_specification"


def test_a_combination_that_the_model_never_saw_withholds(tmp_path):
    rig = Rig(tmp_path, card=boiler_card(correlation=0.98), inputs={"air": {"locked": True}})
    rig.inputs.update(load=40, air=39)
    assert [reason.code for reason in rig.cycle().reasons] == ["outside_envelope"]


def test_the_models_caveats_limit_the_advice(tmp_path):
    def with_caveat(code, name):
        return Rig(tmp_path, card=boiler_card([Caveat(code=code, names=[name], message="Beware.")])).cycle()

    assert codes(with_caveat("output_not_predicted", "nox").reasons) == [("model_unfit", "nox")]
    advice = with_caveat("setpoint_never_moved", "damper")
    assert (advice.setpoints["damper"].locked_by, advice.setpoints["damper"].target) == ("model", 20)
    assert ("setpoint_never_moved", "damper") in codes(advice.notes)


def test_impossible_limits_are_named(tmp_path):
    rig = Rig(tmp_path, constraints={"stack": {"value": "nox", "max": 10}})
    advice = rig.cycle()
    assert_nothing_to_act_on(advice)
    assert codes(advice.reasons) == [("no_feasible_point", "stack")]


def test_an_objective_with_no_value_withholds_and_is_null_in_json(tmp_path):
    advice = Rig(tmp_path, objectives={"emissions": {"minimize": "log(nox - 1000)"}}).cycle()
    assert codes(advice.reasons) == [("model_failed", "emissions")]
    assert advice.model_dump()["objectives"]["emissions"]["current"] is None


def test_with_every_setpoint_locked_there_is_no_advice(tmp_path):
    rig = Rig(tmp_path)
    rig.choices = Choices(locked={"air", "damper"})
    assert codes(rig.cycle().reasons) == [("all_locked", None)]


def test_expired_advice_keeps_its_cycle_and_loses_its_numbers(tmp_path):
    advice = Rig(tmp_path).cycle()
    assert (advice.valid_until - advice.time).total_seconds() == 180
    old = expired(advice)
    assert_nothing_to_act_on(old)
    assert (old.cycle, old.health, codes(old.reasons)) == (1, "failure", [("expired", None)])


def test_a_restart_does_not_thaw_a_frozen_tag(tmp_path):
    rig = Rig(tmp_path, noise=1, inputs={"load": {"flatline_s": 300}})
    rig.forced["load"] = Reading(40.0)
    assert rig.cycle(4).status == "move"
    for _ in range(2):
        rig.restart()
        assert codes(rig.cycle(2).reasons) == [("flatline", "load")]
    rig.forced["load"] = Reading(40.1)
    rig.sample()
    rig.forced["load"] = Reading(40.0)
    assert rig.cycle().status == "move"


def test_a_trip_that_reads_out_of_range_is_followed_by_a_start(tmp_path):
    tables = {"steady_state": {"running": "load > 10"}, "inputs": {"load": {"valid_range": [0, 60]}}}
    rig = Rig(tmp_path, noise=1, window_s=600, **tables)
    rig.wait(660)
    rig.forced["load"] = Reading(-0.1)
    assert codes(rig.cycle(4).reasons) == [("not_running", "load")]
    rig.forced = {}
    assert codes(rig.wait(540).reasons) == [("plant_starting", "load")]
    assert rig.cycle(2).status == "move"


def test_the_time_that_the_daemon_was_down_is_no_standstill(tmp_path):
    rig = Rig(tmp_path, inputs={"load": {"flatline_s": 600}})
    rig.cycle(4)
    rig.restart()
    rig.clock += 86400
    assert [rig.wait(seconds).status for seconds in (60, 300, 60)] == ["move", "move", "withheld"]


def test_a_setpoint_that_flickers_by_one_count_leaves_the_offer_standing(tmp_path):
    rig = Rig(tmp_path, window_s=600, inputs={"damper": {"max_move": 5}})
    history = []
    for sample in range(200):
        rig.forced["damper"] = Reading(20.0 + (rig.random.random() < 0.3))
        rig.sample()
        if sample > 65 and not sample % 12:
            history.append(rig.advise())
    assert {(advice.move.id, advice.move.state) for advice in history} == {(1, "offered")}


def test_a_signal_of_the_value_entered_is_missed_only_where_it_was_looked_for(tmp_path):
    rig = Rig(
        tmp_path, inputs={"air": {"entered": "typed"}}, signals={"typed": {"node": "i=5", "critical": False}}
    )
    assert (rig.cycle().notes, rig.advice.health) == ([], "normal")
    rig.forced["typed"] = Reading(math.nan, "missing", detail="BadNodeIdUnknown")
    assert codes(rig.cycle().notes) == [("signal_failed", "typed")]
    assert (rig.advice.status, rig.advice.setpoints["air"].locked_by) == ("move", None)
