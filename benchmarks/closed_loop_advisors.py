"""The two advisors that the closed loop compares: the product's core, and the bare optimiser."""

from dataclasses import dataclass, field

import numpy as np

from advisor import optimize
from advisor.advice import Reading, SampleWindow, State, advise
from advisor.model.arrays import Floats
from advisor.model.plant import PlantModel
from advisor.model.problem import MAX_TRADE_OFF, Problem
from simulator.dynamics import Sample
from simulator.tags import SETPOINTS

_EPOCH = 1_767_225_600.0
_VISIBLE_CHANGE = 0.01  # of a setpoint's span


@dataclass(frozen=True)
class Verdict:
    status: str
    steps: dict[str, tuple[float | None, float | None]] = field(default_factory=dict)  # current, next
    target_id: int | None = None
    reasons: tuple[str, ...] = ()


class Guarded:
    """The daemon's own core, fed as the daemon feeds it."""

    def __init__(self, model: PlantModel) -> None:
        self._model = model
        self._window = SampleWindow(model.config)
        self._state = State()

    def observe(self, sample: Sample) -> None:
        readings = {name: Reading(value) for name, value in sample.values.items()}
        readings |= dict.fromkeys(sample.bad, Reading(np.nan, "bad"))
        readings |= {f"{name}_auto": Reading(1.0) for name in SETPOINTS}
        self._window.add(sample.time, readings | {"running": Reading(float(sample.running))})

    def advise(self, time: float) -> Verdict:
        self.advice, self._state = advise(
            self._model, self._window.snapshot(time, _EPOCH + time), self._state
        )
        return Verdict(
            self.advice.status,
            {name: (setpoint.current, setpoint.next) for name, setpoint in self.advice.setpoints.items()},
            self.advice.target_id,
            tuple(reason.code for reason in self.advice.reasons),
        )


class Unguarded:
    """The knee of each fresh front, at the last raw readings, with each move clipped to its `max_move`."""

    def __init__(self, model: PlantModel) -> None:
        self._model = model
        self._reach = np.array([tag.max_move for tag in model.config.setpoints.values()])
        self._inputs = np.empty(0)
        self._archive: Floats | None = None
        self._target: Floats | None = None
        self._target_id = 0
        self._cycle = 0

    def observe(self, sample: Sample) -> None:
        self._inputs = np.array([sample.values[name] for name in self._model.config.inputs])

    def advise(self, time: float) -> Verdict:
        self._cycle += 1
        settings = self._model.config.optimizer
        problem = Problem(self._model, self._inputs, within_envelope=False)
        front = optimize(
            problem.evaluate,
            problem.lower,
            problem.upper,
            swarm_size=settings.swarm_size,
            iterations=settings.iterations,
            archive_size=settings.archive_size,
            patience=None if self._archive is None else settings.patience,
            max_trade_off=MAX_TRADE_OFF,
            seed=settings.seed + self._cycle,
            warm_start=self._archive,
        )
        if not len(front.x):
            return Verdict("withheld", reasons=("no_feasible_point",))
        target = front.x[np.argmin((front.f / np.maximum(np.ptp(front.f, axis=0), 1e-12)).sum(axis=1))]
        visible = _VISIBLE_CHANGE * (problem.upper - problem.lower)
        self._target_id += self._target is None or bool(np.any(np.abs(target - self._target) > visible))
        self._archive, self._target = front.x, target
        present = self._inputs[problem.free]
        step = np.clip(target, present - self._reach, present + self._reach)
        pairs = zip(present.tolist(), step.tolist(), strict=True)
        return Verdict("move", dict(zip(problem.names, pairs, strict=True)), self._target_id)
