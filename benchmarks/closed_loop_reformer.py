"""The simulated reformer, as a plant for the closed loop."""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from functools import cache
from pathlib import Path
from typing import Any

from advisor.config import Config, load_config
from advisor.config.examples import EXAMPLES
from advisor.model.plant import PlantModel
from benchmarks.closed_loop_truth import TrueFront, evaluate_truly, excess
from simulator.dynamics import IN_RATIO_TO_LOAD, Plant
from simulator.scenarios import SCENARIOS
from simulator.tags import NOMINAL, SETPOINTS

CONFIG = EXAMPLES / "reformer.toml"


@cache
def bundled_model() -> PlantModel:
    return PlantModel(load_config(CONFIG))


class Reformer:
    """`model` replaces the bundled one. Without `entered_tags`, the advisor sees measured values alone."""

    sample_s = 10.0

    def __init__(
        self,
        scenario: str,
        seed: int,
        *,
        event_s: float | None = None,
        model: Path | None = None,
        entered_tags: bool = True,
    ) -> None:
        chosen = SCENARIOS[scenario]
        self.plant = Plant(chosen if event_s is None else replace(chosen, start_s=event_s), seed)
        self._model, self._entered_tags = model, entered_tags

    @property
    def time(self) -> float:
        return self.plant.time

    def config(self, **tables: Any) -> Config:
        return load_config(
            CONFIG, tables | ({"model": {"path": self._model.absolute()}} if self._model else {})
        )

    def run(self, samples: int, entries: Mapping[str, float]) -> Iterator[tuple[float, dict[str, Any]]]:
        for sample in self.plant.run(samples, self.sample_s, entries):
            values = {**sample.values, **dict.fromkeys(sample.bad), "running": float(sample.running)}
            values |= {f"{name}_auto": 1.0 for name in SETPOINTS}
            if self._entered_tags:
                values |= {f"{name}_sp": self.plant.setpoints[name] for name in SETPOINTS}
            yield sample.time, values

    def excess(self) -> float:
        model = bundled_model()
        truth = evaluate_truly(model, self.plant.true_inputs(), self.plant.condition)
        return float(excess(model, truth.constraints).max())

    def share(self) -> float:
        """Against a plant left at its nominal setpoints, with its flows in ratio to the load."""
        inputs, load = self.plant.true_inputs(), self.plant.scenario.load(self.time)
        untouched = NOMINAL | {name: load * NOMINAL[name] for name in IN_RATIO_TO_LOAD}
        return TrueFront(bundled_model(), inputs, self.plant.condition).share_of_gain(untouched, inputs)
