"""One cycle: read, advise, record, publish. Advice is on disk before anyone can see it."""

import asyncio
import logging
import time
from functools import partial

from advisor import clock
from advisor.advice import Advice, Choices, Reason, Snapshot, State, advise, without_advice
from advisor.daemon.latest import LatestAdvice
from advisor.daemon.link import PlantLink
from advisor.daemon.logs import Outage
from advisor.daemon.metrics import Metrics
from advisor.daemon.recorder import Recorder
from advisor.daemon.threads import in_thread
from advisor.model.plant import PlantModel

log = logging.getLogger(__name__)

GRACE_S = 10.0  # beyond the life of a piece of advice, before a cycle counts as hung


class Cycles:
    def __init__(self, recorder: Recorder, latest: LatestAdvice, metrics: Metrics) -> None:
        self.last_completed = time.monotonic()
        self._recorder = recorder
        self._latest = latest
        self._metrics = metrics
        self._outage = Outage(log, "The advice cycle")
        self._calculation: asyncio.Future[tuple[Advice, State]] | None = None
        self._stopping = False

    async def run(self, plant: PlantModel, link: PlantLink) -> None:
        schedule, timed = plant.config.schedule, self._metrics.timed
        started = time.monotonic()
        try:
            with timed("read"):
                error_text = await link.read(schedule.deadline)
                snapshot = self._recorder.snapshot(link.window, error_text)
            expires = time.monotonic() + clock.real_seconds(schedule.valid_for)
            with timed("advise"):
                advice, state, choices = await self._advise(plant, snapshot, started + schedule.deadline)
            advice = self._recorder.with_notes(advice)
        except Exception as error:
            await self._fail(plant, error)
            return
        with timed("record"):
            await self._recorder.record_advice(advice, state)
        self.last_completed = time.monotonic()
        self._outage.end()
        self._metrics.count_cycle(advice, self.last_completed - started)
        with timed("publish"):
            await self._latest.post(advice, choices, expires, completed=True)
        log.debug("Cycle %d took %.3f s: %s", advice.cycle, time.monotonic() - started, advice.status)

    async def stop(self) -> None:
        """Gives the optimiser a moment to notice: a thread still inside ONNX Runtime at exit can abort."""
        self._stopping = True
        if self._calculation is not None:
            await asyncio.wait([self._calculation], timeout=5)

    async def _advise(
        self, plant: PlantModel, snapshot: Snapshot, deadline: float
    ) -> tuple[Advice, State, Choices]:
        """With the choices that the advice heeds."""
        advice, state = await self._calculate(plant, snapshot, deadline)
        if self._recorder.choices is not snapshot.choices:
            # An operator acted meanwhile, and a move that nobody may see should not count as offered.
            snapshot = self._recorder.with_present_choices(snapshot)
            deadline = time.monotonic() + plant.config.schedule.deadline / 2
            advice, state = await self._calculate(plant, snapshot, deadline)
        return advice, state, snapshot.choices

    async def _calculate(
        self, plant: PlantModel, snapshot: Snapshot, deadline: float
    ) -> tuple[Advice, State]:
        was_cut_short = False

        def should_stop() -> bool:
            nonlocal was_cut_short
            was_cut_short = time.monotonic() >= deadline
            return was_cut_short or self._stopping

        self._calculation = in_thread(
            partial(advise, plant, snapshot, self._recorder.state, should_stop=should_stop)
        )
        patience = plant.config.schedule.valid_for + GRACE_S
        if not (await asyncio.wait([self._calculation], timeout=patience))[0]:
            raise _Hung(f"it has not finished in {patience:g} s")
        self._metrics.deadlines_reached.inc(was_cut_short)
        return self._calculation.result()

    async def _fail(self, plant: PlantModel, error: Exception) -> None:
        config, state = plant.config, self._recorder.state
        is_hung = isinstance(error, _Hung)
        why = str(error) if is_hung else repr(error)
        self._outage.fail(why, None if is_hung else error)
        reason = Reason(
            code="internal_error",
            message=f"The advisor's calculation failed: {why[:200]}. Call the control engineer.",
        )
        advice = without_advice(config, state.cycle + 1, clock.time(), reason)
        await self._recorder.record_advice(advice, state.model_copy(update={"cycle": advice.cycle}))
        self._metrics.count_failure()
        await self._latest.post(
            advice, self._recorder.choices, time.monotonic() + clock.real_seconds(config.schedule.valid_for)
        )
        if is_hung and self._calculation is not None:
            # A thread cannot be stopped, and cycles never overlap. Its answer will be too old to use.
            await asyncio.wait([self._calculation])
            self._calculation.exception()


class _Hung(Exception):
    pass
