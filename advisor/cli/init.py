"""`advisor init`: a config to start from, drafted from an export or copied from an example."""

import os
import re
import shlex
from pathlib import Path
from typing import Annotated

import typer

from advisor.cli.inspect import Encoding
from advisor.errors import InputError, suggest
from advisor.training.extra import require_train_extra


def init(
    folder: Annotated[Path, typer.Argument(metavar="DIR", help="Where to write; made if need be.")],
    more_data: Annotated[list[Path] | None, typer.Argument(metavar="DATA", hidden=True)] = None,
    data: Annotated[
        list[Path] | None,
        typer.Option("--from", metavar="DATA...", help="Draft the config from these historian exports."),
    ] = None,
    example: Annotated[
        str | None,
        typer.Option(metavar="NAME", help="reformer (the default), boiler (small) or gas-turbine."),
    ] = None,
    encoding: Encoding = None,
) -> None:
    """Write a working, commented config with its model, or draft one from an export."""
    if more_data and not data:
        raise InputError(f"To draft a config from {more_data[0]}, put --from before it.")
    if data and example:
        raise InputError("Give --from or --example, and not both.")
    if data:
        _draft(folder, [*data, *(more_data or [])], encoding)
    else:
        _copy_example(folder, example or "reformer")


def _copy_example(folder: Path, example: str) -> None:
    from advisor.config.examples import EXAMPLES

    known = sorted(path.stem for path in EXAMPLES.glob("*.toml") if path.with_suffix(".onnx").is_file())
    if example not in known:
        raise InputError(f"--example: there is no example {example!r}. {suggest(example, known)}")
    config, model, history = (folder / f"{example}.{suffix}" for suffix in ("toml", "onnx", "csv"))
    targets = [target for target in (config, model, history) if (EXAMPLES / target.name).is_file()]
    _check_free(targets)
    _write(folder, {target: (EXAMPLES / target.name).read_bytes() for target in reversed(targets)})
    path, export = shlex.quote(str(config)), shlex.quote(str(history))
    typer.echo(f"Wrote {config} and {model}. Try them as they are:\n  advisor optimize {path}")
    if history in targets:
        typer.echo(
            "The model was trained on the simulated history beside them:\n"
            f"  advisor inspect {export} --config {path}\n"
            f"  advisor train {path} {export} --force"
        )
    typer.echo(
        "For your own plant, draft a config with `advisor init DIR --from EXPORT.csv`, or edit this one. "
        "Then:\n"
        f"  advisor train {path} EXPORT.csv --force\n"
        f"  advisor replay {path} EXPORT.csv --interval-s 900\n"
        f"  advisor check {path} --connect\n"
        f"  advisor run {path}"
    )


def _draft(folder: Path, data: list[Path], encoding: str | None) -> None:
    require_train_extra("init --from")
    from advisor.training.console import progress
    from advisor.training.exports.draft import draft_config
    from advisor.training.exports.summary import summarise
    from advisor.training.exports.survey import survey
    from advisor.training.exports.wording import printable

    if folder.is_file():
        raise InputError(f"{folder} is a file. Give the folder first: advisor init DIR --from DATA...")
    config = folder / "plant.toml"
    _check_free([config])
    with progress("Reading") as on_progress:
        export, assumed = survey(data, on_progress, encoding)
    summary = summarise(export)
    name = "-".join(re.findall(r"[^\W_]+", folder.resolve().name))[:64] or "plant"
    _write(folder, {config: draft_config(name, summary, assumed, encoding).encode()})
    for note in export.history.notes:
        typer.echo(f"note: {printable(note)}")
    path = shlex.quote(str(config))
    exports = shlex.join(map(str, data)) if len(data) <= 3 else "DATA..."
    typer.echo(
        f"Wrote {config} from {len(summary['tags']):,} tags. Work through each TO DO in it: mark the "
        "setpoints, objectives and limits. Then:\n"
        f"  advisor inspect {exports} --config {path}\n"
        f"  advisor train {path} {exports}"
    )


def _check_free(targets: list[Path]) -> None:
    if taken := [path for path in targets if os.path.lexists(path)]:
        raise InputError(f"{taken[0]} exists, and is left as it is. Choose another folder.")


def _write(folder: Path, contents: dict[Path, bytes]) -> None:
    try:
        folder.mkdir(parents=True, exist_ok=True)
        for target, content in contents.items():
            with target.open("xb") as file:
                file.write(content)
    except OSError as error:
        raise InputError(f"cannot write in {folder}: {error.strerror}. Choose another folder.") from None
