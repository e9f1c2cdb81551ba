"""What goes wrong during the soak. Each fault lasts for as long as its context is open."""

import asyncio
import signal
import sqlite3
import struct
from collections.abc import AsyncIterator, Callable
from contextlib import AbstractAsyncContextManager, asynccontextmanager, closing
from dataclasses import replace
from datetime import UTC, datetime, timedelta
from types import SimpleNamespace
from typing import Literal, NamedTuple

from asyncua import ua

from advisor.opcua.server.limits import Limits
from advisor.web.connections import MAX_CONNECTIONS
from benchmarks.soak.boiler import Distortion
from benchmarks.soak.site import DAY_S, Site
from tests.support.visitors import wires

_AT_HIGH_LIMIT = 0x0600  # a status code's bits
_HOUR = timedelta(hours=1)


class Fault(NamedTuple):
    name: str
    # "withheld": no advice may be shown. "unflagged": it goes on, but the plant's flag must stay down.
    advice: Literal["withheld", "unflagged", "goes on"]
    begin: Callable[[Site], AbstractAsyncContextManager[None]]


@asynccontextmanager
async def _distorted(site: Site, distortion: Distortion) -> AsyncIterator[None]:
    site.boiler.distort = distortion
    yield
    site.boiler.distort = None


def _one_tag(variable: str, change: Callable[[ua.DataValue], ua.DataValue]) -> Callable[[Site], object]:
    return lambda site: _distorted(site, lambda name, value, _: change(value) if name == variable else value)


def _with_status(code: int) -> Callable[[ua.DataValue], ua.DataValue]:
    return lambda value: replace(value, StatusCode=ua.StatusCode(code))


def _stamped_behind(value: ua.DataValue) -> ua.DataValue:
    return replace(value, SourceTimestamp=value.SourceTimestamp - _HOUR)


def _frozen(source_ahead: timedelta | None) -> Callable[[Site], object]:
    def begin(site: Site) -> AbstractAsyncContextManager[None]:
        stamp = None if source_ahead is None else datetime.now(UTC) + source_ahead
        last = replace(site.boiler.reading("load", 0), SourceTimestamp=stamp)
        return _one_tag("load", lambda _: last)(site)

    return begin


@asynccontextmanager
async def _degraded(site: Site) -> AsyncIterator[None]:
    await site.boiler.set_service_levels(1, 1)
    yield
    await site.boiler.set_service_levels(255, 255)


def _one_server_flatlined(site: Site) -> AbstractAsyncContextManager[None]:
    """As a gateway does: the last value, under ever new timestamps."""
    failed = site.boiler.last_asked
    last = site.boiler.reading("air", failed).Value
    return _distorted(
        site,
        lambda name, value, place: replace(value, Value=last) if (name, place) == ("air", failed) else value,
    )


@asynccontextmanager
async def _one_server_all_bad(site: Site) -> AsyncIterator[None]:
    failed, bad = site.boiler.last_asked, _with_status(ua.StatusCodes.BadNoCommunication)
    await site.boiler.set_service_levels(*(100 if place == failed else 255 for place in range(2)))
    async with _distorted(site, lambda _, value, place: bad(value) if place == failed else value):
        yield
    await site.boiler.set_service_levels(255, 255)


@asynccontextmanager
async def _restart(site: Site) -> AsyncIterator[None]:
    await site.boiler.stop()
    yield
    await site.boiler.start(shift=2)


@asynccontextmanager
async def _renumbered(site: Site) -> AsyncIterator[None]:
    """Load and air, whose values are alike enough that either would pass for the other."""
    await site.boiler.stop()
    await site.boiler.start(swapped=("FT101.PV", "FIC102.PV"))
    yield
    await site.boiler.stop()
    await site.boiler.start()


def _slow(variable: str, delay_s: float) -> Callable[[Site], object]:
    @asynccontextmanager
    async def begin(site: Site) -> AsyncIterator[None]:
        site.boiler.slow = {variable: delay_s}
        yield
        site.boiler.slow = {}

    return begin


@asynccontextmanager
async def _clamped(site: Site) -> AsyncIterator[None]:
    site.boiler.write_status = ua.StatusCode(ua.StatusCodes.GoodClamped | _AT_HIGH_LIMIT)
    yield
    site.boiler.write_status = ua.StatusCode()


@asynccontextmanager
async def _silent_http(site: Site) -> AsyncIterator[None]:
    async with wires(SimpleNamespace(endpoint=site.daemon.url)) as connect:
        for _ in range(MAX_CONNECTIONS + 20):
            await connect()
        yield


@asynccontextmanager
async def _unruly_opcua(site: Site) -> AsyncIterator[None]:
    async with wires(SimpleNamespace(endpoint=site.daemon.opcua_endpoint)) as connect:
        oversized = await connect()
        oversized.writer.write(b"HELF" + struct.pack("<I", 2**31))
        assert await oversized.last_word() == "BadTcpMessageTooLarge"
        for _ in range(Limits.connections + 20):
            await connect()
        yield


@asynccontextmanager
async def _database_held(site: Site) -> AsyncIterator[None]:
    with closing(sqlite3.connect(site.database, timeout=60, check_same_thread=False)) as database:
        await asyncio.to_thread(database.execute, "BEGIN EXCLUSIVE")
        yield


@asynccontextmanager
async def _backup(site: Site) -> AsyncIterator[None]:
    (await site.back_up()).unlink()
    yield


def _wrong_clock(days: float) -> Callable[[Site], object]:
    @asynccontextmanager
    async def begin(site: Site) -> AsyncIterator[None]:
        await site.set_clock(days * DAY_S)
        yield
        await site.set_clock(0.0)

    return begin


def _daemon_restart(how: signal.Signals, days: float = 0.0) -> Callable[[Site], object]:
    """Its clock is wrong by `days` when it starts, and is then put right."""

    @asynccontextmanager
    async def begin(site: Site) -> AsyncIterator[None]:
        await site.restart(how, days * DAY_S)
        yield
        await site.set_clock(0.0)

    return begin


RESTARTS = [
    Fault("a restart", "goes on", _daemon_restart(signal.SIGTERM)),
    Fault("a kill", "goes on", _daemon_restart(signal.SIGKILL)),
    Fault("a restart with the clock 100 days ahead", "goes on", _daemon_restart(signal.SIGTERM, 100)),
    Fault("a kill, and the clock 100 days behind", "goes on", _daemon_restart(signal.SIGKILL, -100)),
]
FAULTS = [
    Fault("a failed sensor", "withheld", _one_tag("load", _with_status(ua.StatusCodes.BadSensorFailure))),
    Fault("a clamped write-back", "unflagged", _clamped),
    Fault("a frozen tag, stamped 2 h ahead", "withheld", _frozen(2 * _HOUR)),
    Fault("silent HTTP sockets", "goes on", _silent_http),
    Fault("a clock 100 days ahead", "goes on", _wrong_clock(100)),
    Fault("an input at a limit", "withheld", _one_tag("load", _with_status(_AT_HIGH_LIMIT))),
    Fault("a live tag, stamped 1 h behind", "goes on", _one_tag("load", _stamped_behind)),
    Fault("a plant restart that shifts namespaces", "withheld", _restart),
    Fault("silent and oversized OPC UA clients", "goes on", _unruly_opcua),
    Fault("a frozen tag with only a server timestamp", "withheld", _frozen(None)),
    Fault("a slow tag that is not critical", "goes on", _slow("stack", 3.0)),
    Fault(
        "an overridden input",
        "withheld",
        _one_tag("load", _with_status(ua.StatusCodes.GoodLocalOverride)),
    ),
    Fault("a database held by another program", "goes on", _database_held),
    Fault("two node ids swapped", "withheld", _renumbered),
    Fault("a primary with only bad values", "goes on", _one_server_all_bad),
    Fault("an output at a limit", "goes on", _one_tag("fuel", _with_status(_AT_HIGH_LIMIT))),
    Fault("a primary that repeats one value", "goes on", _one_server_flatlined),
    Fault("a clock 100 days behind", "goes on", _wrong_clock(-100)),
    Fault("a backup", "goes on", _backup),
    Fault("service level 1", "withheld", _degraded),
    Fault("reads that hang", "withheld", _slow("load", 8.0)),
]
