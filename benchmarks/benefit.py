"""Is the reported benefit the true one? python -m benchmarks.benefit [--seeds 3] [--hours 12]

Each run has a twin: the same simulated reformer and seed, whose operator ignores the advice. The true gain is
the difference between the two at rest, from first principles, taken each minute. The reported gain comes
through the daemon's own store and report. Targets: within 15 % of the true gain, and zero within its
uncertainty where nothing is followed.
"""

import argparse
import statistics
import tempfile
from contextlib import closing
from dataclasses import replace
from datetime import UTC, datetime
from pathlib import Path

import numpy as np

from advisor.advice import Choices, State
from advisor.daemon.benefit import benefit_statements, report
from advisor.daemon.store import Store
from benchmarks.closed_loop.plants.reformer import Reformer, bundled_model
from benchmarks.closed_loop.plants.reformer_truth import evaluate_truly
from benchmarks.closed_loop.run import EPOCH, HOUR, Run
from simulator.dynamics import Plant
from simulator.scenarios import SCENARIOS

LOADS = (1.15, 0.85, 1.0)  # for two hours each, from the fourth hour
CASES = (
    ("nominal", LOADS, "exact"),
    ("different", (), "exact"),
    ("different", LOADS, "person"),
    ("different", LOADS, "nobody"),
)
_SAMPLES_A_MINUTE = 6


class Twins(Reformer):
    """The plant that is advised, and one that is left alone."""

    def __init__(self, scenario, loads, seed):
        super().__init__(scenario, seed)
        chosen = replace(SCENARIOS[scenario], loads=loads, start_s=4 * HOUR)
        self.plant, self._twin = Plant(chosen, seed), Plant(chosen, seed)
        self.true_totals = 0.0  # of each objective and then of the money, in its unit times hours

    def run(self, samples, entries):
        for done in range(0, samples, _SAMPLES_A_MINUTE):
            count = min(samples - done, _SAMPLES_A_MINUTE)
            yield from super().run(count, {} if done else entries)
            self._twin.run(count, self.sample_s)
            self.true_totals += (_figures(self.plant) - _figures(self._twin)) * count * self.sample_s / HOUR


def _figures(plant):
    model = bundled_model()
    return model.figures(evaluate_truly(model, plant.true_inputs(), plant.condition))[0]


def compare(scenario, loads, operator, seed, hours, interval_s):
    """For each objective and then the money: the true total, the reported one, and its uncertainty."""
    twins = Twins(scenario, loads, seed)
    run, statements = Run(twins, seed, operator=operator, interval_s=interval_s), []
    while twins.time < hours * HOUR:
        statements += benefit_statements(run.advice, run.cycle())
    with tempfile.TemporaryDirectory() as folder, closing(Store(Path(folder))) as store:
        store.write(statements, State(), Choices(), 0.0)
        period = [datetime.fromtimestamp(EPOCH + seconds, UTC) for seconds in (0, twins.time)]
        found = report(store, bundled_model().config, *period)
    earned = [*found.objectives.values(), found.money]
    rows = [twins.true_totals, [at.realised_total for at in earned], [at.uncertainty_total for at in earned]]
    return np.array(rows), found.money.coverage


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--seeds", type=int, default=3)
    parser.add_argument("--first-seed", type=int, default=200)
    parser.add_argument("--hours", type=float, default=12)
    parser.add_argument("--interval", type=float, default=600, help="between cycles, in seconds")
    options = parser.parse_args()
    names = [*bundled_model().config.objectives, "money"]
    print(
        "| Plant | Load | Operator | Figure | True mean | Error: median (worst) | Within 2 errors | Covered |"
    )
    for scenario, loads, operator in CASES:
        seeds = range(options.first_seed, options.first_seed + options.seeds)
        runs = [compare(scenario, loads, operator, seed, options.hours, options.interval) for seed in seeds]
        covered = min(coverage for _, coverage in runs)
        for column, name in enumerate(names):
            true, reported, uncertainty = np.array([rows[:, column] for rows, _ in runs]).T / options.hours
            if operator == "nobody":
                error = f"at most {np.abs(reported).max():.2g} ± {uncertainty[np.abs(reported).argmax()]:.2g}"
            else:
                shares = reported / true - 1
                error = f"{statistics.median(shares):+.1%} ({max(shares, key=abs):+.1%})"
            within = np.sum(np.abs(reported - true) <= 2 * uncertainty)
            cells = (
                scenario,
                "changes" if loads else "steady",
                operator,
                name,
                f"{np.median(true):.4g}",
                error,
            )
            print(f"| {' | '.join(cells)} | {within} of {len(runs)} | {covered:.0%} |", flush=True)


if __name__ == "__main__":
    main()
