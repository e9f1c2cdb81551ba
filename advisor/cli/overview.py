"""`advisor overview`: one page for several units."""

from pathlib import Path
from typing import Annotated

import typer


def overview(
    config: Annotated[Path, typer.Argument(help="A TOML file of the units' addresses.", metavar="CONFIG")],
) -> None:
    """Serve one page with the verdict, health and benefit of several advisors, until stopped."""
    import asyncio

    from advisor.daemon.signals import Signals

    signals = Signals(hang_up_stops=True)

    from advisor.config.loader import load_file
    from advisor.config.overview import OverviewConfig
    from advisor.daemon.logs import configure_logging
    from advisor.web.overview import serve_overview

    settings = load_file(OverviewConfig, config)
    configure_logging(settings.log)

    async def serve() -> None:
        signals.attach()
        await serve_overview(settings, signals.stop)

    asyncio.run(serve())
