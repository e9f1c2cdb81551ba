"""Our own certificate, and trust in those of peers: pinned one by one, or through a site's authority."""

from advisor.opcua.certificates.expiry import Expiries, Validity, expiry_times
from advisor.opcua.certificates.formats import (
    common_name,
    date_fault,
    describe,
    fingerprint,
    parse_certificate,
    plain_fingerprint,
    read_certificate,
)
from advisor.opcua.certificates.identity import Identity, read_identity, self_signed
from advisor.opcua.certificates.pki import BrowsingPki, Peer, Pki

__all__ = [
    "BrowsingPki",
    "Expiries",
    "Identity",
    "Peer",
    "Pki",
    "Validity",
    "common_name",
    "date_fault",
    "describe",
    "expiry_times",
    "fingerprint",
    "parse_certificate",
    "plain_fingerprint",
    "read_certificate",
    "read_identity",
    "self_signed",
]
