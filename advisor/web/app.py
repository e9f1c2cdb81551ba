"""The routes, the guard and the display's files, put together."""

from collections.abc import Callable

from fastapi import APIRouter, FastAPI, Request
from fastapi.exceptions import RequestValidationError
from fastapi.responses import JSONResponse, Response
from starlette.types import ASGIApp

from advisor import __version__
from advisor.advice.records import Record
from advisor.errors import AdvisorError, InputError
from advisor.web import api
from advisor.web.backend import Backend
from advisor.web.guard import Guard
from advisor.web.pages import page_routes

MoreRoutes = Callable[[Backend], APIRouter]  # a rehearsal's, which take precedence over the usual ones


class Refusal(Record):
    detail: str


def create_app(backend: Backend, more_routes: MoreRoutes | None = None) -> ASGIApp:
    # The interactive documentation pages are off: they load their scripts from the internet.
    app = FastAPI(
        title="advisor",
        summary="Advice on a plant's setpoints. Nothing here moves the plant.",
        version=__version__,
        servers=[{"url": "."}],  # holds under any path prefix
        docs_url=None,
        redoc_url=None,
        generate_unique_id_function=lambda route: route.name,
        exception_handlers={RequestValidationError: _malformed, AdvisorError: _refused},
    )
    if more_routes:
        app.include_router(more_routes(backend))
    app.include_router(api.monitoring_routes(backend))
    for routes in (api.advice_routes, api.history_routes, api.action_routes):
        app.include_router(routes(backend), responses={"4XX": {"model": Refusal, "description": "Refused"}})
    app.include_router(page_routes({"/": "index.html", "/embed": "embed.html"}))
    return Guard(app, lambda: backend.config.http)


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
