"""Small exports with known contents."""

from datetime import UTC, datetime, timedelta

import numpy as np
import openpyxl

from advisor.config.history import Data
from advisor.config.tags import Tag
from advisor.training.exports.reader import read_history

TAGS = {"air": Tag(column="FIC102.PV"), "temp": Tag(column="Température")}
TIMES = [datetime(2025, 3, 14, 12, 57) + timedelta(minutes=minute) for minute in range(8)]
VALUES = np.column_stack([np.linspace(1040.5, 1042.25, 8), np.linspace(-3.5, 0, 8)])
SECONDS = [time.replace(tzinfo=UTC).timestamp() for time in TIMES]
HEADER = ["Time", "FIC102.PV", "Température"]


def rows(stamp="%Y-%m-%d %H:%M:%S", decimal="."):
    pairs = zip(TIMES, VALUES, strict=True)
    return [[time.strftime(stamp), *(f"{x:.2f}".replace(".", decimal) for x in row)] for time, row in pairs]


def write(folder, table, separator=",", encoding="utf-8", newline="\n", name="export.csv"):
    def quoted(cell):
        return f'"{cell}"' if separator in str(cell) else str(cell)

    text = "".join(separator.join(map(quoted, row)) + newline for row in table)
    (folder / name).write_bytes(text.encode(encoding))
    return folder / name


def read(*paths, **options):
    return read_history(paths, TAGS, Data(**options))


def assert_whole(history):
    np.testing.assert_array_equal(history.values, VALUES)
    np.testing.assert_array_equal(history.times, SECONDS)


def write_workbook(folder, **sheets):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for name, table in sheets.items():
        sheet = book.create_sheet(name)
        for row in table:
            sheet.append(row)
    book.save(folder / "export.xlsx")
    return folder / "export.xlsx"


def hourly(count, start=0, level=40, late_s=0):
    """Rows under HEADER, whose air is `level` plus the hour's number."""
    first = datetime(2025, 3, 14, second=late_s)
    return [
        [str(first + timedelta(hours=at)), level + at, at % 7 + 0.5] for at in range(start, start + count)
    ]
