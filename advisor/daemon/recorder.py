"""Holds what must outlive the process, and writes it without ever making advice wait long for the disk."""

import asyncio
import logging
import math
import sqlite3
import time
from collections import Counter, deque
from dataclasses import replace
from datetime import UTC, datetime, timedelta
from functools import partial

from advisor import clock
from advisor.advice import Advice, Choices, Reason, SampleWindow, Snapshot, State
from advisor.advice.steady_time import shifted
from advisor.advice.wording import duration
from advisor.config import Config
from advisor.daemon import history, orders
from advisor.daemon.benefit import benefit_statements
from advisor.daemon.downtime import BELIEVED_S, after_downtime
from advisor.daemon.logs import Outage
from advisor.daemon.samples import SampleLog
from advisor.daemon.schema import (
    Statement,
    action_statement,
    advice_statements,
    lab_statement,
    response_statements,
)
from advisor.daemon.store import Store
from advisor.daemon.threads import in_thread
from advisor.daemon.timekeeping import Timekeeper
from advisor.errors import AdvisorError
from advisor.web.reports import LoggedAction

log = logging.getLogger(__name__)

_DISK_WAIT_S = 2.0
_BACKLOG = 5000  # cycles kept in memory while the disk refuses them, and as many actions; the oldest go first
_WARNING_S = 12 * 3600
_AUDITED_STEP_S = 60.0  # a smaller step of the clock confuses nobody who reads the log of actions
_BY_ITSELF = "daemon"  # the `via` of what no operator did
_NOTICE = timedelta(seconds=orders.NOTICE_S)
_CHOICES_LOST = Reason(
    code="choices_lost",
    message="The advisor's saved state was damaged. Check locks, limits and prices, and set them again.",
)


class Recorder:
    def __init__(self, store: Store, config: Config) -> None:
        self.store = store
        self.state, self.choices = store.load()
        self._warn_until = time.monotonic() + _WARNING_S * (store.damaged_at is not None)
        self.outage = Outage(log, f"Writing {store.path}")
        self._backlog: deque[list[Statement]] = deque()
        self._actions: deque[Statement] = deque()  # apart, or cycles would push them out
        self.lost: Counter[str] = Counter()  # for want of a disk, by kind
        self._lost_unaudited: Counter[str] = Counter()
        self._in_writing: Counter[str] = Counter()
        self._writing: asyncio.Task[None] | None = None
        self._previous: Advice | None = None
        self._samples = SampleLog()
        self._config = config
        self._notices: list[LoggedAction] = []
        self._clocks = Timekeeper(store.load_clocks(), self.state)
        if (off_for_s := self._clocks.off_for_s) is not None:
            self._resume_after(off_for_s)
        now = self.now()
        recent = history.action_log(store, 100, (now - _NOTICE, now))
        self._notices = [action for action in reversed(recent) if action.via == _BY_ITSELF]
        self.reconfigure(config)

    def now(self) -> datetime:
        """The wall clock. If it has been set, the times of the choices are moved with it first."""
        if step_s := self._clocks.follow():
            self.choices, self._previous = shifted(self.choices, step_s), shifted(self._previous, step_s)
            self._notices = shifted(self._notices, step_s)
            if abs(step_s) >= _AUDITED_STEP_S:
                way = "forward" if step_s > 0 else "back"
                self._audit("clock", f"The clock was set {way} by {duration(abs(step_s))}")
        return datetime.fromtimestamp(self._clocks.now(), UTC)

    def snapshot(self, window: SampleWindow, plant_error: str | None) -> Snapshot:
        now = self.now().timestamp()
        taken = window.snapshot(steady := clock.monotonic(), now, self.choices, plant_error)
        self._samples.add(self._config, taken, steady)
        return replace(taken, clock_offset_s=self._clocks.offset_s)

    def with_present_choices(self, snapshot: Snapshot) -> Snapshot:
        """Its time is moved with theirs, if the clock has been set since it was taken."""
        offset_s = self._clocks.offset_s
        time_s = snapshot.time - (snapshot.clock_offset_s or 0.0) + offset_s
        return replace(snapshot, time=time_s, choices=self.choices, clock_offset_s=offset_s)

    def _resume_after(self, off_for_s: float) -> None:
        step_s, now = self._clocks.follow(), datetime.fromtimestamp(self._clocks.now(), UTC)
        self.choices = after_downtime(self._config, self.choices, step_s, off_for_s, now)
        is_timed = any(order.until for *_, order in orders.each_order(self.choices))
        if is_timed and not 0 <= off_for_s <= BELIEVED_S:
            self._audit(
                "clock",
                "Only the clock says how long the advisor was off, so locks and tightened limits run on",
            )

    def _audit(self, via: str, sentence: str) -> None:
        """An entry among the actions that explains odd times or a gap in the history."""
        log.warning("%s", sentence)
        now = datetime.fromtimestamp(self._clocks.now(), UTC)
        entry = LoggedAction(time=now, by="advisor", via=via, summary=sentence)
        self._actions.append(action_statement(now, entry))

    def reconfigure(self, config: Config) -> None:
        """Drops, with notice, the operators' choices that the config no longer allows."""
        self._config = config
        self.end_lapsed_orders()
        self._give_notice(*orders.allowed_by(config, self.choices))

    def end_lapsed_orders(self) -> bool:
        """Whether there were any. The next flush writes the notice."""
        now = self.now()
        choices, sentences = orders.without_lapsed(self._config, self.choices, now)
        self._give_notice(choices, sentences)
        return bool(sentences)

    def with_notes(self, advice: Advice) -> Advice:
        """Operators must hear that an order of theirs is about to end, has ended, or was lost."""
        self._notices = [notice for notice in self._notices if advice.time - notice.time < _NOTICE]
        notes = [
            *([_CHOICES_LOST] if time.monotonic() < self._warn_until else []),
            *orders.ending_soon(self._config, self.choices, advice.time),
            *(Reason(code="order_ended", message=f"{notice.summary}.") for notice in self._notices),
        ]
        return advice.model_copy(update={"notes": [*notes, *advice.notes]}) if notes else advice

    async def record_advice(self, advice: Advice, state: State) -> None:
        measured = tuple(name for name in self._config.inputs if name not in self._config.setpoints)
        self._backlog.append(
            [
                *advice_statements(advice, measured),
                *self._samples.take(),
                *benefit_statements(self._previous, advice),
            ]
        )
        self.state, self._previous = state, advice
        await self.flush()

    def take_action(self, action: LoggedAction, choices: Choices, cycle: int) -> None:
        """`cycle` is that of the advice on display. The next flush writes it."""
        if choices.response is not None and choices.response != self.choices.response:
            self._backlog.append(response_statements(cycle, choices.response))
        listed = self.choices.lab_results
        self._actions += [lab_statement(result) for result in choices.lab_results if result not in listed]
        self.choices, self._warn_until = choices, -math.inf
        self._actions.append(action_statement(action.time, action))

    def _give_notice(self, choices: Choices, sentences: list[str]) -> None:
        self.choices = choices
        for sentence in sentences:
            log.warning("%s", sentence)
            notice = LoggedAction(time=self.now(), by="advisor", via=_BY_ITSELF, summary=sentence)
            self._notices.append(notice)
            self._actions.append(action_statement(notice.time, notice))

    async def flush(self) -> None:
        """Returns once all is on disk, or the disk has refused, or it is taking too long."""
        if self._writing is None or self._writing.done():
            self._writing = asyncio.create_task(self._write_backlog())
        elif self.outage.active:
            self._drop_excess()
            return
        _, late = await asyncio.wait([self._writing], timeout=_DISK_WAIT_S)
        if late:
            self.outage.fail(f"no answer in {_DISK_WAIT_S:g} s. Advice goes on, and is kept in memory")

    async def _write_backlog(self) -> None:
        while self._backlog or self._actions:
            batch, self._backlog = self._backlog, deque()
            actions, self._actions = self._actions, deque()
            statements = [statement for entry in (*batch, actions) for statement in entry]
            keep_from = self._clocks.earliest_stamp(self._config.state.retention_days * 86400)
            latest = self.state, self.choices, keep_from, self._clocks.record()
            self._in_writing = Counter(cycle=len(batch), action=len(actions))
            try:
                await in_thread(partial(self.store.write, statements, *latest))
            except Exception as error:
                self._backlog, self._actions = batch + self._backlog, actions + self._actions
                unexpected = None if isinstance(error, sqlite3.Error | OSError | AdvisorError) else error
                self.outage.fail(f"{error}. Advice goes on, and is kept in memory", unexpected)
                self._drop_excess()
                return
            finally:
                self._in_writing = Counter()
            self.outage.end()
            if lost := self._lost_unaudited:
                self._lost_unaudited = Counter()
                self._audit(
                    "disk", f"The disk was out of use, and the oldest records were lost: {_listed(lost)}"
                )

    def _drop_excess(self) -> None:
        for kind, queue in (("cycle", self._backlog), ("action", self._actions)):
            while len(queue) > _BACKLOG:
                if not self._lost_unaudited[kind]:
                    log.error(
                        "%d %ss are waiting for the disk. The oldest are now being lost", _BACKLOG, kind
                    )
                queue.popleft()
                self.lost[kind] += 1
                self._lost_unaudited[kind] += 1

    async def stop(self) -> None:
        """A last write, and word of what is lost if that fails."""
        await self.flush()
        if self.outage.active:
            log.error(
                "Stopping with records unwritten. Lost: %s", _listed(self._lost_unaudited + self._unwritten())
            )

    def _unwritten(self) -> Counter[str]:
        return Counter(cycle=len(self._backlog), action=len(self._actions)) + self._in_writing


def _listed(counts: Counter[str]) -> str:
    return ", ".join(f"{counts[kind]} {kind}{'s' * (counts[kind] != 1)}" for kind in ("cycle", "action"))
