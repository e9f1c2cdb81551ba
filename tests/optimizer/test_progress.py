"""Stopping early."""

import numpy as np
import pytest

from advisor import optimize
from advisor.optimizer.indicators import hypervolume_share
from tests.support.known_fronts import BNH, DTLZ2, ZDT1, ZDT2, unconstrained


@pytest.mark.parametrize(
    ("problem", "share"), [(ZDT1, 0.992), (ZDT2, 0.988), (BNH, 0.995), (DTLZ2, 0.93)], ids=range(4)
)
def test_patience_stops_only_once_the_front_is_found(problem, share):
    result = problem.solve(iterations=500, patience=8)
    assert result.iterations < 150
    assert hypervolume_share(result.f, problem.front) > share


@pytest.mark.parametrize("offset", [0.0, 1.0, -1e6])
def test_patience_with_one_objective_is_not_fooled_by_its_size(offset):
    def evaluate(x):
        return unconstrained(offset + ((x - 0.3) ** 2).sum(axis=1))

    result = optimize(evaluate, [0] * 5, [1] * 5, swarm_size=200, iterations=1000, patience=8)
    assert result.iterations < 1000
    np.testing.assert_allclose(result.x, 0.3, atol=2e-3)


def test_patience_ends_a_hopeless_search():
    result = optimize(lambda x: (x, x + 1), [0, 0], [1, 1], iterations=500, patience=8)
    assert result.iterations < 20
    assert not len(result.x)


@pytest.mark.parametrize("patience", [None, 0])
def test_without_patience_every_iteration_runs(patience):
    assert BNH.solve(swarm_size=50, iterations=60, patience=patience).iterations == 60


@pytest.mark.parametrize("allowed", [0, 3])
def test_should_stop_returns_the_front_so_far(allowed):
    answers = iter([False] * allowed + [True])
    stopped = BNH.solve(should_stop=lambda: next(answers))
    assert stopped.iterations == allowed
    np.testing.assert_array_equal(stopped.x, BNH.solve(iterations=allowed).x)
