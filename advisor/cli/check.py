"""`advisor check`: everything that is wrong with a config, its model and its tags, at once."""

import asyncio
import math
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from advisor.cli.columns import print_columns
from advisor.errors import AdvisorError, InputError

if TYPE_CHECKING:
    from advisor.config import Config
    from advisor.opcua.client.survey import TagRow


def check(
    config: Annotated[Path, typer.Argument(metavar="CONFIG", help="The plant's config file.")],
    connect: Annotated[bool, typer.Option("--connect", help="Also read every tag from the plant.")] = False,
) -> None:
    """Validate a config and its model; with --connect, its tags too."""
    from advisor.config import load_config

    loaded = load_config(config)
    faults: list[AdvisorError] = []
    _check_model(loaded, faults)
    _check_connection_settings(loaded, connect, faults)
    if connect:
        with _noted_in(faults):
            for endpoint in loaded.connected_plant().endpoints:
                with _noted_in(faults):
                    _check_tags(loaded, endpoint)
    if faults:
        kind = InputError if any(isinstance(fault, InputError) for fault in faults) else AdvisorError
        raise kind("\n".join(dict.fromkeys(map(str, faults))))
    typer.echo("OK: no problem found.")


@contextmanager
def _noted_in(faults: list[AdvisorError]) -> Iterator[None]:
    try:
        yield
    except AdvisorError as error:
        faults.append(error)


def _check_model(config: "Config", faults: list[AdvisorError]) -> None:
    from advisor.model.formulas import Formulas
    from advisor.model.plant import PlantModel
    from advisor.model.surrogate import Surrogate

    counts = {
        "setpoints": len(config.setpoints),
        "measured inputs": len(config.inputs) - len(config.setpoints),
        "outputs": len(config.outputs),
        "objectives": len(config.objectives),
        "constraints": len(config.constraints),
    }
    typer.echo(f"{config.name}: {', '.join(f'{what} {count}' for what, count in counts.items())}")
    try:
        card = PlantModel(config).card
    except AdvisorError as error:
        faults.append(error)
        # It stops at its first fault, and the other half may have one too.
        for part in (Formulas, Surrogate):
            with _noted_in(faults):
                part(config)
        return
    if card is None:
        typer.echo(
            "warning: the model was not made by `advisor train`. It is matched to the config by order, "
            "and has no training envelope to keep the search inside."
        )
    for caveat in card.caveats if card else []:
        typer.echo(f"warning: {caveat.message}")
    for variable in card.inputs if card else []:
        nominal, margin = config.inputs[variable.name].nominal, 0.05 * (variable.high - variable.low)
        if nominal is not None and not variable.low - margin <= nominal <= variable.high + margin:
            typer.echo(
                f"warning: inputs.{variable.name}.nominal is {nominal:g}, but the model knows only "
                f"{variable.low:.5g} to {variable.high:.5g}. Are the config and the export in the same unit?"
            )


def _check_connection_settings(config: "Config", connect: bool, faults: list[AdvisorError]) -> None:
    """What `advisor run` would refuse at its start. Nothing is created."""
    from advisor.opcua.certificates import Pki, read_identity
    from advisor.opcua.client.cautions import cautions
    from advisor.opcua.client.login import password_of
    from advisor.opcua.server.logins import Logins

    if config.plant is None:
        if not connect:
            typer.echo("warning: there is no [plant] table, which `advisor run` needs.")
        return
    for caution in cautions(config):
        typer.echo(f"warning: {caution}")
    with _noted_in(faults):
        config.connected_plant()
    with _noted_in(faults):
        Logins(config)
    if connect:
        with _noted_in(faults):
            password_of(config.plant)
    if config.plant.user_certificate and config.plant.user_private_key:
        with _noted_in(faults):
            read_identity(config.plant.user_certificate, config.plant.user_private_key)
    pki = Pki.of(config)
    if (config.plant.is_secure or config.publish.is_secure) and pki.has_identity:
        with _noted_in(faults):
            if fault := pki.own_fault(pki.identity()):
                raise AdvisorError(fault)


def _check_tags(config: "Config", endpoint: str) -> None:
    from advisor.opcua.client.survey import survey
    from advisor.opcua.stack import printable

    found = asyncio.run(survey(config, endpoint))
    typer.echo(f"\n{endpoint}")
    print_columns(("Tag", "Value", "Unit", "Type", "Quality", "Age", "Node"), map(_cells, found.rows))
    typer.echo()
    for warning in found.warnings:
        typer.echo(f"warning: {printable(warning, 1000)}")
    if found.problems:
        lines = "".join(f"\n  {problem}" for problem in found.problems)
        raise AdvisorError(f"problems at {endpoint}:{lines}")


def _cells(row: "TagRow") -> tuple[str, ...]:
    value = "-" if math.isnan(row.reading.value) else f"{row.reading.value:.6g}"
    value = value if row.reading.text is None else f"'{row.reading.text[:30]}'"
    age = "-" if row.reading.age_s is None else f"{row.reading.age_s:.1f} s"
    return row.name, value, row.unit, row.type, row.reading.quality, age, row.node
