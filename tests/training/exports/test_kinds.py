"""Each kind of export that could be misread in silence, beside its innocent look-alike."""

import gzip
import zipfile
from datetime import datetime

import numpy as np
import pytest

from advisor.config.history import Data
from advisor.config.tags import Tag
from advisor.errors import InputError
from advisor.model.text_codes import is_word
from advisor.training.exports import archives
from advisor.training.exports.reader import read_history
from tests.support.exports import (
    HEADER,
    SECONDS,
    TAGS,
    VALUES,
    assert_whole,
    hourly,
    read,
    rows,
    write,
    write_workbook,
)


def with_column(table, place, header, cells):
    return [[*row[:place], cell, *row[place:]] for row, cell in zip(table, [header, *cells], strict=True)]


def zipped(folder, **members):
    with zipfile.ZipFile(folder / "export.zip", "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in members.items():
            archive.writestr(name, content)
    return folder / "export.zip"


def test_zip_and_gzip_files(tmp_path):
    (tmp_path / "export.csv.gz").write_bytes(gzip.compress(write(tmp_path, [HEADER, *rows()]).read_bytes()))
    assert_whole(read(tmp_path / "export.csv.gz"))
    members = {
        "march/early.csv": write(tmp_path, [HEADER, *rows()[:4]], encoding="utf-16").read_bytes(),
        "march/late.xlsx": write_workbook(tmp_path, Data=[HEADER, *rows()[4:]]).read_bytes(),
        "readme.txt": "Exported for you",
        "trend.png": b"\x89PNG\x00",
        "__MACOSX/march/._early.csv": b"\x00\x05",
    }
    history = read(zipped(tmp_path, **members))
    assert_whole(history)
    assert history.notes == [f"No tag was read from {tmp_path / 'export.zip'}, readme.txt."]


def test_an_archive_that_is_damaged_or_unpacks_to_too_much_is_refused(tmp_path, monkeypatch):
    content = write(tmp_path, [HEADER, *hourly(500)]).read_bytes()
    (tmp_path / "export.gz").write_bytes(gzip.compress(content))
    for path in (tmp_path / "export.gz", zipped(tmp_path, **{"a.csv": content})):
        with monkeypatch.context() as patch, pytest.raises(InputError, match=r"the limit is .* unpacked"):
            patch.setattr(archives, "MAX_BYTES", len(content) - 1)
            read(path)
        path.write_bytes(path.read_bytes()[:-200])
        with pytest.raises(InputError, match=f"{path.name}: damaged"):
            read(path)


@pytest.mark.parametrize(
    ("ending", "header", "timezone", "hours"),
    [
        (" CET", "Time", None, 1),
        (" ACST", "Time", None, 9.5),
        (" Europe/Berlin", "Time", None, 1),
        (" America/New_York", "Time", "Europe/Berlin", -4),
        ("+01:00[Europe/Berlin]", "Time", None, 1),
        (" GMT+0100 (Central European Standard Time)", "Time", None, 1),
        (" IST", "Time", "Asia/Kolkata", 5.5),
        (" CST", "Time", "Asia/Shanghai", 8),
        (" W. Europe Standard Time", "Time", "Europe/Berlin", 1),
        ("", "Time (UTC)", "Europe/Berlin", 0),
        ("", "Time (Europe/Berlin)", None, 1),
    ],
)
def test_zone_names(tmp_path, ending, header, timezone, hours):
    path = write(tmp_path, [[header, *HEADER[1:]], *rows(f"%Y-%m-%d %H:%M:%S{ending}")])
    history = read(path, timezone=timezone)
    np.testing.assert_array_equal(history.times + 3600 * hours, SECONDS)
    assert (history.zoned, history.notes) == (True, [])


def test_a_zone_name_with_several_meanings_is_not_guessed(tmp_path):
    history = read(write(tmp_path, [HEADER, *rows("%Y-%m-%d %I:%M %p IST")]))
    assert_whole(history)
    assert not history.zoned
    assert "zone IST is not known for sure" in history.notes[0]


@pytest.mark.parametrize("place", [0, 1, 2, 3])
@pytest.mark.parametrize(
    ("header", "cells"),
    [
        ("Date", ["2025-03-14"] * 8),
        ("Batch start time", ["2025-03-01 06:00"] * 4 + ["2025-03-02 06:00"] * 4),
        ("Modified date", [f"2025-06-20 10:00:0{at}" for at in range(8)]),
        ("Delivery", [f"2025-06-2{at}" for at in range(8)]),
    ],
)
def test_a_second_date_column_is_passed_over_with_a_note(tmp_path, place, header, cells):
    history = read(write(tmp_path, with_column([HEADER, *rows()], place, header, cells)))
    assert_whole(history)
    assert f"from 'Time', and not '{header}'" in history.notes[0]


def test_the_times_of_the_source_win_over_a_date_alone_and_over_the_servers(tmp_path):
    dated = [[row[0][:10], f"{at:.0f}", *row[1:]] for at, row in zip(SECONDS, rows(), strict=True)]
    assert_whole(read(write(tmp_path, [["Date", *HEADER], *dated])))
    table = [["Tag", "SourceTimestamp", "ServerTimestamp", "Value"]]
    table += [[HEADER[at], row[0], f"{row[0]}.{at}", row[at]] for row in rows() for at in (1, 2)]
    assert_whole(read(write(tmp_path, table)))


def test_thousands_typed_as_text_in_a_workbook(tmp_path):
    path = write_workbook(tmp_path, Data=[HEADER[1:], ["1.046,72", 1.045], ["1.045", 2.5]])
    assert read(path).values.tolist() == [[1046.72, 1.045], [1045, 2.5]]


def test_a_status_that_is_a_signal_is_no_quality_even_where_it_is_not_read(tmp_path):
    path = write(tmp_path, with_column([HEADER, *rows()], 2, "FIC102.PV Status", [0, 1] * 4))
    with pytest.raises(InputError, match=r"which values of FIC102.PV Status mean good"):
        read(path)
    assert_whole(read_history([path], TAGS, Data(), unread={"on": Tag(column="FIC102.PV Status")}))


def test_a_quality_for_whole_rows_is_left_to_the_user(tmp_path):
    path = write(tmp_path, with_column([HEADER, *rows()], 3, "Quality", ["Good"] * 7 + ["Bad"]))
    assert 'where = {"Quality" = "Good"}' in read(path).notes[0]
    history = read(path, where={"Quality": "Good"})
    assert (len(history.values), history.dropped, history.notes) == (7, {"row_filter": 1}, [])


def test_a_date_beside_a_column_of_hours(tmp_path):
    table = [
        ["Date", "Hour", *HEADER[1:]],
        *([row[0][:10], int(row[0][11:13]), *row[1:]] for row in hourly(30)),
    ]
    assert np.diff(read(write(tmp_path, table)).times).tolist() == [3600] * 29


def test_dates_of_both_kinds_that_agree_are_left_alone(tmp_path):
    days = [datetime(2025, 3, 11), datetime(2025, 3, 12), "13/03/2025", "14/03/2025"]
    history = read(write_workbook(tmp_path, Data=[HEADER, *([day, 1, 2] for day in days)]))
    assert (np.diff(history.times).tolist(), history.notes) == ([86400] * 3, [])


@pytest.mark.parametrize(
    ("headers", "good", "bad"),
    [
        (["Quality"], [0], [1]),
        (["Quality", "Confidence"], ["Good", 100], ["Bad", 100]),
        (["Confidence", "Quality"], [97.5, 192], [0, 192]),
        (["Status", "Quality"], [3, "Good"], [4, "Uncertain"]),
        (["Quality", "QualityDetail", "OPCQuality"], [0, 44, 192], [0, 192, 24]),
        (["Confidence"], [100], [-1]),
        (["IsGood", "Questionable"], [True, False], [True, True]),
    ],
)
@pytest.mark.parametrize("layout", ["long", "wide"])
def test_several_quality_columns(tmp_path, layout, headers, good, bad):
    grades = [[133]] * (headers == ["Quality"]) + [good] * 8
    grades[2] = bad
    pairs = list(zip(rows(), grades, strict=False))
    if layout == "long":
        table = [["Tag", "Time", "Result", *headers]]
        table += [[HEADER[1], *row[:2], *grade] for row, grade in pairs]
        table += [[HEADER[2], row[0], row[2], *good] for row in rows()]
    else:
        table = [[*HEADER[:2], *(f"{HEADER[1]} {header}" for header in headers), HEADER[2]]]
        table += [[*row[:2], *grade, row[2]] for row, grade in pairs]
    history = read(write(tmp_path, table))
    np.testing.assert_array_equal(np.argwhere(np.isnan(history.values)), [[2, 0]])
    assert history.blanked["air"]["bad_quality"].tolist() == [2]


def test_a_tag_whose_quality_is_never_good_names_the_key(tmp_path):
    table = [["Tag", "Time", "Value", "Quality"]]
    table += [[HEADER[at], row[0], row[at], ["", 64, 192][at]] for row in rows() for at in (1, 2)]
    with pytest.raises(InputError, match=r"only 'quality 64'.*`good_quality`"):
        read(write(tmp_path, table))
    assert_whole(read(tmp_path / "export.csv", good_quality=[64, 192]))


@pytest.mark.parametrize("late_s", [0, 7])
def test_sheets_or_files_of_different_units_are_refused(tmp_path, late_s):
    first, second = [HEADER, *hourly(20)], [HEADER, *hourly(20, level=60, late_s=late_s)]
    path = write_workbook(tmp_path, B1=first, B2=second)
    with pytest.raises(InputError, match=r"sheets 'B1' and 'B2' .*different units.* sheet = .B1."):
        read(path, sample_s=3600)
    assert read(path, sheet="B2").values[0, 0] == 60
    with pytest.raises(InputError, match=r"a\.csv and .*b\.csv .*different units"):
        read(write(tmp_path, first, name="a.csv"), write(tmp_path, second, name="b.csv"))


def test_sheets_that_follow_or_repeat_each_other_are_joined_with_a_note(tmp_path):
    history = read(write_workbook(tmp_path, A=[HEADER, *hourly(30)], B=[HEADER, *hourly(30, start=15)]))
    assert history.values[:, 0].tolist() == list(range(40, 85))
    assert "the sheets 'A', 'B' were joined" in history.notes[0]


def test_sheets_in_different_units_of_measure_are_refused(tmp_path):
    a, b = ([HEADER, ["", unit, ""], *hourly(5, start)] for unit, start in (("t/h", 0), ("kg/h", 5)))
    with pytest.raises(InputError, match=r"sheet B gives FIC102.PV in kg/h, but .*sheet A in t/h"):
        read(write_workbook(tmp_path, A=a, B=b))


@pytest.mark.parametrize(
    ("header", "keys", "late_s"),
    [("Where", ["north", "south"], 7), ("No", [1, 2], 0), ("Boiler", ["Boiler A", "Boiler B"], 30)],
)
def test_any_column_that_splits_the_rows_into_units_is_asked_about(tmp_path, header, keys, late_s):
    table = with_column(
        [HEADER, *hourly(9), *hourly(9, level=60, late_s=late_s)], 1, header, np.repeat(keys, 9)
    )
    with pytest.raises(InputError, match=f"{header} holds 2 values"):
        read(write(tmp_path, table))
    assert read(tmp_path / "export.csv", where={header: keys[1]}).values[:, 0].tolist() == list(range(60, 69))
    assert (
        read(tmp_path / "export.csv", where={header: keys}, sample_s=3600).dropped.get("row_filter") is None
    )


def test_lost_seconds_and_named_hours_are_no_units(tmp_path):
    table = [HEADER, *([hourly(1, at // 3)[0][0], at % 20, at] for at in range(90))]
    with pytest.raises(InputError, match="lost their seconds"):
        read(write(tmp_path, table))
    assert len(read(tmp_path / "export.csv", sample_s=3600).values) == 30
    table = with_column([HEADER, *hourly(72)], 1, "Period", [f"HE{at % 24}" for at in range(72)])
    assert len(read(write(tmp_path, table)).values) == 72


def test_minutes_in_brackets_are_a_unit_where_the_config_says_so(tmp_path):
    path = write(tmp_path, [["Time", "stay (min)", "fuel"], *rows()])
    assert_whole(read_history([path], {"stay": Tag(unit="min"), "fuel": Tag()}, Data()))


def test_a_shift_or_a_mode_is_no_unit_and_a_wrong_filter_is_named(tmp_path):
    table = with_column([HEADER, *hourly(240)[::8]], 1, "Shift", ["A", "B", "C"] * 10)
    path = write(tmp_path, with_column(table, 1, "Mode", ["gas"] * 12 + ["oil"] * 18))
    assert len(read(path).values) == 30
    with pytest.raises(InputError, match=r"data.where: there is no column 'Shft'. Did you mean 'Shift'"):
        read(path, where={"Shft": "A"})
    with pytest.raises(
        InputError, match=r"data.where leaves no row. It asks for 'D' in Shift, which holds 'A', 'B'"
    ):
        read(path, where={"Shift": "D"})


@pytest.mark.parametrize(
    ("headers", "is_sure"),
    [
        (["air (t/h)", "fuel [l/min]"], True),
        (["boiler/air", "boiler/fuel"], True),
        (["[default]boiler/air", r"\\PI\fuel"], True),
        (["steam/air", "fuel"], False),
        (["fuel/air", "air/fuel"], False),
        (["air (SP)", "fuel"], False),
        (["air (max)", "fuel"], False),
    ],
)
def test_a_tag_is_matched_only_when_sure(tmp_path, headers, is_sure):
    arguments = [write(tmp_path, [["Time", *headers], *rows()])], {"air": Tag(), "fuel": Tag()}, Data()
    if is_sure:
        assert_whole(read_history(*arguments))
    else:
        with pytest.raises(InputError, match=r"Did you mean|none of the config's tags"):
            read_history(*arguments)


def test_a_heading_over_two_columns_names_neither(tmp_path):
    table = [["", "", "", "air", ""], ["Time", "a", "b", "SP", "PV"], *([*row, 1, 2] for row in rows())]
    with pytest.raises(InputError, match="there is no column 'air'"):
        read_history([write(tmp_path, table)], dict.fromkeys(("a", "b", "air"), Tag()), Data())


def test_a_file_or_a_sheet_for_each_tag(tmp_path):
    tables = {HEADER[at]: [["Time", "Value"], *([row[0], row[at]] for row in rows())] for at in (1, 2)}
    assert_whole(read(write_workbook(tmp_path, **tables)))
    paths = [write(tmp_path, table[1:], name=f"{name}_2025-03.csv") for name, table in tables.items()]
    assert_whole(read(*paths, write(tmp_path, tables[HEADER[1]], name="other.csv")))


def test_a_blank_cell_in_lined_up_columns_shifts_nothing(tmp_path):
    table = [["Date       Time", "Main air", "Température"], *rows()]
    table[3][1] = ""
    (path := tmp_path / "export.txt").write_text(
        "Boiler 2 report\n\n" + "".join(f"{a:<19} {b:>12} {c:>14}\n" for a, b, c in table), encoding="utf-8"
    )
    history = read_history([path], {"air": Tag(column="Main air"), "Température": Tag()}, Data())
    np.testing.assert_array_equal(history.times, SECONDS)
    np.testing.assert_array_equal(history.values[:, 1], VALUES[:, 1])
    assert np.flatnonzero(np.isnan(history.values[:, 0])).tolist() == [2]


def test_an_outage_is_not_taken_for_storing_on_change(tmp_path):
    air = [HEADER[:2], *(row[:2] for row in hourly(100) if not 50 <= row[1] < 130)]
    temperature = [HEADER[::2], *(row[::2] for row in hourly(100))]
    history = read(write(tmp_path, air, name="a.csv"), write(tmp_path, temperature, name="b.csv"))
    assert history.blanked["air"]["not_held"].tolist() == list(range(12, 90))


def test_a_long_table_may_hold_words_for_one_tag(tmp_path):
    modes = ["AUTO", "Man", "Bad Input", "AUTO"] * 2
    table = [["Tag", "Time", "Value"], *([HEADER[1], *row[:2]] for row in rows())]
    table += [["mode", row[0], mode] for row, mode in zip(rows(), modes, strict=True)]
    history = read_history([write(tmp_path, table)], {"air": Tag(column=HEADER[1]), "mode": Tag()}, Data())
    assert is_word(history.values[:, 1], "auto").tolist() == [mode == "AUTO" for mode in modes]
    assert history.missing["mode"] == {"Bad Input": 2}
