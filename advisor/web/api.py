"""The routes. Docstrings here are the OpenAPI description's text."""

import functools
import time
from datetime import timedelta
from itertools import islice
from typing import Annotated

from fastapi import APIRouter, Body, Depends, Query, Request
from fastapi.responses import PlainTextResponse, Response, StreamingResponse
from prometheus_client import CONTENT_TYPE_LATEST
from pydantic import BaseModel, ConfigDict, TypeAdapter

from advisor import clock
from advisor.advice import Advice, Choices, WhatIf
from advisor.advice.choices import Action
from advisor.advice.records import Learning, Record
from advisor.web.backend import Backend, LoggedAdvice
from advisor.web.display import DisplayFeed
from advisor.web.export import csv_chunks
from advisor.web.guard import client_of
from advisor.web.limits import Lane, RateLimit
from advisor.web.operators import Operators
from advisor.web.report_routes import report_routes
from advisor.web.reports import LoggedAction

_CYCLES = TypeAdapter(list[LoggedAdvice])


class Trial(BaseModel):
    model_config = ConfigDict(extra="forbid", allow_inf_nan=False, strict=True)

    setpoints: dict[str, float]


class Operator(Record):
    name: str


def _json(body: str | bytes) -> Response:
    return Response(body, media_type="application/json")


def monitoring_routes(backend: Backend) -> APIRouter:
    router = APIRouter(tags=["monitoring"], default_response_class=PlainTextResponse)

    @router.head("/healthz", include_in_schema=False)
    @router.get("/healthz")
    async def health() -> Response:
        """200 while cycles complete, whatever their advice; else 503."""
        if backend.is_alive():
            return PlainTextResponse("ok\n")
        return PlainTextResponse("cycles have stopped completing\n", 503)

    @router.head("/readyz", include_in_schema=False)
    @router.get("/readyz")
    async def readiness() -> Response:
        """200 while there is valid advice; else 503, with the reasons."""
        advice = backend.advice()
        if advice.status != "withheld":
            return PlainTextResponse("ok\n")
        return PlainTextResponse(f"withheld: {' '.join(reason.message for reason in advice.reasons)}\n", 503)

    @router.get("/metrics")
    async def metrics() -> Response:
        """Metrics in the Prometheus text format."""
        return Response(backend.metrics(), media_type=CONTENT_TYPE_LATEST)

    return router


def advice_routes(backend: Backend) -> APIRouter:
    router = APIRouter(prefix="/api", tags=["advice"])
    feed = DisplayFeed(backend)
    trials, lane = RateLimit("what-if requests", per_second=5, burst=20), Lane("what-if requests")

    @router.get("/advice", response_model=Advice)
    async def advice() -> Response:
        """The latest advice, with the Pareto front. It is withheld once it has expired."""
        return _json(backend.advice().model_dump_json())

    @router.get("/display", include_in_schema=False)
    async def display(revision: str = "") -> Response:
        return _json(feed.read(revision).model_dump_json())

    @router.post("/what-if", response_model=WhatIf)
    async def what_if(trial: Trial, request: Request) -> Response:
        """Predict for these setpoints, and change nothing. One that is left out keeps its present value."""
        trials.take(client_of(request))
        return _json(await lane.run(lambda: backend.what_if(trial.setpoints).model_dump_json()))

    @router.get("/learning", response_model=Learning)
    async def learning() -> Response:
        """Each output's slope in each setpoint, as the model has it and as learned from the plant."""
        return _json(await lane.run(lambda: backend.learning().model_dump_json()))

    return router


def history_routes(backend: Backend) -> APIRouter:
    router = APIRouter(prefix="/api", tags=["history"])
    lane = Lane("requests for history")

    @functools.lru_cache(maxsize=6)
    def shared_trend(span_s: float, points: int, _version: tuple[int, float]) -> bytes:
        return _CYCLES.dump_json(backend.trend(clock.now() - timedelta(seconds=span_s), points))

    @router.get("/trend", response_model=list[LoggedAdvice])
    async def trend(
        span_s: Annotated[float, Query(gt=0, le=366 * 86400)] = 8 * 3600,
        points: Annotated[int, Query(ge=2, le=1000)] = 400,
    ) -> Response:
        """Cycles of the last `span_s` seconds, oldest first, evenly thinned to at most `points`."""
        version = backend.advice().cycle, time.monotonic() // 60
        return _json(await lane.run(lambda: shared_trend(span_s, points, version)))

    @router.get("/log", response_model=list[LoggedAdvice])
    async def advice_log(
        before_cycle: Annotated[int | None, Query(ge=0, lt=2**63)] = None,
        only_moves: bool = False,
        limit: Annotated[int, Query(ge=1, le=500)] = 50,
    ) -> Response:
        """Past advice, newest first. For the next page, pass the last `cycle` as `before_cycle`."""

        def page() -> bytes:
            entries = backend.advice_log(before_cycle=before_cycle, only_moves=only_moves)
            return _CYCLES.dump_json(list(islice(entries, limit)))

        return _json(await lane.run(page))

    @router.get("/log.csv", response_class=StreamingResponse, responses={200: {"content": {"text/csv": {}}}})
    async def advice_log_as_csv(only_moves: bool = False) -> Response:
        """All stored advice, newest first."""
        entries = await lane.run(lambda: backend.advice_log(only_moves=only_moves))
        return StreamingResponse(
            csv_chunks(backend.config, entries, lane),
            media_type="text/csv",
            headers={"Content-Disposition": 'attachment; filename="advice-log.csv"'},
        )

    @router.get("/actions")
    async def action_log(limit: Annotated[int, Query(ge=1, le=500)] = 50) -> list[LoggedAction]:
        """Operators' actions, over HTTP and OPC UA alike, newest first."""
        return await lane.run(lambda: backend.action_log(limit))

    router.include_router(report_routes(backend, lane))
    return router


def action_routes(backend: Backend) -> APIRouter:
    router = APIRouter(prefix="/api", tags=["actions"])
    operator = Depends(Operators(backend))
    actions = RateLimit("actions", per_second=2, burst=30)

    @router.post("/sign-in")
    async def sign_in(name: Annotated[str, operator]) -> Operator:
        """Check a credential. It opens no session: send it with each action."""
        return Operator(name=name)

    @router.post("/actions")
    async def act(
        action: Annotated[Action, Body(discriminator="kind")], name: Annotated[str, operator]
    ) -> Choices:
        """Apply an operator's action, of the `kind` given. Returns the choices now in force."""
        actions.take(name)
        await backend.act(action, name, "http")
        return backend.choices

    return router
