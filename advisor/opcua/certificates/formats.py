"""Certificates and revocation lists: reading them, and naming them in messages."""

from contextlib import suppress
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

from cryptography import x509
from cryptography.hazmat.primitives import hashes
from cryptography.x509.oid import NameOID

from advisor.errors import InputError
from advisor.opcua.stack import printable

_MAX_FILE_BYTES = 100_000
_MAX_LIST_BYTES = 10_000_000
_LONGEST_CHAIN = 8
_DER = b"\x30\x82"  # a sequence, whose length follows in two bytes
NOT_STRICT = (
    "is damaged or not in strict DER form, as some older devices make them. "
    "Have a new one made there, or give the device one made by another tool"
)


def fingerprint(certificate: x509.Certificate) -> str:
    """The SHA-1 thumbprint, which is what OPC UA products show. Trust compares whole certificates."""
    return certificate.fingerprint(hashes.SHA1()).hex()


def plain_fingerprint(typed: str) -> str:
    return typed.lower().replace(":", "").replace(" ", "")


def common_name(certificate: x509.Certificate) -> str:
    with suppress(ValueError, TypeError, IndexError):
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


def alternative_names(certificate: x509.Certificate, kind: Any) -> list[str]:
    with suppress(x509.ExtensionNotFound, x509.DuplicateExtension, ValueError):
        names = certificate.extensions.get_extension_for_class(x509.SubjectAlternativeName).value
        return [str(name) for name in names.get_values_for_type(kind)]
    return []


def parse_certificate(data: bytes) -> x509.Certificate:
    """PEM or DER; of a chain, the first. Raises ValueError."""
    try:
        if data.startswith(_DER):
            return x509.load_der_x509_certificate(data[: _der_length(data)])
        return x509.load_pem_x509_certificate(data)
    except x509.InvalidVersion as error:
        raise ValueError(str(error)) from None


def parse_chain(data: bytes) -> list[x509.Certificate]:
    """The first certificate, and the issuers after it as far as they can be read. Raises ValueError."""
    chain = [parse_certificate(data)]
    with suppress(ValueError, x509.InvalidVersion):
        if not data.startswith(_DER):
            return x509.load_pem_x509_certificates(data)
        while (data := data[_der_length(data) :]) and len(chain) < _LONGEST_CHAIN:
            chain.append(parse_certificate(data))
    return chain


def read_chain(path: Path) -> list[x509.Certificate]:
    data = read_limited(path)
    try:
        return parse_chain(data)
    except ValueError as error:
        if "asn1" in str(error) and (data.startswith(_DER) or b"BEGIN CERTIFICATE" in data):
            raise InputError(f"{path} holds no certificate that can be used: it {NOT_STRICT}.") from None
        raise InputError(f"{path} holds no certificate in PEM or DER form.") from None


def read_certificate(path: Path) -> x509.Certificate:
    return read_chain(path)[0]


def read_revocation_list(path: Path) -> x509.CertificateRevocationList | None:
    """None where the file holds something else."""
    data = read_limited(path, _MAX_LIST_BYTES)
    with suppress(ValueError, x509.InvalidVersion):
        return x509.load_pem_x509_crl(data) if b"-----BEGIN" in data else x509.load_der_x509_crl(data)
    return None


def read_limited(path: Path, limit: int = _MAX_FILE_BYTES) -> bytes:
    try:
        with path.open("rb") as file:
            return file.read(limit)
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}.") from None


def _der_length(data: bytes) -> int:
    return 4 + int.from_bytes(data[2:4])
