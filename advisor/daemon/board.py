"""The advice that stands now. It expires on a timer of its own, whatever the cycle is doing."""

import asyncio
import logging
import time
from collections.abc import Awaitable, Callable
from dataclasses import dataclass

from advisor.advice import Advice, expired
from advisor.daemon.logs import Outage

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class _Posting:
    advice: Advice
    expires: float  # on the monotonic clock


class Board:
    """`advice` and `valid_for_s` may be called from any thread."""

    def __init__(self, first: Advice, publish: Callable[[Advice, int], Awaitable[None]]) -> None:
        self.heartbeat = 0
        self._posting = _Posting(first, time.monotonic())
        self._publish = publish
        self._publishing = asyncio.Lock()
        self._outage = Outage(log, "Publishing advice")
        self._expiry: asyncio.Task[None] | None = None
        self._logged: object = None

    def advice(self) -> Advice:
        posting = self._posting
        has_lapsed = posting.advice.status != "withheld" and time.monotonic() >= posting.expires
        return expired(posting.advice) if has_lapsed else posting.advice

    def valid_for_s(self) -> float:
        return max(self._posting.expires - time.monotonic(), 0.0)

    async def post(self, advice: Advice, expires: float, *, completed: bool = False) -> None:
        """`completed` says that it comes from a cycle that ran to its end."""
        self.stop()
        self._posting = _Posting(advice, expires)
        self.heartbeat = (self.heartbeat + completed) % 2**32
        self._expiry = asyncio.create_task(self._expire(self._posting))
        await self.publish()

    async def publish(self) -> None:
        async with self._publishing:
            advice = self.advice()
            self._log_a_change(advice)
            try:
                await self._publish(advice, self.heartbeat)
                self._outage.end()
            except Exception as error:
                self._outage.fail(repr(error), error)

    def stop(self) -> None:
        if self._expiry is not None:
            self._expiry.cancel()

    async def _expire(self, posting: _Posting) -> None:
        while (left := posting.expires - time.monotonic()) > 0:
            await asyncio.sleep(left)
        # Withheld advice lapses too, since its reasons and present values are as old as any other.
        if posting.advice.cycle and not any(r.code == "internal_error" for r in posting.advice.reasons):
            self._posting = _Posting(expired(posting.advice), posting.expires)
            await asyncio.shield(self.publish())

    def _log_a_change(self, advice: Advice) -> None:
        gist = advice.status, {reason.code for reason in advice.reasons}
        if gist == self._logged or not advice.cycle:
            return
        self._logged = gist
        if advice.status != "withheld":
            log.info("Cycle %d: %s", advice.cycle, advice.status)
            return
        reasons = [f"[{reason.code}] {reason.message}" for reason in advice.reasons]
        more = f" (and {len(reasons) - 3} more)" if len(reasons) > 3 else ""
        log.warning("Cycle %d: withheld: %s%s", advice.cycle, " ".join(reasons[:3]), more)
