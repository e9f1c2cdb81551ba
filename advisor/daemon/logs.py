"""Logs on standard error, plain or JSON, one line a record."""

import json
import logging
import time
from datetime import UTC, datetime

from advisor.config.service import Log

# asyncua logs every retry as an error, and passwords at its debug level.
_LIBRARY_LEVELS = {"asyncua": logging.CRITICAL, "apscheduler": logging.ERROR}


def configure_logging(settings: Log) -> None:
    handler = logging.StreamHandler()
    handler.setFormatter(JsonFormatter() if settings.format == "json" else PlainFormatter())
    logging.basicConfig(handlers=[handler], level=logging.WARNING, force=True)
    logging.captureWarnings(True)
    logging.raiseExceptions = False  # a full disk under the log is no reason for a traceback
    logging.getLogger("advisor").setLevel(settings.level.upper())
    for library, level in _LIBRARY_LEVELS.items():
        logging.getLogger(library).setLevel(level)


class PlainFormatter(logging.Formatter):
    def format(self, record: logging.LogRecord) -> str:
        # An operator's note or a server's error text must not pass for a line of its own.
        message = "".join(c if c.isprintable() else ascii(c)[1:-1] for c in record.getMessage())
        line = f"{_time_of(record)} {record.levelname:<7} {message}"
        if record.exc_info:
            line += "".join(f"\n    {part}" for part in self.formatException(record.exc_info).splitlines())
        return line


class JsonFormatter(logging.Formatter):
    def format(self, record: logging.LogRecord) -> str:
        fields = {
            "time": _time_of(record),
            "level": record.levelname.lower(),
            "logger": record.name,
            "message": record.getMessage(),
        }
        if record.exc_info:
            fields["traceback"] = self.formatException(record.exc_info)
        return json.dumps(fields)


def _time_of(record: logging.LogRecord) -> str:
    return datetime.fromtimestamp(record.created, UTC).isoformat(timespec="milliseconds")[:-6] + "Z"


class Outage:
    """A fault that may repeat for days. Its start and its end are logged, and nothing between."""

    def __init__(self, log: logging.Logger, what: str) -> None:
        self._log = log
        self._what = what
        self._since: float | None = None

    @property
    def active(self) -> bool:
        return self._since is not None

    def fail(self, why: str, unexpected: BaseException | None = None) -> None:
        if self._since is None:
            self._since = time.monotonic()
            self._log.error("%s failed: %s", self._what, why, exc_info=unexpected)

    def end(self) -> None:
        if self._since is not None:
            self._log.info("%s works again, after %.0f s", self._what, time.monotonic() - self._since)
            self._since = None
