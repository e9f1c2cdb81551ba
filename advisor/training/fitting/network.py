"""A small tanh network, fitted to standardised data.

The optimiser is SOAP (Vyas and others, 2024): Adam, run in the eigenbasis of each layer's gradient
covariance. On networks this small it costs little more than Adam, and ends several times closer.
"""

from collections.abc import Callable, Sequence
from itertools import pairwise

import numpy as np

from advisor.model.arrays import Floats

BATCH = 256
_PEAK_RATE = 0.01
_MOMENTUM = 0.95
_MEMORY = 0.99
_STEPS_PER_BASIS = 25

Layers = list[Floats]  # each (inputs + 1, outputs), with the bias in its last row


def forward(layers: Layers, x: Floats) -> Floats:
    return _activations(layers, x)[-1]


def fit_network(
    x: Floats,
    y: Floats,
    hidden: Sequence[int],
    *,
    steps: int,
    prior: float,
    seed: int,
    on_steps: Callable[[int], None],
) -> Layers:
    """Fit `(n, inputs)` to `(n, outputs)`, in which NaN is unknown.

    Each output's errors count relative to their own size, and the squared weights count `prior / n`.
    So noise-free data is followed closely, and noisy data smoothly, with no setting to tune.
    """
    random = np.random.default_rng(seed)
    x, known, y = x.astype(np.float32), np.isfinite(y).astype(np.float32), np.nan_to_num(y).astype(np.float32)
    layers = _initial_layers([x.shape[1], *hidden, y.shape[1]], random)
    optimisers = [_Soap(layer.shape) for layer in layers]
    share_known = np.maximum(known.mean(axis=0), 1e-6)
    variance = np.ones(y.shape[1], np.float32)
    for step in range(steps):
        rows = random.integers(len(x), size=BATCH)
        activations = _activations(layers, x[rows])
        error = (activations[-1] - y[rows]) * known[rows]
        # Huber's loss: a wild reading pulls no harder than a poor one.
        limit = np.maximum(4 * np.sqrt(variance), 0.3)
        error = np.clip(error, -limit, limit)
        variance += 0.05 * (np.mean(error**2, axis=0) / share_known - variance)
        # The floor keeps an easy output from taking the whole network.
        weight = 1 / (variance + 0.3 * np.median(variance) + 1e-7)
        gradients = _gradients(layers, activations, error * (weight / BATCH))
        rate = _PEAK_RATE * min(1.0, (step + 1) / 50) * (1 - step / steps)
        for layer, gradient, optimiser in zip(layers, gradients, optimisers, strict=True):
            gradient[:-1] += prior / len(x) * layer[:-1]
            layer -= rate * optimiser.direction(gradient / np.sqrt(weight.mean()))
        if step % 100 == 99:
            on_steps(100)
    return layers


def _initial_layers(widths: list[int], random: np.random.Generator) -> Layers:
    layers: Layers = []
    for fan_in, fan_out in pairwise(widths):
        layer = random.normal(0, 0.5 / np.sqrt(fan_in), (fan_in + 1, fan_out))
        layers.append(layer.astype(np.float32))
    return layers


def _activations(layers: Layers, x: Floats) -> list[Floats]:
    activations = [x]
    for layer in layers:
        z = activations[-1] @ layer[:-1]
        z += layer[-1]
        activations.append(z if layer is layers[-1] else np.tanh(z, out=z))
    return activations


def _gradients(layers: Layers, activations: list[Floats], delta: Floats) -> Layers:
    gradients: Layers = []
    for layer, below in zip(layers[::-1], activations[-2::-1], strict=True):
        gradients.append(np.vstack([below.T @ delta, delta.sum(axis=0)]))
        if layer is not layers[0]:
            delta = (delta @ layer[:-1].T) * (1 - below * below)
    return gradients[::-1]


class _Soap:
    def __init__(self, shape: tuple[int, ...]) -> None:
        self._count = 0
        self._mean = np.zeros(shape, np.float32)
        self._square = np.zeros(shape, np.float32)  # in the eigenbasis
        self._covariances = [np.zeros((size, size), np.float32) for size in shape]
        self._bases = [np.eye(size, dtype=np.float32) for size in shape]

    def direction(self, gradient: Floats) -> Floats:
        for covariance, side in zip(self._covariances, (gradient, gradient.T), strict=True):
            covariance += (1 - _MEMORY) * (side @ side.T - covariance)
        if self._count % _STEPS_PER_BASIS == 0:
            self._turn_bases()
        self._count += 1
        left, right = self._bases
        self._mean += (1 - _MOMENTUM) * (gradient - self._mean)
        self._square += (1 - _MEMORY) * ((left.T @ gradient @ right) ** 2 - self._square)
        unbiased = (1 - _MEMORY**self._count) ** 0.5 / (1 - _MOMENTUM**self._count)
        turned = (left.T @ self._mean @ right) / (np.sqrt(self._square) + 1e-8)
        direction: Floats = left @ turned @ right.T * unbiased
        return direction

    def _turn_bases(self) -> None:
        bases = [np.linalg.eigh(part.astype(float))[1].astype(np.float32) for part in self._covariances]
        left, right = ((new.T @ old) ** 2 for new, old in zip(bases, self._bases, strict=True))
        self._square = left @ self._square @ right.T
        self._bases = bases
