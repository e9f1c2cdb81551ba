"""What a plan weighs: limits, operators' wishes, prices, and what real units have."""

import re
from itertools import product

import numpy as np
import pytest
from pydantic import ValidationError

from advisor.advice import State
from advisor.advice.choices import AllowTests, End, Respond
from advisor.advice.moves import criterion
from advisor.advice.what_if import what_if
from advisor.advice.wording import outside
from advisor.config.goals import Constraint
from advisor.config.variables import Input
from advisor.errors import InputError
from tests.support.rig import THRIFTY, Rig, boiler_card, codes, moves_in, watched

NO_TESTS = {"moves": {"tests": False}}


def trained(folder, **options):
    return watched(folder, card=boiler_card(), **THRIFTY | options)


def decline(rig):
    rig.act(Respond(move_id=rig.advice.move.id, decision="declined", note="not now"))


def test_the_cheapest_path_is_that_of_trying_them_all():
    random, stages, count = np.random.default_rng(0), 5, 4
    planner = criterion.Criterion.__new__(criterion.Criterion)
    planner._weights, planner._discounts = random.random(stages), np.ones(stages)
    planner._cost_of = lambda moves, stage, faults: moves.prices.copy()
    prices, running, arriving = (
        random.random((count, count)),
        *random.random((2, stages, count)) * [[[9]], [[1]]],
    )
    to_go, _ = planner._to_go(criterion._Moves(prices, prices, prices), running, arriving, running)

    def cost(path):
        return sum(
            planner._weights[stage] * running[stage, at]
            + (at != last) * (prices[last, at] + arriving[stage, at])
            for stage, (last, at) in enumerate(zip(path, path[1:], strict=False), 1)  # noqa: RUF007
        )

    paths = list(product(range(count), repeat=stages - 1))
    assert to_go == pytest.approx([min(cost((start, *path)) for path in paths) for start in range(count)])


def test_a_move_is_no_dearer_on_a_slow_plant(tmp_path, monkeypatch):
    prices, start = [], criterion.Criterion.__init__

    def noted(planner, plan, *rest):
        prices.append(plan.space.price_s / plan.space.attainable)
        start(planner, plan, *rest)

    monkeypatch.setattr(criterion.Criterion, "__init__", noted)
    for window_s in (600, 900, 7200):
        Rig(tmp_path, window_s=window_s, noise=0.3).wait(window_s + 20)
    assert prices == pytest.approx([600, 900, 900])


@pytest.mark.parametrize("seed", [450, 2300, 2800])
def test_a_step_that_must_wait_does_not_hold_up_the_others(tmp_path, seed):
    rig = Rig(tmp_path, objectives={"emissions": {"minimize": "2.75 * fuel"}}, optimizer={"seed": seed})
    *moving, _ = rig.settle()
    assert {advice.status for advice in moving} == {"move"}


def test_a_stated_cost_is_what_a_move_must_earn(tmp_path):
    def status(cost):
        money = {"value": "-100 * fuel"}
        policy = {"kind": "expression", "minimize": "fuel"}
        return trained(
            tmp_path, money=money, policy=policy, moves={"cost": cost, "tests": False}
        ).advice.status

    # Some 7 an hour are to be had, over a horizon of a day.
    assert (status(10), status(1000)) == ("move", "stay")
    with pytest.raises(InputError, match="in money"):
        Rig(tmp_path, moves={"cost": 10})


def test_the_cap_on_moves_holds_for_a_day_but_not_against_a_limit(tmp_path):
    rig = trained(tmp_path, moves={"per_day": 2})
    rig.follow()
    assert len(moves_in(rig.settle())) == 1
    assert rig.advice.explanation[0].startswith("No other move")
    rig.restart(constraints={"air_ratio": {"min": rig.true()["air_ratio"] + 0.01}})
    assert rig.wait(1200).move.purpose == "recover"
    rig.follow()
    assert {move.purpose for move in moves_in(rig.settle())} <= {"recover"}
    assert rig.wait(86400).move.purpose == "gain"


def test_a_decline_brings_quiet_shows_and_can_be_ended(tmp_path):
    rig = trained(tmp_path)
    decline(rig)
    assert {name: each.direction for name, each in rig.choices.declines.items()} == {
        "air": "down",
        "damper": "up",
    }
    assert rig.cycle().move is None and rig.wait(1200).move is None
    for name in ("air", "damper"):
        rig.act(End(order="decline", name=name))
    assert rig.cycle().move.purpose == "gain"
    with pytest.raises(InputError, match="nothing to end"):
        rig.act(End(order="decline", name="air"))


def test_a_decline_does_not_block_the_way_back_inside_a_limit(tmp_path):
    rig = trained(tmp_path, inputs={"damper": {"locked": True}})
    decline(rig)
    rig.cycle()
    rig.restart(constraints={"air_ratio": {"max": rig.true()["air_ratio"] - 0.01}})
    move = rig.cycle().move
    assert (move.purpose, move.steps[0].after < 44) == ("recover", True)
    decline(rig)
    assert rig.cycle().move is None
    assert rig.wait(600).move.purpose == "recover"


def test_an_operator_stops_tests_for_a_time(tmp_path):
    rig = Rig(tmp_path, inputs={"air": {"locked": True}}, **THRIFTY)
    rig.inputs["damper"] = 60
    assert rig.cycle().move.purpose == "test"
    rig.act(AllowTests(allowed=False, for_s=3600))
    assert rig.cycle().move is None and rig.wait(3000).move is None
    assert rig.wait(600).move.purpose == "test"


def test_beyond_the_training_data_only_a_limit_brings_a_move(tmp_path):
    rig = Rig(tmp_path, noise=0.3, window_s=600, card=boiler_card(), **THRIFTY)
    rig.inputs.update(load=54, air=44)
    advice = rig.wait(620)
    assert rig.true()["air_ratio"] < 1.05
    assert (advice.move.purpose, advice.health) == ("recover", "out_of_specification")
    assert ("outside_envelope", "load") in codes(advice.notes) and advice.setpoints["air"].next > 44
    rig.inputs["air"] = 54
    assert codes(rig.wait(1500).reasons) == [("outside_envelope", "load")]


def test_listed_values_are_all_that_is_advised_and_each_is_held(tmp_path):
    damper = {"values": [0, 20, 35, 55, 100], "max_move": 45, "min_hold_s": 7200}
    rig = trained(tmp_path, inputs={"air": {"locked": True}, "damper": damper})
    assert rig.advice.setpoints["damper"].target == 55 and rig.advice.move.steps[0].after in (35, 55)
    rig.inputs["damper"] = 35
    assert [rig.wait(1500).status for _ in range(5)][2:] == ["stay"] * 3
    assert rig.wait(1800).move.steps[0].after == 55


def test_no_test_switches_equipment(tmp_path):
    rig = Rig(tmp_path, inputs={"air": {"locked": True}, "damper": {"values": [50, 60, 70]}}, **THRIFTY)
    rig.inputs["damper"] = 60
    assert rig.cycle().move is None


def test_steps_that_must_add_up_come_as_a_group_at_full_size(tmp_path):
    total = {"value": "damper + 5 * air - 6 * load", "equals": 0, "tolerance": 0.5}
    rig = Rig(tmp_path, card=boiler_card(), constraints={"total": total}, **THRIFTY, **NO_TESTS)
    moves = moves_in(rig.settle())
    assert moves[0].steps[0].after in (42, 30) and len(moves) > 2
    for move in moves:
        after = {step.setpoint: step.after for step in move.steps}
        assert [step.group for step in move.steps] == [1, 1]
        assert after["damper"] + 5 * after["air"] == pytest.approx(240, abs=0.25)


def test_a_limit_on_a_mean_lets_a_peak_pass_and_shows_the_mean(tmp_path):
    def after_a_peak(**average):
        tables = {
            "constraints": {"air_ratio": {"min": 1.25, **average}},
            "inputs": {"damper": {"locked": True}},
        }
        rig = Rig(tmp_path, card=boiler_card(), moves={"cost": 1e9}, money={"value": "fuel"}, **tables)
        rig.cycle(6, 3600)
        usual, rig.inputs["load"] = rig.true()["air_ratio"], 44
        assert rig.true()["air_ratio"] < 1.25 < usual
        return rig.wait(300), usual, what_if(rig.plant, rig.advice, rig.state, {}).broken

    advice, _, broken = after_a_peak()
    assert advice.move.purpose == "recover" and [each.name for each in broken] == ["air_ratio"]
    advice, usual, broken = after_a_peak(average_s=86400)
    assert not broken
    assert advice.constraints["air_ratio"].current == pytest.approx(usual, abs=0.003)
    assert "recovering" not in [note.code for note in advice.notes]


@pytest.mark.parametrize(
    ("table", "keys", "cure"),
    [
        (Constraint, {"value": "x", "equals": 0}, "tolerance"),
        (Constraint, {"value": "x", "equals": 0, "tolerance": 1, "max": 3}, "remove"),
        (Input, {"values": [0, 5], "max_move": 1}, "gap"),
        (Input, {"values": [0, 5], "bounds": [0, 3]}, "within"),
        (Input, {"min_hold_s": 60}, "setpoints"),
    ],
)
def test_settings_that_contradict_each_other_are_refused(table, keys, cure):
    with pytest.raises(ValidationError, match=cure):
        table(**keys)


def test_a_state_that_holds_the_old_choosers_fields_still_loads():
    moves = {"undo": True, "nothing_to_gain": [1.0, 2], "declined": [{"until": 5, "directions": {"air": 1}}]}
    target = {"setpoints": {"air": 40}, "policy": "", "free": ["air"], "underway": True}
    state = State.model_validate({"moves": moves, "target": target})
    assert (state.moves.declined[0].until, state.target.setpoints) == (5, {"air": 40})


def test_a_value_just_past_its_limit_is_told_apart_from_it():
    assert outside(2.99996, 3, 4) == "2.99996, below its minimum of 3"


def test_the_records_statements_agree_over_a_long_run(tmp_path):
    rig, random = Rig(tmp_path, noise=1, window_s=600, lag_s=100, **THRIFTY), np.random.default_rng(0)
    rig.fuel_per_air, rig.fuel_per_damper, said = -0.004, 0.001, set()
    for cycle in range(45):
        rig.inputs["load"] = 40 + 5 * np.sin(cycle / 9)
        if cycle % 20 == 12:
            rig.inputs["air"] -= 7
        advice = rig.wait(600)
        said |= consistent_statements(advice)
        if random.random() < 0.8:
            rig.follow()
    assert said >= {"inside", "share", "binding", "value"}


def consistent_statements(advice):
    """The kinds of statement that the record makes, each checked against its numbers."""
    said, ratio, text = set(), advice.constraints["air_ratio"], " ".join(advice.explanation)
    steps = {step.setpoint: step.after - step.before for step in advice.move.steps} if advice.move else {}
    if advice.status == "move":
        assert advice.explanation[0] == advice.move.why
    if re.search("[Ll]eads (air_ratio )?back inside", text) and advice.move.cycle == advice.cycle:
        assert ratio.min <= ratio.next <= ratio.max
        said.add("inside")
    for value, limit in re.findall(r"is ([\d.]+), below its minimum of ([\d.]+\d)", text):
        assert float(value) < float(limit)
        said.add("value")
    shares = re.findall(r"(Raising|Lowering) (\w+) brings (\d+|all)", text)
    assert sum(100 if part == "all" else int(part) for *_, part in shares) <= 100
    for verb, name, _ in shares:
        assert steps.get(name, 0) * (1 if verb == "Raising" else -1) >= 0
        said.add("share")
    assert all(0 <= (entry.gain_share or 0) <= 1 for entry in advice.setpoints.values())
    if ratio.binding:
        assert min(ratio.target - ratio.min, ratio.max - ratio.target) < 1.5 * ratio.backoff + 0.01
        assert ratio.worth is None or ratio.worth.relaxed_by < (ratio.max - ratio.min) / 10
        said.add("binding")
    assert all(advice.time < move.time <= advice.outlook.times[-1] for move in advice.plan)
    return said
