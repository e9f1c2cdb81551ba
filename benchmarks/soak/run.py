"""The soak: cycles back to back while faults come and go, judged only by what is seen from outside."""

import argparse
import asyncio
import sqlite3
import statistics
import sys
import time
from collections import Counter
from contextlib import closing
from itertools import zip_longest
from pathlib import Path

import httpx

from benchmarks.soak.boiler import OPERATOR, STALE_S
from benchmarks.soak.faults import FAULTS, RESTARTS, Fault
from benchmarks.soak.figures import Figure
from benchmarks.soak.site import VALID_FOR_S, Site
from benchmarks.soak.witness import Usage, Witness

# From a fault's start until advice counts as stale. The rest is for reads and notifications under way.
_GRACE_S = STALE_S + VALID_FOR_S + 1.5
_WATCHED_S = 1.0  # for which a fault lasts after that
_KEPT = httpx.Limits(keepalive_expiry=2)  # so as not to race the server, which closes an idle one at 5 s


def programme(rounds: int) -> list[Fault]:
    """A restart would hide a leak, so they come among the first faults, and again at the very end."""
    faults = FAULTS * rounds
    return [fault for pair in zip_longest(faults, RESTARTS) for fault in pair if fault] + RESTARTS


async def _suffer(fault: Fault, witness: Witness) -> None:
    boiler = witness.site.boiler
    async with fault.begin(witness.site):
        judged_from = time.monotonic() + _GRACE_S
        boiler.vouched_at.clear()
        witness.blinded = (judged_from, fault.name) if fault.advice == "withheld" else None
        await witness.act()
        await asyncio.sleep(max(judged_from - time.monotonic(), 0) + _WATCHED_S)
        witness.blinded = None
        if fault.advice != "withheld" and not await witness.sees_advice_after(judged_from):
            witness.wrong[f"no advice during {fault.name}"] += 1
        if fault.advice != "goes on":
            witness.stale[f"write-back, {fault.name}"] += sum(at >= judged_from for at in boiler.vouched_at)
    if not await witness.sees_advice_after(time.monotonic()):
        witness.wrong[f"no advice after {fault.name}"] += 1
    await witness.check_learning()


async def _suffer_all(witness: Witness, options: argparse.Namespace) -> Counter[str]:
    """Write-back, which makes a cycle dearer, is on in one round of four, by a reload."""
    faults, suffered, began = programme(options.rounds), Counter[str](), time.monotonic()
    for number, fault in enumerate(faults, 1):
        while witness.cycle < options.cycles * number / len(faults):
            if time.monotonic() > began + 60 * options.stop_after:
                return suffered
            await asyncio.sleep(0.1)
        if fault is FAULTS[0] and suffered[fault.name]:
            witness.site.reload(write_back=suffered[fault.name] % 4 == 0)
        await _suffer(fault, witness)
        suffered[fault.name] += 1
        print(
            f"{(time.monotonic() - began) / 60:.1f} min, cycle {witness.cycle}, after {fault.name}: "
            f"{witness.usage[-1].megabytes:.1f} MB, {witness.moves} moves; stale: {_listed(+witness.stale)}; "
            f"failures: {_listed(witness.wrong)}",
            file=sys.stderr,
            flush=True,
        )
    return suffered


async def soak(folder: Path, options: argparse.Namespace) -> list[Figure]:
    site = Site(folder, options.seed)
    try:
        await site.start()
        async with (
            httpx.AsyncClient(base_url=site.daemon.url, trust_env=False, timeout=60, limits=_KEPT) as http,
            asyncio.TaskGroup() as tasks,
        ):
            witness = Witness(site, http)
            watching = tasks.create_task(witness.watch())
            suffered = await _suffer_all(witness, options)
            async with site.undisturbed:
                watching.cancel()
        copy = await site.back_up()
    finally:
        try:
            await site.stop()
        finally:
            if options.log and site.daemon.process:
                options.log.write_text(site.daemon.log)
    wrong = witness.wrong + Counter(
        site.failures + ["a traceback in the log"] * ("Traceback" in site.daemon.log)
    )
    return [
        *_records(witness, copy, options.cycles),
        Figure("Faults", f"{suffered.total()}, of {len(suffered)} kinds"),
        Figure("Failures to go on, to recover or to keep an order", _listed(wrong), "0", not wrong),
        Figure("Failed checks of /healthz and /metrics", f"{witness.unhealthy}", "0", not witness.unhealthy),
        Figure("HTTP requests cut off", f"{witness.cut_off}", "0", not witness.cut_off),
        Figure("OPC UA clients that hung up, and connected again", f"{site.audience.hung_up}"),
        *_growth(witness.usage),
        Figure("Processor time a cycle", f"{1000 * site.cpu_s / witness.cycle:.1f} ms"),
    ]


def _records(witness: Witness, copy: Path, wanted: int) -> list[Figure]:
    with closing(sqlite3.connect(copy)) as database:
        statuses = dict(database.execute("SELECT cycle, status FROM advice"))
        by_operator = "SELECT count(*) FROM actions WHERE json_extract(json, '$.by') = ?"
        (actions,) = database.execute(by_operator, OPERATOR[:1]).fetchone()
    lost = +Counter(
        cycles=sum(cycle not in statuses for cycle in range(1, witness.cycle + 1)),
        actions=witness.actions - actions,
        advice=sum(statuses.get(cycle) == "withheld" for cycle in witness.seen),
    )
    given = {cycle for cycle, status in statuses.items() if status != "withheld"}
    stale = witness.stale + Counter(
        f"history, {fault}" for cycles, fault in witness.blind_cycles for cycle in cycles if cycle in given
    )
    count, share, looks = len(statuses), len(given) / len(statuses), witness.looks_while_blind
    return [
        Figure("Cycles", f"{count:,}, with {witness.moves} moves followed", f"{wanted:,}", count >= wanted),
        Figure("Cycles that gave advice", f"{share:.0%}", "over half", share > 0.5),
        Figure(
            f"Stale advice shown, in {looks} looks during faults",
            _listed(stale),
            "0",
            looks > 0 and not stale,
        ),
        Figure(f"Records lost, of every cycle and {witness.actions} actions", _listed(lost), "0", not lost),
    ]


def _growth(usage: list[Usage]) -> list[Figure]:
    """In the process that ran longest, from the second tenth of its cycles to the last."""
    ((longest, _),) = Counter(each.process_id for each in usage).most_common(1)
    life = [each for each in usage if each.process_id == longest]
    cycles, tenth = life[-1].cycle - life[0].cycle, max(len(life) // 10, 1)
    early, late = life[len(life) // 10 :][:tenth], life[-tenth:]
    before, after = (statistics.median(each.megabytes for each in part) for part in (early, late))
    files = [min(each.open_files for each in part) for part in (early, late)]
    growth = after / before - 1
    name = f"Memory growth, over {cycles:,} cycles with no restart"
    return [
        Figure(name, f"{growth:+.1%}, from {before:.0f} MB", "under 5 %", growth < 0.05),
        Figure("Open files, early and late", f"{files[0]}, {files[1]}"),
    ]


def _listed(counts: Counter[str]) -> str:
    return "; ".join(f"{count} ({what})" for what, count in counts.items()) or "0"
