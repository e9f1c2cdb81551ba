"""`advisor history`: an export to train on, from the plant's OPC UA history or the daemon's own record."""

from pathlib import Path
from typing import Annotated

import typer

from advisor.errors import AdvisorError

_TIME = "A date or time, as in 2026-03-01 or 2026-03-01T06:00+01:00, or an age, as in 30d or 12h."


def history(
    config: Annotated[Path, typer.Argument(metavar="CONFIG", help="The plant's config file.")],
    start: Annotated[str, typer.Option("--from", metavar="T", help=_TIME)],
    out: Annotated[Path, typer.Option(metavar="FILE", help="The CSV file to write or replace.")],
    end: Annotated[str, typer.Option("--to", metavar="T", help="The same.")] = "now",
    own: Annotated[bool, typer.Option("--own", help="Take what the daemon has recorded.")] = False,
) -> None:
    """Write an export from the plant's OPC UA history, or from what the daemon has recorded."""
    from advisor.cli.history.export import replacing, write_export
    from advisor.cli.history.period import period_of
    from advisor.cli.history.sources import add_lab_results, from_daemon, from_servers
    from advisor.config import load_config

    loaded = load_config(config)
    period = period_of(start, end, loaded.data.timezone)
    with replacing(out, loaded) as file:  # first, so that a wrong path costs no download
        table = (from_daemon if own else from_servers)(loaded, period)
        add_lab_results(table, loaded)
        write_export(file, table, loaded)
    typer.echo(f"Wrote {out}: {table.summary()}.")
    if absent := [
        name for name in (*loaded.inputs, *loaded.outputs, *loaded.signals) if name not in table.columns
    ]:
        typer.echo(
            f"warning: it lacks {', '.join(absent)}. Training may need those from another export.", err=True
        )
    if table.outages:
        raise AdvisorError("\n".join(table.outages))
