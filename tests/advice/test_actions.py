from datetime import timedelta

import pytest
from hypothesis import given
from hypothesis import strategies as st

from advisor.advice import Choices
from advisor.advice.choices import End, Lock, Pause, ResetLearning, Respond, SetBounds, SetLimit, SetPrice
from advisor.errors import InputError
from tests.support.conditions import ADJUSTABLE, NOON, after, move
from tests.support.opcua import advice, boiler_config

SHIFT = 8 * 3600


@pytest.fixture(scope="module")
def config(tmp_path_factory):
    return boiler_config(tmp_path_factory.mktemp("boiler"), **ADJUSTABLE)


@pytest.mark.parametrize(
    ("action", "summary", "ending"),
    [
        (
            Lock(setpoint="air", locked=True, for_s=SHIFT, note="fan"),
            "Locked Combustion air for 8 h: fan",
            Lock(setpoint="air", locked=False),
        ),
        (Pause(for_s=SHIFT), "Paused the advice for 8 h", Pause(paused=False)),
        (
            SetLimit(constraint="air_ratio", min=1.125, for_s=SHIFT),
            "Set the limit of Air ratio to minimum 1.125 for 8 h",
            End(order="limit", name="air_ratio"),
        ),
        (
            SetBounds(setpoint="air", min=15, max=50, for_s=SHIFT),
            "Set the bounds of Combustion air to minimum 15 kNm3/h and maximum 50 kNm3/h for 8 h",
            End(order="bounds", name="air"),
        ),
        (
            SetPrice(price="gas", value=650, for_s=SHIFT),
            "Set Gas price to 650 EUR/t for 8 h",
            End(order="price", name="gas"),
        ),
    ],
)
def test_an_order_stands_for_its_time_unless_it_is_ended(config, action, summary, ending):
    choices, said = after(Choices(), config, action)
    assert said == summary
    assert Choices.model_validate_json(choices.model_dump_json()) == choices != Choices()
    assert choices.in_force(NOON.timestamp() + SHIFT - 1) is choices
    assert choices.in_force(NOON.timestamp() + SHIFT) == Choices() == after(choices, config, ending)[0]


def test_a_lock_set_again_has_only_its_new_terms(config):
    timed, open_ended = Lock(setpoint="air", locked=True, for_s=60), Lock(setpoint="air", locked=True)
    assert after(Choices(), config, timed, open_ended)[0].in_force(1e12).locked == {"air"}


def test_setting_one_side_keeps_the_other_in_force(config):
    choices, _ = after(Choices(), config, SetLimit(constraint="air_ratio", min=1.2, for_s=60))
    with pytest.raises(InputError, match=r"minimum of Air ratio \(1.2\) must be below its maximum \(1.15\)"):
        after(choices, config, SetLimit(constraint="air_ratio", max=1.15, for_s=60))
    choices, summary = after(choices, config, SetLimit(constraint="air_ratio", max=1.3, for_s=60))
    assert (choices.limits["air_ratio"].min, choices.limits["air_ratio"].max) == (1.2, 1.3)
    assert "minimum 1.2 and maximum 1.3" in summary


@pytest.mark.parametrize(
    ("action", "message"),
    [
        (SetLimit(constraint="air_ratio", min=1.0, for_s=1), "1 is outside .* Air ratio: 1.02 to 1.5"),
        (SetLimit(constraint="air_ratio", min=1.45, for_s=1), r"below its maximum \(1.4\)"),
        (SetLimit(constraint="air_ratio", for_s=1), "a minimum, a maximum or both"),
        (SetLimit(constraint="airratio", min=1.1, for_s=1), "not a constraint. Did you mean 'air_ratio'"),
        (SetBounds(setpoint="damper", max=50, for_s=1), "may not set the bounds of damper.*`adjustable`"),
        (SetBounds(setpoint="load", max=50, for_s=1), "not a setpoint"),
        (SetBounds(setpoint="air", max=20, for_s=1), "must be below"),
        (SetPrice(price="gas", value=901, for_s=1), "100 to 900 EUR/t"),
        (End(order="price", name="gas"), "nothing to end"),
        (Respond(decision="accepted"), "`move_id` or its `target_id`"),
        (Respond(target_id=7, move_id=3, decision="accepted"), "no longer stands"),
        (Respond(move_id=4, decision="declined"), "Give a reason"),
    ],
)
def test_a_refusal_says_what_is_wrong(config, action, message):
    with pytest.raises(InputError, match=message):
        after(Choices(), config, action)


_SIDE = st.none() | st.floats(0.9, 1.6)


@given(st.lists(st.tuples(_SIDE, _SIDE), max_size=4))
def test_no_run_of_orders_leaves_limits_crossed_or_out_of_range(config, orders):
    choices = Choices()
    for low, high in orders:
        try:
            choices, _ = after(choices, config, SetLimit(constraint="air_ratio", min=low, max=high, for_s=9))
        except InputError:
            continue
        order = choices.limits["air_ratio"]
        assert 1.02 <= (order.min or 1.05) < (order.max or 1.4) <= 1.5


def test_an_answer_names_the_move_on_offer_and_never_one_already_made(config):
    by_target = Respond(target_id=7, decision="declined", note="noise")
    choices, summary = after(Choices(), config, by_target)
    assert (choices.response.move_id, summary) == (4, "Declined move 4: noise")
    by_move = Respond(target_id=6, move_id=4, decision="accepted")
    assert after(Choices(), config, by_move)[0].response.target_id == 7
    settling = advice(status="stay", move=move("settling"))
    assert after(Choices(), config, by_target, shown=settling)[0].response.move_id is None
    with pytest.raises(InputError, match="no longer stands"):
        after(Choices(), config, by_move, shown=settling)


def test_a_decline_cannot_be_overwritten_before_a_cycle_has_heard_it(config):
    decline = Respond(move_id=4, decision="declined", note="noise")
    declined, _ = after(Choices(), config, decline)
    accept, second = Respond(target_id=7, decision="accepted"), timedelta(seconds=1)
    with pytest.raises(InputError, match="no longer stands"):
        after(declined, config, accept, shown=advice(status="stay", time=NOON - second))
    heard = advice(status="stay", time=NOON + second)
    assert after(declined, config, accept, shown=heard)[0].response.decision == "accepted"


def test_a_reset_is_dated(config):
    assert after(Choices(), config, ResetLearning(note="new burners"))[0] == Choices(learning_reset=NOON)
