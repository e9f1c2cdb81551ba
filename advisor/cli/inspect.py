"""`advisor inspect`: what an export holds, and how it was read."""

import json
from pathlib import Path
from typing import Annotated

import typer

from advisor.cli.columns import print_columns
from advisor.training.extra import require_train_extra

Encoding = Annotated[
    str | None, typer.Option(metavar="NAME", help="Of text files, such as cp1251; by default detected.")
]


def inspect(
    data: Annotated[list[Path], typer.Argument(metavar="DATA", help="Historian exports.")],
    config: Annotated[
        Path | None,
        typer.Option(
            "--config", metavar="CONFIG", help="Read its tags, and count the rows that each rule drops."
        ),
    ] = None,
    encoding: Encoding = None,
    as_json: Annotated[bool, typer.Option("--json", help="Print the results as JSON.")] = False,
) -> None:
    """Show what an export holds, and how it was read."""
    require_train_extra("inspect")
    from advisor.config import load_config
    from advisor.training.console import progress
    from advisor.training.exports.summary import summarise
    from advisor.training.exports.survey import survey
    from advisor.training.exports.wording import lines_above, lines_below, tag_table

    settings = load_config(config, {"data": {"encoding": encoding}} if encoding else None) if config else None
    with progress("Reading") as on_progress:
        if settings is None:
            summary = summarise(*survey(data, on_progress, encoding))
        else:
            from advisor.training.inspection import inspect_with  # it loads the libraries for fitting

            summary = inspect_with(settings, data, on_progress)
    if as_json:
        typer.echo(json.dumps(summary, indent=2))
        return
    typer.echo("\n".join(lines_above(summary)) + "\n")
    print_columns(*tag_table(summary))
    typer.echo("\n" + "\n".join(lines_below(summary)))
