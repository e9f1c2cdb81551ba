"""The pki folder: our own certificate, and whom we trust.

pki/own/identity.pem holds the private key and its certificate, so that the two change together.
"""

import os
from collections.abc import Sequence
from contextlib import suppress
from datetime import UTC, datetime
from pathlib import Path
from typing import Literal
from urllib.parse import urlsplit

from cryptography import x509
from cryptography.hazmat.primitives import serialization
from cryptography.hazmat.primitives.asymmetric import rsa
from cryptography.hazmat.primitives.serialization import Encoding

from advisor.config import Config
from advisor.errors import AdvisorError, InputError
from advisor.opcua.certificates.formats import (
    date_fault,
    describe,
    fingerprint,
    plain_fingerprint,
)
from advisor.opcua.certificates.identity import Identity, read_identity, self_signed
from advisor.opcua.certificates.trust import TrustList
from advisor.opcua.files import write_whole

Peer = Literal["plant", "client"]
PEERS: tuple[Peer, ...] = ("plant", "client")


class Pki:
    """`command` is what follows `advisor certs VERB` in a cure: the config's path."""

    def __init__(self, folder: Path, name: str, host: str = "", command: str = "CONFIG") -> None:
        self.folder = folder
        self.command = command
        self.identity_file = folder / "own" / "identity.pem"
        self.certificate_file = folder / "own" / "certificate.der"
        self.lists = {peer: TrustList(folder / peer) for peer in PEERS}
        self._name = name
        self._host = host

    @classmethod
    def of(cls, config: Config) -> "Pki":
        host = urlsplit(config.publish.endpoint).hostname or ""
        return cls(config.state.dir / "pki", config.name, host, str(config.file))

    @property
    def has_identity(self) -> bool:
        return os.path.lexists(self.identity_file)

    def identity(self) -> Identity:
        """Our key and certificate, made on first use."""
        if not self.has_identity:
            self._make(replace=False)
        try:
            identity = read_identity(self.identity_file, self.identity_file)
        except InputError as error:
            raise InputError(f"{error} Restore it, or run `advisor certs renew {self.command}`.") from None
        exported = identity.certificate.public_bytes(Encoding.DER)
        with suppress(OSError):
            if not self.certificate_file.exists() or self.certificate_file.read_bytes() != exported:
                write_whole(self.certificate_file, exported)
        return identity

    def renew(self) -> Identity:
        """A new key and certificate. The old pair stays beside it, as identity.previous.pem."""
        self._make(replace=True)
        return self.identity()

    def own_fault(self, identity: Identity) -> str | None:
        if fault := date_fault(identity.certificate):
            return (
                f"The advisor's own certificate {fault}. Check this machine's clock, or run "
                f"`advisor certs renew {self.command}` and have its peers trust the new one."
            )
        return None

    def peer_fault(
        self,
        peer: Peer,
        certificate: x509.Certificate,
        issuers: Sequence[x509.Certificate] = (),
        host: str = "",
        may_be_expired: bool = False,
    ) -> str | None:
        """Why this peer must be refused, with the cure; None where it may connect.

        `issuers` are those that it sent with its certificate, and `host` is where a server was dialled.
        One that `may_be_expired` must then be pinned: an authority vouches only within the dates.
        """
        whose, known = f"The {peer}'s certificate ({describe(certificate)})", self.lists[peer]
        if (fault := date_fault(certificate)) and not may_be_expired:
            last_resort = ' Failing that, pin it and add allow_unsafe = ["expired_certificate"].'
            return (
                f"{whose} {fault}. Check both clocks, or renew it on the {peer}'s side and trust the new one."
                + (last_resort if peer == "plant" else "")
            )
        authorities = known.authorities()
        if revoked := authorities.revocation(certificate, issuers):
            return f"{whose} {revoked}. Have a new one issued."
        if self._is_pinned(peer, certificate):
            return None
        doubt = (
            f" It {fault}, so it must be pinned." if fault else authorities.doubt(certificate, issuers, host)
        )
        if doubt is None:
            return None
        known.reject(certificate)
        return f"{whose} is not trusted.{doubt} If that fingerprint is right, {self.trust_cure(certificate)}."

    def trust_cure(self, certificate: x509.Certificate) -> str:
        return f"run `advisor certs trust {self.command} {fingerprint(certificate)}`"

    def file_cure(self) -> str:
        return f"run `advisor certs trust {self.command} FILE --as plant`"

    def _is_pinned(self, peer: Peer, certificate: x509.Certificate) -> bool:
        return certificate in self.lists[peer].trusted().values()

    def _make(self, replace: bool) -> None:
        key = rsa.generate_private_key(public_exponent=65537, key_size=2048)
        pem = key.private_bytes(Encoding.PEM, serialization.PrivateFormat.PKCS8, serialization.NoEncryption())
        pem += self_signed(key, self._name, self._host, datetime.now(UTC)).public_bytes(Encoding.PEM)
        try:
            if replace and self.identity_file.exists():
                write_whole(
                    self.identity_file.with_suffix(".previous.pem"), self.identity_file.read_bytes(), 0o600
                )
            write_whole(self.identity_file, pem, 0o600, replace)
        except OSError as error:
            raise AdvisorError(
                f"Cannot write {self.identity_file}: {error.strerror}. Let this user write there."
            ) from None


class BrowsingPki(Pki):
    """With no config for `advisor certs`, the fingerprint to trust comes as an option."""

    def __init__(self, folder: Path, expected: str) -> None:
        super().__init__(folder, "browse")
        self._expected = plain_fingerprint(expected)

    def _is_pinned(self, peer: Peer, certificate: x509.Certificate) -> bool:
        if fingerprint(certificate) == self._expected:
            self.lists[peer].trust(certificate)
        return super()._is_pinned(peer, certificate)

    def trust_cure(self, certificate: x509.Certificate) -> str:
        return f"add --trust {fingerprint(certificate)}"

    def file_cure(self) -> str:
        return f"put it in the folder {self.folder / 'plant' / 'trusted'}"
