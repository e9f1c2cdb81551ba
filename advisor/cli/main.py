"""The `advisor` command."""

import sys
from typing import Annotated

import typer
from threadpoolctl import threadpool_limits

from advisor import __version__
from advisor.cli.backup import backup
from advisor.cli.browse import browse
from advisor.cli.certs import certs
from advisor.cli.check import check
from advisor.cli.demo import demo
from advisor.cli.history import history
from advisor.cli.init import init
from advisor.cli.inspect import inspect
from advisor.cli.optimize import optimize
from advisor.cli.overview import overview
from advisor.cli.rehearse import rehearse
from advisor.cli.replay import replay
from advisor.cli.run import run
from advisor.cli.train import train
from advisor.errors import AdvisorError

app = typer.Typer(
    help="Tells a plant's operators how to run it better. It advises only, and never moves the plant.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)

for _command in (
    demo,
    inspect,
    init,
    train,
    replay,
    rehearse,
    optimize,
    browse,
    history,
    check,
    run,
    backup,
    overview,
):
    app.command()(_command)
app.add_typer(certs, name="certs")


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
    threadpool_limits(1)  # the matrices are small, and a library's idle threads spin
    try:
        app(prog_name="advisor")
    except AdvisorError as error:
        print(f"error: {error}", file=sys.stderr)
        sys.exit(error.exit_status)
    except MemoryError:
        sys.exit("error: too little memory. Give it less data, or use a machine with more memory.")
