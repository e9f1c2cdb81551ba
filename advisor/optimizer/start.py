"""Step 1: where the swarm starts."""

import numpy as np

from advisor.optimizer.evaluator import Evaluator
from advisor.optimizer.points import Array, Box, finite_or_zero

_NEAR_SHARE = 0.25  # of the swarm; the rest start anywhere, to find a front that has moved far
_SCATTER = (-3.0, -0.5)  # powers of ten, of the bounds' span
_ANCHORS = 5  # warm points at which the constraints' slopes are measured
_PROBE = 2e-3  # this and the next two are distances in the unit box
_NEAR_A_LIMIT = 0.02
_INSIDE = 2e-5
_MOST_LIMITS = 20


def first_positions(
    evaluator: Evaluator, box: Box, size: int, warm: Array, rng: np.random.Generator
) -> Array:
    """`(d, n)`: at random, or on and around the warm points. All those are kept, so n may exceed `size`."""
    x = box.sample(size, rng)
    if not warm.size:
        return x
    with np.errstate(all="ignore"):
        moved = _back_on_limits(evaluator, box, warm)
    count = int(size * _NEAR_SHARE)
    near = moved.take(rng.integers(moved.shape[1], size=count), axis=1)
    near += box.span * rng.normal(size=near.shape) * 10 ** rng.uniform(*_SCATTER, count)
    x[:, :count] = box.clip(near)
    kept = warm if moved is warm else np.concatenate([warm, moved], axis=1)
    return np.concatenate([kept, x[:, kept.shape[1] :]], axis=1)


def _back_on_limits(evaluator: Evaluator, box: Box, warm: Array) -> Array:
    """A front lies along its limits, and they have shifted: Newton steps put each old point back on them."""
    g, slopes = _with_slopes(evaluator, box, warm)
    if not len(g):
        return warm
    steepness = np.linalg.norm(slopes, axis=2)
    distance = np.nan_to_num(g.T / steepness, nan=-np.inf, posinf=-np.inf)
    limits = np.argsort(-distance.max(axis=0))[:_MOST_LIMITS]
    held = distance[:, limits] > -_NEAR_A_LIMIT
    if not held.any():
        return warm
    x, directions = warm, finite_or_zero(slopes / steepness[..., None])[:, limits]
    for turn in range(3):
        g = evaluator.constraints(x) if turn else g
        distance = finite_or_zero(g.T / steepness)[:, limits]
        held |= distance > 0
        normals = directions * held[..., None]
        overlap = normals @ normals.transpose(0, 2, 1) + 1e-6 * np.eye(len(limits))
        pushes = np.linalg.solve(overlap, ((distance.clip(-1, 1) + _INSIDE) * held)[..., None])
        x = box.clip(x - box.span * (normals * pushes).sum(axis=1).T)
    return x


def _with_slopes(evaluator: Evaluator, box: Box, warm: Array) -> tuple[Array, Array]:
    """The constraints `(k, n)` and their slopes `(n, k, d)`. A point has those of the nearest anchor."""
    size, count = warm.shape
    anchors = np.unique(np.linspace(0, count - 1, _ANCHORS).astype(np.intp))
    steps = np.where(box.to_unit(warm[:, anchors]) > 0.5, -_PROBE, _PROBE).T  # (anchors, d)
    probes = warm[:, anchors, None] + (box.span * np.eye(size))[:, None] * steps
    both = evaluator.constraints(np.concatenate([warm, box.clip(probes.reshape(size, -1))], axis=1))
    g, changes = both[:, :count], both[:, count:].reshape(len(both), len(anchors), size)
    slopes = finite_or_zero((changes - g[:, anchors, None]) / steps)
    nearest = np.abs(np.arange(count)[:, None] - anchors).argmin(axis=1)
    return g, slopes.transpose(1, 0, 2)[nearest]
