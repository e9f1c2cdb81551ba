"""Each measured input and price, from its present value, its trend and its pattern."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass

import numpy as np

from advisor.advice.belief.memory import sensor_of
from advisor.advice.checked.stage import Checked
from advisor.advice.forecast.pattern import Pattern, pattern_of
from advisor.advice.forecast.watched import Watched
from advisor.config import Config
from advisor.model.arrays import Floats
from advisor.model.card import SLOT_S

_FEWEST = 4  # samples, to show a trend


@dataclass(frozen=True)
class Course:
    """One measured input or price."""

    pattern: Pattern
    now: float  # the time
    value: float
    trend: float  # of its deviation from the profile, for each second
    limits: tuple[float, float]

    def at(self, leads_s: Floats) -> Floats:
        pattern = self.pattern
        usual = pattern.usual(self.now + np.append(0.0, leads_s))
        deviation = 0.0 if math.isnan(pattern.level) else self.value - usual[0] - pattern.level
        faded = deviation * np.expm1(leads_s / -pattern.fade_s)
        carried = -self.trend * pattern.trend_s * np.expm1(-leads_s / pattern.trend_s)
        result: Floats = (usual[1:] + (self.value - usual[0]) + faded + carried).clip(*self.limits)
        return result

    def spread(self, leads_s: Floats) -> Floats:
        """One standard error. Means of half hours also blur the profile's corners, by about a quarter."""
        before, at, after = self.pattern.usual(self.now + leads_s + SLOT_S * np.array([[-1], [0], [1]]))
        blur = (before - 2 * at + after) / 4 * np.minimum(leads_s / SLOT_S, 1.0)
        result: Floats = np.hypot(self.pattern.spread(leads_s), blur)
        return result


@dataclass(frozen=True)
class Forecast:
    inputs: dict[str, Course]  # the measured ones
    prices: dict[str, Course]  # those that the plant's signals give just now

    def changes(self, config: Config, leads_s: Floats) -> Floats:
        """`(leads, inputs)`, from the present. This and the next two are 0 for the setpoints."""
        return self._by_input(config, leads_s, lambda course: course.at(leads_s) - course.value)

    def spreads(self, config: Config, leads_s: Floats) -> Floats:
        """`(leads, inputs)`: one standard error."""
        return self._by_input(config, leads_s, lambda course: course.spread(leads_s))

    def spreads_of_means(self, config: Config, period_s: float) -> Floats:
        """`(inputs,)`: one standard error of the mean over the coming period."""
        result: Floats = self._by_input(config, np.zeros(1), lambda at: at.pattern.spread_of_mean(period_s))[
            0
        ]
        return result

    def _by_input(
        self, config: Config, leads_s: Floats, figure: Callable[[Course], Floats | float]
    ) -> Floats:
        table = np.zeros((len(leads_s), len(config.inputs)))
        for column, name in enumerate(config.inputs):
            if name in self.inputs:
                table[:, column] = figure(self.inputs[name])
        return table


def watch(checked: Checked, watched: Mapping[str, Watched]) -> dict[str, Watched]:
    """With the cycle's samples, by tag. What a changed sensor showed is dropped."""
    config, seen = checked.plant.config, checked.seen
    names = [name for name in config.inputs if name not in config.setpoints]
    names += [price.signal for price in config.prices.values() if price.signal]
    updated = {}
    for name, values in zip(names, seen.columns(config, names).T, strict=True):
        known, sensor = watched.get(name), sensor_of(config.tags[name])
        if known is None or known.sensor != sensor:
            known = Watched(sensor=sensor)
        updated[name] = known if seen.snapshot.offline else known.with_samples(seen.times, values)
    return updated


def forecast(checked: Checked, watched: Mapping[str, Watched]) -> Forecast:
    """The plant must be readable."""
    config, seen, card = checked.plant.config, checked.seen, checked.plant.card
    recent = seen.snapshot.ages <= min(config.steady_state.window_s, SLOT_S)
    samples = dict(zip(watched, seen.columns(config, watched)[recent].T, strict=True))

    def course(tag: str, latest: float) -> Course:
        # Typed-in values belong to no time of day.
        history = card.traces.get(tag) if card and not seen.snapshot.offline else None
        pattern = pattern_of(watched[tag].means, history, int(checked.time // SLOT_S))
        known = np.isfinite(samples[tag])
        trend = _trend(pattern, seen.times[recent][known], samples[tag][known], checked.time)
        low, high = config.tags[tag].valid_range or (-np.inf, np.inf)
        return Course(pattern, checked.time, latest, trend, (low, high))

    return Forecast(
        inputs={name: course(name, seen.latest[name]) for name in config.inputs if name in watched},
        prices={
            name: course(price.signal, checked.prices[name].value)
            for name, price in config.prices.items()
            if price.signal and checked.prices[name].source == "plant"
        },
    )


def _trend(pattern: Pattern, times: Floats, values: Floats, now: float) -> float:
    """The least of the slopes in the window's halves and since the last slot: a step is no trend."""
    if len(times) < 2 * _FEWEST:
        return 0.0
    deviations, half = values - pattern.usual(times), len(times) // 2
    slopes = [_slope(times[:half], deviations[:half]), _slope(times[half:], deviations[half:])]
    if np.isfinite(pattern.last):
        slopes.append((deviations[-_FEWEST:].mean() - pattern.last) / (now % SLOT_S + SLOT_S / 2))
    return float(min(slopes, key=abs)) if min(slopes) * max(slopes) > 0 else 0.0


def _slope(times: Floats, values: Floats) -> float:
    times, values = times - times.mean(), values - values.mean()
    return float(times @ values / (times @ times + 1e-300))
