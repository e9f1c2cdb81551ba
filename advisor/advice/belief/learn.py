"""From the log to the belief, and to what the plant is doing at present."""

from dataclasses import dataclass

import numpy as np

from advisor.advice.belief.belief import Belief, model_outputs
from advisor.advice.belief.estimator import Posterior, Readings, Sites
from advisor.advice.belief.intake import least_change
from advisor.advice.belief.log import PlantLog
from advisor.advice.belief.memory import Memory
from advisor.advice.belief.noise import Noise, held_setpoints
from advisor.advice.belief.prior import Prior, pace_of, prior_at
from advisor.advice.belief.review import Tolerance, review
from advisor.model.arrays import Floats
from advisor.model.plant import PlantModel

_TUNED_IN_TURN = 2  # outputs for each new stretch, beside those that were a surprise
_YOUNG_LOG = 24  # stretches: up to here each new one changes the settings much, and tuning is cheap


@dataclass(frozen=True)
class Visits:
    """Operating points at which the plant has been measured."""

    inputs: Floats  # (n, inputs)
    watched_s: Floats  # (n,)


@dataclass(frozen=True)
class Learned:
    """One cycle's knowledge of the plant. Arrays are by input or by output."""

    belief: Belief
    memory: Memory
    log: PlantLog  # with each setpoint at its mean for as long as it stood
    input_errors: Floats
    least_change: Floats  # of an input, that one sample can show
    measured: Floats  # the outputs at the present inputs; NaN where there is no such reading
    residuals: Floats  # the latest reading less its prediction
    doubts: Floats  # the gap of a lone reading that is set aside for now; else 0
    noise: Floats  # of the mean of one window
    settling_s: Floats  # from a move until the output shows it

    @property
    def visits(self) -> Visits:
        config, log = self.belief.plant.config, self.log
        used = [name in self.belief.plant.formulas.outputs_used for name in config.outputs]
        is_slow = np.array([tag.analyser for tag in config.outputs.values()])
        read = ((log.counts >= 1) | (is_slow & self.belief.is_measured))[:, used].all(axis=1)
        read &= log.blur < 0.0056
        spacing_s = config.steady_state.sample_period or config.schedule.interval_s
        return Visits(log.inputs[read], (log.end - log.start + spacing_s)[read])

    @property
    def recent_inputs(self) -> Floats:
        """`(n, inputs)`: over the last window, oldest first."""
        log = self.log
        if not len(log):
            return log.inputs
        return log.inputs[max(int(np.searchsorted(log.end, log.end[-1] - self.belief.prior.pace_s)) - 1, 0) :]

    @property
    def last_change(self) -> float | None:
        """When a setpoint last moved, if the samples show it."""
        log, columns = self.log, self.belief.plant.setpoint_columns
        if not len(log) or (np.abs(self.belief.present - log.inputs[-1]) > self.least_change).any():
            return None
        moved = (np.abs(log.inputs - log.inputs[-1]) > self.least_change)[:, columns].any(axis=1)
        return float(log.end[np.flatnonzero(moved)[-1]]) if moved.any() else None


def learn(plant: PlantModel, memory: Memory, prior: Prior, latest: Floats, now: float) -> Learned:
    """`latest` stands in for the inputs where the log does not reach the present."""
    log, noise = memory.plant_log(), Noise.of(memory.noise, list(plant.config.inputs), prior.pace_s)
    change, held, errors = least_change(plant, prior, noise), _held(plant, memory, prior), noise.of_a_sample
    present, here = latest, np.zeros(len(log), dtype=bool)
    if len(log) and now - log.end[-1] <= prior.pace_s:
        present, errors, here = _present(plant, held, noise, change, now)
    sites, model = _sites(plant, prior, held.log, present, now)

    count = len(prior.outputs)
    outputs, posteriors = dict(memory.outputs), []
    measured, residuals, doubts = np.full(count, np.nan), np.full(count, np.nan), np.zeros(count)
    recent_from = min(memory.reviewed_until, now - prior.pace_s)
    has_grown = len(log) > 0 and log.start[-1] > memory.reviewed_until
    for column, (name, known) in enumerate(memory.outputs.items()):
        readings, posterior = _readings(prior, sites, log, model, column), None
        if len(readings):
            is_its_turn = len(log) <= _YOUNG_LOG or (column - memory.tuned) % count < _TUNED_IN_TURN
            tolerance = _tolerance(plant, prior, name, column, float(model[readings.rows[-1], column]))
            found = review(readings, known, tolerance, recent_from, now, tune=has_grown and is_its_turn)
            known, posterior, doubts[column] = found.memory, found.posterior, found.doubt
            if (weights := readings.counts * here[readings.rows]).any():
                measured[column] = readings.values @ weights / weights.sum()
                residuals[column] = readings.residuals(known.tuning) @ weights / weights.sum()
            log.outputs[readings.rows[found.rejected], column] = 0.0
        posteriors.append(posterior or Posterior.unmeasured(prior.outputs[column], len(log), known.bias))
        outputs[name] = known

    belief = Belief(plant, prior, present, sites.z, posteriors)
    bias = np.nan_to_num(
        belief.present_outputs - model_outputs(plant, prior, present[None])[0], posinf=0, neginf=0
    )
    for name, level in zip(outputs, bias.tolist(), strict=True):
        outputs[name] = outputs[name].model_copy(update={"bias": level})
    memory = memory.with_log(log).model_copy(
        update={
            "outputs": outputs,
            "reviewed_until": now,
            "tuned": (memory.tuned + has_grown * _TUNED_IN_TURN) % count,
        }
    )
    noises, settling_s = _noise_and_settling(plant, prior, memory)
    return Learned(
        belief, memory, held.log, errors, change, measured, residuals - bias, doubts, noises, settling_s
    )


def belief_at(plant: PlantModel, memory: Memory, present: Floats, now: float) -> Belief:
    """The belief that a cycle left in `memory`, learning nothing more."""
    prior = prior_at(plant, present, Noise.of(memory.noise, list(plant.config.outputs), pace_of(plant)))
    log = _held(plant, memory, prior).log
    sites, model = _sites(plant, prior, log, present, now)
    posteriors = []
    for column, known in enumerate(memory.outputs.values()):
        readings = _readings(prior, sites, log, model, column)
        if kept := int(np.searchsorted(readings.last, (known.doubted_from or np.inf) - now - 1e-3)):
            factor, white = readings.whitened(known.tuning, known.jumps)
            posteriors.append(readings.posterior(known.tuning, factor[:kept, :kept], white[:kept]))
        else:
            posteriors.append(Posterior.unmeasured(prior.outputs[column], len(log), known.bias))
    return Belief(plant, prior, present, sites.z, posteriors)


def lags_of(prior: Prior, memory: Memory) -> Floats:
    pairs = zip(prior.outputs, memory.outputs.values(), strict=True)
    return np.array([output.lag_s * np.exp(known.tuning.lag) for output, known in pairs])


def usual_bias_limit(plant: PlantModel, name: str, value: float) -> float:
    """How far a sound model may be from the plant: a quarter of the output's range."""
    if trained := plant.predictions.get(name):
        return max(0.25 * (trained.high - trained.low), 5 * trained.rmse, 0.1 * abs(value))
    return 0.25 * max(abs(value), float(np.ptp(plant.config.outputs[name].valid_range or 0)))


@dataclass(frozen=True)
class _Held:
    log: PlantLog
    errors: Floats


def _held(plant: PlantModel, memory: Memory, prior: Prior) -> _Held:
    log, noise = memory.plant_log(), Noise.of(memory.noise, list(plant.config.inputs), prior.pace_s)
    if not len(log):
        return _Held(log, noise.of_a_sample)
    log.inputs[:], errors = held_setpoints(
        log, plant.setpoint_columns, noise, least_change(plant, prior, noise)
    )
    return _Held(log, errors)


def _present(
    plant: PlantModel, held: _Held, noise: Noise, change: Floats, now: float
) -> tuple[Floats, Floats, Floats]:
    """The inputs, their errors, and the stretches of the last window in which they had these values."""
    log, columns = held.log, plant.setpoint_columns
    alike = (np.abs(log.inputs - log.inputs[-1]) <= change).all(axis=1)
    alike &= log.end > now - plant.config.steady_state.window_s
    alike[-1] = True
    here = np.logical_and.accumulate(alike[::-1])[::-1]
    present = log.inputs[-1] + np.average(
        log.inputs[here] - log.inputs[-1], axis=0, weights=log.samples[here]
    )
    errors = np.sqrt(
        noise.of_means(log.samples[here].sum(keepdims=True), log.end[-1:] - log.start[here][0])[0]
    )
    present[columns], errors[columns] = log.inputs[-1, columns], held.errors[columns]
    return present, errors, here


def _sites(
    plant: PlantModel, prior: Prior, log: PlantLog, present: Floats, now: float
) -> tuple[Sites, Floats]:
    # A wild reading must not overflow the arithmetic; this far off, a site tells nothing anyway.
    z = np.clip((log.inputs - present) * prior.per_span, -30, 30)
    return Sites(log, z, now, prior.memory_s), model_outputs(plant, prior, log.inputs)


def _readings(prior: Prior, sites: Sites, log: PlantLog, model: Floats, column: int) -> Readings:
    """Without those at which the model has no value."""
    has_value = np.abs(model[:, column]) < 1e20
    stand_in = np.median(model[has_value, column]) if has_value.any() and not has_value.all() else 0.0
    values = np.where(has_value, model[:, column], stand_in)
    return Readings(prior.outputs[column], sites, log.outputs[:, column] * has_value[:, None], values)


def _tolerance(plant: PlantModel, prior: Prior, name: str, column: int, value: float) -> Tolerance:
    swing = prior.outputs[column].swing
    if (stated := plant.config.outputs[name].max_bias) is not None:
        return Tolerance(stated, stated, np.inf)
    # A first reading that is off by its own size, and by three swings, is likelier a wrong tag or unit.
    return Tolerance(
        np.inf, max(0.9 * abs(value), 3 * swing), max(usual_bias_limit(plant, name, value), swing / 2)
    )


def _noise_and_settling(plant: PlantModel, prior: Prior, memory: Memory) -> tuple[Floats, Floats]:
    config, rows = plant.config, []
    samples = max(config.steady_state.window_s / (config.steady_state.sample_period or np.inf), 1.0)
    for tag, output, known, lag_s in zip(
        config.outputs.values(), prior.outputs, memory.outputs.values(), lags_of(prior, memory), strict=True
    ):
        wandering = (output.noise * np.exp(known.tuning.noise)) ** 2 / (2.0 if output.noise_memory_s else 1.0)
        drift = (output.drift * np.exp(known.tuning.drift)) ** 2 * prior.pace_s
        delay_s = output.dead_time_s + tag.analyser * (tag.dead_time_s + known.result_interval_s)
        rows.append(((output.fast_noise**2 / samples + wandering + drift) ** 0.5, delay_s + 2 * lag_s))
    noise, settling_s = np.array(rows).T
    return noise, settling_s
