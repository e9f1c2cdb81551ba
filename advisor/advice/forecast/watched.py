"""The last four weeks of each measured input and price, as the means of half hours."""

import numpy as np
from pydantic import ConfigDict

from advisor.advice.records import Record
from advisor.model.arrays import Floats
from advisor.model.card import SLOT_S, SLOTS_KEPT

_LEAST_COVER = 0.5  # of a slot: samples over less time do not stand for it


class Watched(Record):
    model_config = ConfigDict(ser_json_bytes="base64", val_json_bytes="base64")

    sensor: str
    means: bytes = b""  # a ring, in which a slot takes the place of the one four weeks before it
    # The slot that is being filled: its number, its samples' sum and count, and the first and last time.
    slot: int = 0
    total: float = 0.0
    count: int = 0
    span: tuple[float, float] = (0.0, 0.0)

    def with_samples(self, times: Floats, values: Floats) -> "Watched":
        """Samples that it has already, or that are NaN, are left out."""
        is_new = np.isfinite(values) & ((times > self.span[1] + 1e-3) | (self.count == 0))
        times, values, watched = times[is_new], values[is_new], self
        slots = (times // SLOT_S).astype(np.int64)
        for slot in sorted(set(slots.tolist())):
            here = slots == slot
            if slot != watched.slot or not watched.count:
                start = float(times[here][0])
                watched = Watched(sensor=self.sensor, means=watched._closed(), slot=slot, span=(start, start))
            update = {
                "total": watched.total + float(values[here].sum()),
                "count": watched.count + int(here.sum()),
                "span": (watched.span[0], float(times[here][-1])),
            }
            watched = watched.model_copy(update=update)
        return watched

    def _closed(self) -> bytes:
        """The ring, with the slot that was being filled. A lone sample is all that a slow plant has."""
        if not self.count or (self.count > 1 and self.span[1] - self.span[0] < _LEAST_COVER * SLOT_S - 1):
            return self.means
        means = ring_of(self.means)
        means[self.slot % SLOTS_KEPT] = self.total / self.count
        return means.astype("<f4").tobytes()


def ring_of(stored: bytes) -> Floats:
    """`(SLOTS_KEPT,)`, NaN where nothing is known."""
    if len(stored) != 4 * SLOTS_KEPT:
        return np.full(SLOTS_KEPT, np.nan)
    return np.frombuffer(stored, "<f4").astype(float)
