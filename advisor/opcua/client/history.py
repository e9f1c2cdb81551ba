"""One node's stored values (OPC UA Part 11, raw reads), asked for gently and in pages."""

import asyncio
import time
from collections.abc import AsyncIterator
from contextlib import suppress
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta
from typing import Any

from asyncua import ua
from asyncua.ua.object_ids import ObjectIds

from advisor.opcua.client.batches import TOO_LARGE
from advisor.opcua.client.faults import code_of
from advisor.opcua.client.internals import UaStatusCodeError
from advisor.opcua.client.liveness import stamp_of
from advisor.opcua.client.session import Session
from advisor.opcua.client.statuses import name_of
from advisor.opcua.stack import content, node_id, status, status_of

_TICK = timedelta(milliseconds=1)  # the finest time that all servers tell apart
_LONG_AGO = datetime(1970, 1, 2, tzinfo=UTC)
_SHORTEST_SPAN = timedelta(minutes=5)
_SHORTEST_REST_S = 0.02
_MOST_IDLE_PAGES = 100  # in a row, with nothing new in them
_ASK_FOR_LESS = TOO_LARGE | {"BadTimeout", "BadOutOfMemory", "BadQueryTooComplex", "BadOutOfRange"}
_LOST_ITS_PLACE = {"BadContinuationPointInvalid", "BadNoContinuationPoints"}
_NOTHING_STORED = {"BadNoData", "BadNoDataAvailable", "BadBoundNotFound"}
_NOT_OFFERED = {"BadServiceUnsupported", "BadNotSupported", "BadNotImplemented", "BadUserAccessDenied"}
_OF_ONE_REQUEST = _ASK_FOR_LESS | _LOST_ITS_PLACE | _NOTHING_STORED | _NOT_OFFERED | {"BadInternalError"}

Stamped = tuple[datetime, ua.DataValue]


class NoHistory(Exception):
    """The server will not give this node's history. Its text is the status."""


@dataclass
class Portion:
    """How much one request asks for. It shrinks to what the server takes, and outlives a session."""

    values: int = 1000
    span: timedelta = timedelta(days=1)

    def halve(self) -> bool:
        """False where it was as small as it gets."""
        before = self.values, self.span
        self.values, self.span = (
            min(self.values, max(self.values // 2, 2)),
            max(self.span / 2, _SHORTEST_SPAN),
        )
        return (self.values, self.span) != before


class HistoryReader:
    """One request at a time, then a rest as long as it took: the server is left idle half of the time."""

    def __init__(self, session: Session, portion: Portion) -> None:
        self._session = session
        self._portion = portion

    async def learn_limit(self) -> None:
        (stated,) = await self._session.read(
            [node_id(ObjectIds.HistoryServerCapabilities_MaxReturnDataValues)]
        )
        if isinstance(limit := content(stated), int) and limit > 0:
            self._portion.values = min(self._portion.values, limit)

    async def value_at(self, node: ua.NodeId, moment: datetime) -> ua.DataValue | None:
        """The last one stored by then. Some servers give it as a bound, and others by reading backward."""
        for end, bounds in ((moment + _TICK, True), (_LONG_AGO, False)):
            wanted = _raw(moment, end, 2 if bounds else 1, bounds)
            result = await self._ask(node, wanted)
            await self._release(node, wanted, result)
            if earlier := [value for at, value in _stamped(result) if at <= moment]:
                return earlier[-1]
        return None

    async def pages(
        self, node: ua.NodeId, start: datetime, end: datetime
    ) -> AsyncIterator[tuple[datetime, list[Stamped]]]:
        """The time to go on from, with the values before it, oldest first. Raises NoHistory.

        Some servers cut an answer short and give no continuation point. So a period counts as read only
        once a request for its remainder brings nothing.
        """
        portion = self._portion
        while start < end:
            wanted = _raw(start, min(start + portion.span, end), portion.values, bounds=False)
            point, idle_pages = None, 0
            while True:
                result = await self._ask(node, wanted, point)
                fresh = [(at, value) for at, value in _stamped(result) if start <= at <= wanted.EndTime]
                if fresh:
                    start = fresh[-1][0] + _TICK
                    yield start, fresh
                idle_pages = 0 if fresh else idle_pages + 1
                if not (point := result.ContinuationPoint) or result.StatusCode.is_bad():
                    break
                if idle_pages > _MOST_IDLE_PAGES:
                    await self._release(node, wanted, result)
                    raise NoHistory("empty pages without end")
            code, has_moved_on = name_of(result.StatusCode), start > wanted.StartTime
            if result.StatusCode.is_bad() and code not in _NOTHING_STORED:
                if has_moved_on and code in _LOST_ITS_PLACE:
                    continue
                if code not in _ASK_FOR_LESS | _LOST_ITS_PLACE or not portion.halve():
                    raise NoHistory(code)
            elif not has_moved_on:
                start = wanted.EndTime
                yield start, []

    async def _release(self, node: ua.NodeId, wanted: Any, result: ua.HistoryReadResult) -> None:
        if result.ContinuationPoint:
            with suppress(UaStatusCodeError):
                await self._ask(node, wanted, result.ContinuationPoint, release=True)

    async def _ask(
        self, node: ua.NodeId, wanted: Any, point: Any = None, release: bool = False
    ) -> ua.HistoryReadResult:
        item = ua.HistoryReadValueId(node, ContinuationPoint=point)
        request = ua.HistoryReadParameters(wanted, ua.TimestampsToReturn.Source, release, [item])
        began = time.monotonic()
        try:
            results = await self._session.services.history_read(request)
        except UaStatusCodeError as error:
            if code_of(error) not in _OF_ONE_REQUEST and not code_of(error).startswith("BadHistory"):
                raise
            results = [ua.HistoryReadResult(status(code_of(error)))]
        await asyncio.sleep(max(time.monotonic() - began, _SHORTEST_REST_S))
        return results[0] if results else ua.HistoryReadResult()


def _raw(start: datetime, end: datetime, values: int, bounds: bool) -> Any:
    terms: Any = False, start, end, values, bounds
    return ua.ReadRawModifiedDetails(*terms)


def _stamped(result: ua.HistoryReadResult) -> list[Stamped]:
    values = getattr(result.HistoryData, "DataValues", None) or []
    stored = [value for value in values if not name_of(status_of(value)).startswith("BadBound")]
    return sorted(((at, value) for value in stored if (at := stamp_of(value))), key=lambda pair: pair[0])
