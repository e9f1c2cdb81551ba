"""`advisor run`: the daemon."""

from pathlib import Path
from typing import Annotated

import typer


def run(
    config: Annotated[Path, typer.Argument(help="The plant unit's TOML file.", metavar="CONFIG")],
) -> None:
    """Read the plant and publish advice until stopped. SIGHUP reloads the config and the model."""
    import asyncio

    from advisor.daemon.signals import Signals

    signals = Signals()

    from advisor.config import load_config
    from advisor.daemon.service import serve

    asyncio.run(serve(lambda: load_config(config), signals))
