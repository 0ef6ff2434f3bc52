"""Correct mapped fractions by a Gaussian process, fitted to their errors at plots of known cover.

Its kernel sums four terms: a constant, a linear one in the mapped fractions, and a linear and an
exponential one in the spectrum. The terms' variances are averaged over a grid by their marginal
likelihood, so nothing is tuned, and few plots give a small correction. It is solved as a ridge
regression on basis functions, so that the cost grows only linearly with the plots.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from itertools import product
from typing import Any

import numpy as np

from ..arrays import Array, decode, encode
from ..monitor import Progress
from .network import Whitening

#: The exponential term is exact up to this many plots, and a Nyström approximation beyond.
MOST_CENTRES = 250
#: Its length scale, in standard deviations of the scene's features.
LENGTH_SCALE = 2.0
#: The grid of each term's variance, relative to the plots' noise.
VARIANCES = (0.03, 0.3, 3.0, 30.0)
CONSTANT_VARIANCES = (0.01, 0.3, 10.0)
#: A point of the grid with less of the posterior than this is left out.
LEAST_POSTERIOR = 1e-3
#: A surveyed fraction up to this says only that the class is absent.
ABSENT = 0.005
CENSORING_ROUNDS = 3
#: Projecting on the simplex biases the totals. This share of that bias, as the plots show it, is
#: taken off. All of it would pass on too much of the plots' noise.
BIAS_SHARE = 0.5


def onto_simplex(values: Array) -> Array:
    """Return the nearest fractions, ≥ 0 and summing to 1, to each row.

    >>> onto_simplex(np.array([[0.9, 0.3, -0.4]])).round(2).tolist()
    [[0.8, 0.2, 0.0]]
    """
    ranks = np.arange(1, values.shape[1] + 1, dtype=values.dtype)
    levels = (np.cumsum(-np.sort(-values, axis=1), axis=1) - 1) / ranks
    return np.maximum(values - levels.max(axis=1, keepdims=True), 0)


def _exponential_kernel(features: Array, centres: Array) -> Array:
    squares = features @ (-2 * centres.T)
    squares += np.einsum("nd,nd->n", features, features)[:, None]
    # Near a centre the root would magnify rounding errors. The 1e-3 rounds the kernel's peak.
    squares += np.einsum("nd,nd->n", centres, centres) + 1e-3
    distances = np.sqrt(np.abs(squares, out=squares), out=squares)
    return np.exp(np.multiply(distances, -1 / LENGTH_SCALE, out=distances), out=distances)


@dataclass(frozen=True)
class Correction:
    """Takes points in the subspace, and their mapped fractions, to corrected fractions."""

    whitening: Whitening
    centres: Array
    #: (1 + classes + dimensions + centres, classes), for the four terms in turn.
    coefficients: Array

    def __call__(self, points: Array, mapped: Array) -> Array:
        """Return (N, classes) fractions."""
        features = self.whitening(points)
        ends = np.cumsum([1, mapped.shape[1], features.shape[1]])
        constant, by_map, by_spectrum, by_centre = np.split(self.coefficients, ends)
        change = _exponential_kernel(features, self.centres) @ by_centre
        return onto_simplex(mapped + change + constant + mapped @ by_map + features @ by_spectrum)

    def to_dict(self) -> dict[str, Any]:
        """Return the correction as JSON data."""
        arrays = {"centres": encode(self.centres), "coefficients": encode(self.coefficients)}
        return {"whitening": self.whitening.to_dict(), **arrays}

    @classmethod
    def from_dict(cls, entry: dict[str, Any], size: int, classes: int) -> Correction:
        """Undo `to_dict`, for points of this size."""
        centres = decode(entry["centres"], (None, size))
        if len(centres) > MOST_CENTRES:
            raise ValueError("its correction has too many centres")
        coefficients = decode(entry["coefficients"], (1 + classes + size + len(centres), classes))
        return cls(Whitening.from_dict(entry["whitening"], size), centres, coefficients)


class Ridge:
    """Ridge regressions on one (N, terms) design, each with its own prior variances."""

    def __init__(self, design: Array, priors: Array, targets: Array, progress: Progress) -> None:
        """Weigh the (regressions, terms) `priors` by how well each explains the `targets`."""
        self._design, self._gram = design, design.T @ design
        moments, evidence = design.T @ targets, np.empty(len(priors))
        # The errors of K classes sum to zero, so they have K - 1 degrees of freedom.
        freedom, total = targets.shape[1] - 1, (targets**2).sum()
        for number, prior in enumerate(priors):
            progress(number / len(priors))
            precision = self._gram + np.diag(1 / prior)
            misfit = total - (moments * np.linalg.solve(precision, moments)).sum()
            volume = np.linalg.slogdet(precision)[1] + np.log(prior).sum()
            evidence[number] = -freedom / 2 * (len(design) * np.log(max(misfit, 1e-12)) + volume)
        posterior = np.exp(evidence - evidence.max())
        kept = posterior > LEAST_POSTERIOR * posterior.sum()
        self._parts = []
        for weight, prior in zip(posterior[kept] / posterior[kept].sum(), priors[kept]):
            inverse = np.linalg.inv(self._gram + np.diag(1 / prior))
            leverage = np.einsum("nt,nt->n", design @ inverse, design)
            self._parts.append((weight, inverse, np.maximum(1 - leverage, 1e-6)[:, None]))

    def coefficients(self, targets: Array) -> Array:
        """Return the (terms, classes) posterior mean."""
        moments = self._design.T @ targets
        return np.sum([weight * inverse @ moments for weight, inverse, _ in self._parts], axis=0)

    def left_out_errors(self, targets: Array) -> Array:
        """Return each target minus its prediction from all the others, in closed form."""
        moments = self._design.T @ targets
        errors = np.zeros(targets.shape)
        for weight, inverse, remainder in self._parts:
            errors += weight * (targets - self._design @ (inverse @ moments)) / remainder
        return errors


def _latent(ridge: Ridge, surveyed: Array, mapped: Array) -> Array:
    """Return the surveyed fractions, with those of absent classes as far below 0 as is likely.

    Taken as exactly 0, they would bend the fit away from the many places where a class is absent.
    """
    from scipy.special import erfcx  # slow to import

    latent, absent = surveyed, surveyed <= ABSENT
    for _ in range(CENSORING_ROUNDS):
        errors = ridge.left_out_errors(latent - mapped)
        expected, spread = latent - errors, np.sqrt((errors**2).mean(axis=0)) + 1e-6
        # The mean of a normal that is cut off at 0.
        below = expected - spread * np.sqrt(2 / np.pi) / erfcx(
            (expected / spread).clip(-20) / 2**0.5
        )
        latent = np.where(absent, np.minimum(below, 0), surveyed)
    return latent


def fit_correction(
    scene: Array, points: Array, mapped: Array, surveyed: Array, weights: Array, progress: Progress
) -> tuple[Correction, Array]:
    """Return the correction, and each plot's fractions as corrected by all the other plots.

    `scene` and `points` are rows in the subspace: of the scene's pixels, and of the plots.
    """
    whitening = Whitening.of(scene, 0.5)
    whitening = replace(whitening, axes=whitening.axes / np.float32(len(whitening.axes) ** 0.5))
    features = whitening(points).astype(float)
    centres = features[np.unique(np.linspace(0, len(points) - 1, MOST_CENTRES).astype(int))]
    values, vectors = np.linalg.eigh(_exponential_kernel(centres, centres))
    to_basis = vectors / np.sqrt(np.maximum(values, 1e-4))
    usual = mapped.mean(axis=0)
    terms = [np.ones((len(points), 1)), mapped - usual, features]
    terms.append(_exponential_kernel(features, centres) @ to_basis)
    grid = np.array(list(product(CONSTANT_VARIANCES, *[VARIANCES] * 3)))
    priors = np.repeat(grid, [term.shape[1] for term in terms], axis=1)

    ridge = Ridge(np.hstack(terms), priors, surveyed - mapped, progress)
    latent = _latent(ridge, surveyed, mapped)
    left_out = latent - ridge.left_out_errors(latent - mapped)
    bias = BIAS_SHARE * np.average(surveyed - onto_simplex(left_out), axis=0, weights=weights)

    coefficients = ridge.coefficients(latent - mapped)
    coefficients[0] += bias - usual @ coefficients[1 : 1 + len(usual)]
    coefficients[-len(centres) :] = to_basis @ coefficients[-len(centres) :]
    correction = Correction(whitening, centres.astype("f4"), coefficients.astype("f4"))
    return correction, onto_simplex(left_out + bias)
