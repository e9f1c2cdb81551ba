"""The joint region of inputs that a model was trained on."""

from collections.abc import Sequence

import numpy as np

from advisor.model.arrays import Floats
from advisor.model.card import ModelCard

# Noise alone carries a reading a little past the last value seen.
_RANGE_MARGIN = 0.02


class Region:
    """The envelope as the free inputs see it: each ellipsoid, cut at the fixed inputs."""

    def __init__(self, centres: Floats, whiten: Floats, fixed_distances: Floats) -> None:
        """`(ellipsoids, free)`, `(ellipsoids, free, free)` and `(ellipsoids,)`, squared and in radii."""
        self.centres = centres  # the most usual free inputs, given the fixed ones
        # Above 0 where no choice of the free inputs reaches the envelope.
        self.least_excess = float(fixed_distances.min()) - 1
        # One product serves all ellipsoids. It is in single precision, as the model sees its inputs.
        self._origin = centres[0].astype(np.float32)[:, None]
        self._whiten = np.vstack(list(whiten)).astype(np.float32)
        self._shift = (whiten @ (centres[:, :, None] - self._origin)).astype(np.float32)
        self._floors = (fixed_distances - 1).astype(np.float32)[:, None]

    def excess(self, x: Floats) -> Floats:
        """`(n, free)` to `(n,)`: at most 0 inside, and 3 at twice the radius."""
        offsets = x.T.astype(np.float32)
        offsets -= self._origin
        white = (self._whiten @ offsets).reshape(*self.centres.shape, len(x))
        white -= self._shift
        excess: Floats = (np.einsum("kij,kij->kj", white, white) + self._floors).min(axis=0)
        return excess


class Envelope:
    """Each input's range, and a union of ellipsoids. Arrays follow the order of `names`."""

    def __init__(self, card: ModelCard, names: Sequence[str]) -> None:
        position = {variable.name: index for index, variable in enumerate(card.inputs)}
        order = [position[name] for name in names]
        self.low = np.array([card.inputs[index].low for index in order])
        self.high = np.array([card.inputs[index].high for index in order])
        self._centres = np.array([np.array(shape.centre)[order] for shape in card.envelope])
        self._shapes = np.array(
            [np.array(shape.covariance)[np.ix_(order, order)] * shape.radius**2 for shape in card.envelope]
        )

    def region(self, inputs: Floats, free: Sequence[int]) -> Region | None:
        """What is left to the `free` columns with the others at `inputs`; None if only ranges are known."""
        if not len(self._shapes):
            return None
        fixed = sorted(set(range(len(inputs))) - set(free))
        order, held = [*fixed, *free], len(fixed)
        # With the fixed inputs first, the Cholesky factor splits into their marginal and the conditional.
        factors = np.linalg.cholesky(self._shapes[:, order][:, :, order])
        white = np.linalg.solve(factors[:, :held, :held], (inputs - self._centres)[:, fixed, None])
        distances = np.sum(white**2, axis=(1, 2))
        centres = self._centres[:, list(free)] + (factors[:, held:, :held] @ white)[:, :, 0]
        # An ellipsoid that the fixed inputs miss by far can hold no point, and would only slow the search.
        near = ~(distances > distances.min() + 1)
        return Region(centres[near], np.linalg.inv(factors[near, held:, held:]), distances[near])

    def most_unusual(self, inputs: Floats, among: Sequence[int]) -> int:
        """The column of `among` that fits the others of them least."""
        columns = list(among)
        fits = []
        for centre, shape in zip(self._centres, self._shapes, strict=True):
            precision = np.linalg.inv(shape[np.ix_(columns, columns)])
            offset = inputs[columns] - centre[columns]
            pull = precision @ offset
            fits.append((float(offset @ pull), int(np.argmax(pull**2 / np.diag(precision)))))
        return columns[min(fits)[1]]

    def beyond_range(self, inputs: Floats) -> list[int]:
        """The columns that lie outside the range seen in training."""
        margin = _RANGE_MARGIN * (self.high - self.low) + 1e-6 * np.abs(self.high)
        return np.flatnonzero((inputs < self.low - margin) | (inputs > self.high + margin)).tolist()

    def holds(self, inputs: Floats) -> bool:
        region = self.region(inputs, [])
        return not self.beyond_range(inputs) and (region is None or region.least_excess <= 0)
