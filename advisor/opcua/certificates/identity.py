"""A certificate with its private key: made here, or read from files."""

import ipaddress
import socket
from dataclasses import dataclass
from datetime import datetime, timedelta
from pathlib import Path
from urllib.parse import quote

from cryptography import x509
from cryptography.exceptions import UnsupportedAlgorithm
from cryptography.hazmat.primitives import hashes, serialization
from cryptography.hazmat.primitives.asymmetric import rsa
from cryptography.x509.oid import ExtendedKeyUsageOID, NameOID

from advisor.errors import InputError
from advisor.opcua.certificates.formats import alternative_names, read_certificate, read_limited

LIFETIME = timedelta(days=5 * 365)


@dataclass(frozen=True)
class Identity:
    certificate: x509.Certificate
    key: rsa.RSAPrivateKey

    @property
    def uri(self) -> str:
        """Peers refuse an application whose URI differs from its certificate's."""
        return next(iter(alternative_names(self.certificate, x509.UniformResourceIdentifier)), "")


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


def read_identity(certificate_file: Path, key_file: Path) -> Identity:
    certificate, data = read_certificate(certificate_file), read_limited(key_file)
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
