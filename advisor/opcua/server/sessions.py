"""Clients' sessions: who holds each, on which connection, and until when.

A request acts as a session only if it carries that session's token *and* comes over that session's channel.
A session changes its login or its channel in one place, `Sessions.activate`, after every check has passed.
"""

import asyncio
import hmac
import secrets
import time
import uuid
from collections.abc import Callable, Iterator
from typing import Any

from asyncua import ua
from asyncua.common.utils import ServiceError
from asyncua.crypto import uacrypto
from asyncua.server.internal_server import InternalServer

from advisor.opcua.server.browsing import Browsing
from advisor.opcua.server.channel import Channel, Request
from advisor.opcua.server.limits import Limits
from advisor.opcua.server.logins import Login, Logins
from advisor.opcua.server.refusals import fault
from advisor.opcua.server.subscriptions import SubscriptionPool, Subscriptions
from advisor.opcua.stack import node_id

_DECRYPT: dict[str | None, Callable[[Any, Any], bytes]] = {
    "http://www.w3.org/2001/04/xmlenc#rsa-oaep": uacrypto.decrypt_rsa_oaep,
    "http://opcfoundation.org/UA/security/rsa-oaep-sha2-256": uacrypto.decrypt_rsa_oaep_sha256,
}


class Session:
    watchdog: asyncio.Task[None]

    def __init__(
        self, channel: Channel, timeout_s: float, pool: SubscriptionPool, browsing: Browsing
    ) -> None:
        self.token = node_id(secrets.token_bytes(32))
        self.nonce = secrets.token_bytes(32)  # what its next login must sign
        self.channel = channel
        self.login: Login | None = None  # None until it is activated
        self.timeout_s = timeout_s
        self.heard_at = time.monotonic()
        self.subscriptions = Subscriptions(pool, timeout_s)
        self.browsing = browsing


class Sessions:
    def __init__(self, server: InternalServer, logins: Logins, limits: Limits) -> None:
        self._server = server
        self._logins = logins
        self._limits = limits
        self._refusals = logins.refusals
        self._pool = SubscriptionPool(server.aspace, limits)
        self._by_token: dict[ua.NodeId, Session] = {}

    def __iter__(self) -> Iterator[Session]:
        return iter(list(self._by_token.values()))

    def of(self, request: Request) -> Session:
        session = self._by_token.get(request.header.AuthenticationToken)
        if session is None:
            raise fault("BadSessionIdInvalid")
        if session.channel is not request.channel:
            raise fault("BadSecureChannelIdInvalid")
        session.heard_at = time.monotonic()
        return session

    async def create(self, channel: Channel, wanted: ua.CreateSessionParameters) -> ua.CreateSessionResult:
        security, limits = channel.security, self._limits
        self._logins.check_application(channel.certificates, channel.address)
        await self._make_room(channel)
        # In this order, a timeout that is not a number gives the shortest.
        timeout_s = max(limits.shortest_session_s, wanted.RequestedSessionTimeout / 1000)
        browsing = Browsing(self._references_of, limits.browse_continuations)
        session = Session(channel, min(timeout_s, limits.longest_session_s), self._pool, browsing)
        self._by_token[session.token] = session
        session.watchdog = asyncio.create_task(self._close_when_silent(session))

        result: Any = ua.CreateSessionResult(node_id(uuid.uuid4(), 1), session.token)
        result.RevisedSessionTimeout, result.ServerNonce = 1000 * session.timeout_s, session.nonce
        result.MaxRequestMessageSize = limits.request_bytes
        result.ServerCertificate = security.host_certificate
        asked_at = ua.GetEndpointsParameters(wanted.EndpointUrl)
        result.ServerEndpoints = await self._server.get_endpoints(asked_at, channel.own_address)
        challenge = (security.peer_certificate or b"") + (wanted.ClientNonce or b"")
        signature = security.asymmetric_cryptography.signature(challenge)
        result.ServerSignature = ua.SignatureData(security.AsymmetricSignatureURI, signature)
        return result  # type: ignore[no-any-return]

    async def activate(self, request: Request, wanted: ua.ActivateSessionParameters) -> Session:
        """Log in, or bring a session over from the connection that its client lost."""
        channel, session = request.channel, self._by_token.get(request.header.AuthenticationToken)
        if session is None:
            raise fault("BadSessionIdInvalid")
        self._check_application(session, channel, wanted.ClientSignature)
        try:
            login = self._identify(session, channel, wanted)
        except ServiceError:
            raise
        except Exception:
            why = "Its login is malformed."
            raise self._refusals.refusal("BadIdentityTokenInvalid", channel.address, why) from None
        if channel is not session.channel and login != session.login:
            why = "It asked to take over a session that has another login."
            raise self._refusals.refusal("BadIdentityTokenRejected", channel.address, why)

        has_moved = channel is not session.channel
        channel.add_login()
        if session.login is not None:
            session.channel.remove_login()
        session.channel, session.login = channel, login
        session.nonce, session.heard_at = secrets.token_bytes(32), time.monotonic()
        if has_moved:
            await session.subscriptions.resume()
        return session

    async def close(self, session: Session) -> None:
        if self._by_token.pop(session.token, None) is None:
            return
        if session.watchdog is not asyncio.current_task():
            session.watchdog.cancel()
        if session.login is not None:
            session.channel.remove_login()
        await session.subscriptions.close()

    async def connection_lost(self, channel: Channel) -> None:
        """A session that has subscriptions waits out its timeout, since its client may come back for them."""
        for session in self:
            if session.channel is channel and not session.subscriptions:
                await self.close(session)

    async def make_room_for(self, session: Session, subscriptions: int = 0, items: int = 0) -> None:
        """What sessions without a connection have subscribed to cannot keep a live client out."""
        for other in self:
            if other.channel.is_closed and (
                self._pool.room_for_subscriptions() < subscriptions or self._pool.room_for_items() < items
            ):
                await self.close(other)
        if session.token not in self._by_token:  # closed meanwhile, so nothing would delete what it adds
            raise fault("BadSessionClosed")

    def _references_of(self, node: ua.BrowseDescription) -> ua.BrowseResult:
        return self._server.view_service.browse(ua.BrowseParameters(NodesToBrowse=[node]))[0]

    async def _make_room(self, channel: Channel) -> None:
        """Sessions without a connection or a login cannot keep a live client out.

        The larger group gives way, so that a crowd spares the few who are reconnecting or logging in.
        """
        while len(self._by_token) >= self._limits.sessions:
            cut_off = [each for each in self if each.channel.is_closed]
            spare = max(cut_off, [each for each in self if each.login is None], key=len)
            if not spare:
                why = f"All {self._limits.sessions} sessions are in use."
                raise self._refusals.refusal("BadTooManySessions", channel.address, why)
            await self.close(spare[0])

    async def _close_when_silent(self, session: Session) -> None:
        while (left_s := session.heard_at + session.timeout_s - time.monotonic()) > 0:
            await asyncio.sleep(left_s)
        if session.login is not None and session.channel.logins == 1:
            session.channel.drop("BadTimeout", f"Its session was silent for {session.timeout_s:g} s.")
        await self.close(session)

    def _check_application(self, session: Session, channel: Channel, signed: ua.SignatureData) -> None:
        security = channel.security
        self._logins.check_application(channel.certificates, channel.address)
        if security.peer_certificate != session.channel.security.peer_certificate:
            why = "It asked to take over a session that has another certificate."
            raise self._refusals.refusal("BadSecurityChecksFailed", channel.address, why)
        challenge = (security.host_certificate or b"") + session.nonce
        try:
            security.asymmetric_cryptography.verify(challenge, signed.Signature)
        except Exception:
            why = "Its signature is wrong."
            raise self._refusals.refusal("BadApplicationSignatureInvalid", channel.address, why) from None

    def _identify(self, session: Session, channel: Channel, wanted: ua.ActivateSessionParameters) -> Login:
        token: Any = wanted.UserIdentityToken
        if isinstance(token, ua.UserNameIdentityToken):
            password = self._password_in(token, session.nonce, channel)
            return self._logins.by_password(token.UserName or "", password, channel.address)
        if isinstance(token, ua.X509IdentityToken):
            certificate = self._server.verify_x509_token(session, token, wanted.UserTokenSignature)
            return self._logins.by_certificate(certificate, channel.address)
        # The standard reads a token that is left out as anonymous.
        if isinstance(token, ua.AnonymousIdentityToken) or token.TypeId.is_null():
            return self._logins.anonymous(channel.address)
        raise ValueError("a kind of login that is not offered")

    def _password_in(self, token: ua.UserNameIdentityToken, nonce: bytes, channel: Channel) -> str:
        if not token.EncryptionAlgorithm:
            if channel.security.Mode != ua.MessageSecurityMode.SignAndEncrypt:
                why = "It sent a password in clear; change that password."
                raise self._refusals.refusal("BadIdentityTokenRejected", channel.address, why)
            return (token.Password or b"").decode()
        plain = _DECRYPT[token.EncryptionAlgorithm](self._server.private_key, token.Password)
        plain = plain[4 : 4 + int.from_bytes(plain[:4], "little")]
        # The nonce is what stops a recorded login from being used again.
        if not hmac.compare_digest(plain[-len(nonce) :], nonce):
            raise ValueError("wrong nonce")
        return plain[: -len(nonce)].decode()
