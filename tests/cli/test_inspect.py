import json
import re
import tomllib

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from typer.testing import CliRunner

from advisor.cli.main import app
from advisor.config import load_config
from advisor.errors import InputError
from simulator.boiler import history_lines
from tests.support.exports import HEADER, hourly, rows, write


def run(*arguments):
    return CliRunner().invoke(app, list(map(str, arguments)), catch_exceptions=False).stdout


def inspected(*arguments):
    return json.loads(run("inspect", *arguments, "--json"))


@pytest.fixture
def export(tmp_path):
    table = [
        ["Boiler 2"],
        ["Time", "Damper", "Fuel flow", "Fuel flow Quality", "Burner"],
        ["", "%", "t/h", "", ""],
    ]
    for at, (time, *_) in enumerate(hourly(100)):
        damper = [30, 45, 38, 50][at // 25]
        fuel = "Calc Failed" if at == 7 else 5 + damper / 10 + at / 1000
        table += [[time, damper, fuel, "Bad" if at in (8, 9) else "Good", "RUN" if at > 3 else "STOP"]]
    del table[53:63]
    return write(tmp_path, table, ";")


def test_an_export_is_described_with_no_config(export):
    summary = inspected(export)
    (file,), (damper, fuel, burner) = summary["files"], summary["tags"]
    assert (file["layout"], file["separator"], file["header_row"]) == ("wide", ";", 2)
    assert (summary["rows"], summary["start"], summary["interval_s"]) == (90, "2025-03-14T00:00:00", 3600)
    assert summary["gaps"]["longest"] == [
        {"start": "2025-03-16T01:00:00", "end": "2025-03-16T12:00:00", "length_s": 11 * 3600}
    ]
    assert (damper["unit"], damper["min"], damper["max"]) == ("%", 30, 50)
    assert [bool(tag["like_setpoint"]) for tag in summary["tags"]] == [True, False, False]
    assert (fuel["unit"], fuel["missing_values"]) == ("t/h", {"quality Bad": 2, "Calc Failed": 1})
    assert burner["states"] == {"RUN": 86, "STOP": 4}
    text = run("inspect", export)
    assert re.search(r"Damper +% +30 +45 +50 +0 +a setpoint", text)
    assert "one every 1 h.\nGaps: 1, of 11 h in all." in text


def test_a_draft_trains_once_its_user_has_marked_it(export, tmp_path):
    run("init", tmp_path / "my plant", "--from", export)
    path = tmp_path / "my plant/plant.toml"
    with pytest.raises(InputError, match="no input is a setpoint"):
        load_config(path)
    marked = re.sub(r"(?m)^# (\[objectives|minimize|running)", r"\1", path.read_text(encoding="utf-8"))
    path.write_text(marked.replace("# bounds", "bounds", 1), encoding="utf-8")
    config = load_config(path)
    assert (config.name, config.bounds, config.outputs["fuel_flow"].unit) == (
        "my-plant",
        {"damper": (30, 50)},
        "t/h",
    )
    summary = inspected(export, "--config", path)
    assert [(rule["rows"], rule["key"]) for rule in summary["dropped"]] == [
        (4, "steady_state.running"),
        (2, "data.good_quality"),
        (1, "outputs.fuel_flow.column"),
    ]
    assert (summary["rows_usable"], summary["cannot_train"]) == (83, None)
    with pytest.raises(InputError, match="exists, and is left as it is"):
        run("init", path.parent, "--from", export)

    path.write_text(path.read_text(encoding="utf-8") + '[data]\ngood_quality = ["Bad"]', encoding="utf-8")
    assert "`data.good_quality` changes that" in run("inspect", export, "--config", path)
    with pytest.raises(InputError, match=r"`data.good_quality` changes that"):
        run("train", path, export)


def test_training_counts_the_readers_rows_once(tmp_path):
    run("init", tmp_path, "--example", "boiler")
    config, export = tmp_path / "boiler.toml", tmp_path / "boiler.csv"
    config.write_text(f'{config.read_text()}steps = 100\n[data]\nwhere = {{Unit = "A"}}')
    header, *lines = export.read_text().splitlines()
    export.write_text(
        "\n".join([f"{header},Unit", *(f"{line},{'AB'[at >= 80]}" for at, line in enumerate(lines))])
    )
    summary = json.loads(run("train", config, export, "--force", "--json"))
    assert (summary["rows_read"], summary["rows_dropped"]["row_filter"]) == (480, 400)


def test_what_only_a_config_can_settle_is_assumed_aloud_and_left_to_the_user(tmp_path):
    path = write(tmp_path, [HEADER, *rows("03/04/2025 %H:%M")])
    assert 'Assumed here: date_order = "dmy"' in run("inspect", path)
    run("init", tmp_path, "--from", path)
    draft = (tmp_path / "plant.toml").read_text(encoding="utf-8")
    assert '\n# date_order = "dmy"\n' in draft
    assert tomllib.loads(draft)["data"] == {}


def test_a_draft_is_made_from_several_files(tmp_path):
    paths = [
        write(tmp_path, [["Time", "Value"], *(row[:2] for row in rows())], name=f"{name}.csv")
        for name in ("FIC1.PV", "FIC1.SP", "7 up")
    ]
    run("init", tmp_path, "--from", *paths)
    draft = tomllib.loads((tmp_path / "plant.toml").read_text(encoding="utf-8"))
    assert [list(draft[table]) for table in ("inputs", "outputs", "signals")] == [
        ["fic1_pv"],
        ["tag_7_up"],
        ["fic1_sp"],
    ]


@pytest.mark.parametrize(
    ("above", "names"),
    [
        ([["Start", "2025-03-14"], ["Interval", 60], [], HEADER], HEADER[1:]),
        ([HEADER, ["", "Main air flow", "Stack gas"], ["", "t/h", "°C"]], HEADER[1:]),
        ([["", "FIC1", "FIC2"], ["Time", "PV", "PV"]], ["FIC1 PV", "FIC2 PV"]),
        ([["Time", "Steam", "Steam quality"]], ["Steam", "Steam quality"]),
    ],
)
def test_the_names_are_found_among_other_rows(tmp_path, above, names):
    summary = inspected(write(tmp_path, [*above, *rows()]))
    assert [(tag["name"], tag["samples"]) for tag in summary["tags"]] == [(name, 8) for name in names]


@settings(max_examples=10)
@given(st.lists(st.text('aZé温 \\"#[]{}=/\x1b\x7f', max_size=6), min_size=2, max_size=2))
def test_any_name_stays_text_in_a_draft_and_on_the_terminal(tmp_path_factory, endings):
    folder = tmp_path_factory.mktemp("draft")
    names = [f"{start}{ending}x" for start, ending in zip("pq", endings, strict=True)]
    path = write(folder, [["Time", *names], *rows()], "\t")
    assert "\x1b" not in run("inspect", path)
    run("init", folder, "--from", path)
    draft = tomllib.loads((folder / "plant.toml").read_text(encoding="utf-8"))
    assert [tag["column"] for tag in draft["outputs"].values()] == names


def test_the_small_example_works_at_once_and_comes_with_its_history(tmp_path):
    run("init", tmp_path, "--example", "boiler")
    assert json.loads(run("optimize", tmp_path / "boiler.toml", "--json"))["status"] == "move"
    summary = inspected(tmp_path / "boiler.csv", "--config", tmp_path / "boiler.toml")
    assert (summary["rows_usable"], summary["notes"]) == (480, [])
    assert (tmp_path / "boiler.csv").read_text().splitlines() == list(history_lines())
