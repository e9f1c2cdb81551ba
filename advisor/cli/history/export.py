"""A table of the tags, written as a CSV file that the same config reads back."""

import csv
import math
import os
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from datetime import UTC, datetime
from pathlib import Path
from typing import TextIO

from advisor.config import Config
from advisor.errors import InputError
from advisor.model.arrays import Floats
from advisor.spreadsheet import inert

_ROWS_AT_ONCE = 10_000


@dataclass
class Table:
    times: Floats
    columns: dict[str, Floats]  # by tag, unscaled; NaN where there is no value
    words: dict[float, str]  # by text code
    outages: list[str] = field(default_factory=list)  # of the servers that could not be asked

    def summary(self) -> str:
        first, last = (f"{datetime.fromtimestamp(at, UTC):%Y-%m-%d %H:%M}" for at in self.times[[0, -1]])
        return f"{len(self.times):,} rows of {len(self.columns)} tags, from {first} to {last} UTC"


@contextmanager
def replacing(path: Path, config: Config) -> Iterator[TextIO]:
    """The file changes only once all is written."""
    if path.suffix.lower() not in (".csv", ".tsv", ".txt") or path.is_dir():
        raise InputError(f"--out: {path} cannot be the export. Name a file that ends in .csv.")
    draft = path.with_name(f".{path.name}.{os.getpid()}")
    try:
        file = draft.open("w", encoding=config.data.encoding or "utf-8", errors="replace", newline="")
        try:
            with file:
                yield file
            draft.replace(path)
        finally:
            draft.unlink(missing_ok=True)
    except OSError as error:
        raise InputError(f"--out: cannot write {path}: {error.strerror}. Choose another place.") from None


def write_export(file: TextIO, table: Table, config: Config) -> None:
    """In the dialect that [data] states, since `advisor train` will take this file to be in it."""
    data = config.data
    decimal = data.decimal or "."
    writer = csv.writer(file, delimiter=data.separator or (";" if decimal == "," else ","))
    tags = {**config.outputs, **config.tags}
    columns = {tags[name].column or name: values for name, values in table.columns.items()}
    filters = {key: values[0] for key, values in data.where.items() if values and key not in columns}
    writer.writerow(map(inert, [data.time_column or "Timestamp", *filters, *columns]))

    def cell(value: float) -> object:
        if value in table.words:
            return inert(table.words[value])
        return "" if math.isnan(value) else f"{value:.10g}".replace(".", decimal)

    for first in range(0, len(table.times), _ROWS_AT_ONCE):
        parts = (
            values[first : first + _ROWS_AT_ONCE].tolist() for values in (table.times, *columns.values())
        )
        for time, *values in zip(*parts, strict=True):
            stamp = datetime.fromtimestamp(time, UTC).isoformat(timespec="milliseconds")
            writer.writerow([stamp.replace("+00:00", "Z"), *filters.values(), *map(cell, values)])
