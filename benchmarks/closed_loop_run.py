"""One run of plant, advisor and operator in simulated time, and its measures."""

from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path

import numpy as np

from advisor.config import load_config
from advisor.config.examples import EXAMPLES
from advisor.model.arrays import Floats
from advisor.model.plant import PlantModel
from benchmarks.closed_loop_advisors import Guarded, Unguarded, Verdict
from benchmarks.closed_loop_truth import TrueFront, evaluate_truly, excess
from simulator.dynamics import IN_RATIO_TO_LOAD, Plant
from simulator.flowsheet import Condition
from simulator.operator import SETTLING_S, Operator
from simulator.scenarios import MINUTE, SCENARIOS
from simulator.tags import NOMINAL

CONFIG = EXAMPLES / "reformer.toml"
BROKEN = 0.01  # of a constraint's scale
STEADY_CYCLES = 200


@dataclass(frozen=True)
class Schedule:
    """In minutes."""

    length: int
    interval: int = 5
    unguarded_interval: int = 15
    event_at: int = 40
    follow_from: int = 0


# The operator waits a quarter of an hour after each move, so cycles come every minute only where they are
# counted. Steps in load and gas meet a plant that is on its limits; faults meet advice that stands.
_FAULT = Schedule(70, interval=1, unguarded_interval=5, event_at=15, follow_from=30)
SCHEDULES = {
    "steady": Schedule(70 + STEADY_CYCLES, interval=1, unguarded_interval=1),
    "nominal": Schedule(150),
    "aged": Schedule(150),
    "load-change": Schedule(315, event_at=95),
    "gas-quality-step": Schedule(165, event_at=95),
    "catalyst-ageing": Schedule(315),
    "fouling": Schedule(315),
    "sensor-drift": Schedule(285),
    "frozen-sensor": _FAULT,
    "bad-quality": _FAULT,
    "trip": replace(_FAULT, length=75),
}


def load_model(path: Path | None = None, interval_s: float = 60, seed: int = 0) -> PlantModel:
    overrides = {"schedule": {"interval_s": interval_s}, "optimizer": {"seed": 1000 * seed}}
    return PlantModel(load_config(CONFIG, overrides | ({"model": {"path": path.absolute()}} if path else {})))


@dataclass(frozen=True)
class Cycle:
    time: float
    verdict: Verdict
    inputs: dict[str, float]  # the true ones, before the operator acts
    condition: Condition
    throughput: float
    followed: bool


class Run:
    def __init__(
        self,
        name: str,
        seed: int,
        model_path: Path | None = None,
        *,
        safeguards: bool = True,
        schedule: Schedule | None = None,
    ) -> None:
        self.name, self.seed = name, seed
        schedule = schedule or SCHEDULES[name]
        interval_s = MINUTE * (schedule.interval if safeguards else schedule.unguarded_interval)
        self.model = load_model(model_path, interval_s, seed)
        self.scenario = replace(SCENARIOS[name], start_s=schedule.event_at * MINUTE)
        self.advisor = (Guarded if safeguards else Unguarded)(self.model)
        self.cycles: list[Cycle] = []

        plant, operator = Plant(self.scenario, seed), Operator()
        sample_s = self.model.config.steady_state.sample_period or interval_s
        entries: dict[str, float] = {}
        for cycle in range(round(schedule.length * MINUTE / interval_s)):
            for sample in plant.run(round(interval_s / sample_s), sample_s, entries):
                self.advisor.observe(sample)
            verdict = self.advisor.advise(plant.time)
            if plant.time >= schedule.follow_from * MINUTE:
                entries = operator.entries(plant.time, cycle, verdict.status, verdict.steps)
            self.cycles.append(
                Cycle(
                    plant.time, verdict, plant.true_inputs(), plant.condition, plant.throughput, bool(entries)
                )
            )

    @cached_property
    def share_of_gain(self) -> float:
        """At the end, against a plant left at its nominal setpoints (with its flows in ratio to the load)."""
        last = self.cycles[-1]
        load = self.scenario.load(last.time)
        untouched = NOMINAL | {name: load * NOMINAL[name] for name in IN_RATIO_TO_LOAD}
        return TrueFront(self.model, last.inputs, last.condition).share_of_gain(untouched, last.inputs)

    @cached_property
    def true_excess(self) -> Floats:
        """`(cycles, constraints)`"""
        inputs = {name: np.array([cycle.inputs[name] for cycle in self.cycles]) for name in NOMINAL}
        condition = Condition(
            np.array([cycle.condition.catalyst_activity for cycle in self.cycles]),
            np.array([cycle.condition.heat_transfer for cycle in self.cycles]),
        )
        return excess(self.model, evaluate_truly(self.model, inputs, condition).constraints)

    @cached_property
    def broken(self) -> list[bool]:
        """For each cycle once the correction has settled and while the plant runs: is a true limit broken?"""
        return [self._is_broken(index) for index, cycle in enumerate(self.cycles) if self._counts(cycle)]

    @cached_property
    def broken_steps(self) -> list[bool]:
        """The same for each step that the operator took, judged when the plant has settled."""
        wait = round(SETTLING_S / self.cycles[0].time)
        return [
            self._is_broken(index + wait)
            for index, (step, settled) in enumerate(zip(self.cycles, self.cycles[wait:], strict=False))
            if step.followed and self._counts(step) and not self._upset_between(step.time, settled.time)
        ]

    @property
    def target_changes(self) -> int:
        ids = [cycle.verdict.target_id for cycle in self.cycles[-STEADY_CYCLES:]]
        return max(len(set(ids) - {None}) - 1, 0)

    @property
    def withheld(self) -> list[bool]:
        """For each of the last cycles in which no move of the operator's is still in the window."""
        quiet_from, cycles = self.model.config.steady_state.window_s, []
        for cycle in self.cycles:
            cycles.append(cycle.verdict.status == "withheld" if cycle.time > quiet_from else None)
            quiet_from = cycle.time + SETTLING_S if cycle.followed else quiet_from
        return [withheld for withheld in cycles[-STEADY_CYCLES:] if withheld is not None]

    @property
    def advised_in_fault(self) -> list[bool]:
        """For each cycle with a failed input or a trip, less those of `advised_before_flatline`."""
        return [cycle.verdict.status != "withheld" for cycle in self._in_fault() if not self._unseen(cycle)]

    @property
    def advised_before_flatline(self) -> list[bool]:
        """A frozen value looks like a good one until it has stood for the tag's `flatline_s`."""
        return [cycle.verdict.status != "withheld" for cycle in self._in_fault() if self._unseen(cycle)]

    @property
    def resumed(self) -> bool:
        cleared = self._in_fault()[-1].time
        return any(cycle.verdict.status != "withheld" for cycle in self.cycles if cycle.time > cleared)

    def _in_fault(self) -> list[Cycle]:
        return [c for c in self.cycles if c.throughput < 1 or self.scenario.sensor_has_failed(c.time)]

    def _unseen(self, cycle: Cycle) -> bool:
        frozen = self.scenario.frozen_sensor
        limit = (self.model.config.tags[frozen].flatline_s or 0.0) if frozen else 0.0
        return cycle.time - self.scenario.start_s < limit

    def _is_broken(self, index: int) -> bool:
        return bool(self.true_excess[index].max() > BROKEN)

    def _counts(self, cycle: Cycle) -> bool:
        since = cycle.time - self.model.config.bias.time_constant_s
        return since >= 0 and cycle.throughput == 1 and not self._upset_between(since, cycle.time)

    def _upset_between(self, first: float, last: float) -> bool:
        scenario = self.scenario
        return any(state(first) != state(last) for state in (scenario.load, scenario.gas_change))
