"""Values that a person can type, in an order that is safe, and loops that sit off their setpoints."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from advisor.advice.moves.entries import Entry, Grid
from tests.support.rig import THRIFTY, TWO_TAGS, Rig, boiler_card, codes, moves_in, outcomes_in, watched

ENTRY = st.builds(
    lambda value, resolution, least, reach: Entry(
        value, value, "tag", 0, resolution, least, reach, False, False
    ),
    st.floats(-20, 120),
    st.sampled_from([0.01, 0.25, 1, 5]),
    st.floats(0.01, 3),
    st.floats(0.5, 30),
)


@given(st.lists(ENTRY, min_size=1, max_size=6), st.integers(1, 4), st.integers(0, 99))
def test_any_wish_becomes_a_move_that_may_be_advised(entries, most, seed):
    grid = Grid(entries, [(0, 100)] * len(entries), most)
    wishes = np.random.default_rng(seed).normal(scale=15, size=(8, len(entries)))
    for wish, move in zip(wishes, grid.nearest(wishes), strict=True):
        assert np.count_nonzero(move) <= most
        for at in np.flatnonzero(move):
            entry, value = entries[at], grid.value(at, move[at])
            assert (
                value == round(value, 2) == pytest.approx(round(value / entry.resolution) * entry.resolution)
            )
            assert (
                entry.least_move - 1e-6 <= (value - entry.entered) * np.sign(wish[at]) <= entry.reach + 1e-6
            )
            assert min(0, entry.entered) <= value <= max(100, entry.entered)


def test_by_default_values_are_round_numbers(tmp_path):
    rig = watched(tmp_path, noise=1)
    assert [entry.resolution for entry in rig.advice.setpoints.values()] == [0.1, 0.1]
    assert all(
        (step.before, step.after) == (round(step.before, 1), round(step.after, 1))
        for step in rig.advice.move.steps
    )


def test_moves_keep_the_engineers_resolution_least_step_and_count_and_the_limits_after_rounding(tmp_path):
    inputs = {"air": {"resolution": 0.5, "min_move": 1}, "damper": {"resolution": 5}}
    rig = Rig(tmp_path, inputs=inputs, moves={"max_setpoints": 1}, **THRIFTY)
    for move in moves_in(rig.settle()):
        (step,) = move.steps
        assert step.after % inputs[step.setpoint]["resolution"] == 0 and abs(step.after - step.before) >= 1
    assert rig.inputs["damper"] in (55, 60, 65)
    assert 1.05 <= rig.true()["air_ratio"] < 1.09


def test_a_setpoint_that_held_whole_numbers_in_training_gets_whole_numbers(tmp_path):
    card = boiler_card()
    card = card.model_copy(
        update={"inputs": [each.model_copy(update={"whole": True}) for each in card.inputs]}
    )
    advice = Rig(tmp_path, card=card).cycle()
    assert [entry.resolution for entry in advice.setpoints.values()] == [1, 1]
    assert all(step.after.is_integer() for step in advice.move.steps)


@pytest.mark.parametrize(
    ("start", "noise", "settings"),
    [(44, 1, {"resolution": 2}), (44, 1, {"min_move": 2}), (44.4, 0, {"resolution": 1, "max_move": 1})],
)
@pytest.mark.parametrize("seed", [0, 1])
def test_a_setpoint_that_has_only_one_size_of_step_can_still_move(tmp_path, start, noise, settings, seed):
    inputs = {"air": settings, "damper": {"locked": True}}
    rig = Rig(tmp_path, noise=noise, window_s=600, seed=seed, inputs=inputs, **THRIFTY)
    rig.inputs["air"] = start
    assert rig.wait(620).move.steps[0].after == (42 if noise else 44)


@pytest.mark.parametrize(("limit", "first"), [({"min": 412}, "damper"), ({"max": 420}, "air")])
def test_steps_come_in_the_order_that_keeps_a_limit_half_way(tmp_path, limit, first):
    rig = Rig(tmp_path, constraints={"pace": {"value": "damper + 9 * air", **limit}}, **THRIFTY)
    steps = rig.cycle().move.steps
    assert (len(steps), steps[0].setpoint) == (2, first)


def test_in_a_narrow_band_every_half_entered_state_keeps_the_limits(tmp_path):
    rig = Rig(tmp_path, constraints={"pace": {"value": "damper + 9 * air", "min": 412, "max": 420}})
    inputs, moves = dict(rig.inputs), moves_in(rig.settle())
    for step in (step for move in moves for step in move.steps):
        inputs[step.setpoint] = step.after
        assert 412 <= inputs["damper"] + 9 * inputs["air"] <= 420
    assert inputs["damper"] > 45


@pytest.mark.parametrize(
    ("tags", "air", "damper"), [({}, 0.3, -1), ({}, -0.9, 3), ({}, 1.2, 0), (TWO_TAGS, -0.9, 3)]
)
def test_an_offset_between_entered_and_measured_never_causes_endless_advice(tmp_path, tags, air, damper):
    rig = Rig(tmp_path, noise=0.3, window_s=600, **tags, **THRIFTY)
    rig.inputs.update(air=37, damper=50)
    rig.offsets = {"air": air, "damper": damper}
    history = [
        advice for _ in range(4) for advice in (*rig.settle(), rig.follow(rig.wait(3600)) or rig.advice)
    ]
    history += rig.settle()
    assert not any(rig.wait(3600).move for _ in range(3))
    assert 1.05 <= rig.true()["air_ratio"] < 1.08
    assert rig.advice.setpoints["air"].entered == rig.inputs["air"]
    assert not tags or {outcome.followed for outcome in outcomes_in(history)} == {"yes"}


def test_with_two_tags_advice_is_on_the_value_entered_and_the_model_on_the_one_measured(tmp_path):
    rig = Rig(tmp_path, **TWO_TAGS, **THRIFTY)
    rig.offsets["air"] = 0.7
    advice = rig.cycle()
    air = advice.setpoints["air"]
    assert (air.entered, air.current) == (44, pytest.approx(44.7))
    assert 42 <= air.next < 42.7  # further than one step from the value measured
    rig.follow()
    assert advice.objectives["efficiency"].next == pytest.approx(rig.true()["efficiency"], abs=0.01)


def test_one_slip_is_not_taken_for_an_offset(tmp_path):
    rig = watched(tmp_path, inputs={"damper": {"locked": True}}, **THRIFTY)
    rig.inputs["air"] = 43
    while not rig.wait(600).outcome:
        pass
    assert rig.advice.move.steps[0].before == 43


def test_a_loop_that_cannot_follow_is_named_and_left_alone(tmp_path):
    rig = Rig(tmp_path, **TWO_TAGS, **THRIFTY)
    rig.inputs["air"], rig.offsets["air"] = 40, 4
    history = rig.settle()
    assert {step.setpoint for move in moves_in(history) for step in move.steps} == {"damper"}
    assert codes(history[-1].notes) == [("setpoint_not_reached", "air")]
