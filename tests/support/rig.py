"""The test boiler and the advice core, stepped together in simulated time."""

import numpy as np

from advisor.advice import Choices, Reading, SampleWindow, State, advise
from advisor.model.card import Ellipsoid, ModelCard, Prediction, Variable
from tests.support.plants import boiler, boiler_outputs

START = 1_800_000_000.0
NOISE = {"load": 0.08, "air": 0.08, "damper": 0.2, "fuel": 0.007}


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
    """Cycles are 60 s apart, with a sample every 10 s."""

    def __init__(self, folder, *, noise=0.0, window_s=0, card=None, seed=0, **tables):
        steady_state = {"window_s": window_s, **tables.pop("steady_state", {})}
        self.plant = boiler(folder, card, steady_state=steady_state, **tables)
        self.window = SampleWindow(self.plant.config)
        self.state, self.choices = State(), Choices()
        self.inputs = {"load": 40.0, "air": 44.0, "damper": 20.0}
        self.fuel_offset = 0.0  # what the model does not know
        self.fuel_per_air = 0.0
        self.forced = {}  # readings that replace the sensors'
        self.clock, self.noise, self.random = 0.0, noise, np.random.default_rng(seed)

    def true(self, **setpoints):
        inputs = {**self.inputs, **setpoints}
        outputs = boiler_outputs(**inputs)
        fuel = float(outputs["fuel"]) + self.fuel_offset + self.fuel_per_air * (inputs["air"] - 44)
        return {
            **inputs,
            "fuel": fuel,
            "emissions": float(outputs["nox"]),
            "efficiency": 100 * inputs["load"] / (13.6 * fuel),
            "air_ratio": inputs["air"] / (9.5 * fuel),
        }

    def sample(self):
        self.clock += 10
        true = self.true()
        noisy = {
            name: Reading(true[name] + self.noise * sigma * self.random.normal())
            for name, sigma in NOISE.items()
        }
        self.window.add(self.clock, {**noisy, **self.forced})

    def advise(self, **options):
        snapshot = self.window.snapshot(self.clock, START + self.clock, self.choices)
        advice, self.state = advise(self.plant, snapshot, self.state, **options)
        return advice

    def cycle(self, count=1):
        for _ in range(count):
            for _ in range(6):
                self.sample()
            advice = self.advise()
        return advice

    def follow(self, advice):
        self.inputs.update({name: s.next for name, s in advice.setpoints.items() if s.next != s.current})

    def settle(self, limit=200):
        """Follow every move, and return all the advice up to the first `stay`."""
        history = []
        for _ in range(limit):
            history.append(advice := self.cycle())
            if advice.status == "stay":
                return history
            if advice.status == "move":
                self.follow(advice)
        raise AssertionError(f"never settled: {advice.reasons}")


def codes(reasons):
    return [(reason.code, reason.tag) for reason in reasons]
