"""A map's accuracy and its classes' areas, estimated from a sample of the ground.

This is the generalised regression estimator (Särndal, Swensson and Wretman 1992, chapter 6):

    share = the map's mean + the sample's mean error + b · (the map's mean - its mean at the sample)

It is design-based: a poor map widens the bounds, and does not bias the estimate.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..arrays import Array

#: Nobody surveys cover to better than a percent, so a miss that small counts as inside.
PRECISION = 0.01
#: What the rows of a comparison are: plots with design weights, plots with none, or pixels.
WEIGHTED_PLOTS, PLOTS, PIXELS = "weighted plots", "plots", "pixels"
#: Or the samples that the map learned from, which say nothing of its areas.
SAMPLES = "samples"

#: Of the bounds on an area.
CONFIDENCE = 0.95
#: Fewer plots, or clusters of pixels, say too little of their own scatter.
LEAST_PLOTS = 5
#: Shrinks the slopes b towards 0, which is the difference estimator. Small samples need it.
RIDGE = 0.45
#: A class that the sample is short of has its variance raised by at most this factor.
MOST_SHORTFALL = 4


@dataclass(frozen=True)
class Comparison:
    """Surveyed and mapped fractions, with a row for each plot or pixel and a column per class."""

    names: list[str]
    surveyed: Array
    mapped: Array
    #: The lower and the upper end of the 80% intervals, if the map has them.
    bounds: tuple[Array, Array] | None
    #: How much of the map each row stands for, on any scale.
    weights: Array
    kind: str
    #: Whether they are spread over the whole map, so that they can correct its areas.
    representative: bool
    #: The same number for rows that lie together, and so are not independent.
    clusters: Array | None = None


class Accuracy(NamedTuple):
    """A class's errors, in fractions of a pixel. The bias is mapped minus surveyed."""

    name: str
    bias: float
    mae: float
    rmse: float
    #: 1 - squared error / variance. NaN if the surveyed cover is the same everywhere.
    r2: float
    #: The share of the surveyed fractions that lie in the 80% intervals, or NaN.
    inside: float


def accuracy_of(comparison: Comparison) -> list[Accuracy]:
    """Return each class's accuracy, weighted so that it holds for the ground that was sampled."""
    weights, surveyed = comparison.weights / comparison.weights.sum(), comparison.surveyed
    errors = comparison.mapped - surveyed
    squared, variance = weights @ errors**2, weights @ (surveyed - weights @ surveyed) ** 2
    inside = np.full(len(comparison.names), np.nan)
    if comparison.bounds:
        lower, upper = comparison.bounds
        inside = weights @ ((lower - PRECISION <= surveyed) & (surveyed <= upper + PRECISION))
    r2 = 1 - squared / np.where(variance > 1e-12, variance, np.nan)
    figures = np.array([weights @ errors, weights @ np.abs(errors), np.sqrt(squared), r2, inside])
    return [Accuracy(name, *row) for name, row in zip(comparison.names, figures.T.tolist())]


def misplaced_share(comparison: Comparison) -> float:
    """Return the share of the area that is in the wrong class: ½ Σ|mapped - surveyed|."""
    errors = np.abs(comparison.mapped - comparison.surveyed).sum(axis=1) / 2
    return float(np.average(errors, weights=comparison.weights))


@dataclass(frozen=True)
class Shares:
    """Each class's share of the map's area, from 0 to 1."""

    estimate: Array
    lower: Array
    upper: Array

    @property
    def margin(self) -> float:
        """The largest half-width of the bounds."""
        return float((self.upper - self.lower).max() / 2)


def independent_units(comparison: Comparison) -> int:
    """Return the number of plots, or of clusters of pixels."""
    clusters = comparison.clusters
    return len(comparison.weights) if clusters is None else len(np.unique(clusters))


def _regression(comparison: Comparison, weights: Array, means: Array) -> tuple[Array, Array]:
    """Return the estimate, and each row's residual when it is left out of the regression."""
    errors, at_sample = comparison.surveyed - comparison.mapped, weights @ comparison.mapped
    centred, bias = comparison.mapped - at_sample, weights @ errors
    ridge = RIDGE / independent_units(comparison) * np.eye(len(means))
    solved = np.linalg.solve((centred.T * weights) @ centred + ridge, centred.T)
    slopes = (solved * weights) @ (errors - bias)
    leverage = weights * (1 + np.einsum("nk,kn->n", centred, solved))
    residuals = (errors - bias - centred @ slopes) / np.maximum(1 - leverage, 0.1)[:, None]
    return means + bias + (means - at_sample) @ slopes, residuals


def _widened(variances: Array, means: Array, at_sample: Array, estimate: Array) -> Array:
    """Widen the variances where a small sample has probably missed a class's large errors.

    That is where it holds less of the class than the map does, or scatters less than the others.
    """
    shares = (means + estimate.clip(0, 1)) / 2
    binomial = shares * (1 - shares)
    pooled = binomial * variances.sum() / max(binomial.sum(), 1e-12)
    variances = variances * np.clip(means / np.maximum(at_sample, 1e-9), 1, MOST_SHORTFALL)
    return np.maximum(variances, (variances + pooled) / 2)


def estimate_shares(comparison: Comparison, means: Array, pixels: float) -> Shares:
    """Correct the `means` of a map that has this many valid pixels."""
    from scipy.special import stdtrit  # slow to import

    weights, count = comparison.weights / comparison.weights.sum(), independent_units(comparison)
    estimate, residuals = _regression(comparison, weights, means)
    parts = weights[:, None] * (residuals - weights @ residuals)
    if comparison.clusters is not None:
        rows, parts = parts, np.zeros((count, len(means)))
        np.add.at(parts, np.unique(comparison.clusters, return_inverse=True)[1], rows)
    unsampled = max(1 - len(weights) / pixels, 0.0)  # the finite population correction
    squares = np.maximum((parts**2).sum(axis=0), 1e-30)
    variances = _widened(squares, means, weights @ comparison.mapped, estimate)
    error, t = np.sqrt(unsampled * variances), stdtrit(count - 1, (1 + CONFIDENCE) / 2)
    # Johnson's (1978) correction. A few large errors of one sign mean that more were missed.
    shift = error * (parts**3).sum(axis=0) / squares**1.5 * (2 * t**2 + 1) / 6
    shift = shift.clip(-t * error / 2, t * error / 2)
    # A class that no plot shows has no scatter, and may yet cover 3 / n (the rule of three).
    seen = (comparison.surveyed > 0).sum(axis=0)
    unseen = np.maximum(1 - seen / 3, 0) * unsampled * 3 / count
    shares = estimate.clip(0) / estimate.clip(0).sum()
    lower = np.minimum(estimate + shift - t * error, shares)
    upper = np.maximum(estimate + shift + t * error, shares + unseen)
    return Shares(shares, lower.clip(0, 1), upper.clip(0, 1))


def plots_needed(count: int, margin: float, wanted: float, pixels: float) -> int:
    """Return how many more plots bring a margin down to the one that is wanted.

    >>> plots_needed(50, 0.06, 0.03, 1e9), plots_needed(50, 0.06, 0.07, 1e9)
    (150, 0)
    """
    if margin <= wanted:
        return 0
    total = 1 / ((wanted / margin) ** 2 * (1 / count - 1 / pixels) + 1 / pixels)
    return max(int(np.ceil(total - count)), 1)
