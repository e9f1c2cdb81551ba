"""Whether values are alive, judged on our own clock, since any of the plant's may be wrong or stopped."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from datetime import datetime

from asyncua import ua

from advisor.advice.reading import Reading, is_frozen
from advisor.config.tags import Tag
from advisor.opcua.client.session import NO_SERVICE

_JITTER_S = 2.0  # between an update and its showing on the server
_ALIVE_S = 60.0


def stamp_of(value: ua.DataValue) -> datetime | None:
    # The zero of OPC UA's time, in 1601, means that there is none.
    return next((at for at in (value.SourceTimestamp, value.ServerTimestamp) if at and at.year > 1601), None)


@dataclass
class _Update:
    value: float
    stamp: datetime | None
    at: float  # on our clock
    looked_at: float
    lag_s: float  # how old its timestamp made it on arrival; NaN if we did not see it arrive


class Ages:
    """How long ago each tag of one server was last updated.

    An update that we see arrive happened since our last look, whatever its timestamp says. Only for the value
    that we find at our first look must the timestamp be believed, against the server's clock.
    """

    def __init__(self, newest: dict[str, _Update]) -> None:
        self._updates: dict[str, _Update] = {}
        self._newest = newest  # on any server of the pair

    @classmethod
    def of_servers(cls, count: int) -> list["Ages"]:
        newest: dict[str, _Update] = {}
        return [cls(newest) for _ in range(count)]

    def of(
        self,
        name: str,
        value: float,
        stamp: datetime | None,
        server_time: datetime,
        now: float,
        *,
        may_be_late: bool,
    ) -> float:
        """`may_be_late` is for a laboratory's result, which rightly carries the time of its sample."""
        last, newest = self._updates.get(name), self._newest.get(name)
        if last and (last.value, last.stamp) == (value, stamp):
            last.looked_at = now
            return now - last.at
        lag_s = (server_time - stamp).total_seconds() if stamp else 0.0
        away_s = now - last.looked_at if last else math.inf
        age_s = _age_on_arrival(lag_s, last.lag_s, away_s, may_be_late) if last else max(lag_s, 0.0)
        # A change of server is no update: it takes another value, under a timestamp that is possible.
        if newest and newest is not last and (value == newest.value or lag_s < -_JITTER_S):
            age_s = max(age_s, min(newest.looked_at - newest.at, away_s))
        update = self._updates[name] = _Update(value, stamp, now - age_s, now, lag_s if last else math.nan)
        if newest is None or newest is last or update.at >= newest.at:
            self._newest[name] = update
        return age_s


def _age_on_arrival(lag_s: float, last_lag_s: float, away_s: float, may_be_late: bool) -> float:
    """By the server's clock or by the tag's own, of which one may be wrong: the older that is possible."""
    unseen_s, by_own_clock_s = away_s + _JITTER_S, lag_s - last_lag_s
    # Two results that are late by just the same time show a clock that is behind.
    if may_be_late and not abs(by_own_clock_s) <= unseen_s:
        return max(lag_s, 0.0)
    # Clocks that tick in whole seconds make two lags differ by that much.
    return max([0.0, *(age_s for age_s in (lag_s, by_own_clock_s - _JITTER_S) if age_s <= unseen_s)])


@dataclass
class _Standstill:
    """It began at some moment between two looks."""

    value: float
    after: float
    by: float
    looked_at: float


class Flatlines:
    """How long each value of one server has stood still, so that the servers of a pair can be compared."""

    def __init__(self) -> None:
        self._standstills: dict[str, _Standstill] = {}

    def look(self, tags: Mapping[str, Tag], readings: Mapping[str, Reading], now: float) -> dict[str, float]:
        """Since when each frozen tag has stood still."""
        frozen = {}
        for name, reading in readings.items():
            if tags[name].flatline_s is None or not math.isfinite(reading.value):
                continue
            still = self._standstills.get(name)
            if still is None or still.value != reading.value:
                after = still.looked_at if still else -math.inf
                still = self._standstills[name] = _Standstill(reading.value, after, now, now)
            still.looked_at = now
            if is_frozen(tags[name], now - still.by):
                frozen[name] = still.by
        return frozen

    def has_moved(self, name: str, since: float) -> bool:
        return name in self._standstills and self._standstills[name].after >= since


class Service:
    """Whether a server with no backup is in service.

    At a service level of 0 or 1 it may repeat its last values as Good. But some servers never set the level,
    so such a server is believed for as long as its measurements are seen to change.
    """

    def __init__(self) -> None:
        self._last: Mapping[str, float] | None = None  # at the last look, if that was out of service too
        self._changed_at: float | None = None

    def is_up(self, level: int | None, measurements: Mapping[str, float], now: float) -> bool:
        if level not in NO_SERVICE:
            self._last, self._changed_at = None, -math.inf
            return True
        last, self._last = self._last or {}, measurements
        if self._changed_at is None:
            self._changed_at = now if level == 0 else -math.inf  # 0 is what a level that was never set reads
        if any(value != last.get(name, value) for name, value in measurements.items()):
            self._changed_at = now
        return now - self._changed_at < _ALIVE_S
