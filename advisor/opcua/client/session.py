"""One session with one server: opened securely, kept alive, and closed for certain.

asyncua's own supervisor is not used: it drops a connection at a one-second stall, and its reconnection
keeps the namespace indexes and the server certificate of the session before.
"""

import asyncio
import math
import time
from collections.abc import Awaitable, Callable, Sequence
from contextlib import suppress
from datetime import UTC, datetime, timedelta
from typing import Any, TypeVar

from asyncua import ua
from asyncua.client.client import Client
from asyncua.ua.attribute_ids import AttributeIds
from asyncua.ua.object_ids import ObjectIds
from asyncua.ua.uaerrors._base import UaStatusCodeError

from advisor.config.connection import Plant
from advisor.errors import InputError
from advisor.opcua.certificates import Pki, parse_certificate, read_identity
from advisor.opcua.client.faults import PlantUnreachable, explain
from advisor.opcua.stack import (
    PRODUCT_URI,
    content,
    node_id,
    policy_and_mode,
    printable,
    resolve,
    silence_library,
)

SESSION_TIMEOUT_S = 30.0
CHANNEL_LIFETIME_S = 3600.0
_LARGEST_BATCH = 500
_NO_SERVICE = (0, 1)  # the service levels "maintenance" and "no data"
_OPERATIONS = {
    "read": ObjectIds.Server_ServerCapabilities_OperationLimits_MaxNodesPerRead,
    "write": ObjectIds.Server_ServerCapabilities_OperationLimits_MaxNodesPerWrite,
    "browse": ObjectIds.Server_ServerCapabilities_OperationLimits_MaxNodesPerBrowse,
    "monitor": ObjectIds.Server_ServerCapabilities_OperationLimits_MaxMonitoredItemsPerCall,
}
_VITALS = [
    node_id(ObjectIds.Server_NamespaceArray),
    node_id(ObjectIds.Server_ServerStatus_State),
    node_id(ObjectIds.Server_ServiceLevel),
    node_id(ObjectIds.Server_ServerStatus_CurrentTime),
]
_TOO_MANY = {"BadTooManyOperations", "BadRequestTooLarge", "BadResponseTooLarge", "BadEncodingLimitsExceeded"}
_ONE_SPOILS_ALL = _TOO_MANY | {"BadInternalError", "BadEncodingError"}

Item = TypeVar("Item")
Result = TypeVar("Result")


class Session:
    """`open` raises PlantUnreachable; the services raise what asyncua does, for `explain` to word."""

    def __init__(self, endpoint: str, plant: Plant, pki: Pki) -> None:
        silence_library()
        self.endpoint = endpoint
        self.namespaces: list[str] = []
        self._plant = plant
        self._pki = pki
        self._batch = dict.fromkeys(_OPERATIONS, _LARGEST_BATCH)
        self._clock_ahead = timedelta()
        self._left_open_at: float | None = None
        self._server_certificate: bytes | None = None
        self._client = Client(endpoint, timeout=plant.timeout_s)
        self._client.name = self._client.description = "advisor"
        self._client.application_uri = self._client.product_uri = PRODUCT_URI
        self._client.session_timeout = int(1000 * max(SESSION_TIMEOUT_S, 3 * plant.timeout_s))
        self._client.secure_channel_timeout = int(1000 * CHANNEL_LIFETIME_S)
        self.services = self._client.uaclient

    async def open(self, earlier: "Session | None" = None) -> None:
        """`earlier` is the last session with this server. If it was left open there, it is closed first."""
        securing = False
        try:
            offer = self._choose(await self._discover())
            self._server_certificate = offer.ServerCertificate
            if self._plant.is_secure:
                await asyncio.to_thread(self._secure, offer)
            if earlier and earlier.is_left_open and earlier._server_certificate == self._server_certificate:
                await earlier._reclaim()
            securing = self._plant.is_secure
            await self._open_channel()
            await self._client.create_session()
            await self._log_in()
            securing = False
            await self._learn_limits()
            await self.check_vitals()
        except BaseException as error:
            if earlier and isinstance(error, ConnectionRefusedError):
                earlier._left_open_at = None  # the server has stopped, and its sessions with it
            await self.close()
            if isinstance(error, Exception):
                raise explain(error, self.endpoint, self._pki, securing) from error
            raise

    async def is_open_to_all(self) -> bool:
        """Whether the server offers anonymous sessions without security. It opens no session."""
        try:
            offers = await self._discover()
        except Exception as error:
            raise explain(error, self.endpoint, self._pki) from error
        return any(
            offer.SecurityMode == ua.MessageSecurityMode.None_
            and token.TokenType == ua.UserTokenType.Anonymous
            for offer in offers
            for token in offer.UserIdentityTokens or []
        )

    async def close(self) -> None:
        """Quick, and never raises. Where the server could not be told, `is_left_open` turns true."""
        try:
            if self.services.has_session:
                self._left_open_at = self._left_open_at or time.monotonic()
                with suppress(Exception):
                    async with asyncio.timeout(min(self._plant.timeout_s, 2.0)):
                        was_up = self._is_up()
                        await self.services.close_session(True)
                        if was_up:
                            self._left_open_at = None
            with suppress(Exception):
                await self._client.close_secure_channel()
        finally:
            self._hang_up()

    @property
    def channel_lifetime_s(self) -> float:
        return self._client.secure_channel_timeout / 1000

    @property
    def is_left_open(self) -> bool:
        """Whether the server may still hold this session, and one of its few places for it."""
        since = self._left_open_at
        return since is not None and time.monotonic() - since < self._client.session_timeout / 1000

    async def keep_alive(self) -> None:
        """Renew the channel and watch the server. It ends only by raising, when the session is lost."""
        renewed_at = checked_at = time.monotonic()
        async with self.services.subscribe_state() as changes:
            while self._is_up():
                renew_at = renewed_at + 0.7 * self.channel_lifetime_s
                check_at = checked_at + min(self._client.session_timeout / 3000, 10.0)
                if time.monotonic() >= renew_at:
                    renewed_at = time.monotonic()
                    await self._renew_channel()
                elif time.monotonic() >= check_at:
                    checked_at = time.monotonic()
                    await self.check_vitals()
                else:
                    with suppress(TimeoutError):
                        async with asyncio.timeout(min(renew_at, check_at) - time.monotonic()):
                            await changes.next_change()
        raise ConnectionError

    async def check_vitals(self) -> None:
        """Raise unless the server is running, with the namespaces that this session resolved against."""
        namespaces, state, level, now = map(content, await self.read(_VITALS))
        server = f"The plant's server at {self.endpoint}"
        if isinstance(state, int) and state != ua.ServerState.Running:
            name = next((known.name for known in ua.ServerState if known == state), state)
            raise PlantUnreachable(f"{server} is in the state {name}, not Running. Look at that server.")
        if self._plant.backup_endpoint and level in _NO_SERVICE:
            raise PlantUnreachable(
                f"{server} is out of service (service level {level}). Look at that server."
            )
        if self.namespaces and namespaces and namespaces != self.namespaces:
            raise PlantUnreachable(f"{server} changed its namespaces. Its tags are being looked up again.")
        self.namespaces = namespaces or self.namespaces
        if isinstance(now, datetime) and now.year > 1601:
            self._clock_ahead = now - datetime.now(UTC)

    def server_time(self) -> datetime:
        """Ages are taken on the server's own clock, since a controller's is often wrong."""
        return datetime.now(UTC) + self._clock_ahead

    def resolve(self, text: str) -> ua.NodeId:
        return resolve(text, self.namespaces)

    async def read(
        self, nodes: Sequence[ua.NodeId], attribute: AttributeIds = AttributeIds.Value
    ) -> list[ua.DataValue]:
        async def send(part: list[ua.NodeId]) -> list[ua.DataValue]:
            request = ua.ReadParameters(TimestampsToReturn=ua.TimestampsToReturn.Source)
            request.NodesToRead = [ua.ReadValueId(node, attribute) for node in part]
            try:
                return list(await self.services.read(request))
            except UaStatusCodeError as error:
                code = ua.StatusCode(error.code)
                if code.name not in _ONE_SPOILS_ALL:
                    raise
                if len(part) == 1:
                    return [ua.DataValue(StatusCode=code)]
                half = len(part) // 2
                if code.name in _TOO_MANY:
                    self._batch["read"] = min(self._batch["read"], half)
                return await send(part[:half]) + await send(part[half:])

        return await self.in_batches("read", nodes, send)

    async def write(self, values: Sequence[tuple[ua.NodeId, ua.Variant]]) -> list[ua.StatusCode]:
        """The values alone: Kepware and the S7-1500 refuse a write that carries a status or a timestamp."""

        async def send(part: list[tuple[ua.NodeId, ua.Variant]]) -> list[ua.StatusCode]:
            request = ua.WriteParameters()
            request.NodesToWrite = [
                ua.WriteValue(node, AttributeIds.Value, Value=ua.DataValue(value, StatusCode=None))
                for node, value in part
            ]
            try:
                return list(await self.services.write(request))
            except UaStatusCodeError as error:
                code, half = ua.StatusCode(error.code), len(part) // 2
                if code.name in _TOO_MANY and half:
                    self._batch["write"] = min(self._batch["write"], half)
                    return await send(part[:half]) + await send(part[half:])
                # A server that forbids writing is still good to read from; a lost session shows there.
                return [code] * len(part)

        codes = await self.in_batches("write", values, send)
        if any(code.name == "BadTimeout" for code in codes):
            raise TimeoutError  # a gateway may yet pass that write on, as with a timeout of our own
        return codes

    async def in_batches(
        self, operation: str, items: Sequence[Item], send: Callable[[list[Item]], Awaitable[list[Result]]]
    ) -> list[Result]:
        """One result for each item, in requests no larger than the server's limit for the operation."""
        results: list[Result] = []
        while len(results) < len(items):
            part = list(items[len(results) : len(results) + self._batch[operation]])
            answers = await send(part)
            if len(answers) != len(part):
                raise ValueError(f"{len(answers)} results for {len(part)} nodes")
            results += answers
        return results

    async def _reclaim(self) -> None:
        """One try at closing this session through a new channel. Failing that, its timeout will."""
        try:
            with suppress(Exception):
                await self._open_channel()
                self.services.session.rebind_authentication_token()
                await self._log_in()
                await self.close()
        finally:
            self._hang_up()
            self._left_open_at = None

    async def _discover(self) -> list[ua.EndpointDescription]:
        try:
            await self._open_channel()
            offers = await self._client.get_endpoints()
            await self._client.close_secure_channel()
        finally:
            self._hang_up()
        return [offer for offer in offers or [] if (offer.EndpointUrl or "").startswith("opc.tcp")]

    def _choose(self, offers: list[ua.EndpointDescription]) -> ua.EndpointDescription:
        policy, mode = policy_and_mode(self._plant)
        for offer in offers:
            if (offer.SecurityPolicyUri, offer.SecurityMode) == (policy.URI, mode):
                return offer
        wanted = _security_name(policy.URI, mode)
        offered = dict.fromkeys(
            _security_name(offer.SecurityPolicyUri, offer.SecurityMode) for offer in offers
        )
        raise PlantUnreachable(
            f"The plant's server at {self.endpoint} does not offer the security {wanted}. "
            f"Enable it there, or set `security` and `mode` to one that it offers: {', '.join(offered)}."
        )

    def _secure(self, offer: ua.EndpointDescription) -> None:
        own = self._pki.identity()
        theirs = parse_certificate(offer.ServerCertificate or b"")
        if fault := self._pki.own_fault(own) or self._pki.peer_fault("plant", theirs):
            raise PlantUnreachable(fault)
        policy, mode = policy_and_mode(self._plant)
        self._client.application_uri = own.uri
        self._client.security_policy = policy(theirs, own.certificate, own.key, mode)
        self.services.set_security(self._client.security_policy)
        if self._plant.user_certificate and self._plant.user_private_key:
            user = read_identity(self._plant.user_certificate, self._plant.user_private_key)
            self._client.user_certificate, self._client.user_private_key = user.certificate, user.key

    async def _open_channel(self) -> None:
        await self._client.connect_socket()
        await self._client.send_hello()
        await self._client.open_secure_channel()

    async def _renew_channel(self) -> None:
        # Answers still come under the outgoing token, so it must hold until the next renewal. asyncua gives
        # its keys no grace, and dates it by the server's clock, which may be hours off.
        protocol: Any = self.services.protocol
        protocol._connection.security_token.CreatedAt = datetime.now(UTC)
        protocol._connection.security_policy.symmetric_cryptography.key_expiration = math.inf
        await self._client.open_secure_channel(renew=True)
        self.services.revolve_security_token()

    async def _log_in(self) -> None:
        password = self._password() if self._plant.username else None
        await self._client.activate_session(self._plant.username, password, self._client.user_certificate)

    def _password(self) -> str:
        token_policy = self._client.server_policy(ua.UserTokenType.UserName).SecurityPolicyUri or "#None"
        if self._plant.mode != "SignAndEncrypt" and token_policy.endswith("#None"):
            raise PlantUnreachable(
                f"The plant's server at {self.endpoint} asks for the password in clear, so it was not sent. "
                'Set mode = "SignAndEncrypt".'
            )
        try:
            return self._plant.secret()
        except ValueError as error:
            raise InputError(f"Cannot log in to the plant's server: {error}.") from None

    async def _learn_limits(self) -> None:
        # One at a time, since the limit for a read is not known yet.
        for operation, identifier in _OPERATIONS.items():
            limit = content((await self.read([node_id(identifier)]))[0])
            if isinstance(limit, int) and limit > 0:
                self._batch[operation] = min(limit, _LARGEST_BATCH)

    def _is_up(self) -> bool:
        return self.services.protocol is not None and not self.services.protocol.is_closed

    def _hang_up(self) -> None:
        protocol: Any = self.services.protocol
        if protocol is not None:
            # Its late report of the loss would otherwise be taken for that of the next connection.
            protocol.on_connection_lost = None
            if protocol.transport is not None:
                protocol.transport.abort()
        self._client.disconnect_socket()


def _security_name(policy_uri: str | None, mode: ua.MessageSecurityMode) -> str:
    policy = printable((policy_uri or "").rpartition("#")[2]).replace("_", "")
    return "none" if mode == ua.MessageSecurityMode.None_ else f"{policy} with {mode.name}"
