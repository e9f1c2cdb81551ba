"""Asks one unit's advisor for its summary, again and again.

Each unit has a thread of its own, so that not even a hung name lookup delays another. `http.client` follows
no redirect and uses no proxy, so only the address in the config is ever contacted.
"""

import http.client
import logging
import ssl
import threading
import time
from contextlib import closing
from urllib.parse import urlsplit

from pydantic import ValidationError

from advisor.advice.records import Record
from advisor.config.overview import OverviewConfig
from advisor.errors import InputError
from advisor.web.reports import Summary

log = logging.getLogger(__name__)

_MAX_ANSWER_BYTES = 256 * 1024
_REFUSALS = {
    404: "It has no summary. Check its address, or upgrade it.",
    421: "It does not know this host name. Add it to its http.allowed_hosts.",
}


class UnitState(Record):
    """There is a `summary` only while it is fresh, and a `fault` only while the unit is down."""

    name: str
    label: str
    link: str
    summary: Summary | None
    fault: str | None
    silent_s: float | None  # since it last answered; null if it never has


class UnitWatch:
    def __init__(self, config: OverviewConfig, name: str) -> None:
        self._config, self._name, self._unit = config, name, config.units[name]
        self._address = urlsplit(self._unit.url)
        self._tls = self._tls_context() if self._address.scheme == "https" else None
        self._too_slow = f"No answer within {config.timeout_s:g} s."
        # The latest answer or fault, and when it was asked for. One tuple, since two threads share it.
        self._latest: tuple[Summary | str | None, float] = None, time.monotonic()
        self._heard_at: float | None = None

    def start(self, stop: threading.Event) -> None:
        self._latest = None, time.monotonic()
        threading.Thread(target=self._keep_asking, args=[stop], name=self._name, daemon=True).start()

    def state(self) -> UnitState:
        (answer, asked_at), now = self._latest, time.monotonic()
        # An answer that trickles in trips no socket's timeout, so age has the last word.
        if not isinstance(answer, str) and now - asked_at > self._config.interval_s + self._config.timeout_s:
            answer = self._too_slow
        return UnitState(
            name=self._name,
            label=self._unit.label or self._name,
            link=self._unit.link or self._unit.url,
            summary=answer if isinstance(answer, Summary) else None,
            fault=answer if isinstance(answer, str) else None,
            silent_s=None if self._heard_at is None else now - self._heard_at,
        )

    def _keep_asking(self, stop: threading.Event) -> None:
        while not stop.is_set():
            asked_at, was_down = time.monotonic(), isinstance(self._latest[0], str)
            answer = self._ask()
            self._latest = answer, asked_at
            if isinstance(answer, Summary):
                self._heard_at = asked_at
                if was_down:
                    log.info("%s answers again", self._name)
            elif not was_down:
                log.warning("%s is down, at %s. %s", self._name, self._unit.url, answer)
            stop.wait(asked_at + self._config.interval_s - time.monotonic())

    def _ask(self) -> Summary | str:
        """Its summary, or why there is none."""
        try:
            with closing(self._connection()) as connection:
                connection.request("GET", f"{self._address.path}api/summary")
                response = connection.getresponse()
                if response.status != 200:
                    return _REFUSALS.get(response.status, f"It answers with HTTP status {response.status}.")
                return Summary.model_validate_json(response.read(_MAX_ANSWER_BYTES))
        except TimeoutError:
            return self._too_slow
        except ssl.SSLCertVerificationError as error:
            return f"Its certificate is not trusted ({error.verify_message}). Give it as `certificate`."
        except OSError as error:
            return f"Cannot be reached: {error.strerror or error}."
        except (http.client.HTTPException, ValidationError):
            return "What answers there is not an advisor. Check its address."

    def _connection(self) -> http.client.HTTPConnection:
        host, timeout_s = self._address.netloc, self._config.timeout_s
        if self._tls is None:
            return http.client.HTTPConnection(host, timeout=timeout_s)
        return http.client.HTTPSConnection(host, timeout=timeout_s, context=self._tls)

    def _tls_context(self) -> ssl.SSLContext:
        try:
            return ssl.create_default_context(cafile=self._unit.certificate)
        except OSError as error:
            reason = "it is not a PEM certificate" if isinstance(error, ssl.SSLError) else error.strerror
            raise InputError(
                f"units.{self._name}.certificate: cannot use {self._unit.certificate}: {reason}."
            ) from None
