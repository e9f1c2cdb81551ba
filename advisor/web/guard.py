"""What every request passes first: host, origin, rate and size. Every response gets the same headers."""

import asyncio
import ipaddress
import socket
from collections.abc import Callable

from fastapi import HTTPException, Request
from fastapi.responses import JSONResponse
from starlette.requests import ClientDisconnect
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from advisor.config.service import Http
from advisor.web.limits import RateLimit

MAX_BODY_BYTES = 64 * 1024
BODY_TIMEOUT_S = 5.0
# Refusing costs time too, so a client that retries at once is made to wait.
_REFUSAL_PAUSE_S = 0.25
# Monitors reach these under names that the daemon cannot know, and must not be crowded out.
_PROBES = {"/healthz", "/readyz", "/metrics"}
_POLICY = "default-src 'self'; object-src 'none'; base-uri 'none'; form-action 'none'; frame-ancestors {}"
_HEADERS = [
    (b"x-content-type-options", b"nosniff"),
    (b"referrer-policy", b"same-origin"),
    (b"cross-origin-resource-policy", b"same-origin"),
    (b"cache-control", b"no-store"),
]


def client_of(request: Request) -> str:
    return request.client.host if request.client else ""


class Guard:
    """`settings` gives the [http] table in force, which a reload may replace."""

    def __init__(self, app: ASGIApp, settings: Callable[[], Http]) -> None:
        self._app = app
        self._settings = settings
        self._own_names = {"localhost", socket.gethostname().lower()}
        self._requests = RateLimit("requests", per_second=100, burst=500)
        self._probes = RateLimit("requests", per_second=100, burst=500)

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        http = self._settings()
        asked = scope["path"]
        if asked.startswith(f"{http.path_prefix}/"):
            scope = {**scope, "path": asked.removeprefix(http.path_prefix)}
        # Only the view that cannot act may be framed, so that no page can trick an operator into a click.
        framers = " ".join(http.embed_origins) if scope["path"] == "/embed" else ""
        policy = b"content-security-policy", _POLICY.format(framers or "'none'").encode()

        async def send_with_headers(message: Message) -> None:
            if message["type"] == "http.response.start":
                if message["status"] == 429:
                    await asyncio.sleep(_REFUSAL_PAUSE_S)
                message["headers"] = [*message.get("headers", []), policy, *_HEADERS]
            await send(message)

        request = Request(scope, receive)
        try:
            self._admit(request, http)
            if asked == http.path_prefix:
                # The pages' links are relative, so their folder needs its slash.
                raise HTTPException(308, "Add a slash to the address.", {"Location": f"{asked}/"})
            if request.method not in ("GET", "HEAD"):
                _check_origin(request)
                receive = _replaying(await _json_body(request), receive)
        except HTTPException as refusal:
            response = JSONResponse({"detail": refusal.detail}, refusal.status_code, refusal.headers)
            await response(scope, receive, send_with_headers)
        except ClientDisconnect:
            return
        else:
            await self._app(scope, receive, send_with_headers)

    def _admit(self, request: Request, http: Http) -> None:
        if request.scope["path"] in _PROBES:
            self._probes.take(client_of(request))
            return
        self._requests.take(client_of(request))
        # Another site can point its own name at this address, and so pass for the same origin.
        name = _host_name(request.headers.get("host", ""))
        allowed = self._own_names | {_host_name(host) for host in [http.listen, *http.allowed_hosts]}
        if name not in allowed and not _is_address(name):
            raise HTTPException(421, f"Unknown host name {name[:100]!r}. Add it to http.allowed_hosts.")


def _host_name(host: str) -> str:
    name = host[1:].partition("]")[0] if host.startswith("[") else host.partition(":")[0]
    return name.lower().rstrip(".")


def _is_address(name: str) -> bool:
    try:
        ipaddress.ip_address(name)
    except ValueError:
        return False
    return True


def _check_origin(request: Request) -> None:
    """Browsers say where a request comes from. Other clients send neither header."""
    site, origin = request.headers.get("sec-fetch-site"), request.headers.get("origin")
    # A proxy may put the browser's host in the second header, which no other site's page can send.
    hosts = request.headers.get("host"), request.headers.get("x-forwarded-host", "").partition(",")[0] or None
    own_origin = origin is None or origin.partition("://")[2] in hosts
    if not (site == "same-origin" if site else own_origin):
        raise HTTPException(
            403, "Requests from another site's page are refused. A proxy must pass the Host header on."
        )


async def _json_body(request: Request) -> bytes:
    too_large = HTTPException(413, f"The request is larger than {MAX_BODY_BYTES // 1024} KiB.")
    if int(request.headers.get("content-length", 0)) > MAX_BODY_BYTES:
        raise too_large
    body = bytearray()
    try:
        async with asyncio.timeout(BODY_TIMEOUT_S):
            async for chunk in request.stream():
                body += chunk
                if len(body) > MAX_BODY_BYTES:
                    raise too_large
    except TimeoutError:
        raise HTTPException(408, "The request took too long to arrive.", {"Connection": "close"}) from None
    if (
        body
        and request.headers.get("content-type", "").partition(";")[0].strip().lower() != "application/json"
    ):
        raise HTTPException(415, "Send JSON, with the header Content-Type: application/json.")
    return bytes(body)


def _replaying(body: bytes, receive: Receive) -> Receive:
    unread: list[Message] = [{"type": "http.request", "body": body}]

    async def replay() -> Message:
        return unread.pop() if unread else await receive()

    return replay
