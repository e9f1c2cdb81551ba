"""The paper's experiment on the reference plant, as published. Run as `python -m benchmarks.paper`."""

import argparse
import itertools
from pathlib import Path

import moocore
import numpy as np
from matplotlib.figure import Figure
from scipy.stats import mannwhitneyu
from threadpoolctl import threadpool_limits

from advisor.model.arrays import Floats
from advisor.model.problem import Problem
from advisor.optimizer.arguments import read_bounds, read_warm_start
from advisor.optimizer.crew import Crew
from advisor.optimizer.evaluator import Evaluator
from advisor.optimizer.indicators import convergence, spacing
from advisor.optimizer.leaders import Variant
from advisor.optimizer.search import Search
from benchmarks.reference import hardware, reformer

VARIANTS: dict[Variant, str] = {"mopso": "MOPSO", "cmopso-x": "X", "cmopso-obj": "OBJ"}
SWARMS, ARCHIVES, ITERATIONS = (1000, 10_000, 50_000), (10, 50, 100), 50
SHOWN = (10_000, 100)  # the setting that is plotted, and followed by iteration


def fly(
    problem: Problem, variant: Variant, swarm: int, archive: int, seed: int
) -> tuple[list[Floats], Floats]:
    """The archive's objectives at each iteration, and some of the last swarm's."""
    box = read_bounds(problem.lower, problem.upper)
    search = Search(
        Evaluator(problem.evaluate),
        box,
        read_warm_start(None, box),
        variant=variant,
        swarm_size=swarm,
        archive_size=archive,
        seed=seed,
        max_trade_off=None,
        as_published=True,
        crew=Crew(1),
    )
    fronts = [search.archive.front.f.T]
    for _ in range(ITERATIONS):
        search.step()
        fronts.append(search.archive.front.f.T)
    return fronts, search.flocks[0].now.feasible().f.T.copy()


def plot(
    runs: dict, by_iteration: dict[Variant, Floats], reference: Floats, signs: Floats, path: Path
) -> None:
    figure = Figure(figsize=(14, 3.6), layout="constrained")
    *panels, curves = figure.subplots(1, 4)
    for panel, (variant, label) in zip(panels, VARIANTS.items(), strict=True):
        fronts, swarm = runs[variant, *SHOWN][0]
        panel.plot(*(swarm * signs).T, ".", color="0.75", markersize=2, label="feasible particles")
        panel.plot(*(reference * signs).T, ".", color="black", markersize=1, label="reference front")
        panel.plot(*(fronts[-1] * signs).T, "o", color="tab:orange", markersize=3, label="archive")
        panel.set(title=label, xlabel="efficiency, %", ylabel="CO2, kg/h", xlim=(61, 72), ylim=(76, 100))
        curves.semilogy(by_iteration[variant], label=label)
    curves.set(xlabel="iteration", ylabel="convergence")
    panels[0].legend()
    curves.legend()
    figure.savefig(path, dpi=90)


def compared(samples: list[list[float]]) -> str:
    """Each variant's median. One is bold where it is clearly lower than both others."""
    cells = []
    for own in samples:
        odds = [mannwhitneyu(own, other, alternative="less").pvalue for other in samples if other is not own]
        cells.append(f"**{np.median(own):.5f}**" if max(odds) < 0.05 else f"{np.median(own):.5f}")
    return " | ".join(cells)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=10)
    parser.add_argument("--plot", type=Path, default=Path("docs/images/paper.png"))
    options = parser.parse_args()
    problem = reformer()
    with threadpool_limits(1):
        runs = {
            setting: [fly(problem, *setting, seed) for seed in range(options.seeds)]
            for setting in itertools.product(VARIANTS, SWARMS, ARCHIVES)
        }
    reference = moocore.filter_dominated(
        np.vstack([fronts[-1] for run in runs.values() for fronts, _ in run])
    )

    names = " | ".join(VARIANTS.values())
    print(f"{hardware()}\n\n| Swarm | Archive | Convergence: {names} | Spacing: {names} |\n{'| --- ' * 8}|")
    for setting in itertools.product(SWARMS, ARCHIVES):
        cells = [
            compared([[measure(fronts[-1], reference) for fronts, _ in runs[v, *setting]] for v in VARIANTS])
            for measure in (convergence, spacing)
        ]
        print(f"| {setting[0]:,} | {setting[1]} | {' | '.join(cells)} |")

    by_iteration = {
        variant: np.median(
            [[convergence(f, reference) for f in fronts] for fronts, _ in runs[variant, *SHOWN]], 0
        )
        for variant in VARIANTS
    }
    print(f"\n| Iteration | {names} |\n{'| --- ' * 4}|")
    for iteration in (1, 5, 10, 20, 30, 50):
        print(f"| {iteration} | {' | '.join(f'{curve[iteration]:.5f}' for curve in by_iteration.values())} |")
    plot(runs, by_iteration, reference, problem.plant.signs, options.plot)


if __name__ == "__main__":
    main()
