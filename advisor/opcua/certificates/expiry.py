"""When each certificate and revocation list in use runs out, and when it is time to replace it."""

from contextlib import suppress
from datetime import datetime, timedelta
from pathlib import Path
from typing import NamedTuple

from cryptography import x509

from advisor.config import Config
from advisor.errors import InputError
from advisor.opcua.certificates.formats import fingerprint, read_chain
from advisor.opcua.certificates.pki import PEERS, Pki

_NOTICE = timedelta(days=30)
_NOTICE_SHARE = 0.25  # of a short life, so that a weekly list is not due from its first day


class Validity(NamedTuple):
    end: datetime
    start: datetime

    @classmethod
    def of(cls, certificate: x509.Certificate) -> "Validity":
        return cls(certificate.not_valid_after_utc, certificate.not_valid_before_utc)

    @property
    def renew_from(self) -> datetime:
        return self.end - min(_NOTICE, _NOTICE_SHARE * (self.end - self.start))


class Expiries:
    """Made as the daemon starts. Its servers show the certificates of that moment until it restarts."""

    def __init__(self, config: Config) -> None:
        found = validities(config)
        self._served = {label: found[label] for label in ("own", "display") if label in found}

    def now(self, config: Config) -> dict[str, Validity]:
        return validities(config) | self._served


def expiry_times(config: Config) -> dict[str, float]:
    """When each certificate in use expires, in seconds since the epoch."""
    return {label: validity.end.timestamp() for label, validity in validities(config).items()}


def validities(config: Config) -> dict[str, Validity]:
    pki = Pki.of(config)
    plants = {name: view.plant for name, view in config.by_server().items() if view.plant}
    secure = {"plant": any(plant.is_secure for plant in plants.values()), "client": config.publish.is_secure}
    files: dict[str, Path | None] = {
        "display": config.http.certificate,
        "own": pki.identity_file if any(secure.values()) or config.users else None,
        **{f"user {name}": user.certificate for name, user in config.publish.certificate_users.items()},
        **{f"{name} login": plant.user_certificate for name, plant in plants.items()},
    }
    found = {}
    for label, path in files.items():
        with suppress(InputError):
            if path is not None:  # a chain is good until its first link ends
                found[label] = min(map(Validity.of, read_chain(path)))
    for peer in filter(secure.get, PEERS):
        for certificate in pki.lists[peer].trusted().values():
            found[f"{peer} {fingerprint(certificate)[:8]}"] = Validity.of(certificate)
        authorities = pki.lists[peer].authorities()
        for authority in authorities.certificates.values():
            short = fingerprint(authority)[:8]
            found[f"{peer} authority {short}"] = Validity.of(authority)
            if (newest := authorities.newest_list(authority)) is not None and newest.next_update_utc:
                validity = Validity(newest.next_update_utc, newest.last_update_utc)
                found[f"{peer} revocation list {short}"] = validity
    return found
