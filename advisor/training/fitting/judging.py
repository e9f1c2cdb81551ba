"""Judges every row of a history as the daemon would have judged it, by the rules of `advice.reading`."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from advisor.advice.reading import is_frozen, is_in_range, is_number, is_within_hold
from advisor.config import Config
from advisor.config.tags import Tag
from advisor.model.arrays import Floats
from advisor.model.formulas import Formulas
from advisor.training.exports.history import History

Mask = NDArray[np.bool_]


@dataclass(frozen=True)
class JudgedTag:
    values: Floats  # NaN where there is none to believe
    missing: Mask  # the three faults, where no held value stands in
    out_of_range: Mask
    frozen: Mask


def judge_tags(history: History, config: Config) -> dict[str, JudgedTag]:
    tags = {**config.inputs, **config.outputs, **config.signals}
    return {
        name: _judge(tags[name], column, history.times, may_ride=name not in config.outputs)
        for name, column in zip(history.names, history.values.T, strict=True)
    }


def _judge(tag: Tag, column: Floats, times: Floats | None, *, may_ride: bool) -> JudgedTag:
    present = is_number(column)
    good = present & is_in_range(tag, column)
    frozen, rides = np.zeros((2, len(column)), dtype=bool)
    last_good = column
    # Rows with no times are separate steady states, in which nothing freezes or is held.
    if times is not None and good.any() and (tag.flatline_s or not tag.critical):
        good_row = _latest_row(good)
        last_good = np.where(good_row < 0, np.nan, column[good_row])
        changed = good & (column != np.concatenate([[np.nan], last_good[:-1]]))
        since_good_s = np.where(good_row < 0, np.inf, times - times[good_row])
        unchanged_s = np.where(good_row < 0, 0.0, times - times[_latest_row(changed)])
        frozen = good & is_frozen(tag, unchanged_s)
        rides = may_ride & is_within_hold(tag, since_good_s, unchanged_s)
    values = np.where((good & ~frozen) | rides, last_good, np.nan)
    return JudgedTag(values, ~present & ~rides, present & ~good & ~rides, frozen & ~rides)


def _latest_row(marked: Mask) -> NDArray[np.intp]:
    """For each row, the last marked one up to it; -1 before the first."""
    return np.maximum.accumulate(np.where(marked, np.arange(len(marked)), -1))


def shut_down(history: History, judged: dict[str, JudgedTag], config: Config, formulas: Formulas) -> Mask:
    """Where `steady_state.running` is false. With no such condition, the plant always runs."""
    if formulas.running is None:
        return np.zeros(len(history.values), dtype=bool)
    tags = {}
    for name in formulas.running.names & judged.keys():
        tag, as_read = judged[name], history.columns([name])[:, 0]
        # A flow of zero is out of range or flat, and is just what shows that a plant has stopped.
        tags[name] = np.where(is_number(as_read), as_read, tag.values)
    with np.errstate(all="ignore"):
        stopped = np.logical_not(formulas.running({**config.constants, **tags}))
    known = ~np.any([np.isnan(column) for column in tags.values()], axis=0)
    return np.broadcast_to(stopped & known, len(history.values))
