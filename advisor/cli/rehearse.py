"""`advisor rehearse`: a config, run against a stand-in plant made from its model."""

from pathlib import Path
from typing import Annotated

import typer


def rehearse(
    config: Annotated[Path, typer.Argument(metavar="CONFIG", help="The plant's config file.")],
    data: Annotated[
        list[Path] | None, typer.Argument(metavar="[DATA]...", help="Exports whose loads are replayed.")
    ] = None,
    follow: Annotated[
        bool, typer.Option("--follow", help="A simulated operator follows the advice.")
    ] = False,
    speed: Annotated[
        float | None,
        typer.Option(metavar="X", help="Times real speed. By default a steady-state window takes 10 s."),
    ] = None,
    http_port: Annotated[
        int, typer.Option(min=0, max=65535, metavar="N", help="Port of the display; 0 takes any free one.")
    ] = 0,
) -> None:
    """Try the advisor on a stand-in plant made from the model. The real plant is never contacted."""
    from advisor.daemon.signals import Signals

    signals = Signals(hang_up_stops=True)

    from advisor.config import load_config
    from advisor.model.plant import PlantModel
    from advisor.rehearsal import run
    from advisor.rehearsal.loads import replayed_loads, steady_loads
    from advisor.rehearsal.settings import checked_speed
    from advisor.training.extra import require_train_extra

    plant = PlantModel(load_config(config))
    speed = checked_speed(plant.config, speed)
    if data:
        require_train_extra("rehearse CONFIG DATA")
    loads = replayed_loads(plant, data) if data else steady_loads(plant)
    if not signals.stop.is_set():
        run.rehearse(plant, loads, signals, speed=speed, follow=follow, http_port=http_port)
