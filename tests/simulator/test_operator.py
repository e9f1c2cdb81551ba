from dataclasses import replace

import numpy as np
import pytest

from simulator.follow import _move_in
from simulator.operator import FLAWLESS, PERSON, HumanOperator

BEFORE = {"air": 295.0, "fuel": 6.5, "pumps": 2.0}
AFTER = {"air": 275.0, "fuel": 5.8, "pumps": 3.0}


def checklist(values, move_id=1):
    steps = [
        {"setpoint": name, "before": BEFORE[name], "after": after, "entered": values[name] == after}
        for name, after in AFTER.items()
    ]
    state = "settling" if values == AFTER else "offered" if values == BEFORE else "entering"
    return {"id": move_id, "state": state, "steps": steps}


def watch(operator, shown=lambda time, values: (checklist(values), None), seconds=7200):
    """Each entry, as (time, setpoint, value)."""
    values, log = dict(BEFORE), []
    for time in range(0, seconds, 5):
        entries = operator.entries(time, *shown(time, values))
        log += [(time, *entry) for entry in entries.items()]
        values |= entries
        if values == AFTER:
            break
    return log


def test_a_flawless_operator_enters_each_value_once_in_order_though_the_checklist_lags():
    log = watch(HumanOperator(0, FLAWLESS), lambda *_: (checklist(BEFORE), None))
    assert [entry[1:] for entry in log] == list(AFTER.items())
    assert log[0][0] == 0


def test_a_person_is_late_and_sometimes_slips_but_gets_there():
    logs = [watch(HumanOperator(seed)) for seed in range(300)]
    assert logs[7] == watch(HumanOperator(7)) != logs[8]
    starts = np.array([log[0][0] for log in logs])
    assert starts.min() >= 60 and np.mean(starts >= 1800) == pytest.approx(PERSON.ignores, abs=0.05)
    gaps = np.concatenate([np.diff([entry[0] for entry in log]) for log in logs])
    assert gaps.min() >= 10 and np.median(gaps) == pytest.approx(20, abs=5)
    slips = {(name, value) for log in logs for _, name, value in log if value != AFTER[name]}
    assert slips == {("air", 265), ("air", 285), ("fuel", 5.7), ("fuel", 5.9), ("pumps", 4)}
    assert 5 < sum([entry[1] for entry in log[:3]] != list(AFTER) for log in logs) < 60  # skipped one
    assert all({name: value for _, name, value in log} == AFTER for log in logs)


def test_an_offer_that_keeps_changing_is_still_taken_up():
    operator = HumanOperator(0, replace(FLAWLESS, reaction_s=(200, 200)))
    assert watch(operator, lambda time, values: (checklist(values, time // 60), None), 230)[0][0] == 200


def test_the_operator_rests_between_moves():
    operator = HumanOperator(0, replace(FLAWLESS, rest_s=1800))
    assert operator.entries(0, checklist(BEFORE, 1)) == {"air": 275}
    assert operator.entries(1799, checklist(BEFORE, 2)) == {}
    assert operator.entries(1800, checklist(BEFORE, 2)) == {"air": 275}


@pytest.mark.parametrize(
    ("move_id", "then", "rest"),
    [
        (1, "finish", [("pumps", 3)]),
        (1, "go_back", [("fuel", 6.5), ("air", 295)]),
        (1, None, []),
        (0, "go_back", []),
    ],
)
def test_a_withdrawn_move_is_finished_or_undone_as_advised(move_id, then, rest):
    steps = checklist(BEFORE | {"air": 275.0})["steps"]  # the second entry had yet to show
    withdrawn = []

    def shown(time, values):
        if withdrawn or values["fuel"] == AFTER["fuel"]:
            withdrawn.append(time)
            return None, {"move_id": move_id, "then": then, "steps": steps}
        return checklist(values), None

    assert [entry[1:] for entry in watch(HumanOperator(0, FLAWLESS), shown)[2:]] == rest


def grouped(values):
    move = checklist(values)
    return {
        **move,
        "steps": [{**it, "group": None if it["setpoint"] == "pumps" else 0} for it in move["steps"]],
    }


def test_a_group_is_entered_at_one_time_even_when_it_was_first_skipped():
    for seed in range(50):
        operator = HumanOperator(seed, replace(PERSON, skips=0.4, mistypes=0.0))
        log = watch(operator, lambda _, values: (grouped(values), None))
        times = {name: time for time, name, _ in log}
        assert len(log) == 3 and times["air"] == times["fuel"] != times["pumps"]


def test_a_group_is_undone_at_one_time():
    operator = HumanOperator(0, FLAWLESS)
    assert operator.entries(0, grouped(BEFORE)) == {"air": 275, "fuel": 5.8}
    outcome = {"move_id": 1, "then": "go_back", "steps": grouped(BEFORE)["steps"]}
    assert [operator.entries(time, None, outcome) for time in (1, 60)] == [{}, {"air": 295, "fuel": 6.5}]


def test_a_group_on_the_nodes_is_followed_as_one():
    shown = {"Move.Id": 1, "Move.State": "offered", "Move.Steps": 4}
    rows = [("ng_fuel", 0), ("psa_recovery", 0), ("air_flow", 3), ("water_flow", 3)]
    for number, (name, group) in enumerate(rows, 1):
        parts = {"Setpoint": name, "Before": 1.0, "After": 2.0, "Entered": False, "Group": group}
        shown |= {f"Move.Step{number}.{part}": value for part, value in parts.items()}
    operator = HumanOperator(0, FLAWLESS)
    entered = [list(operator.entries(time, _move_in(shown))) for time in (0, 60, 120)]
    assert entered == [["ng_fuel"], ["psa_recovery"], ["air_flow", "water_flow"]]
