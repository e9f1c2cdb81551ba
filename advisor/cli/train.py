"""`advisor train`: a model and its report, from historian exports."""

import json
from dataclasses import asdict
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from advisor.errors import InputError
from advisor.training.extra import require_train_extra

if TYPE_CHECKING:
    from advisor.config import Config
    from advisor.training.exports.history import History
    from advisor.training.fitting.pipeline import Trained


def train(
    config: Annotated[Path, typer.Argument(metavar="CONFIG", help="The plant's config file.")],
    data: Annotated[
        list[Path], typer.Argument(metavar="DATA", help="Historian exports: CSV, TSV, xlsx or Parquet.")
    ],
    out: Annotated[
        Path | None, typer.Option(metavar="MODEL", help="Where to write the model; by default model.path.")
    ] = None,
    force: Annotated[bool, typer.Option("--force", help="Replace an existing model.")] = False,
    if_better: Annotated[
        bool,
        typer.Option("--if-better", help="Replace the model only if the new one proves better. Keeps both."),
    ] = False,
    as_json: Annotated[bool, typer.Option("--json", help="Print the results as JSON.")] = False,
) -> None:
    """Build the model from historian exports."""
    require_train_extra("train")
    from advisor.config import load_config
    from advisor.training.console import print_training
    from advisor.training.renewal.console import print_contest

    if force and if_better:
        raise InputError("--force replaces the model in any case. Give either that or --if-better.")
    settings = load_config(config)
    model_path = out or settings.model.path
    if if_better and settings.model.path.exists():
        summary = _train_if_better(settings, data, model_path)
    else:
        summary = _train(settings, data, model_path, force=force)
        summary |= {"replaced": True, "comparison": None, "kept": None} if if_better else {}
    if as_json:
        typer.echo(json.dumps(summary, indent=2))
    elif summary.get("comparison"):
        print_contest(summary)
    else:
        print_training(summary)
        typer.echo(f"Wrote the model to {model_path}")
        typer.echo(f"Check it against your experience in {summary['report']}")


def _train(config: "Config", data: list[Path], model_path: Path, *, force: bool) -> dict[str, Any]:
    from advisor.training.console import progress
    from advisor.training.files import check_writable, report_beside, write_whole
    from advisor.training.fitting.pipeline import train_model
    from advisor.training.renewal.contest import dated

    check_writable([model_path], [config.file, *data], force=force)
    report_path = report_beside("train", model_path, [config.file, *data], force=force)
    history = _read(config, data)
    with progress("Fitting") as on_progress:
        result = dated(train_model(history, config, on_progress), history)
    write_whole(model_path, result.onnx())
    return {**_reported(result, config, report_path), "model": str(model_path)}


def _train_if_better(config: "Config", data: list[Path], model_path: Path) -> dict[str, Any]:
    """The rival is always the model in force, wherever the new one is to be written."""
    from advisor.daemon.stored_state import stored_state
    from advisor.model.plant import PlantModel
    from advisor.training.console import progress
    from advisor.training.files import check_writable, keep_copy, report_beside, write_whole
    from advisor.training.renewal.contest import challenge

    sources, refused = [config.file, *data], model_path.with_stem(f"{model_path.stem}-refused")
    check_writable([model_path], sources, force=True)
    reports = {
        won: report_beside("train", path, sources, force=False)
        for won, path in ((True, model_path), (False, refused))
    }
    in_force, state, history = PlantModel(config), stored_state(config.state.dir), _read(config, data)
    with progress("Fitting") as on_progress:
        result, comparison = challenge(in_force, history, state, on_progress)
    kept = None
    if result and comparison.is_better:
        kept = keep_copy(model_path)
        write_whole(model_path, result.onnx())
    return {
        **(_reported(result, config, reports[comparison.is_better]) if result else {"report": None}),
        "model": str(model_path if comparison.is_better else config.model.path),
        "replaced": comparison.is_better,
        "comparison": asdict(comparison),
        "kept": kept and str(kept),
    }


def _read(config: "Config", data: list[Path]) -> "History":
    from advisor.training.console import progress
    from advisor.training.fitting.pipeline import read_for_training

    with progress("Reading") as on_progress:
        return read_for_training(data, config, on_progress)


def _reported(result: "Trained", config: "Config", report_path: Path) -> dict[str, Any]:
    """Writes the report, and gives its summary."""
    from advisor.training.files import write_whole
    from advisor.training.fitting.report import training_report
    from advisor.training.fitting.summary import summary_of

    write_whole(report_path, training_report(result, config).encode())
    return {**summary_of(result, config), "report": str(report_path)}
