"""`advisor demo`: the simulator and the daemon, on loopback."""

from pathlib import Path
from typing import Annotated, Any

import typer


def _port(of: str) -> Any:
    return typer.Option(min=0, max=65535, metavar="N", help=f"Port of {of}; 0 takes any free one.")


def demo(
    plant_port: Annotated[int, _port("the simulated plant's OPC UA server")] = 4840,
    opcua_port: Annotated[int, _port("the advisor's OPC UA server")] = 4841,
    http_port: Annotated[int, _port("the display and the metrics")] = 9464,
    state_dir: Annotated[
        Path | None, typer.Option(metavar="DIR", help="Keep the state here, for a warm restart.")
    ] = None,
    scenario: Annotated[
        str | None, typer.Option(metavar="NAME", help="What happens to the plant; see `advisor-sim --help`.")
    ] = None,
    follow: Annotated[
        bool, typer.Option("--follow", help="A simulated operator follows the advice.")
    ] = False,
) -> None:
    """Advise a simulated steam methane reformer, until stopped."""
    from advisor.daemon.signals import Signals

    signals = Signals(hang_up_stops=True)

    from advisor.daemon.demo import Ports, run_demo

    run_demo(Ports(plant_port, opcua_port, http_port), state_dir, scenario, follow, signals)
