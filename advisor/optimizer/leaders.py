"""Step 2: which member of the archive each particle follows."""

from typing import Literal

import numpy as np

from advisor.optimizer.points import Array, Box, Indices, Points, extent, finite_or_zero
from advisor.optimizer.scouts import Scouts
from advisor.optimizer.thinning import crowding_distance

Variant = Literal["cmopso-x", "cmopso-obj", "mopso"]

_TABLE_SIZE = 1 << 18  # distances held at once, to bound the memory


class Leaders:
    """One iteration's leaders. Safe to use from several threads at once."""

    def __init__(self, members: Points, variant: Variant, box: Box, dtype: type = np.float32) -> None:
        self.members = members
        self._variant = variant
        self._dtype = dtype
        self.places: Array = box.to_unit(members.x).astype(dtype)
        self.scouts = Scouts(self.places, members.f)
        if len(members) == 1:
            return
        if variant == "mopso":
            self._wheel = _wheel(members)
            return
        places = self.places
        if variant == "cmopso-obj":
            self._low, self._span = extent(finite_or_zero(members.f))
            places = (finite_or_zero(members.f) - self._low) / self._span
        # Measured from a leader, so that single precision still tells close leaders apart.
        self._origin = places[:, :1]
        scaled = places - self._origin
        # |x - g|^2 = |x|^2 - 2 x.g + |g|^2, and the first term is the same for every leader.
        self._terms: Array = np.concatenate(
            [-2 * scaled, (scaled * scaled).sum(axis=0, keepdims=True)], dtype=dtype
        )

    def choose(self, x: Array, f: Array, rng: np.random.Generator) -> Indices:
        """For each particle, at `x` in the unit box with objectives `f`, its leader's place in `members`."""
        if len(self.members) == 1:
            return np.zeros(x.shape[1], dtype=np.intp)
        if self._variant == "mopso":
            return np.asarray(self._wheel.searchsorted(rng.random(x.shape[1]), side="right"))
        if self._variant == "cmopso-x":
            return self._nearest(x)
        with np.errstate(over="ignore", invalid="ignore"):
            return self._nearest((finite_or_zero(f) - self._low) / self._span)

    def _nearest(self, places: Array) -> Indices:
        count = places.shape[1]
        scaled: Array = np.empty((len(places) + 1, count), dtype=self._dtype)
        np.subtract(places, self._origin, out=scaled[:-1], casting="same_kind")
        scaled[-1] = 1
        nearest = np.empty(count, dtype=np.intp)
        step = max(1, _TABLE_SIZE // len(self.members))
        for start in range(0, count, step):
            part = slice(start, start + step)
            (scaled[:, part].T @ self._terms).argmin(axis=1, out=nearest[part])
        return nearest


def _wheel(members: Points) -> Array:
    """Cumulative shares, by crowding distance. The ends weigh as much as the loneliest other member."""
    distance = crowding_distance(finite_or_zero(members.f))
    largest = distance[np.isfinite(distance)].max(initial=0.0) or 1.0
    total = np.minimum(distance, largest).cumsum()
    shares: Array = total / total[-1]
    return shares
