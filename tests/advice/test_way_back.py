"""The whole core, on a plant that defeats its model."""

import pytest

from advisor.advice.track_record.memory import Stop
from tests.support.rig import THRIFTY, codes, moves_in, watched


def after_a_move(folder):
    rig = watched(folder, outputs={"fuel": {"max_bias": 0.3}}, **THRIFTY)
    before = dict(rig.inputs)
    rig.follow()
    return rig, before


def go_back(rig):
    assert rig.advice.last_move.then == "go_back"
    rig.inputs.update({step.setpoint: step.before for step in rig.advice.last_move.steps})


def until_mismatch(rig):
    for _ in range(10):
        if rig.wait(180).reasons and rig.advice.reasons[0].code == "model_mismatch":
            return rig.advice
    raise AssertionError(rig.advice.reasons)


def test_a_mismatch_after_a_move_offers_the_way_back_and_then_stops_the_advice(tmp_path):
    rig, before = after_a_move(tmp_path)
    rig.fuel_offset = 1.0
    advice = until_mismatch(rig)
    assert (advice.move, advice.outcome) == (None, advice.last_move)
    assert "after an advised move" in advice.reasons[0].message
    go_back(rig)
    assert rig.inputs == pytest.approx(before, abs=0.3)
    rig.fuel_offset = 0.0
    history = [rig.wait(300) for _ in range(8)]
    assert (rig.advice.status, moves_in(history), rig.advice.last_move.then) == ("stay", [], None)
    assert "until it was undone" in rig.advice.notes[0].message


def test_if_going_back_does_not_help_the_instrument_is_suspect_and_the_advice_is_not(tmp_path):
    rig, _ = after_a_move(tmp_path)
    rig.fuel_offset = 1.0
    until_mismatch(rig)
    go_back(rig)
    advice = rig.cycle(8, 300)
    assert "Check the instrument" in advice.reasons[0].message
    assert advice.last_move.then is None
    rig.fuel_offset = 0.0
    assert ("not_earning", None) not in codes(rig.cycle(6, 300).notes)
    assert not rig.advice.reasons


def test_a_mismatch_long_after_the_last_move_is_not_blamed_on_it(tmp_path):
    rig, _ = after_a_move(tmp_path)
    rig.cycle(5, 1500)
    rig.fuel_offset = 1.0
    advice = until_mismatch(rig)
    assert advice.last_move.then is None
    assert "advised move" not in advice.reasons[0].message


def test_while_stopped_the_only_moves_lead_back(tmp_path):
    rig, before = after_a_move(tmp_path)
    rig.wait(60)
    stop = Stop(figure="efficiency", finding="It lost.", evidence=[], until=rig.state.time + 86400)
    rig.state = rig.state.model_copy(update={"track": rig.state.track.model_copy(update={"stop": stop})})
    rig.fuel_offset = 0.15  # so that where it stands never becomes the best operation
    history = rig.settle()
    assert {move.purpose for move in moves_in(history)} == {"return"}
    assert codes(history[-1].notes)[0] == ("not_earning", "efficiency")
    assert rig.inputs == pytest.approx(before, abs=0.3)


@pytest.mark.parametrize("limited", ["air / (9.5 * fuel)", "air / 36"], ids=["undone", "planned"])
def test_a_late_mismatch_that_loses_does_not_strand_the_plant(tmp_path, limited):
    tables = {
        "outputs": {"fuel": {"max_bias": 0.3}},
        "constraints": {"air_ratio": {"value": limited, "min": 0.5}},
    }
    rig = watched(tmp_path, **tables, **THRIFTY)
    before = dict(rig.inputs)
    rig.follow()
    rig.cycle(5, 1500)
    rig.fuel_offset = 1.0
    for _ in range(8):
        advice = rig.wait(600)
        assert advice.move is None or advice.move.purpose == "return"
        assert "model_mismatch" in dict(codes(advice.reasons + advice.notes))
        rig.follow()
        if advice.last_move.then:
            go_back(rig)
    assert rig.inputs == pytest.approx(before, abs=0.3)
    assert codes(rig.advice.reasons) == [("model_mismatch", "fuel")]
