"""Our own certificate, and the lists of peers' certificates that are trusted.

pki/own/identity.pem holds the private key and its certificate, so that the two change together.
Trust is by exact certificate. The lists are read at each connection, so a change needs no restart.
"""

import ipaddress
import os
import socket
import tempfile
from contextlib import suppress
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta
from pathlib import Path
from typing import Literal
from urllib.parse import quote, urlsplit

from cryptography import x509
from cryptography.exceptions import UnsupportedAlgorithm
from cryptography.hazmat.primitives import hashes, serialization
from cryptography.hazmat.primitives.asymmetric import rsa
from cryptography.hazmat.primitives.serialization import Encoding
from cryptography.x509.oid import ExtendedKeyUsageOID, NameOID

from advisor.config import Config
from advisor.errors import AdvisorError, InputError
from advisor.opcua.stack import printable

Peer = Literal["plant", "client"]
PEERS: tuple[Peer, ...] = ("plant", "client")
LIFETIME = timedelta(days=5 * 365)
MAX_REJECTED = 20
_MAX_FILE_BYTES = 100_000


@dataclass(frozen=True)
class Identity:
    certificate: x509.Certificate
    key: rsa.RSAPrivateKey

    @property
    def uri(self) -> str:
        """Peers refuse an application whose URI differs from its certificate's."""
        with suppress(x509.ExtensionNotFound):
            names = self.certificate.extensions.get_extension_for_class(x509.SubjectAlternativeName).value
            return next(iter(names.get_values_for_type(x509.UniformResourceIdentifier)), "")
        return ""


class TrustList:
    def __init__(self, folder: Path) -> None:
        self._folder = folder

    def trusted(self) -> dict[Path, x509.Certificate]:
        return _certificates_in(self._folder / "trusted")

    def rejected(self) -> dict[Path, x509.Certificate]:
        return _certificates_in(self._folder / "rejected")

    def trust(self, certificate: x509.Certificate) -> Path:
        name = f"{fingerprint(certificate)}.der"
        path = self._folder / "trusted" / name
        try:
            _write(path, certificate.public_bytes(Encoding.DER))
            (self._folder / "rejected" / name).unlink(missing_ok=True)
        except OSError as error:
            raise AdvisorError(f"Cannot write {path}: {error.strerror}.") from None
        return path

    def admits(self, certificate: x509.Certificate) -> bool:
        """Whether it is trusted. One that is not is kept, for `advisor certs trust`."""
        if certificate in self.trusted().values():
            return True
        path = self._folder / "rejected" / f"{fingerprint(certificate)}.der"
        with suppress(OSError):
            if not path.exists():
                _write(path, certificate.public_bytes(Encoding.DER))
                for old in sorted(path.parent.glob("*.der"), key=os.path.getmtime)[:-MAX_REJECTED]:
                    old.unlink()
        return False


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
                _write(self.certificate_file, exported)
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

    def peer_fault(self, peer: Peer, certificate: x509.Certificate) -> str | None:
        """Why this peer must be refused, with the cure; None where it may connect."""
        whose = f"The {peer}'s certificate ({describe(certificate)})"
        if fault := date_fault(certificate):
            return (
                f"{whose} {fault}. Check both clocks, or renew it on the {peer}'s side and trust the new one."
            )
        if not self.lists[peer].admits(certificate):
            return f"{whose} is not trusted. If that fingerprint is right, {self.trust_cure(certificate)}."
        return None

    def trust_cure(self, certificate: x509.Certificate) -> str:
        return f"run `advisor certs trust {self.command} {fingerprint(certificate)}`"

    def _make(self, replace: bool) -> None:
        key = rsa.generate_private_key(public_exponent=65537, key_size=2048)
        pem = key.private_bytes(Encoding.PEM, serialization.PrivateFormat.PKCS8, serialization.NoEncryption())
        pem += self_signed(key, self._name, self._host, datetime.now(UTC)).public_bytes(Encoding.PEM)
        try:
            if replace and self.identity_file.exists():
                _write(
                    self.identity_file.with_suffix(".previous.pem"), self.identity_file.read_bytes(), 0o600
                )
            _write(self.identity_file, pem, 0o600, replace)
        except OSError as error:
            raise AdvisorError(
                f"Cannot write {self.identity_file}: {error.strerror}. Let this user write there."
            ) from None


class BrowsingPki(Pki):
    """With no config for `advisor certs`, the fingerprint to trust comes as an option."""

    def __init__(self, folder: Path, expected: str) -> None:
        super().__init__(folder, "browse")
        self._expected = plain_fingerprint(expected)

    def peer_fault(self, peer: Peer, certificate: x509.Certificate) -> str | None:
        if fingerprint(certificate) == self._expected:
            self.lists[peer].trust(certificate)
        return super().peer_fault(peer, certificate)

    def trust_cure(self, certificate: x509.Certificate) -> str:
        return f"add --trust {fingerprint(certificate)}"


def expiry_times(config: Config) -> dict[str, float]:
    """When each certificate in use expires, in seconds since the epoch."""
    pki = Pki.of(config)
    secure = {"plant": bool(config.plant and config.plant.is_secure), "client": config.publish.is_secure}
    files = {f"user {name}": user.certificate for name, user in config.publish.certificate_users.items()}
    if any(secure.values()) or config.users:
        files["own"] = pki.identity_file
    if config.plant and config.plant.user_certificate:
        files["plant login"] = config.plant.user_certificate
    found = {
        f"{peer} {fingerprint(certificate)[:8]}": certificate
        for peer in PEERS
        if secure[peer]
        for certificate in pki.lists[peer].trusted().values()
    }
    for label, path in files.items():
        with suppress(InputError):
            found[label] = read_certificate(path)
    return {label: certificate.not_valid_after_utc.timestamp() for label, certificate in found.items()}


def self_signed(key: rsa.RSAPrivateKey, name: str, host: str, now: datetime) -> x509.Certificate:
    """An application instance certificate, as OPC UA Part 6 lays it out, for client and server alike."""
    machine = socket.gethostname()
    # A common name is at most 64 bytes.
    title = f"advisor {name}".encode()[:64].decode(errors="ignore")
    subject = x509.Name(
        [
            x509.NameAttribute(NameOID.COMMON_NAME, title),
            x509.NameAttribute(NameOID.ORGANIZATION_NAME, "advisor"),
        ]
    )
    hosts = dict.fromkeys([machine, "localhost", "127.0.0.1", *({host} - {"", "0.0.0.0", "::"})])
    uri = x509.UniformResourceIdentifier(f"urn:{quote(machine)}:advisor:{quote(name)}")
    usage = x509.KeyUsage(
        digital_signature=True,
        content_commitment=True,
        key_encipherment=True,
        data_encipherment=True,
        key_cert_sign=True,
        key_agreement=False,
        crl_sign=False,
        encipher_only=False,
        decipher_only=False,
    )
    purposes = x509.ExtendedKeyUsage([ExtendedKeyUsageOID.SERVER_AUTH, ExtendedKeyUsageOID.CLIENT_AUTH])
    return (
        x509.CertificateBuilder(subject, subject, key.public_key(), x509.random_serial_number())
        .not_valid_before(now - timedelta(days=2))  # for a peer whose clock is behind
        .not_valid_after(now + LIFETIME)
        .add_extension(x509.SubjectAlternativeName([uri, *map(_host_name, hosts)]), critical=False)
        .add_extension(x509.BasicConstraints(ca=False, path_length=None), critical=True)
        .add_extension(usage, critical=True)
        .add_extension(purposes, critical=False)
        .add_extension(x509.SubjectKeyIdentifier.from_public_key(key.public_key()), critical=False)
        .add_extension(x509.AuthorityKeyIdentifier.from_issuer_public_key(key.public_key()), critical=False)
        .sign(key, hashes.SHA256())
    )


def fingerprint(certificate: x509.Certificate) -> str:
    """The SHA-1 thumbprint, which is what OPC UA products show. Trust compares whole certificates."""
    return certificate.fingerprint(hashes.SHA1()).hex()


def plain_fingerprint(typed: str) -> str:
    return typed.lower().replace(":", "").replace(" ", "")


def common_name(certificate: x509.Certificate) -> str:
    with suppress(ValueError, IndexError):
        return printable(certificate.subject.get_attributes_for_oid(NameOID.COMMON_NAME)[0].value, 64)
    return "unnamed"


def describe(certificate: x509.Certificate) -> str:
    return f"'{common_name(certificate)}', fingerprint {fingerprint(certificate)}"


def date_fault(certificate: x509.Certificate) -> str | None:
    now = datetime.now(UTC)
    if now > certificate.not_valid_after_utc:
        return f"expired on {certificate.not_valid_after_utc:%Y-%m-%d}"
    if now < certificate.not_valid_before_utc:
        return f"is not valid until {certificate.not_valid_before_utc:%Y-%m-%d %H:%M} UTC"
    return None


def parse_certificate(data: bytes) -> x509.Certificate:
    """PEM or DER; of a chain, the first. Raises ValueError."""
    try:
        if data.startswith(b"\x30\x82"):
            return x509.load_der_x509_certificate(data[: 4 + int.from_bytes(data[2:4])])
        return x509.load_pem_x509_certificate(data)
    except x509.InvalidVersion as error:
        raise ValueError(str(error)) from None


def read_certificate(path: Path) -> x509.Certificate:
    try:
        return parse_certificate(_read(path))
    except ValueError:
        raise InputError(f"{path} holds no certificate in PEM or DER form.") from None


def read_identity(certificate_file: Path, key_file: Path) -> Identity:
    certificate, data = read_certificate(certificate_file), _read(key_file)
    load = serialization.load_pem_private_key if b"-----BEGIN" in data else serialization.load_der_private_key
    try:
        key = load(data, password=None)
    except (ValueError, TypeError, UnsupportedAlgorithm):
        raise InputError(
            f"{key_file} holds no private key in PEM or DER form without a passphrase."
        ) from None
    if not isinstance(key, rsa.RSAPrivateKey) or key.public_key() != certificate.public_key():
        raise InputError(f"{key_file} is not the RSA key of the certificate in {certificate_file}.")
    return Identity(certificate, key)


def _host_name(host: str) -> x509.GeneralName:
    try:
        return x509.IPAddress(ipaddress.ip_address(host))
    except ValueError:
        return x509.DNSName(host.encode("idna").decode())


def _certificates_in(folder: Path) -> dict[Path, x509.Certificate]:
    found = {}
    with suppress(OSError):
        for path in sorted(folder.glob("[!.]*")):
            with suppress(InputError):
                found[path] = read_certificate(path)
    return found


def _read(path: Path) -> bytes:
    try:
        with path.open("rb") as file:
            return file.read(_MAX_FILE_BYTES)
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}.") from None


def _write(path: Path, data: bytes, mode: int = 0o644, replace: bool = True) -> None:
    """Whole or not at all, and never with wider access than `mode`."""
    path.parent.mkdir(parents=True, exist_ok=True)
    handle, name = tempfile.mkstemp(dir=path.parent, prefix=".")
    draft = Path(name)
    try:
        with os.fdopen(handle, "wb") as file:
            file.write(data)
            file.flush()
            os.fsync(handle)
        draft.chmod(mode)
        if replace:
            draft.replace(path)
        else:
            # Where two processes make one at once, both go on with the first.
            with suppress(FileExistsError):
                os.link(draft, path)
    finally:
        draft.unlink(missing_ok=True)
