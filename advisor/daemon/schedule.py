"""APScheduler, made safe against late jobs and a clock that is set."""

import asyncio
import logging
import time
from collections import Counter, defaultdict
from collections.abc import Awaitable, Callable
from datetime import UTC, datetime, timedelta

from apscheduler.events import EVENT_JOB_MAX_INSTANCES, EVENT_JOB_SUBMITTED, JobSubmissionEvent
from apscheduler.schedulers.asyncio import AsyncIOScheduler
from apscheduler.triggers.base import BaseTrigger

log = logging.getLogger(__name__)

_CLOCK_STEP_S = 0.5
_WAKE_EVERY_S = 1.0  # or a clock that is set back just as the scheduler wakes would have it sleep that long


class _Every(BaseTrigger):  # type: ignore[misc]
    """Passes over missed runs at once. APScheduler would list them all: millions, if the clock has leapt."""

    def __init__(self, seconds: float) -> None:
        self._period = timedelta(seconds=seconds)

    def get_next_fire_time(self, previous_fire_time: datetime | None, now: datetime) -> datetime:
        last = previous_fire_time or now
        return last + self._period * max((now - last) // self._period, 1)


class _Scheduler(AsyncIOScheduler):  # type: ignore[misc]
    """Its timer is monotonic but its due times are not, so every waking looks for a step between the two."""

    def __init__(self, on_clock_step: Callable[[], None]) -> None:
        defaults = {"coalesce": True, "max_instances": 2, "misfire_grace_time": None}
        super().__init__(timezone=UTC, job_defaults=defaults)
        self._on_clock_step = on_clock_step
        self._clock_offset = time.time() - time.monotonic()

    def wakeup(self) -> None:
        before, now, after = time.monotonic(), time.time(), time.monotonic()
        step = now - after - self._clock_offset
        if abs(step) > _CLOCK_STEP_S + (after - before):
            self._clock_offset += step
            log.warning("The clock was set by %+.1f s; the schedule starts anew", step)
            self._on_clock_step()
        super().wakeup()


class Schedule:
    """Named jobs that repeat. The first run is at once.

    A job never overlaps itself: one run may wait for the last to end, and any more are missed.
    """

    def __init__(self) -> None:
        self.missed: Counter[str] = Counter()
        self._jobs: dict[str, tuple[float, Callable[[], Awaitable[None]]]] = {}
        self._turns: defaultdict[str, asyncio.Lock] = defaultdict(asyncio.Lock)
        self._last_due: dict[str, tuple[datetime, float]] = {}  # each with the monotonic time of then
        self._waking: asyncio.Task[None] | None = None
        self._running: set[asyncio.Task[object]] = set()
        self._extra: set[asyncio.Task[None]] = set()
        self._asked: set[str] = set()  # extra runs that have yet to begin
        self._scheduler = _Scheduler(self._begin_anew)
        self._scheduler.add_listener(self._count_missed, EVENT_JOB_SUBMITTED | EVENT_JOB_MAX_INSTANCES)

    def start(self, jobs: dict[str, tuple[float | None, Callable[[], Awaitable[None]]]]) -> None:
        """Run these jobs in place of any others, each with its period in seconds; None leaves it out."""
        self._jobs = {name: (period, job) for name, (period, job) in jobs.items() if period}
        self._begin_anew()
        if not self._scheduler.running:
            self._scheduler.start()
            self._waking = asyncio.create_task(self._keep_waking())

    def run_once(self, name: str, job: Callable[[], Awaitable[None]]) -> None:
        """As soon as any earlier run of it has ended. Ignored before `start` and after `stop`."""
        if self._jobs and name not in self._asked:

            async def asked() -> None:
                self._asked.discard(name)
                await job()

            self._asked.add(name)
            task = asyncio.create_task(self._run(name, asked))
            self._extra.add(task)
            task.add_done_callback(self._extra.discard)

    async def stop(self) -> None:
        """Cancel whatever is running, and wait for it."""
        if self._waking is not None:
            self._waking.cancel()
        if self._scheduler.running:
            self._jobs = {}
            self._scheduler.remove_all_jobs()
            self._scheduler.shutdown()
            await asyncio.sleep(0)  # the scheduler shuts down on the loop's next turn
        for task in self._extra:
            task.cancel()
        if tasks := self._running | self._extra:
            await asyncio.wait(tasks)

    def _begin_anew(self) -> None:
        now = datetime.now(UTC)
        self._last_due.clear()
        self._scheduler.remove_all_jobs()
        for name, (period, job) in self._jobs.items():
            self._scheduler.add_job(self._run, _Every(period), [name, job], id=name, next_run_time=now)

    async def _keep_waking(self) -> None:
        while True:
            await asyncio.sleep(_WAKE_EVERY_S)
            self._scheduler.wakeup()

    async def _run(self, name: str, job: Callable[[], Awaitable[None]]) -> None:
        task = asyncio.current_task()
        assert task is not None
        self._running.add(task)
        try:
            async with self._turns[name]:
                await job()
        except asyncio.CancelledError:
            pass  # by `stop`; APScheduler would log it as a failure
        finally:
            self._running.discard(task)

    def _count_missed(self, event: JobSubmissionEvent) -> None:
        name, due = event.job_id, event.scheduled_run_times[-1]
        now, period = time.monotonic(), self._jobs[name][0]
        if (last := self._last_due.get(name)) is not None:
            seconds = min((due - last[0]).total_seconds(), now - last[1] + period)
            self.missed[name] += max(round(seconds / period) - 1, 0) + (event.code == EVENT_JOB_MAX_INSTANCES)
        self._last_due[name] = due, now
