"""Learn from plots of known cover: correct what labelled spectra taught, or start from nothing."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..arrays import Array
from ..monitor import Progress
from ..survey.estimation import PRECISION
from ..unmixing.intervals import Z80, Margins
from ..unmixing.problem import Problem
from .correction import fit_correction
from .labelled import Labelled
from .learn import CHECK_SIZE, Learned, scene_pixels
from .regression import CoverEstimator, Envelope, corrected, uncorrected
from .simulation import Recipes, Space, plain_mixtures

#: With fewer, a plot that is left out cannot be predicted from the rest.
LEAST_TO_LEARN = 3
#: The errors of fewer plots than this may widen the intervals of the labels, but not narrow them.
LEAST_TO_NARROW = 10
#: An error's variance goes with f (1 - f) plus this, since an absent class has errors too.
PURE_VARIANCE = 0.003
#: Rarer classes are absent from most plots, so they say little of the intervals' width.
COMMON_SHARE = 0.05
#: Intervals are at least this many standard deviations wide, even where most plots are pure.
LEAST_Z = 0.35


@dataclass(frozen=True)
class PlotSpectra:
    """Plots, with the labels' classes first and then those that only plots have."""

    spectra: Array  #: (bands, plots), weighted
    fractions: Array  #: (plots, classes)
    weights: Array


@dataclass(frozen=True)
class Corrected:
    """An estimator that has learned from plots."""

    estimator: CoverEstimator
    margins: Margins
    #: (bands, classes), weighted.
    means: Array
    #: Each plot's fractions, as learned from all the other plots.
    left_out: Array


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


def class_means(plots: PlotSpectra, known: Array) -> Array:
    """Return the (bands, K) `known` spectra, and those that fit the plots for the other classes.

    Each is drawn weakly to the mean of the plots that hold it, since a class may never be alone.
    """
    labelled, new = np.split(plots.fractions, [known.shape[1]], axis=1)
    usual = plots.spectra @ (new / new.sum(axis=0))
    rest, pull = plots.spectra - known @ labelled.T, 0.1
    found = np.linalg.solve(
        new.T @ new + pull * np.eye(new.shape[1]), (rest @ new + pull * usual).T
    )
    return np.hstack([known, np.maximum(found.T, np.minimum(usual, 0))])


def learn_from_plots(
    problem: Problem,
    plots: PlotSpectra,
    taught: tuple[Labelled, Learned] | None,
    progress: Progress,
) -> Corrected:
    """Return the estimator. `taught` is weighted labelled spectra, and what was learned of them."""
    pixels, classes = scene_pixels(problem), plots.fractions.shape[1]
    spectra, labels = plots.spectra, plots.fractions.argmax(axis=1)
    if taught:
        labelled, learned = taught
        basis, regressor = learned.estimator.basis, learned.estimator.regressor
        shown = labelled.take(learned.kept)
        spectra, labels = np.hstack([spectra, shown.spectra]), np.append(labels, shown.labels)
    else:
        basis, regressor = Space.of(pixels, plots.spectra).basis, None
    points = (plots.spectra.T @ basis).astype(np.float32)
    mapped = uncorrected(regressor, points, classes)
    correction, left_out = fit_correction(
        pixels.T @ basis, points, mapped, plots.fractions, plots.weights, progress
    )
    margins = margins_from_errors(left_out, plots.fractions, plots.weights)
    if taught and len(points) < LEAST_TO_NARROW:
        margins = _at_least(margins, learned.margins)

    means = class_means(plots, labelled.means if taught else spectra[:, :0])
    rng = np.random.default_rng([problem.options.seed, 4])
    labels = np.unique(labels, return_inverse=True)[1]  # a class may be the main one of no plot
    recipes = Recipes.random(np.ones(labels.max() + 1), CHECK_SIZE, rng)
    rows = (spectra.T @ basis).astype("f4")
    mixtures = plain_mixtures(rows, labels, np.ones(len(labels)), recipes, rng)
    envelope = Envelope.of(
        (means.T @ basis).astype("f4"), mixtures, corrected(regressor, correction, mixtures)
    )
    return Corrected(
        CoverEstimator(basis, regressor, envelope, correction), margins, means, left_out
    )
