"""The peers, each given the same batch function. A run yields its feasible objectives after every step."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np
import pygmo
from pymoo.algorithms.moo.nsga2 import NSGA2
from pymoo.core.problem import Problem as PymooProblem
from scipy.optimize import minimize

from advisor.model.arrays import Floats

Evaluate = Callable[[Floats], tuple[Floats, Floats]]
_PENALTY = 1e6
_DIFFERENCE = 1e-3  # of each span; a smaller one drowns in the network's single precision


@dataclass(frozen=True)
class Task:
    evaluate: Evaluate
    lower: Floats
    upper: Floats

    def widths(self) -> tuple[int, int]:
        f, g = self.evaluate(self.lower[None].astype(float))
        return f.shape[1], g.shape[1]


def pymoo_nsga2(task: Task, size: int, seed: int) -> Iterator[Floats]:
    objectives, constraints = task.widths()

    class Wrapped(PymooProblem):
        def _evaluate(self, x: Floats, out: dict, *args: object, **kwargs: object) -> None:
            out["F"], g = task.evaluate(x)
            if constraints:
                out["G"] = g

    problem = Wrapped(len(task.lower), objectives, constraints, xl=task.lower, xu=task.upper)
    algorithm = NSGA2(pop_size=size).setup(problem, termination=("n_gen", 10**6), seed=seed)
    while True:
        algorithm.next()
        yield algorithm.opt.get("F")[algorithm.opt.get("feas")]


def pygmo_nsga2(task: Task, size: int, seed: int, generations: int = 10) -> Iterator[Floats]:
    """It takes no constraints, so an infeasible point gets a penalty that ranks it by its violation."""
    objectives = task.widths()[0]

    class Wrapped:
        def batch_fitness(self, flat: Floats) -> Floats:
            f, g = task.evaluate(flat.reshape(-1, len(task.lower)))
            violation = np.maximum(g, 0).sum(axis=1, keepdims=True)
            return np.where(violation > 0, _PENALTY + violation, f).ravel()

        fitness = batch_fitness

        def get_bounds(self) -> tuple[Floats, Floats]:
            return task.lower, task.upper

        def get_nobj(self) -> int:
            return objectives

    population = pygmo.population(pygmo.problem(Wrapped()), size, b=pygmo.bfe(pygmo.member_bfe()), seed=seed)
    nsga2 = pygmo.nsga2(gen=generations, seed=seed)
    nsga2.set_bfe(pygmo.bfe(pygmo.member_bfe()))
    algorithm = pygmo.algorithm(nsga2)
    while True:
        population = algorithm.evolve(population)
        f = population.get_f()
        yield f[f[:, 0] < _PENALTY]


def slsqp_sweep(task: Task, size: int, seed: int) -> Iterator[Floats]:
    """The ends, then the best first objective under evenly spaced caps on the second, each from the last."""
    span, count = task.upper - task.lower, len(task.lower)
    steps = _DIFFERENCE * np.vstack([np.zeros(count), np.eye(count), -np.eye(count)])
    known: dict[bytes, tuple[Floats, Floats]] = {}

    def linearised(unit: Floats) -> tuple[Floats, Floats]:
        if (key := unit.tobytes()) not in known:
            table = np.hstack(task.evaluate(task.lower + span * (unit + steps)))
            known[key] = table[0], (table[1 : count + 1] - table[count + 1 :]).T / (2 * _DIFFERENCE)
        return known[key]

    def solve(start: Floats, weights: list[float], cap: float) -> Floats:
        limits = np.zeros(len(linearised(start)[0]) - 1)
        limits[0], limits[1:] = cap, -1e-4
        room = {
            "type": "ineq",
            "fun": lambda unit: limits - linearised(unit)[0][1:],
            "jac": lambda unit: -linearised(unit)[1][1:],
        }
        return minimize(
            lambda unit: linearised(unit)[0][:2] @ weights,
            start,
            jac=lambda unit: weights @ linearised(unit)[1][:2],
            bounds=[(0, 1)] * count,
            constraints=room,
            method="SLSQP",
            options={"ftol": 1e-4},
        ).x

    points = [solve(np.random.default_rng(seed).random(count), [1, 0.01], _PENALTY)]
    other_end = solve(points[0], [0.2, 1], _PENALTY)
    for cap in np.linspace(linearised(points[0])[0][1], linearised(other_end)[0][1], size)[1:]:
        points.append(solve(points[-1], [1, 0], cap))
    values = np.array([linearised(point)[0] for point in points])
    yield values[np.all(values[:, 2:] <= 0, axis=1), :2]
