"""Reverse connect (OPC UA Part 6, 7.1.3): the server opens each connection, and announces itself on it.

From there on, the channel and the session are the same as on a connection that we opened.
"""

import asyncio
import socket
import struct
import time
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from urllib.parse import urlsplit

from advisor.config.connection import Plant
from advisor.opcua.client.faults import PlantUnreachable, server_at
from advisor.opcua.stack import printable

CALL_WAIT_S = 75.0  # servers call again up to a minute after a connection has ended
_LONGEST_HELLO = 8 + 2 * (4 + 4096)  # a header, and two strings of the length that the standard allows
_MOST_UNANNOUNCED = 8  # connections that have yet to say who they are
_LOOK_S = 0.05


@dataclass(frozen=True)
class Call:
    connection: socket.socket
    url: str  # the server's own name for its endpoint, which our hello must repeat

    @property
    def is_open(self) -> bool:
        """A server says nothing more until our hello, unless it gives up."""
        try:
            self.connection.recv(1, socket.MSG_PEEK)
        except OSError as error:
            return isinstance(error, BlockingIOError)
        return False


class Calls:
    """Listens from the first `take` until `close`, and holds the latest call from each endpoint."""

    def __init__(self, plant: Plant, endpoints: Sequence[str]) -> None:
        self._plant = plant
        self._addresses: dict[str, set[str]] = {endpoint: set() for endpoint in endpoints}
        self._waiting: dict[str, Call] = {}
        self._accepting: asyncio.Task[None] | None = None
        self._announcing: list[asyncio.Task[None]] = []
        self._stranger = ""  # the last caller that was turned away

    async def take(self, endpoint: str, *, may_give_way: bool) -> Call:
        """Raises PlantUnreachable. It `may_give_way` to the other server of a pair, if only that calls."""
        for each in self._addresses:
            try:
                self._addresses[each] = await _addresses_of(each)
            except socket.gaierror:
                if each == endpoint:
                    raise
        if self._accepting is None or self._accepting.done():
            self._accepting = asyncio.create_task(self._accept(self._listen()))
        began = time.monotonic()
        while (waited_s := time.monotonic() - began) < CALL_WAIT_S:
            if call := self._waiting.pop(endpoint, None):
                if call.is_open:
                    return call
                call.connection.close()
            is_other_waiting = any(each.is_open for each in self._waiting.values())
            if may_give_way and is_other_waiting and waited_s > self._plant.timeout_s:
                break
            await asyncio.sleep(_LOOK_S)
        raise PlantUnreachable(self.not_called(endpoint))

    def not_called(self, endpoint: str) -> str:
        cure = "Set up reverse connect on that server, and check any firewall."
        if self._stranger:
            cure = f"A call from {self._stranger} was turned away. If that is the server, correct `endpoint`."
        return f"{server_at(endpoint)} has not called {self._plant.reverse_listen}. {cure}"

    async def close(self) -> None:
        tasks = [task for task in (self._accepting, *self._announcing) if task and task.cancel()]
        await asyncio.gather(*tasks, return_exceptions=True)
        while self._waiting:
            self._waiting.popitem()[1].connection.close()

    def _listen(self) -> socket.socket:
        host, _, port = (self._plant.reverse_listen or "").rpartition(":")
        family = socket.AF_INET6 if ":" in host else socket.AF_INET
        try:
            listener = socket.create_server((host.strip("[]"), int(port)), family=family)
        except (OSError, TypeError) as error:  # a malformed host name is a TypeError
            reason = str(getattr(error, "strerror", None) or error).partition(" (while")[0]
            raise PlantUnreachable(
                f"Cannot listen on {self._plant.reverse_listen}: {reason}. If the daemon has it, stop that, "
                f"or set {self._plant.table}.reverse_listen to another port that the server calls."
            ) from None
        listener.setblocking(False)
        return listener

    async def _accept(self, listener: socket.socket) -> None:
        with listener:
            while True:
                try:
                    connection, (address, *_) = await asyncio.get_running_loop().sock_accept(listener)
                except OSError:  # it hung up at once, or this process is out of files
                    await asyncio.sleep(_LOOK_S)
                    continue
                self._announcing = [task for task in self._announcing if not task.done()]
                if len(self._announcing) >= _MOST_UNANNOUNCED:
                    self._announcing.pop(0).cancel()
                self._announcing.append(asyncio.create_task(self._admit(connection, address)))
                await asyncio.sleep(0)  # so that it has begun, and closes its connection if it is cancelled

    async def _admit(self, connection: socket.socket, address: str) -> None:
        unwanted: socket.socket | None = connection
        try:
            with suppress(OSError, ValueError, struct.error):
                async with asyncio.timeout(self._plant.timeout_s):
                    url = await _announced_url(connection)
                port = urlsplit(url).port  # open62541 may announce no URL at all
                for endpoint, addresses in self._addresses.items():
                    if address in addresses and port in (None, urlsplit(endpoint).port):
                        earlier = self._waiting.get(endpoint)
                        self._waiting[endpoint] = Call(connection, url)
                        unwanted = earlier.connection if earlier else None
                        return
                self._stranger = f"{address}, which announced {printable(url)},"
        finally:
            if unwanted is not None:
                unwanted.close()


async def _addresses_of(endpoint: str) -> set[str]:
    found = await asyncio.get_running_loop().getaddrinfo(urlsplit(endpoint).hostname, None)
    return {str(address[0]) for *_, address in found}


async def _announced_url(connection: socket.socket) -> str:
    """From a ReverseHello: its header, then the server's URI and the URL, each after its length."""
    kind, size = struct.unpack("<4sI", await _receive(connection, 8))
    if kind != b"RHEF" or size > _LONGEST_HELLO:
        raise ValueError(kind)
    body = await _receive(connection, size - 8)
    url_at = 4 + max(struct.unpack_from("<i", body)[0], 0)
    return body[url_at + 4 :][: max(struct.unpack_from("<i", body, url_at)[0], 0)].decode()


async def _receive(connection: socket.socket, size: int) -> bytes:
    data = b""
    while len(data) < size:
        if not (more := await asyncio.get_running_loop().sock_recv(connection, size - len(data))):
            raise ConnectionError
        data += more
    return data
