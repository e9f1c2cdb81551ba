"""Holds what must outlive the process, and writes it without ever making advice wait long for the disk."""

import asyncio
import logging
import math
import sqlite3
import time
from collections import deque
from datetime import timedelta
from functools import partial

from advisor import clock
from advisor.advice import Advice, Choices, Reason, State
from advisor.config import Config
from advisor.daemon import history, orders
from advisor.daemon.benefit import benefit_statements
from advisor.daemon.logs import Outage
from advisor.daemon.schema import Statement, action_statement, advice_statements, response_statements
from advisor.daemon.store import Store
from advisor.daemon.threads import in_thread
from advisor.errors import AdvisorError
from advisor.web.reports import LoggedAction

log = logging.getLogger(__name__)

_DISK_WAIT_S = 2.0
_BACKLOG = 5000  # cycles kept in memory while the disk refuses them, and as many actions; the oldest go first
_WARNING_S = 12 * 3600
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
        self._backlog: deque[list[Statement]] = deque(maxlen=_BACKLOG)
        self._actions: deque[Statement] = deque(maxlen=_BACKLOG)  # apart, or cycles would push them out
        self._writing: asyncio.Task[None] | None = None
        self._previous: Advice | None = None
        now = clock.now()
        recent = history.action_log(store, 100, (now - _NOTICE, now))
        self._notices = [action for action in reversed(recent) if action.via == _BY_ITSELF]
        self.reconfigure(config)

    def reconfigure(self, config: Config) -> None:
        """Drops, with notice, the operators' choices that the config no longer allows."""
        self._config = config
        self.end_lapsed_orders()
        self._give_notice(*orders.allowed_by(config, self.choices))

    def end_lapsed_orders(self) -> bool:
        """Whether there were any. The next flush writes the notice."""
        choices, sentences = orders.without_lapsed(self._config, self.choices, clock.now())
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
            [*advice_statements(advice, measured), *benefit_statements(self._previous, advice)]
        )
        self.state, self._previous = state, advice
        await self.flush()

    def take_action(self, action: LoggedAction, choices: Choices, cycle: int) -> None:
        """`cycle` is that of the advice on display. The next flush writes it."""
        if choices.response is not None and choices.response != self.choices.response:
            self._backlog.append(response_statements(cycle, choices.response))
        self.choices, self._warn_until = choices, -math.inf
        self._actions.append(action_statement(action.time, action))

    def _give_notice(self, choices: Choices, sentences: list[str]) -> None:
        self.choices = choices
        for sentence in sentences:
            log.warning("%s", sentence)
            notice = LoggedAction(time=clock.now(), by="advisor", via=_BY_ITSELF, summary=sentence)
            self._notices.append(notice)
            self._actions.append(action_statement(notice.time, notice))

    async def flush(self) -> None:
        """Returns once all is on disk, or the disk has refused, or it is taking too long."""
        if self._writing is None or self._writing.done():
            self._writing = asyncio.create_task(self._write_backlog())
        elif self.outage.active:
            return
        _, late = await asyncio.wait([self._writing], timeout=_DISK_WAIT_S)
        if late:
            self.outage.fail(f"no answer in {_DISK_WAIT_S:g} s. Advice goes on, and is kept in memory")

    async def _write_backlog(self) -> None:
        while self._backlog or self._actions:
            batch, self._backlog = self._backlog, deque(maxlen=_BACKLOG)
            actions, self._actions = self._actions, deque(maxlen=_BACKLOG)
            statements = [statement for entry in (*batch, actions) for statement in entry]
            keep_from = clock.time() - self._config.state.retention_days * 86400
            try:
                await in_thread(partial(self.store.write, statements, self.state, self.choices, keep_from))
            except Exception as error:
                self._backlog = deque([*batch, *self._backlog], maxlen=_BACKLOG)
                self._actions = deque([*actions, *self._actions], maxlen=_BACKLOG)
                unexpected = None if isinstance(error, sqlite3.Error | OSError | AdvisorError) else error
                self.outage.fail(f"{error}. Advice goes on, and is kept in memory", unexpected)
                return
            self.outage.end()
