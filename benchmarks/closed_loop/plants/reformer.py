"""The simulated reformer, as a plant for the closed loop."""

import math
import tomllib
from collections.abc import Mapping
from dataclasses import replace
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np

import simulator
from advisor.config import Config, load_config
from advisor.config.examples import EXAMPLES
from advisor.daemon.demo_daily import TARIFF
from advisor.model.arrays import Floats
from advisor.model.plant import PlantModel
from benchmarks.closed_loop.cache import cached_arrays, cached_folder
from benchmarks.closed_loop.journey import trained
from benchmarks.closed_loop.plants.reformer_truth import TrueFront, TruePlant, evaluate_truly, excess
from benchmarks.closed_loop.process import BROKEN, HOUR, Columns, Samples, Truth
from simulator.datasets import history_rows, write_csv
from simulator.dynamics import IN_RATIO_TO_LOAD, Plant
from simulator.flowsheet import Condition
from simulator.scenarios import SCENARIOS
from simulator.tags import NOMINAL, SETPOINTS

CONFIG = EXAMPLES / "reformer.toml"
_SOLVED_EVERY_S = 2 * HOUR  # the attainable gain changes slowly, and is interpolated in between
_HISTORY_SEEDS = 1000  # so that a run does not meet its history's noise again
_PLANT_SOURCE = tuple(
    Path(simulator.__file__).with_name(f"{name}.py")
    for name in ("datasets", "dynamics", "flowsheet", "roots", "scenarios", "tags", "thermo", "units")
)
_TRUTH_SOURCE = (*_PLANT_SOURCE, Path(__file__), Path(__file__).with_name("reformer_truth.py"))


@cache
def bundled_model() -> PlantModel:
    return PlantModel(load_config(CONFIG))


class Reformer:
    """Without `entered_tags`, the advisor sees measured values alone."""

    sample_s = 10.0

    def __init__(
        self,
        scenario: str,
        seed: int,
        *,
        event_s: float | None = None,
        entered_tags: bool = True,
    ) -> None:
        chosen = SCENARIOS[scenario]
        self.plant = Plant(chosen if event_s is None else replace(chosen, start_s=event_s), seed)
        self._seed, self._entered_tags = seed, entered_tags
        self._periods: list[tuple[float, dict[str, float]]] = []  # the end of each, and the true inputs then

    @property
    def time(self) -> float:
        return self.plant.time

    def config(self, **tables: Any) -> Config:
        return load_config(CONFIG, tables)

    def run(self, samples: int, entries: Mapping[str, float]) -> Samples:
        for sample in self.plant.run(samples, self.sample_s, entries):
            values = {**sample.values, **dict.fromkeys(sample.bad), "running": float(sample.running)}
            values |= {f"{name}_auto": 1.0 for name in SETPOINTS}
            if self._entered_tags:
                values |= {f"{name}_sp": self.plant.setpoints[name] for name in SETPOINTS}
            yield sample.time, values
        self._periods.append((self.time, self.plant.true_inputs()))

    def excess(self) -> float:
        model = bundled_model()
        truth = evaluate_truly(model, self.plant.true_inputs(), self.plant.condition)
        return float(excess(model, truth.constraints).max())

    def share(self) -> float:
        """Of the attainable gain, at the present setpoints."""
        inputs = self.plant.true_inputs()
        front = TrueFront(bundled_model(), inputs, self.plant.condition)
        return front.share_of_gain(self._untouched(self.time, inputs), inputs)

    def truth(self) -> Truth:
        """The gain is in the knee's sum of the objectives, each scaled by its extent on the true front."""
        times, changes, past = self._compare(bundled_model())
        solved_at = np.arange(0, self.time + _SOLVED_EVERY_S, _SOLVED_EVERY_S)
        solved = np.array([self._optimum(time) for time in solved_at.tolist()])
        attainable, *weights = (np.interp(times, solved_at, column) for column in solved.T)
        scaled = np.array(weights) * [changes[name] for name in bundled_model().config.objectives]
        return Truth(times, -bundled_model().signs @ scaled, attainable, changes, past)

    def _compare(self, model: PlantModel) -> tuple[Floats, Columns, Floats]:
        """The `times`, `changes` and `past` of the truth."""
        times = np.array([time for time, _ in self._periods])
        conditions = [list(vars(self.plant.scenario.condition(time)).values()) for time in times]
        advised, untouched = (
            evaluate_truly(model, _columns(inputs), Condition(*np.transpose(conditions)))
            for inputs in (
                [each for _, each in self._periods],
                [self._untouched(*each) for each in self._periods],
            )
        )
        changes = (model.figures(advised) - model.figures(untouched)).T
        past = excess(model, advised.constraints).max(axis=1) > BROKEN
        return times, dict(zip([*model.config.objectives, "money"], changes, strict=True)), past

    def _untouched(self, time: float, inputs: Mapping[str, float]) -> dict[str, float]:
        """The inputs of a plant left at its nominal setpoints, with its flows in ratio to the load."""
        load = self.plant.scenario.load(time)
        return {
            **inputs,
            **{name: NOMINAL[name] * (load if name in IN_RATIO_TO_LOAD else 1) for name in SETPOINTS},
        }

    def _optimum(self, time: float) -> list[float]:
        def solve() -> Columns:
            twin = Plant(self.plant.scenario, self._seed)
            twin.step(max(time, 1.0))
            return {"optimum": self._solve(twin)}

        config = bundled_model().config
        goals = (config.objectives, config.constraints, config.bounds, config.derived, config.constants)
        key = (*_TRUTH_SOURCE, goals, config.money, config.prices, self.plant.scenario, self._seed, time)
        return cached_arrays("optimum-reformer", key, solve)["optimum"].tolist()

    def _solve(self, untouched: Plant) -> Floats:
        """The attainable gain, and then each objective's weight."""
        inputs = untouched.true_inputs()
        front = TrueFront(bundled_model(), inputs, untouched.condition)
        return np.array([front.score(inputs) - front.score(front.knee.setpoints), *1 / front.extent])


class DailyReformer(Reformer):
    """As in the demo, it is run for the best margin. It starts with no knowledge of the day's pattern."""

    def __init__(self, seed: int) -> None:
        super().__init__("daily", seed)

    def config(self, **tables: Any) -> Config:
        return super().config(**TARIFF, **tables)

    def run(self, samples: int, entries: Mapping[str, float]) -> Samples:
        for time, values in super().run(samples, entries):
            yield time, values | {"gas_tariff": self.plant.scenario.gas_price(time)}

    def truth(self) -> Truth:
        """The optimum is solved for the middle of each hour, since the tariff changes on the hour."""
        within = np.array([time for time, _ in self._periods]) - self.sample_s
        times, changes, past = self._compare(
            _priced(np.array(list(map(self.plant.scenario.gas_price, within))))
        )
        hourly = np.array(
            [self._optimum((hour + 0.5) * HOUR)[0] for hour in range(math.ceil(self.time / HOUR))]
        )
        return Truth(times, changes["money"], hourly[(within // HOUR).astype(int)], changes, past)

    def _solve(self, untouched: Plant) -> Floats:
        model, inputs = _priced(untouched.scenario.gas_price(untouched.time)), untouched.true_inputs()
        best = TruePlant(model, inputs).best(lambda points: -model.figures(points)[:, -1])
        before, after = (
            model.figures(evaluate_truly(model, at))[:, -1] for at in (inputs, inputs | best.setpoints)
        )
        return after - before


class TrainedReformer(Reformer):
    """With a model trained on a week of its own history, as in the tutorial."""

    def __init__(self, seed: int) -> None:
        super().__init__("nominal", seed)

    def config(self, **tables: Any) -> Config:
        def write(folder: Path) -> None:
            with (folder / "export.csv").open("w", encoding="utf-8") as file:
                write_csv(history_rows(7, SCENARIOS["nominal"], _HISTORY_SEEDS + self._seed), file)

        history = cached_folder(f"history-reformer-{self._seed}", _PLANT_SOURCE, write) / "export.csv"
        return load_config(trained(tomllib.loads(CONFIG.read_text(encoding="utf-8")), history), tables)


def _priced(gas_price: Floats | float) -> PlantModel:
    return bundled_model().adjusted(bundled_model().config, {"gas_price": gas_price})


def _columns(rows: list[dict[str, float]]) -> Columns:
    return {name: np.array([row[name] for row in rows]) for name in rows[0]}
