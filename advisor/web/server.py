"""The HTTP server, run on the daemon's event loop."""

import asyncio
import contextlib
import functools
import socket
import ssl
from collections.abc import Iterator
from typing import Any

import uvicorn
from starlette.types import ASGIApp

from advisor.config.service import Http
from advisor.errors import AdvisorError, InputError
from advisor.web.app import MoreRoutes, create_app
from advisor.web.backend import Backend
from advisor.web.connections import MAX_CONNECTIONS, Connection, Places

_MAX_HEAD_BYTES = 64 * 1024  # a request's line and headers


class _Uvicorn(uvicorn.Server):
    @contextlib.contextmanager
    def capture_signals(self) -> Iterator[None]:
        yield  # signals are the daemon's business


class HttpServer:
    def __init__(self, app: ASGIApp, http: Http) -> None:
        self._app = app
        self._http = http
        self._places = Places()
        self._running: tuple[_Uvicorn, asyncio.Task[None]] | None = None
        self.url = _url(http, http.port)

    async def start(self) -> None:
        http = self._http
        connection: Any = functools.partial(Connection, self._places, _tls_context(http))
        settings = uvicorn.Config(
            self._app,
            http=connection,
            ws="none",
            lifespan="off",
            log_config=None,
            log_level="error",
            access_log=False,
            proxy_headers=False,
            server_header=False,
            backlog=MAX_CONNECTIONS // 2,  # accepted at one go, which must not displace each other
            h11_max_incomplete_event_size=_MAX_HEAD_BYTES,
        )
        listener = _listen(http)
        self.url = _url(http, listener.getsockname()[1])
        server = _Uvicorn(settings)
        task = asyncio.create_task(server.serve([listener]), name="http")
        while not server.started:
            if task.done():
                listener.close()
                raise AdvisorError(f"Cannot serve HTTP on {http.listen}: {task.exception()}")
            await asyncio.sleep(0.005)
        self._running = server, task

    async def stop(self) -> None:
        if self._running is None:
            return
        (server, task), self._running = self._running, None
        server.should_exit = True
        for listener in server.servers:
            listener.close()
        # Requests under way get a moment; a stalled download or an idle TLS peer is not waited for.
        await asyncio.wait([task], timeout=0.5)
        while not task.done():
            server.force_exit = True
            self._abort_connections()
            if not (await asyncio.wait([task], timeout=0.5))[0]:
                task.cancel()
        self._abort_connections()  # uvicorn knows nothing of those still in their TLS handshake

    def _abort_connections(self) -> None:
        for connection in list(self._places.taken):
            connection.abort()


class WebServer(HttpServer):
    """The daemon's. Its address and TLS files are fixed; everything else follows `backend.config`."""

    def __init__(self, backend: Backend, more_routes: MoreRoutes | None = None) -> None:
        super().__init__(create_app(backend, more_routes), backend.config.http)


def _url(http: Http, port: int) -> str:
    host = {"0.0.0.0": "127.0.0.1", "::": "::1"}.get(http.host, http.host)
    scheme = "https" if http.certificate else "http"
    return f"{scheme}://[{host}]:{port}" if ":" in host else f"{scheme}://{host}:{port}"


def _listen(http: Http) -> socket.socket:
    family = socket.AF_INET6 if ":" in http.host else socket.AF_INET
    try:
        listener = socket.create_server((http.host, http.port), family=family)
    except (OSError, TypeError) as error:  # a malformed host name is a TypeError
        reason = str(getattr(error, "strerror", None) or error).partition(" (while")[0]
        raise AdvisorError(
            f"Cannot serve HTTP on {http.listen}: {reason}. Stop whatever holds it, or change http.listen."
        ) from None
    # Connections inherit these: a body does not wait 40 ms behind its headers, and dead peers are dropped.
    listener.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
    listener.setsockopt(socket.SOL_SOCKET, socket.SO_KEEPALIVE, 1)
    return listener


def _tls_context(http: Http) -> ssl.SSLContext | None:
    if http.certificate is None or http.private_key is None:
        return None
    for key, path in (("certificate", http.certificate), ("private_key", http.private_key)):
        try:
            path.open("rb").close()
        except OSError as error:
            raise InputError(f"http.{key}: cannot read {path}: {error.strerror}.") from None
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    context.minimum_version = ssl.TLSVersion.TLSv1_2
    try:
        # With no password given, OpenSSL would prompt for one on the terminal.
        context.load_cert_chain(http.certificate, http.private_key, password="")
    except ssl.SSLError:
        raise InputError(
            f"http.certificate and http.private_key: cannot use {http.certificate} with {http.private_key}. "
            "Give a PEM certificate and its own PEM key, with no passphrase."
        ) from None
    return context
