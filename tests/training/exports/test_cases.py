"""Invented exports, each of a kind that real historians write, read with the config beside them."""

from datetime import UTC, datetime
from pathlib import Path

import numpy as np
import pytest

from advisor.config import load_config
from advisor.errors import InputError
from advisor.model.formulas import Formulas
from advisor.training.exports.reader import read_history
from advisor.training.exports.summary import summarise
from advisor.training.exports.survey import survey
from advisor.training.fitting.cleaning import clean

CASES = Path(__file__).parent / "cases"
START = datetime(2025, 3, 14, tzinfo=UTC).timestamp()
FIRST_ROW = {"air": 40.24, "load": 77.6, "fuel": 7.758, "nox": 80.53}


def dropped_rows(history, config):
    return clean(history, config, Formulas(config)).dropped


def files(case, pattern):
    return sorted(path for path in (CASES / case).glob(pattern) if path.suffix != ".toml")


def read(case, pattern="*", **overrides):
    config = load_config(CASES / case / "plant.toml", overrides)
    return read_history(files(case, pattern), config.tags, config.data), config


@pytest.mark.parametrize(
    ("case", "pattern", "count"),
    [
        ("file-per-tag", "*", 60),
        ("hour-only-times", "export.csv", 60),
        ("hour-only-times", "export2.csv", 60),
        ("influx-annotated", "*", 56),
        ("names-in-two-header-rows", "*", 60),
        ("quality-133", "*", 59),
    ],
)
def test_every_hourly_row_is_read_with_a_config_and_without(case, pattern, count):
    history, _ = read(case, pattern)
    np.testing.assert_array_equal(history.times, START + 3600 * np.arange(count))
    assert history.values[0].tolist() == [FIRST_ROW[name] for name in history.names]
    assert not np.isnan(history.values).any()
    alone = summarise(*survey(files(case, pattern), lambda share: None))
    assert (alone["rows"], alone["interval_s"], alone["assumed"]) == (count, 3600, [])
    assert sorted(tag["max"] for tag in alone["tags"]) == sorted(history.values.max(axis=0))


@pytest.mark.parametrize("separator", [" ", None])
def test_columns_lined_up_with_spaces(separator):
    history, _ = read("space-aligned", data={"separator": separator})
    assert history.values.shape == (60, 4)
    assert history.values[0].tolist() == list(FIRST_ROW.values())


def test_dates_that_a_spreadsheet_swapped_are_swapped_back():
    history, _ = read("excel-swapped-dates")
    np.testing.assert_array_equal(history.times, START - 13 * 86400 + 6 * 3600 * np.arange(120))
    assert "date cells and its text dates disagree" in history.notes[0]


@pytest.mark.parametrize(
    ("case", "column", "second", "count", "air"),
    [("long-two-keys", "Meter", "M2", 14, 80.48), ("two-units-merged", "Unit", "Boiler 2", 60, 49.01)],
)
def test_two_units_in_one_table_are_never_merged(case, column, second, count, air):
    with pytest.raises(InputError, match=f"{column} holds 2 values .*'{second}'.* where = "):
        read(case, data={"sample_s": 3600})
    history, config = read(case, data={"where": {column: second}})
    assert (len(history.values), history.period, history.values[0, 0]) == (count, 3600, air)
    first = dropped_rows(history, config)[0]
    assert (first.rows, first.key) == (history.rows_read / 2, "data.where")


def test_a_setpoint_stored_on_change_holds_until_its_next():
    history, _ = read("on-change-setpoint")
    air = history.columns(["air"])[:, 0]
    assert (len(air), np.isnan(air).sum()) == (70, 0)
    assert air[[1, 17, 19, 69]].tolist() == [34.2, 34.2, 46.2, 49.2]
    (rule,) = dropped_rows(*read("on-change-setpoint", data={"max_hold_s": 60}))
    assert (rule.rows, rule.key) == (66, "data.max_hold_s")


def test_a_ratio_is_not_taken_for_the_tag_that_it_ends_with():
    with pytest.raises(InputError, match=r"no column 'air'. Did you mean 'FIC102 Combustion air'"):
        read("ratio-column-as-tag")


@pytest.mark.parametrize(
    ("case", "pattern", "running", "unknown"),
    [
        ("state-words", "export.csv", "state == 1", 0),
        ("state-words", "export.csv", "state == 'run'", 0),
        ("state-words", "export.csv", "state != 'STOP' and state > 0", 0),
        ("state-words", "export2.csv", "state == 1", 1),
        ("state-words", "export2.csv", "state != 'OFF'", 1),
        ("status-taken-as-quality", "*", "state == 1", 0),
    ],
)
def test_words_say_when_the_plant_runs(case, pattern, running, unknown):
    history, config = read(case, pattern, steady_state={"running": running})
    dropped = {rule.cause: rule.rows for rule in dropped_rows(history, config)}
    assert (dropped["shutdown"], dropped.get("missing", 0)) == (4, unknown)


def test_a_word_that_never_occurs_or_a_number_compared_with_a_word_is_named():
    history, _ = read("state-words", "export.csv", steady_state={"running": "state == 'RUNN'"})
    assert history.notes == ["Burner is never 'RUNN'. Did you mean 'RUN'?"]
    with pytest.raises(InputError, match=r"load holds numbers.* compares state with 'RUN'"):
        read(
            "state-words",
            "export.csv",
            signals={"state": {"column": "load"}},
            steady_state={"running": "state == 'RUN'"},
        )
