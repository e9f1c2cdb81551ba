"""The Williams-Otto reactor with a month of history, in which an unrecorded impurity comes and goes."""

from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np
from scipy.optimize import brentq

from advisor.config import Config, load_config
from benchmarks.closed_loop.journey import export, trained
from benchmarks.closed_loop.plants.textbook import (
    FEED_A,
    FRACTION_NOISE,
    FRACTIONS,
    SAMPLE_S,
    Reactor,
    reactor_at_rest,
    reactor_change,
)
from benchmarks.closed_loop.process import DAY, Columns

_HISTORY_SEEDS = 1000  # so that a run does not meet its history's noise again
_SOURCE = (Path(__file__), Path(__file__).with_name("textbook.py"))
_SHIFT, _ROUND = round(8 * 3600 / SAMPLE_S), round(2 * 3600 / SAMPLE_S)  # in samples
_USUAL_RATIO, _WASTE_AIMED_AT = 2.8, 0.072


def history(seed: int, *, reactive: bool, days: int = 30) -> Columns:
    """Every two hours the operators change the temperature: in answer to the waste, or else at random."""
    random, count = np.random.default_rng([seed, 1]), round(days * DAY / SAMPLE_S)
    noise = FRACTION_NOISE * random.standard_normal((count, len(FRACTIONS)))
    kept, rows = np.exp(-SAMPLE_S / DAY), np.empty((count, 3 + len(FRACTIONS)))
    upset, (feed_b, celsius) = random.standard_normal(), _where_operators_settle()
    x = reactor_at_rest(feed_b, celsius)
    for sample in range(count):
        if sample % _SHIFT == 0:
            feed_a = FEED_A * random.uniform(0.88, 1.12)
            feed_b = feed_a * _USUAL_RATIO * random.uniform(0.9, 1.1)
        if sample % _ROUND == 0 and sample:
            answer = np.clip(celsius + 130 * (_WASTE_AIMED_AT - rows[sample - 1, -1]), 70, 100)
            celsius = answer if reactive else random.uniform(77, 87)
        upset = kept * upset + np.sqrt(1 - kept**2) * random.standard_normal()
        for _ in range(3):
            x = x + SAMPLE_S / 3 * reactor_change(x, feed_b, celsius, feed_a, np.exp(0.2 * upset))
        rows[sample] = feed_a, feed_b, celsius, *(x[[0, 3, 4, 5]] + noise[sample])
    columns = dict(zip(("feed_a", "feed_b", "temperature", *FRACTIONS), rows.T, strict=True))
    return {"time": SAMPLE_S * np.arange(-count, 0), **columns}


def _where_operators_settle() -> tuple[float, float]:
    feed_b = _USUAL_RATIO * FEED_A
    return feed_b, brentq(lambda celsius: reactor_at_rest(feed_b, celsius)[5] - _WASTE_AIMED_AT, 70, 100)


class ReactorWithHistory(Reactor):
    """Starts where the operators would settle, with the feed of A and the impurity at their means."""

    def __init__(self, seed: int, *, reactive: bool) -> None:
        super().__init__(seed, constrained=True)
        self._seed, self._reactive = seed, reactive
        self.start = dict(zip(self.bounds, _where_operators_settle(), strict=True))
        self.setpoints, self._x = dict(self.start), reactor_at_rest(*self.start.values())

    def config(self, **tables: Any) -> Config:
        name = f"reactor-{'reactive' if self._reactive else 'stepped'}-{self._seed}"
        csv = export(name, _SOURCE, lambda: history(_HISTORY_SEEDS + self._seed, reactive=self._reactive))
        own = self._tables(Path(), FRACTIONS) | self._goals()
        return load_config(trained(own | {"inputs": {"feed_a": {}, **own["inputs"]}}, csv), tables)

    def run(self, samples: int, entries: Mapping[str, float]) -> Iterator[tuple[float, dict[str, float]]]:
        for time, values in super().run(samples, entries):
            yield time, values | {"feed_a": FEED_A}
