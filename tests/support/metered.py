"""The track record alone, beside a boiler whose setpoints and claims the test dictates."""

import numpy as np

from advisor.advice import Reading, SampleWindow, State, without_advice
from advisor.advice.checked.stage import check
from advisor.advice.state import Baseline
from advisor.advice.track_record.keep import keep_track
from advisor.advice.track_record.publish import with_track_record
from advisor.training.operation import past_operation
from tests.support.plants import boiler, boiler_outputs
from tests.support.rig import START, boiler_card

HOUR = 3600
USUAL = {"air": 44.0, "damper": 20.0}
_TABLES = {
    "steady_state": {"window_s": HOUR},
    "schedule": {"interval_s": HOUR},
    "prices": {"gas": {"value": 400.0, "signal": "tariff"}},
    "signals": {"tariff": {"node": "ns=2;s=tariff"}},
    "money": {"value": "-gas * fuel", "unit": "EUR/h"},
}


class Metered:
    """A cycle, and a period, last an hour. The load swings daily, and the fuel wanders by `drift` t/h."""

    def __init__(self, folder, seed=0, *, history_h=96, drift=0.0, **tables):
        self._folder, self._tables = folder, _TABLES | tables
        self.random, self.drift, self.wander = np.random.default_rng(seed), drift, 0.0
        self.setpoints, self.load, self.swing, self.tariff, self.extra_fuel = (
            dict(USUAL),
            40.0,
            4.0,
            400.0,
            0.0,
        )
        self.claim, self.state, self.advice, self.true_gains = {}, State(), None, []
        self.clock, self.plant = 0.0, boiler(folder, **self._tables)
        self.card = self._card(history_h) if history_h else None
        self.restart()

    def restart(self, **tables):
        self.plant = boiler(self._folder, self.card, **self._tables | tables)
        self.window = SampleWindow(self.plant.config)
        self.state = State.model_validate_json(self.state.model_dump_json())

    def run(self, hours, **shown):
        """`shown` are fields of each cycle's advice. Gives the last."""
        for _ in range(hours):
            samples = [self._sample(self.setpoints) for _ in range(6)]
            for time, values in samples:
                self.window.add(time, {name: Reading(value) for name, value in values.items()})
            if self.setpoints != USUAL or self.true_gains:
                loads = np.array([values["load"] for _, values in samples])
                saved = (
                    boiler_outputs(loads, **USUAL)["fuel"] - boiler_outputs(loads, **self.setpoints)["fuel"]
                )
                self.true_gains.append(self.tariff * saved.mean())
            checked, state = check(
                self.plant, self.window.snapshot(self.clock, START + self.clock), self.state
            )
            baseline = {name: Baseline(value=USUAL[name], seen=self.setpoints[name]) for name in USUAL}
            state = keep_track(checked, state.model_copy(update={"baseline": baseline}), lambda: self.claim)
            advice = without_advice(self.plant.config, 1, checked.time).model_copy(update=shown)
            self.advice, state = with_track_record(checked, advice, state)
            self.state = state.model_copy(update={"time": checked.time})
        return self.advice

    @property
    def is_stopped(self):
        return any(note.code == "not_earning" for note in self.advice.notes)

    def _sample(self, setpoints):
        self.clock += 600
        self.wander += -self.wander / 150 + self.drift * np.sqrt(2 / 150) * self.random.normal()
        load = self.load + self.swing * np.sin(2 * np.pi * self.clock / 86400)
        fuel = float(boiler_outputs(load, **setpoints)["fuel"]) + self.wander + self.extra_fuel
        values = {
            "load": load,
            **setpoints,
            "fuel": fuel + 0.005 * self.random.normal(),
            "tariff": self.tariff,
        }
        return self.clock, values

    def _card(self, hours):
        rows = []
        for _ in range(hours // 6):
            setpoints = {name: value + self.random.uniform(-2, 2) for name, value in USUAL.items()}
            rows += [self._sample(setpoints) for _ in range(36)]
        table = np.array([[time, *values.values()] for time, values in rows])
        outputs = np.column_stack([table[:, 4], np.full(len(table), np.nan)])
        operation = past_operation(self.plant.config, table[:, 1:4], outputs, table[:, 0])
        return boiler_card().model_copy(update={"operation": operation})
