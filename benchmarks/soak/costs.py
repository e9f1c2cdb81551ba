"""What the daemon costs: with many clients, at rest, and as the tags grow in number."""

import argparse
import asyncio
import shutil
import subprocess
import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import psutil

from advisor.config.examples import EXAMPLES
from benchmarks.soak.clients import Audience
from benchmarks.soak.figures import Figure, change, cpu_seconds, cycles_of
from benchmarks.soak.wide_plant import wide_plant
from tests.support.plants import free_port
from tests.support.processes import Daemon

TAG_COUNTS = (30, 100, 300)
_INTERVAL_S = 0.5


@contextmanager
def reformer(folder: Path, speed: float, **settings: object) -> Iterator[Daemon]:
    """The daemon on the example config, advising a steady simulated plant."""
    for file in EXAMPLES.glob("reformer.*"):
        shutil.copy(file, folder)
    port = free_port()
    options = ["--port", str(port), "--speed", str(speed), "--scenario", "steady", "--exit-with-parent"]
    command = [sys.executable, "-m", "simulator", *options]
    with (
        subprocess.Popen(command, stdin=subprocess.PIPE, stderr=subprocess.DEVNULL),
        Daemon(folder / "reformer.toml", f"opc.tcp://127.0.0.1:{port}", **settings) as daemon,
    ):
        daemon.wait_for_advice(limit_s=200)
        yield daemon


def slow_stages(counted: dict[str, float]) -> str:
    slow = {
        stage: counted[f'advisor_stage_duration_seconds_count{{stage="{stage}"}}']
        - counted[f'advisor_stage_duration_seconds_bucket{{le="0.1",stage="{stage}"}}']
        for stage in ("read", "advise", "record", "publish")
    }
    return ", ".join(f"{stage} {count:.0f}" for stage, count in slow.items())


async def with_clients(folder: Path, options: argparse.Namespace) -> list[Figure]:
    """The reformer, with a small search so that cycles can be fast."""
    settings = {
        "schedule__interval_s": _INTERVAL_S,
        "schedule__valid_for_s": 10,
        "steady_state__window_s": 20 * _INTERVAL_S,
        "steady_state__sample_s": 2 * _INTERVAL_S,
        "optimizer__swarm_size": 100,
        "optimizer__iterations": 3,
        "optimizer__archive_size": 30,
    }
    with reformer(folder, 60, **settings) as daemon:
        async with Audience(daemon.opcua_endpoint, "urn:advisor:reformer", options.clients) as audience:
            before = await asyncio.to_thread(daemon.metrics)
            stored = _stored_bytes(folder)
            await asyncio.sleep(60 * options.minutes)
            after = await asyncio.to_thread(daemon.metrics)
            behind_s = max(cycles_of(after) - audience.least_cycle_seen(), 0) * _INTERVAL_S
        megabytes = psutil.Process(daemon.process.pid).memory_info().rss / 1e6
    counted = change(before, after)
    kilobytes = (_stored_bytes(folder) - stored) / 1000 / cycles_of(counted)
    missed, done = counted["advisor_cycles_missed_total"], cycles_of(counted)
    cpu_ms = 1000 * counted["advisor_process_cpu_seconds_total"] / done
    return [
        Figure(f"Processor time a cycle, serving {options.clients} clients", f"{cpu_ms:.0f} ms"),
        Figure("Slowest client's lag at the end", f"{behind_s:.1f} s", "under 5 s", behind_s < 5),
        Figure(f"Missed cycles, of {done:.0f} at {_INTERVAL_S:g} s", f"{missed:.0f}", "0", missed == 0),
        Figure("Stages that took over 0.1 s", slow_stages(counted)),
        Figure("Memory, with the reformer", f"{megabytes:.0f} MB", "under 400 MB", megabytes < 400),
        Figure("History stored a cycle", f"{kilobytes:.1f} kB"),
    ]


def _stored_bytes(folder: Path) -> int:
    return (folder / "state" / "advisor.sqlite").stat().st_size


async def at_rest(folder: Path, options: argparse.Namespace) -> list[Figure]:
    """The example's own optimiser and 60 s interval. A window of 55 s, not 600, spares a ten-minute wait."""
    with reformer(folder, 1, steady_state__window_s=55, steady_state__sample_s=2) as daemon:
        before, cpu, started = daemon.metrics(), cpu_seconds(daemon), time.monotonic()
        for _ in range(4 * options.minutes):
            await asyncio.sleep(15)
            counted = change(before, daemon.metrics())  # as Prometheus would
        await asyncio.sleep(2)  # for the last cycle to end
        share = (cpu_seconds(daemon) - cpu) / (time.monotonic() - started)
        counted = change(before, daemon.metrics())
    advised = cycles_of(counted, "move", "stay")
    name = f"Share of a core at a 60 s interval, over {advised:.0f} cycles of advice"
    return [Figure(name, f"{share:.2%}", "under 3 %", share < 0.03 and advised >= options.minutes)]


async def by_tag_count(folder: Path, options: argparse.Namespace) -> list[Figure]:
    cost = {
        count: await _cpu_per_cycle(folder / str(count), count, options.tag_cycles) for count in TAG_COUNTS
    }
    fewest, *others = TAG_COUNTS
    figures = [Figure(f"Processor time a cycle, {fewest} tags", f"{1000 * cost[fewest]:.0f} ms")]
    for count in others:
        ratio, allowed = cost[count] / cost[fewest], count / fewest
        value = f"{1000 * cost[count]:.0f} ms, {ratio:.1f} times"
        figures.append(
            Figure(f"The same, {count} tags", value, f"at most {allowed:.1f} times", ratio <= allowed)
        )
    return figures


async def _cpu_per_cycle(folder: Path, tags: int, cycles: int) -> float:
    def measure(config: Path, endpoint: str) -> float:
        with Daemon(config, endpoint) as daemon:
            first = daemon.wait_for_advice()["cycle"]
            cpu = cpu_seconds(daemon)
            time.sleep(cycles * 1.0)
            spent, last = cpu_seconds(daemon) - cpu, daemon.wait_for_advice()["cycle"]
            return spent / (last - first)

    async with wide_plant(folder, tags) as (config, endpoint):
        return await asyncio.to_thread(measure, config, endpoint)
