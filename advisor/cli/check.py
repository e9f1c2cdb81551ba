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
    from advisor.model.plant import PlantModel
    from advisor.opcua.client.survey import TagRow


def check(
    config: Annotated[Path, typer.Argument(metavar="CONFIG", help="The plant's config file.")],
    data: Annotated[
        list[Path] | None, typer.Argument(metavar="[DATA]...", help="Exports to compare the model with.")
    ] = None,
    connect: Annotated[bool, typer.Option("--connect", help="Also read every tag from the plant.")] = False,
) -> None:
    """Validate a config and its model; with --connect, its tags too."""
    from advisor.cli.check_model import against_export
    from advisor.config import load_config

    loaded = load_config(config)
    faults: list[AdvisorError] = []
    plant, doubts = _check_model(loaded, faults), []
    if plant and data:
        with _noted_in(faults):
            fit, better_order = against_export(plant, data)
            typer.echo(fit)
            if better_order:
                raise InputError(better_order)
    _check_connection_settings(loaded, connect, faults)
    if connect:
        values: dict[str, float] = {}
        for view in loaded.by_server().values():
            with _noted_in(faults):
                for endpoint in view.connected_plant().endpoints:
                    with _noted_in(faults):
                        values = _check_tags(view, endpoint) | values
        doubts = _check_order(plant, values)
    if faults:
        kind = InputError if any(isinstance(fault, InputError) for fault in faults) else AdvisorError
        raise kind("\n".join(dict.fromkeys(map(str, faults))))
    if plant and plant.verdict and plant.verdict.code == "not_ready":
        typer.echo("No fault in the config, but the model is not ready to be followed.")
    else:
        typer.echo("No fault, but settle the model's order first." if doubts else "OK: no problem found.")


@contextmanager
def _noted_in(faults: list[AdvisorError]) -> Iterator[None]:
    try:
        yield
    except AdvisorError as error:
        faults.append(error)


def _check_model(config: "Config", faults: list[AdvisorError]) -> "PlantModel | None":
    from advisor.cli.check_model import model_warnings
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
        plant = PlantModel(config)
    except AdvisorError as error:
        faults.append(error)
        # It stops at its first fault, and the other half may have one too.
        for part in (Formulas, Surrogate):
            with _noted_in(faults):
                part(config)
        return None
    if plant.verdict:
        typer.echo("warning: " * (plant.verdict.code != "ready") + plant.verdict.message)
    for warning in model_warnings(plant):
        typer.echo(f"warning: {warning}")
    return plant


def _check_order(plant: "PlantModel | None", values: dict[str, float]) -> list[str]:
    """One reading may fit a wrong order by chance, so a better order is only a warning."""
    from advisor.cli.check_model import against_readings

    if not plant or not plant.surrogate.by_order or not (found := against_readings(plant, values)):
        return []
    fit, better_order = found
    typer.echo(f"{fit}\nwarning: {better_order}" if better_order else fit)
    return [better_order] if better_order else []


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
    views = config.by_server().values()
    for caution in dict.fromkeys(caution for view in views for caution in cautions(view)):
        typer.echo(f"warning: {caution}")
    with _noted_in(faults):
        config.connected_plant()
    with _noted_in(faults):
        Logins(config)
    servers = [config.plant, *config.servers.values()]
    for server in servers:
        if connect:
            with _noted_in(faults):
                password_of(server)
        if server.user_certificate and server.user_private_key:
            with _noted_in(faults):
                read_identity(server.user_certificate, server.user_private_key)
    pki = Pki.of(config)
    if any(each.is_secure for each in (*servers, config.publish)) and pki.has_identity:
        with _noted_in(faults):
            if fault := pki.own_fault(pki.identity()):
                raise AdvisorError(fault)


def _check_tags(config: "Config", endpoint: str) -> dict[str, float]:
    """Gives the good values."""
    from advisor.opcua.client.survey import survey
    from advisor.opcua.stack import printable

    if listen := config.connected_plant().reverse_listen:
        typer.echo(f"Waiting for {endpoint} to call {listen}.")
    found = asyncio.run(survey(config, endpoint))
    typer.echo(f"\n{endpoint}")
    print_columns(("Tag", "Value", "Unit", "Type", "Quality", "Age", "Node"), map(_cells, found.rows))
    typer.echo()
    for warning in found.warnings:
        typer.echo(f"warning: {printable(warning, 1000)}")
    if found.problems:
        lines = "".join(f"\n  {problem}" for problem in found.problems)
        raise AdvisorError(f"problems at {endpoint}:{lines}")
    return {row.name: row.reading.value for row in found.rows if row.reading.quality == "good"}


def _cells(row: "TagRow") -> tuple[str, ...]:
    value = "-" if math.isnan(row.reading.value) else f"{row.reading.value:.6g}"
    value = value if row.reading.text is None else f"'{row.reading.text[:30]}'"
    age = "-" if row.reading.age_s is None else f"{row.reading.age_s:.1f} s"
    return row.name, value, row.unit, row.type, row.reading.quality, age, row.node
