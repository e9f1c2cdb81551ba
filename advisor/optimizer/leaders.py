"""Step 2: which member of the archive each particle follows."""

from typing import Literal

import numpy as np

from advisor.optimizer.points import Array, Box, Indices, Points, extent
from advisor.optimizer.thinning import crowding_distance

Variant = Literal["cmopso-x", "cmopso-obj", "mopso"]

_TABLE_SIZE = 1 << 18  # distances held at once: 1 MB


class Leaders:
    """One iteration's leaders. Safe to use from several threads at once."""

    def __init__(self, members: Points, variant: Variant, box: Box, dtype: type = np.float32) -> None:
        self.members = members
        self._variant = variant
        self._dtype = dtype
        if len(members) == 1:
            return
        if variant == "mopso":
            self._wheel = _wheel(members)
            return
        if variant == "cmopso-x":
            places, span = members.x, np.where(box.span > 0, box.span, 1.0)
        else:
            places = _finite(members.f)
            span = extent(places)[1]
        # Measured from a leader, so that single precision still tells close leaders apart.
        self._origin, self._scale = places[:, :1], 1 / span
        scaled = (places - self._origin) * self._scale
        # |x - g|^2 = |x|^2 - 2 x.g + |g|^2, and the first term is the same for every leader.
        self._terms = np.concatenate([-2 * scaled, (scaled * scaled).sum(axis=0, keepdims=True)], dtype=dtype)

    def choose(self, particles: Points, rng: np.random.Generator) -> Indices:
        """For each particle, its leader's place in `members`."""
        if len(self.members) == 1:
            return np.zeros(len(particles), dtype=np.intp)
        if self._variant == "mopso":
            return self._wheel.searchsorted(rng.random(len(particles)), side="right")
        if self._variant == "cmopso-x":
            return self._nearest(particles.x)
        with np.errstate(over="ignore", invalid="ignore"):
            return self._nearest(_finite(particles.f))

    def _nearest(self, places: Array) -> Indices:
        count = places.shape[1]
        scaled = np.empty((len(places) + 1, count), dtype=self._dtype)
        np.multiply(places - self._origin, self._scale, out=scaled[:-1], casting="same_kind")
        scaled[-1] = 1
        nearest = np.empty(count, dtype=np.intp)
        step = max(1, _TABLE_SIZE // len(self.members))
        for start in range(0, count, step):
            part = slice(start, start + step)
            (scaled[:, part].T @ self._terms).argmin(axis=1, out=nearest[part])
        return nearest


def _wheel(members: Points) -> Array:
    """Cumulative shares, by crowding distance. The front's ends weigh as much as the loneliest other member."""
    distance = crowding_distance(_finite(members.f))
    largest = distance[np.isfinite(distance)].max(initial=0.0) or 1.0
    total = np.minimum(distance, largest).cumsum()
    shares: Array = total / total[-1]
    return shares


def _finite(values: Array) -> Array:
    return np.where(np.isfinite(values), values, 0.0)
