"""Reads CSV files with one column for each tag."""

from collections.abc import Mapping, Sequence
from pathlib import Path

import polars as pl

from advisor.config.history import Data
from advisor.config.tags import Tag
from advisor.errors import InputError
from advisor.training.history import History


def read_history(paths: Sequence[Path], tags: Mapping[str, Tag], options: Data) -> History:
    columns = [tag.column or name for name, tag in tags.items()]
    try:
        table = pl.concat([pl.read_csv(path, infer_schema=False).select(columns) for path in paths])
    except (OSError, pl.exceptions.PolarsError) as error:
        raise InputError(f"cannot read the data: {error}") from None
    return History(list(tags), table.cast(pl.Float64, strict=False).to_numpy(), None, len(table))
