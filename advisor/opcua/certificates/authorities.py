"""Trust through a site's certificate authorities, and their revocation lists."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from datetime import UTC, datetime
from itertools import pairwise
from pathlib import Path
from typing import Any

from cryptography import x509
from cryptography.exceptions import InvalidSignature, UnsupportedAlgorithm
from cryptography.x509 import verification

from advisor.opcua.certificates.formats import alternative_names, common_name
from advisor.opcua.stack import printable

Chain = Sequence[x509.Certificate]


@dataclass(frozen=True)
class Authorities:
    folder: Path
    certificates: dict[Path, x509.Certificate]
    lists: dict[Path, x509.CertificateRevocationList]

    def newest_list(self, authority: x509.Certificate) -> x509.CertificateRevocationList | None:
        own = (each for each in self.lists.values() if is_signed_by(each, authority) and not is_partial(each))
        return max(own, key=lambda each: each.last_update_utc, default=None)

    def revocation(self, certificate: x509.Certificate, issuers: Chain) -> str | None:
        """Says so, where it or an authority above it has been revoked. This holds for a pinned one too."""
        for issued, authority in pairwise(self._lineage(certificate, issuers)):
            # The list's own look-up raises on a negative serial number, which old authorities give out.
            serial = issued.serial_number
            if any(entry.serial_number == serial for entry in self.newest_list(authority) or ()):
                whose = "was" if issued == certificate else f"is from '{common_name(issued)}', which was"
                return f"{whose} revoked by '{common_name(authority)}'"
        return None

    def doubt(self, certificate: x509.Certificate, issuers: Chain, host: str) -> str | None:
        """None where an authority vouches for it. Otherwise why not; "" if none of them issued it."""
        lineage = self._lineage(certificate, issuers)
        if not any(each in self.certificates.values() for each in lineage[1:]):
            return ""
        try:
            # Against the topmost that is trusted, so that the dates and limits of all below it count.
            top = [each for each in lineage if each in self.certificates.values()][-1]
            chain = _verifier(top).verify(certificate, lineage[1:]).chain
        except verification.VerificationError as error:
            return f" Its chain to the authority does not hold: {printable(error)}."
        for authority in chain[1:]:
            revoked, name = self.newest_list(authority), common_name(authority)
            if revoked is None:
                return f" Its authority '{name}' has no revocation list in {self.folder}: add one."
            if due := ran_out_on(revoked):
                return f" The revocation list of '{name}' ran out on {due:%Y-%m-%d}: add a new one."
        # An authority vouches for every machine of the site, and only one of them is the plant's server.
        hosts = alternative_names(certificate, x509.DNSName) + alternative_names(certificate, x509.IPAddress)
        if host and host.lower() not in map(str.lower, hosts):
            named = printable(", ".join(hosts)) or "no host"
            return f" Its authority issued it for {named}, not {host}: put such a host in the endpoint."
        return None

    def _lineage(self, certificate: x509.Certificate, issuers: Chain) -> list[x509.Certificate]:
        """The certificate, and each one's signer for as far as they are known. It says nothing of trust."""
        # Of an authority that was renewed with the same key, the later certificate.
        trusted = sorted(self.certificates.values(), key=lambda each: each.not_valid_after_utc, reverse=True)
        lineage = [certificate]
        while not _has_issued(lineage[-1], lineage[-1]):  # not by name, which may be unreadable
            signers = (each for each in (*trusted, *issuers) if each not in lineage)
            signer = next((each for each in signers if _has_issued(each, lineage[-1])), None)
            if signer is None:
                break
            lineage.append(signer)
        return lineage


def is_authority(certificate: x509.Certificate) -> bool:
    with suppress(x509.ExtensionNotFound, x509.DuplicateExtension, ValueError):
        return certificate.extensions.get_extension_for_class(x509.BasicConstraints).value.ca
    return False


def ran_out_on(revoked: x509.CertificateRevocationList) -> datetime | None:
    due = revoked.next_update_utc
    return due if due and due < datetime.now(UTC) else None


def is_partial(revoked: x509.CertificateRevocationList) -> bool:
    with suppress(ValueError, x509.DuplicateExtension):
        for part in (extension.value for extension in revoked.extensions):
            if isinstance(part, x509.DeltaCRLIndicator):
                return True
            if isinstance(part, x509.IssuingDistributionPoint) and (
                part.only_contains_ca_certs or part.only_contains_attribute_certs or part.only_some_reasons
            ):
                return True
    return False


def is_signed_by(revoked: x509.CertificateRevocationList, authority: x509.Certificate) -> bool:
    with suppress(TypeError, ValueError, UnsupportedAlgorithm):
        key: Any = authority.public_key()
        return revoked.issuer == authority.subject and revoked.is_signature_valid(key)
    return False


def _has_issued(authority: x509.Certificate, certificate: x509.Certificate) -> bool:
    try:
        certificate.verify_directly_issued_by(authority)
    except (TypeError, ValueError, InvalidSignature, UnsupportedAlgorithm):
        return False
    return True


def _verifier(authority: x509.Certificate) -> verification.ClientVerifier:
    """Checks signatures, dates and who may issue. The web's rules on extensions do not apply to OPC UA."""

    def may_issue(_policy: object, _certificate: object, usage: x509.KeyUsage | None) -> None:
        if usage is not None and not usage.key_cert_sign:
            raise ValueError("an issuer may not sign certificates")

    either = verification.Criticality.AGNOSTIC
    any_extensions = verification.ExtensionPolicy.permit_all()
    of_issuers = any_extensions.require_present(x509.BasicConstraints, either, None)
    return (
        verification.PolicyBuilder()
        .store(verification.Store([authority]))
        .extension_policies(
            ca_policy=of_issuers.may_be_present(x509.KeyUsage, either, may_issue), ee_policy=any_extensions
        )
        .build_client_verifier()
    )
