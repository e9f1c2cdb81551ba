import csv
from datetime import UTC, datetime

import numpy as np
import polars as pl
import pytest
from hypothesis import given
from hypothesis import strategies as st

from advisor.config.history import Data
from advisor.config.tags import Tag
from advisor.errors import InputError
from advisor.training.exports import archives
from advisor.training.exports.grid import HEAD_ROWS
from advisor.training.exports.names import Names
from advisor.training.exports.reader import read_history
from advisor.training.exports.sheets import open_sheets
from tests.support.exports import (
    HEADER,
    SECONDS,
    TIMES,
    VALUES,
    assert_whole,
    read,
    rows,
    write,
    write_workbook,
)


@given(
    separator=st.sampled_from(",;\t|"),
    decimal=st.sampled_from(".,"),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "cp1252"]),
    newline=st.sampled_from(["\n", "\r\n", "\r"]),
    extras=st.sets(st.sampled_from(["title", "units", "blank row", "blank column", "case", "repeat"])),
    order=st.permutations(range(8)),
)
def test_any_way_of_saving_reads_the_same(tmp_path_factory, decimal, extras, order, **form):
    body = [rows(decimal=decimal)[at] for at in order]
    header = [f" {name.upper()} " for name in HEADER] if "case" in extras else HEADER
    body[3:3] = [[""] * 3] * ("blank row" in extras) + [body[0]] * ("repeat" in extras)
    table = (
        [["Boiler 2"], []] * ("title" in extras) + [header] + [["", "t/h", "°C"]] * ("units" in extras) + body
    )
    if "blank column" in extras:
        table = [["", *row[:2], "", *row[2:]] for row in table]
    assert_whole(read(write(tmp_path_factory.mktemp("export"), table, **form)))


@given(
    st.lists(st.lists(st.text('a1 ,"\n', max_size=3), min_size=3, max_size=3), min_size=1, max_size=4),
    st.sampled_from([csv.QUOTE_ALL, csv.QUOTE_MINIMAL]),
)
def test_quoted_cells_come_back_as_written_wherever_they_are(tmp_path_factory, odd, quoting):
    table = [["a", "b", "c"]] * (HEAD_ROWS - 2) + odd
    with (path := tmp_path_factory.mktemp("quotes") / "export.csv").open("w", newline="") as file:
        csv.writer(file, quoting=quoting).writerows(table)
    (sheet,) = open_sheets(archives.list_files([path]), Names({}), Data(), lambda share: None)
    assert list(zip(*sheet.columns, strict=True)) == [tuple(map(str.strip, row)) for row in table]


def test_a_header_in_two_rows(tmp_path):
    assert_whole(read(write(tmp_path, [["", "FIC102", "Température"], ["Time", "PV", ""], *rows()])))


def test_a_workbook_and_a_parquet_file(tmp_path):
    body = ([time, *row] for time, row in zip(TIMES, VALUES.tolist(), strict=True))
    write_workbook(tmp_path, Data=[["Boiler 2"], HEADER, *body])
    pl.DataFrame(dict(zip(HEADER, [TIMES, *VALUES.T], strict=True))).write_parquet(
        tmp_path / "export.parquet"
    )
    assert_whole(read(tmp_path / "export.xlsx"))
    assert_whole(read(tmp_path / "export.parquet"))


def test_several_files_by_period_or_by_tag(tmp_path):
    late, early = (
        write(tmp_path, [HEADER, *part], name=f"{len(part)}.csv") for part in (rows()[3:], rows()[:4])
    )
    assert_whole(read(late, early))
    by_tag = (
        write(tmp_path, [[row[0], row[at]] for row in [HEADER, *rows()]], name=f"{at}.csv") for at in (1, 2)
    )
    assert_whole(read(*by_tag))


@pytest.mark.parametrize(
    ("header", "good", "bad"),
    [
        ({"tag": "VarName", "time": "TimeString", "value": "VarValue", "quality": "Validity"}, 1, 0),
        (
            {
                "tag": "NAME",
                "time": "IP_TREND_TIME",
                "value": "IP_TREND_VALUE",
                "quality": "IP_TREND_QSTATUS",
            },
            "Good",
            "Bad",
        ),
        ({"tag": "tagpath", "value": "floatvalue", "quality": "dataintegrity", "time": "t_stamp"}, 192, 0),
    ],
    ids=["WinCC", "IP.21", "Ignition"],
)
def test_a_long_table_with_quality(tmp_path, header, good, bad):
    samples = [
        {"tag": HEADER[at], "time": row[0], "value": row[at], "quality": good}
        for row in rows()
        for at in (1, 2)
    ]
    samples[4]["quality"] = bad
    history = read(write(tmp_path, [[sample[key] for key in header] for sample in [header, *samples]], ";"))
    expected = VALUES.copy()
    expected[2, 0] = np.nan
    np.testing.assert_array_equal(history.values, expected)
    assert history.missing["air"] == {f"quality {bad}": 1}


def test_pairs_at_different_rates_are_aligned_and_held_for_a_limited_time(tmp_path):
    slow = [[row[0], row[2]] for row in rows()[::4]] + [["", ""]] * 6
    table = [[*fast[:2], "", *other] for fast, other in zip(rows(), slow, strict=True)]
    path = write(tmp_path, [["Date", "FIC102.PV", "", "Date", "Température"], *table])
    np.testing.assert_array_equal(
        read(path).values, np.column_stack([VALUES[:, 0], VALUES[::4, 1].repeat(4)])
    )
    assert np.isnan(read(path, max_hold_s=120).values[:, 1]).tolist() == [False, False, False, True] * 2


@pytest.mark.parametrize(
    "stamp",
    [
        "%Y-%m-%dT%H:%M:%SZ",
        "%Y/%m/%d %H:%M",
        "%d.%m.%Y %H:%M",
        "%m/%d/%Y %I:%M:%S %p",
        "%d-%b-%y %H:%M:%S",
        "%B %d, %Y %H:%M",
        "%Y%m%d%H%M%S",
        "%d/%m/%Y %Hh%M",
        "%d.%m.%Y %H:%M Uhr",
        "%a %b %d %H:%M:%S UTC %Y",
    ],
)
def test_date_spellings(tmp_path, stamp):
    assert_whole(read(write(tmp_path, [HEADER, *rows(stamp)])))


def test_split_dates_unix_times_and_no_times(tmp_path):
    assert_whole(read(write(tmp_path, [["Date", *HEADER], *([*row[0].split(), *row[1:]] for row in rows())])))
    unix = [[f"{time:.0f}", *row[1:]] for time, row in zip(SECONDS, rows(), strict=True)]
    assert_whole(read(write(tmp_path, [HEADER, *unix])))
    timeless = read(write(tmp_path, [row[1:] for row in [HEADER, *rows()]]))
    assert timeless.times is None
    np.testing.assert_array_equal(timeless.values, VALUES)


def test_day_against_month_is_never_guessed(tmp_path):
    path = write(tmp_path, [HEADER, *rows("03/04/2025 %H:%M")])
    with pytest.raises(InputError, match='date_order = "dmy" or date_order = "mdy"'):
        read(path)
    months = [
        datetime.fromtimestamp(read(path, date_order=order).times[0], UTC).month for order in ("dmy", "mdy")
    ]
    assert months == [4, 3]


def test_the_hour_that_daylight_saving_repeats_is_kept(tmp_path):
    clocks = ["01:00", "01:30", "02:00", "02:30", "02:00", "02:30", "03:00", "03:30"]
    path = write(
        tmp_path, [HEADER, *([f"2025-10-26 {c}", *r[1:]] for c, r in zip(clocks, rows(), strict=True))]
    )
    history = read(path, timezone="Europe/Berlin")
    assert set(np.diff(history.times)) == {1800}
    np.testing.assert_array_equal(history.values, VALUES)
    assert "give `timezone`" in read(path).notes[0]


@pytest.mark.parametrize(
    "text", ["Bad Input", "I/O Timeout", "Calc Failed", "Scan Off", "#DIV/0!", "2E+30", "-9999"]
)
def test_state_text_and_sentinels_are_missing_and_counted(tmp_path, text):
    table = rows()
    table[2][1] = table[5][1] = text
    history = read(write(tmp_path, [HEADER, *table]))
    assert np.flatnonzero(np.isnan(history.values[:, 0])).tolist() == [2, 5]
    assert (history.missing["air"].total(), history.missing["temp"].total()) == (2, 0)


@pytest.mark.parametrize(
    ("table", "message"),
    [
        ([], "the file is empty"),
        ([HEADER, ['"open', 1, 2], *rows()], "a quote .* opens in row 2"),
        ([HEADER], "no rows of numbers"),
        ([["Time", "FIC102.PV", "Temperatur"], *rows()], "Did you mean 'Temperatur'"),
        ([HEADER, *([row[0], "1,040", "2"] for row in rows())], "decimal or thousands"),
    ],
)
def test_a_file_that_cannot_be_read_is_named_with_the_cure(tmp_path, table, message):
    with pytest.raises(InputError, match=f"export.csv: .*{message}"):
        read(write(tmp_path, table, ";"))


def test_too_much_data_is_refused_before_it_is_read(tmp_path):
    with (tmp_path / "huge.csv").open("wb") as file:
        file.truncate(archives.MAX_BYTES + 1)
    with pytest.raises(InputError, match="the limit is 2 GB"):
        read(tmp_path / "huge.csv")


@pytest.mark.parametrize(
    ("heading", "below", "noted"),
    [
        ("FIC102.PV", "kg/h", True),
        ("FIC102.PV [kg/hr]", "", True),
        ("FIC102.PV", "TPH", False),
        ("FIC102.PV (t/h)", "Main air", False),
        ("FIC102.PV", "tonnes an hour", False),
    ],
)
def test_a_unit_that_is_not_the_configs_is_noted(tmp_path, heading, below, noted):
    path = write(tmp_path, [["Time", heading, "Température"], ["", below, "deg C"], *rows()])
    tags = {"air": Tag(column="FIC102.PV", unit="t/h"), "temp": Tag(column="Température", unit="°C")}
    history = read_history([path], tags, Data())
    assert_whole(history)
    assert ["in kg/h" in note and "air in t/h" in note for note in history.notes] == [True] * noted


def test_times_that_a_narrow_column_hid_and_a_missing_column_get_their_own_cures(tmp_path):
    with pytest.raises(InputError, match="row 2: the time was saved as ########"):
        read(write(tmp_path, [HEADER, *(["########", *row[1:]] for row in rows())]))
    with pytest.raises(InputError, match=r"no column 'Température'\. Export it"):
        read(write(tmp_path, [HEADER[:2], *(row[:2] for row in rows())]))
