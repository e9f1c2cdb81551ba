"""One session with one server: opened securely, kept alive, and closed for certain.

asyncua's own supervisor is not used: it drops a connection at a one-second stall, and its reconnection
keeps the namespace indexes and the server certificate of the session before.
"""

import asyncio
import time
from collections.abc import Sequence
from contextlib import suppress
from datetime import UTC, datetime, timedelta

from asyncua import ua
from asyncua.ua.attribute_ids import AttributeIds
from asyncua.ua.object_ids import ObjectIds

from advisor.config.connection import Plant
from advisor.opcua.certificates import Pki
from advisor.opcua.client import internals
from advisor.opcua.client.batches import LARGEST, TOO_LARGE, Batches
from advisor.opcua.client.channel import Channel, Offers
from advisor.opcua.client.faults import PlantUnreachable, code_of, explain, server_at
from advisor.opcua.client.login import log_in
from advisor.opcua.client.reverse import Calls
from advisor.opcua.client.statuses import name_of
from advisor.opcua.stack import content, node_id, resolve

SESSION_TIMEOUT_S = 30.0
CHANNEL_LIFETIME_S = 3600.0
_SHORTEST_GRANT_S = 1.0  # a shorter timeout or lifetime could be met only by flooding the server
NO_SERVICE = (0, 1)  # the service levels "maintenance" and "no data"
_LIMITS = {
    "read": "MaxNodesPerRead",
    "write": "MaxNodesPerWrite",
    "browse": "MaxNodesPerBrowse",
    "translate": "MaxNodesPerTranslateBrowsePathsToNodeIds",
    "monitor": "MaxMonitoredItemsPerCall",
}
_VITALS = [
    node_id(ObjectIds.Server_NamespaceArray),
    node_id(ObjectIds.Server_ServerStatus_State),
    node_id(ObjectIds.Server_ServiceLevel),
    node_id(ObjectIds.Server_ServerStatus_CurrentTime),
]


class Session:
    """`open` raises PlantUnreachable; the services raise what asyncua does, for `explain` to word."""

    def __init__(self, endpoint: str, plant: Plant, pki: Pki, calls: Calls | None = None) -> None:
        """For reverse connect it listens until it is closed, unless it is given `calls` that outlive it."""
        self._own_calls = Calls(plant, [endpoint]) if plant.reverse_listen and calls is None else None
        self.endpoint = endpoint
        self.is_backup = endpoint != plant.endpoint
        self.timeout_s = plant.timeout_s
        self.table = plant.table
        self.namespaces: list[str] = []
        self.service_level: int | None = None
        self.batches = {operation: Batches() for operation in _LIMITS}
        self.channel = Channel(endpoint, plant, pki, calls or self._own_calls)
        self._plant = plant
        self._pki = pki
        self._clock_ahead = timedelta()
        self._left_open_at: float | None = None
        self._offers: Offers = []
        self._server_certificate: bytes | None = None
        self._client = self.channel.client
        self._asked_timeout_s = max(SESSION_TIMEOUT_S, 3 * plant.timeout_s)
        self._client.session_timeout = int(1000 * self._asked_timeout_s)
        self._client.secure_channel_timeout = int(1000 * CHANNEL_LIFETIME_S)
        self.services = self._client.uaclient

    async def open(self, left_open: Sequence["Session"] = ()) -> None:
        """`left_open` are earlier sessions that this server may still hold. They are closed first."""
        securing = False
        try:
            offers = self.channel.choose(await self.channel.discover())
            self._server_certificate = offers[0].ServerCertificate
            if self._plant.is_secure:
                await asyncio.to_thread(self.channel.secure, offers[0])
            for earlier in left_open:
                if earlier._server_certificate == self._server_certificate:
                    await earlier._reclaim()
            securing = self._plant.is_secure
            await self.channel.open()
            created = await internals.create_session(self._client, offers)
            self.channel.request_limit.lower_to(created.MaxRequestMessageSize)
            self._offers = created.ServerEndpoints
            await self._log_in()
            securing = False
            await self._learn_limits()
            await self.check_vitals()
        except BaseException as error:
            for earlier in left_open if isinstance(error, ConnectionRefusedError) else ():
                earlier._left_open_at = None  # the server has stopped, and its sessions with it
            await self.close()
            if not isinstance(error, Exception):
                raise
            may_only_list = self.channel.is_discovery_server or code_of(error) == "BadServiceUnsupported"
            fault = await self.channel.as_discovery_server() if may_only_list else None
            raise fault or explain(error, self.endpoint, self._pki, securing) from error

    async def is_open_to_all(self) -> bool:
        """Whether the server offers anonymous sessions without security. It opens no session."""
        try:
            offers = await self.channel.discover()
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
                        was_up = self.channel.is_up
                        await self.services.close_session(True)
                        if was_up:
                            self._left_open_at = None
        finally:
            await self.channel.close()
            if self._own_calls is not None:
                await self._own_calls.close()

    @property
    def channel_lifetime_s(self) -> float:
        return _granted_s(self._client.secure_channel_timeout, CHANNEL_LIFETIME_S)

    @property
    def _session_timeout_s(self) -> float:
        return _granted_s(self._client.session_timeout, self._asked_timeout_s)

    @property
    def is_left_open(self) -> bool:
        """Whether the server may still hold this session, and one of its few places for it."""
        since = self._left_open_at
        return since is not None and time.monotonic() - since < self._session_timeout_s

    async def keep_alive(self) -> None:
        """Renew the channel and watch the server. It ends only by raising, when the session is lost."""
        renewed_at = checked_at = time.monotonic()
        async with self.services.subscribe_state() as changes:
            while self.channel.is_up:
                renew_at = renewed_at + 0.7 * self.channel_lifetime_s
                check_at = checked_at + min(self._session_timeout_s / 3, 10.0)
                if time.monotonic() >= renew_at:
                    renewed_at = time.monotonic()
                    await self.channel.renew()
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
        server = server_at(self.endpoint)
        if isinstance(state, int) and state != ua.ServerState.Running:
            name = next((known.name for known in ua.ServerState if known == state), state)
            raise PlantUnreachable(f"{server} is in the state {name}, not Running. Look at that server.")
        self.service_level = level if isinstance(level, int) else None
        if self._plant.backup_endpoint and level in NO_SERVICE:
            raise PlantUnreachable(
                f"{server} is out of service (service level {level}). Look at that server."
            )
        if self.namespaces and namespaces and namespaces != self.namespaces:
            raise PlantUnreachable(f"{server} changed its namespaces. Its tags are being looked up again.")
        self.namespaces = namespaces or self.namespaces
        if isinstance(now, datetime) and now.year > 1601:
            self._clock_ahead = now - datetime.now(UTC)

    def server_time(self) -> datetime:
        return datetime.now(UTC) + self._clock_ahead

    def resolve(self, text: str) -> ua.NodeId:
        return resolve(text, self.namespaces)

    async def read(
        self, nodes: Sequence[ua.NodeId], attribute: AttributeIds = AttributeIds.Value
    ) -> list[ua.DataValue]:
        async def request(part: list[ua.NodeId]) -> list[ua.DataValue]:
            wanted = ua.ReadParameters(TimestampsToReturn=ua.TimestampsToReturn.Both)
            wanted.NodesToRead = [ua.ReadValueId(node, attribute) for node in part]
            return await self.services.read(wanted)

        return await self.batches["read"].send(nodes, request, lambda code: ua.DataValue(StatusCode=code))

    async def write(self, values: Sequence[tuple[ua.NodeId, ua.Variant]]) -> list[ua.StatusCode]:
        """The values alone: Kepware and the S7-1500 refuse a write that carries a status or a timestamp."""

        async def request(part: list[tuple[ua.NodeId, ua.Variant]]) -> list[ua.StatusCode]:
            wanted = ua.WriteParameters()
            wanted.NodesToWrite = [
                ua.WriteValue(node, AttributeIds.Value, Value=ua.DataValue(value, StatusCode=None))
                for node, value in part
            ]
            try:
                return await self.services.write(wanted)
            except internals.UaStatusCodeError as error:
                if code_of(error) in TOO_LARGE:
                    raise
                # A server that forbids writing is still good to read from; a lost session shows there.
                return [ua.StatusCode(error.code)] * len(part)

        codes = await self.batches["write"].send(values, request, lambda code: code)
        if "BadTimeout" in map(name_of, codes):
            raise TimeoutError  # a gateway may yet pass that write on, as with a timeout of our own
        return codes

    async def _reclaim(self) -> None:
        """One try at closing this session through a new channel. Failing that, its timeout will."""
        try:
            with suppress(Exception):
                await self.channel.open()
                self.services.session.rebind_authentication_token()
                await self._log_in()
                await self.close()
        finally:
            self.channel.hang_up()
            self._left_open_at = None

    async def _log_in(self) -> None:
        await log_in(self._client, self._offers, self._plant, self.endpoint)

    async def _learn_limits(self) -> None:
        # One at a time, since the limit for a read is not known yet.
        for operation, name in _LIMITS.items():
            node = node_id(getattr(ObjectIds, f"Server_ServerCapabilities_OperationLimits_{name}"))
            limit = content((await self.read([node]))[0])
            if isinstance(limit, int) and limit > 0:
                self.batches[operation].size = min(limit, LARGEST)


def _granted_s(revised_ms: float, asked_s: float) -> float:
    """Some servers answer 0 for "no limit"."""
    return revised_ms / 1000 if revised_ms >= 1000 * _SHORTEST_GRANT_S else asked_s
