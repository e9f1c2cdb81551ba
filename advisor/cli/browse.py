"""`advisor browse`: a server's tags, with node ids ready to paste."""

import asyncio
import os
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from advisor.cli.columns import print_columns
from advisor.errors import InputError, suggest

if TYPE_CHECKING:
    from advisor.config.connection import Plant
    from advisor.opcua.certificates import Pki
    from advisor.opcua.client.browse import FoundTag

_PASSWORD = "ADVISOR_PLANT__PASSWORD"
_GAPS_NAMED = 10


def browse(
    endpoint: Annotated[
        str,
        typer.Argument(
            metavar="ENDPOINT", help="Such as opc.tcp://HOST:4840; or a config, to connect as it says."
        ),
    ],
    pattern: Annotated[
        str, typer.Option("--filter", metavar="TEXT", help="Part of a name or description; * is any text.")
    ] = "",
    under: Annotated[str | None, typer.Option(metavar="NODE", help="Look below this node only.")] = None,
    security: Annotated[
        str | None,
        typer.Option(
            metavar="POLICY",
            help="As plant.security. Without it or a login, a server that is open to all is browsed so.",
        ),
    ] = None,
    mode: Annotated[str, typer.Option("--mode", metavar="MODE", help="As plant.mode.")] = "SignAndEncrypt",
    username: Annotated[
        str | None, typer.Option(metavar="NAME", help=f"Its password is taken from {_PASSWORD}.")
    ] = None,
    password_file: Annotated[Path | None, typer.Option(metavar="FILE", help="Or from this file.")] = None,
    user_certificate: Annotated[Path | None, typer.Option(metavar="FILE", help="Log in with this.")] = None,
    user_private_key: Annotated[Path | None, typer.Option(metavar="FILE", help="And its key.")] = None,
    trust: Annotated[
        str, typer.Option(metavar="FINGERPRINT", help="Trust the server's certificate, if it is this one.")
    ] = "",
    state_dir: Annotated[
        Path, typer.Option(metavar="DIR", help="Certificates are kept in its pki folder.")
    ] = Path("state"),
    server: Annotated[
        str, typer.Option(metavar="NAME", help="With a config: one of its [servers].")
    ] = "plant",
) -> None:
    """List a server's tags, with node ids ready to paste."""
    from advisor.opcua.certificates import BrowsingPki

    _check_node(under)
    may_be_open = not (security or username or user_certificate or trust)
    if "://" not in endpoint and (endpoint.endswith(".toml") or server != "plant"):
        if not may_be_open:
            raise InputError("A config gives the security and the login. Leave out those options.")
        plant, pki = _of_config(Path(endpoint), server)
        may_be_open = False
    elif server != "plant":
        raise InputError("--server names a table of a config. Give the config in place of the endpoint.")
    else:
        pki = BrowsingPki(state_dir / "pki", trust)
        plant = _settings(
            endpoint=endpoint,
            security=security,
            mode=mode,
            username=username,
            password=os.environ.get(_PASSWORD) if username and not password_file else None,
            password_file=password_file,
            user_certificate=user_certificate,
            user_private_key=user_private_key,
        )
    tags, gaps = asyncio.run(_find(plant, pki, may_be_open, pattern, under))
    if tags:
        rows = ((tag.node, tag.type, tag.value, tag.unit, tag.path, tag.description) for tag in tags)
        print_columns(("Node", "Type", "Value", "Unit", "Path", "Description"), rows)
    typer.echo(f"Tags{f' that match {pattern!r}' if pattern else ''}: {len(tags)}", err=True)
    if gaps:
        more = f", and {len(gaps) - _GAPS_NAMED} more" if len(gaps) > _GAPS_NAMED else ""
        typer.echo(
            f"warning: the listing is incomplete. The server would not list all that is below "
            f"{', '.join(gaps[:_GAPS_NAMED])}{more}. Check this login's rights, or try again with --under.",
            err=True,
        )


def _check_node(under: str | None) -> None:
    from advisor.config.addresses import checked_node_id

    try:
        if under is not None:
            checked_node_id(under)
    except ValueError as error:
        raise InputError(f"{error}.") from None


def _of_config(path: Path, server: str) -> "tuple[Plant, Pki]":
    from advisor.config import load_config
    from advisor.opcua.certificates import Pki

    config = load_config(path)
    views = config.by_server()
    if server not in views:
        raise InputError(f"{path} has no [servers.{server}]. {suggest(server, views)}")
    # Its tags need no nodes yet: finding them is what this is for.
    return views[server].plant or config.connected_plant(), Pki.of(config)


def _settings(**options: Any) -> "Plant":
    from pydantic import ValidationError

    from advisor.config.connection import Plant

    try:
        plant = Plant.model_validate({key: value for key, value in options.items() if value is not None})
        if plant.username:
            plant.secret()
    except ValidationError as error:
        fault = error.errors()[0]
        where = "".join(f"{part}: " for part in fault["loc"])
        raise InputError(f"{where}{fault['msg'].removeprefix('Value error, ')}.") from None
    except ValueError as error:
        raise InputError(f"{error}.") from None
    return plant


async def _find(
    plant: "Plant", pki: "Pki", may_be_open: bool, pattern: str, under: str | None
) -> "tuple[list[FoundTag], list[str]]":
    from advisor.opcua.client.browse import find_tags
    from advisor.opcua.client.cautions import security_cautions
    from advisor.opcua.client.faults import explain
    from advisor.opcua.client.session import Session

    for caution in security_cautions(plant):
        typer.echo(f"warning: {caution}", err=True)
    if may_be_open and await Session(plant.endpoint, plant, pki).is_open_to_all():
        typer.echo('Browsing without security, which in a config is security = "none".', err=True)
        plant = plant.model_copy(update={"security": "none"})
    session = Session(plant.endpoint, plant, pki)
    await session.open()
    gaps: list[str] = []
    try:
        tags = await find_tags(session, pattern, under, gaps)
    except InputError:
        raise
    except Exception as error:
        raise explain(error, plant.endpoint, pki) from error
    finally:
        await session.close()
    if (
        not tags
        and session.channel.is_discovery_server
        and (fault := await session.channel.as_discovery_server())
    ):
        raise fault
    return tags, gaps
