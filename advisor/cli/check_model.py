"""What `advisor check` says of a model that loads."""

import math
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path

import numpy as np

from advisor.config import Config
from advisor.errors import InputError
from advisor.model.arrays import Floats
from advisor.model.column_order import Fit, compare_orders
from advisor.model.pace import window_warning
from advisor.model.plant import PlantModel
from advisor.training.extra import require_train_extra


def model_warnings(plant: PlantModel) -> Iterator[str]:
    if plant.card is None:
        yield "the model was not made by `advisor train`, so no training envelope bounds the search."
        if tables := plant.surrogate.by_order:
            yield (
                f"the model does not name its {' or '.join(tables)}, so they are matched by order. "
                "`advisor check CONFIG EXPORT` tests that order, and so does --connect."
            )
        return
    yield from (caveat.message for caveat in plant.card.caveats)
    used = [plant.predictions[name].settling_s for name in plant.formulas.outputs_used]
    if times := [seconds for seconds in used if seconds is not None]:
        window_s = plant.config.steady_state.window_s
        yield from filter(None, [window_warning(window_s, float(np.median(times)), "training")])
    for variable in plant.card.inputs:
        nominal, margin = plant.config.inputs[variable.name].nominal, 0.05 * (variable.high - variable.low)
        if nominal is not None and not variable.low - margin <= nominal <= variable.high + margin:
            yield (
                f"inputs.{variable.name}.nominal is {nominal:g}, but the model knows only "
                f"{variable.low:.5g} to {variable.high:.5g}. Are the config and the export in the same unit?"
            )


def against_export(plant: PlantModel, paths: Sequence[Path]) -> tuple[str, str | None]:
    """How well the model fits, and any better order, in words."""
    require_train_extra("check CONFIG DATA")
    from advisor.training.exports.reader import read_history

    config = plant.config
    tags = {**config.inputs, **config.outputs}
    history = read_history(paths, tags, config.data, frozenset(config.outputs), unread=config.signals)
    unknown = np.full(len(history.values), np.nan)
    columns = dict(zip(history.names, history.values.T, strict=True))
    if found := _compared(
        plant, np.column_stack([columns.get(name, unknown) for name in tags]), "the export"
    ):
        return found
    raise InputError(
        f"{paths[0]}: no row has every input and an output, so the model cannot be compared with it. "
        "`advisor inspect DATA --config CONFIG` shows what is missing."
    )


def against_readings(plant: PlantModel, values: Mapping[str, float]) -> tuple[str, str | None] | None:
    """The same for one reading of the plant; None where it lacks an input, or every output."""
    row = [values.get(name, math.nan) for name in (*plant.config.inputs, *plant.config.outputs)]
    return _compared(plant, np.array([row]), "the plant's readings")


def _compared(plant: PlantModel, table: Floats, source: str) -> tuple[str, str | None] | None:
    config = plant.config
    x, y = np.split(table, [len(config.inputs)], axis=1)
    usable = np.isfinite(x).all(axis=1) & np.isfinite(y).any(axis=1)
    if not usable.any():
        return None
    given, better = compare_orders(plant.surrogate, x[usable], y[usable])
    fit = f"Against {source}, the model's usual error is: {_misses(config, given)}."
    if better is None:
        return fit, None
    orders = [
        f"[{key}] in the order {', '.join(list(names)[place] for place in order)}"
        for key, names, order in (
            ("inputs", config.inputs, better.inputs),
            ("outputs", config.outputs, better.outputs),
        )
        if list(order) != sorted(order)
    ]
    return fit, (
        f"{config.file}: the model fits {source} far better with {' and '.join(orders)}. Its error is then: "
        f"{_misses(config, better)}. If that is the order it was trained in, list the tables so."
    )


def _misses(config: Config, fit: Fit) -> str:
    misses = zip(config.outputs.items(), fit.miss, strict=True)
    return ", ".join(f"{name} {miss:.2g} {tag.unit}".strip() for (name, tag), miss in misses if miss >= 0)
