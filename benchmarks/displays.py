"""Do open displays, or a client that repeats what-if without pause, delay a cycle?

Runs `advisor demo` on one core, and Chromium and the clients on the others. The three loads take turns,
so that a busy machine slows them alike. Needs the `dev` extra, `chromium` on the PATH, and Linux.
"""

import argparse
import os
import shutil
import statistics
import sys
import tempfile
import threading
import time
from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager, nullcontext
from pathlib import Path

import httpx
from playwright.sync_api import Browser, sync_playwright

from tests.support.processes import Demo

DISPLAYS = 10
VIEWS = ("advice", "trends", "log", "health", "what-if", "learned", "benefit", "handover", "trade-off")
CLIENTS = 4
CPU = "advisor_process_cpu_seconds_total"
WORST_RATIO = {"displays": 1.1, "what-if": 1.5}


@contextmanager
def open_displays(browser: Browser, url: str) -> Iterator[None]:
    with browser.new_context(viewport={"width": 1920, "height": 1080}) as context:
        pages = [context.new_page() for _ in range(DISPLAYS)]
        for index, page in enumerate(pages):
            page.goto(f"{url}/#/{VIEWS[index % len(VIEWS)]}")
            page.locator("#cycle").wait_for()
        yield
        for page in pages:  # each must have kept up, or it was no load
            page.locator("#cycle").wait_for(timeout=1000)


@contextmanager
def repeated_what_if(url: str, statuses: Counter[int]) -> Iterator[None]:
    stop = threading.Event()

    def ask() -> None:
        with httpx.Client(trust_env=False, timeout=30) as client:
            while not stop.is_set():
                statuses[client.post(f"{url}/api/what-if", json={"setpoints": {}}).status_code] += 1

    threads = [threading.Thread(target=ask) for _ in range(CLIENTS)]
    for thread in threads:
        thread.start()
    try:
        yield
    finally:
        stop.set()
        for thread in threads:
            thread.join()


def cycle_times(demo: Demo, count: int) -> list[float]:
    """The daemon's own timing of its next cycles that give advice."""

    def totals() -> tuple[float, float]:
        metrics = demo.metrics()
        return metrics["advisor_cycle_duration_seconds_sum"], metrics["advisor_cycle_duration_seconds_count"]

    times: list[float] = []
    before = totals()
    while len(times) < count:
        time.sleep(1)
        after = totals()
        if after[1] > before[1] and demo.advice()["status"] != "withheld":
            times.append((after[0] - before[0]) / (after[1] - before[1]))
        before = after
    return times


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rounds", type=int, default=5)
    parser.add_argument("--cycles", type=int, default=8, help="for each load in each round")
    options = parser.parse_args()
    daemon_core, *other_cores = sorted(os.sched_getaffinity(0))
    if not (chromium := shutil.which("chromium")) or not other_cores:
        sys.exit("This needs `chromium` on the PATH, and two cores.")

    times: dict[str, list[float]] = {"none": [], "displays": [], "what-if": []}
    shares: dict[str, list[float]] = {name: [] for name in times}
    statuses: Counter[int] = Counter()
    os.sched_setaffinity(0, {daemon_core})
    with tempfile.TemporaryDirectory() as folder, Demo(Path(folder), "--scenario", "steady") as demo:
        os.sched_setaffinity(0, other_cores)
        demo.wait_for_advice()
        with sync_playwright() as playwright:
            browser = playwright.chromium.launch(executable_path=chromium)
            for _ in range(options.rounds):
                loads = nullcontext(), open_displays(browser, demo.url), repeated_what_if(demo.url, statuses)
                for name, load in zip(times, loads, strict=True):
                    with load:
                        used, began = demo.metrics()[CPU], time.monotonic()
                        times[name] += cycle_times(demo, options.cycles)
                        shares[name].append((demo.metrics()[CPU] - used) / (time.monotonic() - began))
        missed = demo.metrics()["advisor_cycles_missed_total"]

    medians = {name: statistics.median(measured) for name, measured in times.items()}
    ratios = {name: median / medians["none"] for name, median in medians.items()}
    print("| Load | Median cycle | Slowest | Ratio of medians | Target | Daemon's use of its core |")
    print("| --- " * 6 + "|")
    for name, measured in times.items():
        figures = f"{1000 * medians[name]:.0f} ms | {1000 * max(measured):.0f} ms | {ratios[name]:.2f}"
        print(f"| {name} | {figures} | {WORST_RATIO.get(name, '')} | {statistics.mean(shares[name]):.1%} |")
    print(f"Cycles missed: {missed:.0f}. What-if answered: {statuses[200]}; refused: {statuses[429]}.")
    return int(missed > 0 or any(ratios[name] > worst for name, worst in WORST_RATIO.items()))


if __name__ == "__main__":
    sys.exit(main())
