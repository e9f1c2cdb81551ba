"""Turns a history's rows into the stretches that the daemon would have logged."""

from dataclasses import dataclass

import numpy as np

from advisor.advice.belief.basis import Basis, choose_terms
from advisor.advice.belief.held import held_inputs
from advisor.advice.belief.log import PlantLog
from advisor.advice.belief.noise import Noise
from advisor.advice.belief.path import Path
from advisor.clock import DAY_S
from advisor.config import Config
from advisor.model.arrays import Floats
from advisor.training.exports.series import noise, quantiles
from advisor.training.fitting.cleaning import Cleaned, Rows

_STRETCH = 1 / 8  # of the settling time
# Budgets: stretches of the usual length, all that are read, those in one batch, and those before a batch
# whose moves it may still feel.
_MOST_REGULAR, _MOST_READ, _BATCH, _LEAD_IN = 3000, 6400, 64, 96
_STEP_IN_NOISE, _LEAST_STEP = 6.0, 0.005  # a setpoint's step from row to row: in its noise, and in spans
# Chosen: the history that can tell a daily cycle from other changes, and its detail, down to three hours.
_DAYS_FOR_A_CYCLE, _HARMONICS = 10, 8
_GAP = 3.0  # usual times between rows


@dataclass(frozen=True)
class Chunk:
    path: Path
    first: int  # the path's stretches before this one only lead in
    is_held_out: bool


@dataclass(frozen=True)
class Stretches:
    basis: Basis
    chunks: list[Chunk]
    pace_s: float
    has_transients: bool  # or else each row is a steady state
    inputs: Floats  # for each row of the history, with each setpoint as it was entered, where that is known


def stretches_of(
    cleaned: Cleaned, config: Config, period: float, settle_s: float, held_from: float
) -> Stretches:
    """Rows at or after the position `held_from` are held out."""
    rows, names = cleaned.series if settle_s else cleaned.rows, list(config.inputs)
    low, middle, high = quantiles(rows.x, [0.001, 0.5, 0.999])
    spans = np.array(
        [np.ptp(config.bounds.get(name, ends)) for name, *ends in zip(names, low, high, strict=True)]
    )
    # Bounds far wider than a setpoint has ever moved say nothing of its scale.
    spans = np.minimum(spans, np.maximum(10 * (high - low), np.abs(middle)))
    per_span = 1 / np.where(spans > 1e-6 * np.abs(middle), spans, np.abs(middle) + 1)
    is_setpoint = [name in config.setpoints for name in names]
    has_time = config.steady_state.window_s > 0 or settle_s > 0
    terms = choose_terms(names, rows.x.mean(axis=0), per_span, is_setpoint, has_time=has_time)
    if settle_s and np.ptp(rows.position) > _DAYS_FOR_A_CYCLE * DAY_S:
        terms = terms.model_copy(update={"harmonics": _HARMONICS})
    basis = Basis(terms, names)

    if settle_s:
        log, inputs, pace_s = _logged(rows, cleaned.entered, config, per_span, period, settle_s)
    else:
        inputs, pace_s = rows.x, max(period, config.steady_state.window_s)
        every = np.arange(len(rows))
        log = PlantLog.of_samples(
            rows.position, rows.x, np.full_like(rows.x, np.nan), rows.y, every, per_span
        )
    cut = int(np.searchsorted(log.start, held_from))
    firsts = np.array([*range(0, cut, _BATCH), *range(cut, len(log), _BATCH), len(log)])
    chunks = []
    for at in np.unique(np.linspace(0, len(firsts) - 2, _MOST_READ // _BATCH).round().astype(int)):
        lead = min(firsts[at], _LEAD_IN if settle_s else 1)
        path = Path(log[firsts[at] - lead : firsts[at + 1]], basis, pace_s)
        chunks.append(Chunk(path, lead, bool(firsts[at] >= cut)))
    return Stretches(basis, chunks, pace_s, settle_s > 0, inputs)


def _logged(
    rows: Rows, entered: Floats, config: Config, per_span: Floats, period: float, settle_s: float
) -> tuple[PlantLog, Floats, float]:
    times, setpoints = (
        rows.position,
        [at for at, name in enumerate(config.inputs) if name in config.setpoints],
    )
    sizes = np.nan_to_num(noise(rows.x))
    least = np.maximum(_STEP_IN_NOISE * sizes, _LEAST_STEP / per_span)
    moved = np.where(
        np.isnan(entered[1:]),
        np.abs(np.diff(rows.x, axis=0)) > least,
        np.abs(np.diff(entered, axis=0)) > _LEAST_STEP / per_span,
    )
    steps = moved[:, setpoints].any(axis=1)
    length_s = max(_STRETCH * settle_s, len(rows) * period / _MOST_REGULAR)
    # A response is richest just after its step, so stretches start short there and double in length.
    since_step = times - np.maximum.accumulate(np.where(np.append(True, steps), times, -np.inf))
    young = np.floor(np.log2(1 + np.minimum(since_step, length_s) / (_STRETCH * settle_s)))
    starts = (
        steps
        | (np.diff(young) != 0)
        | (np.diff(since_step // length_s) != 0)
        | (np.diff(times) > _GAP * max(period, length_s))
    )
    first = np.flatnonzero(np.append(True, starts))
    is_analyser = np.array([tag.is_sampled for tag in config.outputs.values()])
    log = PlantLog.of_samples(times, rows.x, entered, np.where(is_analyser, np.nan, rows.y), first, per_span)
    for column, tag in enumerate(config.outputs.values()):
        if tag.is_sampled:
            _file_results(
                log, column, times - tag.dead_time_s, rows.y[:, column], _GAP * max(period, length_s)
            )

    meters = Noise(sizes, 0 * sizes, np.ones(len(sizes)), settle_s)
    log.inputs[:] = held_inputs(log, setpoints, meters, least, settle_s)[0]
    as_entered = np.repeat(log.inputs, log.samples.astype(int), axis=0)
    return log, np.where(np.isnan(entered), rows.x, as_entered), settle_s


def _file_results(log: PlantLog, column: int, sampled: Floats, values: Floats, gap_s: float) -> None:
    """Each under the time of its sample, if the plant was watched then."""
    at = np.searchsorted(log.start, sampled, side="right") - 1
    is_known = ~np.isnan(values) & (at >= 0) & (sampled - log.end[at] <= gap_s)
    rows, first, counts = np.unique(at[is_known], return_index=True, return_counts=True)
    if len(rows):
        means, times = np.add.reduceat(values[is_known], first) / counts, sampled[is_known]
        log.outputs[rows, column] = np.column_stack([counts, means, times[first], times[first + counts - 1]])
