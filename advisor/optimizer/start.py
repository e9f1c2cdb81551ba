"""Step 1: where the swarm starts."""

import numpy as np

from advisor.optimizer.points import Array, Box

_NEAR_SHARE = 0.8  # of the swarm; the rest start anywhere, to find a front that has moved far
_SCATTER = (-3.5, -1.0)  # powers of ten, of the bounds' span


def first_positions(box: Box, size: int, warm: Array, rng: np.random.Generator) -> Array:
    """`(d, n)`: at random, or on and around the warm points. All those are kept, so n may exceed `size`."""
    x = box.sample(size, rng)
    if not warm.size:
        return x
    count = int(size * _NEAR_SHARE)
    near = warm.take(rng.integers(warm.shape[1], size=count), axis=1)
    near += box.span * rng.normal(size=near.shape) * 10 ** rng.uniform(*_SCATTER, count)
    x[:, :count] = box.clip(near)
    return np.concatenate([warm, x[:, warm.shape[1] :]], axis=1)
