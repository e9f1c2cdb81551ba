"""The routes that report on a period. Docstrings here are the OpenAPI description's text."""

import functools
import time
from collections.abc import Callable
from datetime import UTC, datetime, timedelta
from typing import Annotated, Any

from fastapi import APIRouter, Depends, Query
from fastapi.responses import Response

from advisor import clock
from advisor.errors import AdvisorError, InputError
from advisor.web.backend import Backend
from advisor.web.export import benefit_csv
from advisor.web.limits import Lane
from advisor.web.reports import Benefit, Handover, LoggedMove, Period, Summary, open_faults

_MOST_LISTED = 1000
_EARLIEST, _LATEST = datetime(1970, 1, 1, tzinfo=UTC), datetime(3000, 1, 1, tzinfo=UTC)
_TIME = "ISO 8601, in UTC unless it says otherwise, or seconds since the epoch"

Span = tuple[datetime, datetime]


def _last(hours: int) -> Any:
    """The period of a request, cut off at the present. Without `from` it is this long."""

    async def period(
        start: Annotated[datetime | None, Query(alias="from", description=_TIME)] = None,
        end: Annotated[datetime | None, Query(alias="to", description=f"{_TIME}; now by default")] = None,
    ) -> Span:
        now = clock.now()
        end = now if end is None else _checked("to", end)
        start = end - timedelta(hours=hours) if start is None else _checked("from", start)
        if start >= end:
            raise InputError("`from` must be earlier than `to`, which is now unless given.")
        return start, max(start, min(end, now))

    return Depends(period)


def _checked(key: str, moment: datetime) -> datetime:
    moment = moment if moment.tzinfo else moment.replace(tzinfo=UTC)
    if not _EARLIEST <= moment < _LATEST:
        raise InputError(f"`{key}` must be in the years 1970 to 2999.")
    return moment.astimezone(UTC)


def report_routes(backend: Backend, lane: Lane) -> APIRouter:
    router = APIRouter()
    day, shift = _last(24), _last(12)
    summary_of_unit, summaries = _summariser(backend), Lane("summaries")

    @router.get("/moves")
    async def moves(
        span: Annotated[Span, day], limit: Annotated[int, Query(ge=1, le=_MOST_LISTED)] = 500
    ) -> list[LoggedMove]:
        """The latest `limit` moves that stood in the period (24 hours by default), oldest first."""
        return await lane.run(lambda: backend.moves(*span, limit))

    @router.get("/benefit", response_model=Benefit)
    async def benefit(span: Annotated[Span, day]) -> Response:
        """What the advice earned in the period: the last 24 hours by default."""
        body = await lane.run(lambda: backend.benefit(*span).model_dump_json())
        return Response(body, media_type="application/json")

    @router.get("/benefit.csv", response_class=Response, responses={200: {"content": {"text/csv": {}}}})
    async def benefit_as_csv(span: Annotated[Span, day]) -> Response:
        """The same: a row for the whole period, then one for each of its parts."""
        return Response(
            await lane.run(lambda: benefit_csv(backend.benefit(*span))),
            media_type="text/csv",
            headers={"Content-Disposition": 'attachment; filename="benefit.csv"'},
        )

    @router.get("/handover")
    async def handover(span: Annotated[Span, shift]) -> Handover:
        """The moves and actions of the period (12 hours by default), and the orders and faults that stand."""
        made, actions = await lane.run(
            lambda: (backend.moves(*span, _MOST_LISTED), backend.action_log(_MOST_LISTED, span))
        )
        advice = backend.advice()
        return Handover(
            start=span[0],
            end=span[1],
            moves=made,
            actions=actions[::-1],
            status=advice.status,
            health=advice.health,
            choices=backend.choices,
            prices=advice.prices,
            faults=open_faults(advice),
        )

    @router.get("/summary")
    async def summary() -> Summary:
        """The unit in brief, for an overview: its verdict, its health, and the last 24 hours' benefit."""
        return await summaries.run(summary_of_unit)

    return router


def _summariser(backend: Backend) -> Callable[[], Summary]:
    @functools.lru_cache(maxsize=1)
    def last_day(_version: tuple[int, float]) -> Period | None:
        now = clock.now()
        try:
            whole = backend.benefit(now - timedelta(days=1), now)
        except AdvisorError:
            return None  # the verdict matters more
        return Period(**{field: getattr(whole, field) for field in Period.model_fields})

    def summary() -> Summary:
        advice, config = backend.advice(), backend.config
        return Summary(
            name=config.name,
            time=advice.time,
            status=advice.status,
            health=advice.health,
            reason=advice.reasons[0] if advice.reasons else None,
            move_state=advice.move.state if advice.move else None,
            move_purpose=advice.move.purpose if advice.move else None,
            labels={name: objective.title(name) for name, objective in config.objectives.items()},
            benefit=last_day((advice.cycle, time.monotonic() // 60)),
        )

    return summary
