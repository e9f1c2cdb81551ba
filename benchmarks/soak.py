"""Does the daemon last? Three measurements of `advisor run` as a real process. Exits 1 if a target is missed.

python -m benchmarks.soak                               # in full; wants an otherwise idle machine
python -m benchmarks.soak --only soak --cycles 1000     # a quick look for leaks
"""

import argparse
import asyncio
import shutil
import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import NamedTuple

import psutil

from advisor.config.examples import EXAMPLES
from benchmarks.soak_clients import Audience
from benchmarks.soak_plant import wide_plant
from tests.support.plants import free_port
from tests.support.processes import Daemon

TAG_COUNTS = (30, 100, 300)
WARM_UP = 0.1  # of the cycles


class Figure(NamedTuple):
    name: str
    value: str
    target: str = ""
    met: bool = True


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


def cycles_of(metrics: dict[str, float], *statuses: str) -> float:
    wanted = statuses or ("move", "stay", "withheld")
    return sum(metrics[f'advisor_cycles_total{{status="{status}"}}'] for status in wanted)


def cpu_seconds(daemon: Daemon) -> float:
    return sum(psutil.Process(daemon.process.pid).cpu_times()[:2])


def change(before: dict[str, float], after: dict[str, float]) -> dict[str, float]:
    return {name: value - before.get(name, 0) for name, value in after.items()}


def slow_stages(counted: dict[str, float]) -> str:
    slow = {
        stage: counted[f'advisor_stage_duration_seconds_count{{stage="{stage}"}}']
        - counted[f'advisor_stage_duration_seconds_bucket{{le="0.1",stage="{stage}"}}']
        for stage in ("read", "advise", "record", "publish")
    }
    return ", ".join(f"{stage} {count:.0f}" for stage, count in slow.items())


async def soak(folder: Path, options: argparse.Namespace) -> list[Figure]:
    settings = {
        "schedule__interval_s": options.interval,
        "schedule__valid_for_s": 10,
        "steady_state__window_s": 100 * options.interval,
        "steady_state__sample_s": 4 * options.interval,
        "optimizer__swarm_size": options.swarm,
        "optimizer__iterations": options.iterations,
        "optimizer__archive_size": options.archive,
    }
    with reformer(folder, 60, **settings) as daemon:
        process, megabytes, files = psutil.Process(daemon.process.pid), [], []
        async with Audience(daemon.opcua_endpoint, "urn:advisor:reformer", options.clients) as audience:
            before, done = await asyncio.to_thread(daemon.metrics), 0.0
            while done < options.cycles:
                await asyncio.sleep(1)
                counted = change(before, await asyncio.to_thread(daemon.metrics))
                done = cycles_of(counted)
                if done >= WARM_UP * options.cycles:
                    megabytes.append(process.memory_info().rss / 1e6)
                    files.append(process.num_fds())
            furthest_behind = cycles_of(before) + done - audience.least_cycle_seen()
    tenth = max(len(megabytes) // 10, 1)
    growth = statistics.median(megabytes[-tenth:]) / statistics.median(megabytes[:tenth]) - 1
    missed, advised = counted["advisor_cycles_missed_total"], cycles_of(counted, "move", "stay") / done
    mean_ms = 1000 * counted["advisor_cycle_duration_seconds_sum"] / done
    cpu_ms = 1000 * counted["advisor_process_cpu_seconds_total"] / done
    behind_s = furthest_behind * options.interval
    return [
        Figure(f"Cycles, one every {options.interval:g} s", f"{done:.0f}, of {mean_ms:.0f} ms each"),
        Figure("Processor time a cycle, serving the clients included", f"{cpu_ms:.0f} ms"),
        Figure("Cycles that gave advice", f"{advised:.1%}", "over 90 %", advised > 0.9),
        Figure("Subscribed clients", f"{options.clients}, with {audience.reconnections} reconnections"),
        Figure("Slowest client's lag at the end", f"{max(behind_s, 0):.1f} s", "under 5 s", behind_s < 5),
        Figure("Missed cycles", f"{missed:.0f}", "0", missed == 0),
        Figure("Stages that took over 0.1 s", slow_stages(counted)),
        Figure("Peak memory", f"{max(megabytes):.0f} MB", "under 400 MB", max(megabytes) < 400),
        Figure("Memory growth after warm-up", f"{growth:+.1%}", "under 5 %", growth < 0.05),
        Figure("Open files, after warm-up and at the end", f"{min(files[:tenth])}, {min(files[-tenth:])}"),
    ]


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


def main() -> None:
    parts = {"soak": soak, "cpu": at_rest, "tags": by_tag_count}
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("--only", choices=parts, action="append")
    parser.add_argument("--cycles", type=int, default=10_000, help="of the soak")
    parser.add_argument("--interval", type=float, default=0.08, help="of the soak, in seconds")
    parser.add_argument("--swarm", type=int, default=100, help="of the soak")
    parser.add_argument("--iterations", type=int, default=3, help="of the soak")
    parser.add_argument("--archive", type=int, default=30, help="of the soak")
    parser.add_argument("--clients", type=int, default=20, help="of the soak")
    parser.add_argument("--minutes", type=int, default=2, help="at a 60 s interval")
    parser.add_argument("--tag-cycles", type=int, default=10, help="for each tag count")
    options = parser.parse_args()

    all_met = True
    print("| Measure | Result | Target |\n| --- | --- | --- |", flush=True)
    for name in options.only or parts:
        with tempfile.TemporaryDirectory(prefix="advisor-soak-") as folder:
            for figure in asyncio.run(parts[name](Path(folder), options)):
                all_met &= figure.met
                verdict = "" if figure.met else " **missed**"
                print(f"| {figure.name} | {figure.value}{verdict} | {figure.target} |", flush=True)
    sys.exit(0 if all_met else 1)


if __name__ == "__main__":
    main()
