import csv
import json

import numpy as np
import polars as pl
import pytest
from typer.testing import CliRunner

from advisor.cli.main import app
from advisor.errors import InputError
from tests.support.plants import BOILER, boiler_outputs, write_boiler
from tests.support.rig import boiler_card

ROWS = 3000
CONFIG = BOILER + "\n[training]\nsteps = 1200\nhidden = [24]\n"
TIMED = CONFIG.replace("window_s = 0", 'window_s = 300\nrunning = "load > 10"')


def advisor(*arguments):
    return CliRunner().invoke(app, list(map(str, arguments)), catch_exceptions=False).stdout


def plant_data(hold=1, **changes):
    """Independent operating points, each held for so many rows."""
    random = np.random.default_rng(0)
    ranges = {"load": (36, 44), "air": (30, 50), "damper": (0, 100)}
    data = {name: random.uniform(*ends, ROWS // hold).repeat(hold) for name, ends in ranges.items()}
    data |= {name: change(data) for name, change in changes.items()}
    data |= boiler_outputs(**data)
    return {name: values * random.normal(1, 0.001, ROWS) for name, values in data.items()}


def with_times(data):
    return {"time": np.datetime64("2025-03-14", "ms") + np.arange(ROWS) * 60_000, **data}


def train(folder, data, *options, config=CONFIG):
    (folder / "boiler.toml").write_text(config, encoding="utf-8")
    pl.DataFrame(data).write_csv(folder / "data.csv")
    return json.loads(advisor("train", folder / "boiler.toml", folder / "data.csv", "--json", *options))


def advice(folder):
    return json.loads(advisor("optimize", folder / "boiler.toml", "--json"))


def warnings(summary):
    return [(warning["code"], warning["names"]) for warning in summary["warnings"]]


def test_a_trained_model_gives_the_true_plants_advice(tmp_path):
    summary = train(tmp_path, plant_data())
    assert (summary["rows_read"], summary["rows_used"], summary["rows_held_out"]) == (ROWS, ROWS, 900)
    for output in summary["outputs"].values():
        assert output["r2"] > 0.995
        assert output["rmse"] < output["linear"]["rmse"]
    assert warnings(summary) == []
    assert advice(tmp_path)["setpoints"]["damper"]["target"] == pytest.approx(60, abs=12)


def test_training_is_seeded_and_replaces_a_model_only_when_asked(tmp_path):
    train(tmp_path, plant_data())
    first = (tmp_path / "boiler.onnx").read_bytes()
    with pytest.raises(InputError, match="--force"):
        train(tmp_path, plant_data(load=lambda data: data["load"] + 1))
    assert (tmp_path / "boiler.onnx").read_bytes() == first
    train(tmp_path, plant_data(), "--force")
    assert (tmp_path / "boiler.onnx").read_bytes() == first


def test_the_linear_baseline_ships_where_it_is_better(tmp_path):
    data = plant_data()
    outputs = train(tmp_path, {**data, "fuel": 0.08 * data["load"]})["outputs"]
    assert (outputs["fuel"]["model"], outputs["nox"]["model"]) == ("linear", "network")


def test_the_last_rows_are_held_out_so_that_a_drift_shows(tmp_path):
    data = plant_data()
    data["nox"][2100:] += 12
    summary = train(tmp_path, data)
    assert summary["outputs"]["nox"]["rmse"] == pytest.approx(12, abs=0.5)
    assert warnings(summary) == [("output_drifts", ["nox"])]


def test_rows_are_dropped_and_counted_by_cause(tmp_path):
    data = plant_data(hold=30)
    for values in data.values():
        values[600:660] = 0
    data["fuel"][[1015, 1615]] = 500
    data["air"][[215, 315, 415]] = np.nan
    summary = train(tmp_path, with_times(data), config=TIMED)
    dropped = summary["rows_dropped"]
    assert (dropped["shutdown"], dropped["outlier"], dropped["missing"]) == (60, 2, 3)
    assert dropped["transient"] == 5  # the first minutes after the start; those after a step are learned from
    assert summary["rows_used"] + sum(dropped.values()) == ROWS


def test_a_dead_time_lines_an_output_up_with_its_cause(tmp_path):
    data = plant_data()
    data = with_times({**data, "nox": np.roll(data["nox"], 5)})
    assert ("output_not_predicted", ["nox"]) in warnings(train(tmp_path, data))
    assert advice(tmp_path)["reasons"][0]["code"] == "model_unfit"
    config = CONFIG.replace("[outputs.nox]", "[outputs.nox]\ndead_time_s = 300")
    assert train(tmp_path, data, "--force", config=config)["outputs"]["nox"]["r2"] > 0.99


def test_a_setpoint_that_never_moved_is_not_advised(tmp_path):
    summary = train(tmp_path, plant_data(damper=lambda data: np.full(ROWS, 20.0)))
    assert warnings(summary) == [("setpoint_never_moved", ["damper"])]
    assert advice(tmp_path)["setpoints"]["damper"]["target"] == 20


def test_setpoints_that_only_moved_together_are_kept_together(tmp_path):
    summary = train(tmp_path, plant_data(damper=lambda data: 172 - 3 * data["air"]))
    assert warnings(summary) == [("setpoints_moved_together", ["air", "damper"])]
    result = advice(tmp_path)
    assert "setpoints_moved_together" in [note["code"] for note in result["notes"]]
    points = np.array([list(point["setpoints"].values()) for point in result["front"]])
    np.testing.assert_allclose(points[:, 1], 172 - 3 * points[:, 0], atol=1.5)


def test_too_few_rows_are_refused(tmp_path):
    with pytest.raises(InputError, match="Only 20 rows are usable"):
        train(tmp_path, {name: values[:20] for name, values in plant_data().items()})


def test_replay_advises_at_steady_times_and_reports_the_rest_by_cause(tmp_path):
    markup = "<script>alert(1)</script>"
    data = with_times(plant_data(hold=30))
    train(tmp_path, data, config=TIMED.replace("mg/m3", markup))
    data["load"][100:200] = 0
    data["air"][300] = data["damper"][300] = np.nan
    pl.DataFrame(data).head(500).write_csv(tmp_path / "past.csv")
    command = ("replay", tmp_path / "boiler.toml", tmp_path / "past.csv", "--interval-s", 900, "--json")
    summary = json.loads(advisor(*command))
    with (tmp_path / "boiler-replay.csv").open(encoding="utf-8-sig") as file:
        cycles = list(csv.DictReader(file))
    assert summary["cycles"] == len(cycles) == 34
    assert [cycle["time"] for cycle in cycles[:2]] == ["2025-03-14T00:00:00", "2025-03-14T00:15:00"]
    assert [cycle["reason"] for cycle in cycles[7:14]] == ["not_running"] * 7
    assert cycles[20]["reasons"] == "bad_quality:air bad_quality:damper"
    assert all(bool(cycle["reasons"]) == (cycle["status"] == "withheld") for cycle in cycles)
    assert summary["withheld_by_cause"]["not_running"] == pytest.approx(7 / 34)
    assert summary["time_share"]["move"] > 0.2
    assert all((cycle["setpoints.air.next"] == "") == (cycle["status"] == "withheld") for cycle in cycles)
    assert summary["model_error"]["fuel"]["rmse"] < 0.05
    for page in (tmp_path / "boiler-report.html", summary["report"]):
        text = tmp_path.joinpath(page).read_text(encoding="utf-8")
        assert markup not in text
        assert "&lt;script&gt;alert(1)" in text
    with pytest.raises(InputError, match="--force"):
        advisor(*command)


def test_replay_takes_each_row_of_timeless_data_as_steady(tmp_path):
    train(tmp_path, plant_data(), config=TIMED)
    pl.DataFrame(plant_data()).head(10).write_csv(tmp_path / "past.csv")
    summary = json.loads(advisor("replay", tmp_path / "boiler.toml", tmp_path / "past.csv", "--json"))
    assert (summary["cycles"], summary["time_share"]["withheld"]) == (10, 0)


@pytest.mark.parametrize("example", ["reformer", "gas-turbine"])
def test_init_writes_an_example_that_gives_advice_and_never_overwrites(tmp_path, example):
    advisor("init", tmp_path, "--example", example)
    config = tmp_path / f"{example}.toml"
    assert json.loads(advisor("optimize", config, "--json"))["status"] != "withheld"
    config.write_text("mine")
    with pytest.raises(InputError, match=example):
        advisor("init", tmp_path, "--example", example)
    assert config.read_text() == "mine"


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("window_s = 0", 'running = "load > 100"', "steady_state.running is false in every row"),
        ("window_s = 0", 'running = "nox > 1"', "'nox' is not measured. Give outputs.nox a `node`"),
        ("window_s = 0", 'running = "load = 10"', "compare with < <= > >= =="),
        ("13.6", "13,6", "with a decimal point"),
        (
            "nominal = 40",
            "valid_range = [0, 1]",
            "inputs.load.valid_range is 0 to 1, but the data runs from 3",
        ),
        ("[20, 60]", "[20000, 60000]", "inputs.air.bounds is 20000 to 60000, but the data runs from 2"),
    ],
)
def test_a_fault_of_the_config_is_not_blamed_on_the_data(tmp_path, old, new, message):
    with pytest.raises(InputError, match=message):
        train(tmp_path, plant_data(), config=CONFIG.replace(old, new))


def test_check_compares_bounds_and_nominals_with_what_the_model_knows(tmp_path):
    text = BOILER.replace("nominal = 40", "nominal = 40000")
    assert "inputs.load.nominal is 40000" in advisor("check", write_boiler(tmp_path, text, boiler_card()))
    with pytest.raises(InputError, match="bounds is 100 to 200, but the model knows only 25 to 58"):
        advisor("check", write_boiler(tmp_path, BOILER.replace("[20, 60]", "[100, 200]"), boiler_card()))


def test_replay_corrects_only_what_the_daemon_would_and_spares_the_training_report(tmp_path):
    data = with_times(plant_data(hold=25))
    train(tmp_path, data, config=CONFIG.replace("[outputs.nox]", '[outputs.nox]\ncolumn = "NOX"'))
    data["nox"] += 12
    data["time"][0] = np.datetime64("1970-01-01")
    pl.DataFrame(data).head(300).write_csv(tmp_path / "past.csv")
    command = ("replay", tmp_path / "boiler.toml", tmp_path / "past.csv", "--interval-s", 7200, "--json")
    summary = json.loads(advisor(*command))
    assert summary["model_error"]["nox"]["corrected_rmse"] == pytest.approx(12, abs=1)
    assert "no rows from 1970-01-01T00:00:00 to 2025-03-14T00:01:00" in " ".join(summary["notes"])
    assert pl.read_csv(summary["advice"])["time"][2] == "2025-03-14T02:00:00"
    with pytest.raises(InputError, match=r"boiler-report\.html exists"):
        advisor(*command, "--out", tmp_path / "boiler.csv")
