"""Learn cover from plots: correct a fit to labelled spectra, or use the plots alone."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..arrays import Array
from ..monitor import Progress
from ..survey.estimation import PRECISION
from ..unmixing.intervals import Z80, Margins
from ..unmixing.problem import Problem
from .correction import fit_correction
from .learn import CHECK_SIZE, CoverFit, scene_pixels
from .regression import CoverEstimator, Envelope, corrected, uncorrected
from .simulation import Recipes, Space, plain_mixtures

#: With fewer, a plot that is left out cannot be predicted from the rest.
LEAST_TO_LEARN = 3
#: The errors of fewer plots than this may widen the intervals of the labels, but not narrow them.
LEAST_TO_NARROW = 10
#: An error's variance is proportional to f (1 - f) plus this, since an absent class has errors too.
PURE_VARIANCE = 0.003
#: Rarer classes are absent from most plots, so they say little of the intervals' width.
COMMON_SHARE = 0.05
#: Intervals are at least this many standard deviations wide, even where most plots are pure.
LEAST_Z = 0.35


@dataclass(frozen=True)
class PlotSpectra:
    """The plots' spectra and cover. The labels' classes come first, then those only plots have."""

    spectra: Array  #: (bands, plots), weighted
    fractions: Array  #: (plots, classes)
    weights: Array


def margins_from_errors(found: Array, surveyed: Array, weights: Array) -> Margins:
    """Return margins that hold 80% of the errors of (plots, classes) cross-validated fractions."""
    weights, errors = weights / weights.sum(), np.abs(found - surveyed)
    shapes = found * (1 - found) + PURE_VARIANCE
    pooled = (weights @ errors**2).sum() / (weights @ shapes).sum()
    scales = (weights @ errors**2 / (weights @ shapes) + pooled) / 2 + 1e-6
    shares = weights @ surveyed
    common = shares >= min(COMMON_SHARE, shares.max())
    scores = ((errors - PRECISION) / np.sqrt(scales * shapes))[:, common].ravel()
    order = np.argsort(scores)
    below = np.cumsum(np.repeat(weights, common.sum())[order]) / common.sum()
    # As in conformal prediction, a new error is ranked among these and itself.
    level = 0.8 * (1 + 1 / len(scores))
    z = max(float(np.interp(level, below, scores[order])), LEAST_Z)
    variances = (scales * (z / Z80) ** 2)[:, None]
    return Margins(variances * np.append(np.full(len(scales), PURE_VARIANCE), 1))


def _at_least(margins: Margins, earlier: Margins) -> Margins:
    """Return the wider of each term. `earlier` may lack the last classes."""
    terms, known = margins.terms.copy(), np.arange(len(earlier.terms))
    block = np.ix_(known, np.append(known, -1))
    terms[block] = np.maximum(terms[block], earlier.terms)
    return Margins(terms)


def class_means(plots: PlotSpectra, known: Array | None) -> Array:
    """Return (bands, classes) mean spectra: the `known` ones, then those fitted to the plots.

    A fitted one is shrunk slightly towards the mean of the plots that hold its class, since the
    class may never occur alone.
    """
    known = plots.spectra[:, :0] if known is None else known
    labelled, new = np.split(plots.fractions, [known.shape[1]], axis=1)
    usual = plots.spectra @ (new / new.sum(axis=0))
    rest, pull = plots.spectra - known @ labelled.T, 0.1
    found = np.linalg.solve(
        new.T @ new + pull * np.eye(new.shape[1]), (rest @ new + pull * usual).T
    )
    return np.hstack([known, np.maximum(found.T, np.minimum(usual, 0))])


def plot_margins(plots: PlotSpectra, predicted: Array, from_labels: Margins | None) -> Margins:
    """Return the margins for cross-validated fractions. A few plots cannot narrow the labels'."""
    margins = margins_from_errors(predicted, plots.fractions, plots.weights)
    if from_labels and len(predicted) < LEAST_TO_NARROW:
        return _at_least(margins, from_labels)
    return margins


def learn_from_plots(
    problem: Problem, plots: PlotSpectra, means: Array, fit: CoverFit | None, progress: Progress
) -> tuple[CoverEstimator, Array]:
    """Correct the `fit` to labelled spectra by the plots, or learn from the plots alone.

    `means` are the `class_means`. Returns the estimator, and each plot's fractions as predicted
    from all the other plots.
    """
    pixels, classes = scene_pixels(problem), plots.fractions.shape[1]
    spectra, labels = plots.spectra, plots.fractions.argmax(axis=1)
    if fit:
        basis, regressor = fit.estimator.basis, fit.estimator.regressor
        spectra = np.hstack([spectra, fit.labelled.spectra])
        labels = np.append(labels, fit.labelled.labels)
    else:
        basis, regressor = Space.of(pixels, plots.spectra).basis, None
    points = (plots.spectra.T @ basis).astype(np.float32)
    mapped = uncorrected(regressor, points, classes)
    correction, predicted = fit_correction(
        pixels.T @ basis, points, mapped, plots.fractions, plots.weights, progress
    )

    rng = np.random.default_rng([problem.options.seed, 4])
    labels = np.unique(labels, return_inverse=True)[1]  # a class may be the main one of no plot
    recipes = Recipes.random(np.ones(labels.max() + 1), CHECK_SIZE, rng)
    rows = (spectra.T @ basis).astype("f4")
    mixtures = plain_mixtures(rows, labels, np.ones(len(labels)), recipes, rng)
    envelope = Envelope.of(
        (means.T @ basis).astype("f4"), mixtures, corrected(regressor, correction, mixtures)
    )
    return CoverEstimator(basis, regressor, envelope, correction), predicted
