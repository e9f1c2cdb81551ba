"""Averages the samples over blocks of time."""

import math

import numpy as np

from advisor.advice.balances.memory import Block, Filling, Result
from advisor.model.arrays import Floats
from advisor.model.plant import PlantModel
from advisor.model.text_codes import number_in


def block_length_s(plant: PlantModel) -> float:
    return plant.config.steady_state.window_s / 2


def terms_of(
    plant: PlantModel, times: Floats, samples: Floats, results: dict[str, Result]
) -> tuple[Floats, dict[str, Result]]:
    """`(n, instruments + balances)`: readings, then imbalances. And each analyser's latest result.

    An analyser's result counts for one block's length. After that, the plant may have moved on without it.
    """
    config, formulas = plant.config, plant.formulas.balances
    column = {name: index for index, name in enumerate(config.tags)}
    readings = number_in(samples[:, [column[name] for name in formulas.instruments]])
    results = dict(results)
    for name, values in zip(formulas.instruments, readings.T, strict=True):
        if name in config.outputs and config.outputs[name].analyser and (good := ~np.isnan(values)).any():
            shown, shown_at = values[good], times[good]
            last = results.get(name, Result(value=shown[0], time=shown_at[0]))
            is_new = np.diff(shown, prepend=last.value) != 0
            given_at = np.maximum.accumulate(np.where(is_new, shown_at, last.time))
            results[name] = Result(value=shown[-1], time=given_at[-1])
            values[good] = np.where(shown_at - given_at <= block_length_s(plant), shown, np.nan)
    imbalances = formulas.imbalances(readings)
    _blank_unless_holding(plant, samples, imbalances)
    return np.hstack([readings, imbalances]), results


def _blank_unless_holding(plant: PlantModel, samples: Floats, imbalances: Floats) -> None:
    """A balance is not judged while its `when` is false, or cannot be known."""
    config = plant.config
    tags = dict(zip(config.tags, samples.T, strict=True))
    for name, values in zip(config.balances, imbalances.T, strict=True):
        if condition := plant.formulas.balance_conditions.get(name):
            with np.errstate(all="ignore"):
                values[np.logical_not(condition({**config.constants, **tags}))] = np.nan
            for tag in condition.names & tags.keys():
                values[np.isnan(tags[tag])] = np.nan


def samples_that_fit(times: Floats, start: float, length_s: float) -> int:
    """How many of the first samples belong to the block that began at `start`."""
    outside = (times < start) | ((times >= start + length_s) & (times != start))
    return int(outside.argmax()) if outside.any() else len(times)


def empty_block(start: float, size: int) -> Filling:
    return Filling(start=start, sums=[0.0] * size, counts=[0] * size)


def filled(filling: Filling, terms: Floats) -> Filling:
    sums, counts = np.nansum(terms, axis=0), np.isfinite(terms).sum(axis=0)
    return Filling(
        start=filling.start, sums=(sums + filling.sums).tolist(), counts=(counts + filling.counts).tolist()
    )


def means_of(filling: Filling, instruments: int) -> Block:
    """Rounded to the digits that an instrument has, which keeps the memory small."""
    means = [
        float(f"{total / count:.7g}") if count else math.nan
        for total, count in zip(filling.sums, filling.counts, strict=True)
    ]
    return Block(start=filling.start, readings=means[:instruments], imbalances=means[instruments:])
