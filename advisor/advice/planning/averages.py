"""Limits on a mean over time. Setpoints are judged by the worst mean that they would bring, if held."""

from collections.abc import Mapping

import numpy as np

from advisor.advice.belief.belief import Belief
from advisor.advice.checked.stage import Checked
from advisor.advice.forecast.forecast import Forecast
from advisor.advice.state import Trailing
from advisor.config import Config
from advisor.model.arrays import Floats
from advisor.model.card import SLOT_S

_PARTS = 24  # of the time that is averaged over: an hour of a day
_SAMPLED = slice(1, None, 4)  # the parts in which a change of setpoints is worked out; each stands for four
_LATER = 3  # chosen: periods that a move must also suit, so that a weekend's room is not taken up


def trail(checked: Checked, trailing: Mapping[str, Trailing], last_cycle: float) -> dict[str, Trailing]:
    """With the samples since the last cycle, by constraint."""
    plant, seen, config = checked.plant, checked.seen, checked.plant.config
    averaged = {name: limit for name, limit in config.constraints.items() if limit.average_s}
    if not averaged or seen.snapshot.offline:
        return {}
    inputs, outputs = seen.columns(config, config.inputs), seen.columns(config, config.outputs)
    new = seen.is_after(last_cycle) & np.isfinite(inputs).all(axis=1)
    values = plant.evaluate_outputs(inputs[new], outputs[new]).constraints
    updated = {}
    for name, limit in averaged.items():
        key, part_s = (
            f"{limit.value} {limit.average_s} {list(config.inputs)}",
            (limit.average_s or 0) / _PARTS,
        )
        known = trailing.get(name)
        sums = dict(known.sums) if known and known.key == key else {}
        value = values[:, list(config.constraints).index(name)]
        is_read = np.isfinite(value)
        rows = np.column_stack([np.ones(len(value)), is_read, np.where(is_read, value, 0.0), inputs[new]])
        parts = (seen.times[new] // part_s).astype(np.int64)
        for part in set(parts.tolist()):
            sums[part] = (rows[parts == part].sum(axis=0) + sums.get(part, 0.0)).tolist()
        oldest = checked.time // part_s - _PARTS
        updated[name] = Trailing(key=key, sums={part: row for part, row in sums.items() if part >= oldest})
    return updated


def with_means(config: Config, values: Floats, trailing: Mapping[str, Trailing]) -> list[float]:
    """The constraints' present values, with the measured mean so far where the limit is on a mean."""
    shown = dict(zip(config.constraints, values.tolist(), strict=True))
    for name, known in trailing.items():
        rows = known.sums.values()
        if name in shown and (read := sum(row[1] for row in rows)):
            shown[name] = sum(row[2] for row in rows) / read
    return list(shown.values())


class Average:
    """One constraint's mean."""

    def __init__(self, belief: Belief, forecast: Forecast, name: str, trailing: Trailing | None, now: float):
        config = belief.plant.config
        self._belief, self.column = belief, list(config.constraints).index(name)
        self._period_s = config.constraints[name].average_s or 0.0
        self._leads_s = leads_s = (np.arange(_PARTS) + 0.5) * (self._period_s / _PARTS)
        self._loads = forecast.changes(config, leads_s)
        self._daily, self._past, self._bias = belief.daily_changes(leads_s), np.full(_PARTS, np.nan), 0.0
        if trailing is not None and trailing.sums:
            self._take_in(trailing, forecast, now)
        self._if_held = self._values(belief.present[None], slice(None))[0] + self._bias

    def _take_in(self, trailing: Trailing, forecast: Forecast, now: float) -> None:
        """The last period gives the past parts, the model's bias, and a better forecast of the loads."""
        belief, part_s = self._belief, self._period_s / _PARTS
        leads_s, times = self._leads_s, (np.array(list(trailing.sums)) + 0.5) * part_s
        table = np.array(list(trailing.sums.values()))
        ages = int(now // part_s) - np.array(list(trailing.sums))
        counts, read = table[:, 0], table[:, 1]
        then = belief.evaluate(table[:, 3:] / counts[:, None], belief.daily_changes(times - now))
        model = then.constraints[:, self.column]
        values = np.where(read > 0, table[:, 2] / np.maximum(read, 1), model)
        weights = counts * np.where(ages == _PARTS, 1 - now / part_s % 1, 1.0) * np.isfinite(values - model)
        if weights.any():
            # Transients cancel only over the whole period, so part of one corrects the model only in part.
            self._bias = float(
                np.nansum((values - model) * weights) / max(weights.sum(), _PARTS * counts.mean())
            )
        recent = (ages >= 0) & (ages < _PARTS)
        # The meters lag the model, so their last hours and its next would not join up.
        self._past[_PARTS - 1 - ages[recent]] = model[recent] + self._bias
        # One moment's deviation from the pattern says little of a long mean; the last period's says more.
        for column, name in enumerate(belief.plant.config.inputs):
            if (course := forecast.inputs.get(name)) and recent.any():
                means = table[recent, 3 + column] / counts[recent]
                level = np.average(means - course.pattern.usual(times[recent]), weights=counts[recent])
                by_level = level + course.pattern.usual(now + leads_s) - belief.present[column]
                self._loads[:, column] += (by_level - self._loads[:, column]) * -np.expm1(-leads_s / SLOT_S)

    def worst(self, inputs: Floats) -> Floats:
        """`(n, inputs)` to `(n,)`. Means that end early in the period are mostly past mending."""
        coming = self._coming(inputs)
        series = np.hstack([np.where(np.isnan(self._past), coming, self._past), coming])
        totals = np.cumsum(series, axis=1)
        means = (totals[:, _PARTS:] - totals[:, :_PARTS])[:, 3 * _PARTS // 4 - 1 :] / _PARTS
        plant, lowest, highest = self._belief.plant, means.min(axis=1), means.max(axis=1)
        is_high = highest - plant.limit_high[self.column] > plant.limit_low[self.column] - lowest
        result: Floats = np.where(is_high, highest, lowest)
        return result

    def spread(self, forecast: Forecast) -> float:
        """One standard error of the coming mean, from the forecast's."""
        belief = self._belief
        errors = forecast.spreads_of_means(belief.plant.config, self._period_s)
        means = self._coming(belief.present + np.vstack([0 * errors, np.diag(errors)[errors > 0]])).mean(
            axis=1
        )
        return float(np.linalg.norm(np.nan_to_num(means[1:] - means[0])))

    def later(self, forecast: Forecast) -> Floats:
        """`(2,)`: how far the pattern would carry later periods' means below and above the coming one."""
        belief, leads_s = self._belief, self._leads_s
        loads = np.tile(self._loads, (_LATER + 1, 1, 1))
        for column, name in enumerate(belief.plant.config.inputs):
            if course := forecast.inputs.get(name):
                usual = course.pattern.usual(
                    course.now + leads_s + self._period_s * np.arange(_LATER + 1)[:, None]
                )
                loads[:, :, column] += usual - usual[0]
        inputs = belief.present + loads.reshape(-1, len(belief.present))
        values = belief.evaluate(inputs, np.tile(self._daily, (_LATER + 1, 1))).constraints
        means = values[:, self.column].reshape(-1, _PARTS).mean(axis=1)
        result: Floats = np.nan_to_num([means[0] - means.min(), means.max() - means[0]])
        return result

    def _coming(self, inputs: Floats) -> Floats:
        """`(n, inputs)` to `(n, parts)`."""
        changes = self._values(inputs, _SAMPLED) + self._bias - self._if_held[_SAMPLED]
        result: Floats = self._if_held + changes.repeat(_SAMPLED.step, axis=1)
        return result

    def _values(self, inputs: Floats, parts: slice) -> Floats:
        rows = (inputs[:, None] + self._loads[parts]).reshape(-1, inputs.shape[1])
        values = self._belief.evaluate(rows, np.tile(self._daily[parts], (len(inputs), 1))).constraints
        return values[:, self.column].reshape(len(inputs), len(self._loads[parts]))
