"""The joint region of inputs that a model was trained on."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import reduce

import numpy as np

from advisor.model.arrays import Floats
from advisor.model.card import ModelCard

# Noise alone carries a reading a little past the last value seen.
_RANGE_MARGIN = 0.02


@dataclass(frozen=True)
class _Slice:
    """One ellipsoid, cut at the fixed inputs. Squared distances are in units of its radius."""

    centre: Floats  # (free,)
    whiten: Floats  # (free, free)
    fixed_distance: float

    def excess(self, columns: Floats) -> Floats:
        """In single precision, as the model sees its inputs."""
        offsets = columns.astype(np.float32)
        offsets -= self.centre.astype(np.float32)[:, None]
        white = self.whiten @ offsets
        excess: Floats = np.einsum("ij,ij->j", white, white) + (self.fixed_distance - 1)
        return excess


class Region:
    """The envelope as the free inputs see it."""

    def __init__(self, slices: list[_Slice]) -> None:
        self._slices = slices

    def excess(self, x: Floats) -> Floats:
        """`(n, free)` to `(n,)`: at most 0 inside, and 3 at twice the radius."""
        return reduce(np.minimum, (part.excess(x.T) for part in self._slices))

    @property
    def least_excess(self) -> float:
        """Above 0 where no choice of the free inputs reaches the envelope."""
        return min(part.fixed_distance for part in self._slices) - 1

    @property
    def centres(self) -> Floats:
        """`(ellipsoids, free)`: the most usual free inputs, given the fixed ones."""
        return np.array([part.centre for part in self._slices])


class Envelope:
    """Each input's range, and a union of ellipsoids. Arrays follow the order of `names`."""

    def __init__(self, card: ModelCard, names: Sequence[str]) -> None:
        position = {variable.name: index for index, variable in enumerate(card.inputs)}
        order = [position[name] for name in names]
        self.low = np.array([card.inputs[index].low for index in order])
        self.high = np.array([card.inputs[index].high for index in order])
        self._ellipsoids = [
            (
                np.array(shape.centre)[order],
                np.array(shape.covariance)[np.ix_(order, order)] * shape.radius**2,
            )
            for shape in card.envelope
        ]

    def region(self, inputs: Floats, free: Sequence[int]) -> Region | None:
        """What is left to the `free` columns with the others at `inputs`; None if only ranges are known."""
        fixed = sorted(set(range(len(inputs))) - set(free))
        order, held = [*fixed, *free], len(fixed)
        slices = []
        for centre, shape in self._ellipsoids:
            # With the fixed inputs first, the Cholesky factor splits into their marginal and the conditional.
            factor = np.linalg.cholesky(shape[np.ix_(order, order)])
            white = np.linalg.solve(factor[:held, :held], inputs[fixed] - centre[fixed])
            slices.append(
                _Slice(
                    centre=centre[list(free)] + factor[held:, :held] @ white,
                    whiten=np.linalg.inv(factor[held:, held:]).astype(np.float32),
                    fixed_distance=float(white @ white),
                )
            )
        return Region(slices) if slices else None

    def most_unusual(self, inputs: Floats, among: Sequence[int]) -> int:
        """The column of `among` that fits the others of them least."""
        columns = list(among)
        fits = []
        for centre, shape in self._ellipsoids:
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
