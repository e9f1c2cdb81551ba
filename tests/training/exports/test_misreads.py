"""Exports that could be misread in silence, or refused for no good reason."""

import json
import subprocess
import sys
from datetime import UTC, datetime, timedelta

import numpy as np
import polars as pl
import pytest

from advisor.config.history import Data
from advisor.config.tags import Tag
from advisor.config.variables import Output
from advisor.errors import AdvisorError, InputError
from advisor.training.exports import memory
from advisor.training.exports.reader import read_history
from advisor.training.exports.summary import summarise
from advisor.training.exports.survey import survey
from tests.support.exports import HEADER, assert_whole, hourly, read, rows, write, write_workbook

START = datetime(2025, 3, 14)


def surveyed(*paths, encoding=None):
    return summarise(*survey(paths, lambda share: None, encoding))


def names_in(summary):
    return [tag["name"] for tag in summary["tags"]]


@pytest.mark.parametrize(
    ("encoding", "header"),
    [
        ("gbk", "时间;锅炉负荷;送风量"),
        ("gbk", "Time;温度 (℃);FIC102"),
        ("cp1251", "Время;Нагрузка;Воздух"),
        ("cp1252", "Time;Temp (°C);Flow (m³/h)"),
        ("cp1252", "Hora;Pressão;Vazão"),
        ("cp1252", "Zeit;Außentemperatur;Kühlwasser"),
        ("cp1250", "Czas;Ciśnienie;Przepływ"),
        ("cp1253", "Time;Θερμοκρασία;Πίεση"),
        ("cp932", "時刻;ボイラー負荷;空気流量"),
        ("cp949", "시간;보일러부하;공기량"),
        ("cp950", "時間;鍋爐負荷;送風量"),
    ],
)
def test_a_code_page_is_found_with_no_config_and_called_a_guess(tmp_path, encoding, header):
    summary = surveyed(write(tmp_path, [header.split(";"), *rows()], ";", encoding))
    assert names_in(summary) == header.split(";")[1:]
    assert "--encoding" in summary["notes"][0]


def test_a_code_page_can_be_given(tmp_path):
    path = write(tmp_path, [["Time", "Воздух", "Топливо"], *rows()], ";", "koi8-r")
    summary = surveyed(path, encoding="koi8-r")
    assert (names_in(summary), summary["notes"]) == (["Воздух", "Топливо"], [])
    with pytest.raises(InputError, match="--encoding: 'klingon' is not an encoding"):
        surveyed(path, encoding="klingon")


@pytest.mark.parametrize(
    ("form", "hours"),
    [
        ("{0:%d.%m.%Y %H:%M}-{1:%H:%M}", 1),
        ("{0:%d.%m.%Y %H:%M}-{1:%H:%M}", 8),
        ("{0:%d.%m.%Y %H:%M}-{1:%H:%M}", 12),
        ("{0:%d.%m.%Y %H:%M} - {1:%H:%M}", 1),
        ("{0:%d.%m.%Y %H:%M:%S}-{1:%H:%M:%S}", 0.25),
        ("{0:%d.%m.%Y %H:%M}\u2013{1:%H:%M}", 1),
        ("{0:%d.%m.%Y %H:%M} - {1:%d.%m.%Y %H:%M}", 1),
        ("{0:%Y-%m-%dT%H:%M}Z/{1:%Y-%m-%dT%H:%M}Z", 1),
        ("{0:%Y%m%d%H}", 1),
        ("{0:%Y%m%d%H%M}", 0.25),
    ],
)
def test_a_period_counts_from_its_start_and_a_packed_date_is_no_unix_time(tmp_path, form, hours):
    edges = [START + timedelta(hours=6 + at * hours) for at in range(31)]
    table = [[form.format(*edges[at : at + 2]), at, 1] for at in range(30)]
    history = read(write(tmp_path, [HEADER, *table]))
    assert history.times.tolist() == [edge.replace(tzinfo=UTC).timestamp() for edge in edges[:30]]


def test_an_offset_that_daylight_saving_changes_is_still_an_offset(tmp_path):
    times = ["00:30-05:00", "01:30-05:00", "03:30-04:00", "04:30-04:00"]
    history = read(write(tmp_path, [HEADER, *([f"2025-03-09 {time}", 1, 2] for time in times)]))
    first = datetime(2025, 3, 9, 5, 30, tzinfo=UTC).timestamp()
    assert history.times.tolist() == [first + 3600 * at for at in range(4)]


@pytest.mark.parametrize("name", ["FIC-12-3", "10-FIC-1001", "SEP-12-3", "SEP-12-30", "TT 11 12"])
def test_a_tags_name_is_not_taken_for_a_date(tmp_path, name):
    assert names_in(surveyed(write(tmp_path, [["Time", "Load", name], *rows()]))) == ["Load", name]


def test_such_names_may_fill_a_second_header_or_a_long_tables_column(tmp_path):
    above = [["Time", "Load", "Air"], ["", "FT-11-1", "FIC-12-3"], ["", "t/h", "t/h"]]
    summary = surveyed(write(tmp_path, [*above, *rows()]))
    assert [(tag["name"], tag["unit"]) for tag in summary["tags"]] == [("Load", "t/h"), ("Air", "t/h")]
    table = [[time, name, value] for time, value, _ in rows() for name in ("FT-11-1", "FIC-12-30")]
    summary = surveyed(write(tmp_path, [["Time", "Tag", "Value"], *table]))
    assert (names_in(summary), summary["rows"]) == (["FT-11-1", "FIC-12-30"], 8)


@pytest.mark.parametrize("table", [[], [["Timestamp", "Value"]], [HEADER], [HEADER, ["No data"]]])
def test_a_file_with_no_rows_among_others_gets_a_note(tmp_path, table):
    full, empty = write(tmp_path, [HEADER, *rows()]), write(tmp_path, table, name="damper.csv")
    history, note = read(full, empty), f"There are no rows in {empty}."
    assert_whole(history)
    assert history.notes == surveyed(empty, full)["notes"] == [note]
    with pytest.raises(InputError, match=r"no column 'damper'.*\nThere are no rows in .*damper.csv"):
        read_history([full, empty], {"air": Tag(column=HEADER[1]), "damper": Tag()}, Data())


def test_a_journal_of_events_is_left_out_but_a_trend_of_states_is_not(tmp_path):
    journal = [[START + timedelta(seconds=977 * at), "LT4", "High alarm", at % 3] for at in range(20)]
    path = write_workbook(
        tmp_path,
        Trend=[HEADER, *hourly(30)],
        Log=[["EventTime", "Object", "Message", "Priority"], *journal],
        Modes=[["Time", "Burner"], *([time, "RUN"] for time, *_ in hourly(30))],
    )
    summary = surveyed(path)
    assert (names_in(summary), summary["rows"]) == ([*HEADER[1:], "Burner"], 30)
    assert "sheet Log was not read" in summary["notes"][0]


@pytest.mark.parametrize("value", ["Value (°F)", "supply"])
@pytest.mark.parametrize(
    ("header", "good", "bad"),
    [
        (["Trend Flags", "Status"], ["{ }", "{ok}"], ["{ }", "{down,stale}"]),
        (["Trend Flags", "Status"], ["{start}", "{alarm}"], ["{hidden}", "{ok}"]),
        (["Flags"], ["{true,false,false,false}"], ["{false,true,false,false}"]),
    ],
)
def test_flags_in_braces_grade_a_trend_and_name_no_tag(tmp_path, value, header, good, bad):
    table = [[time, *(bad if air == 45 else good), air] for time, air, _ in hourly(20)]
    path = write(
        tmp_path, [["history:/Station/supply"], ["Timestamp", *header, value], *table], name="supply.csv"
    )
    (tag,) = surveyed(path)["tags"]
    assert (tag["name"], tag["samples"], tag["missing"], tag["max"]) == ("supply", 20, 1, 59)
    history = read_history([path], {"supply": Tag()}, Data())
    assert np.flatnonzero(np.isnan(history.values)).tolist() == [5]


@pytest.mark.parametrize(("index", "later"), [(["chiller", "time"], 58), (None, 45)])
def test_two_units_whose_periods_overlap_in_part_are_not_averaged(tmp_path, index, later):
    hours = np.r_[0:60, later : later + 60]
    table = {
        "air": np.repeat([40.0, 60.0], 60) + hours / 100,
        "chiller": np.repeat([7, 9], 60),
        "time": [START + timedelta(hours=int(hour)) for hour in hours],
    }
    metadata = {"pandas": json.dumps({"index_columns": index})} if index else None
    pl.DataFrame(table).write_parquet(path := tmp_path / "export.parquet", metadata=metadata)
    with pytest.raises(InputError, match=r"chiller holds 2 values .* where = "):
        read_history([path], {"air": Tag()}, Data())
    assert surveyed(path)["tags"][0]["max"] == 40.59


def test_a_result_that_is_held_between_samples_is_pointed_out(tmp_path):
    random = np.random.default_rng(0)
    results, coarse = random.normal(90, 2, 20).round(2), random.normal(0, 0.3, 160).cumsum().round()
    table = [[time, results[at // 8], coarse[at]] for at, (time, *_) in enumerate(hourly(160))]
    path = write(tmp_path, [["Time", "purity", "level"], *table])
    (note,) = read_history([path], {"purity": Output(), "level": Output()}, Data()).notes
    assert "`analyser = true` under [outputs.purity]" in note


@pytest.mark.parametrize("kind", ["csv", "parquet", "xlsx"])
def test_an_export_that_will_not_fit_in_memory_is_refused(tmp_path, monkeypatch, kind):
    table = hourly(1000)
    path = (
        write_workbook(tmp_path, Trend=[HEADER, *table])
        if kind == "xlsx"
        else write(tmp_path, [HEADER, *table])
    )
    if kind == "parquet":
        pl.read_csv(path).write_parquet(path)
    monkeypatch.setattr(memory, "free_bytes", lambda: memory.RESERVE + 50_000)
    with pytest.raises(AdvisorError, match=r"export\..*: too little memory.*shorter period"):
        read(path)


def test_the_free_memory_allows_for_a_limit_on_the_process():
    program = (
        "import resource; resource.setrlimit(resource.RLIMIT_AS, (1_000_000_000, -1))\n"
        "from advisor.training.exports.memory import free_bytes; print(free_bytes())"
    )
    assert 0 < float(subprocess.check_output([sys.executable, "-c", program])) < 1e9
