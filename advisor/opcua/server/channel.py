"""One client's connection: its frames, its secure channel, and the time that it has to log in."""

import asyncio
import math
import struct
from collections.abc import AsyncGenerator
from dataclasses import dataclass
from typing import Any

from asyncua import ua
from asyncua.common.connection import SecureConnection, TransportLimits
from asyncua.common.utils import Buffer
from asyncua.crypto.security_policies import SecurityPolicyFactory, SecurityPolicyNone
from asyncua.server.internal_server import InternalServer
from asyncua.ua import ua_binary
from asyncua.ua.uaerrors import BadRequestTooLarge

from advisor.opcua.server.internals import RequestBody
from advisor.opcua.server.limits import Limits
from advisor.opcua.server.refusals import RefusalLog
from advisor.opcua.stack import status

_FRAME_HEADER = struct.Struct("<3scI")  # type, whether more follow, size
_FRAME_TYPES: Any = b"HEL", b"ACK", b"ERR", b"OPN", b"MSG", b"CLO"
_HELLO, _ACKNOWLEDGE, _ERROR, _OPEN, _MESSAGE, _CLOSE = _FRAME_TYPES
_SMALLEST_BUFFER = 1024  # the standard's


@dataclass(frozen=True)
class Request:
    channel: "Channel"
    number: int
    service: ua.NodeId
    header: ua.RequestHeader
    body: RequestBody  # its parameters, not yet decoded

    def answer(self, response: Any) -> None:
        response.ResponseHeader.RequestHandle = self.header.RequestHandle
        message = ua_binary.struct_to_binary(response)
        if len(message) > self.channel.longest_response and not isinstance(response, ua.ServiceFault):
            self.refuse(status("BadResponseTooLarge"))
        else:
            self.channel.send(message, self.number)

    def refuse(self, code: ua.StatusCode) -> None:
        self.answer(ua.ServiceFault(ResponseHeader=ua.ResponseHeader(ServiceResult=code)))


class _ProtocolFault(Exception):
    """Its arguments are a status code's name, and a sentence for the log."""


class Channel:
    def __init__(
        self,
        streams: tuple[asyncio.StreamReader, asyncio.StreamWriter],
        policy: SecurityPolicyFactory,
        limits: Limits,
        refusals: RefusalLog,
    ) -> None:
        self._reader, self._writer = streams
        self._limits = limits
        self._refusals = refusals
        self.address = str((self._writer.get_extra_info("peername") or ["an unknown address"])[0])
        self.own_address = self._writer.get_extra_info("sockname")
        self.longest_response = limits.response_bytes
        self.certificates = b""  # the client's own, and any issuers that it sent after it
        self.logins = 0  # the activated sessions on it
        self._sizes = TransportLimits(limits.frame_bytes, limits.frame_bytes, 0, limits.frame_bytes)
        # It starts without security, which is how a client asks for the endpoints of any server.
        self._secure = SecureConnection(SecurityPolicyNone(), self._sizes)  # type: ignore[no-untyped-call]
        self._secure.set_policy_factories([policy])
        self._wait_for_login()

    @property
    def security(self) -> Any:
        """The policy in force, with both certificates."""
        return self._secure.security_policy

    @property
    def has_opened(self) -> bool:
        return self._secure.is_open()

    @property
    def is_closed(self) -> bool:
        return self._writer.is_closing()

    def add_login(self) -> None:
        self.logins += 1
        self._login_deadline.cancel()
        self._sizes.max_message_size = self._limits.request_bytes

    def remove_login(self) -> None:
        self.logins -= 1
        if not self.logins and not self.is_closed:
            self._wait_for_login()

    def drop(self, code: str, why: str) -> None:
        """Close, and tell both the client and the log why."""
        if not self.is_closed:
            self._refusals.note(f"Dropped an OPC UA client at {self.address}. {why}")
            error: Any = ua.ErrorMessage(status(code))
            error.Reason = why
            self._writer.write(ua_binary.uatcp_to_binary(_ERROR, error))
        self.close()

    def close(self) -> None:
        self._login_deadline.cancel()
        self._writer.transport.abort()  # a plain close would wait for a stalled client to read

    def send(self, message: bytes, number: int, kind: Any = _MESSAGE) -> None:
        if not self.is_closed:
            self._writer.write(self._secure.message_to_binary(message, kind, number))

    async def requests(self, server: InternalServer) -> AsyncGenerator[Request, None]:
        """Ends with the connection. The next request is not read until the client has taken its answers."""
        try:
            self._greet(await self._next_frame(_HELLO))
            while not self.is_closed:
                expected = (_OPEN, _MESSAGE, _CLOSE) if self.has_opened else (_OPEN,)
                header, body = await self._next_frame(*expected)
                if header.MessageType == _CLOSE:
                    break
                message = self._secure.receive_from_header_and_body(header, body)
                if message is not None and header.MessageType == _OPEN:
                    self._open(message, server)
                elif message is not None:
                    yield self._request_in(message)
                await self._writer.drain()
                await asyncio.sleep(0)  # frames that are already here would not give way to other work
        except (asyncio.IncompleteReadError, OSError):
            pass
        except _ProtocolFault as fault:
            self.drop(*fault.args)
        except BadRequestTooLarge:
            self.drop(
                "BadRequestTooLarge", f"It sent a request of over {self._sizes.max_message_size} bytes."
            )
        except Exception:
            why = "Its message is malformed, or not secured as publish.security and publish.mode ask."
            self.drop("BadSecurityChecksFailed", why)
        finally:
            self.close()

    async def _next_frame(self, *expected: bytes) -> tuple[ua.Header, Buffer]:
        """Judged by its first eight bytes, before the rest is waited for."""
        start = await self._reader.readexactly(_FRAME_HEADER.size)
        kind, _, size = _FRAME_HEADER.unpack(start)
        if kind not in expected or size <= _FRAME_HEADER.size:
            raise _ProtocolFault(
                "BadTcpMessageTypeInvalid", "What it sent is not OPC UA, or is out of order."
            )
        if size > self._sizes.max_recv_buffer:
            why = f"It announced a frame of over {self._sizes.max_recv_buffer} bytes."
            raise _ProtocolFault("BadTcpMessageTooLarge", why)
        frame = Buffer(start + await self._reader.readexactly(size - _FRAME_HEADER.size))
        return ua_binary.header_from_binary(frame), frame

    def _greet(self, frame: tuple[ua.Header, Buffer]) -> None:
        """Agree the sizes. Each side's send buffer is the other's receive buffer."""
        hello = ua_binary.struct_from_binary(ua.Hello, frame[1])
        if min(hello.SendBufferSize, hello.ReceiveBufferSize) < _SMALLEST_BUFFER:
            raise _ProtocolFault("BadConnectionRejected", f"Its buffers are under {_SMALLEST_BUFFER} bytes.")
        sizes, limits = self._sizes, self._limits
        sizes.max_recv_buffer = min(hello.SendBufferSize, limits.frame_bytes)
        sizes.max_send_buffer = min(hello.ReceiveBufferSize, limits.frame_bytes)
        # Headers, padding and a signature take under 128 bytes of a frame.
        sizes.max_chunk_count = math.ceil(limits.request_bytes / (sizes.max_recv_buffer - 128))
        it_takes = hello.MaxMessageSize, hello.MaxChunkCount * (sizes.max_send_buffer - 128)
        self.longest_response = min(size for size in (*it_takes, limits.response_bytes) if size)
        agreed: Any = ua.Acknowledge()
        agreed.ReceiveBufferSize, agreed.SendBufferSize = sizes.max_recv_buffer, sizes.max_send_buffer
        agreed.MaxMessageSize, agreed.MaxChunkCount = limits.request_bytes, sizes.max_chunk_count
        self._writer.write(ua_binary.uatcp_to_binary(_ACKNOWLEDGE, agreed))

    def _open(self, message: Any, server: InternalServer) -> None:
        """Open the secure channel, or renew its keys."""
        request = self._request_in(message)
        wanted = request.body.decode(ua.OpenSecureChannelParameters)
        if not self.has_opened:
            asked = message.SecurityHeader()
            self._secure.select_policy(asked.SecurityPolicyURI, asked.SenderCertificate, wanted.SecurityMode)
            if self.security.peer_certificate:  # or they have signed nothing
                self.certificates = asked.SenderCertificate
        response = ua.OpenSecureChannelResponse(Parameters=self._secure.open(wanted, server))
        response.ResponseHeader.RequestHandle = request.header.RequestHandle
        self.send(ua_binary.struct_to_binary(response), request.number, _OPEN)

    def _request_in(self, message: Any) -> Request:
        body = RequestBody(bytes(message.body()))
        service = ua_binary.nodeid_from_binary(body)
        return Request(self, message.SequenceHeader().RequestId, service, body.decode(ua.RequestHeader), body)

    def _wait_for_login(self) -> None:
        self._sizes.max_message_size = self._limits.frame_bytes
        wait_s = self._limits.login_s
        self._login_deadline = asyncio.get_running_loop().call_later(
            wait_s, self.drop, "BadTimeout", f"It did not log in within {wait_s:g} s."
        )
