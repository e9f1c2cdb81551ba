"""Each folder of tests/data/releases holds a config, a model and a state that the named commit wrote."""

import shutil
import sqlite3
from contextlib import closing
from pathlib import Path

import pytest

from advisor import clock
from advisor.advice import Reading, SampleWindow, advise
from advisor.config import load_config
from advisor.daemon import history
from advisor.daemon.recorder import Recorder
from advisor.daemon.store import Store
from advisor.model.plant import PlantModel
from tests.support.plants import boiler_outputs

RELEASES = Path(__file__).parents[1] / "data" / "releases"
LAST_INPUTS = {"3fe04ad": {"air": 35.994, "damper": 59.971}, "d0b88af": {"air": 38.1, "damper": 46.1}}


def rows_of(path):
    with closing(sqlite3.connect(path)) as db:
        tables = {name for (name,) in db.execute("SELECT name FROM sqlite_master WHERE type = 'table'")}
        return {table: set(db.execute(f"SELECT * FROM {table}")) for table in tables - {"latest"}}


@pytest.mark.parametrize("off_for_s", [60, 200 * 86400])
@pytest.mark.parametrize("release", LAST_INPUTS)
async def test_it_opens_whole_and_advice_goes_on_from_it(tmp_path, monkeypatch, release, off_for_s):
    shutil.copytree(RELEASES / release, tmp_path, dirs_exist_ok=True)
    plant = PlantModel(load_config(tmp_path / "boiler.toml"))
    with closing(Store(plant.config.state.dir)) as store:
        before, (stored, _) = rows_of(store.path), store.load()
        elapsed = [0.0]
        monkeypatch.setattr(clock, "time", lambda: stored.time + off_for_s + elapsed[0])
        for name in ("uptime", "monotonic"):
            monkeypatch.setattr(clock, name, lambda: elapsed[0])
        recorder, window = Recorder(store, plant.config), SampleWindow(plant.config)
        inputs = {"load": 40.0, **LAST_INPUTS[release]}
        fuel = boiler_outputs(**inputs)["fuel"] + 0.05 - 0.01 * (inputs["air"] - 44)
        for elapsed[0] in range(0, 660, 10):
            window.add(elapsed[0], {name: Reading(value) for name, value in {**inputs, "fuel": fuel}.items()})
        advice, state = advise(plant, recorder.snapshot(window, None), recorder.state)
        await recorder.record_advice(advice, state)
        await recorder.stop()

        assert store.damaged_at is None and store.query("PRAGMA user_version") == [(3,)]
        assert store.load() == (state, recorder.choices)
        after = rows_of(store.path)
        # The move that was open, and the cycle that offered it, may have gained an outcome.
        changed = {table: len(rows - after[table]) for table, rows in before.items()}
        assert changed["actions"] == 0 and changed["advice"] <= 1 and changed.get("moves", 0) <= 1
        assert len(list(history.advice_log(store, None, False))) == advice.cycle == stored.cycle + 1
        assert advice.status != "withheld" and advice.setpoints["damper"].locked_by == "operator"
        if release == "d0b88af":
            assert (advice.constraints["air_ratio"].max, advice.setpoints["air"].max) == (1.38, 50)
            assert advice.prices["gas"].value == (650 if off_for_s == 60 else 500)
            assert recorder.choices.locks["damper"].note == "Ölpumpe B"
            moves = history.moves(store, advice.time.replace(year=2000), advice.time, 10)
            assert [move.outcome.followed for move in moves[:3]] == ["yes"] * 3
