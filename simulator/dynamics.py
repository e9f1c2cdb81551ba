"""The plant in time: control loops, lags, drift and instruments. It does no I/O and reads no clock.

Each loop's process value lags its setpoint, and each output lags the steady state of those values.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from simulator.flowsheet import Condition, steady_state
from simulator.scenarios import HOUR, SCENARIOS, Scenario, throughput_after_trip
from simulator.tags import INPUTS, INSTRUMENTS, LIMITS, LOOPS, NOMINAL, SURROUNDINGS
from simulator.thermo import Value

# The amplitudes of two slow waves for each drifting quantity, then their periods in hours.
_DRIFT = {
    "ng_feed": ((0.004, 0.008), (7.3, 19.0)),  # as a share of its setpoint
    "water_temp": ((1.0, 3.0), (26.0, 131.0)),
    "ambient_temp": ((5.0, 4.0), (24.0, 103.0)),
    "ng_c2h6": ((0.2, 0.5), (17.0, 71.0)),
    "ng_c3h8": ((0.1, 0.2), (21.0, 59.0)),
    "ng_n2": ((0.1, 0.2), (29.0, 83.0)),
    "ng_co2": ((0.05, 0.15), (31.0, 47.0)),
}
_AMPLITUDES, _PERIODS_H = np.array(list(_DRIFT.values())).transpose(1, 0, 2)
IN_RATIO_TO_LOAD = ("ng_feed", "ng_fuel", "air_flow", "water_flow", "hds_h2_flow")
_COLUMN = {name: index for index, name in enumerate(INSTRUMENTS)}


def _each(attribute: str) -> Value:
    return np.array([getattr(instrument, attribute) for instrument in INSTRUMENTS.values()], dtype=float)


_LAG_S = np.maximum(_each("lag_s"), 1e-9)
_NOISE, _RELATIVE_NOISE, _HOLD_S, _COLD = map(_each, ("noise", "relative_noise", "hold_s", "cold"))
_WANDER_MEMORY_S = 180.0


@dataclass(frozen=True)
class Sample:
    """What the control system shows at one moment."""

    time: float
    values: dict[str, float]  # every instrument
    bad: frozenset[str]  # those whose quality is Bad
    running: bool
    setpoints: dict[str, float]  # the value entered in each loop


@dataclass(frozen=True)
class _Moment:
    time: float
    inputs: Value  # (inputs,), as they would be without a trip
    condition: Condition
    throughput: float
    setpoints: dict[str, float]


class Plant:
    """The same seed, scenario and calls give the same samples."""

    def __init__(self, scenario: Scenario = SCENARIOS["nominal"], seed: int = 0) -> None:
        self.scenario = scenario
        self.time = 0.0
        self.setpoints = {name: NOMINAL[name] for name in LOOPS}
        self.manual: set[str] = set()  # a loop in manual keeps its output, whatever its setpoint
        self._demanded = dict(self.setpoints)
        self._random = np.random.default_rng(seed)
        self._phases = self._random.uniform(0, 2 * np.pi, _AMPLITUDES.shape)
        self._lag_s = np.concatenate([_LAG_S[: len(INPUTS)], scenario.slowness * _LAG_S[len(INPUTS) :]])
        # A stream of its own, so that wandering leaves a seed's white noise as it is.
        self._wander_random = np.random.default_rng([seed, 2])
        self._wander = self._wander_random.standard_normal(len(INSTRUMENTS))
        self._load = 1.0
        self._tripped_at = math.inf
        self._inputs = np.array(list(self.true_inputs().values()))
        self._actual = self._steady([self._moment()])[0]
        self._shown = self._actual.copy()
        self._analysed_at = np.full(len(INSTRUMENTS), -np.inf)

    def step(self, seconds: float, setpoints: Mapping[str, float] | None = None) -> Sample:
        """Enter the setpoints, if any, and let time pass."""
        return self.run(1, seconds, setpoints)[0]

    def run(self, steps: int, seconds: float, setpoints: Mapping[str, float] | None = None) -> list[Sample]:
        """The same as so many calls of `step`, at a fraction of the cost."""
        self._enter(setpoints or {})
        closed = 1 - np.exp(-seconds / self._lag_s)
        moments = [self._advance_inputs(seconds, closed[: len(INPUTS)]) for _ in range(steps)]
        samples = []
        for moment, steady in zip(moments, self._steady(moments), strict=True):
            if moment.throughput < 1:
                steady = np.where(np.isnan(_COLD), steady, _COLD + moment.throughput * (steady - _COLD))
            else:
                self._actual[: len(INPUTS)] = moment.inputs  # these have had their lag
            self._actual += closed * (steady - self._actual)
            samples.append(self._measure(moment, seconds))
        return samples

    def trip(self) -> None:
        """Trip the burner now. The plant restarts by itself."""
        self._tripped_at = self.time

    @property
    def throughput(self) -> float:
        return min(self.scenario.throughput(self.time), throughput_after_trip(self.time - self._tripped_at))

    @property
    def condition(self) -> Condition:
        return self.scenario.condition(self.time)

    def true_inputs(self) -> dict[str, float]:
        """The inputs that the plant is settling to, free of noise."""
        inputs = self._demanded | {name: NOMINAL[name] for name in SURROUNDINGS}
        inputs["ng_feed"] *= self.scenario.demand(self.time)
        for name, change in self.scenario.gas_change(self.time).items():
            inputs[name] += change
        if self.scenario.drifting:
            waves = _AMPLITUDES * np.sin(2 * np.pi * self.time / (HOUR * _PERIODS_H) + self._phases)
            drift = dict(zip(_DRIFT, waves.sum(axis=1).tolist(), strict=True))
            inputs["ng_feed"] *= 1 + drift.pop("ng_feed")
            inputs["ng_ch4"] -= drift.pop("ng_co2") + drift["ng_c2h6"] + drift["ng_c3h8"] + drift["ng_n2"]
            for name, change in drift.items():
                inputs[name] += change
        return inputs

    def _enter(self, setpoints: Mapping[str, float]) -> None:
        for name, value in setpoints.items():
            low, high = LIMITS[name]
            if math.isfinite(value):
                self.setpoints[name] = min(max(float(value), low), high)
        self._demanded |= {name: value for name, value in self.setpoints.items() if name not in self.manual}

    def _advance_inputs(self, seconds: float, closed: Value) -> _Moment:
        self.time += seconds
        if (load := self.scenario.load(self.time)) != self._load:
            self._enter({name: self.setpoints[name] * load / self._load for name in IN_RATIO_TO_LOAD})
            self._load = load
        self._inputs = self._inputs + closed * (np.array(list(self.true_inputs().values())) - self._inputs)
        return self._moment()

    def _moment(self) -> _Moment:
        return _Moment(self.time, self._inputs, self.condition, self.throughput, dict(self.setpoints))

    @staticmethod
    def _steady(moments: list[_Moment]) -> Value:
        """`(moments, instruments)`: the inputs, and the outputs at rest."""
        inputs = np.array([moment.inputs for moment in moments])
        if len(moments) == 1:
            columns, condition = inputs[0].tolist(), moments[0].condition
        else:
            columns = list(inputs.T)
            condition = Condition(*np.array([list(vars(it.condition).values()) for it in moments]).T)
        outputs = steady_state(dict(zip(INPUTS, columns, strict=True)), condition)
        return np.column_stack([inputs, *outputs.values()])

    def _noise(self, seconds: float) -> Value:
        """`(instruments,)`, in multiples of each one's white noise."""
        white = self._random.standard_normal(len(INSTRUMENTS))
        if not self.scenario.wandering:
            return white
        kept = math.exp(-seconds / _WANDER_MEMORY_S)
        fresh = self._wander_random.standard_normal(len(INSTRUMENTS))
        self._wander = kept * self._wander + math.sqrt(1 - kept**2) * fresh
        return white + self.scenario.wandering * self._wander * (_HOLD_S == 0)

    def _measure(self, moment: _Moment, seconds: float) -> Sample:
        scenario, time = self.scenario, moment.time
        reading = self._actual + (_NOISE + _RELATIVE_NOISE * self._actual) * self._noise(seconds)
        if scenario.drifting_sensor:
            reading[_COLUMN[scenario.drifting_sensor]] *= scenario.sensor_gain(time)
        due = time - self._analysed_at >= _HOLD_S
        failed = scenario.sensor_has_failed(time)
        if failed and scenario.frozen_sensor:
            due[_COLUMN[scenario.frozen_sensor]] = False
        self._analysed_at[due] = time
        self._shown[due] = reading[due]
        return Sample(
            time=time,
            values=dict(zip(INSTRUMENTS, self._shown.tolist(), strict=True)),
            bad=frozenset([scenario.bad_sensor] if failed and scenario.bad_sensor else []),
            running=moment.throughput >= 0.5,  # the unit counts as running while it is still warming up
            setpoints=moment.setpoints,
        )
