"""What the plant has shown lately, cut into stretches within which the inputs hardly change.

The log holds measurements alone, so it outlives the model. Older readings are folded into each output's
estimate and struck from the log; their stretches stay, ever coarser, to show how the inputs had moved.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from advisor.model.arrays import Floats

# The latest stretches are read anew in each cycle, so that a fault can be taken out again. That is some
# ten windows, and a cycle's cost grows with its square.
RECENT, FOLDED_AT_ONCE = 40, 24
MAX_STRETCHES, _UNMERGED = 104, RECENT + FOLDED_AT_ONCE + 8
# What it costs to merge stretches as long as they are old, as a squared distance in spans.
_COST_OF_TIME = 0.002
_HEAD = 4


@dataclass
class PlantLog:
    """One row for each stretch, oldest first. The properties are views, and may be written to."""

    table: Floats
    input_count: int

    @classmethod
    def empty(cls, input_count: int, output_count: int, rows: int = 0) -> "PlantLog":
        return cls(np.zeros((rows, _HEAD + 2 * input_count + 4 * output_count)), input_count)

    @classmethod
    def of_samples(
        cls,
        times: Floats,
        inputs: Floats,
        entered: Floats,
        outputs: Floats,
        first: NDArray[np.intp],
        per_span: Floats,
    ) -> "PlantLog":
        """A stretch begins at each of the samples `first`. `entered` and `outputs` are NaN where unknown."""
        log = cls.empty(inputs.shape[1], outputs.shape[1], len(first))
        if not len(first):
            return log
        sizes = np.diff(first, append=len(times))
        log.start[:], log.end[:], log.samples[:] = times[first], times[first + sizes - 1], sizes
        for values, means in ((entered, log.entered), (inputs, log.inputs)):
            gaps = values - np.repeat(values[first], sizes, axis=0)  # so that a constant stays exact
            means[:] = values[first] + np.add.reduceat(gaps, first) / sizes[:, None]
        scatter = (inputs - np.repeat(log.inputs, sizes, axis=0)) * per_span
        log.blur[:] = np.add.reduceat(np.einsum("ij,ij->i", scatter, scatter), first) / sizes
        is_known = ~np.isnan(outputs)
        counts, when = (
            np.add.reduceat(is_known.astype(float), first),
            np.where(is_known, times[:, None], np.nan),
        )
        means = np.add.reduceat(np.where(is_known, outputs, 0.0), first) / np.maximum(counts, 1)
        ends = [np.nan_to_num(end.reduceat(when, first)) for end in (np.fmin, np.fmax)]
        log.outputs[:] = np.stack([counts, means, *ends], axis=2)
        return log

    def __len__(self) -> int:
        return len(self.table)

    def __getitem__(self, rows: slice) -> "PlantLog":
        return PlantLog(self.table[rows], self.input_count)

    @property
    def start(self) -> Floats:
        return self.table[:, 0]

    @property
    def end(self) -> Floats:
        return self.table[:, 1]

    @property
    def samples(self) -> Floats:
        return self.table[:, 2]

    @property
    def blur(self) -> Floats:
        """The mean squared distance, in spans, of its samples' inputs from their mean."""
        return self.table[:, 3]

    @property
    def inputs(self) -> Floats:
        return self.table[:, _HEAD : _HEAD + self.input_count]

    @property
    def entered(self) -> Floats:
        """For each input, the value in its `entered` tag; NaN without one."""
        return self.table[:, self.table.shape[1] - self.input_count :]

    @property
    def outputs(self) -> Floats:
        """`(stretches, outputs, 4)`: the count of readings, their mean, and the first and last one's time."""
        columns = self.table[:, _HEAD + self.input_count : self.table.shape[1] - self.input_count]
        return columns.reshape(len(self), columns.shape[1] // 4, 4)

    @property
    def counts(self) -> Floats:
        return self.outputs[:, :, 0]

    def extend(self, newer: "PlantLog", per_span: Floats, *, continues: bool) -> None:
        """If `continues`, the first of the newer stretches is the rest of the last one."""
        joint = len(self) - 1
        self.table = np.vstack([self.table, newer.table])
        if continues:
            self._merge([joint], per_span)

    def was_watched(self, time: float, gap_s: float) -> bool:
        """A sample drawn while the inputs were unknown, or the plant stopped, belongs to no stretch."""
        row = int(np.searchsorted(self.start, time, side="right")) - 1
        return row >= 0 and bool(time - self.end[row] <= gap_s)

    def add_result(self, output: int, sampled: float, value: float, weight: float = 1.0) -> None:
        """Files an analyser's result under the time of its sample, if the plant was watched then."""
        if len(self) and sampled >= self.start[0]:
            row = self.outputs[np.searchsorted(self.start, sampled, side="right") - 1]
            row[output] = _pooled(row[output][None], np.array([[weight, value, sampled, sampled]]))[0]

    def forget(self, outputs: int | slice, since: float) -> None:
        readings = self.outputs[:, outputs]
        readings[readings[..., 3] >= since] = 0.0

    def compact(self, per_span: Floats, pace_s: float, most: int = MAX_STRETCHES) -> None:
        """Merges old neighbours until the log fits, each time the pairs whose merging loses least."""
        while (excess := len(self) - most) > 0:
            old = self[: len(self) - _UNMERGED]
            age, lasted = self.end[-1] - old.end[1:] + pace_s, old.end[1:] - old.start[:-1]
            cost = ((np.diff(old.inputs, axis=0) * per_span) ** 2).sum(axis=1) * pace_s / age
            cost += _COST_OF_TIME * (lasted / age) ** 2
            cost += old.counts[1:].any(axis=1) | old.counts[:-1].any(axis=1)  # readings yet to be folded
            pairs: list[int] = []
            for at in np.argsort(cost)[: (excess + 1) // 2].tolist():
                if at - 1 not in pairs and at + 1 not in pairs:
                    pairs.append(at)
            self._merge(pairs, per_span)

    def _merge(self, pairs: list[int], per_span: Floats) -> None:
        """Each of these stretches with the next."""
        for at in pairs:
            old, new = self.table[at : at + 2].copy()
            share, readings = new[2] / (old[2] + new[2]), _pooled(self.outputs[at], self.outputs[at + 1])
            distance = (((self.inputs[at + 1] - self.inputs[at]) * per_span) ** 2).sum()
            self.table[at] += share * (new - old)
            self.table[at, :_HEAD] = (
                old[0],
                new[1],
                old[2] + new[2],
                self.blur[at] + share * (1 - share) * distance,
            )
            self.outputs[at] = readings
        self.table = np.delete(self.table, np.array(pairs) + 1, axis=0)


def _pooled(old: Floats, new: Floats) -> Floats:
    """Two `(outputs, 4)` sets of readings as one."""
    counts = old[:, 0] + new[:, 0]
    means = old[:, 1] + (new[:, 1] - old[:, 1]) * new[:, 0] / np.maximum(counts, 1e-9)
    both = np.column_stack(
        [counts, means, np.minimum(old[:, 2], new[:, 2]), np.maximum(old[:, 3], new[:, 3])]
    )
    pooled: Floats = np.where(old[:, :1] == 0, new, np.where(new[:, :1] == 0, old, both))
    return pooled
