"""From the log to the belief, and to what the plant is doing at present."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from advisor.advice.belief import laboratory
from advisor.advice.belief.basis import Basis
from advisor.advice.belief.belief import Belief, OutputBelief, outputs_to_learn_from
from advisor.advice.belief.estimator import Estimate
from advisor.advice.belief.folding import folded, visits_of
from advisor.advice.belief.handover import with_terms
from advisor.advice.belief.held import held_inputs
from advisor.advice.belief.intake import least_change
from advisor.advice.belief.log import PlantLog
from advisor.advice.belief.memory import Memory, OutputMemory
from advisor.advice.belief.noise import Noise
from advisor.advice.belief.path import Path
from advisor.advice.belief.prior import Prior, pace_of, prior_at
from advisor.advice.belief.readings import Readings, Start
from advisor.advice.belief.review import review, tolerance_for
from advisor.advice.belief.visits import Visits
from advisor.advice.laboratory import LabResult
from advisor.model.arrays import Floats
from advisor.model.plant import PlantModel

# An output's settings are fitted anew after a surprise, or once this share of the log is new: less for an
# output that the advice rests on.
_RETUNED_AFTER = {True: 1 / 8, False: 1 / 3}
_SETTLED = 0.15  # of a move's effect: the estimator allows for the rest. It is two lags of a plain response


@dataclass(frozen=True)
class Learned:
    """One cycle's knowledge of the plant. Arrays are by input or by output."""

    belief: Belief
    memory: Memory
    log: PlantLog  # with each input held for as long as it did not move
    visits: Visits
    input_errors: Floats
    least_change: Floats  # of an input, that one sample can show
    measured: Floats  # the outputs at the present inputs; NaN where there is no such reading
    residuals: Floats  # the latest reading less its prediction
    doubts: Floats  # the gap of a lone reading that is set aside for now; else 0
    noise: Floats  # of the mean of one window

    @cached_property
    def settling_s(self) -> Floats:
        """From a move until each output shows it."""
        plant, waits = self.belief.plant, []
        for column, (name, tag) in enumerate(plant.config.outputs.items()):
            interval_s = self.memory.outputs[name].result_interval_s
            wait_s = tag.analyser * tag.dead_time_s + tag.is_sampled * interval_s
            takes_time = plant.config.steady_state.window_s or tag.time_constant_s or tag.dead_time_s
            if takes_time and name in plant.formulas.outputs_used:
                responses = self.belief.responses(column)
                wait_s += responses.settling_s(plant.setpoint_columns, self.noise[column], _SETTLED)
            waits.append(wait_s)
        return np.array(waits)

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
        if not len(log) or (np.abs(self.belief.present - log.inputs[-1]) > self.least_change)[columns].any():
            return None
        moved = (np.abs(log.inputs - log.inputs[-1]) > self.least_change)[:, columns].any(axis=1)
        return float(log.end[np.flatnonzero(moved)[-1]]) if moved.any() else None


def learn(
    plant: PlantModel, memory: Memory, prior: Prior, latest: Floats, now: float, lab: Sequence[LabResult] = ()
) -> Learned:
    """`latest` stands in for the inputs where the log does not reach the present."""
    log, noise = memory.plant_log(), Noise.of(memory.noise, list(plant.config.inputs), prior.pace_s)
    change = least_change(plant, prior, noise)
    held, errors = _held(plant, memory, noise, change, latest, now)
    present, here = latest, np.zeros(len(held), dtype=bool)
    if len(log) and now - log.end[-1] <= prior.pace_s:
        present, errors, here = _present(plant, held, errors, noise, change, now)
    memory = with_terms(plant, memory, prior, present)
    earlier = memory.outputs
    basis, memory, every = _readings(plant, memory, prior, held, lab)

    count, outputs, beliefs = len(prior.outputs), dict(memory.outputs), []
    measured, residuals, doubts = np.full(count, np.nan), np.full(count, np.nan), np.zeros(count)
    recent_from = min(memory.reviewed_until, now - prior.pace_s)
    for column, ((name, known), readings) in enumerate(zip(memory.outputs.items(), every, strict=True)):
        if known.lab:
            known, estimate = laboratory.learned(
                plant.config.outputs[name], readings, known, earlier[name], now
            )
            measured[column] = known.lab[-1].value
        elif len(readings):
            is_due = (
                np.mean(log.start > known.tuned_at) >= _RETUNED_AFTER[name in plant.formulas.outputs_used]
            )
            tolerance = tolerance_for(plant, prior, name, column, float(readings.model[readings.rows[-1]]))
            found = review(readings, known, tolerance, recent_from, now, tune=bool(is_due))
            known, estimate, doubts[column] = found.memory, found.estimate, found.doubt
            if (weights := readings.counts * here[readings.rows]).any():
                measured[column] = readings.values @ weights / weights.sum()
                residuals[column] = readings.residuals(known) @ weights / weights.sum()
            log.outputs[readings.rows[found.rejected], column] = 0.0
        else:
            estimate = readings.estimate(known, np.empty((0, 0)), np.empty(0), now)
        outputs[name] = known
        beliefs.append(_output_belief(readings, known, estimate))

    belief = Belief(plant, prior, basis, present, now, beliefs)
    bias = belief.bias
    for name, level in zip(outputs, bias.tolist(), strict=True):
        outputs[name] = outputs[name].model_copy(update={"bias": level})
    memory = memory.model_copy(update={"outputs": outputs, "reviewed_until": now})
    visits = visits_of(belief, memory, held)
    memory = folded(belief, memory, log, held, every)
    log.compact(prior.per_span, prior.pace_s)
    noises = np.array(
        [_noise_of_a_window(plant, *pair) for pair in zip(every, outputs.values(), strict=True)]
    )
    return Learned(
        belief=belief,
        memory=memory.with_log(log),
        log=held,
        visits=visits,
        input_errors=errors,
        least_change=change,
        measured=measured,
        residuals=residuals - bias,
        doubts=doubts,
        noise=noises,
    )


def belief_at(plant: PlantModel, memory: Memory, present: Floats, now: float) -> Belief:
    """The belief that a cycle left in `memory`, learning nothing more."""
    prior = prior_at(plant, present, Noise.of(memory.noise, list(plant.config.outputs), pace_of(plant)))
    memory = with_terms(plant, memory, prior, present)
    noise = Noise.of(memory.noise, list(plant.config.inputs), prior.pace_s)
    held = _held(plant, memory, noise, least_change(plant, prior, noise), present, now)[0]
    basis, memory, every = _readings(plant, memory, prior, held, ())
    beliefs = []
    for known, readings in zip(memory.outputs.values(), every, strict=True):
        kept = int(np.searchsorted(readings.last, (known.doubted_from or np.inf) - 1e-3))
        factor, white = readings.whitened(known) if kept else (np.empty((0, 0)), np.empty(0))
        estimate = readings.estimate(known, factor[:kept, :kept], white[:kept], now)
        beliefs.append(_output_belief(readings, known, estimate))
    return Belief(plant, prior, basis, present, now, beliefs)


def _held(
    plant: PlantModel, memory: Memory, noise: Noise, least: Floats, latest: Floats, now: float
) -> tuple[PlantLog, Floats]:
    """The log with its inputs held, and the inputs' errors. An empty log gets one stretch, unread."""
    log = memory.plant_log()
    if not len(log):
        log = PlantLog.empty(len(memory.inputs), len(memory.outputs), 1)
        log.start[:], log.end[:], log.samples[:], log.inputs[:] = now, now, 1.0, latest
        return log, noise.of_a_sample
    log.inputs[:], errors = held_inputs(log, plant.setpoint_columns, noise, least, pace_of(plant))
    return log, errors


def _present(
    plant: PlantModel, log: PlantLog, held_errors: Floats, noise: Noise, change: Floats, now: float
) -> tuple[Floats, Floats, Floats]:
    """The inputs, their errors, and the stretches of the last window in which they had these values."""
    columns = plant.setpoint_columns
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
    present[columns], errors[columns] = log.inputs[-1, columns], held_errors[columns]
    return present, errors, here


def _readings(
    plant: PlantModel, memory: Memory, prior: Prior, log: PlantLog, lab: Sequence[LabResult]
) -> tuple[Basis, Memory, list[Readings]]:
    """Each output's readings, and the memory with the laboratory's results filed."""
    assert memory.terms is not None
    names, outputs, every = list(plant.config.inputs), dict(memory.outputs), []
    basis, model = Basis(memory.terms, names), outputs_to_learn_from(plant, prior, log.inputs)
    path, rescaled = Path(log, basis, prior.pace_s), basis.rescaled(prior.per_span)
    for column, (name, known) in enumerate(memory.outputs.items()):
        start, own_path, own_model = Start.of(plant, prior, basis, name, known.knowledge), path, model
        if plant.config.outputs[name].lab:
            results = [result for result in lab if result.output == name]
            outputs[name] = known = laboratory.with_results(known, results, path, names, start.dynamics)
        if known.lab:
            own_path = laboratory.as_steady_states(known, names, column, basis, prior.pace_s)
            start, own_model = (
                laboratory.settled(start, prior.pace_s),
                outputs_to_learn_from(plant, prior, own_path.log.inputs),
            )
        sizes = prior.outputs[column].change_sizes(basis, rescaled)
        sizes[basis.daily] = start.estimate.mean_square(basis.daily)
        every.append(Readings(own_path, column, own_model[:, column], prior, start, sizes))
    return basis, memory.model_copy(update={"outputs": outputs}), every


def _output_belief(readings: Readings, known: OutputMemory, estimate: Estimate | None) -> OutputBelief:
    dynamics = readings.dynamics(known.tuning)
    if estimate is None:
        return OutputBelief(readings.start.estimate, dynamics, 0.0, known.bias)
    return OutputBelief(estimate, dynamics, readings.variances(known)["travel"], None)


def _noise_of_a_window(plant: PlantModel, readings: Readings, known: OutputMemory) -> float:
    """What one window's mean can show of a change."""
    steady_state, fitted = plant.config.steady_state, readings.variances(known)
    samples = (
        steady_state.window_s / (steady_state.sample_period or np.inf) if readings.prior.is_watched else 1
    )
    slow = fitted["wander"] / 2 + fitted["upset"] / 3 + fitted["drift"] * pace_of(plant)
    return float((fitted["white"] / max(samples, 1) + slow) ** 0.5)
