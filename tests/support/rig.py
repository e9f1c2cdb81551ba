"""The test boiler and the advice core, stepped together in simulated time."""

import math

import numpy as np

from advisor.advice import Choices, Reading, SampleWindow, State, advise, learning
from advisor.advice.choices import apply_action
from advisor.model.card import Ellipsoid, ModelCard, Prediction, Variable
from tests.support.plants import boiler, boiler_outputs

START = 1_800_000_000.0
NOISE = {"load": 0.08, "air": 0.08, "damper": 0.2, "fuel": 0.007}

# Efficiency alone: the best point has the damper at 60, and as little air as the air ratio allows.
THRIFTY = {"policy": {"kind": "weights", "weights": {"efficiency": 1}}}
TWO_TAGS = {
    "inputs": {"air": {"entered": "air_sp"}, "damper": {"entered": "damper_sp"}},
    "signals": {name: {"node": f"ns=2;s={name}", "critical": False} for name in ("air_sp", "damper_sp")},
}


def boiler_card(caveats=(), correlation=0.0, rmse=0.002):
    """Trained on loads of 30 to 50, with air following load as closely as `correlation` says."""
    sigma = np.array([4.0, 5.0, 25.0])
    covariance = np.outer(sigma, sigma) * [[1, correlation, 0], [correlation, 1, 0], [0, 0, 1]]
    ranges = {"load": (30, 50, "t/h"), "air": (25, 58, "kNm3/h"), "damper": (0, 100, "%")}
    return ModelCard(
        inputs=[
            Variable(name=name, low=low, high=high, unit=unit) for name, (low, high, unit) in ranges.items()
        ],
        outputs=[
            Prediction(name="fuel", unit="t/h", low=2.4, high=4.6, rmse=rmse, r2=0.99),
            Prediction(name="nox", unit="mg/m3", low=50, high=110, rmse=0.1, r2=0.99),
        ],
        envelope=[Ellipsoid(centre=[40, 43, 50], covariance=covariance.tolist(), radius=3)],
        caveats=list(caveats),
    )


class Rig:
    """A sample is taken every 10 s. `inputs` are the values entered; the plant has them plus `offsets`."""

    def __init__(self, folder, *, noise=0.0, window_s=0, lag_s=0.0, card=None, seed=0, **tables):
        steady_state = {"window_s": window_s, **tables.pop("steady_state", {})}
        self._folder, self._tables = folder, {"card": card, "steady_state": steady_state, **tables}
        self.plant = boiler(folder, **self._tables)
        self.window = SampleWindow(self.plant.config)
        self.state, self.choices, self.advice = State(), Choices(), None
        self.inputs, self.offsets = {"load": 40.0, "air": 44.0, "damper": 20.0}, {}
        self.fuel_offset = 0.0  # this and the next two are what the model does not know
        self.fuel_per_air, self.fuel_per_damper = 0.0, 0.0
        self.forced = {}  # readings that replace the sensors'
        self.clock, self.noise, self.random = 0.0, noise, np.random.default_rng(seed)
        self.epoch = START  # the wall clock's time at `clock` 0
        self._lag_s, self._fuel = lag_s, None

    def true(self, **setpoints):
        """Once settled."""
        inputs = {name: x + self.offsets.get(name, 0.0) for name, x in (self.inputs | setpoints).items()}
        outputs = boiler_outputs(**inputs)
        fuel = float(outputs["fuel"]) + self.fuel_offset
        fuel += self.fuel_per_air * (inputs["air"] - 44) + self.fuel_per_damper * (inputs["damper"] - 20)
        return {
            **inputs,
            "fuel": fuel,
            "emissions": float(outputs["nox"]),
            "efficiency": 100 * inputs["load"] / (13.6 * fuel),
            "air_ratio": inputs["air"] / (9.5 * fuel),
        }

    def sample(self, count=1):
        true = self.true()
        settled, kept = true["fuel"], math.exp(-10 / self._lag_s) if self._lag_s and self._fuel else 0.0
        entered = {f"{name}_sp": Reading(value) for name, value in self.inputs.items()}
        for _ in range(count):
            self.clock += 10
            true["fuel"] = self._fuel = settled + kept * ((self._fuel or settled) - settled)
            noisy = {
                name: Reading(true[name] + self.noise * sigma * self.random.normal())
                for name, sigma in NOISE.items()
            }
            self.window.add(self.clock, noisy | entered | self.forced)

    def advise(self, **options):
        snapshot = self.window.snapshot(self.clock, self.epoch + self.clock, self.choices)
        self.advice, self.state = advise(self.plant, snapshot, self.state, **options)
        return self.advice

    def cycle(self, count=1, every_s=60):
        for _ in range(count):
            self.sample(round(every_s / 10))
            self.advise()
        return self.advice

    def wait(self, seconds):
        """One cycle, after so long."""
        return self.cycle(1, seconds)

    def follow(self, advice=None):
        if (advice := advice or self.advice).status == "move":
            self.inputs.update({step.setpoint: step.after for step in advice.move.steps})

    def enter(self, index):
        """One step of the move on show."""
        step = self.advice.move.steps[index]
        self.inputs[step.setpoint] = step.after
        return step

    def settle(self, limit=60):
        """Follow every move. Returns the advice until a `stay` with no move in hand or planned."""
        history = []
        for _ in range(limit):
            history.append(advice := self.wait(max(self.plant.config.steady_state.window_s, 60)))
            if advice.status == "stay" and advice.move is None and not advice.plan:
                return history
            self.follow()
        raise AssertionError(f"never settled: {advice.reasons or advice.move}")

    def act(self, action):
        time, config = self.advice.time, self.plant.config
        self.choices, summary = apply_action(self.choices, action, "ana", time, config, self.advice)
        return summary

    def restart(self, **tables):
        """As the daemon would, with these tables of the config, or its `card`, replaced."""
        if tables:
            self.plant = boiler(self._folder, **self._tables | tables)
        self.window = SampleWindow(self.plant.config)
        self.state = State.model_validate_json(self.state.model_dump_json())
        self.choices = Choices.model_validate_json(self.choices.model_dump_json())

    def learned(self):
        """Of the fuel."""
        return learning(self.plant, self.advice, self.state).outputs["fuel"]


def watched(folder, **options):
    """A noisy boiler with the usual window, just after its first advice."""
    rig = Rig(folder, **{"noise": 0.3, "window_s": 600} | options)
    rig.wait(620)
    return rig


def moves_in(history):
    """Each move, as it was first offered."""
    return [advice.move for advice in history if advice.move and advice.move.cycle == advice.cycle]


def outcomes_in(history):
    return [advice.outcome for advice in history if advice.outcome]


def codes(reasons):
    return [(reason.code, reason.tag) for reason in reasons]
