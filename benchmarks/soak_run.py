"""The soak: cycles back to back while faults come and go, judged only by what is seen from outside."""

import argparse
import asyncio
import math
import sqlite3
import statistics
import sys
import time
from collections import Counter
from contextlib import closing
from datetime import datetime
from pathlib import Path
from typing import Any

import httpx
import psutil

from benchmarks.soak_boiler import STALE_S, Boiler, write_config
from benchmarks.soak_clients import Audience
from benchmarks.soak_faults import FAULTS, Fault, Site
from benchmarks.soak_figures import Figure, cpu_seconds
from tests.support.processes import Daemon

WARM_UP = 0.1  # of the cycles
_VALID_FOR_S = 1.0
# From a fault's start until advice counts as stale. The rest is for reads and notifications under way.
_GRACE_S = STALE_S + _VALID_FOR_S + 1.5
_WATCHED_S = 1.0  # for which a fault lasts after that
_RECOVERY_S = 60.0
_KEPT = httpx.Limits(keepalive_expiry=2)  # so as not to race the server, which closes an idle one at 5 s
_SETTINGS = {
    "schedule__interval_s": 0.01,
    "schedule__deadline_s": 0.01,
    "schedule__valid_for_s": _VALID_FOR_S,
    "plant__timeout_s": 2,
    "steady_state__window_s": 2,
    "steady_state__sample_s": 0.2,
    "optimizer__swarm_size": 10,
    "optimizer__iterations": 2,
    "optimizer__archive_size": 5,
}


class Witness:
    """Looks at the advice five times a second, follows it as an operator would, and keeps what it saw."""

    def __init__(self, site: Site, http: httpx.AsyncClient, audience: Audience) -> None:
        self.site, self.http, self.audience = site, http, audience
        self.cycle = 0
        self.advised_at = -math.inf  # the time of the latest cycle that was seen to give advice
        self.blind: list[tuple[float, float, str]] = []  # from, until, and by which fault
        self.seen: set[int] = set()  # the cycles that were seen to give advice
        self.looks_while_blind = self.actions = self.moves = self.unhealthy = self.cut_off = 0
        self.faults: Counter[str] = Counter()
        self.stale: Counter[str] = Counter()
        self.memory: list[tuple[int, float, int]] = []  # the cycle, megabytes, open files

    def fault_at(self, moment: float) -> str | None:
        return next((name for start, end, name in reversed(self.blind) if start <= moment <= end), None)

    async def watch(self) -> None:
        process, looks = psutil.Process(self.site.daemon.process.pid), 0
        while True:
            advice, looks = await self._look(), looks + 1
            if looks % 10 == 1:
                self.memory.append((self.cycle, process.memory_info().rss / 1e6, process.num_fds()))
                answers = [await self._ask("GET", path) for path in ("/healthz", "/metrics")]
                self.unhealthy += any(answer.status_code != 200 for answer in answers)
            if looks % 10 == 5 and advice["status"] == "move":
                self.site.boiler.set(**{name: each["next"] for name, each in advice["setpoints"].items()})
                self.moves += 1
            if looks % 100 == 50:
                self.site.boiler.change_load()
            await asyncio.sleep(0.2)

    async def act(self) -> None:
        for locked in (True, False):
            lock = {"kind": "lock", "setpoint": "damper", "locked": locked}
            (await self._ask("POST", "/api/actions", json=lock, auth=("ann", "soak"))).raise_for_status()
            self.actions += 1

    async def sees_advice_after(self, moment: float) -> bool:
        give_up = time.monotonic() + _RECOVERY_S
        while self.advised_at <= moment and time.monotonic() < give_up:
            await asyncio.sleep(0.05)
        return self.advised_at > moment

    async def _look(self) -> Any:
        asked_at = time.time()
        advice = (await self._ask("GET", "/api/advice")).raise_for_status().json()
        self.cycle, is_given = advice["cycle"], advice["status"] != "withheld"
        if is_given:
            self.seen.add(self.cycle)
            self.advised_at = datetime.fromisoformat(advice["time"]).timestamp()
            # It expires by another clock, started a moment after this stamp.
            if datetime.fromisoformat(advice["valid_until"]).timestamp() < asked_at - 0.5:
                self.stale["HTTP, past valid_until"] += 1
        if (fault := self.fault_at(asked_at)) and self.fault_at(time.time()):
            self.looks_while_blind += 1
            self.stale[f"HTTP, {fault}"] += is_given
            self.stale[f"OPC UA, {fault}"] += self.audience.sees_advice()
        return advice

    async def _ask(self, method: str, path: str, **options: Any) -> httpx.Response:
        try:
            return await self.http.request(method, path, **options)
        except httpx.TransportError:
            self.cut_off += 1
            return await self.http.request(method, path, **options)


async def _suffer(fault: Fault, witness: Witness) -> list[str]:
    """Returns what went wrong, other than advice that the witness counts as stale."""
    boiler, wrong = witness.site.boiler, []
    witness.faults[fault.name] += 1
    async with fault.begin(witness.site):
        judged_from = time.time() + _GRACE_S
        boiler.vouched_at.clear()
        if fault.advice == "withheld":
            witness.blind.append((judged_from, math.inf, fault.name))
        await witness.act()
        await asyncio.sleep(max(judged_from - time.time(), 0) + _WATCHED_S)
        if fault.advice == "withheld":
            witness.blind[-1] = judged_from, time.time(), fault.name
        elif not await witness.sees_advice_after(judged_from):
            wrong.append(f"no advice during {fault.name}")
        if fault.advice != "goes on":
            witness.stale[f"write-back, {fault.name}"] += sum(at >= judged_from for at in boiler.vouched_at)
    if not await witness.sees_advice_after(time.time()):
        wrong.append(f"no advice after {fault.name}")
    return wrong


async def _suffer_all(witness: Witness, options: argparse.Namespace) -> list[str]:
    """Write-back, which doubles a cycle's cost, is turned on for every other round by a reload."""
    wrong, count = [], options.rounds * len(FAULTS)
    stop_at = time.monotonic() + 60 * options.stop_after
    for number in range(count + 1):
        while witness.cycle < options.cycles * (number + 1) / (count + 1):
            if time.monotonic() > stop_at:
                return wrong
            await asyncio.sleep(0.1)
        round_number, place = divmod(number, len(FAULTS))
        if number < count:
            if place == 0 and round_number:
                witness.site.reload(write_back=round_number % 2 == 0)
            wrong += await _suffer(FAULTS[place], witness)
            so_far = f"{witness.memory[-1][1]:.1f} MB, {witness.stale.total()} stale, {len(wrong)} failures"
            print(f"Cycle {witness.cycle}, after {FAULTS[place].name}: {so_far}", file=sys.stderr, flush=True)
    return wrong


async def soak(folder: Path, options: argparse.Namespace) -> list[Figure]:
    boiler = Boiler(options.seed)
    await boiler.start()
    primary, backup = boiler.endpoints
    daemon = Daemon(
        write_config(folder, write_back=True), primary, plant__backup_endpoint=backup, **_SETTINGS
    )
    try:
        await asyncio.to_thread(daemon.start)
        async with (
            httpx.AsyncClient(base_url=daemon.url, trust_env=False, timeout=60, limits=_KEPT) as http,
            Audience(daemon.opcua_endpoint, "urn:advisor:boiler", 4, publishing_ms=200) as audience,
            asyncio.TaskGroup() as tasks,
        ):
            witness = Witness(Site(boiler, daemon), http, audience)
            watching = tasks.create_task(witness.watch())
            wrong = await _suffer_all(witness, options)
            watching.cancel()
        cpu_ms = 1000 * cpu_seconds(daemon) / witness.cycle
    finally:
        exit_status = await asyncio.to_thread(daemon.stop)
        await boiler.stop()
        if options.log:
            options.log.write_text(daemon.log)
    wrong += [f"exit status {exit_status}"] if exit_status else []
    wrong += ["a traceback in the log"] if "Traceback" in daemon.log else []
    return [
        *_records(witness, options.cycles),
        Figure("Faults", f"{witness.faults.total()}, of {len(witness.faults)} kinds"),
        Figure("Failures to go on or to recover", _listed(Counter(wrong)), "0", not wrong),
        Figure("Failed checks of /healthz and /metrics", f"{witness.unhealthy}", "0", not witness.unhealthy),
        Figure("HTTP requests cut off", f"{witness.cut_off}", "0", not witness.cut_off),
        *_growth(witness.memory, witness.cycle),
        Figure("Processor time a cycle", f"{cpu_ms:.1f} ms"),
    ]


def _records(witness: Witness, wanted: int) -> list[Figure]:
    with closing(sqlite3.connect(witness.site.database)) as database:
        rows = database.execute("SELECT cycle, status, time FROM advice").fetchall()
        (actions,) = database.execute("SELECT count(*) FROM actions WHERE json LIKE '%\"ann\"%'").fetchone()
    statuses = {cycle: status for cycle, status, _ in rows}
    lost = +Counter(
        cycles=sum(cycle not in statuses for cycle in range(1, witness.cycle + 1)),
        actions=witness.actions - actions,
        advice=sum(statuses.get(cycle) == "withheld" for cycle in witness.seen),
    )
    given = [moment for _, status, moment in rows if status != "withheld"]
    stale = witness.stale + Counter(f"history, {fault}" for at in given if (fault := witness.fault_at(at)))
    share, looks = len(given) / len(rows), witness.looks_while_blind
    return [
        Figure(
            "Cycles",
            f"{len(rows):,}, with {witness.moves} moves followed",
            f"{wanted:,}",
            len(rows) >= wanted,
        ),
        Figure("Cycles that gave advice", f"{share:.0%}", "over half", share > 0.5),
        Figure(
            f"Stale advice shown, in {looks} looks during faults",
            _listed(stale),
            "0",
            looks > 0 and not stale,
        ),
        Figure(f"Records lost, of every cycle and {witness.actions} actions", _listed(lost), "0", not lost),
    ]


def _growth(memory: list[tuple[int, float, int]], cycles: int) -> list[Figure]:
    """From the tenth of the cycles that follows the warm-up, to the last tenth."""
    early = [sample for sample in memory if WARM_UP <= sample[0] / cycles <= WARM_UP + 0.1]
    late = [sample for sample in memory if sample[0] / cycles >= 0.9]
    first, last = (statistics.median(megabytes for _, megabytes, _ in part) for part in (early, late))
    files = [min(count for *_, count in part) for part in (early, late)]
    growth = last / first - 1
    return [
        Figure("Memory growth", f"{growth:+.1%}, from {first:.0f} MB", "under 5 %", growth < 0.05),
        Figure("Open files, early and late", f"{files[0]}, {files[1]}"),
    ]


def _listed(counts: Counter[str]) -> str:
    return "; ".join(f"{count} ({what})" for what, count in counts.items()) or "0"
