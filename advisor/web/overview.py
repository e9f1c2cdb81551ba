"""One page for several units. It only looks: each unit stays its own process, with its own display."""

import asyncio
import logging
import threading

from fastapi import FastAPI
from fastapi.responses import PlainTextResponse
from starlette.types import ASGIApp

from advisor import __version__
from advisor.advice.records import Record
from advisor.config.overview import OverviewConfig
from advisor.web.guard import Guard
from advisor.web.pages import page_routes
from advisor.web.server import HttpServer
from advisor.web.unit_watch import UnitState, UnitWatch

log = logging.getLogger(__name__)


class Overview(Record):
    release: str
    name: str
    units: list[UnitState]


async def serve_overview(config: OverviewConfig, stop: asyncio.Event) -> None:
    watches = [UnitWatch(config, name) for name in config.units]
    server, stopped = HttpServer(_create_app(config, watches), config.http), threading.Event()
    await server.start()
    try:
        for watch in watches:
            watch.start(stopped)
        log.info("The overview is at %s%s/", server.url, config.http.path_prefix)
        await stop.wait()
    finally:
        stopped.set()
        await server.stop()


def _create_app(config: OverviewConfig, watches: list[UnitWatch]) -> ASGIApp:
    app = FastAPI(openapi_url=None)

    @app.get("/api/overview")
    async def overview() -> Overview:
        return Overview(release=__version__, name=config.name, units=[watch.state() for watch in watches])

    @app.get("/healthz", response_class=PlainTextResponse)
    async def health() -> str:
        return "ok\n"

    app.include_router(page_routes({"/": "overview.html", "/embed": "overview.html"}))
    return Guard(app, lambda: config.http)
