"""An operator who follows the advice over HTTP, and notes all that is wrong with it."""

import asyncio
import math
import time
from collections import Counter
from datetime import datetime
from typing import Any, NamedTuple

import httpx
import psutil

from benchmarks.soak.boiler import OPERATOR
from benchmarks.soak.site import DAY_S, VALID_FOR_S, Site

_RECOVERY_S = 60.0
_TIGHTENED = {"kind": "limit", "constraint": "air_ratio", "max": 1.38, "for_s": 30 * DAY_S}


class Usage(NamedTuple):
    process_id: int
    cycle: int
    megabytes: float
    open_files: int


class Witness:
    """Looks five times a second. Its own times are on the monotonic clock."""

    def __init__(self, site: Site, http: httpx.AsyncClient) -> None:
        self.site, self.http = site, http
        self.cycle = 0
        self.blinded: tuple[float, str] | None = None  # from when no advice may be shown, and by which fault
        self.blind_cycles: list[tuple[range, str]] = []
        self.seen: set[int] = set()  # the cycles that were seen to give advice
        self.looks_while_blind = self.actions = self.moves = self.unhealthy = self.cut_off = 0
        self.stale: Counter[str] = Counter()
        self.wrong: Counter[str] = Counter()
        self.usage: list[Usage] = []
        self._advised_at = self._tightened_at = -math.inf
        self._blind_since: tuple[object, int] = None, 0
        self._began = time.time()

    async def watch(self) -> None:
        await self._post(_TIGHTENED)
        self._tightened_at, looks = time.monotonic(), 0
        while True:
            async with self.site.undisturbed:
                advice, looks = await self._look(), looks + 1
                if looks % 10 == 1:
                    await self._check_health()
                if looks % 10 == 5 and advice["status"] == "move":
                    self.site.boiler.set(
                        **{step["setpoint"]: step["after"] for step in advice["move"]["steps"]}
                    )
                    self.moves += 1
                if looks % 100 == 50:
                    await self._enter_lab_result()
                    self.site.boiler.change_load()
            await asyncio.sleep(0.2)

    async def act(self) -> None:
        for locked in (True, False):
            await self._post({"kind": "lock", "setpoint": "damper", "locked": locked})

    async def check_learning(self) -> None:
        since = (await self._ask("GET", "/api/learning")).raise_for_status().json()["since"]
        if since and not self._began - 60 < self._true_time(since) < time.time() + 1:
            self.wrong["what was learned is misdated"] += 1

    async def sees_advice_after(self, moment: float) -> bool:
        give_up = time.monotonic() + _RECOVERY_S
        while self._advised_at <= moment and time.monotonic() < give_up:
            await asyncio.sleep(0.05)
        return self._advised_at > moment

    async def _look(self) -> Any:
        asked_at, true_time, blinded = time.monotonic(), time.time(), self.blinded
        advice = (await self._ask("GET", "/api/advice")).raise_for_status().json()
        self.cycle, is_given = advice["cycle"], advice["status"] != "withheld"
        if is_given:
            self._note_advice(advice, asked_at, true_time)
        if blinded and blinded is self.blinded and asked_at >= blinded[0]:
            self.looks_while_blind += 1
            self.stale[f"HTTP, {blinded[1]}"] += is_given
            self.stale[f"OPC UA, {blinded[1]}"] += self.site.audience.sees_advice()
            since = self._blind_since[1] if self._blind_since[0] is blinded else self.cycle
            self.blind_cycles.append((range(since + 1, self.cycle + 1), blinded[1]))
            self._blind_since = blinded, self.cycle
        return advice

    def _note_advice(self, advice: Any, asked_at: float, true_time: float) -> None:
        self.seen.add(self.cycle)
        self._advised_at = asked_at - VALID_FOR_S  # at the earliest
        # It expires by another clock, started a moment after its stamp.
        is_past = self._true_time(advice["valid_until"]) < true_time - 0.5
        if is_past and self._advised_at > self.site.clock_set_at:
            self.stale["HTTP, past valid_until"] += 1
        limit = advice["constraints"]["air_ratio"]["max"]
        if self._advised_at > self._tightened_at + VALID_FOR_S and limit != _TIGHTENED["max"]:
            self.wrong["a look that showed the tightened limit gone"] += 1

    async def _check_health(self) -> None:
        process = psutil.Process(self.site.daemon.process.pid)
        self.usage.append(Usage(process.pid, self.cycle, process.memory_info().rss / 1e6, process.num_fds()))
        answers = [await self._ask("GET", path) for path in ("/healthz", "/metrics")]
        self.unhealthy += any(answer.status_code != 200 for answer in answers)

    async def _enter_lab_result(self) -> None:
        sampled_at = time.time() + self.site.clock.error_s - 0.5
        result = {"kind": "lab", "output": "nox", "value": self.site.boiler.nox(), "sampled_at": sampled_at}
        if (await self._post(result))["lab_questions"]:
            await self._post(result)

    async def _post(self, action: dict[str, Any]) -> Any:
        answer = await self._ask("POST", "/api/actions", json=action, auth=OPERATOR)
        self.actions += 1
        return answer.raise_for_status().json()

    async def _ask(self, method: str, path: str, **options: Any) -> httpx.Response:
        try:
            return await self.http.request(method, path, **options)
        except httpx.TransportError:
            self.cut_off += 1
            return await self.http.request(method, path, **options)

    def _true_time(self, stamp: str) -> float:
        return datetime.fromisoformat(stamp).timestamp() - self.site.clock.error_s
