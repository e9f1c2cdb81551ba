"""`advisor train`: a model and its report, from historian exports."""

import json
from pathlib import Path
from typing import Annotated

import typer

from advisor.training.extra import require_train_extra


def train(
    config: Annotated[Path, typer.Argument(metavar="CONFIG", help="The plant's config file.")],
    data: Annotated[
        list[Path], typer.Argument(metavar="DATA", help="Historian exports: CSV, TSV, xlsx or Parquet.")
    ],
    out: Annotated[
        Path | None, typer.Option(metavar="MODEL", help="Where to write the model; by default model.path.")
    ] = None,
    force: Annotated[bool, typer.Option("--force", help="Replace an existing model.")] = False,
    as_json: Annotated[bool, typer.Option("--json", help="Print the results as JSON.")] = False,
) -> None:
    """Build the model from historian exports."""
    require_train_extra("train")
    from advisor.config import load_config
    from advisor.model.formulas import Formulas
    from advisor.training.console import print_training, progress
    from advisor.training.exports.reader import read_history
    from advisor.training.files import check_writable, report_beside, write_whole
    from advisor.training.fitting.pipeline import tags_to_train_on, train_model
    from advisor.training.fitting.report import training_report
    from advisor.training.fitting.summary import summary_of

    settings = load_config(config)
    model_path = out or settings.model.path
    check_writable([model_path], [config, *data], force=force)
    report_path = report_beside("train", model_path, [config, *data], force=force)
    tags = tags_to_train_on(settings, Formulas(settings))
    with progress("Reading") as on_progress:
        history = read_history(data, tags, settings.data, on_progress=on_progress, unread=settings.signals)
    with progress("Fitting") as on_progress:
        result = train_model(history, settings, on_progress)
    write_whole(model_path, result.onnx())
    write_whole(report_path, training_report(result, settings).encode())
    summary = {**summary_of(result, settings), "model": str(model_path), "report": str(report_path)}
    if as_json:
        typer.echo(json.dumps(summary, indent=2))
    else:
        print_training(summary)
        typer.echo(f"Wrote the model to {model_path}\nCheck it against your experience in {report_path}")
