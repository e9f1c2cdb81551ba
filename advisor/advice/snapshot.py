"""What the core is told about the plant: readings, kept over the window and since the last cycle."""

import math
from collections import deque
from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np

from advisor.advice.choices import Choices
from advisor.advice.reading import NO_READING, Reading, TagHistory, is_sound, range_of
from advisor.config import Config
from advisor.model.arrays import Floats

_ORDINARY = 1e15  # a good reading of less than this needs no closer look, which saves most of the work
_MOST_ROWS = 12_000  # a little over the most that a window may hold


@dataclass(frozen=True)
class Snapshot:
    time: float  # seconds since the epoch
    tags: Mapping[str, TagHistory]  # for every one of `config.tags`
    ages: Floats  # (samples,): seconds before `time`, oldest first
    samples: Floats  # (samples, tags), NaN where unusable for any cause but its range
    choices: Choices = field(default_factory=Choices)
    plant_error: str | None = None  # why the plant could not be read
    offline: bool = False  # typed-in values: taken as steady, with no sensor behind them
    is_past: bool = False  # a history: its operators never saw the advice, so none of their moves followed it
    clock_offset_s: float | None = None  # `time` less the steady time, if the caller keeps one

    @classmethod
    def of_values(cls, config: Config, values: Mapping[str, float], time: float) -> "Snapshot":
        """A plant at rest at the given values."""
        window = SampleWindow(config)
        window.add(0.0, {name: Reading(value) for name, value in values.items()})
        taken = window.snapshot(0.0, time)
        return cls(time, taken.tags, taken.ages, taken.samples, offline=True)


class SampleWindow:
    """Collects readings between cycles. `clock` is in seconds, on any clock that never goes back."""

    def __init__(self, config: Config) -> None:
        self._tags = config.tags
        self._has_rules = [bool(tag.stale_s or tag.use.words) for tag in self._tags.values()]
        self._window_s = config.steady_state.window_s
        self._rows: deque[tuple[float, Floats]] = deque(maxlen=_MOST_ROWS)
        self._last_snapshot = -math.inf
        self._latest: Mapping[str, Reading] = {}
        self._last_good = np.full(len(self._tags), np.nan)
        self._good_at = np.full(len(self._tags), -np.inf)
        self._changed_at = np.full(len(self._tags), np.inf)
        self._watched_from = np.full(len(self._tags), np.inf)
        self._seen_to_change = np.zeros(len(self._tags), dtype=bool)
        self._low, self._high = np.array([range_of(tag) for tag in self._tags.values()]).T

    def add(self, clock: float, readings: Mapping[str, Reading]) -> None:
        """One reading of the tags. A tag that is left out counts as missing."""
        self._latest = readings
        values = []
        for (name, tag), has_rules in zip(self._tags.items(), self._has_rules, strict=True):
            reading = readings.get(name, NO_READING)
            is_plain = not has_rules and reading.quality == "good" and abs(reading.value) < _ORDINARY
            values.append(reading.value if is_plain or is_sound(tag, reading) else np.nan)
        row = np.array(values)
        good = (row >= self._low) & (row <= self._high)
        changed = good & (row != self._last_good)
        self._changed_at[changed] = clock
        self._seen_to_change |= changed & ~np.isnan(self._last_good)
        self._watched_from[good & (clock - self._good_at > self._window_s / 2)] = clock
        self._good_at[good] = clock
        self._last_good[good] = row[good]
        self._rows.append((clock, row))

    def snapshot(
        self, clock: float, time: float, choices: Choices | None = None, plant_error: str | None = None
    ) -> Snapshot:
        """The window as it stands, sharing nothing that a later `add` changes."""
        self._forget_before(min(clock - self._window_s, self._last_snapshot))
        self._last_snapshot = clock
        since_good = (clock - self._good_at).tolist()
        unchanged = np.maximum(clock - self._changed_at, 0.0).tolist()
        watched = np.maximum(clock - self._watched_from, 0.0).tolist()
        last_good, changed = self._last_good.tolist(), self._seen_to_change.tolist()
        histories = zip(self._tags, last_good, since_good, unchanged, watched, changed, strict=True)
        return Snapshot(
            time=time,
            tags={name: TagHistory(self._latest.get(name, NO_READING), *rest) for name, *rest in histories},
            ages=np.array([clock - at for at, _ in self._rows]),
            samples=np.array([row for _, row in self._rows]).reshape(-1, len(self._tags)),
            choices=choices or Choices(),
            plant_error=plant_error,
        )

    def _forget_before(self, clock: float) -> None:
        while len(self._rows) > 1 and self._rows[0][0] < clock:
            self._rows.popleft()
