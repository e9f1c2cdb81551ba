"""The routes, the guard and the display's files, put together."""

from pathlib import Path

from fastapi import FastAPI, HTTPException, Request
from fastapi.exceptions import RequestValidationError
from fastapi.responses import JSONResponse, Response
from starlette.types import ASGIApp

from advisor import __version__
from advisor.advice.records import Record
from advisor.errors import AdvisorError, InputError
from advisor.web import api
from advisor.web.backend import Backend
from advisor.web.guard import Guard

_STATIC = Path(__file__).parent / "static"
# Stated here because a host's own table may call a script plain text, which browsers refuse to run.
_MEDIA_TYPES = {".html": "text/html", ".css": "text/css", ".js": "text/javascript", ".svg": "image/svg+xml"}


class Refusal(Record):
    detail: str


def create_app(backend: Backend) -> ASGIApp:
    # The interactive documentation pages are off: they load their scripts from the internet.
    app = FastAPI(
        title="advisor",
        summary="Advice on a plant's setpoints. Nothing here moves the plant.",
        version=__version__,
        docs_url=None,
        redoc_url=None,
        generate_unique_id_function=lambda route: route.name,
        exception_handlers={RequestValidationError: _malformed, AdvisorError: _refused},
    )
    app.include_router(api.monitoring_routes(backend))
    for routes in (api.advice_routes, api.history_routes, api.action_routes):
        app.include_router(routes(backend), responses={"4XX": {"model": Refusal, "description": "Refused"}})
    _serve_display(app)
    return Guard(app, backend)


def _serve_display(app: FastAPI) -> None:
    # Read once, so that an upgrade on disk cannot pair new scripts with the running daemon.
    files = {
        path.name: (path.read_bytes(), _MEDIA_TYPES[path.suffix])
        for path in _STATIC.iterdir()
        if path.suffix in _MEDIA_TYPES
    }

    @app.get("/static/{name}", include_in_schema=False)
    async def static(name: str) -> Response:
        if name not in files:
            raise HTTPException(404)
        body, media_type = files[name]
        return Response(body, media_type=media_type)

    @app.api_route("/", methods=["GET", "HEAD"], include_in_schema=False)
    async def page() -> Response:
        return await static("index.html")


async def _malformed(_request: Request, error: RequestValidationError) -> Response:
    faults = [
        f"{'.'.join(map(str, fault['loc']))[:100]}: {fault['msg'][:200]}." for fault in error.errors()[:3]
    ]
    return _refusal(" ".join(faults), 422)


async def _refused(_request: Request, error: AdvisorError) -> Response:
    return _refusal(str(error), 422 if isinstance(error, InputError) else 503)


def _refusal(message: str, status: int) -> Response:
    # The message may quote the request, and JSON can carry halves of characters that UTF-8 cannot.
    return JSONResponse({"detail": message[:1000].encode(errors="replace").decode()}, status)
