"""Copies published values to display tags on the plant's server.

The validity flag is true only while every mapped tag holds a value of one piece of standing advice.
"""

import asyncio
import logging
from dataclasses import replace
from typing import Any

from advisor.advice.records import Advice
from advisor.config import Config
from advisor.opcua.client.connection import PlantClient, PlantUnreachable
from advisor.opcua.client.reader import TagReader
from advisor.opcua.client.session import Session
from advisor.opcua.client.statuses import in_words, name_of
from advisor.opcua.client.targets import Target, Targets
from advisor.opcua.values import may_be_blank, values

log = logging.getLogger(__name__)

_TEXT_TOO_LONG = {"BadOutOfRange", "BadEncodingLimitsExceeded", "BadTypeMismatch"}
_USUAL_TEXT_BYTES = (127, 80, 64, 40, 32, 16)  # of controllers' strings, to try where a tag states none


class WriteBack:
    def __init__(self, config: Config, client: PlantClient) -> None:
        self.failures = 0
        self._settings = config.write_back
        self._client = client
        self._limit_s = 2 * config.connected_plant().timeout_s
        self._turn = asyncio.Lock()
        self._failing = False
        self._config = config
        self._found: Targets | None = None
        self._targets: dict[str, Target] = {}

    async def publish(self, advice: Advice, heartbeat: int, more: dict[str, Any] | None = None) -> None:
        """Bounded in time, and never raises."""
        if self._settings is not None:
            await self._attempt(values(advice, heartbeat) | (more or {}), advice.status != "withheld")

    async def clear(self) -> None:
        """Take the validity flag down, on shutdown."""
        if self._settings is not None:
            await self._attempt(None, False)

    async def _attempt(self, published: dict[str, Any] | None, is_valid: bool) -> None:
        async with self._turn:
            try:
                # A write that times out may still be applied. Leaving here by an error ends the session,
                # so that it cannot land among the writes of a later cycle.
                async with self._client.connection(self._limit_s) as reader:
                    faults = await self._write_in_order(reader, published, is_valid)
            except PlantUnreachable:
                self.failures += 1  # the client logs the outage
            else:
                self._note(faults)

    async def _write_in_order(
        self, reader: TagReader, published: dict[str, Any] | None, is_valid: bool
    ) -> list[str]:
        assert self._settings is not None
        # Looking up again after a failure finds a tag that has since been made, or given another type.
        if self._found is None or self._found.reader is not reader or self._failing:
            self._found = Targets(self._config, reader)
        self._targets, session = await self._found.current(), reader.session
        faults = await self._write(session, {"valid": False})
        if faults or published is None:
            # With the flag perhaps still up, the heartbeat must stop: it is the plant's only warning.
            return faults
        mapped = {f"values.{name}": published.get(name) for name in self._settings.values}
        if not is_valid:
            mapped = {
                key: value
                for key, value in mapped.items()
                if value != [] and (value is not None or may_be_blank(key))
            }
        faults = await self._write(session, {**mapped, "heartbeat": published["Heartbeat"]})
        return await self._write(session, {"valid": True}) if is_valid and not faults else faults

    async def _write(self, session: Session, wanted: dict[str, Any]) -> list[str]:
        """Returns a sentence for each tag that did not take its value."""
        faults, writes, again = {}, {}, {}
        for key, value in wanted.items():
            try:
                writes[key] = self._targets[key].node, self._targets[key].cast(value)
            except ValueError as error:
                faults[key] = str(error)
        for key, code in zip(writes, await session.write(list(writes.values())), strict=True):
            # GoodClamped, GoodCompletesAsynchronously and a limit bit do not say that it holds our value.
            if name_of(code) in _TEXT_TOO_LONG and self._shorten(key, wanted[key], writes[key][1].Value):
                again[key] = wanted[key]
            elif in_words(code) != "Good":
                faults[key] = f"the server answered {in_words(code)}"
        named = [f"write_back.{key} ({self._targets[key].text}): {fault}." for key, fault in faults.items()]
        return named + (await self._write(session, again) if again else [])

    def _shorten(self, key: str, value: Any, written: Any) -> bool:
        """Whether a refused sentence can be tried shorter. The length holds until the tags are looked up."""
        if not self._targets[key].may_cut(value) or not isinstance(written, str):
            return False
        if shorter := next((size for size in _USUAL_TEXT_BYTES if size < len(written.encode())), 0):
            self._targets[key] = replace(self._targets[key], text_bytes=shorter)
        return bool(shorter)

    def _note(self, faults: list[str]) -> None:
        if faults:
            self.failures += 1
            if not self._failing:
                more = f" And {len(faults) - 5} more." if len(faults) > 5 else ""
                log.warning("Write-back is failing. %s%s", " ".join(faults[:5]), more)
        elif self._failing:
            log.info("Write-back works again.")
        self._failing = bool(faults)
