"""The people around the stand-in: an operator who follows the advice, and a laboratory."""

import logging
import math
from collections.abc import Mapping
from datetime import datetime

from advisor.advice import Advice
from advisor.advice.choices import Lab
from advisor.config import Config
from advisor.errors import InputError
from advisor.rehearsal.settings import pace_s
from advisor.web.backend import Backend

log = logging.getLogger(__name__)

# With a window of ten minutes, a sample is taken each hour and its result comes ten minutes later.
_SAMPLE_PACES, _RESULT_PACES = 6, 1


def steps_to_enter(advice: Advice) -> dict[str, float]:
    if advice.move is None or advice.status == "withheld" or advice.move.state == "settling":
        return {}
    return {step.setpoint: step.after for step in advice.move.steps if not step.entered}


class Laboratory:
    """Samples the outputs with `lab = true`, and enters each result as a person would."""

    def __init__(self, config: Config) -> None:
        self._outputs = [name for name, tag in config.outputs.items() if tag.lab]
        self._pace_s = pace_s(config)
        self._sampled_at: datetime | None = None
        self._results: dict[str, float] = {}

    async def work(self, daemon: Backend, readings: Mapping[str, float], now: datetime) -> None:
        paces = (now - self._sampled_at).total_seconds() / self._pace_s if self._sampled_at else math.inf
        while self._sampled_at and self._results and paces >= _RESULT_PACES:
            output, value = self._results.popitem()
            result = Lab(output=output, value=float(f"{value:.5g}"), sampled_at=self._sampled_at)
            try:
                await daemon.act(result, "laboratory", "rehearsal")
            except InputError as error:
                log.warning("The laboratory's result for %s was refused: %s", output, error)
        if paces >= _SAMPLE_PACES:
            self._sampled_at = now
            self._results = {name: readings[name] for name in self._outputs if math.isfinite(readings[name])}
