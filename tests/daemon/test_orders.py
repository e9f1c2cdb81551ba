from datetime import timedelta

import pytest

from advisor.advice import Choices
from advisor.advice.choices import Lock, Pause, Respond, SetBounds, SetLimit, SetPrice
from advisor.daemon import orders
from tests.support.conditions import ADJUSTABLE, NOON, after, move
from tests.support.opcua import advice, boiler_config

HOUR = timedelta(hours=1)
LIMIT = SetLimit(constraint="air_ratio", min=1.3, for_s=3600)
BOUNDS = SetBounds(setpoint="air", min=43, for_s=7200)
PRICE = SetPrice(price="gas", value=800, for_s=7200)


@pytest.fixture
def config(tmp_path):
    return boiler_config(tmp_path, **ADJUSTABLE)


def test_an_order_is_announced_before_it_lapses_and_named_when_it_has(config):
    choices, _ = after(Choices(), config, LIMIT, PRICE, Pause())
    assert not list(orders.ending_soon(config, choices, NOON + HOUR * 0.7))
    (note,) = orders.ending_soon(config, choices, NOON + HOUR * 0.9)
    assert "limit of Air ratio, set by ana, lapses in 6 min" in note.message
    assert orders.without_lapsed(config, choices, NOON + HOUR * 0.9) == (choices, [])
    left, (sentence,) = orders.without_lapsed(config, choices, NOON + HOUR)
    assert (left.limits, left.prices, left.pause) == ({}, choices.prices, choices.pause)
    assert "limit of Air ratio, set by ana, has lapsed" in sentence


@pytest.mark.parametrize(
    ("change", "dropped"),
    [
        ({}, None),
        ({"constraints": {"air_ratio": {"adjustable": [1.02, 1.25]}}}, "limits"),
        ({"constraints": {"air_ratio": {"adjustable": [1.02, 1.5], "max": 1.25}}}, "limits"),
        ({"inputs": {}}, "bounds"),
        ({"prices": {}, "money": {"value": "-fuel"}}, "prices"),
    ],
)
def test_a_new_config_drops_only_the_orders_that_it_forbids(config, tmp_path, change, dropped):
    choices, _ = after(Choices(), config, LIMIT, BOUNDS, PRICE, Pause(), Lock(setpoint="air", locked=True))
    left, sentences = orders.allowed_by(boiler_config(tmp_path, **ADJUSTABLE | change), choices)
    assert left == choices.model_copy(update={dropped: {}} if dropped else {})
    assert ["no longer allows" in sentence for sentence in sentences] == [True] * bool(dropped)


@pytest.mark.parametrize(
    ("action", "status"),
    [
        (Respond(move_id=4, decision="declined", note="no"), "stay"),
        (Lock(setpoint="air", locked=True), "stay"),
        (LIMIT, "stay"),
        (BOUNDS, "stay"),
        (Pause(note="trip test"), "withheld"),
        (Respond(move_id=4, decision="accepted"), "move"),
        (Lock(setpoint="damper", locked=True), "move"),
        (PRICE, "move"),
    ],
)
def test_a_move_is_held_back_by_just_the_actions_that_may_forbid_it(config, action, status):
    given = advice(move=move())
    given.setpoints["damper"] = given.setpoints["damper"].model_copy(update={"next": 1.125})
    shown = orders.overruled(given, Choices(), after(Choices(), config, action)[0])
    assert shown.status == status
    assert (shown.move is not None) == (shown.setpoints["air"].next == 1.25) == (status == "move")


def test_a_move_made_under_an_eased_limit_goes_when_that_lapses(config):
    eased, _ = after(Choices(), config, SetLimit(constraint="air_ratio", min=1.02, for_s=60))
    assert orders.overruled(advice(move=move()), eased, Choices()).move is None
