"""`optimize`, the public function."""

from collections.abc import Callable
from dataclasses import dataclass
from numbers import Real
from typing import get_args

from numpy.typing import ArrayLike

from advisor.optimizer.arguments import check_count, read_bounds, read_warm_start
from advisor.optimizer.crew import Crew
from advisor.optimizer.evaluator import Evaluate, Evaluator
from advisor.optimizer.leaders import Variant
from advisor.optimizer.points import Array
from advisor.optimizer.progress import Progress
from advisor.optimizer.search import Search


@dataclass(frozen=True, eq=False)
class Result:
    """Feasible, non-dominated points, sorted by the first objective. Empty where none was found."""

    x: Array  # (n, d)
    f: Array  # (n, m)
    evaluations: int  # rows given to `evaluate`
    iterations: int  # as run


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
    max_trade_off: float | None = None,
    as_published: bool = False,
) -> Result:
    """Find the Pareto front of `evaluate` between the bounds; with one objective, the best point.

    evaluate      takes float64 `(n, d)` and returns `(f, g)`: objectives `(n, m)`, all minimised, and
                  constraints `(n, k)`, met where at most 0. `k` may be 0. A NaN makes a point infeasible.
    variant       a particle follows the nearest member of the archive by variables ("cmopso-x") or by
                  objectives ("cmopso-obj"), or one drawn at random ("mopso")
    archive_size  the most points to return
    warm_start    `(n, d)` points to start from, such as an earlier `result.x`; all are evaluated afresh
    threads       above 1, `evaluate` may be called from several threads at once; the result is the same
    patience      stop after this many iterations with no real improvement; None or 0 runs them all
    should_stop   asked before each iteration; once it is true, the best front so far is returned
    max_trade_off leaves out the front's tails, where one objective costs over this many times what another
                  gains, each as a share of its range on the front
    as_published  the paper's algorithm with none of our additions, so no `warm_start` or `max_trade_off`

    Raises ValueError on a bad argument, or where `evaluate` returns the wrong shapes.
    """
    if variant not in get_args(Variant):
        raise ValueError(f"variant must be one of {', '.join(get_args(Variant))}; got {variant!r}")
    if not callable(evaluate):
        raise ValueError(f"evaluate must be a function; got {evaluate!r}")
    if should_stop is not None and not callable(should_stop):
        raise ValueError(f"should_stop must be a function; got {should_stop!r}")
    check_count("swarm_size", swarm_size, 1)
    check_count("iterations", iterations, 0)
    check_count("archive_size", archive_size, 1)
    check_count("seed", seed, 0)
    check_count("threads", threads, 1)
    if patience is not None:
        check_count("patience", patience, 0)
    if max_trade_off is not None and not (isinstance(max_trade_off, Real) and max_trade_off > 1):
        raise ValueError(f"max_trade_off must be a number above 1; got {max_trade_off!r}")
    if as_published and (warm_start is not None or max_trade_off is not None):
        raise ValueError(
            "warm_start and max_trade_off are our additions, and cannot be used with as_published"
        )
    box = read_bounds(lower, upper)
    evaluator = Evaluator(evaluate)

    with Crew(threads) as crew:
        search = Search(
            evaluator,
            box,
            read_warm_start(warm_start, box),
            variant=variant,
            swarm_size=swarm_size,
            archive_size=archive_size,
            seed=seed,
            max_trade_off=max_trade_off,
            as_published=as_published,
            crew=crew,
        )
        done = _iterate(search, iterations, patience, should_stop)
        front = search.front()
    return Result(front.x.T.copy(), front.f.T.copy(), evaluator.count, done)


def _iterate(
    search: Search, iterations: int, patience: int | None, should_stop: Callable[[], bool] | None
) -> int:
    progress = Progress(search.first)
    for done in range(iterations):
        if patience:
            progress.note(search.archive)
            if progress.idle >= patience:
                return done
        if should_stop is not None and should_stop():
            return done
        search.step()
    return iterations
