"""The advice that stands now. It expires on a timer of its own, whatever the cycle is doing."""

import asyncio
import logging
import time
from collections.abc import Awaitable, Callable
from dataclasses import dataclass, replace

from advisor.advice import Advice, Choices, expired
from advisor.daemon.logs import Outage
from advisor.daemon.orders import overruled

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class _Posting:
    advice: Advice  # as its cycle gave it
    made_under: Choices
    shown: Advice  # less what operators have ruled out since
    expires: float  # on the monotonic clock


class LatestAdvice:
    """`advice` and `valid_for_s` may be called from any thread."""

    def __init__(
        self,
        first: Advice,
        choices: Callable[[], Choices],
        publish: Callable[[Advice, int], Awaitable[None]],
    ) -> None:
        self.heartbeat = 0
        self._choices = choices
        self._posting = _Posting(first, choices(), first, time.monotonic())
        self._publish = publish
        self._publishing = asyncio.Lock()
        self._outage = Outage(log, "Publishing advice")
        self._expiry: asyncio.Task[None] | None = None
        self._logged: object = None

    def advice(self) -> Advice:
        posting = self._posting
        has_lapsed = posting.shown.status != "withheld" and time.monotonic() >= posting.expires
        return expired(posting.shown) if has_lapsed else posting.shown

    def is_behind_choices(self) -> bool:
        return self._posting.made_under is not self._choices()

    def valid_for_s(self) -> float:
        return max(self._posting.expires - time.monotonic(), 0.0)

    async def post(
        self, advice: Advice, made_under: Choices, expires: float, *, completed: bool = False
    ) -> None:
        """`completed` says that it comes from a cycle that ran to its end."""
        self.stop()
        self._posting = self._heeding(_Posting(advice, made_under, advice, expires))
        self.heartbeat = (self.heartbeat + completed) % 2**32
        self._expiry = asyncio.create_task(self._expire(expires))
        await self.publish()

    async def publish(self) -> None:
        """Call it whenever the choices change. `advice` heeds them before this gives way to another task."""
        self._posting = self._heeding(self._posting)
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

    def _heeding(self, posting: _Posting) -> _Posting:
        if posting.made_under is (choices := self._choices()):
            return posting
        return replace(posting, shown=overruled(posting.advice, posting.made_under, choices))

    async def _expire(self, expires: float) -> None:
        while (left := expires - time.monotonic()) > 0:
            await asyncio.sleep(left)
        advice = self._posting.advice
        # Withheld advice lapses too, since its reasons and present values are as old as any other.
        if advice.cycle and not any(reason.code == "internal_error" for reason in advice.reasons):
            lapsed = expired(advice)
            self._posting = replace(self._posting, advice=lapsed, shown=lapsed)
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
