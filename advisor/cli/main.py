"""The `advisor` command."""

import sys
from importlib import import_module
from importlib.util import find_spec
from typing import Annotated

import typer

from advisor import __version__
from advisor.errors import AdvisorError

app = typer.Typer(
    help="Tells a plant's operators how to run it better. It advises only, and never moves the plant.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)

for _name in ("demo", "init", "train", "replay", "optimize", "browse", "check", "certs", "run"):
    if find_spec(f"advisor.cli.{_name}"):
        _command = getattr(import_module(f"advisor.cli.{_name}"), _name)
        if isinstance(_command, typer.Typer):
            app.add_typer(_command, name=_name)
        else:
            app.command(_name)(_command)


def _show_version(asked: bool) -> None:
    if asked:
        typer.echo(f"advisor {__version__}")
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[
        bool, typer.Option("--version", help="Show the version.", callback=_show_version, is_eager=True)
    ] = False,
) -> None:
    pass


def main() -> None:
    try:
        app(prog_name="advisor")
    except AdvisorError as error:
        print(f"error: {error}", file=sys.stderr)
        sys.exit(error.exit_status)
