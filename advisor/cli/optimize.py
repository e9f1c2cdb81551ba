"""`advisor optimize`: one piece of advice, with no plant."""

import math
import time
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from advisor.errors import InputError, suggest

if TYPE_CHECKING:
    from advisor.advice import Advice
    from advisor.config import Config


def optimize(
    config: Annotated[Path, typer.Argument(metavar="CONFIG", help="The plant's config file.")],
    settings: Annotated[
        list[str] | None,
        typer.Option("--set", metavar="NAME=VALUE", help="An input's present value; otherwise its nominal."),
    ] = None,
    as_json: Annotated[bool, typer.Option("--json", help="Print the advice as JSON.")] = False,
) -> None:
    """Give one piece of advice, with no plant."""
    from advisor.advice import Snapshot, State, advise
    from advisor.config import load_config
    from advisor.model.plant import PlantModel

    plant = PlantModel(load_config(config))
    values = _present_values(plant.config, settings or [])
    advice, _ = advise(plant, Snapshot.of_values(plant.config, values, time.time()), State())
    if as_json:
        typer.echo(advice.model_dump_json(indent=2))
    else:
        _print(plant.config, advice)


def _present_values(config: "Config", settings: list[str]) -> dict[str, float]:
    values = {name: tag.nominal for name, tag in config.inputs.items() if tag.nominal is not None}
    for setting in settings:
        name, _, text = (part.strip() for part in setting.partition("="))
        if name not in config.inputs:
            raise InputError(f"--set {setting}: {name!r} is not an input. {suggest(name, config.inputs)}")
        try:
            values[name] = float(text)
        except ValueError:
            values[name] = math.nan
        if not math.isfinite(values[name]):
            raise InputError(f"--set {setting}: give a number with a decimal point, such as {name}=41.5.")
    if missing := [name for name in config.inputs if name not in values]:
        raise InputError(
            f"{config.file}: no value for {', '.join(missing)}. "
            f"Add --set {missing[0]}=VALUE, or a `nominal` under [inputs.{missing[0]}]."
        )
    return values


def _print(config: "Config", advice: "Advice") -> None:
    from rich.console import Console
    from rich.table import Column, Table

    from advisor.advice.adjustable import typed
    from advisor.advice.wording import amount

    console = Console(markup=False, emoji=False, highlight=False)
    console.print(f"Advice: {advice.status}", style="bold")
    if advice.model_verdict and advice.model_verdict.code != "ready":
        console.print(f"warning: {advice.model_verdict.message}", style="yellow")
    for reason in advice.reasons:
        console.print(f"{reason.code}: {reason.message}")
    if advice.status == "withheld":
        return
    for number, step in enumerate(advice.move.steps if advice.move else [], 1):
        way = f"from {typed(step.before)} to {typed(step.after, config.inputs[step.setpoint].unit)}"
        console.print(f"  {number}. Set {config.title(step.setpoint)} {way}")
    numbers = [Column(title, justify="right") for title in ("now", "next", "target")]
    table = Table("", *numbers, "unit")
    for group, settings in (
        (advice.setpoints, config.setpoints),
        (advice.objectives, config.objectives),
        (advice.constraints, config.constraints),
    ):
        for name, entry in group.items():
            values = (
                "" if value is None else amount(value) for value in (entry.current, entry.next, entry.target)
            )
            table.add_row(settings[name].title(name), *values, entry.unit)
        table.add_section()
    console.print(table)
    for line in dict.fromkeys([*advice.explanation, *(note.message for note in advice.notes)]):
        console.print(line)
    if len(advice.front) > 1:
        console.print(f"The front has {len(advice.front)} points; --json lists them.")
