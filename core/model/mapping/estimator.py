"""What the mapping pass asks of either form of model, and the linear form."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any, ClassVar, Protocol

import numpy as np

from ...arrays import Array, decode, encode, number
from ..metrics import fractions
from .abundance import Inversion


class Estimator(Protocol):
    """Estimates fractions from a few products of a weighted pixel, so spectra are dropped early.

    A pixel's error is what lies outside `basis`, plus the error within it.
    """

    #: The name of its form in a model file.
    FORM: ClassVar[str]

    @property
    def count(self) -> int:
        """How many fractions it gives."""

    @property
    def basis(self) -> Array:
        """(bands, dimensions), orthonormal."""

    @property
    def projection(self) -> Array:
        """(bands, coefficients): the further axes that a pixel is projected on."""

    def estimate(self, coefficients: Array, coordinates: Array) -> tuple[Array, Array]:
        """Return the (K, N) fractions, and the (dimensions, N) error within the basis."""

    def to_dict(self) -> dict[str, Any]:
        """Return the estimator as JSON data, which its class's `from_dict` reads."""


@dataclass(frozen=True)
class LinearEstimator:
    """The `Estimator` of an inversion."""

    FORM: ClassVar[str] = "linear"

    inversion: Inversion
    basis: Array
    in_basis: Array
    projection: Array
    #: Takes the coefficients to MᵀUx.
    to_projections: Array

    @classmethod
    def of(cls, inversion: Inversion) -> LinearEstimator:
        """Build the estimator for these endmembers.

        It projects a pixel on orthogonal axes. Projected on the endmembers themselves, which in a
        large library are nearly dependent, float32's rounding would show in the fractions.
        """
        roots = np.sqrt(inversion.band_weights)[:, None]
        axes, triangle = np.linalg.qr(roots * inversion.endmembers)
        return cls(inversion, *np.linalg.qr(inversion.endmembers), roots * axes, triangle.T)

    @property
    def count(self) -> int:
        """How many endmembers there are."""
        return int(self.inversion.endmembers.shape[1])

    def estimate(self, coefficients: Array, coordinates: Array) -> tuple[Array, Array]:
        """Solve for the amounts."""
        return self.given(self.inversion.solve(self.to_projections @ coefficients), coordinates)

    def given(self, amounts: Array, coordinates: Array) -> tuple[Array, Array]:
        """Return what `estimate` does, for amounts that a method has already."""
        return fractions(amounts), coordinates - self.in_basis @ amounts

    def to_dict(self) -> dict[str, Any]:
        """Return the estimator as JSON data. Fixed brightness, an infinite weight, is null."""
        inversion = self.inversion
        fixed = np.isinf(inversion.brightness_weight)
        return {
            "endmembers": encode(inversion.endmembers),
            "band_weights": encode(inversion.band_weights),
            "brightness_weight": None if fixed else inversion.brightness_weight,
            "room_weight": inversion.room_weight,
        }

    @classmethod
    def from_dict(cls, entry: dict[str, Any], bands: int) -> LinearEstimator:
        """Undo `to_dict`, for a model that uses this many bands."""
        weights, brightness = decode(entry["band_weights"], (bands,)), entry["brightness_weight"]
        endmembers = decode(entry["endmembers"], (bands, None))
        if weights.min() < 0 or endmembers.shape[1] > bands:
            raise ValueError("the endmembers cannot be inverted")
        brightness = np.inf if brightness is None else number(brightness)
        return cls.of(Inversion(endmembers, weights, brightness, number(entry["room_weight"])))


def errors_of(estimator: Estimator, pixels: Array) -> tuple[Array, Array]:
    """Return the (bands, N) errors outside the basis and within it. This is the plain form."""
    coordinates = estimator.basis.T @ pixels
    within = estimator.estimate(estimator.projection.T @ pixels, coordinates)[1]
    return pixels - estimator.basis @ coordinates, estimator.basis @ within
