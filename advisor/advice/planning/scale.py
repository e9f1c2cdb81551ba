"""The objectives' scale, on which the knee and the weights rest: their ranges over the front.

The front's ends lie far from where the plant runs, and what has been learned there is a guess. A scale taken
from them alone wanders, and leads the plant back and forth along the front. So it starts from the ends of the
model's own front, goes over to the learned ones as far as they are known, and changes slowly.
"""

from collections.abc import Callable
from hashlib import sha256

import numpy as np

from advisor.advice.belief.belief import Belief
from advisor.advice.planning.policy import STEEPEST_TRADE, extent_of, sound_ends
from advisor.advice.planning.problem import UnitProblem
from advisor.advice.state import Scale
from advisor.model.arrays import Floats

_RENEWAL, _SHARE_RENEWED = 6, 0.4  # every so many windows, by this share
_SEEDS_KEPT = 12


def scale_of(
    belief: Belief,
    problem: UnitProblem,
    front: Floats,
    held: Scale | None,
    now: float,
    search: Callable[[UnitProblem, Floats], Floats],
) -> Scale | None:
    """None where the policy needs no such scale. `search` finds a problem's front from some seeds."""
    plant = problem.plant
    config = plant.config
    if len(config.objectives) == 1 or config.policy.kind not in ("knee", "weights"):
        return None
    key = sha256(
        repr(
            [
                plant.surrogate.identity,
                problem.names,
                config.objectives,
                config.bounds,
                plant.limit_low,
                plant.limit_high,
            ]
        ).encode()
    ).hexdigest()
    held = held if held is not None and held.key == key else None
    if held is not None and 0 <= now - held.time < _RENEWAL * belief.prior.pace_s:
        return held
    ends, extent = _ends(problem, front)
    seeds = front
    if belief.is_measured.any():
        unlearned = problem.uncorrected()
        seeds = search(unlearned, np.vstack([front, *(held.seeds if held else [])]))
        if len(seeds):
            errors = np.sqrt(
                belief.variances(problem.all_inputs(ends)).change
                @ belief.sensitivity(lambda at: at.objectives)
            )
            # Along a steep tail, an error in one objective moves the end by far more in another.
            doubt = float((errors / extent).max()) * STEEPEST_TRADE
            gaps = np.log(_ends(unlearned, seeds)[1] / extent)
            extent = extent * np.exp(gaps * doubt**2 / (doubt**2 + gaps**2 + 1e-12))
    if held is not None and np.all(np.abs(np.log(extent / held.extent)) < np.log(2)):
        extent = held.extent + _SHARE_RENEWED * (extent - held.extent)
    kept = seeds[np.linspace(0, len(seeds) - 1, min(_SEEDS_KEPT, len(seeds))).astype(int)]
    return Scale(key=key, time=now, extent=extent.tolist(), seeds=kept.tolist())


def _ends(problem: UnitProblem, front: Floats) -> tuple[Floats, Floats]:
    """The front's sound ends, and each objective's range between them."""
    objectives, present = (
        problem.predict(front).objectives,
        problem.predict(problem.inputs[problem.free][None]).objectives[0],
    )
    ends = sound_ends(objectives * problem.plant.signs / extent_of(objectives, present))
    return front[ends], extent_of(objectives[ends], present)
