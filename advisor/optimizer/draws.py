"""Random numbers for the inner loop."""

import math

import numpy as np

from advisor.optimizer.points import Array


def uniform(rng: np.random.Generator, *shape: int, top: float = 1.0) -> Array:
    """Single precision, on [0, top). Sixteen bits are plenty for a step, so each raw draw gives four."""
    size = math.prod(shape)
    draws = np.asarray(rng.bit_generator.random_raw(-(-size // 4))).view(np.uint16)[:size].astype(np.float32)
    draws *= top / 2**16
    return draws.reshape(shape)
