"""Keeps the log short: old readings go into each output's knowledge, and old stretches into the visits."""

import numpy as np

from advisor.advice.belief.belief import Belief, outputs_to_learn_from
from advisor.advice.belief.log import FOLDED_AT_ONCE, RECENT, PlantLog
from advisor.advice.belief.memory import Memory, packed
from advisor.advice.belief.readings import Readings
from advisor.advice.belief.sizes import Groups
from advisor.advice.belief.visits import Visits

_SHARP = 0.005  # the most blur of a stretch that stands for one operating point: 0.07 spans


def folded(belief: Belief, memory: Memory, log: PlantLog, held: PlantLog, every: list[Readings]) -> Memory:
    """Once enough have gathered, strikes all but the recent readings from the `log`."""
    if np.count_nonzero(log.end > memory.folded_until) < RECENT + FOLDED_AT_ONCE:
        return memory
    plant, old, outputs = belief.plant, len(log) - RECENT, {}
    until = float(log.end[old - 1])
    visits = memory.visits() + _visits_in(belief, held, memory.folded_until, until)
    visits = visits.thinned(belief.prior.per_span)
    model = outputs_to_learn_from(plant, belief.prior, visits.inputs)
    # Only a move can show how wrong the model is.
    setpoints = held.inputs[max(old - FOLDED_AT_ONCE - 1, 0) : old, plant.setpoint_columns]
    groups = Groups(belief.basis, plant.config.setpoints) if np.ptp(setpoints, axis=0).any() else None
    for column, ((name, known), readings) in enumerate(zip(memory.outputs.items(), every, strict=True)):
        # Only sound readings are folded, up to the first that was set aside.
        rows = readings.rows[:0] if known.lab else readings.rows
        is_due = (rows < old) & (log.counts[rows, column] >= 1)
        is_due &= readings.last[: len(rows)] < (known.doubted_from or np.inf)
        if count := int(np.logical_and.accumulate(is_due).sum()):
            known = readings.folded(known, count, groups if name in plant.formulas.outputs_used else None)
            log.outputs[: rows[count - 1] + 1, column] = 0.0
        outputs[name] = known.model_copy(update={"at_visits": packed(model[:, column])})
    return memory.with_visits(visits).model_copy(update={"outputs": outputs, "folded_until": until})


def visits_of(belief: Belief, memory: Memory, log: PlantLog | None = None) -> Visits:
    """Where every output that the advice rests on has been measured."""
    recent = _visits_in(belief, memory.plant_log() if log is None else log, memory.folded_until, np.inf)
    visits = memory.visits() + recent
    return Visits(visits.inputs[visits.watched_s > 0], visits.watched_s[visits.watched_s > 0])


def _visits_in(belief: Belief, log: PlantLog, after: float, until: float) -> Visits:
    """A stretch counts as watched only if every output that the advice rests on was measured in it."""
    config = belief.plant.config
    used = [name in belief.plant.formulas.outputs_used for name in config.outputs]
    is_read = (log.counts >= 1) | ([tag.is_sampled for tag in config.outputs.values()] & belief.is_measured)
    rows = is_read.any(axis=1) & (log.end > after) & (log.end <= until) & (log.blur < _SHARP)
    spacing_s = config.steady_state.sample_period or config.schedule.interval_s
    return Visits(log.inputs[rows], ((log.end - log.start + spacing_s) * is_read[:, used].all(axis=1))[rows])
