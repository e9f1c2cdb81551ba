"""`advisor init`: a working config and its model, to start from."""

import os
import shlex
from pathlib import Path
from typing import Annotated

import typer

from advisor.errors import InputError, suggest


def init(
    folder: Annotated[Path, typer.Argument(metavar="DIR", help="Where to write; made if need be.")],
    example: Annotated[str, typer.Option(metavar="NAME", help="reformer or gas-turbine.")] = "reformer",
) -> None:
    """Write a working, commented config with its model."""
    from advisor.config.examples import EXAMPLES

    known = sorted(path.stem for path in EXAMPLES.glob("*.toml") if path.with_suffix(".onnx").is_file())
    if example not in known:
        raise InputError(f"--example: there is no example {example!r}. {suggest(example, known)}")
    config, model = folder / f"{example}.toml", folder / f"{example}.onnx"
    if taken := [path for path in (config, model) if os.path.lexists(path)]:
        raise InputError(f"{taken[0]} exists, and is left as it is. Choose another folder.")
    try:
        folder.mkdir(parents=True, exist_ok=True)
        for target in (model, config):
            with target.open("xb") as file:
                file.write((EXAMPLES / target.name).read_bytes())
    except OSError as error:
        raise InputError(f"cannot write in {folder}: {error.strerror}. Choose another folder.") from None
    path = shlex.quote(str(config))
    typer.echo(
        f"Wrote {config} and {model}. Try them as they are:\n"
        f"  advisor optimize {path}\n"
        "For your own plant, put your tags and objectives in the config, and then:\n"
        f"  advisor train {path} EXPORT.csv --force\n"
        f"  advisor replay {path} EXPORT.csv --interval-s 900\n"
        f"  advisor check {path} --connect\n"
        f"  advisor run {path}"
    )
