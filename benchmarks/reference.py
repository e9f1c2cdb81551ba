"""The reference plant as an optimisation problem, and its dense front."""

import platform
from pathlib import Path

import moocore
import numpy as np

from advisor import optimize
from advisor.advice import State
from advisor.advice.belief.learn import belief_at
from advisor.advice.belief.visits import Visits
from advisor.advice.planning.region import Region
from advisor.config import load_config
from advisor.config.examples import EXAMPLES
from advisor.model.arrays import Floats
from advisor.model.plant import PlantModel
from advisor.model.problem import MAX_TRADE_OFF, Problem


def reformer(**factors: float) -> Problem:
    """What the daemon searches at the nominal point, with the named inputs multiplied by `factors`."""
    plant = PlantModel(load_config(EXAMPLES / "reformer.toml"))
    inputs = [(tag.nominal or 0.0) * factors.get(name, 1.0) for name, tag in plant.config.inputs.items()]
    untaught = belief_at(plant, State().fitted_to(plant).memory, np.array(inputs), 0.0)
    nothing_logged = Visits(np.empty((0, len(inputs))), np.empty(0))
    region = Region(untaught, nothing_logged, plant.envelope, plant.setpoint_columns)
    return Problem(plant, untaught.present, region=region)


def dense_front(problem: Problem) -> Floats:
    """The non-dominated union of long runs, on seeds that nothing measured uses."""
    runs = [
        optimize(
            problem.evaluate,
            problem.lower,
            problem.upper,
            swarm_size=4000,
            iterations=150,
            archive_size=1000,
            seed=seed,
            max_trade_off=MAX_TRADE_OFF,
        ).f
        for seed in (1000, 1001, 1002)
    ]
    return np.asarray(moocore.filter_dominated(np.vstack(runs)))


def spread(values: list[float] | Floats, form: str) -> str:
    """The median, then the least and the most."""
    return f"{np.median(values):{form}} ({min(values):{form}} to {max(values):{form}})"


def hardware() -> str:
    info = Path("/proc/cpuinfo")
    lines = info.read_text().splitlines() if info.exists() else []
    models = [line.partition(": ")[2] for line in lines if line.startswith("model name")]
    processor = f"{len(models)} cores of {models[0]}" if models else platform.processor()
    return f"{processor}, Python {platform.python_version()}, numpy {np.__version__}"
