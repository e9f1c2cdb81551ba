import numpy as np
import pytest

from advisor.advice import Choices
from advisor.daemon.benefit import benefit_statements, report
from advisor.daemon.store import Store
from advisor.opcua.values import operator_values
from tests.support.conditions import move, outcome
from tests.support.metered import USUAL, Metered
from tests.support.rig import THRIFTY, outcomes_in, watched

BETTER, WORSE = {"air": 40.0, "damper": 50.0}, {"air": 48.0, "damper": 10.0}
PRAISE = {"efficiency": 5.0, "[money]": 80.0}


def following(folder, setpoints, hours, seed=0, **options):
    """After one hour as usual, the model praises these setpoints."""
    plant = Metered(folder, seed, **options)
    assert plant.run(1).track_record is None
    plant.setpoints, plant.claim = dict(setpoints), PRAISE
    plant.run(hours)
    return plant


def test_it_allows_for_load_and_prices_and_ignores_the_claim(tmp_path):
    plant = following(tmp_path, BETTER, 6)
    plant.tariff = 900.0
    record = plant.run(12).track_record
    assert (record.verdict, record.objective, record.judged_s) == ("gain", None, 18 * 3600)
    assert record.measured == pytest.approx(np.mean(plant.true_gains), abs=2 * record.uncertainty)
    assert record.uncertainty < 0.1 * record.measured
    assert record.claimed == pytest.approx(80)
    assert (record.objectives["emissions"].measured, record.objectives["emissions"].verdict) == (
        None,
        "cannot_tell",
    )
    nodes = operator_values(plant.plant.config, plant.advice, Choices())
    assert (nodes["TrackRecord.Money.Measured"], nodes["TrackRecord.NotEarning"]) == (record.measured, False)


def test_under_drift_the_errors_are_honest_and_no_gain_is_made_up(tmp_path):
    errors = []
    for seed in range(12):
        plant = following(tmp_path, {"air": 44.0, "damper": 22.0}, 20, seed, drift=0.04, history_h=72)
        record = plant.advice.track_record
        errors.append((record.measured - np.mean(plant.true_gains)) / record.uncertainty)
    assert np.sum(np.abs(errors) > 2) <= 1
    assert 0.4 < np.sqrt(np.mean(np.square(errors))) < 1.5


@pytest.mark.parametrize("history_h", [0, 96])
def test_a_load_beyond_the_baseline_is_not_taken_for_a_gain(tmp_path, history_h):
    plant = Metered(tmp_path, history_h=history_h)
    plant.run(1)
    plant.setpoints, plant.load = {"air": 44.0, "damper": 18.0}, 25.0
    record = plant.run(8).track_record
    assert record.verdict == "cannot_tell"
    assert "cannot yet tell" in record.message


def test_a_loss_that_the_model_praises_stops_the_advice_until_it_has_rested(tmp_path):
    plant = following(tmp_path, WORSE, 1)
    assert not plant.is_stopped
    advice = plant.run(2)
    assert (advice.track_record.verdict, advice.health) == ("loss", "maintenance_required")
    assert plant.state.retreat == USUAL
    assert "before any advice" in advice.notes[0].message and "meters of fuel" in advice.notes[0].message

    plant.restart()
    plant.setpoints = dict(USUAL)
    plant.run(10)
    assert plant.is_stopped
    plant.run(10)
    assert (plant.is_stopped, plant.state.retreat) == (False, None)


def test_it_stays_stopped_while_the_loss_goes_on(tmp_path):
    assert following(tmp_path, WORSE, 30).is_stopped


def test_the_way_back_leads_to_the_best_operation_that_kept_the_limits(tmp_path):
    plant = following(tmp_path, {"air": 44.0, "damper": 50.0}, 4)
    plant.setpoints = {"air": 33.0, "damper": 60.0}  # thriftier, but short of air
    plant.run(4)
    plant.setpoints = dict(WORSE)
    plant.run(5)
    assert plant.state.retreat == {"air": 44.0, "damper": 50.0}


def test_a_loss_that_the_model_expects_is_no_contradiction(tmp_path):
    plant = Metered(tmp_path)
    plant.run(1)
    plant.setpoints, plant.claim = dict(WORSE), {"efficiency": -6.0}
    assert plant.run(8).track_record.verdict == "loss"
    assert not plant.is_stopped


def test_it_resumes_early_if_the_plant_itself_got_worse(tmp_path):
    plant = following(tmp_path, {"air": 44.0, "damper": 50.0}, 2)
    plant.extra_fuel = 0.3
    while not plant.is_stopped:
        assert plant.run(1).track_record.judged_s < 12 * 3600
    plant.setpoints = dict(USUAL)
    plant.run(5)
    assert not plant.is_stopped


def test_tests_that_keep_losing_are_stopped(tmp_path):
    plant = Metered(tmp_path)
    plant.run(1)
    plant.claim = {"efficiency": -6.0}
    for number in range(1, 8):
        assert not plant.is_stopped
        plant.setpoints = {"air": 48.0 - number % 2, "damper": 10.0}
        plant.run(1, move=move(id=number, purpose="test", state="settling"))
    assert "tests have lost" in plant.advice.notes[0].message


def test_tests_that_gain_on_the_objectives_may_cost_money(tmp_path):
    plant = Metered(tmp_path, money={"value": "gas * fuel", "unit": "EUR/h"})
    plant.run(1)
    for number in range(1, 10):
        plant.setpoints = BETTER | {"air": 40.0 + number % 2}
        plant.run(1, move=move(id=number, purpose="test", state="settling"))
    assert plant.advice.track_record.verdict == "loss" and not plant.is_stopped


def test_meters_that_lag_behind_a_move_do_not_contradict_it(tmp_path):
    plant = Metered(tmp_path)
    plant.run(1)
    plant.setpoints, plant.claim = dict(WORSE), {"efficiency": -6.0}
    plant.run(1)
    for damper, claim, yet_to_go in ((22.0, -2.0, 0.25), (24.0, 1.0, 0.13)):
        plant.setpoints, plant.claim = USUAL | {"damper": damper}, {"efficiency": claim}
        plant.extra_fuel = yet_to_go
        plant.run(1)
    assert not plant.is_stopped
    plant.run(2)
    assert plant.is_stopped


def test_a_loss_that_the_meters_have_yet_to_show_leaves_the_verdict_open(tmp_path):
    def verdict(claim):
        plant = following(tmp_path, BETTER, 1)
        plant.setpoints, plant.claim = BETTER | {"air": 41.0}, {"[money]": claim}
        return plant.run(1).track_record.verdict

    assert (verdict(20.0), verdict(-300.0)) == ("gain", "cannot_tell")


@pytest.mark.parametrize(("setpoints", "realised"), [({"air": 44.0, "damper": 30.0}, 1.0), (WORSE, None)])
def test_a_move_is_realised_only_if_the_meters_bear_it_out(tmp_path, setpoints, realised):
    plant = Metered(tmp_path)
    plant.run(1, move=move(state="offered"))
    plant.setpoints, claimed = setpoints, outcome(realised={"efficiency": 1.0})
    plant.run(1, move=move(state="settling"))
    assert plant.run(1, outcome=claimed, last_move=claimed).outcome.realised == {"efficiency": realised}
    last = plant.run(1, last_move=claimed).last_move
    assert (last.realised, "do not bear" in last.message) == ({"efficiency": realised}, realised is None)


def test_a_new_meter_has_no_baseline(tmp_path):
    plant = following(tmp_path, BETTER, 3, history_h=0)
    before = plant.advice.track_record
    plant.restart(outputs={"fuel": {"node": "ns=2;s=other"}})
    plant.extra_fuel = -1.0
    after = plant.run(3).track_record
    assert (after.measured, after.judged_s) == (before.measured, before.judged_s)


def test_its_state_stops_growing(tmp_path):
    plant, sizes = Metered(tmp_path, history_h=0), []
    for _ in range(2):
        for setpoints, hours in ((USUAL, 90), (BETTER, 60)):
            plant.setpoints = setpoints
            plant.run(hours)
        sizes.append(len(plant.state.track.model_dump_json()))
    assert sizes[1] < 1.02 * sizes[0]


def test_the_benefit_report_adds_up_to_the_track_record(tmp_path):
    plant, store = Metered(tmp_path), Store(tmp_path)
    first = previous = plant.run(1)
    plant.setpoints = dict(BETTER)
    for _ in range(9):
        store.write(list(benefit_statements(previous, previous := plant.run(1))), plant.state, Choices(), 0.0)
    money, record = report(store, plant.plant.config, first.time, previous.time).money, previous.track_record
    store.close()
    assert (money.measured, money.measured_uncertainty) == pytest.approx(
        (record.measured, record.uncertainty)
    )
    assert (money.measured_total, money.measured_coverage) == pytest.approx((9 * record.measured, 1))


def test_in_closed_loop_a_sound_model_is_borne_out(tmp_path):
    rig = watched(tmp_path, **THRIFTY)
    start = rig.true()["efficiency"]
    rig.follow()
    history = rig.settle()
    record = history[-1].track_record
    assert (record.objective, record.verdict) == ("efficiency", "gain")
    assert record.measured == pytest.approx(record.claimed, rel=0.15)
    assert 0 < record.measured < rig.true()["efficiency"] - start
    assert outcomes_in(history)[0].realised["efficiency"] > 0


def test_a_plant_that_gets_better_by_itself_is_no_credit_to_the_advice(tmp_path):
    plant = Metered(tmp_path)
    plant.run(1)
    plant.setpoints, plant.claim = {"air": 44.0, "damper": 18.0}, {"[money]": -4.0}
    plant.run(8)
    plant.extra_fuel = -0.1
    record = plant.run(12).track_record
    assert (record.measured > 10, record.verdict) == (True, "cannot_tell")
