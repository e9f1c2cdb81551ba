"""Who may act. The credential comes with each action, so there is no cookie for another site to ride on."""

import base64
import hashlib
import hmac
import logging

from fastapi import HTTPException, Request
from fastapi.openapi.models import HTTPBase
from fastapi.security.base import SecurityBase

from advisor.config import Config
from advisor.config.service import User, user_name
from advisor.web.backend import Backend
from advisor.web.guard import client_of
from advisor.web.limits import RateLimit

log = logging.getLogger(__name__)

_CHALLENGE = {"WWW-Authenticate": 'Basic realm="advisor", charset="UTF-8"'}


def actions_are_on(config: Config) -> bool:
    return any(user.role == "operator" for user in config.users.values())


class Operators(SecurityBase):
    """A route's dependency, which also shows in the OpenAPI description."""

    def __init__(self, backend: Backend) -> None:
        self.model, self.scheme_name = HTTPBase(scheme="basic"), "operator"
        self._backend = backend
        self._failures = RateLimit("wrong passwords", per_second=0.2, burst=10)

    async def __call__(self, request: Request) -> str:
        """The name of the operator who sent the request."""
        config = self._backend.config
        if not actions_are_on(config):
            raise HTTPException(403, "Actions are off. To turn them on, add an operator under [users].")
        name, password = _credential(request)
        name = user_name(name, config.users)
        client, user = client_of(request), config.users.get(name)
        # By user too, since all who come through one proxy share its address.
        guesser = f"{client} {name}" if user else client
        self._failures.check(guesser)
        if not _matches(user, password) or user is None:
            self._failures.charge(guesser)
            log.warning("Refused a wrong name or password from %s", client)
            raise HTTPException(401, "Wrong name or password.", _CHALLENGE)
        if user.role != "operator":
            raise HTTPException(403, f"{name} may look, but not act. Sign in as an operator.")
        return name


def _credential(request: Request) -> tuple[str, str]:
    # FastAPI's own reader of this header refuses names and passwords that are not ASCII.
    scheme, _, encoded = request.headers.get("authorization", "").partition(" ")
    try:
        name, colon, password = base64.b64decode(encoded, validate=True).decode().partition(":")
    except ValueError:
        colon = ""
    if scheme.lower() != "basic" or not colon:
        raise HTTPException(401, "Give an operator's name and password (HTTP Basic).", _CHALLENGE)
    return name, password


def _matches(user: User | None, password: str) -> bool:
    try:
        secret = user.secret() if user else ""
    except ValueError as error:
        log.error("Nobody can sign in with this password: %s", error)
        secret = ""
    given, wanted = (hashlib.sha256(text.encode(errors="replace")).digest() for text in (password, secret))
    return hmac.compare_digest(given, wanted) and bool(secret)
