"""`advisor certs`: list, trust and renew certificates."""

import os
from enum import StrEnum
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from advisor.cli.columns import print_columns
from advisor.errors import InputError

if TYPE_CHECKING:
    from cryptography.x509 import Certificate, CertificateRevocationList

    from advisor.opcua.certificates import Peer, Pki
    from advisor.opcua.certificates.trust import TrustList

certs = typer.Typer(
    help="List, trust and renew OPC UA certificates.", no_args_is_help=True, rich_markup_mode=None
)

ConfigArgument = Annotated[Path, typer.Argument(metavar="CONFIG", help="The plant's config file.")]
_SHORTEST_PREFIX = 8


class Side(StrEnum):
    plant = "plant"
    client = "client"


@certs.command("list")
def list_certificates(config: ConfigArgument) -> None:
    """Show the advisor's own certificate, making it if need be, and those trusted and rejected."""
    pki = _pki(config)
    rows = [_cells("own", "in use", pki.identity().certificate, pki.certificate_file)]
    for peer, known in pki.lists.items():
        authorities = known.authorities()
        standings = {
            "trusted": known.trusted(),
            "authority": authorities.certificates,
            "rejected": known.rejected(),
        }
        for standing, found in standings.items():
            rows += [_cells(peer, standing, certificate, path) for path, certificate in found.items()]
        for path, revoked in authorities.lists.items():
            due = f"{revoked.next_update_utc:%Y-%m-%d}" if revoked.next_update_utc else "-"
            rows.append((peer, "revocations", f"{len(revoked)} revoked", due, "-", str(path)))
    print_columns(("Whose", "Standing", "Name", "Expires", "Fingerprint", "File"), rows)


@certs.command()
def trust(
    config: ConfigArgument,
    which: Annotated[
        str,
        typer.Argument(
            metavar="CERTIFICATE",
            help="A rejected one's fingerprint, or a PEM or DER file of a certificate or revocation list.",
        ),
    ],
    side: Annotated[
        Side | None, typer.Option("--as", help="For a file: the plant's server, or a client of ours.")
    ] = None,
    authority: Annotated[
        bool, typer.Option("--authority", help="The file is an authority's: trust all that it issues.")
    ] = False,
) -> None:
    """Trust a certificate or an authority, or add a revocation list. It holds from the next connection."""
    from advisor.opcua.certificates import date_fault, describe
    from advisor.opcua.certificates.authorities import is_authority
    from advisor.opcua.certificates.formats import read_chain, read_revocation_list

    pki = _pki(config)
    peer: Peer
    if not os.path.exists(which):  # noqa: PTH110 (Path.exists raises on a name that is too long)
        peer, *chain = _by_fingerprint(pki, which, side)
    elif side is None:
        raise InputError(f"Say whose certificate {which} is: add --as plant, or --as client.")
    elif (revoked := read_revocation_list(Path(which))) is not None:
        _add_revocation_list(pki.lists[side.value], revoked, Path(which))
        return
    else:
        peer, chain = side.value, read_chain(Path(which))
    known = pki.lists[peer]
    for certificate in chain if authority else chain[:1]:
        if fault := date_fault(certificate):
            if authority or peer != "plant" or not _allows_expired(config):
                raise InputError(f"The certificate ({describe(certificate)}) {fault}. Ask for a current one.")
            typer.echo(f"warning: it {fault}, and is accepted only where `allow_unsafe` says so.")
        path = known.trust_authority(certificate) if authority else known.trust(certificate)
        what = "authority" if authority else "certificate"
        typer.echo(f"Trusted the {peer}'s {what} ({describe(certificate)}). To undo that, delete {path}.")
        if authority and known.authorities().newest_list(certificate) is None:
            typer.echo(f"It needs its revocation list: `advisor certs trust {config} FILE --as {peer}`.")
        if not authority and is_authority(certificate):
            typer.echo("If it is the site's authority, add --authority to trust what it issues.")


@certs.command()
def renew(config: ConfigArgument) -> None:
    """Replace the advisor's own key and certificate."""
    from advisor.opcua.certificates import describe

    pki = _pki(config)
    certificate = pki.renew().certificate
    typer.echo(f"Made {describe(certificate)}, valid until {certificate.not_valid_after_utc:%Y-%m-%d}.")
    typer.echo(
        f"Have the plant's server and each client trust {pki.certificate_file}, then restart the advisor."
    )


def _pki(config: Path) -> "Pki":
    from advisor.config import load_config
    from advisor.opcua.certificates import Pki

    return Pki.of(load_config(config))


def _allows_expired(config: Path) -> bool:
    from advisor.config import load_config

    plants = [view.plant for view in load_config(config).by_server().values()]
    return any(plant and "expired_certificate" in plant.allow_unsafe for plant in plants)


def _add_revocation_list(known: "TrustList", revoked: "CertificateRevocationList", file: Path) -> None:
    from advisor.opcua.certificates.authorities import ran_out_on

    if file.read_bytes().count(b"-----BEGIN") > 1:
        raise InputError(f"{file} holds more than a revocation list. Give each part in a file of its own.")
    path = known.add_revocation_list(revoked)
    typer.echo(f"Added the revocation list, with {len(revoked)} revoked, as {path}.")
    if due := ran_out_on(revoked):
        typer.echo(
            f"warning: it ran out on {due:%Y-%m-%d}. Its authority is not trusted until it has a new one."
        )


def _by_fingerprint(pki: "Pki", given: str, side: Side | None) -> "tuple[Peer, Certificate]":
    from advisor.opcua.certificates import fingerprint, plain_fingerprint

    prefix = plain_fingerprint(given)
    matches = {
        (peer, certificate)
        for peer, known in pki.lists.items()
        for certificate in (known.rejected() | known.trusted()).values()
        if side in (None, peer)
        and len(prefix) >= _SHORTEST_PREFIX
        and fingerprint(certificate).startswith(prefix)
    }
    if len(matches) > 1:
        raise InputError(f"{given} fits several. Give the whole fingerprint, and --as plant or --as client.")
    if not matches:
        raise InputError(
            f"{given} is not a file, nor {_SHORTEST_PREFIX} or more digits of a rejected certificate's "
            f"fingerprint. `advisor certs list {pki.command}` shows those."
        )
    return matches.pop()


def _cells(whose: str, standing: str, certificate: "Certificate", path: Path) -> tuple[str, ...]:
    from advisor.opcua.certificates import common_name, date_fault, fingerprint

    expiry = date_fault(certificate) or f"{certificate.not_valid_after_utc:%Y-%m-%d}"
    return whose, standing, common_name(certificate), expiry, fingerprint(certificate), str(path)
