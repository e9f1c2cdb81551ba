"""Every use of asyncua's private names by the plant client. A test fails if one of them goes."""

import asyncio
import math
import socket
import time
from datetime import UTC, datetime
from typing import Any
from urllib.parse import urlparse

from asyncua import ua
from asyncua.client.client import Client
from asyncua.client.ua_client import UaClientState
from asyncua.common.utils import Buffer
from asyncua.ua.ua_binary import struct_from_binary
from asyncua.ua.uaerrors._base import UaStatusCodeError

from advisor.opcua.stack import status

__all__ = ["UaStatusCodeError"]

_LARGEST_ANSWER = 100 * 2**20
_CHUNK_OVERHEAD = 128  # bytes of headers, padding and signature, at most


class RequestLimit:
    """Mends the transport's limits. Make it just after the server has acknowledged our hello.

    asyncua swaps the sizes of the two buffers, and holds answers to the limits that were stated for requests.
    It sends a request of any size, at which a server may hang up: here that is BadRequestTooLarge.
    """

    def __init__(self, client: Client) -> None:
        protocol: Any = client.uaclient.protocol
        connection, limits = protocol._connection, protocol._connection._limits
        # asyncua's own server states them swapped too, so only the smaller is safe to send.
        limits.max_send_buffer = min(limits.max_send_buffer, limits.max_recv_buffer)
        self._bytes = math.inf
        self.lower_to(limits.max_message_size)
        self.lower_to(limits.max_chunk_count * (limits.max_send_buffer - _CHUNK_OVERHEAD))
        limits.max_recv_buffer = limits.max_message_size = _LARGEST_ANSWER
        limits.max_chunk_count = 0
        encode, receive = connection.message_to_binary, connection._receive

        def encode_within_limit(message: bytes, **options: Any) -> Any:
            if len(message) + _CHUNK_OVERHEAD > self._bytes:
                status("BadRequestTooLarge").check()
            return encode(message, **options)

        def receive_or_fail(chunk: Any) -> Any:
            """asyncua drops an answer that the server gave up as too large, and lets its request time out."""
            if chunk.MessageHeader.ChunkType == ua.ChunkType.Abort:
                waiting = protocol._callbackmap.pop(chunk.SequenceHeader.RequestId, None)
                if waiting is not None and not waiting.done():
                    why = struct_from_binary(ua.ErrorMessage, Buffer(chunk.Body))
                    waiting.set_exception(UaStatusCodeError(why.Error.value))  # type: ignore[no-untyped-call]
            return receive(chunk)

        connection.message_to_binary, connection._receive = encode_within_limit, receive_or_fail

    def lower_to(self, stated: int) -> None:
        """0 states no limit."""
        self._bytes = min(self._bytes, stated or math.inf)


async def create_session(client: Client, offers: list[ua.EndpointDescription]) -> ua.CreateSessionResult:
    """asyncua needs our endpoint among those of the answer, which some servers give in discovery alone."""
    services: Any = client.uaclient
    create = services.create_session

    async def with_endpoints(parameters: ua.CreateSessionParameters) -> Any:
        result = await create(parameters)
        result.ServerEndpoints = [each for each in result.ServerEndpoints or [] if each.EndpointUrl] or offers
        return result

    services.create_session = with_endpoints
    try:
        return await client.create_session()
    finally:
        del services.create_session


async def connect_over(client: Client, connection: socket.socket) -> None:
    """In place of `connect_socket`, on a connection that the server opened."""
    services: Any = client.uaclient
    await asyncio.get_running_loop().create_connection(services._make_protocol, sock=connection)
    services._set_state(UaClientState.SOCKET_OPEN)


def pace_publishing(client_services: Any, least_s: float) -> None:
    """asyncua sends the next Publish as soon as the last is answered, which a server may do at once."""
    publish, due = client_services.session.publish, 0.0

    async def paced(acknowledgements: Any) -> Any:
        nonlocal due
        await asyncio.sleep(due - time.monotonic())
        due = time.monotonic() + least_s
        response = await publish(acknowledgements)
        if response.Parameters.MoreNotifications and response.Parameters.NotificationMessage.NotificationData:
            due = 0.0
        return response

    client_services.session.publish = paced


def address(client: Client, url: str) -> None:
    """The URL that the client names in its hello and its requests."""
    client._server_url = urlparse(url)


def use_login_policy(client: Client, policy: ua.UserTokenPolicy) -> None:
    """asyncua takes the first of a kind that the server lists."""
    client._policy_ids = [policy]


def prolong_token(client: Client) -> None:
    """Answers still come under the outgoing token after a renewal, so it must hold until the next.

    asyncua gives its keys no grace, and dates it by the server's clock, which may be hours off.
    """
    protocol: Any = client.uaclient.protocol
    protocol._connection.security_token.CreatedAt = datetime.now(UTC)
    protocol._connection.security_policy.symmetric_cryptography.key_expiration = math.inf


def hang_up(client: Client) -> None:
    protocol: Any = client.uaclient.protocol
    if protocol is not None:
        # Its late report of the loss would otherwise be taken for that of the next connection.
        protocol.on_connection_lost = None
        if protocol.transport is not None:
            protocol.transport.abort()
    client.disconnect_socket()
