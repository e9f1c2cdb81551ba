"""Keeps each measured output's prediction on the plant, and knows how far to trust it."""

import math
from dataclasses import dataclass

import numpy as np

from advisor.advice.observation import Observation
from advisor.advice.reading import TagHistory
from advisor.advice.records import OutputHealth, Reason
from advisor.advice.state import Correction, State, sensor_of
from advisor.advice.wording import amount
from advisor.config.variables import Output
from advisor.model.arrays import Floats
from advisor.model.plant import PlantModel

_SPIKE = 4.0  # prediction errors
_OUTLIERS_TO_BELIEVE = 3
_LEAST_MOVE = {True: 0.03, False: 0.08}  # of its span, for a setpoint and for a measured input
_GROWTH_MEMORY = 0.8  # from one move to the next
_GROWTH_LIFE_S = 7200.0  # or one bad surprise could forbid the very steps that would disprove it
_RETRAIN_SHARE = 0.5  # of max_bias


@dataclass(frozen=True)
class Corrected:
    """The model at the present point. Arrays are `(outputs,)`."""

    plant: PlantModel
    corrections: dict[str, Correction]
    raw: Floats
    measured: Floats  # NaN where there is no value that belongs to the present steady state
    max_bias: Floats

    @property
    def bias(self) -> Floats:
        return np.array([self._bias(name) for name in self.plant.config.outputs])

    @property
    def errors(self) -> Floats:
        """One standard error of each corrected prediction: as observed, or else as found in training."""
        errors = self.plant.held_out_errors.copy()
        for column, name in enumerate(self.plant.config.outputs):
            if correction := self.corrections.get(name):
                floor = errors[column] if np.isnan(self.measured[column]) else 0.0
                # What the filter has yet to take in is error too.
                lag = 0.0 if correction.outliers else abs(correction.gap - correction.bias) / 2
                errors[column] = max(math.sqrt(correction.variance), lag, floor)
        return errors

    @property
    def growth(self) -> Floats:
        """The error to expect for each span travelled. A model that is far off is off in its slopes too."""
        known = [self.corrections.get(name) for name in self.plant.config.outputs]
        return np.array([max(last.growth, abs(last.bias)) if last else 0.0 for last in known])

    def mismatches(self, seen: Observation) -> list[Reason]:
        """Only a reading that agrees ends one: a sensor also fails when the plant runs off its scale."""
        reasons = []
        for name, correction in self.corrections.items():
            if not (correction.mismatch and name in self.plant.formulas.outputs_used):
                continue
            size = amount(abs(correction.gap), self.plant.config.outputs[name].unit, 3)
            gap = f"{size} {'above' if correction.gap > 0 else 'below'} the model's value, too far to correct"
            message = (
                f"{name} is {gap}. Check the instrument; if it is right, have the model retrained."
                if name in seen.trends
                else f"{name} was {gap}, and then its sensor failed. Have it repaired."
            )
            reasons.append(Reason(code="model_mismatch", tag=name, message=message))
        return reasons

    def retraining_notes(self) -> list[Reason]:
        notes = []
        for (name, tag), limit in zip(self.plant.config.outputs.items(), self.max_bias, strict=True):
            correction = self.corrections.get(name)
            if correction and (correction.mismatch or abs(correction.bias) > _RETRAIN_SHARE * limit):
                off = amount(abs(correction.gap if correction.mismatch else correction.bias), tag.unit, 3)
                message = (
                    f"The model is off by {off} on {name}. Check the instrument, or have the model retrained."
                )
                notes.append(Reason(code="retraining_due", tag=name, message=message))
        return notes

    def health(self, seen: Observation) -> dict[str, OutputHealth]:
        table = {}
        rows = zip(
            self.plant.config.outputs.items(), self.raw + self.bias, self.measured, self.errors, strict=True
        )
        for (name, tag), predicted, measured, error in rows:
            in_use = "active" if name in seen.trends else "paused" if name in seen.faults else "unmeasured"
            if in_use == "active" and not (name in self.corrections and self.corrections[name].updates):
                in_use = "waiting"
            table[name] = OutputHealth(
                measured=seen.latest.get(name) if np.isnan(measured) else measured,
                predicted=predicted,
                residual=measured - predicted,
                bias=self._bias(name),
                error=error,
                correction=in_use,
                unit=tag.unit,
            )
        return table

    def _bias(self, name: str) -> float:
        return self.corrections[name].bias if name in self.corrections else 0.0


def after_travel(plant: PlantModel, state: State, inputs: Floats) -> State:
    """Notes on each correction how far the plant has moved since the last steady cycle."""
    present = dict(zip(plant.config.inputs, inputs.tolist(), strict=True))
    moves = []
    for name in present.keys() & state.steady_inputs.keys():
        trained = plant.trained.get(name)
        low, high = plant.config.bounds.get(name) or ((trained.low, trained.high) if trained else (0, 0))
        move = abs(present[name] - state.steady_inputs[name]) / (high - low) if high > low else 0.0
        moves.append(move if move > _LEAST_MOVE[name in plant.config.setpoints] else 0.0)
    travel = math.hypot(*sorted(moves))
    corrections = {
        name: last.model_copy(update={"travel": last.travel + travel}) if travel else last
        for name, last in state.corrections.items()
    }
    return state.model_copy(update={"steady_inputs": present, "corrections": corrections})


def correct(
    plant: PlantModel,
    corrections: dict[str, Correction],
    seen: Observation,
    inputs: Floats | None,
    steady_for_s: float | None,
) -> Corrected:
    """Take in the measurements, but only while the plant is steady. Without inputs nothing is predicted."""
    config = plant.config
    measured = np.full(len(config.outputs), np.nan)
    raw = measured.copy() if inputs is None else plant.surrogate.predict(inputs[None])[0].astype(float)
    max_bias = _max_bias(plant, raw)
    corrections = dict(corrections)
    for column, (name, tag) in enumerate(config.outputs.items()):
        if steady_for_s is None or name not in seen.trends or not np.isfinite(raw[column]):
            continue
        trend, history = seen.trends[name], seen.snapshot.tags[name]
        value = seen.latest[name] if tag.analyser else trend.value
        gap = float(value - raw[column])
        sample = Correction(
            sensor=sensor_of(tag),
            bias=0.0 if abs(gap) > max_bias[column] else gap,
            variance=float(plant.held_out_errors[column] ** 2 + trend.error**2),
            updates=int(abs(gap) <= max_bias[column]),
            time=seen.snapshot.time,
            measured=value,
            gap=gap,
            mismatch=bool(abs(gap) > max_bias[column]),
        )
        if tag.dead_time_s + _age_of(tag, history) > steady_for_s:
            # Too old to learn from. While it is the only word on this output, its gap counts as doubt.
            corrections.setdefault(name, sample.model_copy(update={"bias": 0.0, "updates": 0}))
            continue
        measured[column] = value
        last = corrections.get(name)
        if last is None or (last.updates == 0 and value != last.measured):
            corrections[name] = sample
        # A repeated value is an old sample, unless the whole plant is exactly constant.
        elif value != last.measured or (gap == last.gap and not tag.analyser):
            could_be_spike = tag.analyser or not trend.averaged
            corrections[name] = _filtered(last, sample, config.bias.time_constant_s, could_be_spike)
        elif last.mismatch and not sample.mismatch:
            corrections[name] = last.model_copy(update={"mismatch": False, "gap": gap})
    return Corrected(plant, corrections, raw, measured, max_bias)


def _age_of(tag: Output, history: TagHistory) -> float:
    """A result that was there when we began to watch may be of any age."""
    if not tag.analyser:
        return 0.0
    if not history.seen_to_change:
        return math.inf
    # Source clocks are often hours out, so one is believed only where `stale_s` already relies on it.
    return max(history.unchanged_s, (tag.stale_s and history.latest.age_s) or 0.0)


def _filtered(
    last: Correction, sample: Correction, time_constant_s: float, could_be_spike: bool
) -> Correction:
    surprise = sample.gap - last.bias
    usual = _SPIKE * max(math.sqrt(last.variance), 1e-4 * abs(sample.measured))
    usual += 2 * last.travel * max(last.growth, abs(last.bias))
    outliers = 0
    if could_be_spike and abs(surprise) > usual:
        side = 1 if surprise > 0 else -1
        outliers = last.outliers + side if last.outliers * side > 0 else side
        if abs(outliers) < _OUTLIERS_TO_BELIEVE:
            surprise = side * usual
    taken = {"measured": sample.measured, "gap": sample.gap, "time": sample.time, "outliers": outliers}
    if sample.mismatch:
        return last.model_copy(update={**taken, "mismatch": last.mismatch or abs(outliers) != 1})

    elapsed = max(sample.time - last.time, 0.0)
    updates, growth, scatter = last.updates, last.growth * math.exp(-elapsed / _GROWTH_LIFE_S), surprise
    if last.travel:
        # The filter is for noise. At a new point the model's error is another, so the mean starts again.
        updates = int(could_be_spike)
        scatter = min(abs(surprise), 2 * math.sqrt(last.variance))
        growth = max((abs(surprise) - scatter) / last.travel, _GROWTH_MEMORY * growth)
    gain = 1 - math.exp(-elapsed / time_constant_s) if time_constant_s else 1.0
    gain = max(gain, 1 / (updates + 1))  # a plain mean, until the filter has a past
    return last.model_copy(
        update={
            **taken,
            "bias": last.bias + gain * surprise,
            "variance": last.variance + min(gain, 0.25) * (scatter**2 - last.variance),
            "updates": updates + 1,
            "mismatch": False,
            "travel": 0.0,
            "growth": growth,
        }
    )


def _max_bias(plant: PlantModel, raw: Floats) -> Floats:
    limits = []
    for (name, tag), value, error in zip(
        plant.config.outputs.items(), raw, plant.held_out_errors, strict=True
    ):
        if trained := plant.trained.get(name):
            default = max(0.25 * (trained.high - trained.low), 5 * error, 0.1 * abs(value))
        else:
            default = 0.25 * max(abs(value), np.ptp(tag.valid_range or 0))
        limits.append(tag.max_bias or default)
    return np.array(limits)
