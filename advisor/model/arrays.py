"""The arrays that pass between the layers, and quick forms of what NumPy is slow to do on small ones."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.floating[Any]]


def finite_or_zero(values: Floats) -> Floats:
    return np.where(np.isfinite(values), values, 0.0)


def diagonal(square: Floats) -> Floats:
    """A view that may be written to."""
    view: Floats = np.einsum("ii->i", square)
    return view


def faded(time_constants: Floats) -> Floats:
    """exp(-x), held above the denormal numbers, which are slow."""
    return np.asarray(np.exp(np.maximum(-time_constants, -50.0)))
