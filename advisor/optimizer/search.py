"""`optimize`: the published steps in order."""

from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from typing import get_args

import numpy as np
from numpy.typing import ArrayLike

from advisor.optimizer.archive import Archive, non_dominated
from advisor.optimizer.arguments import check_count, read_bounds, read_warm_start
from advisor.optimizer.evaluator import Evaluate, Evaluator
from advisor.optimizer.leaders import Leaders, Variant
from advisor.optimizer.points import Array, Points, join
from advisor.optimizer.progress import Progress
from advisor.optimizer.swarm import Flock


@dataclass(frozen=True, eq=False)
class Result:
    """Feasible, non-dominated points, sorted by the first objective. Empty where none was found."""

    x: Array  # (n, d)
    f: Array  # (n, m)
    evaluations: int
    iterations: int


def optimize(
    evaluate: Evaluate,
    lower: ArrayLike,
    upper: ArrayLike,
    *,
    variant: Variant = "cmopso-x",
    swarm_size: int = 1000,
    iterations: int = 50,
    archive_size: int = 100,
    seed: int = 0,
    warm_start: ArrayLike | None = None,
    threads: int = 1,
    patience: int | None = None,
    should_stop: Callable[[], bool] | None = None,
    as_published: bool = False,
) -> Result:
    """Find the Pareto front of `evaluate` between the bounds."""
    if variant not in get_args(Variant):
        raise ValueError(f"variant must be one of {', '.join(get_args(Variant))}; got {variant!r}")
    check_count("swarm_size", swarm_size, 1)
    check_count("iterations", iterations, 0)
    check_count("archive_size", archive_size, 1)
    check_count("seed", seed, 0)
    check_count("threads", threads, 1)
    if patience is not None:
        check_count("patience", patience, 0)
    if as_published:
        raise NotImplementedError
    box = read_bounds(lower, upper)
    warm = read_warm_start(warm_start, box)
    evaluator = Evaluator(evaluate)
    rng = np.random.default_rng(seed)
    x = box.sample(swarm_size, rng)
    if warm.size:
        count = swarm_size * 3 // 4
        near = warm.take(rng.integers(warm.shape[1], size=count), axis=1)
        near += box.span * rng.normal(size=near.shape) * 10 ** rng.uniform(-3, -1, count)
        x[:, :count] = box.clip(near)
        x = np.concatenate([warm, x[:, min(warm.shape[1], swarm_size) :]], axis=1)
    parts = np.array_split(x, -(-x.shape[1] // 4096), axis=1)
    flocks = [
        Flock(evaluator(part.copy()), box, own)
        for part, own in zip(parts, rng.spawn(len(parts)), strict=True)
    ]
    archive = Archive(archive_size, join([flock.now for flock in flocks]))
    history = [archive.members]
    progress = Progress()
    done = 0
    with ThreadPoolExecutor(threads) as pool:
        each = pool.map if threads > 1 else map
        while done < iterations and not (should_stop and should_stop()):
            leaders = Leaders(archive.members, variant, box)
            archive.add(
                join(list(each(lambda flock: archive.screen(flock.step(leaders, evaluator)), flocks)))
            )  # noqa: B023
            history = [*history[-20:], archive.members]
            done += 1
            if patience:
                progress.note(archive)
                if progress.idle >= patience:
                    break
    for members in reversed(history):
        if len(front := _confirmed(members.feasible(), evaluator)):
            break
    return Result(front.x.T.copy(), front.f.T.copy(), evaluator.count, done)


def _confirmed(front: Points, evaluator: Evaluator) -> Points:
    """Rounding can depend on the batch, so the front is evaluated as the very batch that is returned."""
    while len(front):
        count = len(front)
        front = non_dominated(evaluator(np.asfortranarray(front.x)).feasible())
        if len(front) == count:
            break
    return front
