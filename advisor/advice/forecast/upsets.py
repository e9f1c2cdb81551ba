"""Measured inputs that have moved further than the forecast expected."""

import numpy as np

from advisor.advice.belief.learn import Learned
from advisor.advice.checked.observation import Observation
from advisor.advice.forecast.forecast import Forecast
from advisor.advice.records import Reason
from advisor.advice.wording import amount, duration

_UPSET = 0.1  # chosen: of an input's span, within one window
_RARE = 5.0  # standard errors of the forecast: an input that often moves as far is not upset
_PARTS = 6  # of the window, whose medians leave out the noise
_NAMED = 3


def check_upsets(seen: Observation, learned: Learned, forecast: Forecast) -> list[Reason]:
    config, prior = learned.belief.plant.config, learned.belief.prior
    window_s = config.steady_state.window_s
    if seen.snapshot.offline or not window_s:
        return []
    upsets, recent = [], seen.snapshot.ages <= window_s
    samples = seen.columns(config, config.inputs)[recent]
    for column, (name, tag) in enumerate(config.inputs.items()):
        if (course := forecast.inputs.get(name)) is None:
            continue
        known = np.isfinite(samples[:, column])
        values = np.append(samples[known, column], course.value)
        tolerance = tag.steady_tolerance or max(
            _UPSET / prior.per_span[column],
            2 * learned.least_change[column],
            _RARE * float(course.pattern.spread(np.array(window_s))),
        )
        if np.ptp(values) <= tolerance:
            continue
        usual = course.pattern.usual(np.append(seen.times[recent][known], course.now))
        parts = np.array_split(np.array([values, values - usual]), min(_PARTS, len(values)), axis=1)
        moved = np.ptp([*(np.median(part, axis=1) for part in parts), parts[-1][:, -1]], axis=0)
        if moved.min() > tolerance:
            words = f"{tag.title(name)} moved by {amount(moved[0], tag.unit, 2)}"
            upsets.append((tolerance / moved.min(), name, f"{words} in the last {duration(window_s)}."))
    cure = " Advice resumes once the upset is over."
    return [
        Reason(code="not_steady", tag=name, message=message + cure * (at == 0))
        for at, (_, name, message) in enumerate(sorted(upsets)[:_NAMED])
    ]
