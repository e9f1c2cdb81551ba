"""A fitted model: the sum of a straight part, and any number of polynomials and networks."""

from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from advisor.advice.belief.basis import FARTHEST
from advisor.model.arrays import Floats
from advisor.training.fitting.judging import Mask
from advisor.training.fitting.network import Layers, forward

_CHUNK = 20_000


@dataclass(frozen=True)
class Polynomial:
    scaling: Floats  # (inputs + 1, factors): z = [x, 1] @ scaling
    terms: list[list[int]]  # each the product of these z
    weights: Floats  # (terms, outputs)

    @property
    def factors(self) -> NDArray[np.intp]:
        """`(degree, terms)`: columns of z, where the one after its last stands for 1."""
        degree = max(map(len, self.terms))
        return np.array([term + [self.scaling.shape[1]] * (degree - len(term)) for term in self.terms]).T

    def __call__(self, x: Floats) -> Floats:
        z = np.clip(x @ self.scaling[:-1] + self.scaling[-1], -FARTHEST, FARTHEST)
        return np.asarray(np.column_stack([z, np.ones(len(z))])[:, self.factors].prod(axis=1) @ self.weights)

    def slopes(self, x: Floats) -> Floats:
        steps = 1e-4 / np.maximum(np.abs(self.scaling[:-1]).max(axis=1), 1e-30)
        return np.stack(
            [(self(x + step) - self(x - step)) / (2 * step.max()) for step in np.diag(steps)], axis=1
        )


@dataclass(frozen=True)
class Model:
    """Engineering units in and out."""

    straight: Floats  # (inputs + 1, outputs), with the constant in its last row
    networks: tuple[Layers, ...] = ()
    polynomials: tuple[Polynomial, ...] = ()

    def __call__(self, x: Floats) -> Floats:
        y: Floats = x @ self.straight[:-1] + self.straight[-1]
        for at in range(0, len(x), _CHUNK):
            rows = slice(at, at + _CHUNK)
            y[rows] += sum(forward(layers, x[rows]) for layers in self.networks)
            y[rows] += sum(polynomial(x[rows]) for polynomial in self.polynomials)
        return y

    def __add__(self, other: "Model") -> "Model":
        return Model(
            self.straight + other.straight,
            self.networks + other.networks,
            self.polynomials + other.polynomials,
        )

    def only(self, outputs: Mask) -> "Model":
        """The same for these outputs, and zero for the rest."""
        networks = ([*layers[:-1], layers[-1] * outputs] for layers in self.networks)
        polynomials = (replace(each, weights=each.weights * outputs) for each in self.polynomials)
        return Model(
            self.straight * outputs,
            tuple(layers for layers in networks if layers[-1].any()),
            tuple(each for each in polynomials if each.weights.any()),
        )

    def seeing(self, mix: Floats) -> "Model":
        """The model of `[x, 1] @ mix` in place of `[x, 1]`."""
        return Model(
            mix @ self.straight,
            tuple([mix @ first, *rest] for first, *rest in self.networks),
            tuple(replace(each, scaling=mix @ each.scaling) for each in self.polynomials),
        )

    def slopes(self, x: Floats) -> Floats:
        """`(rows, inputs, outputs)`."""
        slopes = np.tile(self.straight[:-1], (len(x), 1, 1))
        for layers in self.networks:
            level, slope = x, np.eye(x.shape[1])[None]
            for layer in layers[:-1]:
                level = np.tanh(level @ layer[:-1] + layer[-1])
                slope = (slope @ layer[:-1]) * (1 - level**2)[:, None, :]
            slopes += slope @ layers[-1][:-1]
        for polynomial in self.polynomials:
            slopes += polynomial.slopes(x)
        return slopes

    def tilted(self, slopes: Floats, about: Floats) -> "Model":
        """With `(inputs, outputs)` added to its slopes, and unchanged at the point `about`."""
        return self + Model(np.vstack([slopes, -about @ slopes]))
