"""Who may connect to our server, and in which role."""

import hashlib
import hmac
import time
from collections import deque
from dataclasses import dataclass, field

from cryptography.hazmat.primitives.serialization import Encoding

from advisor.config import Config
from advisor.config.service import user_name
from advisor.errors import InputError
from advisor.opcua.certificates import Pki, date_fault, describe, parse_certificate, read_certificate
from advisor.opcua.certificates.formats import parse_chain
from advisor.opcua.server.refusals import RefusalLog

MAX_FAILURES = 10  # of one user from one address, within the window
_WINDOW_S = 60.0


@dataclass(frozen=True)
class Login:
    name: str | None = None  # None is anonymous
    proof: bytes = field(default=b"", repr=False)  # the digest of a password, or a whole certificate


class Logins:
    def __init__(self, config: Config) -> None:
        self._secure = config.publish.is_secure
        self._pki = Pki.of(config)
        self._failures: deque[tuple[float, str, str]] = deque(maxlen=1000)
        self.refusals = RefusalLog()
        self.configure(config)

    def configure(self, config: Config) -> None:
        """Raises InputError, and changes nothing, where a password or certificate cannot be read."""
        try:
            roles = {Login(name, _digest(user.secret())): user.role for name, user in config.users.items()}
        except ValueError as error:
            raise InputError(f"{config.file}: users: {error}.") from None
        self._passwords = {login.name: login for login in roles}
        self._certificates = {}
        for name, holder in config.publish.certificate_users.items():
            login = Login(name, read_certificate(holder.certificate).public_bytes(Encoding.DER))
            self._certificates[login.proof] = login
            roles[login] = holder.role
        if config.publish.anonymous:
            roles[Login()] = "read-only"
        if not roles:
            raise InputError(
                f"{config.file}: publish.anonymous is false, and nobody can log in. Add a [users.NAME] table."
            )
        self._roles = roles

    def role(self, login: Login) -> str | None:
        """None where the login no longer holds."""
        return self._roles.get(login)

    def check_application(self, chain: bytes, address: str) -> None:
        """A channel opens for any certificate, or for none. It is a session that needs a trusted one."""
        if not self._secure:
            return
        if not chain:
            raise self.refusals.refusal(
                "BadSecurityPolicyRejected", address, "It asked for a session without security."
            )
        parsed, *issuers = parse_chain(chain)
        if fault := self._pki.peer_fault("client", parsed, issuers):
            code = "BadCertificateTimeInvalid" if date_fault(parsed) else "BadCertificateUntrusted"
            raise self.refusals.refusal(code, address, fault)

    def anonymous(self, address: str) -> Login:
        if Login() not in self._roles:
            raise self.refusals.refusal("BadIdentityTokenRejected", address, "It gave no login.")
        return Login()

    def by_password(self, name: str, password: str, address: str) -> Login:
        now = time.monotonic()
        name = user_name(name, [*filter(None, self._passwords)])
        known = self._passwords.get(name)
        # An unknown name is not logged: it is often a password, typed into the wrong field.
        who = f"'{name}'" if known else "an unknown user"
        if (
            sum(now - at < _WINDOW_S and rest == [address, who] for at, *rest in self._failures)
            >= MAX_FAILURES
        ):
            raise self.refusals.refusal(
                "BadUserAccessDenied", address, f"Too many wrong passwords for {who}; wait a minute."
            )
        if not hmac.compare_digest(_digest(password), known.proof if known else b"") or known is None:
            self._failures.append((now, address, who))
            raise self.refusals.refusal("BadUserAccessDenied", address, f"Wrong password for {who}.")
        return known

    def by_certificate(self, certificate: bytes, address: str) -> Login:
        parsed = parse_certificate(certificate)
        login = self._certificates.get(parsed.public_bytes(Encoding.DER))
        fault = date_fault(parsed) if login else "is not among publish.certificate_users"
        if fault or login is None:
            raise self.refusals.refusal(
                "BadUserAccessDenied", address, f"Its user certificate ({describe(parsed)}) {fault}."
            )
        return login


def _digest(password: str) -> bytes:
    return hashlib.sha256(password.encode(errors="surrogateescape")).digest()
