"""The web server on a thread of its own, with the real core and the test boiler behind it."""

import asyncio
import tempfile
import threading
import time
from datetime import UTC, datetime
from pathlib import Path

import httpx

from advisor.advice import advise, expired, learning, what_if
from advisor.advice.choices import apply_action
from advisor.daemon import benefit, history
from advisor.daemon.schema import advice_statements
from advisor.daemon.store import Store
from advisor.web.backend import LoggedAdvice
from advisor.web.reports import LoggedAction
from advisor.web.server import WebServer
from tests.support.rig import Rig

OPERATOR = ("ana", "correct horse")
VIEWER = ("guest", "only looking")
USERS = {
    OPERATOR[0]: {"password": OPERATOR[1]},
    VIEWER[0]: {"password": VIEWER[1], "role": "read-only"},
}


class RigBackend:
    """Cycles happen when a test calls `cycle`, and advice lasts until it calls `expire`."""

    def __init__(self, folder, **tables):
        self.rig = Rig(folder, **{"http": {"listen": "127.0.0.1:0"}, "users": USERS, **tables})
        self.config = self.rig.plant.config
        self.alive = True
        self.entries, self.actions = [], []
        self.store, self._advice = Store(Path(tempfile.mkdtemp(dir=folder))), None
        self.cycle()

    @property
    def choices(self):
        return self.rig.choices

    def cycle(self, ago_s=0.0):
        rig = self.rig
        rig.sample()
        snapshot = rig.window.snapshot(rig.clock, time.time() - ago_s, rig.choices)
        advice, rig.state = advise(rig.plant, snapshot, rig.state)
        if advice.outcome:
            index = advice.outcome.cycle - 1
            self.entries[index] = self.entries[index].model_copy(update={"outcome": advice.outcome})
        self.entries.append(LoggedAdvice.model_validate({**advice.model_dump(), "outcome": None}))
        statements = [*advice_statements(advice), *benefit.benefit_statements(self._advice, advice)]
        self.store.write(statements, rig.state, rig.choices, 0.0)
        self._advice, self._expires = advice, time.monotonic() + self.config.schedule.valid_for - ago_s
        return advice

    def expire(self):
        self._advice, self._expires = expired(self._advice), time.monotonic()

    def advice(self):
        return self._advice

    def valid_for_s(self):
        return max(self._expires - time.monotonic(), 0.0)

    def is_alive(self):
        return self.alive

    def metrics(self):
        return f"advisor_cycles_total {len(self.entries)}\n".encode()

    def trend(self, since, max_points):
        entries = [entry for entry in self.entries if entry.time >= since]
        return entries[:: max(1, -(-len(entries) // max_points))]

    def advice_log(self, *, before_cycle=None, only_moves=False):
        for entry in reversed(self.entries):
            is_earlier = before_cycle is None or entry.cycle < before_cycle
            if is_earlier and (entry.status == "move" or not only_moves):
                yield entry

    def action_log(self, limit, period=None):
        during = [entry for entry in self.actions if not period or period[0] <= entry.time <= period[1]]
        return during[::-1][:limit]

    def moves(self, start, end, limit):
        return history.moves(self.store, start, end, limit)

    def benefit(self, start, end):
        return benefit.report(self.store, self.config, start, end)

    def learning(self):
        return learning(self.rig.plant, self._advice, self.rig.state)

    def what_if(self, setpoints):
        return what_if(self.rig.plant, self._advice, self.rig.state, setpoints)

    async def act(self, action, by, via):
        now = datetime.now(UTC)
        self.rig.choices, summary = apply_action(self.choices, action, by, now, self.config, self._advice)
        self.actions.append(LoggedAction(time=now, by=by, via=via, summary=summary))


class Site:
    """`with Site(folder, **tables) as site`: `site.http` is a client, and `site.backend` what it serves."""

    def __init__(self, folder, verify=False, kind=RigBackend, **tables):
        self.backend = kind(folder, **tables)
        self._verify = verify
        self._loop = asyncio.new_event_loop()
        self._thread = threading.Thread(target=self._loop.run_forever, daemon=True)

    def __enter__(self):
        self._thread.start()
        self.start()
        self.http = httpx.Client(base_url=self.url, trust_env=False, timeout=60, verify=self._verify)
        return self

    def __exit__(self, *_):
        self.stop()
        self.http.close()
        self.backend.store.close()
        self._loop.call_soon_threadsafe(self._loop.stop)
        self._thread.join()
        self._loop.close()

    def start(self):
        self._server = WebServer(self.backend)
        asyncio.run_coroutine_threadsafe(self._server.start(), self._loop).result(60)
        self.url = self._server.url

    def stop(self):
        asyncio.run_coroutine_threadsafe(self._server.stop(), self._loop).result(60)

    def act(self, auth=OPERATOR, headers=None, **action):
        return self.http.post("/api/actions", json=action, auth=auth, headers=headers)
