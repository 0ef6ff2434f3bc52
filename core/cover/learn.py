"""Train a regression from a pixel to its classes' fractions, given labelled spectra.

1. Train on simulated mixtures of the spectra.
2. Map the scene. Simulate again, with mixtures like those in the map and with the scene's purest
   pixels as further spectra, and train on. This is expectation-maximisation of the prior.
3. Repeat step 1 with each half of the spectra. Their disagreement widens the intervals.
4. If samples marked on the scene contradict each other, use the scene's endmembers too.

Only step 4 runs RRLbS. Pixels marked at 30 m are often mixed, and a regression on them learns their
errors. RRLbS's abundances follow the scene's main structure, so fitting the first map by them
keeps what that map has right and drops the rest.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..arrays import Array, thinned
from ..monitor import Progress, subprogress
from ..spectra.similarity import fractions
from ..unmixing import nnls
from ..unmixing.abundance import area_inversion
from ..unmixing.ensemble import rough_endmembers
from ..unmixing.intervals import Margins, variance_terms
from ..unmixing.problem import Problem
from .labelled import Labelled, confirmed, distinct, halves
from .network import BATCH
from .regression import CoverEstimator, Envelope, Regressor, brightness_of
from .simulation import Mixer, Recipes, Space, plain_mixtures, scene_residuals

#: The error level is an error's standard deviation over √(f (1 - f)), for a fraction f. This is its
#: value on surveyed ground with many bands. With `FEW_BANDS` it would be twice that.
USUAL_LEVEL, FEW_BANDS = 0.3, 3
#: The weight of the simulation's own level, in a geometric mean with the usual one.
SIMULATION_WEIGHT = 0.25
#: Fewer distinct spectra or marked features than this widen the intervals, by this power.
ENOUGH_LABELS, FEW_LABELS_POWER = 20, 0.35

#: No one number of endmembers suits every scene, so the maps for these numbers are averaged.
COUNTS = (3, 4, 5, 6, 8)
#: A regression on half the samples has at least twice the error of one on all, which biases the
#: estimated weight towards the endmembers. So below the first value the endmembers are not used,
#: and from the second they are used alone.
WEIGHT_RANGE = (0.45, 0.7)

#: How many of the scene's pixels are used, and how many of those give their residuals.
SCENE_PIXELS, RESIDUAL_PIXELS = 2500, 800
#: Rounds of step 2, and the round in which the classes adopt the scene's pure pixels as spectra.
ROUNDS, ADOPTING_ROUND = 4, 2
#: Simulated pixels in a round. The last has more.
ROUND_SIZE, LAST_SIZE = 100 * BATCH, 400 * BATCH
#: The share of the first guess in each new prior. With none, trees swallow low vegetation.
PULL = 0.4
#: A class adopts up to `ADOPTED` pixels in which its fraction is over `ADOPTED_PURITY`. Together
#: they get up to `ADOPTED_SHARE` of the weight of its spectra.
ADOPTED, ADOPTED_PURITY, ADOPTED_SHARE = 30, 0.7, 0.6
#: Errors are measured on this many simulated pixels. Each real pixel is matched to this many.
CHECK_SIZE, MATCHES = 8000, 8
#: How often the spectra are halved. Once leaves too much to chance.
SPLITS = 3


@dataclass(frozen=True)
class CoverFit:
    """An estimator that was trained on labelled spectra, and what is known of its errors."""

    estimator: CoverEstimator
    margins: Margins
    #: The weighted spectra that it was trained on, and their indices among those given.
    labelled: Labelled
    kept: Array
    #: (classes, classes): the share of each row's class that is mapped as each column's.
    confusion: Array
    #: For `run.json`.
    resolved: dict[str, Any]


def _trained(
    mixtures: Array, fractions: Array, rng: np.random.Generator, progress: Progress
) -> Regressor:
    regressor = Regressor.untrained(mixtures[: len(mixtures) // 8], fractions.shape[1], rng)
    regressor.train(mixtures, fractions, progress)
    return regressor


def _pure_pixels(cover: Array, label: int, problem: Problem) -> Array:
    """Return the indices of the pixels that a class adopts, which the guidance chooses.

    Learned guidance is how pure the map says that a pixel is. The other modes are for ablation.
    """
    mode, fraction = problem.options.guidance_mode, cover[:, label]
    least = {"learned": ADOPTED_PURITY, "none": 1}.get(mode, 0.5)
    pure = np.flatnonzero(fraction > least)
    if mode == "initial":
        return pure[np.argsort(-problem.guidance[pure], kind="stable")[:ADOPTED]]
    # An even spread, since the very purest are those that the labelled spectra describe already.
    return pure[np.argsort(pure * 0.6180339887 % 1)[:ADOPTED]]


def _adopt(mixer: Mixer, points: Array, cover: Array, problem: Problem) -> Mixer:
    """Add the scene's pure pixels to their classes, less what they hold of the other classes."""
    spectra, labels, within = [mixer.spectra], [mixer.labels], [mixer.weights.copy()]
    means = (np.eye(cover.shape[1])[mixer.labels].T * mixer.weights) @ mixer.spectra
    for label in range(cover.shape[1]):
        pure = _pure_pixels(cover, label, problem)
        share, expected = cover[pure, label, None], cover[pure] @ means
        others = (expected - share * means[label]) * brightness_of(points[pure], expected)[:, None]
        spectra.append(((points[pure] - others) / share).astype(np.float32))
        labels.append(np.full(len(pure), label))
        within[0][mixer.labels == label] *= 1 - ADOPTED_SHARE * len(pure) / ADOPTED
        within.append(np.full(len(pure), ADOPTED_SHARE / ADOPTED))
    return replace(
        mixer, spectra=np.vstack(spectra), labels=np.hstack(labels), weights=np.hstack(within)
    )


def _resampled_recipes(
    recipes: Recipes,
    mapped: Array,
    cover: Array,
    first_guess: Array,
    size: int,
    rng: np.random.Generator,
) -> Recipes:
    """Resample the recipes to match the scene, and add some from the `first_guess` of the prior.

    `mapped` is the predicted cover of the first `recipes`, and `cover` that of the scene's pixels.
    """
    from scipy.spatial import cKDTree  # slow to import

    matches = cKDTree(mapped).query(cover, MATCHES)[1].ravel()
    parts = recipes.take(rng.choice(matches, size)), Recipes.random(first_guess, size, rng)
    fresh = rng.random(size) < PULL
    return Recipes(*(np.where(fresh, new, old) for old, new in zip(*parts)))


def _adapted(
    mixer: Mixer, points: Array, problem: Problem, rng: np.random.Generator, progress: Progress
) -> tuple[Regressor, Mixer, Recipes]:
    """Return the regression after steps 1 and 2, and what it was last trained on."""
    # People collect more spectra of what is common and varied.
    first_guess = np.bincount(mixer.labels).astype(float)
    recipes = Recipes.random(first_guess, ROUND_SIZE, rng)
    examples = mixer.mix(recipes, rng)
    regressor = _trained(*examples, rng, subprogress(progress, 0, 1, ROUNDS + 4))
    for number in range(1, ROUNDS + 1):
        cover, last = regressor(points), number == ROUNDS
        if number == ADOPTING_ROUND:
            mixer = _adopt(mixer, points, cover, problem)
        mapped, size = regressor(examples[0][:CHECK_SIZE]), LAST_SIZE if last else ROUND_SIZE
        recipes = _resampled_recipes(recipes, mapped, cover, first_guess, size, rng)
        examples = mixer.mix(recipes, rng)
        regressor.train(*examples, subprogress(progress, number, number + 1 + 3 * last, ROUNDS + 4))
    return regressor, mixer, recipes.take(np.arange(ROUND_SIZE))


def _distil(
    regressor: Regressor, points: Array, cover: Array, rng: np.random.Generator, progress: Progress
) -> None:
    """Train the regression to reproduce `cover`, so that mapping needs no endmembers."""
    rows = rng.integers(len(points), size=LAST_SIZE)
    regressor.train(points[rows], cover[rows], progress)


def _confusion(true: Array, found: Array) -> Array:
    """Credit each class with its overlap, and share what it lost among the classes that gained."""
    lost, gained = np.maximum(true - found, 0), np.maximum(found - true, 0)
    moved = lost.T @ (gained / np.maximum(gained.sum(axis=1, keepdims=True), 1e-9))
    return moved + np.diag(np.minimum(true, found).sum(axis=0))


def _cross_validate(
    sides: tuple[Array, Array],
    whole: Mixer,
    recipes: Recipes,
    points: Array,
    rng: np.random.Generator,
    progress: Progress,
) -> tuple[list[Array], Array]:
    """Train on each of two halves of the spectra.

    Returns the scene's cover by each, and the confusion matrix of each on the other's mixtures.
    """
    mixers = [
        Mixer.of(whole.space, whole.spectra[side], whole.labels[side], whole.residuals)
        for side in sides
    ]
    examples = [mixer.mix(recipes, rng) for mixer in mixers]
    regressors = [_trained(*pair, rng, progress) for pair in examples]
    confusions = [
        _confusion(true[:CHECK_SIZE], regressor(mixed[:CHECK_SIZE]))
        for regressor, (mixed, true) in zip(regressors, reversed(examples))
    ]
    return [regressor(points) for regressor in regressors], np.sum(confusions, axis=0)


def blind_maps(problem: Problem, progress: Progress) -> list[Array]:
    """Return the (K, N) fractions of the problem's pixels for each count that they support."""
    bands, size = problem.pixels.shape
    maps = []
    for number, count in enumerate(c for c in COUNTS if c <= min(bands, size // 20)):
        step_progress = subprogress(progress, number, number + 1, len(COUNTS))
        found = rough_endmembers(replace(problem, count=count), step_progress)
        inversion = area_inversion(problem.pixels, found, problem.noise_weights**2)
        maps.append(fractions(inversion.amounts(problem.pixels)))
    return maps


def by_endmembers(maps: list[Array], rough: Array) -> Array:
    """Return (N, classes) cover, sharing each endmember among the classes as `rough` suggests."""
    total = np.zeros(rough.T.shape)
    for abundance in maps:
        # Squared, since an endmember is likelier to be one class than a rough map makes it look.
        total += fractions(nnls.fit(abundance.T, rough.astype(float)).T ** 2) @ abundance
    return (total / len(maps)).T.astype(np.float32)


def endmember_weight(maps: list[Array], pairs: list[list[Array]]) -> float:
    """Return the weight of `by_endmembers` against the regression, from 0 to 1.

    The covers of a pair come from separate halves of the samples, so their errors are independent.
    The step that brings each nearest to the other also brings it nearest to the truth.
    """
    steps = np.vstack([by_endmembers(maps, cover) - cover for pair in pairs for cover in pair])
    gaps = np.vstack([gap for one, other in pairs for gap in (other - one, one - other)])
    best = (steps * gaps).sum() / max(float((steps**2).sum()), 1e-12)
    return float(np.interp(best, WEIGHT_RANGE, (0, 1)))


def realistic_margins(terms: Array, cover: Array, bands: int, labels: int) -> Margins:
    """Scale simulated variance `terms` towards the usual error level, given the (N, classes) cover.

    Simulation shows which classes are less certain than others. It says little of the errors' size
    on real ground, which comes mostly from what the labels lack.
    """
    binomial = cover * (1 - cover)
    variances = cover @ terms[:, :-1].T + binomial * terms[:, -1]
    simulated = np.sqrt(variances.mean() / max(binomial.mean(), 1e-9)) + 1e-9
    usual = USUAL_LEVEL * (1 + FEW_BANDS / bands)
    widening = max(ENOUGH_LABELS / labels, 1) ** FEW_LABELS_POWER
    return Margins(terms * (widening * (usual / simulated) ** (1 - SIMULATION_WEIGHT)) ** 2)


def scene_pixels(problem: Problem) -> Array:
    """Return the (bands, N) weighted pixels that stand for the scene."""
    few = problem.thinned(SCENE_PIXELS)
    return few.pixels * few.noise_weights.astype(np.float32)[:, None]


def _mixer(pixels: Array, labelled: Labelled, progress: Progress) -> Mixer:
    space = Space.of(pixels, labelled.spectra)
    spectra = (labelled.spectra.T @ space.basis).astype(np.float32)
    points = thinned(pixels, RESIDUAL_PIXELS).T @ space.basis
    return Mixer.of(space, spectra, labelled.labels, scene_residuals(points, spectra, progress))


def learn(problem: Problem, labelled: Labelled, progress: Progress) -> CoverFit:
    """Run steps 1 to 4. The `labelled` spectra must be multiplied by the noise weights."""
    rng = np.random.default_rng([problem.options.seed, 2])
    few, pixels = problem.thinned(SCENE_PIXELS), scene_pixels(problem)
    kept = distinct(labelled, rng)
    # One spectrum now stands for its repeats. If a half lacked it, samples that agree so well
    # would seem to contradict each other.
    in_both = confirmed(labelled, kept)
    labelled = labelled.take(kept)
    plain = _mixer(pixels, labelled, subprogress(progress, 0, 0.1))
    space, points = plain.space, pixels.T @ plain.space.basis
    regressor, mixer, recipes = _adapted(plain, points, few, rng, subprogress(progress, 0.1, 0.5))

    splits = []
    for n in range(SPLITS):
        sides = halves(labelled, in_both, rng)
        split_progress = subprogress(progress, 0.5 + n / 10, 0.6 + n / 10)
        splits.append(_cross_validate(sides, plain, recipes, points, rng, split_progress))
    pairs, weight = [covers for covers, _ in splits], 0.0
    may_be_mixed = labelled.marked.any() and not problem.options.no_endmembers
    if may_be_mixed and (maps := blind_maps(few, subprogress(progress, 0.8, 0.9))):
        weight = endmember_weight(maps, pairs)

    recipes = recipes.take(np.arange(CHECK_SIZE))
    mixtures, true = mixer.mix(recipes, rng)
    found = regressor(mixtures)
    variances = variance_terms(found.T, (true - found).T ** 2)
    # Two halves differ by twice the variance of one, and all the spectra have half of that.
    disagreement = np.mean([np.subtract(*pair) ** 2 for pair in pairs], axis=0) / 4
    variances += variance_terms(regressor(points).T, disagreement.T)
    if weight:
        cover = regressor(points)
        cover += weight * (by_endmembers(maps, cover) - cover)
        _distil(regressor, points, cover, rng, subprogress(progress, 0.9, 1))

    mixtures = plain_mixtures(plain.spectra, plain.labels, plain.weights, recipes, rng)
    means = (labelled.means.T @ space.basis).astype(np.float32)
    envelope = Envelope.of(means, mixtures, regressor(mixtures))
    confusion = np.sum([matrix for _, matrix in splits], axis=0)
    return CoverFit(
        CoverEstimator(space.basis, regressor, envelope),
        realistic_margins(variances, regressor(points), len(pixels), len(set(labelled.groups))),
        labelled,
        kept,
        confusion / np.maximum(confusion.sum(axis=1, keepdims=True), 1e-9),
        {
            "class_prior": true.mean(axis=0, dtype=float).round(4).tolist(),
            "adopted_pixels": len(mixer.labels) - len(plain.labels),
            "endmember_weight": weight,
        },
    )


def rough_cover(problem: Problem, labelled: Labelled, progress: Progress) -> Array:
    """Return the (N, classes) cover of the problem's inliers after step 1, with even shares."""
    rng = np.random.default_rng([problem.options.seed, 5])
    mixer = _mixer(scene_pixels(problem), labelled, subprogress(progress, 0, 0.5))
    examples = mixer.mix(Recipes.random(np.ones(labelled.classes), 2 * ROUND_SIZE, rng), rng)
    regressor = _trained(*examples, rng, subprogress(progress, 0.5, 1))
    basis = mixer.space.basis * problem.noise_weights.astype(np.float32)[:, None]
    return regressor((problem.pixels.T @ basis)[problem.inliers])
