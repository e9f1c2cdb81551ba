"""`advisor train --if-better`, on the boiler. It has aged: it burns more fuel than its model says."""

import json
import time

import numpy as np
import pytest

from advisor import Advisor
from advisor.advice import Choices
from advisor.config import load_config
from advisor.daemon.store import Store
from advisor.model.plant import PlantModel
from advisor.training.exports.history import History
from advisor.training.renewal.unseen import at_rest, split
from tests.support.commands import advisor
from tests.support.plants import BOILER, boiler, boiler_outputs, write_boiler

START = 1_735_689_600
QUICK = BOILER.replace("[outputs.nox]", '[outputs.nox]\nnode = "nsu=urn:site:dcs;s=AT105.PV"')
QUICK += "\n[training]\nhidden = [16]\nsteps = 1500\n"
BALANCE = '[balances.heat]\nvalue = "fuel - 0.09 * load"\ntolerance = 0.3\n'


def aged_rows(count, seed=0, ageing=0.2):
    random = np.random.default_rng(seed)
    inputs = random.uniform([39.5, 38, 10], [40.5, 46, 50], (count, 3))
    true = boiler_outputs(*inputs.T)
    outputs = np.column_stack([true["fuel"] + ageing, true["nox"] + 20 * ageing])
    outputs += random.normal(0, [0.004, 0.2], outputs.shape)
    return dict(zip(("load", "air", "damper", "fuel", "nox"), np.hstack([inputs, outputs]).T, strict=True))


def write_export(folder, columns):
    times = np.datetime64(START, "s") + 3600 * np.arange(len(columns["load"]))
    rows = zip(times, *columns.values(), strict=True)
    lines = [",".join(map(str, row)) for row in [("time", *columns), *rows]]
    (path := folder / "export.csv").write_text("\n".join(lines))
    return path


async def contest(config, columns):
    status, said = await advisor(
        "train", config, write_export(config.parent, columns), "--if-better", "--json"
    )
    assert status == 0, said
    return json.loads(said[said.index("{") :])


async def test_a_better_model_replaces_the_old_which_is_kept_and_then_needs_later_rows(tmp_path):
    config, model = write_boiler(tmp_path, QUICK), tmp_path / "boiler.onnx"
    old, columns = model.read_bytes(), aged_rows(400)
    status, said = await advisor("train", config, write_export(tmp_path, columns), "--if-better")
    assert status == 0 and "Accepted" in said and "It is better" in said
    (kept,) = tmp_path.glob("boiler-until-*.onnx")
    assert kept.read_bytes() == old != model.read_bytes()
    assert PlantModel(load_config(config)).card.learned_until == START + 299 * 3600

    stale = await contest(config, {name: column[:305] for name, column in columns.items()})
    assert not stale["replaced"] and "Only 5 steady rows" in stale["comparison"]["reasons"][0]


async def test_a_model_that_is_no_better_changes_nothing(tmp_path):
    config, model = write_boiler(tmp_path, QUICK), tmp_path / "boiler.onnx"
    old = model.read_bytes()
    result = await contest(config, aged_rows(400, ageing=0))
    assert not result["replaced"] and "not clearly better" in result["comparison"]["reasons"][-1]
    assert model.read_bytes() == old and list(tmp_path.glob("*.onnx")) == [model]
    assert [path.name for path in tmp_path.glob("*.html")] == ["boiler-refused-report.html"]


async def test_a_meter_that_reads_high_is_found_by_a_balance(tmp_path):
    columns = aged_rows(400)
    columns["fuel"] *= 1.3
    result = await contest(write_boiler(tmp_path, QUICK + BALANCE), columns)
    (reason,) = result["comparison"]["reasons"]
    assert not result["replaced"] and "balance heat" in reason


async def test_a_meter_with_the_wrong_span_is_found_by_the_slopes_that_a_running_daemon_learned(tmp_path):
    config = write_boiler(tmp_path, QUICK)
    unit, sound = Advisor(config), aged_rows(20, seed=1)
    for minute in range(60):
        unit.observe(START + 60 * minute, {name: column[minute // 3] for name, column in sound.items()})
        unit.advise(START + 60 * minute)
    store = Store(tmp_path / "state")
    store.write([], unit._state, Choices(), time.time())
    stored = store.path.read_bytes()
    columns = aged_rows(400)
    columns["nox"] = (columns["nox"] + 2 * columns["nox"].mean()) / 3
    result = await contest(config, columns)
    store.close()
    (reason,) = result["comparison"]["reasons"]
    assert not result["replaced"] and "slopes of nox" in reason
    assert store.path.read_bytes() == stored


async def test_force_contradicts_it(tmp_path):
    status, said = await advisor("train", write_boiler(tmp_path), "export.csv", "--if-better", "--force")
    assert status == 2 and "either" in said


@pytest.mark.parametrize(("learned_until", "first"), [(None, 75), (10.0, 75), (89.0, 90), (500.0, 100)])
def test_the_rows_kept_back_are_the_latest_and_new_to_both_models(learned_until, first):
    times = np.arange(100.0)
    blanked = {"air": {"not_held": np.array([3, 95])}}
    history = History(["air"], times[:, None], times, 100, dated=True, blanked=blanked)
    earlier, latest = split(history, learned_until)
    assert list(earlier.times) == list(times[:first]) and list(latest.values[:, 0]) == list(times[first:])
    assert list(latest.blanked["air"]["not_held"]) == [95 - first] * (first <= 95)


def test_rows_just_after_a_move_or_a_shutdown_are_not_compared(tmp_path):
    plant = boiler(tmp_path, steady_state={"window_s": 600, "running": "load > 5"})
    minutes = np.arange(600.0)
    load, air = np.where((minutes >= 400) & (minutes < 420), 0, 40), np.where(minutes < 200, 44, 48)
    values = np.column_stack([load, air, np.full(600, 20), minutes, minutes])
    unseen = at_rest(History(["load", "air", "damper", "fuel", "nox"], values, 60 * minutes, 600), plant)
    assert list(unseen.outputs[:, 0] // 10) == [*range(3, 20), *range(23, 40), *range(45, 60)]
