"""Results that people enter. They come late and may be corrected, so each is kept with its own inputs."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from advisor.advice.belief.basis import Basis
from advisor.advice.belief.estimator import SHORTEST_LAG, Dynamics, Estimate
from advisor.advice.belief.log import PlantLog
from advisor.advice.belief.memory import LabSample, OutputMemory
from advisor.advice.belief.path import Path
from advisor.advice.belief.readings import Readings, Start
from advisor.advice.belief.shapes import lag_shapes
from advisor.advice.laboratory import LabResult
from advisor.config.variables import Output
from advisor.model.arrays import Floats

_OPEN_TO_CORRECTION = 24  # results; older ones are folded into the output's knowledge


def with_results(
    known: OutputMemory, results: Sequence[LabResult], path: Path, names: list[str], dynamics: Dynamics
) -> OutputMemory:
    """Files each new result with the inputs as the output had felt them when it was sampled."""
    samples = {sample.time: sample for sample in known.lab}
    folded_until = -np.inf if known.knowledge is None else known.knowledge.time or -np.inf
    for result in results:
        time = result.sampled_at.timestamp()
        if result.value is None:
            samples.pop(time, None)
        elif time in samples:
            samples[time] = samples[time].model_copy(update={"value": result.value})
        elif time > folded_until and path.log.was_watched(time - dynamics.dead_time_s, path.pace_s):
            inputs, blur = _felt(path, time - dynamics.dead_time_s, dynamics.lag_s)
            by_name = dict(zip(names, inputs.tolist(), strict=True))
            samples[time] = LabSample(time=time, value=result.value, inputs=by_name, blur=blur)
    lab = [samples[time] for time in sorted(samples)]
    interval_s = float(np.median(np.diff(sorted(samples)))) if len(lab) > 1 else 0.0
    return known.model_copy(update={"lab": lab, "result_interval_s": interval_s})


def as_steady_states(known: OutputMemory, names: list[str], column: int, basis: Basis, pace_s: float) -> Path:
    """A path with one stretch for each result. Its `Start` must be `settled`."""
    log = PlantLog.empty(len(names), column + 1, len(known.lab))
    for row, sample in enumerate(known.lab):
        log.start[row], log.end[row], log.samples[row], log.blur[row] = (
            sample.time,
            sample.time,
            1,
            sample.blur,
        )
        log.inputs[row] = [sample.inputs[name] for name in names]
        log.outputs[row, column] = 1, sample.value, sample.time, sample.time
    return Path(log, basis, pace_s)


def settled(start: Start, pace_s: float) -> Start:
    at_once = replace(start.dynamics, lag_s=SHORTEST_LAG * pace_s, dead_time_s=0.0, transient_s=0.0)
    return replace(start, dynamics=at_once)


def learned(
    tag: Output, readings: Readings, known: OutputMemory, earlier: OutputMemory, now: float
) -> tuple[OutputMemory, Estimate | None]:
    """A result that is far from what was expected has been questioned already, so all are believed."""
    if not len(readings):
        return known, None
    if known.lab != earlier.lab:
        known = known.model_copy(update={"tuning": readings.tuned(known, afresh=True)[0]})
    gap = float(readings.residuals(known)[-1])
    known = known.model_copy(update={"mismatch": gap if abs(gap) > (tag.max_bias or np.inf) else None})
    estimate = readings.estimate(known, *readings.whitened(known), now)
    return _without_old_results(readings, known), estimate


def _without_old_results(readings: Readings, known: OutputMemory) -> OutputMemory:
    if (count := len(readings) - _OPEN_TO_CORRECTION) <= 0:
        return known
    return readings.folded(known, count).model_copy(update={"lab": known.lab[readings.rows[count] :]})


def _felt(path: Path, time: float, lag_s: float) -> tuple[Floats, float]:
    """The lagged inputs, and their mean squared distance in spans from those that they are a mean of."""
    log, spans = path.log, time + np.array([[-1e-3], [0.0]])
    edges = (log.end[:-1] + log.start[1:]) / 2
    weights = -np.diff(lag_shapes(spans - edges, lag_s)[0], prepend=1.0, append=0.0)
    z = path.terms[:, : log.input_count]
    return weights @ log.inputs, float(weights @ (log.blur + ((z - weights @ z) ** 2).sum(axis=1)))
