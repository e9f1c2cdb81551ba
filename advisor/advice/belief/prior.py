"""What is believed of the model's error before the plant has been measured."""

from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np

from advisor.advice.belief.basis import DEAD_TIME, LAG, LEVEL, Basis
from advisor.advice.belief.disturbances import usual_trend
from advisor.advice.belief.estimator import SHORTEST_LAG, Estimate
from advisor.advice.belief.noise import Noise
from advisor.config import Config
from advisor.config.variables import Output
from advisor.model.arrays import Floats, finite_or_zero
from advisor.model.card import Lag
from advisor.model.plant import PlantModel

# These are first guesses, which the readings soon overrule. Those marked "tuned" were chosen on seeds 0 to 9
# of the closed-loop benchmarks.
# One standard deviation of a slope's error, as a share of the slope: for a model that was fitted to the
# plant, and for one that came from elsewhere (tuned).
_SLOPE_ERROR_TRAINED, _SLOPE_ERROR_FOREIGN = 0.25, 1.0
_BENDS = 0.8  # of the slopes' error: by how much it changes in one span (tuned)
_TRANSIENTS, _NEXT_ORDER = 0.25, 0.7  # the first transient shape, of the slope; and each next, of the last
_UNSETTLED, _TRAVEL = 0.1, 0.03  # of the swing: the misfit in a transient, and on the way across a span
_UNKNOWN_NOISE, _LEAST_NOISE = 0.02, 0.0005  # of the swing
_PROBES, _PROBE_REACH = 12, 0.25  # the model's slopes are taken at so many points, within so many spans
_PROBE_STEPS = np.geomspace(0.02, 0.1, _PROBES)[:, None, None]  # of several lengths, as a tree moves in steps
_LEAST_RELEVANCE = 0.01
_LAG_DOUBT_GUESSED, _LAG_DOUBT_STATED = 1.2, 0.3  # standard deviations of the time constant's logarithm
_DEAD_TIME_DOUBT = 0.2  # of the lag
_WILD = 100.0  # times an input's usual size: the model's answer to more would swamp the arithmetic
_DRIFT_WINDOWS = 3
_MEMORY_S = 30 * 86400.0  # in this time the plant's slopes may change by as much as the model is wrong


@dataclass(frozen=True)
class OutputPrior:
    """Standard deviations, in the output's unit. Slopes are for one span, as `Prior.per_span` has it."""

    swing: float  # how far the model's output moves when a typical setpoint crosses its bounds
    sizes: Floats  # (inputs,): of the slopes themselves
    error_share: float  # of those sizes
    known_slopes: Floats  # (inputs,): the doubt that training states
    held_out: float
    noises: dict[str, float]  # variances, by the estimator's names
    is_watched: bool  # its white noise has been measured, from sample to sample
    lag_s: float
    lag_doubt: float
    dead_time_s: float

    def estimate(self, basis: Basis, per_span: Floats) -> Estimate:
        """Before any reading. The doubt about the slopes comes as the first batch's change."""
        mean, doubts = np.zeros((2, basis.size))
        mean[[LAG, DEAD_TIME]] = np.log(self.lag_s), self.dead_time_s
        doubts[LEVEL] = self.swing + 3 * self.held_out
        doubts[[LAG, DEAD_TIME]] = self.lag_doubt, _DEAD_TIME_DOUBT * self.lag_s
        doubts[basis.slopes] = (self.known_slopes * per_span)[basis.columns] / basis.per_span
        return Estimate(mean, np.diag(doubts**2))

    def change_sizes(self, basis: Basis, rescaled: Floats) -> Floats:
        """`(coefficients,)` variances. `rescaled` is from `Basis.rescaled`."""
        sizes, doubts = self.sizes[basis.columns] * rescaled[: len(self.sizes)], np.zeros(basis.size)
        doubts[basis.slopes] = self.error_share * sizes
        doubts[basis.bends] = (
            self.error_share * self.swing * _BENDS * basis.bend_sizes * rescaled[len(sizes) :]
        )
        doubts[basis.transients] = np.outer(
            _TRANSIENTS * _NEXT_ORDER ** np.arange(basis.terms.orders), sizes
        ).flat
        return doubts**2


@dataclass(frozen=True)
class Prior:
    spans: Floats  # (inputs,): a setpoint's bounds, or the range of a measured input
    per_span: Floats  # (inputs,): scales distances. A measured input counts as far as it moves the outputs
    outputs: list[OutputPrior]
    constants: Floats  # (outputs,): stands in for a model that is no better than a constant; else NaN
    pace_s: float
    memory_s: float

    @cached_property
    def swings(self) -> Floats:
        return np.array([output.swing for output in self.outputs])


def pace_of(plant: PlantModel) -> float:
    """The plant's unit of time."""
    return plant.config.steady_state.window_s or plant.config.schedule.interval_s


def prior_at(plant: PlantModel, inputs: Floats, noise: Noise) -> Prior:
    """`noise` is that of the outputs."""
    config, setpoints = plant.config, plant.setpoint_columns
    inputs = tamed(plant, inputs)
    spans = _spans(plant, inputs)
    slopes, values = _model_slopes(plant, inputs, spans)
    unfit = np.array([name in plant.caveats_on("output_not_predicted") for name in config.outputs])
    constants = np.full(len(unfit), np.nan)
    for column, name in enumerate(config.outputs):
        if unfit[column]:
            constants[column] = (plant.trained[name].high + plant.trained[name].low) / 2
            slopes[:, column] = plant.trained[name].high - plant.trained[name].low
    # A model may be blind to every setpoint, and still be wrong about that.
    floor = np.maximum(0.05 * slopes.max(axis=0), 1e-3 * np.abs(values))
    swings = np.maximum(np.sqrt((slopes[setpoints] ** 2).mean(axis=0)), np.where(floor > 0, floor, 1.0))
    relevance = np.clip((slopes / swings).max(axis=1) / 2, _LEAST_RELEVANCE, 1.0)
    relevance[setpoints] = 1.0
    slopes /= relevance[:, None]
    outputs = [
        _output_prior(plant, name, column, slopes[:, column], float(swings[column]), spans, noise)
        for column, name in enumerate(config.outputs)
    ]
    pace_s = pace_of(plant)
    return Prior(spans, relevance / spans, outputs, constants, pace_s, max(_MEMORY_S, 1000 * pace_s))


def tamed(plant: PlantModel, inputs: Floats) -> Floats:
    """`(..., inputs)`, with the usual value in place of each wild one. Nothing is learned at wild inputs."""
    usual = np.zeros(len(plant.config.inputs))
    for at, (name, tag) in enumerate(plant.config.inputs.items()):
        trained = plant.trained.get(name)
        ends = [*(plant.full_bounds.get(name) or tag.valid_range or ()), tag.nominal or 0.0]
        ends += [trained.low, trained.high] if trained else []
        usual[at] = max(ends, key=abs)
    return np.where((usual != 0) & (np.abs(inputs) > _WILD * np.abs(usual)), usual, inputs)


def _output_prior(
    plant: PlantModel, name: str, column: int, slopes: Floats, swing: float, spans: Floats, noise: Noise
) -> OutputPrior:
    config, tag, trained = plant.config, plant.config.outputs[name], plant.predictions.get(name)
    share = _SLOPE_ERROR_TRAINED if trained else _SLOPE_ERROR_FOREIGN
    held_out = trained.rmse if trained else 0.0
    doubted = plant.caveats_on("setpoints_moved_together")
    is_unfit = name in plant.caveats_on("output_not_predicted")
    known = np.zeros(len(slopes))
    for at, setpoint in zip(plant.setpoint_columns, config.setpoints, strict=True):
        if trained and setpoint in trained.gains:
            known[at] = trained.gains[setpoint].error * spans[at]
        elif setpoint in doubted:
            known[at] = max(slopes[at], swing)
        known[at] = max(known[at], is_unfit * slopes[at])

    is_watched = bool(noise.known[column]) and not tag.analyser
    fast = float(noise.fast[column]) * is_watched
    wandering = np.hypot(noise.wandering[column], 0.1 * fast) if is_watched else _UNKNOWN_NOISE * swing
    wandering = max(float(wandering), _LEAST_NOISE * swing)
    # The drift at which a Kalman filter on the level alone would have the configured time constant.
    sample_s = config.steady_state.sample_period or config.schedule.interval_s
    density = fast**2 * sample_s + wandering**2 * 2 * noise.memory_s
    follows_s = config.bias.time_constant_s
    if "time_constant_s" not in config.bias.model_fields_set:  # its default suits the default window
        follows_s = max(follows_s, _DRIFT_WINDOWS * config.steady_state.window_s)
    drift = density**0.5 / max(follows_s, 0.01 * sample_s)

    noises = first_noises(swing, wandering, drift, pace_of(plant))
    noises |= {"white": max(fast, 0.1 * wandering) ** 2} if is_watched else {"wander": 0.01 * wandering**2}
    lag_s, doubt, dead_time_s = first_lag(tag, config, trained.lag if trained else None)
    return OutputPrior(
        swing=swing,
        sizes=np.sqrt((slopes**2 + swing**2) / 2),
        error_share=share,
        known_slopes=known,
        held_out=held_out,
        noises=noises,
        is_watched=is_watched,
        lag_s=lag_s,
        lag_doubt=doubt,
        dead_time_s=dead_time_s,
    )


def first_noises(swing: float, noise: float, drift: float, pace_s: float) -> dict[str, float]:
    """Variances. `drift` is its standard deviation in one second."""
    return {
        "white": noise**2,
        "wander": noise**2,
        "ringing": (noise / 2) ** 2,
        "unsettled": (_UNSETTLED * swing) ** 2,
        "upset": (noise / 2) ** 2,
        "drift": drift**2,
        "trend": usual_trend(drift**2, 0.0, pace_s),
        "travel": (_TRAVEL * swing) ** 2,
    }


def first_lag(tag: Output, config: Config, trained: Lag | None) -> tuple[float, float, float]:
    """The lag, the standard deviation of its logarithm, and the dead time."""
    window_s = config.steady_state.window_s
    lag_s, doubt, dead_time_s = window_s / 4, _LAG_DOUBT_GUESSED, tag.dead_time_s
    if tag.time_constant_s is not None:
        lag_s, doubt = tag.time_constant_s, _LAG_DOUBT_STATED
    elif trained and window_s:
        lag_s, dead_time_s = max(trained.time_constant_s, 0.1 * lag_s), dead_time_s or trained.dead_time_s
        doubt = float(np.clip(trained.error_s / lag_s, _LAG_DOUBT_STATED, _LAG_DOUBT_GUESSED))
    if tag.analyser:
        dead_time_s -= tag.dead_time_s  # its results are filed under the time of their sample
    return max(lag_s, SHORTEST_LAG * (window_s or config.schedule.interval_s)), doubt, dead_time_s


def _spans(plant: PlantModel, inputs: Floats) -> Floats:
    spans = []
    for (name, tag), value in zip(plant.config.inputs.items(), inputs.tolist(), strict=True):
        trained = plant.trained.get(name)
        low, high = plant.full_bounds.get(name) or ((trained.low, trained.high) if trained else (0.0, 0.0))
        # With no range to go by, a load may be expected to vary by half.
        spans.append(
            high - low or max(abs(tag.nominal or value), float(np.ptp(tag.valid_range or 0)) / 2) / 2 or 1.0
        )
    return np.array(spans)


def _model_slopes(plant: PlantModel, inputs: Floats, spans: Floats) -> tuple[Floats, Floats]:
    """`(inputs, outputs)`: the size of each slope around the present point, for one span; and the outputs."""
    columns = plant.setpoint_columns
    low, high = np.array(list(plant.full_bounds.values())).T
    centres = np.tile(inputs, (_PROBES, 1))
    scattered = inputs[columns] + _scatter(len(columns)) * spans[columns]
    centres[1:, columns] = np.clip(scattered, low, high)
    points = centres[:, None] + _PROBE_STEPS * np.vstack([np.zeros(len(inputs)), np.diag(spans)])
    outputs = plant.surrogate.predict(points.reshape(-1, len(inputs))).astype(float)
    outputs = outputs.reshape(_PROBES, len(inputs) + 1, -1)
    with np.errstate(all="ignore"):
        slopes = finite_or_zero((outputs[:, 1:] - outputs[:, :1]) / _PROBE_STEPS)
    return np.sqrt((slopes**2).mean(axis=0)), finite_or_zero(outputs[0, 0])


@lru_cache
def _scatter(size: int) -> Floats:
    return np.random.default_rng(0).uniform(-_PROBE_REACH, _PROBE_REACH, (_PROBES - 1, size))
