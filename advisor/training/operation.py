"""Samples a history for the model card, so that the track record has a baseline from its first day."""

import numpy as np

from advisor.config import Config
from advisor.model.arrays import Floats
from advisor.model.operation import PastOperation
from advisor.training.exports.series import mean_between

_MOST_PERIODS = 200  # the track record's work grows with the cube of this
_SPACING = 1.087  # chosen: periods from start to start, so that they begin at every time of day in turn
_DIGITS = 6


def past_operation(config: Config, inputs: Floats, outputs: Floats, times: Floats | None) -> PastOperation:
    """From the rows in which the plant ran, transients included. An output is NaN where it is unknown."""
    values = np.column_stack([inputs, outputs])
    period_s = max(config.steady_state.window_s, config.schedule.interval_s)
    if times is None:
        first = np.arange(len(values))
    else:
        slots = np.floor((times - times[0]) / (_SPACING * period_s))
        first = np.flatnonzero(np.diff(slots, prepend=-1))
    # Chosen at random: evenly spaced periods could all fall at one time of day.
    first = np.sort(np.random.default_rng(0).permutation(first)[:_MOST_PERIODS])
    stop = first + 1 if times is None else np.searchsorted(times, times[first] + period_s)
    means = mean_between(values, first, stop)
    return PastOperation(
        means={
            name: [float(f"{mean:.{_DIGITS}g}") if np.isfinite(mean) else None for mean in column]
            for name, column in zip([*config.inputs, *config.outputs], means.T, strict=True)
        },
        times_s=None if times is None else (times[first] - times[first[0]]).tolist(),
        period_s=0.0 if times is None else period_s,
    )
