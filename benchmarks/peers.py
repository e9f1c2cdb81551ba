"""The optimiser against its peers and against its own targets. Run as `python -m benchmarks.peers`."""

import argparse
import itertools
import time
import tracemalloc
from collections.abc import Callable, Iterator
from functools import cache

import moocore
import numpy as np
from pymoo.problems import get_problem
from threadpoolctl import threadpool_limits

from advisor import Result, optimize
from advisor.model.arrays import Floats
from advisor.model.problem import MAX_TRADE_OFF, Problem
from advisor.optimizer.indicators import hypervolume_share, widest_gap
from benchmarks.peers_solvers import Task, pygmo_nsga2, pymoo_nsga2, slsqp_sweep
from benchmarks.reference import dense_front, hardware, reformer, spread

GOOD = 0.99
SUITE = ["zdt1", "zdt2", "zdt3", "zdt4", "zdt6", "dtlz2", "dtlz7", "bnh", "tnk", "osy", "welded_beam"]
_BUDGETS = sorted({round(1.12**power) for power in range(48)} | {0})  # iterations


def row(measure: str, target: str, result: str, met: bool | None = None) -> None:
    print(
        f"| {measure} | {target} | {result}{' MISSED' if met is False or met is np.False_ else ''} |",
        flush=True,
    )


@cache
def case(**factors: float) -> tuple[Problem, Floats]:
    problem = reformer(**factors)
    return problem, dense_front(problem)


def ours(problem: Problem, **options: object) -> Result:
    return optimize(problem.evaluate, problem.lower, problem.upper, max_trade_off=MAX_TRADE_OFF, **options)


def as_the_daemon(problem: Problem, **options: object) -> Result:
    cold = {} if "warm_start" in options else {"patience": None}
    return ours(problem, **problem.plant.config.optimizer.model_dump() | cold | options)


def timed(run: Callable[[], object]) -> float:
    start = time.perf_counter()
    run()
    return time.perf_counter() - start


def ours_to_good(problem: Problem, reference: Floats, **options: object) -> tuple[float, float]:
    """Seconds and evaluations of the shortest whole run that is good enough."""
    for iterations in _BUDGETS:
        start = time.perf_counter()
        result = ours(problem, iterations=iterations, **options)
        seconds = time.perf_counter() - start
        if hypervolume_share(result.f, reference) >= GOOD:
            return seconds, result.evaluations
    return np.inf, np.inf


def peer_to_good(run: Iterator[Floats], reference: Floats, limit_s: float) -> float:
    """The time spent on judging its fronts is not counted."""
    spent = 0.0
    while spent < limit_s:
        start = time.perf_counter()
        f = next(run, None)
        spent += time.perf_counter() - start
        if f is None:
            break
        if hypervolume_share(f, reference) >= GOOD:
            return spent
    return np.inf


def race(seeds: range) -> None:
    problem, reference = case()
    task = Task(problem.evaluate, problem.lower, problem.upper)

    def at_best_size(sizes: list[int], seconds: Callable[[int, int], float]) -> tuple[float, str]:
        """The size is chosen on three seeds."""
        trials = {size: [seconds(size, seed) for seed in seeds[:3]] for size in sizes}
        size = min(trials, key=lambda size: np.median(trials[size]))
        times = trials[size] + [seconds(size, seed) for seed in seeds[3:]]
        return float(np.median(times)), f"{spread(times, '.3f')} s, size {size}"

    own, text = at_best_size(
        [1000, 2000, 4000], lambda size, seed: ours_to_good(problem, reference, swarm_size=size, seed=seed)[0]
    )
    row(f"Time to HV {GOOD} from cold", "", text)
    for name, solver, sizes, limit_s, target in (
        ("pymoo NSGA-II", pymoo_nsga2, [400, 800, 1600], 18, 30),
        ("pygmo NSGA-II", pygmo_nsga2, [400, 800, 1600], 8, 5),
        ("SLSQP sweep", slsqp_sweep, [60, 75, 100], 8, None),
    ):
        peer, text = at_best_size(
            sizes, lambda size, seed, s=solver, t=limit_s: peer_to_good(s(task, size, seed), reference, t)
        )
        goal, met = (f"{target} times ours", peer / own >= target) if target else ("", None)
        row(f"The same, {name}", goal, f"{peer / own:.1f} times: {text}", met)


def leaders(seeds: range) -> None:
    """The paper's three leader rules, with our additions on."""
    problem, reference = case()
    for variant in ("cmopso-x", "cmopso-obj", "mopso"):
        fronts = [
            ours(problem, variant=variant, swarm_size=2000, iterations=30, seed=seed).f for seed in seeds
        ]
        row(
            f"HV after 30 iterations: {variant}",
            "",
            spread([hypervolume_share(f, reference) for f in fronts], ".4f"),
        )


def warm(seeds: range) -> None:
    archives = [as_the_daemon(case()[0], seed=100 + seed).x for seed in seeds]
    drifted = case(ng_feed=1.002, ambient_temp=1.01, ng_ch4=0.9998)
    savings = [
        ours_to_good(*drifted, seed=seed)[1] / ours_to_good(*drifted, seed=seed, warm_start=archive)[1]
        for seed, archive in zip(seeds, archives, strict=True)
    ]
    title = f"Evaluations to HV {GOOD}, cold over warm, after a drift of 0.2 % in feed"
    row(title, "5 times", spread(savings, ".1f"), np.median(savings) >= 5)
    gains = []
    for load, iterations in itertools.product((0.8, 1.2), (2, 5, 10, 25, 50)):
        problem, reference = case(ng_feed=load)
        shares = []
        for seed, archive in zip(seeds, archives, strict=True):
            begun = ours(problem, seed=seed, iterations=iterations, warm_start=archive)
            # A warm start spends evaluations on its repairs; a cold one gets as many, in a larger swarm.
            size = -(-(begun.evaluations - len(begun.x)) // (iterations + 1))
            cold = ours(problem, seed=seed, iterations=iterations, swarm_size=size)
            shares.append([hypervolume_share(result.f, reference) for result in (begun, cold)])
        gains.append(np.subtract(*np.median(shares, axis=0)))
    title = "HV warm less cold after a 20 % load step, up and down, at 2 to 50 iterations"
    row(title, "never below 0", spread(gains, "+.4f"), min(gains) >= 0)


def large(seeds: range) -> None:
    problem = case()[0]

    def run(seed: int, size: int = 50_000, threads: int = 1) -> Result:
        return ours(problem, swarm_size=size, iterations=50, seed=seed, threads=threads)

    def bare_seconds(block: int) -> float:
        inputs = problem.all_inputs(
            np.random.default_rng(0).uniform(problem.lower, problem.upper, (block, 8))
        )
        inputs, calls = inputs.astype(np.float32), 51 * 50_000 // block
        return timed(
            lambda: all(problem.plant.surrogate._graph.run(inputs) is not None for _ in range(calls))
        )

    block = min((1000, 5000, 50_000), key=bare_seconds)
    times = np.array(
        [
            [bare_seconds(block), timed(lambda s=s: run(s)), timed(lambda s=s: run(s, threads=2))]
            for s in seeds
        ]
    )
    bare, one, two = times.T
    text = f"{spread(one / bare, '.2f')}; {np.median(one):.2f} s over {np.median(bare):.2f} s"
    row("A 50,000 x 50 run over its bare ONNX time", "at most 2", text, np.median(one / bare) <= 2)
    same = np.array_equal(run(0).x, run(0, threads=2).x)
    text = f"{spread(one / two, '.2f')}; {'same' if same else 'another'} result"
    row("That run's speed on two threads", "1.6 times", text, same and np.median(one / two) >= 1.6)
    tracemalloc.start()
    run(0)
    peak = tracemalloc.get_traced_memory()[1] / 1e6
    tracemalloc.stop()
    row("That run's peak of array memory", "under 200 MB", f"{peak:.0f} MB", peak < 200)
    growth = timed(lambda: run(0, 500_000)) / np.median(one)
    row("Its time at ten times the swarm (one seed)", "at most 11 times", f"{growth:.1f}", growth <= 11)


def default_front(seeds: range) -> None:
    problem, reference = case()
    cold = [as_the_daemon(problem, seed=seed) for seed in seeds]
    later = [
        as_the_daemon(problem, seed=100 + seed, warm_start=r.x) for seed, r in zip(seeds, cold, strict=True)
    ]
    for cycle, results in (("first", cold), ("second", later)):
        shares = [hypervolume_share(result.f, reference) for result in results]
        gaps = [widest_gap(result.f, reference) for result in results]
        row(f"HV of the daemon's {cycle} front", "0.993", spread(shares, ".4f"), np.median(shares) >= 0.993)
        row("Its widest gap", "at most 0.025", spread(gaps, ".3f"), np.median(gaps) <= 0.025)


def suite(seeds: range) -> None:
    for name in SUITE:
        known = get_problem(name)

        def evaluate(x: Floats, known=known) -> tuple[Floats, Floats]:
            return known.evaluate(x, return_values_of=["F", "G"])

        task, pairs = Task(evaluate, known.xl, known.xu), []
        for seed in seeds:
            start = time.perf_counter()
            theirs = next(itertools.islice(pymoo_nsga2(task, 100, seed), 249, None))
            end = 2 * time.perf_counter() - start
            options = {
                "iterations": 10**6,
                "seed": seed,
                "should_stop": lambda end=end: time.perf_counter() > end,
            }
            pairs.append((optimize(evaluate, known.xl, known.xu, **options).f, theirs))
        reference = moocore.filter_dominated(np.vstack([f for pair in pairs for f in pair]))
        ratios = [
            hypervolume_share(own, reference) / hypervolume_share(peer, reference) for own, peer in pairs
        ]
        title = f"HV over pymoo's, in its time for 100 x 250: {name}"
        row(title, "0.995", spread(ratios, ".4f"), np.median(ratios) >= 0.995)


def main() -> None:
    parts = {part.__name__: part for part in (race, leaders, warm, large, default_front, suite)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", nargs="+", choices=parts, default=list(parts))
    parser.add_argument("--seeds", type=int, default=10)
    options = parser.parse_args()
    print(f"{hardware()}\n\n| Measure | Target | Median (least to most) |\n| --- | --- | --- |")
    with threadpool_limits(1):
        for name in options.only:
            parts[name](range(options.seeds))


if __name__ == "__main__":
    main()
