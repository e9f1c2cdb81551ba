"""Takes a cycle's new samples into the log, and takes out what has turned out to be faulty."""

from collections.abc import Mapping

import numpy as np
from numpy.typing import NDArray

from advisor.advice.belief.log import PlantLog
from advisor.advice.belief.memory import Memory, OutputMemory
from advisor.advice.belief.noise import LEAST_SAMPLES, Noise, with_window, without_spikes
from advisor.advice.belief.prior import Prior, pace_of, prior_at
from advisor.advice.checked.observation import Observation
from advisor.config import Config
from advisor.model.arrays import Floats
from advisor.model.plant import PlantModel
from advisor.model.text_codes import number_in

# Of the window: the longest that a stretch runs, and the least that it runs while inputs only creep.
_STRETCH, _SHORTEST_STRETCH = 0.25, 0.1
_CLEAR_STEP = 0.02  # spans
_BACKLOG = 400  # stretches, which may gather while the plant cannot be judged
_CHANGE_IN_NOISE = 4.5  # standard deviations of a sample
_LEAST_CHANGE = {True: 1e-4, False: 0.02}  # in spans, for a setpoint and for a measured input
_LONGEST_BUSY = 8  # windows: for so long, a window with no move in it is waited for, to judge the noise by
_SILENCE = 0.5  # of the window: a noisy tag that stands still for so long has frozen
_UNKNOWN_AGE = 0.5  # the weight of a result that was there when we began to watch; below 1 marks it


def take_in(
    plant: PlantModel, seen: Observation, memory: Memory, suspects: Mapping[str, float]
) -> tuple[Memory, Prior | None]:
    """The prior is None where the inputs are not known. `suspects` are tags in doubt, each since a time."""
    config = plant.config
    memory = _with_noise(plant, seen, _after_reset(config, seen, memory))
    log, prior = memory.plant_log(), None
    times, inputs, entered, outputs = _new_samples(plant, seen, memory)
    known = [seen.latest[name] for name in config.inputs if name in seen.latest]
    point = inputs[-1] if len(inputs) else np.array(known)
    if len(point) == len(config.inputs):
        prior = prior_at(plant, point, Noise.of(memory.noise, list(config.outputs), pace_of(plant)))
        change = least_change(plant, prior, Noise.of(memory.noise, list(config.inputs), prior.pace_s))
        if len(times):
            first = _first_samples(plant, prior, log, times, np.hstack([inputs, entered]), change)
            newer = PlantLog.of_samples(
                times, inputs, entered, outputs, np.union1d([0], first).astype(int), prior.per_span
            )
            log.extend(newer, prior.per_span, continues=first[:1] != [0])
        memory = _with_results(config, seen, memory, log)
        log.compact(prior.per_span, prior.pace_s, _BACKLOG)
    for name, since in [*_frozen_since(plant, seen, memory).items(), *suspects.items()]:
        if name in config.inputs:
            log.forget(slice(None), since)
        elif name in config.outputs:
            log.forget(list(config.outputs).index(name), since)
            memory = memory.model_copy(
                update={"outputs": memory.outputs | {name: memory.outputs[name].with_drift_as_at(since)}}
            )
    logged_until = float(times[-1]) if len(times) else memory.logged_until
    return memory.with_log(log).model_copy(update={"logged_until": logged_until}), prior


def least_change(plant: PlantModel, prior: Prior, noise: Noise) -> Floats:
    """`(inputs,)`: how far a single sample must be from the others to show a real change."""
    least = np.array([_LEAST_CHANGE[name in plant.config.setpoints] for name in plant.config.inputs])
    result: Floats = np.maximum(_CHANGE_IN_NOISE * noise.of_a_sample, least / prior.per_span)
    return result


def longest_gap_s(config: Config, seen: Observation) -> float:
    """Between samples, for the plant to count as watched meanwhile."""
    usual_s = float(np.median(np.diff(seen.times))) if len(seen.times) > 1 else 0.0
    return max(config.steady_state.window_s or config.schedule.interval_s, 1.5 * usual_s)


def _first_samples(
    plant: PlantModel, prior: Prior, log: PlantLog, times: Floats, values: Floats, change: Floats
) -> list[int]:
    """The samples that begin a stretch. `values` are the inputs, and then the values entered."""
    is_setpoint = np.array([name in plant.config.setpoints for name in plant.config.inputs])
    # A swinging load is followed well enough by stretches of the usual length.
    small = np.append(np.where(is_setpoint, change, 3 * change), 1e-6 / prior.per_span)
    clear = np.maximum(small, np.tile(_CLEAR_STEP / prior.per_span, 2))
    stays = np.append(~(np.abs(np.diff(values, axis=0)) > 1e-3 * small).any(axis=1), False)
    first, at, since, level = list[int](), 0, -np.inf, values[0]
    if len(log):
        since, level = log.start[-1], np.append(log.inputs[-1], log.entered[-1])
    while at < len(times):
        lasted, moved = (times[at:] - since) / prior.pace_s, np.abs(values[at:] - level)
        ends = (lasted >= _STRETCH) | (moved > clear).any(axis=1)
        ends |= (moved > small).any(axis=1) & ((lasted >= _SHORTEST_STRETCH) | stays[at:])
        if not ends.any():
            break
        first.append(at := at + int(np.argmax(ends)))
        since, level, at = times[at], values[at], at + 1
    return first


def _frozen_since(plant: PlantModel, seen: Observation, memory: Memory) -> dict[str, float]:
    """Each tag past its `flatline_s`, and each noisy output that has lost its noise."""
    config, snapshot = plant.config, seen.snapshot
    frozen = [name for name, fault in seen.faults.items() if fault.code == "flatline"]
    noise = Noise.of(memory.noise, list(config.outputs), pace_of(plant))
    for (name, tag), fast in zip(config.outputs.items(), noise.fast, strict=True):
        if fast > 0 and name in seen.latest and not tag.analyser:
            still_s = snapshot.tags[name].unchanged_s
            if still_s >= _SILENCE * pace_of(plant) and (snapshot.ages <= still_s).sum() >= LEAST_SAMPLES:
                frozen.append(name)
    return {name: snapshot.time - snapshot.tags[name].unchanged_s for name in frozen}


def _after_reset(config: Config, seen: Observation, memory: Memory) -> Memory:
    reset = seen.snapshot.choices.learning_reset
    if reset is None or reset.timestamp() == memory.reset_time:
        return memory
    # The last window is taken in again, so that the advice need not pause.
    blank = Memory(noise=memory.noise, noise_time=memory.noise_time, reset_time=reset.timestamp())
    again = {"logged_until": seen.snapshot.time - config.steady_state.window_s - 1e-3}
    return blank.fitted_to(config, same_inputs=True, same_model=True).model_copy(update=again)


def _with_noise(plant: PlantModel, seen: Observation, memory: Memory) -> Memory:
    """Each window counts once; until the first is full, the estimate is made anew in each cycle."""
    config, now, window_s = plant.config, seen.snapshot.time, plant.config.steady_state.window_s
    recent, last = seen.snapshot.ages <= window_s, -np.inf if memory.noise_time is None else memory.noise_time
    if not window_s or recent.sum() < LEAST_SAMPLES or 0 <= now - last < 0.95 * window_s:
        return memory
    names = [*config.inputs, *config.outputs]
    is_full = np.ptp(seen.times[recent]) > 0.75 * window_s
    if last > -np.inf and not is_full:
        return memory
    recent[np.argmax(recent)] = False  # it may be from just before a move, which would pass for wandering
    if 0 <= now - last < _LONGEST_BUSY * window_s and _was_moved(plant, seen, memory, recent):
        return memory
    noise = with_window(memory.noise if last > -np.inf else {}, names, seen.columns(config, names)[recent])
    return memory.model_copy(update={"noise": noise, "noise_time": now if is_full and noise else None})


def _was_moved(plant: PlantModel, seen: Observation, memory: Memory, recent: NDArray[np.bool_]) -> bool:
    """The outputs' answer to a move would pass for noise, and so would teach nothing."""
    names = list(plant.config.setpoints)
    spread = np.ptp(seen.columns(plant.config, names)[recent], axis=0)
    return bool(
        np.any(spread > 2 * _CHANGE_IN_NOISE * Noise.of(memory.noise, names, pace_of(plant)).of_a_sample)
    )


def _new_samples(
    plant: PlantModel, seen: Observation, memory: Memory
) -> tuple[Floats, Floats, Floats, Floats]:
    """Times, inputs, values entered and continuous outputs of the samples to log."""
    config, split = plant.config, len(plant.config.inputs)
    names = [*config.inputs, *config.outputs]
    noise, raw = Noise.of(memory.noise, names, pace_of(plant)), seen.columns(config, names)
    raw[:, [split + at for at, tag in enumerate(config.outputs.values()) if tag.analyser]] = np.nan
    samples, new = without_spikes(raw, noise), seen.is_after(memory.logged_until)
    if len(raw) and (np.isnan(samples[-1]) & ~np.isnan(raw[-1])).any():
        new[-1] = False  # the next sample will tell a spike from a step
    inputs, outputs = samples[:, :split], samples[:, split:]
    is_running = ~np.isnan(raw[:, :split]).all(axis=1)
    # An input that rides on an old value keeps the log going, but nothing is learned meanwhile.
    outputs[np.isnan(inputs).any(axis=1)] = np.nan
    for column, name in enumerate(config.inputs):
        if name in seen.faults and name in seen.latest:
            inputs[np.isnan(inputs[:, column]) & is_running, column] = seen.latest[name]
    new &= ~np.isnan(inputs).any(axis=1)
    entered = number_in(seen.columns(config, [tag.entered or "" for tag in config.inputs.values()]))
    return seen.times[new], inputs[new], entered[new], outputs[new]


def _with_results(config: Config, seen: Observation, memory: Memory, log: PlantLog) -> Memory:
    """Files each new result of an analyser."""
    outputs = dict(memory.outputs)
    analysers = [name for name, tag in config.outputs.items() if tag.analyser]
    for name, column in zip(analysers, seen.columns(config, analysers).T, strict=True):
        new = seen.is_after(memory.logged_until) & ~np.isnan(column)
        if new.any() and len(log):
            outputs[name] = _file_results(
                config, seen, name, outputs[name], log, seen.times[new], column[new]
            )
    return memory.model_copy(update={"outputs": outputs})


def _file_results(
    config: Config,
    seen: Observation,
    name: str,
    known: OutputMemory,
    log: PlantLog,
    times: Floats,
    values: Floats,
) -> OutputMemory:
    tag, at = config.outputs[name], list(config.outputs).index(name)
    history, gap_s = seen.snapshot.tags[name], longest_gap_s(config, seen)
    last, last_time, interval_s = known.result, known.result_time, known.result_interval_s
    for time, value in zip(times.tolist(), values.tolist(), strict=True):
        if value == last or (last_time is not None and time <= last_time):
            continue
        if last is None or (time == seen.times[0] and not history.seen_to_change):
            # It appeared while we were not watching, so it may be of any age.
            if not log.counts[:, at].any():
                log.add_result(at, time, value, _UNKNOWN_AGE)
            last, last_time = value, None
            continue
        sampled = time
        # Source clocks are often hours out, so one is believed only where `stale_s` already relies on it.
        if tag.stale_s and history.latest.age_s is not None and value == history.latest.value:
            sampled = min(time, seen.snapshot.time - history.latest.age_s)
        if log.was_watched(sampled - tag.dead_time_s, gap_s):
            log.outputs[(log.counts[:, at] < 1), at] = 0.0
            log.add_result(at, sampled - tag.dead_time_s, value)
        last, last_time, interval_s = value, time, interval_s if last_time is None else time - last_time
    return known.model_copy(
        update={"result": last, "result_time": last_time, "result_interval_s": interval_s}
    )
