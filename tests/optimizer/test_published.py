"""`as_published=True` against the paper's steps, written as plain loops over particles."""

import math
from collections import namedtuple

import numpy as np
import pytest

from advisor import optimize

Point = namedtuple("Point", "x f violation")
LOWER, UPPER = np.array([0.0, -2.0, 10.0]), np.array([1.0, 2.0, 50.0])
SWARM, ARCHIVE, ITERATIONS = 40, 8, 12


def dominates(a, b):
    if a.violation or b.violation:
        return a.violation < b.violation
    return all(a.f <= b.f) and any(a.f < b.f)


def crowding(points):
    distance = [0.0] * len(points)
    for objective in range(len(points[0].f)):
        values = [point.f[objective] for point in points]
        order = sorted(range(len(points)), key=values.__getitem__)
        for before, here, after in zip(order, order[1:], order[2:], strict=False):
            distance[here] += (values[after] - values[before]) / (max(values) - min(values))
        distance[order[0]] = distance[order[-1]] = math.inf
    return distance


def merged(archive, bests):
    feasible = [point for point in archive + bests if not point.violation]
    front = {tuple(a.f): a for a in feasible if not any(dominates(b, a) for b in feasible)}
    front = sorted(front.values(), key=lambda point: point.f[0])
    distance = crowding(front)
    return [front[i] for i in sorted(sorted(range(len(front)), key=lambda i: -distance[i])[:ARCHIVE])]


def leader(particle, archive, variant, rng):
    if len(archive) == 1:
        return archive[0]
    if variant == "cmopso-x":
        return min(archive, key=lambda member: math.hypot(*((member.x - particle.x) / (UPPER - LOWER))))
    if variant == "cmopso-obj":
        span = np.ptp([member.f for member in archive], axis=0)
        return min(archive, key=lambda member: math.hypot(*((member.f - particle.f) / span)))
    distance = crowding(archive)
    largest = max((value for value in distance if value < math.inf), default=1.0)
    weights = [min(value, largest) for value in distance]
    spin = rng.random() * sum(weights)
    return next(member for i, member in enumerate(archive) if spin < sum(weights[: i + 1]))


def plain_loops(evaluate, variant, seed):
    """The swarm's positions at each iteration, and the last archive."""

    def point(x):
        f, g = evaluate(x[None])
        return Point(x, f[0], max(g[0, 0], 0.0))

    rng = np.random.default_rng(seed)
    swarm = [point(LOWER + (UPPER - LOWER) * draw) for draw in rng.random((len(LOWER), SWARM)).T]
    rng = rng.spawn(1)[0]
    velocities, bests = [0.0] * SWARM, list(swarm)
    archive = merged([], bests)
    positions = [[particle.x for particle in swarm]]
    for _ in range(ITERATIONS):
        leaders = [leader(particle, archive, variant, rng) for particle in swarm]
        r1, r2 = rng.random((2, SWARM))
        for i in range(SWARM):
            x, p, g = swarm[i].x, bests[i].x, leaders[i].x
            velocities[i] = 0.729 * velocities[i] + 1.494 * r1[i] * (p - x) + 1.494 * r2[i] * (g - x)
            swarm[i] = point(np.clip(x + velocities[i], LOWER, UPPER))
            if not dominates(bests[i], swarm[i]):
                bests[i] = swarm[i]
        archive = merged(archive, bests)
        positions.append([particle.x for particle in swarm])
    return positions, archive


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("objectives", [2, 3])
@pytest.mark.parametrize("variant", ["cmopso-x", "cmopso-obj", "mopso"])
def test_every_step_matches_plain_loops(variant, objectives, seed):
    centres = np.array([[0.2, 0.3, 0.25], [0.8, 0.6, 0.7], [0.35, 0.85, 0.4]])[:objectives]

    def evaluate(x):
        unit = (x - LOWER) / (UPPER - LOWER)
        f = ((unit[:, None] - centres) ** 2).sum(axis=2) * [1, 100, 3][:objectives]
        return f, 0.2 - np.abs(unit[:, :1] - unit[:, 2:] + 0.1)

    seen = []
    result = optimize(
        lambda x: seen.append(x) or evaluate(x),
        LOWER,
        UPPER,
        variant=variant,
        swarm_size=SWARM,
        iterations=ITERATIONS,
        archive_size=ARCHIVE,
        seed=seed,
        as_published=True,
    )
    positions, archive = plain_loops(evaluate, variant, seed)
    np.testing.assert_allclose(seen[: ITERATIONS + 1], positions, atol=1e-9)
    np.testing.assert_allclose(result.x, [member.x for member in archive], atol=1e-9)
