"""Area fractions for known endmembers.

An `Inversion` is the least-squares fit of a pixel. `area_inversion` calibrates one on a scene, so
that its fractions are areas. An `Estimator` is the form in which a model maps blocks of pixels.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any, ClassVar, Protocol

import numpy as np

from .. import arrays
from ..arrays import Array, decode, encode, number
from ..monitor import Progress, no_progress, subprogress
from ..spectra.noise import second_moments
from ..spectra.similarity import fractions
from . import nnls
from .refine import purest
from .solver import robust_weights

#: Band weights and brightness are means and medians, which a few thousand pixels settle.
CALIBRATION_PIXELS = 4000
#: A material's brightness is measured on the pixels with at least this fraction of it.
BRIGHTNESS_SHARE = 0.95
#: If those are few, the purest pixels that make up this portion of its area are used. A handful of
#: extreme pixels can be lit in any way, and would move a fifth of a city's area between seeds.
BRIGHTNESS_PORTION = 0.05
#: Without pure pixels each endmember's brightness depends on the others', so it is iterated.
BRIGHTNESS_ROUNDS = 8
#: The least and the greatest standard deviation of brightness that a scene is taken to have.
BRIGHTNESS_SPREAD = (0.02, 0.2)
#: The spread of the unconstrained sums includes their own error, so it overstates the true one.
BRIGHTNESS_FIRMNESS = 2.0
#: An endmember is dark below this share of the brightest.
DARK = 0.3
#: Scales `Inversion.room_weight`. A higher value agrees better with measured areas, and a lower
#: one with references made by plain NNLS, such as Jasper Ridge's.
ROOM_FIRMNESS = 0.25
#: As `solver.RESIDUAL_FLOOR`, but higher: with fixed endmembers nothing else restrains the weights.
WEIGHT_FLOOR = 0.5
#: The floor rises to this, times the share of the residual that moves together across the bands.
#: That share is the materials' own variability, and says nothing against any one band. Weighting
#: by it makes the maps of real scenes worse.
SHARED_FLOOR = 10.0


@dataclass(frozen=True)
class Inversion:
    """The weighted least-squares fit of a pixel by fixed endmembers.

    It minimises Σ_l u_l (x_l - m^l a)² + w (Σa - 1)² over a ≥ 0. The sum Σa is the pixel's
    brightness, and w is the `brightness_weight`: infinite for FCLS.

    A dark material adds almost nothing to a spectrum: EnMAP's water reflects about 0.2%. So a
    slight misfit can claim any amount of it, and put water all over dry land. The room for dark
    materials is 1 minus the sum of the others. Where they exceed it, the pixel is solved again
    with `room_weight` · (their sum - room)² added.

    The sparsity penalty is left out, since it biases the fractions. Including it changes the mean
    RMSE of the generated scenes by under 1%, and takes three times the solves.
    """

    endmembers: Array
    band_weights: Array
    brightness_weight: float = 0.0
    room_weight: float = 0.0

    @property
    def projector(self) -> Array:
        """Return MᵀU, which takes pixels to what `solve` needs."""
        return self.endmembers.T * self.band_weights

    def solve(self, projections: Array, progress: Progress = no_progress) -> Array:
        """Return (K, N) amounts: each pixel's fractions times its brightness."""
        gram, weight = self.projector @ self.endmembers, self.brightness_weight
        if np.isinf(weight):
            return nnls.solve_summing_to_one(gram, projections, progress)
        dark = np.diag(gram) < DARK**2 * np.diag(gram).max()
        gram, projections = gram + weight, projections.astype(float) + weight
        amounts = nnls.solve(gram, projections, progress)
        if self.room_weight and dark.any():
            room = np.maximum(1 - amounts[~dark].sum(axis=0), 0)
            overfull = np.flatnonzero(amounts[dark].sum(axis=0) > room)
            pull = self.room_weight * dark
            targets = projections[:, overfull] + np.outer(pull, room[overfull])
            firmer = gram + np.outer(pull, dark)
            amounts[:, overfull] = nnls.solve(firmer, targets, progress, amounts[:, overfull])
        return amounts

    def amounts(self, pixels: Array, progress: Progress = no_progress) -> Array:
        """Solve for (bands, N) pixels."""
        return self.solve(self.projector.astype(pixels.dtype) @ pixels, progress)


def thinned(pixels: Array, limit: int = CALIBRATION_PIXELS) -> Array:
    """Return at most `limit` columns, evenly spread."""
    return arrays.thinned(pixels, limit)


def residuals_of(pixels: Array, endmembers: Array, amounts: Array) -> Array:
    """Return the (bands, N) residual, in the pixels' precision."""
    return pixels - endmembers.astype(pixels.dtype) @ amounts.astype(pixels.dtype)


def loss_weights(
    pixels: Array,
    endmembers: Array,
    noise_weights: Array,
    power: float,
    progress: Progress = no_progress,
) -> Array:
    """Return the band weights of the ℓ2,p loss for fixed endmembers, the greatest being 1."""
    pixels, weights = thinned(pixels), noise_weights**2
    for _ in range(2):
        amounts = Inversion(endmembers, weights).amounts(pixels, progress)
        moments = second_moments(residuals_of(pixels, endmembers, amounts))
        errors = noise_weights * np.sqrt(np.diag(moments)) + 1e-6 * np.abs(pixels).mean()
        correlations = moments * np.outer(noise_weights / errors, noise_weights / errors)
        shared = np.linalg.eigvalsh(correlations)[-1] / len(errors)
        floor = max(WEIGHT_FLOOR, SHARED_FLOOR * shared)
        weights = noise_weights**2 * robust_weights(errors, power, floor)
        weights /= weights.max()
    return weights


def endmember_brightness(amounts: Array, portion: float = 0.0) -> Array:
    """Return the factor for each endmember that gives its purest pixels a median sum of 1."""
    members = [amounts[:, chosen] for chosen in purest(amounts, BRIGHTNESS_SHARE, portion)]
    brightness = np.array([np.median(m.sum(axis=0)) if m.size else 1.0 for m in members])
    for _ in range(BRIGHTNESS_ROUNDS):
        # A trace of a dark material, which may be mere misfit, must not pass for a large area.
        areas = 1 / np.maximum(brightness, DARK * brightness[:, None])
        sums = [np.median(area @ m) if m.size else 1.0 for area, m in zip(areas, members)]
        brightness *= np.clip(sums, 0.5, 2)
    return brightness


def restrained(pixels: Array, free: Inversion, progress: Progress = no_progress) -> Inversion:
    """Return the inversion with `brightness_weight` and `room_weight` set from the scene.

    Each is the variance of an error over that of the brightness. Both vanish without noise, and
    the first is negligible under shade.
    """
    pixels = thinned(pixels)
    amounts = free.amounts(pixels, progress)
    roots = np.sqrt(free.band_weights)
    moments = second_moments(residuals_of(pixels, free.endmembers, amounts)) * np.outer(
        roots, roots
    )
    spread = np.clip(np.sqrt(np.mean((amounts.sum(axis=0) - 1) ** 2)), *BRIGHTNESS_SPREAD)
    noise, variability = np.median(np.diag(moments)), np.linalg.eigvalsh(moments)[-1]
    return replace(
        free,
        brightness_weight=float(BRIGHTNESS_FIRMNESS * noise / spread**2),
        room_weight=float(ROOM_FIRMNESS * variability / spread**2),
    )


def area_inversion(
    pixels: Array, endmembers: Array, band_weights: Array, progress: Progress = no_progress
) -> Inversion:
    """Scale endmembers of arbitrary brightness so that fractions are areas, and invert by them."""
    amounts = Inversion(endmembers, band_weights).amounts(pixels, subprogress(progress, 0, 0.9))
    free = Inversion(endmembers * endmember_brightness(amounts, BRIGHTNESS_PORTION), band_weights)
    return restrained(pixels, free, subprogress(progress, 0.9, 1))


class Estimator(Protocol):
    """Estimates fractions from a few projections of a pixel, so its spectrum need not be kept.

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
        """Return the fractions, and the error within the basis."""
        return self.given(self.inversion.solve(self.to_projections @ coefficients), coordinates)

    def given(self, amounts: Array, coordinates: Array) -> tuple[Array, Array]:
        """Return the fractions and the error within the basis, for amounts that are known."""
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
