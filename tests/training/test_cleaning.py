from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from advisor.advice import Reading, SampleWindow
from advisor.advice.checked.checks import check_readings
from advisor.advice.checked.observation import observe
from advisor.config import load_config
from advisor.errors import InputError
from advisor.model.formulas import Formulas
from advisor.model.plant import PlantModel
from advisor.training.exports.history import History
from advisor.training.exports.reader import read_history
from advisor.training.fitting.cleaning import clean
from advisor.training.fitting.pipeline import train_model
from tests.support.plants import boiler_outputs, write_boiler

NAMES = ["load", "air", "damper", "fuel", "nox"]


@pytest.fixture(scope="module")
def boiler_file(tmp_path_factory):
    return write_boiler(tmp_path_factory.mktemp("boiler"))


def history_of(rows, seed=0):
    random = np.random.default_rng(seed)
    x = random.uniform([36, 30, 0], [44, 50, 100], (rows, 3))
    values = np.column_stack([x, *boiler_outputs(*x.T).values()])
    return History(NAMES, values, 60.0 * np.arange(rows), rows)


rules = st.fixed_dictionaries(
    {"critical": st.booleans(), "hold_s": st.sampled_from([0, 120, 600])},
    optional={"valid_range": st.just([20, 60]), "flatline_s": st.sampled_from([60, 180])},
)


@settings(max_examples=25, deadline=None, derandomize=True)
@given(st.integers(0, 10_000), rules, rules, st.sampled_from([{}, {"running": "load > 10"}]))
def test_training_keeps_just_the_rows_and_values_that_the_daemon_would(boiler_file, seed, load, air, running):
    overrides = {"inputs": {"load": load, "air": air}, "training": {"outlier_limit": 1e9}}
    config = load_config(boiler_file, overrides | {"steady_state": running})
    history, random = history_of(60, seed), np.random.default_rng(seed)
    for _ in range(10):
        row, column = random.integers(60), random.integers(2)
        fault = random.choice([np.nan, 0.0, 70.0, 3.4e38, history.values[row, column]])
        history.values[row : row + random.integers(1, 8), column] = fault

    plant, window, believed = PlantModel(config), SampleWindow(config), {}
    for time, row in zip(history.times, history.values, strict=True):
        window.add(time, dict(zip(NAMES, map(Reading.of, row), strict=True)))
        seen = observe(plant, window.snapshot(time, time), -np.inf)
        if not check_readings(plant, seen):
            believed[time] = [seen.latest[name] for name in config.inputs]

    rows = clean(history, config, plant.formulas).rows
    assert dict(zip(rows.position, rows.x.tolist(), strict=True)) == believed


def test_each_rule_gives_its_rows_and_its_key(boiler_file):
    inputs = {"air": {"valid_range": [20, 60]}, "damper": {"flatline_s": 120}}
    config = load_config(boiler_file, {"inputs": inputs, "steady_state": {"running": "load > 10"}})
    history = history_of(200)
    history.values[10:20, 0] = 0
    history.values[15:23, 1] = 70
    history.values[30:36, 2] = 50
    history.values[40, 0] = np.nan
    history.values[50:52, 3] = 1e6
    history.values[60, 4] = np.nan  # the row still has an output
    dropped = clean(history, config, Formulas(config)).dropped
    assert {(rule.cause, rule.key): rule.rows for rule in dropped} == {
        ("shutdown", "steady_state.running"): 10,
        ("outlier", "inputs.air.valid_range"): 3,
        ("frozen", "inputs.damper.flatline_s"): 4,
        ("missing", "inputs.load.critical"): 1,
        ("outlier", "training.outlier_limit"): 2,
    }


@pytest.mark.parametrize(
    ("rows", "valid_range", "names_the_key", "wants_more"),
    [(200, [30, 32], True, False), (20, [0, 99], False, True), (52, [30, 48], True, True)],
)
def test_too_few_rows_are_blamed_on_what_dropped_them(
    boiler_file, rows, valid_range, names_the_key, wants_more
):
    config = load_config(boiler_file, {"inputs": {"air": {"valid_range": valid_range}}})
    with pytest.raises(InputError, match="rows are usable") as error:
        train_model(history_of(rows), config)
    assert ("inputs.air.valid_range" in str(error.value)) == names_the_key
    assert ("Export a longer period" in str(error.value)) == wants_more


def test_a_standby_pump_is_not_a_shutdown():
    folder = Path(__file__).parent / "histories/standby-as-shutdown"
    config = load_config(folder / "plant.toml")
    cleaned = clean(read_history([folder / "export.csv"], config.tags, config.data), config, Formulas(config))
    assert (len(cleaned.rows), cleaned.notes) == (120, [])


def test_what_looks_like_a_shutdown_is_kept_and_asked_about(boiler_file):
    config, history = load_config(boiler_file), history_of(200)
    history.values[20:60] = 0
    cleaned = clean(history, config, Formulas(config))
    assert len(cleaned.rows) == 200
    assert "zero in 40 rows" in cleaned.notes[0]
