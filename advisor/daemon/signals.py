"""Requests to stop or reload. Light to import, so that it listens before the slow imports begin."""

import asyncio
import os
import signal
from collections.abc import Callable

from advisor.errors import AdvisorError


class Signals:
    """Remembers signals from the moment it is made, and wakes the event loop once attached to it."""

    def __init__(self, *, hang_up_stops: bool = False) -> None:
        if os.name != "posix":
            raise AdvisorError("The daemon needs Linux or macOS. On Windows, use WSL or a container.")
        self.stop = asyncio.Event()
        self.reload = asyncio.Event()
        self._handlers: dict[int, Callable[[], None]] = {
            signal.SIGTERM: self.stop.set,
            signal.SIGINT: self.stop.set,
        }
        if not hang_up_stops:
            self._handlers[signal.SIGHUP] = self.reload.set
        elif signal.getsignal(signal.SIGHUP) != signal.SIG_IGN:  # as under nohup
            self._handlers[signal.SIGHUP] = self.stop.set
        for number in self._handlers:
            signal.signal(number, lambda received, _: self._handlers[received]())

    def attach(self) -> None:
        for number, handler in self._handlers.items():
            asyncio.get_running_loop().add_signal_handler(number, handler)

    def ignore(self) -> None:
        """From now on, so that a second Ctrl-C cannot cut the cleaning up short."""
        for number in self._handlers:
            asyncio.get_running_loop().remove_signal_handler(number)
            signal.signal(number, signal.SIG_IGN)
