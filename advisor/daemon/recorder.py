"""Holds what must outlive the process, and writes it without ever making advice wait long for the disk."""

import asyncio
import logging
import math
import sqlite3
import time
from collections import deque
from functools import partial

from advisor.advice import Advice, Choices, Reason, State
from advisor.config import Config
from advisor.daemon.logs import Outage
from advisor.daemon.store import Statement, Store, action_statement, advice_statements, response_statement
from advisor.daemon.threads import in_thread
from advisor.errors import AdvisorError
from advisor.web.backend import LoggedAction

log = logging.getLogger(__name__)

_DISK_WAIT_S = 2.0
_BACKLOG = 5000  # statements kept in memory while the disk refuses them; the oldest go first
_WARNING_S = 12 * 3600
_CHOICES_LOST = Reason(
    code="choices_lost",
    message="The advisor's saved state was damaged. Check the locks and the trade-off, and set them again.",
)


class Recorder:
    def __init__(self, store: Store, config: Config) -> None:
        self.store = store
        self.state, self.choices = store.load()
        self._warn_until = time.monotonic() + _WARNING_S * (store.damaged_at is not None)
        self.outage = Outage(log, f"Writing {store.path}")
        self._backlog: deque[Statement] = deque(maxlen=_BACKLOG)
        self._writing: asyncio.Task[None] | None = None
        self.reconfigure(config)

    def reconfigure(self, config: Config) -> None:
        """Drops the operators' choices that name what the config no longer has."""
        self._retention_s = config.state.retention_days * 86400
        locked, trade_off = self.choices.locked, self.choices.trade_off
        if void := locked - config.setpoints.keys():
            log.warning("Dropped the lock on what is no longer a setpoint: %s", ", ".join(sorted(void)))
        if trade_off is not None and trade_off.keys() != config.objectives.keys():
            log.warning("Dropped the operator's trade-off, since the objectives have changed")
            trade_off = None
        self.choices = self.choices.model_copy(update={"locked": locked - void, "trade_off": trade_off})

    def with_notes(self, advice: Advice) -> Advice:
        """Operators must hear that the setpoints they locked are free again."""
        if time.monotonic() >= self._warn_until:
            return advice
        return advice.model_copy(update={"notes": [_CHOICES_LOST, *advice.notes]})

    async def record_advice(self, advice: Advice, state: State) -> None:
        self.state = state
        self._backlog.extend(advice_statements(advice))
        await self.flush()

    async def record_action(self, action: LoggedAction, choices: Choices, cycle: int) -> None:
        """`cycle` is that of the advice on display."""
        if choices.response is not None and choices.response != self.choices.response:
            self._backlog.append(response_statement(cycle, choices.response))
        self.choices, self._warn_until = choices, -math.inf
        self._backlog.append(action_statement(action.time, action))
        await self.flush()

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
        while self._backlog:
            batch, self._backlog = self._backlog, deque(maxlen=_BACKLOG)
            keep_from = time.time() - self._retention_s
            try:
                await in_thread(partial(self.store.write, batch, self.state, self.choices, keep_from))
            except (sqlite3.Error, OSError, AdvisorError) as error:
                self._backlog = deque([*batch, *self._backlog], maxlen=_BACKLOG)
                self.outage.fail(f"{error}. Advice goes on, and is kept in memory")
                return
            self.outage.end()
