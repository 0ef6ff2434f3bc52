"""A small neural network from a spectrum to fractions, and the whitening of its input.

It has two hidden layers and a softmax, and is trained by Adam (Kingma and Ba 2015). Its arrays have
a row for each pixel, unlike those of `unmixing`, because that makes its products fast.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from ..arrays import Array, decode, encode, number
from ..monitor import Progress
from ..spectra.noise import principal_axes
from .labelled import FAINT

#: Units in a hidden layer, and pixels in a training step.
WIDTH = 64
BATCH = 256
LEARNING_RATE = 0.01
#: Adam's decay rates, for the mean of the gradient and of its square.
BETA1, BETA2 = 0.9, 0.99
#: Weight decay erases the random first weights, which would decide the map of unfamiliar pixels.
WEIGHT_DECAY = 0.6


def _softened(points: Array, least: float) -> Array:
    """Divide by the root of the length: shade counts for less, but dark stays unlike bright."""
    lengths = np.sqrt(np.einsum("nd,nd->n", points, points))
    return points / np.sqrt(np.maximum(lengths, least))[:, None]


@dataclass(frozen=True)
class Whitening:
    """Principal components, partly whitened: faint ones count, but less than strong ones."""

    least_length: float
    centre: Array
    axes: Array

    @classmethod
    def of(cls, points: Array, share: float) -> Whitening:
        """Whiten by this `share`, and give these points' components a mean variance of 1."""
        least = FAINT * float(np.linalg.norm(points, axis=1).mean())
        points = _softened(points, least)
        values, axes = principal_axes(np.cov(points.T))
        spread = np.maximum(values, 1e-6 * values[0]) ** (share / 2)
        axes = axes / spread / np.sqrt(np.mean(values / spread**2))
        return cls(least, points.mean(axis=0), axes.astype(np.float32))

    def __call__(self, points: Array) -> Array:
        """Return (N, dimensions) features."""
        return (_softened(points, self.least_length) - self.centre) @ self.axes

    def to_dict(self) -> dict[str, Any]:
        """Return the whitening as JSON data."""
        arrays = {"centre": encode(self.centre), "axes": encode(self.axes)}
        return {"least_length": self.least_length, **arrays}

    @classmethod
    def from_dict(cls, entry: dict[str, Any], size: int) -> Whitening:
        """Undo `to_dict`, for points of this size."""
        return cls(
            least_length=number(entry["least_length"], positive=True),
            centre=decode(entry["centre"], (size,)),
            axes=decode(entry["axes"], (size, size)),
        )


class Network:
    """The network's weights, and Adam's state between calls of `train`."""

    def __init__(self, weights: list[Array]) -> None:
        #: Each layer's matrix and bias in turn.
        self.weights = weights
        self._means = [np.zeros_like(weight) for weight in self.weights]
        self._squares = [np.zeros_like(weight) for weight in self.weights]
        self._steps = 0

    @classmethod
    def untrained(cls, inputs: int, classes: int, rng: np.random.Generator) -> Network:
        """Build a network with random weights."""
        sizes, weights = (inputs, WIDTH, WIDTH, classes), []
        for before, after in zip(sizes, sizes[1:]):
            matrix = rng.normal(size=(before, after)) / np.sqrt(before)
            weights += [matrix.astype(np.float32), np.zeros(after, np.float32)]
        return cls(weights)

    @classmethod
    def from_list(cls, entries: list[Any], inputs: int, classes: int) -> Network:
        """Build a network from its encoded weights."""
        weights, size = [], inputs
        for matrix, bias in zip(entries[::2], entries[1::2]):
            weights.append(decode(matrix, (size, None)))
            size = weights[-1].shape[1]
            weights.append(decode(bias, (size,)))
        if not weights or size != classes:
            raise ValueError("the network does not give the classes")
        return cls(weights)

    def _layers(self, features: Array) -> list[Array]:
        layers = [features]
        for matrix, bias in zip(self.weights[::2], self.weights[1::2]):
            values = layers[-1] @ matrix
            values += bias
            layers.append(values if bias is self.weights[-1] else np.maximum(values, 0, out=values))
        # Transposed, since NumPy reduces a short last axis slowly.
        scores = np.ascontiguousarray(layers[-1].T)
        shares = np.exp(np.maximum(scores - scores.max(axis=0), -30))
        return [*layers[:-1], (shares / shares.sum(axis=0)).T]

    def __call__(self, features: Array) -> Array:
        """Return (pixels, classes) fractions."""
        return self._layers(features)[-1]

    def gradients(self, features: Array, wanted: Array) -> list[Array]:
        """Return the gradient of the cross-entropy in each weight."""
        *layers, shares = self._layers(features)
        slope = (shares - wanted) / len(features)
        gradients: list[Array] = []
        for depth in reversed(range(len(layers))):
            gradients[:0] = layers[depth].T @ slope, slope.sum(axis=0)
            if depth:
                slope = (slope @ self.weights[2 * depth].T) * (layers[depth] > 0)
        return gradients

    def train(self, features: Array, wanted: Array, progress: Progress) -> None:
        """Pass once over the rows, at a rate that falls to zero."""
        for start in range(0, len(features), BATCH):
            done, rows = start / len(features), slice(start, start + BATCH)
            progress(done)
            self._steps += 1
            unbiased = (1 - BETA2**self._steps) ** 0.5 / (1 - BETA1**self._steps)
            rate = LEARNING_RATE * (1 - done) * unbiased
            gradients = self.gradients(features[rows], wanted[rows])
            for weight, gradient, mean, square in zip(
                self.weights, gradients, self._means, self._squares
            ):
                # The constants keep the moments of a dead unit out of the slow denormal range.
                mean += (1 - BETA1) * (gradient - mean) + 1e-20
                square += (1 - BETA2) * (gradient * gradient - square) + 1e-20
                weight -= rate * (mean / (np.sqrt(square) + 1e-8) + WEIGHT_DECAY * weight)
