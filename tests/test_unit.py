import json
import math
import socket
import sqlite3
import time

import numpy as np
import pytest

import advisor
from advisor.errors import InputError
from tests.support.plants import BOILER, boiler_outputs, write_boiler
from tests.support.rig import START, codes

PLANT = (
    BOILER.replace("window_s = 0", "window_s = 600") + '[policy]\nkind = "expression"\nminimize = "fuel"\n'
)
WITH_SP = (
    PLANT.replace("max_move = 2", 'max_move = 2\nentered = "air_sp"') + '[signals.air_sp]\nnode = "i=5"\n'
)
AT_REST = {"load": 40, "air": 44, "damper": 20, "fuel": 3.53}


@pytest.fixture
def unit(tmp_path):
    return advisor.Advisor(str(write_boiler(tmp_path)))


def test_it_opens_no_connection_or_state_folder_and_reads_no_clock(tmp_path, monkeypatch):
    path = write_boiler(tmp_path)
    advisor.Advisor(path).advise(0)  # all that it needs is now imported
    files = set(tmp_path.iterdir())
    monkeypatch.chdir(tmp_path)
    with monkeypatch.context() as patch:
        for module, name in ((socket, "socket"), (sqlite3, "connect"), (time, "time"), (time, "monotonic")):
            patch.delattr(module, name)
        unit = advisor.Advisor(path)
        unit.observe(1000, AT_REST)
        advice = unit.advise(1000)
    assert (advice.status, advice.time.timestamp()) == ("move", 1000)
    assert json.loads(advice.model_dump_json())["move"]["steps"][0].keys() >= {
        "setpoint",
        "before",
        "after",
        "entered",
    }
    assert set(tmp_path.iterdir()) == files


@pytest.mark.parametrize(
    ("value", "code"),
    [(None, "bad_quality"), (math.nan, "bad_quality"), (math.inf, "not_finite"), ("Bad", "bad_quality")],
)
def test_a_failed_reading_withholds(unit, value, code):
    unit.observe(0, AT_REST | {"load": value})
    assert codes(unit.advise(0).reasons) == [(code, "load")]


def test_there_is_no_advice_before_the_first_sample_or_long_after_the_last(unit):
    statuses = [unit.advise(0).status]
    unit.observe(np.float64(10), {name: np.float32(value) for name, value in AT_REST.items()})
    statuses += [unit.advise(time_s).status for time_s in (np.int64(10), 10, 70, 3600)]
    assert statuses == ["withheld", "move", "move", "move", "withheld"]


@pytest.mark.parametrize(
    ("time_s", "values", "message"),
    [
        (100, {"lod": 40}, "'lod' is not a tag of .*boiler.toml. Did you mean 'load'"),
        (100, {"load": [40]}, "load: give a number, text or None, not list"),
        (100, [40, 44], "as a dict by tag name"),
        (99, AT_REST, "Give times in order"),
        *((time_s, AT_REST, "seconds since the epoch") for time_s in (1.8e12, math.nan, "noon", None)),
    ],
)
def test_a_bad_argument_is_refused_with_its_cure_and_changes_nothing(unit, time_s, values, message):
    unit.observe(100, AT_REST)
    with pytest.raises(InputError, match=message):
        unit.observe(time_s, values)
    assert unit.advise(100).status == "move"


def test_a_missing_config_is_named(tmp_path):
    with pytest.raises(InputError, match=r"nowhere\.toml"):
        advisor.Advisor(tmp_path / "nowhere.toml")


@pytest.mark.parametrize(
    ("sample_s", "advise_s", "hours", "gives_sp"),
    [
        (10, 3600, 12, False),
        (3600, 3600, 24, False),
        (300, 300, 3, True),
        (60, 60, 2, False),
    ],
)
def test_at_any_pace_it_leads_a_plant_that_its_model_gets_wrong_to_the_optimum(
    tmp_path, sample_s, advise_s, hours, gives_sp
):
    def fuel(load, air, damper):
        return float(boiler_outputs(load, air, damper)["fuel"]) - 0.02 * (air - 44)

    unit, random = advisor.Advisor(write_boiler(tmp_path, WITH_SP)), np.random.default_rng(0)
    inputs = {"load": 40, "air": 42, "damper": 45}
    start, best, history = fuel(**inputs), fuel(40, 38.33, 60), []
    for second in range(sample_s, round(hours * 3600) + 1, sample_s):
        values = inputs | {"fuel": fuel(**inputs) + 0.0005 * random.normal()}
        unit.observe(START + second, values | ({"air_sp": inputs["air"]} if gives_sp else {}))
        if not second % advise_s:
            history.append(advice := unit.advise(START + second))
            if advice.status == "move":
                inputs |= {step.setpoint: step.after for step in advice.move.steps}
    assert (start - fuel(**inputs)) / (start - best) > 0.9
    assert {advice.health for advice in history[len(history) // 4 :]} == {"normal"}


def test_it_takes_the_actions_of_the_api_and_times_them_by_the_times_given(tmp_path):
    unit = advisor.Advisor(write_boiler(tmp_path))

    def advice_at(time_s):
        unit.observe(time_s, {"load": 40, "air": 44, "damper": 20, "fuel": 3.53})
        return unit.advise(time_s)

    unit.act({"kind": "lock", "setpoint": "air", "locked": True, "for_s": 600})
    assert advice_at(1.8e9).setpoints["air"].locked_by == "operator"
    assert unit.act({"kind": "pause", "for_s": 60, "note": "trip test"}, by="ana").pause.by == "ana"
    assert advice_at(1.8e9 + 30).reasons[0].code == "paused"
    advice = advice_at(1.8e9 + 601)
    assert (advice.reasons, advice.setpoints["air"].locked_by) == ([], None)
    for action, message in [
        ({"kind": "lokc"}, "`kind`.*'lock'"),
        ("pause", "`kind`"),
        (
            {"kind": "lab", "output": "nox", "value": 1, "sampled_at": "2027-01-15T08:00"},
            "`sampled_at`.*timezone",
        ),
        ({"kind": "lab", "output": "nox", "value": 1, "sampled_at": 1.8e9}, "Set `lab = true`"),
    ]:
        with pytest.raises(advisor.InputError, match=message):
            unit.act(action)
