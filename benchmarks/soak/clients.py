"""The soak's OPC UA clients: all subscribed, and a quarter of them coming and going."""

import asyncio
import itertools
import logging
from contextlib import suppress
from typing import Any, Self

from asyncua import Client, Node, ua

from advisor.opcua.certificates import Identity
from tests.support.opcua import visitor

_STAY_S = 10.0
_KEYS_LAST_MS = 60_000


class _Watcher:
    cycle = 0
    status: str | None = None  # None while it is not connected

    def datachange_notification(self, node: Node, value: Any, _data: object) -> None:
        if node.nodeid.Identifier == "Cycle":
            self.cycle = value
        elif node.nodeid.Identifier == "Status":
            self.status = value


class Audience:
    """Each client watches the status and every setpoint's next step; the first watches every value."""

    def __init__(
        self,
        endpoint: str,
        namespace: str,
        size: int,
        publishing_ms: float = 1000,
        application: Identity | None = None,
    ) -> None:
        """With an `application`, they sign and encrypt."""
        logging.getLogger("asyncua").setLevel(logging.CRITICAL)
        self.reconnections = 0
        # asyncua hangs up at a renewal of its keys, if a wrong clock of the server's has dated them long ago.
        self.hung_up = 0
        self._endpoint, self._namespace = endpoint, namespace
        self._watchers = [_Watcher() for _ in range(size)]
        self._clients: list[Client] = []
        self._publishing_ms, self._application = publishing_ms, application
        self._churn: asyncio.Task[None] | None = None

    async def __aenter__(self) -> Self:
        async with await visitor(self._endpoint, self._application) as client:
            index = await client.get_namespace_index(self._namespace)
            self._everything = await _variables(client.nodes.objects, index)
        status = ("Status", "Cycle", "Heartbeat")
        self._essentials = [
            node
            for node in self._everything
            if (name := node.Identifier) in status
            or (name.startswith("Setpoints.") and name.endswith(".Next"))
        ]
        self._clients = [await self._join(seat) for seat in range(len(self._watchers))]
        self._leaving = asyncio.Event()
        self._churn = asyncio.create_task(self._come_and_go())
        return self

    async def __aexit__(self, *_: object) -> None:
        if self._churn is None:
            return
        self._leaving.set()
        churn, self._churn = self._churn, None
        await churn
        await asyncio.gather(*(client.disconnect() for client in self._clients), return_exceptions=True)

    def least_cycle_seen(self) -> int:
        return min(watcher.cycle for watcher in self._watchers)

    def sees_advice(self) -> bool:
        """On a connection that is open. A client knows when it has none."""
        seats = zip(self._watchers, self._clients, strict=False)
        return any(watcher.status in ("move", "stay") and _is_open(client) for watcher, client in seats)

    async def _join(self, seat: int) -> Client:
        client = await visitor(self._endpoint, self._application)
        client.secure_channel_timeout = _KEYS_LAST_MS
        await client.connect()
        subscription = await client.create_subscription(self._publishing_ms, self._watchers[seat])
        nodes = self._essentials if seat else self._everything
        await subscription.subscribe_data_change([client.get_node(node) for node in nodes], queuesize=1)
        return client

    async def _come_and_go(self) -> None:
        """Every other departure is a dropped socket, with its session and subscription left behind."""
        seats = range(len(self._clients))[3::4]
        for seat in itertools.cycle(seats):
            with suppress(TimeoutError):
                await asyncio.wait_for(self._leaving.wait(), _STAY_S / len(seats))
            if self._leaving.is_set():
                return
            for closed in [at for at, client in enumerate(self._clients) if not _is_open(client)]:
                self.hung_up += 1
                await self._join_again(closed)
            if self.reconnections % 2:
                self._clients[seat].disconnect_socket()
            await self._join_again(seat)
            self.reconnections += 1

    async def _join_again(self, seat: int) -> None:
        await asyncio.gather(self._clients[seat].disconnect(), return_exceptions=True)
        self._watchers[seat].status = None
        self._clients[seat] = await self._join(seat)


def _is_open(client: Client) -> bool:
    transport = client.uaclient.protocol and client.uaclient.protocol.transport
    return bool(transport) and not transport.is_closing()


async def _variables(folder: Node, namespace: int) -> list[ua.NodeId]:
    found = []
    for child in await folder.get_children_descriptions():
        if child.NodeId.NamespaceIndex != namespace:
            continue
        node = Node(folder.session, ua.NodeId(child.NodeId.Identifier, namespace))
        if child.NodeClass == ua.NodeClass.Variable:
            found.append(node.nodeid)
        elif child.NodeClass == ua.NodeClass.Object:
            found += await _variables(node, namespace)
    return found
