import asyncio
import time
from datetime import datetime

import pytest

from advisor.daemon.schedule import Schedule


class Job:
    def __init__(self):
        self.runs = 0
        self.may_end = asyncio.Event()
        self.may_end.set()

    async def run(self):
        self.runs += 1
        await self.may_end.wait()


async def until(condition):
    async with asyncio.timeout(20):
        while not condition():
            await asyncio.sleep(0.005)


@pytest.fixture
async def schedule():
    schedule = Schedule()
    yield schedule
    await schedule.stop()


async def test_the_first_run_is_at_once(schedule):
    job, unused = Job(), Job()
    schedule.start({"hourly": (3600, job.run), "off": (None, unused.run)})
    await until(lambda: job.runs)
    assert (job.runs, unused.runs, schedule.missed["hourly"]) == (1, 0, 0)


async def test_runs_never_overlap_and_those_passed_over_are_counted(schedule):
    job = Job()
    job.may_end.clear()
    schedule.start({"job": (0.02, job.run)})
    await until(lambda: schedule.missed["job"] >= 5)
    assert job.runs == 1
    job.may_end.set()
    await until(lambda: job.runs > 1)


async def test_a_run_that_falls_due_during_an_overrun_follows_it(schedule):
    job = Job()
    job.may_end.clear()
    schedule.start({"job": (3600, job.run)})
    await until(lambda: job.runs)
    schedule.start({"job": (3600, job.run)})  # due at once
    await asyncio.sleep(0.05)
    assert job.runs == 1
    job.may_end.set()
    await until(lambda: job.runs == 2)
    assert schedule.missed["job"] == 0


async def test_a_late_job_runs_once(schedule):
    job = Job()
    schedule.start({"job": (0.5, job.run)})
    await until(lambda: job.runs)
    runs = job.runs
    time.sleep(1.6)  # blocks the loop for longer than APScheduler's own patience
    await until(lambda: job.runs > runs)
    assert schedule.missed["job"] >= 2


@pytest.mark.parametrize("as_it_wakes", [False, True])
@pytest.mark.parametrize("step", [-3600, 50 * 365 * 86400])
async def test_a_clock_that_is_set_neither_stalls_nor_floods(schedule, monkeypatch, step, as_it_wakes):
    job, real_time, errors = Job(), time.time, [0 if as_it_wakes else step]
    schedule.start({"job": (0.05, job.run)})
    await until(lambda: job.runs)

    class SetClock(datetime):
        @classmethod
        def now(cls, tz=None):
            errors.append(step)  # the scheduler has looked for a step, and now asks what is due
            return datetime.fromtimestamp(time.time(), tz)

    monkeypatch.setattr(time, "time", lambda: real_time() + errors[-1])
    for module in ("apscheduler.schedulers.base", "advisor.daemon.schedule"):
        monkeypatch.setattr(f"{module}.datetime", SetClock)
    runs, started = job.runs, time.monotonic()
    await until(lambda: job.runs >= runs + 5)
    most_due = (time.monotonic() - started) / 0.05 + 4
    assert job.runs - runs + schedule.missed["job"] <= most_due + runs


async def test_stopping_cancels_a_running_job_quietly(schedule, caplog):
    job = Job()
    job.may_end.clear()
    schedule.start({"job": (3600, job.run)})
    await until(lambda: job.runs)
    await schedule.stop()
    await asyncio.sleep(0.01)
    assert not caplog.records
