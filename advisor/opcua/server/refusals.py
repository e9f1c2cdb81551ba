"""Telling a client, and the log, that it was refused."""

import logging
import time

from asyncua.common.utils import ServiceError

from advisor.opcua.stack import status

log = logging.getLogger(__name__)

_REPEAT_AFTER_S = 600.0
_MOST_LINES = 100  # within that time


def fault(code: str) -> ServiceError:
    """Raised by a service, this becomes its answer."""
    return ServiceError(status(code).value)


class RefusalLog:
    """A refused client tries again every few seconds, so each line is logged once in ten minutes."""

    def __init__(self) -> None:
        self._logged_at: dict[str, float] = {}

    def note(self, line: str) -> None:
        now = time.monotonic()
        self._logged_at = {old: at for old, at in self._logged_at.items() if now - at < _REPEAT_AFTER_S}
        if line not in self._logged_at and len(self._logged_at) < _MOST_LINES:
            self._logged_at[line] = now
            log.warning("%s", line)

    def refusal(self, code: str, address: str, why: str) -> ServiceError:
        self.note(f"Refused an OPC UA client at {address}. {why}")
        return fault(code)
