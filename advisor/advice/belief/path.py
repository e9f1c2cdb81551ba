"""The way that the inputs took through a log, and all that follows from the readings' times alone.

Most outputs are read at the same times, so they share this work.
"""

import numpy as np
from numpy.typing import NDArray

from advisor.advice.belief import disturbances
from advisor.advice.belief.basis import Basis
from advisor.advice.belief.log import PlantLog
from advisor.advice.belief.shapes import ringing_covariance, transient_shapes
from advisor.model.arrays import Floats, faded

WANDER_MEMORY = 0.3  # its time constant, in windows
_RINGING = 0.7  # of the transients' time scale, so that it swings about as their second shapes do
_FORGOTTEN = 40.0  # of that time scale: by then every shape is below 1e-8


class Path:
    def __init__(self, log: PlantLog, basis: Basis, pace_s: float) -> None:
        self.log, self.basis, self.pace_s = log, basis, pace_s
        self.terms = basis.steady_terms(log.inputs)
        changes = self.terms[1:] - self.terms[:-1]
        self.steps = np.flatnonzero(changes.any(axis=1))  # the stretches after which an input changed
        self.step_times = (log.end[self.steps] + log.start[self.steps + 1]) / 2
        self.changes = changes[self.steps]
        self.moves = self.changes[:, : len(basis.columns)]
        gaps = log.start[1:] - log.end[:-1]
        is_first = np.append(True, gaps > 3 * pace_s)
        if is_first[1:].any():
            is_first[1:] &= gaps > 3 * np.median(np.append(gaps, 0.0))
        self.resumed = np.maximum.accumulate(np.where(is_first, log.start, -np.inf))
        self._travelled = np.append(0.0, (self.moves**2).sum(axis=1).cumsum())
        self._timings: dict[bytes, Timing] = {}

    def travelled(self, since: float, until: Floats) -> Floats:
        """The sum of the squared steps, in spans, between these times."""
        before, after = (self._travelled[self.step_times.searchsorted(time)] for time in (since, until))
        return np.asarray(np.maximum(after - before, 0.0))

    def timing(self, column: int, rows: NDArray[np.intp]) -> "Timing":
        counts, _, first, last = self.log.outputs[rows, column].T
        if (key := b"".join(each.tobytes() for each in (rows, counts, first, last))) not in self._timings:
            self._timings[key] = Timing(self, rows, counts, first, last)
        return self._timings[key]


class Timing:
    """Some readings, each the mean of so many samples between a first and a last time."""

    def __init__(
        self, path: Path, rows: NDArray[np.intp], counts: Floats, first: Floats, last: Floats
    ) -> None:
        self.counts, self.first, self.last, self.times = counts, first, last, (first + last) / 2
        self.spans = np.array([first, np.maximum(last, first + 1e-4 * path.pace_s)])
        self.daily = path.basis.daily_terms(first, last)
        self.blur, self.watched_s = path.log.blur[rows], first - path.resumed[rows]
        memory_s = WANDER_MEMORY * path.pace_s
        averaged = np.sqrt(1 / np.minimum(1 + (last - first) / (2 * memory_s), np.maximum(counts, 1)))
        apart = np.abs(self.times[:, None] - self.times)
        self.wander = averaged[:, None] * averaged * faded(apart / memory_s)
        self._transients: dict[tuple[float, float], tuple[Floats, Floats]] = {}
        self._ringing: dict[float, Floats] = {}
        self._slow: dict[float, SlowDisturbances] = {}

    def transients(self, path: Path, scale_s: float, dead_time_s: float) -> tuple[Floats, Floats]:
        """`(readings, orders * inputs)`; and `(readings,)`, the sum of the squares of the first order."""
        if (key := (scale_s, dead_time_s)) not in self._transients:
            spans, inputs = self.spans - dead_time_s, path.moves.shape[1]
            oldest = path.step_times.searchsorted(spans[0].min(initial=np.inf) - _FORGOTTEN * scale_s)
            elapsed = spans[..., None] - path.step_times[oldest:]
            shapes = transient_shapes(elapsed, scale_s, path.basis.terms.orders) @ path.moves[oldest:]
            table = shapes.transpose(1, 0, 2).reshape(len(self.times), len(shapes) * inputs)
            self._transients[key] = table, (table[:, :inputs] ** 2).sum(axis=1)
        return self._transients[key]

    def ringing(self, scale_s: float) -> Floats:
        if scale_s not in self._ringing:
            self._ringing[scale_s] = ringing_covariance(self.spans, _RINGING * scale_s)
        return self._ringing[scale_s]

    def slow_disturbances(self, path: Path, start: float) -> "SlowDisturbances":
        if start not in self._slow:
            self._slow[start] = SlowDisturbances(path, self.times, start)
        return self._slow[start]


class SlowDisturbances:
    """What they add from `start` on, by source, each for a variance of 1."""

    def __init__(self, path: Path, times: Floats, start: float) -> None:
        self._start, self._age = start, np.maximum(times - start, 0.0)
        added = disturbances.added(self._age, path.travelled(start, times), path.pace_s)
        self._with_states = added @ disturbances.READ
        # (readings, 4): what each reading shows of the states at the start.
        self.features = disturbances.READ @ disturbances.carried(self._age, path.pace_s)
        between = disturbances.between_readings(self._with_states, self._age, path.pace_s)
        self.between = between.reshape(len(between), len(times) ** 2)
        self._until: dict[float, tuple[Floats, Floats, Floats]] = {}

    def until(self, path: Path, time: float) -> tuple[Floats, Floats, Floats]:
        """What the states become by then; the covariance added to them; and theirs with each reading.

        The shapes are `(4, 4)`, `(4, 4, sources)` and `(readings, 4, sources)`.
        """
        if time not in self._until:
            age = max(time - self._start, 0.0)
            carried = disturbances.carried(np.append(np.maximum(age - self._age, 0.0), age), path.pace_s)
            added = disturbances.added(
                np.array(age), path.travelled(self._start, np.array(time)), path.pace_s
            )
            with_readings = carried[:-1] @ self._with_states.transpose(1, 2, 0)
            self._until[time] = carried[-1], added.transpose(1, 2, 0), with_readings
        return self._until[time]
