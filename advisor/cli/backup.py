"""`advisor backup`: a copy of the state database."""

from pathlib import Path
from typing import Annotated

import typer


def backup(
    config: Annotated[Path, typer.Argument(help="The plant unit's TOML file.", metavar="CONFIG")],
    file: Annotated[Path, typer.Argument(help="The copy. An earlier one is replaced.", metavar="FILE")],
) -> None:
    """Copy the state database, even while the daemon runs."""
    from advisor.config import load_config
    from advisor.daemon.backup import back_up

    back_up(load_config(config).state.dir, file)
    typer.echo(f"Wrote {file} ({file.stat().st_size / 1e6:.1f} MB).")
