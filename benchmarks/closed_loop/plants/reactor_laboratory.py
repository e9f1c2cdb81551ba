"""The constrained Williams-Otto reactor. Its waste rises slowly, and only a laboratory measures it."""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import Any

import numpy as np
from scipy.optimize import minimize

from advisor.config import Config
from advisor.model.arrays import Floats
from benchmarks.closed_loop.plants.textbook import Reactor, reactor_at_rest
from benchmarks.closed_loop.process import DAY, EPOCH, HOUR, Truth

_EVERY_S, _LATE_S = 4 * HOUR, HOUR
_RESULT_NOISE = 5e-4  # that of the published problem's measurements
_QUICKER = 0.15  # by the end, the side reaction is this much faster


class ReactorWithLaboratory(Reactor):
    """No sample is drawn after `results_days`."""

    DAYS = 5

    def __init__(self, seed: int, *, results_days: float = DAYS) -> None:
        super().__init__(seed, constrained=True)
        self._sampled_until, self._waiting = results_days * DAY, list[dict[str, Any]]()

    def config(self, **tables: Any) -> Config:
        outputs = {"x_a": {}, "x_e": {}, "x_p": {}, "x_g": {"lab": True}}
        return super().config(outputs=outputs, **tables)

    def run(self, samples: int, entries: Mapping[str, float]) -> Iterator[tuple[float, dict[str, float]]]:
        # Never empty, so that gain and excess are worked out again as the side reaction quickens.
        for time, values in super().run(samples, entries or self.setpoints):
            del values["x_g"]
            if time <= self._sampled_until and time % _EVERY_S == 0:
                value = self._x[5] + _RESULT_NOISE * self._random.standard_normal()
                self._waiting.append(
                    {"kind": "lab", "output": "x_g", "value": value, "sampled_at": EPOCH + time}
                )
            yield time, values

    def lab_results(self) -> list[dict[str, Any]]:
        """The actions that enter the results which have come in since the last call."""
        ready = [each for each in self._waiting if each["sampled_at"] + _LATE_S <= EPOCH + self.time]
        self._waiting = self._waiting[len(ready) :]
        return ready

    def truth(self) -> Truth:
        truth, times = super().truth(), DAY * np.linspace(0, self.DAYS, 4)
        gains = [self._best_profit(_impurity(at)) - self._profit(self.start, _impurity(at)) for at in times]
        return replace(truth, attainable=np.interp(truth.times, times, gains))

    @property
    def impurity(self) -> float:
        return _impurity(self.time)

    def _best_profit(self, impurity: float) -> float:
        def room(x: Floats) -> Floats:
            return 1 - reactor_at_rest(*x, impurity=impurity)[[0, 5]] / [0.12, 0.08]

        def loss(x: Floats) -> float:
            return -self._profit(dict(zip(self.bounds, x, strict=True)), impurity)

        start, bounds = list(self.optimum.values()), list(self.bounds.values())
        best = minimize(loss, start, method="SLSQP", bounds=bounds, constraints={"type": "ineq", "fun": room})
        assert best.success, best.message
        return -float(best.fun)


def _impurity(time: float) -> float:
    return 1 + _QUICKER * time / (ReactorWithLaboratory.DAYS * DAY)
