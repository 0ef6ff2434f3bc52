"""The estimator of cover: a pixel's fractions, and its distance from any mixture."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from ..arrays import Array, decode, encode
from ..monitor import Progress
from ..spectra.noise import principal_axes
from .correction import Correction
from .labelled import FAINT
from .network import Network, Whitening

#: The share of simulated pixels that may lie beyond each bound of an `Envelope`.
TAIL = 0.001
#: Simulated pixels carry the noise of real ones, so a network can be shown faint components too.
WHITENING = 0.9
#: Pixels to pass through the network at once, so that its layers stay in the processor's cache.
_CHUNK = 2048


@dataclass(frozen=True)
class Regressor:
    """A network, and the whitening of its input. Points are rows in the subspace."""

    whitening: Whitening
    network: Network

    @classmethod
    def untrained(cls, mixtures: Array, classes: int, rng: np.random.Generator) -> Regressor:
        """Build a regressor whose features suit these mixtures."""
        return cls(
            Whitening.of(mixtures, WHITENING), Network.untrained(mixtures.shape[1], classes, rng)
        )

    def train(self, points: Array, fractions: Array, progress: Progress) -> None:
        """Learn from (N, dimensions) points and their (N, classes) fractions."""
        self.network.train(self.whitening(points), fractions, progress)

    def __call__(self, points: Array) -> Array:
        """Return (N, classes) fractions."""
        return np.vstack([self.network(self.whitening(chunk)) for chunk in _chunks(points)])


def _chunks(points: Array) -> Iterator[Array]:
    return (points[at : at + _CHUNK] for at in range(0, max(len(points), 1), _CHUNK))


def uncorrected(regressor: Regressor | None, points: Array, classes: int) -> Array:
    """Return the (N, classes) fractions that a correction starts from.

    Classes that only plots have come last, and start at 0. With plots alone, all start equal.
    """
    if regressor is None:
        return np.full((len(points), classes), 1 / classes, np.float32)
    fractions = regressor(points)
    return np.pad(fractions, ((0, 0), (0, classes - fractions.shape[1])))


def corrected(regressor: Regressor | None, correction: Correction, points: Array) -> Array:
    """Return (N, classes) fractions."""
    classes = correction.coefficients.shape[1]
    return np.vstack(
        [correction(chunk, uncorrected(regressor, chunk, classes)) for chunk in _chunks(points)]
    )


@dataclass(frozen=True)
class Envelope:
    """Bounds on how far real mixtures differ from mixed class means, in brightness and shape."""

    means: Array  #: (classes, dimensions)
    brightness: tuple[float, float]
    axes: Array
    reach: Array  #: along each axis, for a mixture of unit length

    @classmethod
    def of(cls, means: Array, mixtures: Array, fractions: Array) -> Envelope:
        """Return the bounds that hold nearly all these mixtures."""
        expected = fractions @ means
        brightness = brightness_of(mixtures, expected)
        expected *= brightness[:, None]
        lengths = np.linalg.norm(expected, axis=1, keepdims=True)
        strays = (mixtures - expected) / np.maximum(lengths, FAINT * lengths.mean())
        axes = principal_axes(strays.T @ strays)[1].astype(np.float32)
        low, high = np.quantile(brightness, [TAIL, 1 - TAIL]).tolist()
        reach = np.quantile(np.abs(strays @ axes), 1 - TAIL, axis=0).astype(np.float32)
        return cls(means, (low, high), axes, reach)

    def beyond(self, points: Array, fractions: Array) -> Array:
        """Return the part of each point that lies outside the bounds for its fractions."""
        expected = fractions @ self.means
        expected *= brightness_of(points, expected).clip(*self.brightness)[:, None]
        strays = (points - expected) @ self.axes
        reach = np.sqrt(np.einsum("nd,nd->n", expected, expected))[:, None] * self.reach
        return (strays - np.maximum(np.minimum(strays, reach), -reach)) @ self.axes.T


def brightness_of(points: Array, expected: Array) -> Array:
    """Return the factor that brings each row of `expected` nearest to its point."""
    energy = np.einsum("nd,nd->n", expected, expected)
    return np.einsum("nd,nd->n", points, expected) / np.maximum(energy, 1e-12)


@dataclass(frozen=True)
class CoverEstimator:
    """The `Estimator` of classes."""

    FORM: ClassVar[str] = "cover"

    basis: Array
    #: The regressor comes from labelled spectra, and the correction from plots. One may be None.
    regressor: Regressor | None
    envelope: Envelope
    correction: Correction | None = None

    @property
    def count(self) -> int:
        """How many classes there are."""
        return len(self.envelope.means)

    @property
    def projection(self) -> Array:
        """No further axes, since the coordinates in the basis are all that the regression needs."""
        return self.basis[:, :0]

    def estimate(self, coefficients: Array, coordinates: Array) -> tuple[Array, Array]:
        """Return the fractions, and the error within the basis."""
        points = np.ascontiguousarray(coordinates.T)
        if self.correction:
            fractions = corrected(self.regressor, self.correction, points)
        else:
            fractions = uncorrected(self.regressor, points, self.count)
        return fractions.T, self.envelope.beyond(points, fractions).T

    def to_dict(self) -> dict[str, Any]:
        """Return the estimator as JSON data."""
        regressor, envelope = self.regressor, self.envelope
        return {
            "basis": encode(self.basis),
            "regressor": regressor
            and {
                "whitening": regressor.whitening.to_dict(),
                "network": list(map(encode, regressor.network.weights)),
            },
            "correction": self.correction and self.correction.to_dict(),
            "class_means": encode(envelope.means),
            "brightness": encode(np.array(envelope.brightness)),
            "envelope_axes": encode(envelope.axes),
            "envelope_reach": encode(envelope.reach),
        }

    @classmethod
    def from_dict(cls, entry: dict[str, Any], bands: int) -> CoverEstimator:
        """Undo `to_dict`, for a model that uses this many bands."""
        basis = decode(entry["basis"], (bands, None))
        size = basis.shape[1]
        low, high = decode(entry["brightness"], (2,)).tolist()
        envelope = Envelope(
            means=decode(entry["class_means"], (None, size)),
            brightness=(low, high),
            axes=decode(entry["envelope_axes"], (size, size)),
            reach=decode(entry["envelope_reach"], (size,)),
        )
        regressor, correction, classes = (
            entry["regressor"],
            entry["correction"],
            len(envelope.means),
        )
        if regressor is not None or correction is None:
            labelled = classes if correction is None else regressor["network"][-1]["shape"][-1]
            network = Network.from_list(regressor["network"], size, min(labelled, classes))
            regressor = Regressor(Whitening.from_dict(regressor["whitening"], size), network)
        if correction is not None:
            correction = Correction.from_dict(correction, size, classes)
        return cls(basis, regressor, envelope, correction)
