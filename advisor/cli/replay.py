"""`advisor replay`: what the advisor would have said over past data."""

import json
from pathlib import Path
from typing import Annotated

import typer

from advisor.errors import InputError
from advisor.training.extra import require_train_extra


def replay(
    config: Annotated[Path, typer.Argument(metavar="CONFIG", help="The plant's config file.")],
    data: Annotated[list[Path], typer.Argument(metavar="DATA", help="Historian exports.")],
    out: Annotated[
        Path | None,
        typer.Option(metavar="CSV", help="Where to write the advice; by default beside the config."),
    ] = None,
    interval_s: Annotated[
        float | None,
        typer.Option(
            metavar="SECONDS", help="Time between cycles, by default the config's. Longer is quicker."
        ),
    ] = None,
    force: Annotated[bool, typer.Option("--force", help="Replace an existing CSV.")] = False,
    as_json: Annotated[bool, typer.Option("--json", help="Print the summary as JSON.")] = False,
) -> None:
    """Show what the advisor would have said over past data."""
    require_train_extra("replay")
    from advisor.config import load_config
    from advisor.model.plant import PlantModel
    from advisor.training.console import print_replay, progress
    from advisor.training.exports.reader import read_history
    from advisor.training.files import check_writable, report_beside, write_whole
    from advisor.training.replay.report import replay_report
    from advisor.training.replay.run import run_replay

    if interval_s is not None and not 0.01 <= interval_s <= 7 * 86400:
        raise InputError("--interval-s: give from 0.01 to 604800 seconds.")
    settings = load_config(config)
    PlantModel(settings)  # a model that does not fit is refused before a long read
    csv_path, sources = (
        out or config.with_name(f"{config.stem}-replay.csv"),
        [config, settings.model.path, *data],
    )
    check_writable([csv_path], sources, force=force)
    report_path = report_beside("replay", csv_path, sources, force=force)
    tags = {**settings.tags, **settings.outputs}
    with progress("Reading") as on_progress:
        history = read_history(data, tags, settings.data, frozenset(settings.outputs), on_progress)
    with progress("Replaying") as on_progress:
        result = run_replay(settings, history, interval_s, on_progress)
    write_whole(csv_path, result.csv().encode())
    write_whole(report_path, replay_report(result).encode())
    summary = {**result.summary(), "advice": str(csv_path), "report": str(report_path)}
    if as_json:
        typer.echo(json.dumps(summary, indent=2))
    else:
        print_replay(summary)
        typer.echo(f"Wrote the advice to {csv_path}\nThe summary is in {report_path}")
