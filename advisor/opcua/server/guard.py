"""asyncua's server, narrowed to what a client of ours may do: read, subscribe, and call the actions."""

import dataclasses
import hmac
import logging
import re
import secrets
from collections.abc import Awaitable, Callable
from typing import Any

from asyncua import ua
from asyncua.common.utils import ServiceError
from asyncua.crypto import uacrypto
from asyncua.crypto.permission_rules import User, UserRole
from asyncua.server.internal_server import InternalServer
from asyncua.server.internal_session import InternalSession
from asyncua.ua.attribute_ids import AttributeIds
from asyncua.ua.uaerrors._base import UaError

from advisor.opcua.server.logins import Login, Logins
from advisor.opcua.stack import content, node_id, status

Call = Callable[[ua.CallMethodRequest, str | None], Awaitable[ua.CallMethodResult]]

MAX_SESSIONS = 200
_FASTEST_PUBLISHING_MS = 50.0
_DECRYPT: dict[str | None, Callable[[Any, Any], bytes]] = {
    "http://www.w3.org/2001/04/xmlenc#rsa-oaep": uacrypto.decrypt_rsa_oaep,
    "http://opcfoundation.org/UA/security/rsa-oaep-sha2-256": uacrypto.decrypt_rsa_oaep_sha256,
}


class GuardedServer(InternalServer):
    call: Call

    def __init__(self, logins: Logins, encrypts: bool) -> None:
        super().__init__()
        self.logins = logins
        self.encrypts = encrypts
        self.user_manager = None  # each session checks its own login
        self.allow_remote_admin = False
        # Without this parent, its placeholder would hold on to the logger of every subscription.
        logging.getLogger("asyncua.server.monitored_item_service")
        # What a vanished or silent client can make us hold.
        self.max_connections = 2 * MAX_SESSIONS
        self.max_session_timeout_ms = 120_000
        self.max_unacked_messages_per_subscription = 10
        self.max_monitored_item_queue_size = 10

    def sessions(self) -> list["ClientSession"]:
        return [session for session in self._external_sessions.values() if isinstance(session, ClientSession)]

    def create_session(self, name: Any, user: User | None = None, external: bool = False) -> InternalSession:
        if sum(session.is_activated() for session in self.sessions()) >= MAX_SESSIONS:
            raise ServiceError(status("BadTooManySessions").value)
        return ClientSession(self, name)

    def register_server(self, server: ua.RegisteredServer, conf: Any = None) -> None:
        """asyncua would act as a discovery server for anybody, with no session."""
        raise ServiceError(status("BadServiceUnsupported").value)


class ClientSession(InternalSession):
    iserver: GuardedServer

    def __init__(self, server: GuardedServer, peer: Any) -> None:
        super().__init__(server, server.aspace, server.subscription_service, peer, User(UserRole.User))
        self.login: Login | None = None
        self._address = str(peer[0]) if peer else "an unknown address"
        self._application: bytes | None = None
        # The token takes up a session from a new connection, and asyncua's merely count up.
        self.auth_token = node_id(secrets.token_bytes(32))
        self.external = True
        server.register_external_session(self)

    async def create_session(
        self, params: ua.CreateSessionParameters, sockname: tuple[str, int] | None = None
    ) -> ua.CreateSessionResult:
        # As the standard asks, so that clients which never log in cannot keep the others out.
        sessions = self.iserver.sessions()
        if len(sessions) > MAX_SESSIONS:
            await next(session for session in sessions if not session.is_activated()).close_session()
        result = await super().create_session(params, sockname)
        self._start_timeout_watchdog()  # also for a session that is never activated
        return result

    def activate_session(
        self, params: ua.ActivateSessionParameters, peer_certificate: bytes | None
    ) -> ua.ActivateSessionResult:
        logins = self.iserver.logins
        logins.check_application(peer_certificate, self._address)
        if self.login is not None and peer_certificate != self._application:
            raise logins.refusal("BadSecurityChecksFailed", self._address, "It changed its certificate.")
        try:
            login = self._identify(params)
        except UaError:
            raise
        except Exception:
            raise logins.refusal(
                "BadIdentityTokenInvalid", self._address, "Its login is malformed."
            ) from None
        result = super().activate_session(params, peer_certificate)
        self.login, self._application = login, peer_certificate
        return result

    async def close_session(self, delete_subs: bool = True) -> None:
        await super().close_session(True)

    async def read(self, params: ua.ReadParameters) -> list[ua.DataValue]:
        results = self.iserver.attribute_service.read(params)
        for index, wanted in enumerate(params.NodesToRead):
            if wanted.IndexRange:
                results[index] = _part_of(results[index], wanted.IndexRange)
            elif wanted.AttributeId == AttributeIds.UserExecutable and content(results[index]):
                results[index] = ua.DataValue(ua.Variant(self._operator() is not None))
        return results

    async def write(self, params: ua.WriteParameters) -> list[ua.StatusCode]:
        return [status("BadNotWritable") for _ in params.NodesToWrite]

    async def call(self, params: list[ua.CallMethodRequest]) -> list[ua.CallMethodResult]:
        if len(params) > 100:
            raise ServiceError(status("BadTooManyOperations").value)
        return [await self.iserver.call(request, self._operator()) for request in params]

    async def create_subscription(
        self,
        params: ua.CreateSubscriptionParameters,
        callback: Callable[..., Any],
        request_callback: Callable[..., Any] | None = None,
    ) -> ua.CreateSubscriptionResult:
        # At an interval of 0, asyncua would send the first value of a cycle ahead of the rest.
        params.RequestedPublishingInterval = max(_FASTEST_PUBLISHING_MS, params.RequestedPublishingInterval)
        result = await super().create_subscription(params, callback, request_callback)
        # It also makes a logger for each subscription, which Python would keep for ever.
        logger = self.subscription_service.subscriptions[result.SubscriptionId].monitored_item_srv.logger
        logging.Logger.manager.loggerDict.pop(logger.name, None)
        return result

    async def create_monitored_items(
        self, params: ua.CreateMonitoredItemsParameters
    ) -> list[ua.MonitoredItemCreateResult]:
        self._check_owns(params.SubscriptionId)
        for item in params.ItemsToCreate:
            self._tame(item.RequestedParameters)
        return await super().create_monitored_items(params)

    async def modify_monitored_items(
        self, params: ua.ModifyMonitoredItemsParameters
    ) -> list[ua.MonitoredItemModifyResult]:
        self._check_owns(params.SubscriptionId)
        for item in params.ItemsToModify:
            self._tame(item.RequestedParameters)
        return await super().modify_monitored_items(params)

    async def delete_monitored_items(self, params: ua.DeleteMonitoredItemsParameters) -> list[ua.StatusCode]:
        self._check_owns(params.SubscriptionId)
        return await super().delete_monitored_items(params)

    async def set_monitoring_mode(self, params: ua.SetMonitoringModeParameters) -> list[ua.StatusCode]:
        self._check_owns(params.SubscriptionId)
        return await super().set_monitoring_mode(params)

    async def set_publishing_mode(self, params: ua.SetPublishingModeParameters) -> list[ua.StatusCode]:
        params.SubscriptionIds = self._own(params.SubscriptionIds)
        return await super().set_publishing_mode(params)

    async def delete_subscriptions(self, ids: list[int]) -> list[ua.StatusCode]:
        return await super().delete_subscriptions(self._own(ids))

    async def transfer_subscriptions(  # type: ignore[override]
        self, params: ua.TransferSubscriptionsParameters, callback: Callable[..., Any]
    ) -> list[ua.TransferResult]:
        """A client with a new session subscribes anew, so none can take another's subscription."""
        params.SubscriptionIds = self._own(params.SubscriptionIds)
        return await super().transfer_subscriptions(params, callback)

    def _identify(self, params: ua.ActivateSessionParameters) -> Login:
        token: Any = params.UserIdentityToken
        logins = self.iserver.logins
        if isinstance(token, ua.UserNameIdentityToken):
            return logins.by_password(token.UserName or "", self._password_in(token), self._address)
        if isinstance(token, ua.X509IdentityToken):
            signed = self.iserver.verify_x509_token(self, token, params.UserTokenSignature)
            return logins.by_certificate(signed, self._address)
        return logins.anonymous(self._address)

    def _password_in(self, token: ua.UserNameIdentityToken) -> str:
        if not token.EncryptionAlgorithm:
            if not self.iserver.encrypts:
                why = "It sent a password in clear; change that password."
                raise self.iserver.logins.refusal("BadIdentityTokenRejected", self._address, why)
            return (token.Password or b"").decode()
        plain = _DECRYPT[token.EncryptionAlgorithm](self.iserver.private_key, token.Password)
        plain = plain[4 : 4 + int.from_bytes(plain[:4], "little")]
        # asyncua does not check the nonce, which is what stops a recorded login from being used again.
        if not self.nonce or not hmac.compare_digest(plain[-len(self.nonce) :], self.nonce):
            raise ValueError("wrong nonce")
        return plain[: -len(self.nonce)].decode()

    def _operator(self) -> str | None:
        return self.login.name if self.login and self.iserver.logins.role(self.login) == "operator" else None

    def _own(self, ids: list[int] | None) -> list[int]:
        """The ids, with those of other sessions' subscriptions turned into one that does not exist."""
        known = self.subscription_service.subscriptions
        return [
            each if each in known and known[each].session_id == self.session_id else 0 for each in ids or []
        ]

    def _check_owns(self, subscription: int) -> None:
        if self._own([subscription]) == [0]:
            raise ServiceError(status("BadSubscriptionIdInvalid").value)

    def _tame(self, wanted: Any) -> None:
        wanted.QueueSize = min(max(wanted.QueueSize, 1), self.iserver.max_monitored_item_queue_size)
        if hasattr(wanted.Filter, "DeadbandType"):
            # Under a deadband, asyncua fails to report that a value has turned Bad.
            wanted.Filter.DeadbandType = ua.DeadbandType.None_


def _part_of(value: ua.DataValue, index_range: str) -> ua.DataValue:
    """Control systems often take an array one entry at a time; asyncua would give them all of it."""
    match = re.fullmatch(r"([0-9]{1,9})(?::([0-9]{1,9}))?", index_range)
    if not match or (match[2] and int(match[2]) <= int(match[1])):
        return ua.DataValue(StatusCode=status("BadIndexRangeInvalid"))
    whole = content(value)
    if whole is None or value.Value is None:
        return value
    part = whole[int(match[1]) : int(match[2] or match[1]) + 1] if isinstance(whole, list | str) else None
    if not part:
        return ua.DataValue(StatusCode=status("BadIndexRangeNoData"))
    return dataclasses.replace(value, Value=ua.Variant(part, value.Value.VariantType))
