"""A fitted model: the sum of a straight part and any number of networks."""

from dataclasses import dataclass

import numpy as np

from advisor.model.arrays import Floats
from advisor.training.fitting.judging import Mask
from advisor.training.fitting.network import Layers, forward

_CHUNK = 20_000


@dataclass(frozen=True)
class Model:
    """Engineering units in and out."""

    straight: Floats  # (inputs + 1, outputs), with the constant in its last row
    networks: tuple[Layers, ...] = ()

    def __call__(self, x: Floats) -> Floats:
        y: Floats = x @ self.straight[:-1] + self.straight[-1]
        for layers in self.networks:
            for at in range(0, len(x), _CHUNK):
                y[at : at + _CHUNK] += forward(layers, x[at : at + _CHUNK])
        return y

    def __add__(self, other: "Model") -> "Model":
        return Model(self.straight + other.straight, self.networks + other.networks)

    def only(self, outputs: Mask) -> "Model":
        """The same for these outputs, and zero for the rest."""
        networks = ([*layers[:-1], layers[-1] * outputs] for layers in self.networks)
        return Model(self.straight * outputs, tuple(layers for layers in networks if layers[-1].any()))

    def seeing(self, mix: Floats) -> "Model":
        """The model of `[x, 1] @ mix` in place of `[x, 1]`."""
        return Model(mix @ self.straight, tuple([mix @ first, *rest] for first, *rest in self.networks))

    def slopes(self, x: Floats) -> Floats:
        """`(rows, inputs, outputs)`."""
        slopes = np.tile(self.straight[:-1], (len(x), 1, 1))
        for layers in self.networks:
            level, slope = x, np.eye(x.shape[1])[None]
            for layer in layers[:-1]:
                level = np.tanh(level @ layer[:-1] + layer[-1])
                slope = (slope @ layer[:-1]) * (1 - level**2)[:, None, :]
            slopes += slope @ layers[-1][:-1]
        return slopes

    def tilted(self, slopes: Floats, about: Floats) -> "Model":
        """With `(inputs, outputs)` added to its slopes, and unchanged at the point `about`."""
        return self + Model(np.vstack([slopes, -about @ slopes]))
