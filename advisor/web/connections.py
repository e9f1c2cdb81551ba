"""HTTP connections that cannot be held for ever, or in numbers that keep /healthz and /metrics out."""

import asyncio
import contextlib
import logging
import math
import ssl
import time
from typing import Any

from uvicorn.protocols.http.h11_impl import H11Protocol

log = logging.getLogger(__name__)

MAX_CONNECTIONS = 256
# For a client to send a request's headers, TLS handshake included, or to take more of its answer.
CLIENT_TIMEOUT_S = 30.0
_WARN_EVERY_S = 600.0


class Places:
    """A new connection is always let in, in place of the one that has kept us waiting longest."""

    def __init__(self) -> None:
        self.taken: set[Connection] = set()
        self._warned_at = -math.inf

    def give(self, newcomer: "Connection") -> None:
        if len(self.taken) >= MAX_CONNECTIONS:
            loser = self._idlest()
            loser.abort()
            if time.monotonic() - self._warned_at > _WARN_EVERY_S:
                self._warned_at = time.monotonic()
                log.warning(
                    "All %d HTTP connections are taken, so the idlest are being closed, first one from %s.",
                    MAX_CONNECTIONS,
                    loser.address,
                )
        self.taken.add(newcomer)

    def _idlest(self) -> "Connection":
        """A crowd that has asked for nothing makes room among itself, and spares the open displays.

        A few such connections are no crowd: they are newcomers whose first request is on its way.
        """
        silent = {each for each in self.taken if each.cycle is None}
        candidates = silent if len(silent) > MAX_CONNECTIONS // 2 else self.taken
        return min(candidates, key=lambda each: (not each.waits_for_client(), each.progress_at))


class Connection(H11Protocol):
    """uvicorn times a connection only between two requests, and does not see it until TLS is set up."""

    def __init__(self, places: Places, tls: ssl.SSLContext | None, **uvicorns: Any) -> None:
        super().__init__(**uvicorns)
        self._places = places
        self._tls = tls
        self._handshake: asyncio.Task[None] | None = None
        self._early = b""  # what came with the end of the handshake
        self._unsent = 0
        self.progress_at = time.monotonic()

    def connection_made(self, transport: asyncio.Transport) -> None:  # type: ignore[override]
        self._socket = transport
        self.address = (transport.get_extra_info("peername") or ["an unknown address"])[0]
        self._timer = self.loop.call_later(CLIENT_TIMEOUT_S, self._check_progress)
        self._places.give(self)
        if self._tls is None:
            super().connection_made(transport)
        else:
            self._handshake = self.loop.create_task(self._shake_hands(self._tls))

    def connection_lost(self, exc: Exception | None) -> None:
        self._release()
        if self.transport is not None:
            super().connection_lost(exc)

    def data_received(self, data: bytes) -> None:
        if self.transport is None:
            self._early += data
            return
        request = self.cycle
        super().data_received(data)
        if self.cycle is not request:  # a whole head counts as progress, and a trickle of bytes does not
            self.progress_at = time.monotonic()

    def on_response_complete(self) -> None:
        self.progress_at = time.monotonic()
        super().on_response_complete()

    def pause_writing(self) -> None:
        self.progress_at = time.monotonic()
        super().pause_writing()

    def waits_for_client(self) -> bool:
        request = self.cycle
        return request is None or request.more_body or request.response_complete or self.flow.write_paused

    def abort(self) -> None:
        self._release()
        self._socket.abort()

    def _release(self) -> None:
        self._timer.cancel()
        self._places.taken.discard(self)

    def _check_progress(self) -> None:
        unsent = self._socket.get_write_buffer_size()
        if self._tls and self.transport is not None:
            unsent += self.transport.get_write_buffer_size()
        if unsent != self._unsent or not self.waits_for_client():
            self._unsent, self.progress_at = unsent, time.monotonic()
        left_s = self.progress_at + CLIENT_TIMEOUT_S - time.monotonic()
        if left_s > 0:
            self._timer = self.loop.call_later(left_s, self._check_progress)
        else:
            self.abort()

    async def _shake_hands(self, tls: ssl.SSLContext) -> None:
        secured = None
        if not self._socket.is_closing():
            with contextlib.suppress(OSError):
                secured = await self.loop.start_tls(self._socket, self, tls, server_side=True)
        if secured is None or self._socket.is_closing():
            self.abort()
            return
        super().connection_made(secured)
        if self._early:
            self.data_received(self._early)
