"""The folders that say whom one side trusts. They are read at each connection, so need no restart."""

import os
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import TypeVar

from cryptography import x509
from cryptography.hazmat.primitives.serialization import Encoding

from advisor.errors import AdvisorError, InputError
from advisor.opcua.certificates.authorities import Authorities, is_authority, is_partial, is_signed_by
from advisor.opcua.certificates.formats import (
    common_name,
    describe,
    fingerprint,
    read_certificate,
    read_revocation_list,
)
from advisor.opcua.files import write_whole

MAX_REJECTED = 20

Content = TypeVar("Content")


class TrustList:
    def __init__(self, folder: Path) -> None:
        self._trusted, self._rejected = folder / "trusted", folder / "rejected"
        self._authorities = folder / "authorities"

    def trusted(self) -> dict[Path, x509.Certificate]:
        return _read_all(self._trusted, read_certificate)

    def rejected(self) -> dict[Path, x509.Certificate]:
        return _read_all(self._rejected, read_certificate)

    def authorities(self) -> Authorities:
        folder = self._authorities
        return Authorities(
            folder, _read_all(folder, read_certificate), _read_all(folder, read_revocation_list)
        )

    def trust(self, certificate: x509.Certificate) -> Path:
        name = f"{fingerprint(certificate)}.der"
        path = _keep(self._trusted / name, certificate)
        with suppress(OSError):
            (self._rejected / name).unlink()
        return path

    def trust_authority(self, certificate: x509.Certificate) -> Path:
        if not is_authority(certificate):
            raise InputError(
                f"The certificate ({describe(certificate)}) is not an authority's. Leave out --authority."
            )
        return _keep(self._authorities / f"{fingerprint(certificate)}.der", certificate)

    def add_revocation_list(self, revoked: x509.CertificateRevocationList) -> Path:
        """It replaces the last one that was added for its authority."""
        if is_partial(revoked):
            raise InputError(
                "That list has only some revocations, as a delta list does, and would hide the others. "
                "Give the authority's full list."
            )
        known = self.authorities()
        for authority in known.certificates.values():
            if is_signed_by(revoked, authority):
                newest = known.newest_list(authority)
                if newest is not None and newest.last_update_utc > revoked.last_update_utc:
                    raise InputError(
                        f"A newer revocation list of '{common_name(authority)}' is in use already."
                    )
                return _keep(self._authorities / f"{fingerprint(authority)}.crl", revoked)
        raise InputError(
            "No trusted authority signed that revocation list. First trust its own, with --authority."
        )

    def reject(self, certificate: x509.Certificate) -> None:
        """Keeps it for `advisor certs trust`."""
        path = self._rejected / f"{fingerprint(certificate)}.der"
        with suppress(OSError):
            if not path.exists():
                write_whole(path, certificate.public_bytes(Encoding.DER))
                for old in sorted(path.parent.glob("*.der"), key=os.path.getmtime)[:-MAX_REJECTED]:
                    old.unlink()


def _keep(path: Path, content: x509.Certificate | x509.CertificateRevocationList) -> Path:
    try:
        write_whole(path, content.public_bytes(Encoding.DER))
    except OSError as error:
        raise AdvisorError(f"Cannot write {path}: {error.strerror}.") from None
    return path


def _read_all(folder: Path, read: Callable[[Path], Content | None]) -> dict[Path, Content]:
    found = {}
    with suppress(OSError):
        for path in sorted(folder.glob("[!.]*")):
            with suppress(InputError):
                if (content := read(path)) is not None:
                    found[path] = content
    return found
