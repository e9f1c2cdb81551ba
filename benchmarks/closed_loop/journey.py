"""From a plant's history to a config with a model: a CSV export, and then `advisor train`."""

import io
import json
from collections.abc import Callable, Iterator, Mapping
from contextlib import redirect_stderr, redirect_stdout
from functools import cache
from pathlib import Path
from typing import Any

import polars as pl

import advisor
from advisor.cli.train import train
from benchmarks.closed_loop.cache import cached_folder, digest
from benchmarks.closed_loop.process import EPOCH, Columns

_TRAINING_SOURCE = ("training", "model", "advice/belief")


def export(name: str, depends_on: tuple[object, ...], history: Callable[[], Columns]) -> Path:
    """The history as a CSV file. Its column "time" is in seconds from the start of the run."""

    def write(folder: Path) -> None:
        table = pl.DataFrame(history())
        stamps = pl.from_epoch((pl.col("time") + EPOCH).cast(pl.Int64)).dt.strftime("%Y-%m-%dT%H:%M:%SZ")
        table.with_columns(time=stamps).write_csv(folder / "export.csv", float_precision=6)

    return cached_folder(f"history-{name}", depends_on, write) / "export.csv"


def trained(tables: Mapping[str, Any], history: Path) -> Path:
    """A config file. Beside it are its model, the training report, and `training.json`."""
    text = "".join(_toml_lines({**tables, "model": {"path": "model.onnx"}}))

    def fill(folder: Path) -> None:
        (folder / "plant.toml").write_text(text, encoding="utf-8")
        with (
            (folder / "training.json").open("w", encoding="utf-8") as summary,
            redirect_stdout(summary),
            redirect_stderr(io.StringIO()),
        ):
            train(folder / "plant.toml", [history], as_json=True)

    name = history.parent.name.replace("history", "model", 1).rpartition("-")[0]
    return cached_folder(name, (text, history, _training_source()), fill) / "plant.toml"


@cache
def _training_source() -> str:
    package = Path(advisor.__file__).parent
    files = [file for part in _TRAINING_SOURCE for file in sorted((package / part).rglob("*.py"))]
    return digest(*(file for file in files if file.parent.name != "replay"))


def _toml_lines(tables: Mapping[str, Any], path: tuple[str, ...] = ()) -> Iterator[str]:
    inner = {key: value for key, value in tables.items() if isinstance(value, Mapping)}
    if path and (not inner or len(inner) < len(tables)):
        yield f"\n[{'.'.join(path)}]\n"
    yield from (f"{key} = {json.dumps(value)}\n" for key, value in tables.items() if key not in inner)
    for key, table in inner.items():
        yield from _toml_lines(table, (*path, key))
