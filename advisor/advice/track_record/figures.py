"""The figures that are judged: each objective, and the money."""

from dataclasses import dataclass

from advisor.advice.track_record.memory import MONEY
from advisor.advice.wording import amount, unit_of_change
from advisor.model.plant import PlantModel

CLEAR = 2.0  # standard errors: a gain or loss beyond this is called one


@dataclass(frozen=True)
class Figure:
    title: str
    unit: str
    better: float  # 1 if more is better, else -1
    outputs: frozenset[str]  # that it rests on

    def change(self, value: float, error: float | None = None) -> str:
        """Such as "up 12 ± 3 $/h"."""
        size = amount(abs(value), digits=2) + ("" if error is None else f" ± {amount(error, digits=2)}")
        return f"{'up' if value >= 0 else 'down'} {size} {unit_of_change(self.unit)}".rstrip()


def figures_of(plant: PlantModel) -> dict[str, Figure]:
    """The first is the one to lead with: the money, where the config has it."""
    config, formulas, figures = plant.config, plant.formulas, {}
    if config.money and formulas.money:
        outputs = formulas.outputs_in([formulas.money])
        figures[MONEY] = Figure(config.money.title("Money"), config.money.unit, 1.0, outputs)
    for name, objective in config.objectives.items():
        outputs = formulas.outputs_in([formulas.objectives[name]])
        figures[name] = Figure(objective.title(name), objective.unit, -objective.sign, outputs)
    return figures
