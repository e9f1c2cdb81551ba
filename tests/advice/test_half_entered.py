"""The instruction to finish or go back ends in the core, so on every interface alike."""

import pytest

from advisor.advice import Reading, expired
from advisor.advice.choices import Lock, Pause
from advisor.daemon.orders import overruled
from advisor.opcua.values.checklist import checklist_values
from tests.support.rig import THRIFTY, boiler_card, watched


@pytest.fixture
def rig(tmp_path):
    """Told to go back, since the load's tag failed half way through a move."""
    rig = watched(tmp_path, card=boiler_card(), **THRIFTY)
    rig.entered = rig.enter(0).setpoint
    rig.cycle()
    rig.forced["load"] = Reading(0, "bad")
    assert instruction(rig, rig.cycle()) == "go_back"
    return rig


def instruction(rig, advice):
    nodes = checklist_values(rig.plant.config, advice)
    on_node, before = nodes["LastMove.Then"], {"air": 44, "damper": 20}[rig.entered]
    assert nodes[f"LastMove.Enter.{rig.entered}"] == (pytest.approx(before, abs=0.3) if on_node else None)
    assert on_node == (advice.last_move.then or "")
    return on_node


def test_it_ends_after_a_window_while_the_plant_cannot_be_judged(rig):
    assert [instruction(rig, rig.wait(seconds)) for seconds in (540, 120)] == ["go_back", ""]
    assert "Leave the setpoints as they are" in rig.advice.last_move.message


def test_expired_advice_has_none(rig):
    assert instruction(rig, expired(rig.advice)) == ""


@pytest.mark.parametrize("kind", ["pause", "lock"])
def test_an_operator_ends_it_at_once_and_for_good(rig, kind):
    before = rig.choices
    rig.act(Pause() if kind == "pause" else Lock(setpoint=rig.entered, locked=True))
    shown = overruled(rig.advice, before, rig.choices)
    assert (instruction(rig, shown), shown.outcome.then) == ("", None)
    assert instruction(rig, rig.cycle()) == ""
    rig.choices = before
    assert instruction(rig, rig.cycle()) == ""


def test_a_pause_that_withdraws_a_move_asks_for_no_entry(tmp_path):
    rig = watched(tmp_path, card=boiler_card(), **THRIFTY)
    rig.entered = rig.enter(0).setpoint
    rig.cycle()
    rig.act(Pause())
    advice = rig.cycle()
    assert (advice.outcome.cause.code, advice.outcome.then, instruction(rig, advice)) == ("paused", None, "")
