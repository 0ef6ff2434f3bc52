"""Simulate pixels of known cover: mix labelled spectra, and add the scene's noise and residuals.

Everything here is in a subspace of the bands, with a row for each spectrum.
"""

from __future__ import annotations

from contextlib import suppress
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..arrays import Array
from ..monitor import Progress
from ..spectra.noise import principal_axes, second_moments
from .regression import brightness_of

#: Beyond this many components, real scenes hold noise.
DIMENSIONS = 25
#: How often a pixel has one, two, three or four materials, until the scene says otherwise.
MATERIAL_COUNT_ODDS = (0.25, 0.35, 0.25, 0.15)
#: The spread of a material's brightness from place to place, as a logarithm.
BRIGHTNESS = 0.12
#: How often a material lies in a cast shadow, and how bright it is there. Without that, the
#: darkest class takes every shadow.
SHADED, SKYLIGHT = 0.03, 0.3
#: The spread of a smooth gain across the bands, as between two sensors or two days.
TILT, TILT_TERMS = 0.07, 4
#: A few spectra understate how a class varies, so each also varies this much as the others do.
POOLED_VARIATION = 0.4
#: A fit's residual understates its error, part of which is absorbed by other materials.
RESIDUAL_GAIN = 1.5
#: A residual beyond this many times the median belongs to a cloud or a missing class.
OUTLIER_FACTOR = 4.0


@dataclass(frozen=True)
class Space:
    """The subspace of a scene and its labelled spectra."""

    basis: Array  #: (bands, dimensions), orthonormal
    #: Matrices that each multiply a spectrum by a smooth wave across the bands.
    tilts: Array

    @classmethod
    def of(cls, pixels: Array, spectra: Array) -> Space:
        """Build the subspace of (bands, N) pixels and spectra, giving both sets equal weight."""
        scene_moments, spectra_moments = second_moments(pixels), second_moments(spectra)
        axes = principal_axes(
            scene_moments / np.trace(scene_moments) + spectra_moments / np.trace(spectra_moments)
        )[1]
        basis = axes[:, :DIMENSIONS].astype(np.float32)
        orders = np.arange(1, TILT_TERMS + 1)[:, None]
        waves = np.cos(orders * np.linspace(0, np.pi, len(basis))) / orders
        return cls(basis, np.array([basis.T * wave @ basis for wave in waves], np.float32))


class Recipes(NamedTuple):
    """What simulated pixels are made of: (parts, N) classes, and the share of each part."""

    classes: Array
    shares: Array

    @classmethod
    def random(cls, prior: Array, size: int, rng: np.random.Generator) -> Recipes:
        """Draw pixels whose classes are as common as the `prior` says."""
        parts = len(MATERIAL_COUNT_ODDS)
        classes = rng.choice(len(prior), (parts, size), p=prior / prior.sum())
        shares = rng.standard_exponential((parts, size), np.float32) + 1e-6
        shares *= np.arange(parts)[:, None] <= rng.choice(parts, size, p=MATERIAL_COUNT_ODDS)
        return cls(classes, shares / shares.sum(axis=0))

    def take(self, index: Array) -> Recipes:
        """Return these pixels."""
        return Recipes(self.classes[:, index], self.shares[:, index])

    def fractions(self, count: int) -> Array:
        """Return the (N, classes) cover."""
        fractions = np.zeros((self.shares.shape[1], count), np.float32)
        for classes, shares in zip(*self):
            fractions[np.arange(len(fractions)), classes] += shares
        return fractions


def plain_mixtures(
    spectra: Array, labels: Array, weights: Array, recipes: Recipes, rng: np.random.Generator
) -> Array:
    """Return mixtures of varying brightness. Within its class, a spectrum is drawn by `weights`."""
    order = np.argsort(labels, kind="stable")
    # The weights of each class add up to 1, so class c spans the interval from c to c + 1.
    ends = np.cumsum(weights[order] / np.bincount(labels, weights)[labels[order]])
    draws = recipes.classes + rng.uniform(1e-6, 1 - 1e-6, recipes.classes.shape)
    lit = recipes.shares * np.exp(BRIGHTNESS * rng.standard_normal(draws.shape, np.float32))
    lit[rng.random(draws.shape) < SHADED] *= SKYLIGHT
    return np.einsum("pnd,pn->nd", spectra[order[np.searchsorted(ends, draws)]], lit)


def scene_residuals(points: Array, spectra: Array, progress: Progress) -> Array:
    """Return what is left of real pixels after their best fit by all the spectra."""
    from scipy.optimize import nnls  # slow to import

    residuals, columns = points.copy(), spectra.T.astype(float)
    for number, point in enumerate(points):
        progress(number / len(points))
        with suppress(RuntimeError):  # it may cycle on dependent spectra
            residuals[number] -= columns @ nnls(columns, point, maxiter=30 * len(spectra))[0]
    sizes = np.linalg.norm(residuals, axis=1)
    return residuals[sizes <= OUTLIER_FACTOR * np.median(sizes)]


def variations_of(spectra: Array, labels: Array) -> Array:
    """Return how each spectrum's shape differs from its class's mean, for a length of 1."""
    members = np.eye(labels.max() + 1, dtype=np.float32)[labels]
    means = members @ (members.T @ spectra / members.sum(axis=0)[:, None])
    lengths = np.linalg.norm(spectra, axis=1, keepdims=True)
    differences = spectra - means * brightness_of(spectra, means)[:, None]
    return differences / np.maximum(lengths, 0.3 * lengths.mean())


@dataclass(frozen=True)
class Mixer:
    """Simulates pixels from labelled spectra and the scene's residuals."""

    space: Space
    spectra: Array
    labels: Array
    #: How much each spectrum counts within its class.
    weights: Array
    variations: Array
    residuals: Array

    @classmethod
    def of(cls, space: Space, spectra: Array, labels: Array, residuals: Array) -> Mixer:
        """Build the mixer for labelled spectra in the subspace."""
        weights = 1 / np.bincount(labels)[labels]
        return cls(space, spectra, labels, weights, variations_of(spectra, labels), residuals)

    def mix(self, recipes: Recipes, rng: np.random.Generator) -> tuple[Array, Array]:
        """Return mixtures with the scene's own noise and misfit, and their fractions."""
        clean = plain_mixtures(self.spectra, self.labels, self.weights, recipes, rng)
        mixtures, size = clean.copy(), len(clean)

        def factors(spread: float) -> Array:
            return spread * rng.standard_normal((size, 1), np.float32)

        def some(rows: Array) -> Array:
            return rows[rng.integers(len(rows), size=size)]

        for tilt in self.space.tilts:
            mixtures += clean @ tilt * factors(TILT)
        lengths = np.sqrt(np.einsum("nd,nd->n", clean, clean))[:, None]
        mixtures += some(self.variations) * (lengths * factors(POOLED_VARIATION))
        mixtures += some(self.residuals) * factors(RESIDUAL_GAIN)
        return mixtures, recipes.fractions(self.labels.max() + 1)
