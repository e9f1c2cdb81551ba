"""The daemon: puts the parts together, starts, reloads and stops them, and is the display's backend."""

import asyncio
import gc
import logging
import time
from collections.abc import AsyncIterator, Awaitable, Callable, Coroutine, Iterator, Mapping
from contextlib import AsyncExitStack, asynccontextmanager
from datetime import datetime

from advisor import __version__, clock
from advisor.advice import Advice, Choices, Reason, SampleWindow, WhatIf, learning, what_if, without_advice
from advisor.advice.choices import Action, apply_action
from advisor.advice.records import Learning
from advisor.advice.steady_time import shifted
from advisor.config import Config
from advisor.daemon import benefit, changes, cycle, history, systemd
from advisor.daemon.latest import LatestAdvice
from advisor.daemon.link import PlantLink
from advisor.daemon.logs import configure_logging
from advisor.daemon.metrics import Metrics, Vitals
from advisor.daemon.recorder import Recorder
from advisor.daemon.schedule import Schedule
from advisor.daemon.signals import Signals
from advisor.daemon.store import Store
from advisor.daemon.threads import in_thread
from advisor.errors import AdvisorError
from advisor.model.plant import PlantModel
from advisor.opcua.certificates import Expiries
from advisor.opcua.server.advice_server import AdviceServer
from advisor.opcua.values import operator_values
from advisor.web.app import MoreRoutes
from advisor.web.backend import LoggedAdvice
from advisor.web.reports import Benefit, LoggedAction, LoggedMove
from advisor.web.server import WebServer

log = logging.getLogger(__name__)

_LAPSE_CHECK_S = 1.0
_STARTING = Reason(code="starting", message="The advisor is starting. Advice follows its first cycle.")


async def serve(
    load: Callable[[], Config],
    signals: Signals,
    *,
    plant_is_up: Awaitable[None] | None = None,
    on_ready: Callable[["Daemon"], None] | None = None,
    more_routes: MoreRoutes | None = None,
) -> None:
    """Run until a signal says stop. `load` gives the config, at the start and at each reload."""
    signals.attach()
    config = load()
    configure_logging(config.log)
    if signals.stop.is_set():
        return
    async with Daemon.running(config, plant_is_up, more_routes) as daemon:
        gc.freeze()  # or each full collection would pause the loop to walk all that the libraries loaded
        if on_ready and not signals.stop.is_set():
            on_ready(daemon)

        async def reload_on_request() -> None:
            while await signals.reload.wait():
                signals.reload.clear()
                await daemon.reload(load)
                configure_logging(daemon.config.log)

        reloading = asyncio.create_task(reload_on_request())
        await signals.stop.wait()
        signals.ignore()
        reloading.cancel()
        await asyncio.wait([reloading])


async def _to_its_end(work: Coroutine[None, None, None]) -> None:
    """A cancellation waits for it."""
    task = asyncio.create_task(work)
    try:
        await asyncio.shield(task)
    finally:
        await asyncio.wait([task])


class Daemon:
    def __init__(self, plant: PlantModel, store: Store, more_routes: MoreRoutes | None = None) -> None:
        config = plant.config
        self._plant = plant
        self._recorder = Recorder(store, config)
        self._link = PlantLink(config, SampleWindow(config))
        self._expiries = Expiries(config)
        first = without_advice(config, 0, clock.time(), _STARTING)
        self._latest = LatestAdvice(first, lambda: self.choices, self._publish)
        self._metrics = Metrics(self._vitals)
        self._cycles = cycle.Cycles(self._recorder, self._latest, self._metrics)
        self._schedule = Schedule()
        self._opcua = AdviceServer(config, self.act)
        self._web = WebServer(self, more_routes)
        self._between_cycles = asyncio.Lock()
        self._reload_succeeded = True
        self._earlier_write_back_failures = 0

    @classmethod
    @asynccontextmanager
    async def running(
        cls, config: Config, plant_is_up: Awaitable[None] | None = None, more_routes: MoreRoutes | None = None
    ) -> AsyncIterator["Daemon"]:
        """Raises AdvisorError, with nothing left open, where it cannot start.

        `plant_is_up` is awaited before the plant is first dialled.
        """
        config.connected_plant()
        plant = PlantModel(config)
        async with AsyncExitStack() as on_exit:
            store = Store(config.state.dir)
            on_exit.callback(store.close)
            daemon = cls(plant, store, more_routes)
            for server in (daemon._web, daemon._opcua):
                await server.start()
                on_exit.push_async_callback(server.stop)
            if plant_is_up is not None:
                await plant_is_up
            on_exit.push_async_callback(daemon._stop_advising)
            await daemon._start_advising()
            yield daemon

    async def _start_advising(self) -> None:
        await self._link.start()
        await self._latest.publish()
        await self._link.wait_for_connection()
        self._cycles.last_completed = time.monotonic()
        self._start_schedule()
        config = self.config
        log.info("advisor %s for %s: %s and %s", __version__, config.name, self.url, config.publish.endpoint)
        systemd.notify("READY=1")

    async def _stop_advising(self) -> None:
        log.info("Stopping")
        systemd.notify("STOPPING=1")
        await self._schedule.stop()
        self._latest.stop()
        await asyncio.gather(self._cycles.stop(), self._link.stop(), self._recorder.stop())

    def _start_schedule(self) -> None:
        self._schedule.start(
            {
                "cycle": (clock.real_seconds(self.config.schedule.interval_s), self._cycle),
                "sample": (clock.real_seconds(self.config.steady_state.sample_period or 0), self._sample),
                "orders": (_LAPSE_CHECK_S, self._end_lapsed_orders),
                "watchdog": (systemd.watchdog_period(), self._feed_watchdog),
            }
        )

    async def _cycle(self) -> None:
        async with self._between_cycles:
            await self._cycles.run(self._plant, self._link)

    async def _catch_up(self) -> None:
        """An extra cycle, so that an action need not wait for the next one that is due."""
        async with self._between_cycles:
            if self._latest.is_behind_choices():
                await self._cycles.run(self._plant, self._link)

    async def _end_lapsed_orders(self) -> None:
        if self._recorder.end_lapsed_orders():
            await self._heed_choices()

    async def _heed_choices(self) -> None:
        await self._latest.publish()
        self._schedule.run_once("catch up", self._catch_up)
        await self._recorder.flush()

    async def _sample(self) -> None:
        await self._link.sample()

    async def _feed_watchdog(self) -> None:
        if self.is_alive():
            systemd.notify("WATCHDOG=1")

    async def _publish(self, advice: Advice, heartbeat: int) -> None:
        more = operator_values(self.config, advice, self.choices)
        self._link.send(advice, heartbeat, more)
        await self._opcua.publish(advice, heartbeat, more)

    async def reload(self, load: Callable[[], Config]) -> None:
        """A bad config or model leaves the old in force."""
        try:
            config, waiting = changes.keeping_what_needs_a_restart(self.config, await in_thread(load))
            config.connected_plant()
            plant = await in_thread(lambda: PlantModel(config))
            async with self._between_cycles:
                await self._switch_to(plant)
        except Exception as error:
            self._reload_succeeded = False
            why = " ".join(str(error).splitlines())
            trace = None if isinstance(error, AdvisorError) else error
            log.error("Reload refused; the old config and model stay in force: %s", why, exc_info=trace)
            return
        self._reload_succeeded = True
        self._start_schedule()
        log.info("Reloaded %s", config.file)
        if waiting:
            log.warning("These changes take effect only after a restart: %s", ", ".join(waiting))

    async def _switch_to(self, plant: PlantModel) -> None:
        old, new, old_link = self.config, plant.config, self._link
        advice_stands = changes.same_advice(self._plant, plant)
        window = old_link.window if changes.same_samples(old, new) else SampleWindow(new)
        link = old_link if changes.same_connection(old, new) else PlantLink(new, window)
        await self._opcua.reconfigure(new)
        self._plant, self._link, link.window = plant, link, window
        self._recorder.reconfigure(new)
        self._cycles.last_completed = max(
            self._cycles.last_completed, time.monotonic() - new.schedule.interval_s
        )
        if advice_stands:
            await self._latest.publish()
        else:
            blank = without_advice(new, self.advice().cycle, clock.time(), _STARTING)
            await self._latest.post(blank, self.choices, time.monotonic() + new.schedule.valid_for)
        if link is not old_link:
            self._earlier_write_back_failures += old_link.write_back_failures
            await _to_its_end(old_link.stop())  # first, since the plant may have no session to spare
            await link.start()
            await link.wait_for_connection()

    def _vitals(self) -> Vitals:
        return Vitals(
            unit=self.config.name,
            model_digest=self._plant.surrogate.digest,
            advice=self.advice(),
            choices=self.choices,
            alive=self.is_alive(),
            plant_connected=self._link.client.connected,
            store_writable=not self._recorder.outage.active,
            records_lost=self._recorder.lost,
            reload_succeeded=self._reload_succeeded,
            cycles_missed=self._schedule.missed["cycle"],
            store_damaged_at=self._recorder.store.damaged_at,
            write_back_failures=self._earlier_write_back_failures + self._link.write_back_failures,
            certificates=self._expiries.now(self.config),
            servers_connected=self._link.servers.connected,
        )

    @property
    def url(self) -> str:
        return self._web.url

    # The rest is advisor.web.backend.Backend.

    @property
    def config(self) -> Config:
        return self._plant.config

    @property
    def choices(self) -> Choices:
        return self._recorder.choices

    def advice(self) -> Advice:
        return self._latest.advice()

    def valid_for_s(self) -> float:
        return self._latest.valid_for_s()

    def is_alive(self) -> bool:
        return time.monotonic() - self._cycles.last_completed < self.config.schedule.valid_for + cycle.GRACE_S

    def metrics(self) -> bytes:
        return self._metrics.text()

    def trend(self, since: datetime, max_points: int) -> list[LoggedAdvice]:
        return history.trend(self._recorder.store, since, max_points, until=clock.time() + 1)

    def advice_log(
        self, *, before_cycle: int | None = None, only_moves: bool = False
    ) -> Iterator[LoggedAdvice]:
        return history.advice_log(self._recorder.store, before_cycle, only_moves)

    def action_log(self, limit: int, period: tuple[datetime, datetime] | None = None) -> list[LoggedAction]:
        return history.action_log(self._recorder.store, limit, period)

    def moves(self, start: datetime, end: datetime, limit: int) -> list[LoggedMove]:
        return history.moves(self._recorder.store, start, end, limit)

    def benefit(self, start: datetime, end: datetime) -> Benefit:
        return benefit.report(self._recorder.store, self.config, start, end)

    def what_if(self, setpoints: Mapping[str, float]) -> WhatIf:
        return what_if(self._plant, self.advice(), self._recorder.state, setpoints)

    def learning(self) -> Learning:
        state = self._recorder.state
        return shifted(learning(self._plant, self.advice(), state), state.clock_offset_s)

    async def act(self, action: Action, by: str, via: str) -> None:
        now, advice = self._recorder.now(), self.advice()
        choices, summary = apply_action(self.choices, action, by, now, self.config, advice)
        log.info("Action by %s over %s: %s", by, via, summary)
        self._metrics.actions.labels(action.kind).inc()
        logged = LoggedAction(time=now, by=by, via=via, summary=summary)
        self._recorder.take_action(logged, choices, advice.cycle)
        await self._heed_choices()
