"""What the plant has shown: its history, cut into a bounded number of stretches.

Within a stretch the inputs hardly change. The log holds measurements alone, so it outlives the model.
"""

from dataclasses import dataclass

import numpy as np

from advisor.model.arrays import Floats

MAX_STRETCHES = 80  # room for about 50 operating points. A cycle's cost grows with the cube of this
# What it costs to merge stretches as long as they are old, as a squared distance in spans. The last hours
# thus stay in fine detail, and a week at one operating point becomes a few stretches.
_COST_OF_TIME = 0.002


@dataclass
class PlantLog:
    """One row for each stretch, oldest first. The properties are views, and may be written to."""

    table: Floats
    input_count: int

    @classmethod
    def empty(cls, input_count: int, output_count: int, rows: int = 0) -> "PlantLog":
        return cls(np.zeros((rows, 4 + input_count + 4 * output_count)), input_count)

    def __len__(self) -> int:
        return len(self.table)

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
        """The mean squared distance, in spans, of the operating points that were merged into it."""
        return self.table[:, 3]

    @property
    def inputs(self) -> Floats:
        return self.table[:, 4 : 4 + self.input_count]

    @property
    def outputs(self) -> Floats:
        """`(stretches, outputs, 4)`: the count of readings, their mean, and the first and last one's time."""
        columns = self.table[:, 4 + self.input_count :]
        return columns.reshape(len(self), columns.shape[1] // 4, 4)

    @property
    def counts(self) -> Floats:
        return self.outputs[:, :, 0]

    def extend(
        self, times: Floats, inputs: Floats, outputs: Floats, change: Floats, longest_s: float
    ) -> None:
        """Adds samples. A stretch ends when an input has moved by its `change`, or after `longest_s`."""
        rows, at = list(self.table), 0
        while at < len(times):
            first, since = inputs[at], times[at]
            continues = False
            if rows and at == 0:
                last = rows[-1][4 : 4 + self.input_count]
                continues = times[0] - rows[-1][0] < longest_s and bool(
                    np.all(np.abs(first - last) <= change)
                )
                first, since = (last, rows[-1][0]) if continues else (first, since)
            ends = (np.abs(inputs[at + 1 :] - first) > change).any(axis=1) | (
                times[at + 1 :] - since >= longest_s
            )
            stop = at + 1 + (int(np.argmax(ends)) if ends.any() else len(ends))
            row = self._summary(times[at:stop], inputs[at:stop], outputs[at:stop])
            rows.append(self._merged(rows.pop(), row, 0.0) if continues else row)
            at = stop
        self.table = np.array(rows).reshape(-1, self.table.shape[1])

    def add_result(self, output: int, sampled: float, value: float, weight: float = 1.0) -> None:
        """Files an analyser's result under the time of its sample, if the plant was watched then."""
        if len(self) and sampled >= self.start[0]:
            row = self.outputs[np.searchsorted(self.start, sampled, side="right") - 1]
            row[output] = _pooled(row[output][None], np.array([[weight, value, sampled, sampled]]))[0]

    def forget(self, outputs: int | slice, since: float) -> None:
        readings = self.outputs[:, outputs]
        readings[readings[..., 3] >= since] = 0.0

    def shift(self, seconds: float) -> None:
        self.table[:, :2] += seconds
        self.outputs[:, :, 2:] += seconds

    def compact(self, per_span: Floats, output_spans: Floats, pace_s: float, memory_s: float) -> None:
        """Merges neighbours until the log fits, each time the pair whose merging loses least."""
        while len(self) > MAX_STRETCHES:
            distance = ((np.diff(self.inputs, axis=0) * per_span) ** 2).sum(axis=1)
            both = (self.counts[1:] > 0) & (self.counts[:-1] > 0)
            differs = (both * (np.diff(self.outputs[:, :, 1], axis=0) / output_spans) ** 2).max(axis=1)
            # A stretch's worth grows with its length, until drift matters more than noise.
            worth = 1 / (1 + pace_s / (self.end - self.start + 0.02 * pace_s))
            age = self.end[-1] - self.end[1:]
            cost = (distance + differs) / (1 / worth[1:] + 1 / worth[:-1]) / (1 + age / memory_s) ** 4
            cost += _COST_OF_TIME * ((self.end[1:] - self.start[:-1]) / (age + pace_s)) ** 2
            # Several at once where many are due, but never two that share a stretch.
            merged: list[int] = []
            for at in np.argsort(cost)[: (len(self) - MAX_STRETCHES + 1) // 2].tolist():
                if at - 1 not in merged and at + 1 not in merged:
                    self.table[at] = self._merged(self.table[at], self.table[at + 1], distance[at])
                    merged.append(at)
            self.table = np.delete(self.table, np.array(merged) + 1, axis=0)

    def _summary(self, times: Floats, inputs: Floats, outputs: Floats) -> Floats:
        known = ~np.isnan(outputs)
        counts = known.sum(axis=0)
        means = np.where(known, outputs, 0.0).sum(axis=0) / np.maximum(counts, 1)
        first, last = times[known.argmax(axis=0)], times[::-1][known[::-1].argmax(axis=0)]
        readings = np.column_stack([counts, means, first, last]) * (counts > 0)[:, None]
        level = inputs[0] + (inputs - inputs[0]).mean(axis=0)  # exact for a constant
        return np.concatenate([[times[0], times[-1], len(times), 0.0], level, readings.ravel()])

    def _merged(self, old: Floats, new: Floats, distance: float) -> Floats:
        share, split = new[2] / (old[2] + new[2]), 4 + self.input_count
        row: Floats = old + share * (new - old)
        row[:4] = old[0], new[1], old[2] + new[2], row[3] + share * (1 - share) * distance
        row[split:] = _pooled(old[split:].reshape(-1, 4), new[split:].reshape(-1, 4)).ravel()
        return row


def _pooled(old: Floats, new: Floats) -> Floats:
    """Two `(outputs, 4)` sets of readings as one."""
    counts = old[:, 0] + new[:, 0]
    means = old[:, 1] + (new[:, 1] - old[:, 1]) * new[:, 0] / np.maximum(counts, 1e-9)
    both = np.column_stack(
        [counts, means, np.minimum(old[:, 2], new[:, 2]), np.maximum(old[:, 3], new[:, 3])]
    )
    pooled: Floats = np.where(old[:, :1] == 0, new, np.where(new[:, :1] == 0, old, both))
    return pooled
