"""How noisy each reading and each imbalance is, and how slowly each instrument settles."""

import numpy as np

from advisor.advice.balances.memory import Noise, Settling
from advisor.model.arrays import Floats
from advisor.model.plant import PlantModel

_MAD_TO_SD = 1.4826
_NOISE_MEMORY = 288  # blocks: a day, at the default window
_ENOUGH_BLOCKS = 12  # for a median that one upset does not sway
_MOST_RISE = 4.0  # a restless hour counts as at most so many times the usual variance
_SHARED = 2.5  # a block shares noise with two neighbours, and a little with those beyond
_SHARP = 8.0  # a change of so many times the noise shows how an instrument settles
_SETTLING_MEMORY = 30  # sharp changes
_LONGEST_LAG = 3.0  # windows; assumed until the plant has shown itself to be quicker
_LAG_MARGIN = 1.5


def learn_noise(noise: Noise | None, table: Floats) -> Noise:
    """From the median scatter of the changes between blocks, which a drift or a few moves do not raise."""
    size = table.shape[1]
    noise = noise or Noise(near=[0.0] * size, far=[0.0] * size, counts=[0] * size)
    known = np.take_along_axis(table, np.argsort(np.isnan(table), axis=0, kind="stable"), axis=0)
    near, far = (_variance_of(known[apart:] - known[:-apart]) / 2 for apart in (1, 2))
    # At first the table holds all that has been seen. After a stop it holds a few blocks of the restart.
    in_table, seen = np.isfinite(table).sum(axis=0), np.array(noise.counts)
    has_news = np.isfinite(far) & np.isfinite(table[-1]) & (in_table >= np.minimum(seen, _ENOUGH_BLOCKS))
    counts = np.where(has_news, np.clip(seen + 1, in_table, _NOISE_MEMORY), seen)

    def blend(before: list[float], new: Floats) -> list[float]:
        old = np.array(before)
        bounded = np.where(old > 0, np.minimum(new, _MOST_RISE * old), new)
        blended = np.where(in_table > seen, new, old + (bounded - old) / np.maximum(counts - in_table, 2))
        return list(np.where(has_news, blended, old).tolist())

    return Noise(near=blend(noise.near, near), far=blend(noise.far, far), counts=counts.tolist())


def noise_in_means(noise: Noise) -> Floats:
    """The mean of n blocks has this standard deviation over the root of n.

    Noise that wanders is shared by neighbouring blocks, so that it averages out more slowly.
    """
    near, far = np.array(noise.near), np.array(noise.far)
    variance: Floats = np.maximum(far + _SHARED * (far - near), (near + far) / 2)
    return np.sqrt(variance)


def learn_settling(settling: Settling | None, readings: Floats, noise: Floats) -> Settling:
    """Of each sharp change in a reading, note the share that still goes on two blocks later."""
    size = readings.shape[1]
    settling = settling or Settling(changes=[0.0] * size, left=[0.0] * size)
    if len(readings) < 4:
        return settling
    first, _, later = np.diff(readings[-4:], axis=0)
    is_sharp = (np.abs(first) > _SHARP * noise) & (np.abs(later) < np.abs(first))  # else a new change
    share = np.divide(later, first, out=np.zeros(size), where=is_sharp)
    kept = 1 - is_sharp / _SETTLING_MEMORY
    return Settling(
        changes=(kept * settling.changes + is_sharp).tolist(), left=(kept * settling.left + share).tolist()
    )


def lags_s(plant: PlantModel, settling: Settling, spacing_s: float) -> Floats:
    """`(instruments,)`: the most by which each reading may trail the plant.

    One that has shown no sharp change is taken to be as slow as the slowest output that has.
    """
    config, names = plant.config, plant.formulas.balances.instruments
    window_s, changes = config.steady_state.window_s, np.array(settling.changes)
    share = np.clip(np.array(settling.left) / np.maximum(changes, 1), 1e-9, 0.99)
    shown = np.clip(_LAG_MARGIN * -2 * spacing_s / np.log(share), window_s / 4, _LONGEST_LAG * window_s)
    of_outputs = shown[(changes > 0) & [name not in config.inputs for name in names]]
    lags = np.where(changes > 0, shown, of_outputs.max() if of_outputs.size else _LONGEST_LAG * window_s)
    for index, name in enumerate(names):
        if output := config.outputs.get(name):
            lags[index] = max(lags[index], _LAG_MARGIN * (output.time_constant_s or 0))
    return lags


def dead_times_s(plant: PlantModel) -> Floats:
    """`(balances,)`: the longest among each one's instruments."""
    outputs, formulas = plant.config.outputs, plant.formulas.balances
    each = [outputs[name].dead_time_s if name in outputs else 0.0 for name in formulas.instruments]
    return np.asarray((formulas.uses * each).max(axis=1))


def _variance_of(changes: Floats) -> Floats:
    """Of each column, robustly; NaN where it has fewer than two numbers."""
    counts = np.isfinite(changes).sum(axis=0)
    if len(changes) < 2:
        return np.full(len(counts), np.nan)

    def median(table: Floats) -> Floats:  # np.nanmedian is ten times slower, and warns
        middle = np.array([np.maximum(counts - 1, 0) // 2, counts // 2])
        return np.asarray(np.take_along_axis(np.sort(table, axis=0), middle, axis=0).mean(axis=0))

    spread = _MAD_TO_SD * median(np.abs(changes - median(changes)))
    return np.where(counts >= 2, spread**2 * counts / np.maximum(counts - 1, 1), np.nan)
