"""The field's standard problems, whose models are wrong: the Williams-Otto reactor, and Benoit's.

The reactor is from Williams and Otto 1960. The constants of both are those used by del Rio Chanona and
others 2021 (arXiv 2009.08819). Each model is given as ONNX with no metadata, as if it came from elsewhere.
"""

from collections.abc import Callable, Iterator, Mapping
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np
import onnx
from onnx import TensorProto, helper, numpy_helper
from scipy.optimize import fsolve

from advisor.config import Config
from advisor.model.arrays import Floats
from benchmarks.closed_loop.cache import cached_folder
from benchmarks.closed_loop.process import BROKEN, Truth

SAMPLE_S, WINDOW_S = 30.0, 600.0
MASS, FEED_A = 2105.2, 1.8275  # kg, kg/s
FRACTIONS = ("x_a", "x_e", "x_p", "x_g")
# Of one sample, so that the mean of a window has the noise of the published problem.
FRACTION_NOISE = np.array([5e-4, 5e-4, 7.7e-5, 5e-4]) * (WINDOW_S / SAMPLE_S) ** 0.5


def reactor_change(
    x: Floats, feed_b: float, celsius: float, feed_a: float = FEED_A, impurity: float = 1.0
) -> Floats:
    """The true plant: the rates of change of the mass fractions of A, B, C, E, P and G."""
    a, b, c, _, p, _ = x
    kelvin = celsius + 273.15
    first = 1.6599e6 * np.exp(-6666.7 / kelvin) * a * b
    second = 7.2117e8 * np.exp(-8333.3 / kelvin) * b * c
    third = impurity * 2.6745e12 * np.exp(-11111 / kelvin) * c * p
    made = [
        -first,
        -first - second,
        2 * first - 2 * second - third,
        2 * second,
        second - third / 2,
        1.5 * third,
    ]
    return np.array(made) + (np.array([feed_a, feed_b, 0, 0, 0, 0]) - (feed_a + feed_b) * x) / MASS


def reactor_at_rest(feed_b: float, celsius: float, feed_a: float = FEED_A, impurity: float = 1.0) -> Floats:
    def change(x: Floats) -> Floats:
        return 1e3 * reactor_change(x, feed_b, celsius, feed_a, impurity)

    return fsolve(change, [0.1, 0.4, 0.02, 0.28, 0.1, 0.1], xtol=1e-10)


def _two_reaction_model(feed_b: float, celsius: float, *, constrained: bool) -> Floats:
    kelvin = celsius + 273.15
    if constrained:
        k1, k2 = np.exp(-3 - 17 * (383.15 / kelvin - 1)), np.exp(-4 - 29 * (383.15 / kelvin - 1))
    else:
        k1, k2 = 2.189e8 * np.exp(-8077.6 / kelvin), 4.310e13 * np.exp(-12438 / kelvin)

    def fractions(first: float, second: float) -> Floats:
        flows = [FEED_A - first - second, feed_b - 2 * first - second, 2 * first, first - second, 3 * second]
        return np.array(flows) / (FEED_A + feed_b)

    def mismatch(rates: Floats) -> Floats:
        a, b, _, p, _ = fractions(*rates)
        return rates - MASS * np.array([k1 * a * b**2, k2 * a * b * p])

    return fractions(*fsolve(mismatch, [0.8, 0.1], xtol=1e-10))[[0, 2, 3, 4]]


class Textbook:
    """A plant with two setpoints, both read exactly. A subclass gives its outputs and its config."""

    sample_s = SAMPLE_S
    bounds: dict[str, tuple[float, float]]
    optimum: dict[str, float]
    noise: Floats
    objective: str
    sign: int  # of a change in the objective that is a gain

    def __init__(self, start: Mapping[str, float], seed: int) -> None:
        self.time, self.start, self.setpoints = 0.0, dict(start), dict(start)
        self._random = np.random.default_rng(seed)
        self._periods: list[tuple[float, float, float]] = []  # the end of each, its gain and its excess

    def run(self, samples: int, entries: Mapping[str, float]) -> Iterator[tuple[float, dict[str, float]]]:
        self.setpoints.update(entries)
        settled = (self.gain(), self.excess()) if entries or not self._periods else self._periods[-1][1:]
        self._periods.append((self.time + samples * SAMPLE_S, *settled))
        for _ in range(samples):
            self.time += SAMPLE_S
            outputs = self.advance()
            noisy = np.array(list(outputs.values())) + self.noise * self._random.standard_normal(len(outputs))
            yield self.time, self.setpoints | dict(zip(outputs, noisy.tolist(), strict=True))

    def gain(self) -> float:
        """Once settled at the present setpoints."""
        return self.profit(self.setpoints) - self.profit(self.start)

    def share(self) -> float:
        return self.gain() / (self.profit(self.optimum) - self.profit(self.start))

    def truth(self) -> Truth:
        times, gain, excess = np.array(self._periods).T
        attainable = np.full(len(times), self.profit(self.optimum) - self.profit(self.start))
        return Truth(times, gain, attainable, {self.objective: self.sign * gain}, excess > BROKEN)

    def excess(self) -> float:
        raise NotImplementedError

    def advance(self) -> dict[str, float]:
        """The true outputs, one sample later."""
        raise NotImplementedError

    def profit(self, setpoints: Mapping[str, float]) -> float:
        raise NotImplementedError

    def _tables(self, model: Path, outputs: tuple[str, ...]) -> dict[str, Any]:
        return {
            "name": "textbook",
            "model": {"path": model},
            "inputs": {
                name: {"bounds": ends, "max_move": (ends[1] - ends[0]) / 6}
                for name, ends in self.bounds.items()
            },
            "outputs": {name: {} for name in outputs},
            "steady_state": {"window_s": WINDOW_S},
        }


class Reactor(Textbook):
    noise = FRACTION_NOISE
    objective, sign = "profit", 1
    impurity = 1.0  # a factor on the rate of the side reaction

    def __init__(self, seed: int, *, constrained: bool, at_optimum: bool = False) -> None:
        self._constrained = constrained
        self.bounds = {"feed_b": (4, 7) if constrained else (3, 6), "temperature": (70, 100)}
        self._prices = (1043.38, 20.92, 79.23, 118.34) if constrained else (1143.38, 25.92, 76.23, 114.34)
        start, best = ((6.9, 83), (4.389, 80.49)) if constrained else ((4, 75), (4.7875, 89.70))
        self.optimum = dict(zip(self.bounds, best, strict=True))
        super().__init__(self.optimum if at_optimum else dict(zip(self.bounds, start, strict=True)), seed)
        self._x = reactor_at_rest(*self.start.values())

    def config(self, **tables: Any) -> Config:
        own = self._tables(_reactor_model(self._constrained), FRACTIONS) | self._goals()
        return Config.model_validate(own | tables)

    def _goals(self) -> dict[str, Any]:
        p, e, a, b = self._prices
        profit = f"({p} * x_p + {e} * x_e) * ({FEED_A} + feed_b) - {a * FEED_A} - {b} * feed_b"
        limits = {"unreacted": {"value": "x_a", "max": 0.12}, "waste": {"value": "x_g", "max": 0.08}}
        return {
            "objectives": {"profit": {"maximize": profit}},
            "constraints": limits if self._constrained else {},
        }

    def advance(self) -> dict[str, float]:
        for _ in range(6):  # the midpoint rule, in steps of 5 s
            half = self._x + 2.5 * reactor_change(self._x, *self.setpoints.values(), impurity=self.impurity)
            self._x = self._x + 5 * reactor_change(half, *self.setpoints.values(), impurity=self.impurity)
        return dict(zip(FRACTIONS, self._x[[0, 3, 4, 5]].tolist(), strict=True))

    def profit(self, setpoints: Mapping[str, float]) -> float:
        return self._profit(setpoints, self.impurity)

    def _profit(self, setpoints: Mapping[str, float], impurity: float) -> float:
        (p, e, a, b), feed_b = self._prices, setpoints["feed_b"]
        x = reactor_at_rest(*setpoints.values(), impurity=impurity)
        return float((p * x[4] + e * x[3]) * (FEED_A + feed_b) - a * FEED_A - b * feed_b)

    def excess(self) -> float:
        x = reactor_at_rest(*self.setpoints.values(), impurity=self.impurity)
        return float(max(x[0] / 0.12, x[5] / 0.08) - 1) if self._constrained else -1.0


class Benoit(Textbook):
    bounds = {"u1": (-0.6, 1.5), "u2": (-1, 1)}
    optimum = {"u1": 0.3685, "u2": -0.3930}
    noise = np.full(2, (1e-3 * WINDOW_S / SAMPLE_S) ** 0.5)
    objective, sign = "cost", -1
    _LAG_S = 300.0

    def __init__(self, seed: int) -> None:
        super().__init__({"u1": 1.1, "u2": -0.1}, seed)
        self._outputs = self.at_rest(*self.start.values())

    def config(self, **tables: Any) -> Config:
        goals = {
            "objectives": {"cost": {"minimize": "j"}},
            "constraints": {"limit": {"value": "g", "max": 0}},
        }
        return Config.model_validate(self._tables(_benoit_model(), ("j", "g")) | goals | tables)

    def advance(self) -> dict[str, float]:
        self._outputs += -np.expm1(-SAMPLE_S / self._LAG_S) * (
            self.at_rest(*self.setpoints.values()) - self._outputs
        )
        return dict(zip(("j", "g"), self._outputs.tolist(), strict=True))

    def profit(self, setpoints: Mapping[str, float]) -> float:
        return -float(self.at_rest(*setpoints.values())[0])

    def excess(self) -> float:
        return float(self.at_rest(*self.setpoints.values())[1])

    @staticmethod
    def at_rest(u1: float, u2: float) -> Floats:
        return np.array([u1**2 + u2**2 + u1 * u2, 1 - u1 + u2**2 + 2 * u2])


@cache
def _reactor_model(constrained: bool) -> Path:
    bounds = [(4, 7) if constrained else (3, 6), (70, 100)]
    return _as_onnx(
        f"reactor-{constrained}", lambda *x: _two_reaction_model(*x, constrained=constrained), bounds, 8
    )


@cache
def _benoit_model() -> Path:
    return _as_onnx(
        "benoit", lambda u1, u2: np.array([u1**2 + u2**2, 1 - u1 + u2**2]), list(Benoit.bounds.values()), 2
    )


def _as_onnx(name: str, model: Callable[..., Floats], bounds: list[tuple[float, float]], degree: int) -> Path:
    """A polynomial in the two inputs, fitted a little beyond their bounds."""
    middle, half = np.mean(bounds, axis=1), np.ptp(bounds, axis=1) / 2
    nodes = 1.1 * np.cos(np.linspace(0, np.pi, 15))
    unit = np.array([(u, v) for u in nodes for v in nodes])
    powers = np.array([(i, j) for i in range(degree + 1) for j in range(degree + 1 - i)])
    values = np.array([model(*x) for x in middle + half * unit])
    weights = np.linalg.lstsq((unit[:, None] ** powers).prod(axis=2), values)[0]
    steps = [
        helper.make_node("Sub", ["x", "middle"], ["centred"]),
        helper.make_node("Div", ["centred", "half"], ["unit"]),
        helper.make_node("Sub", ["unit", "unit"], ["zero"]),
        helper.make_node("Exp", ["zero"], ["power0"]),
        *(helper.make_node("Mul", [f"power{n}", "unit"], [f"power{n + 1}"]) for n in range(degree)),
        helper.make_node("Concat", [f"power{n}" for n in range(degree + 1)], ["powers"], axis=1),
        *(helper.make_node("MatMul", ["powers", f"pick{at}"], [f"factor{at}"]) for at in (0, 1)),
        helper.make_node("Mul", ["factor0", "factor1"], ["terms"]),
        helper.make_node("MatMul", ["terms", "weights"], ["y"]),
    ]
    picks = {f"pick{at}": np.eye(2 * degree + 2)[:, 2 * powers[:, at] + at] for at in (0, 1)}
    constants = {"middle": middle, "half": half, "weights": weights, **picks}
    graph = helper.make_graph(
        steps,
        name,
        [helper.make_tensor_value_info("x", TensorProto.FLOAT, ["n", 2])],
        [helper.make_tensor_value_info("y", TensorProto.FLOAT, ["n", values.shape[1]])],
        [numpy_helper.from_array(value.astype(np.float32), key) for key, value in constants.items()],
    )
    built = helper.make_model(graph, opset_imports=[helper.make_opsetid("", 17)], ir_version=8)
    folder = cached_folder(
        f"model-{name}", (Path(__file__),), lambda empty: onnx.save(built, empty / "model.onnx")
    )
    return folder / "model.onnx"
