"""Compare two dates of the same pixels: find the unchanged ground, and match their radiometry.

Light and haze act on each band as a gain and an offset. They are fitted by least trimmed squares
on the half of the pixels that differ least, which then grows to all that differ no more than
those do. Spectra here are (pixels, bands), in the model's weighted units.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from .arrays import Array

#: Fewer pixels cannot tell a gain from noise.
LEAST_PIXELS = 30
TRIMMING_ROUNDS, GROWING_ROUNDS = 6, 5
#: A pixel is unchanged if its difference is within this many times the median of the unchanged.
CUT = 2.5
#: The most by which a gain is taken to be wrong, where the trimmed half is all of one kind.
MOST_GAIN_ERROR = 0.3
#: The unchanged pixels of two dates correlate at least this well, unless they are all alike.
LEAST_CORRELATION = 0.5
#: Dates whose spectra differ by less than this share need no adjustment to be compared.
SMALL_DIFFERENCE = 0.05
#: Only this share of the unchanged pixels exceeds a class's threshold. A margin is added, since the
#: noisiest unchanged pixels were not recognised as such.
FALSE_ALARMS, MARGIN = 0.02, 0.04
#: Cloud is at least this share of a bright value in all the picture's bands, and about white.
CLOUD_BRIGHTNESS, CLOUD_WHITENESS = 0.6, 0.75
#: A pixel this bright is cloud even if a class such as white roofs would explain it.
THICK_CLOUD = 1.1


@dataclass(frozen=True)
class Adjustment:
    """Takes a later date's spectra to the first one's radiometry."""

    gain: Array
    offset: Array
    #: Which of the pixels it was fitted on.
    unchanged: Array
    #: False if those are too few, or do not look like the same ground.
    is_sound: bool


def _matched_moments(first: Array, later: Array) -> tuple[Array, Array]:
    """Give each band the first date's mean and spread. Unlike regression, this keeps contrast.

    Where a band shows little but noise, the gain is drawn towards 1.
    """
    means = first.mean(axis=0), later.mean(axis=0)
    ours, theirs = first - means[0], later - means[1]
    variances = [np.einsum("nb,nb->b", part, part) + 1e-12 for part in (ours, theirs)]
    correlation = np.einsum("nb,nb->b", ours, theirs) / np.sqrt(variances[0] * variances[1])
    gain = np.sqrt(variances[0] / variances[1]) ** (correlation / LEAST_CORRELATION).clip(0, 1)
    return gain, means[0] - gain * means[1]


def _lengths(spectra: Array) -> Array:
    return np.sqrt(np.einsum("nb,nb->n", spectra, spectra))


def _trimmed(first: Array, later: Array, scale: Array) -> Array:
    """Return the differences after the best fit to half of the pixels, from three starts."""
    ratio = np.median(np.abs(first), axis=0) / (np.median(np.abs(later), axis=0) + 1e-12)
    starts: list[tuple[Any, Any]] = [
        (1.0, np.median(first - later, axis=0)),
        (ratio, 0.0),
        _matched_moments(first, later),
    ]
    found = []
    for gain, offset in starts:
        for _ in range(TRIMMING_ROUNDS):
            differences = _lengths(first - gain * later - offset) / scale
            half = differences <= np.median(differences)
            gain, offset = _matched_moments(first[half], later[half])
        found.append(_lengths(first - gain * later - offset) / scale)
    return min(found, key=lambda differences: np.sort(differences)[: len(first) // 2].mean())


def _correlation(first: Array, later: Array) -> float:
    ours, theirs = first - first.mean(axis=0), later - later.mean(axis=0)
    return float((ours * theirs).sum() / (np.linalg.norm(ours) * np.linalg.norm(theirs) + 1e-30))


def find_adjustment(first: Array, later: Array) -> Adjustment:
    """Return the adjustment for the same pixels on two dates."""
    bands = first.shape[1]
    if len(first) < LEAST_PIXELS:
        return Adjustment(np.ones(bands), np.zeros(bands), np.ones(len(first), bool), False)
    # Bright ground differs more between dates than dark ground does.
    scale = _lengths(first) + _lengths(first).mean() / 2
    differences = _trimmed(first, later, scale)
    kept = differences <= np.median(differences)
    for _ in range(GROWING_ROUNDS):
        # The fit is less sure the further a pixel's spectrum lies from those that it was made on.
        usual, distances = np.median(differences[kept]), _lengths(first - first[kept].mean(axis=0))
        spread = np.sqrt(np.mean(distances[kept] ** 2)) + 1e-12
        gain_error = min(usual * np.median(scale[kept]) / spread / 2, MOST_GAIN_ERROR)
        kept = differences <= CUT * usual + gain_error * distances / scale + 1e-6
        gain, offset = _matched_moments(first[kept], later[kept])
        differences = _lengths(first - gain * later - offset) / scale
    alike = np.median(_lengths(first - later) / _lengths(first).mean()) < SMALL_DIFFERENCE
    related = _correlation(first[kept], gain * later[kept]) >= LEAST_CORRELATION
    return Adjustment(gain, offset, kept, bool(alike or related))


def change_thresholds(differences: Array) -> Array:
    """Return each class's threshold for change, given the unchanged pixels' (K, N) differences.

    Noise moves a class up as often as down, and real change that passed for unchanged goes one
    way, so the shorter tail counts. Each is drawn towards the largest, since a rare class shows
    its swings in few pixels.
    """
    if not differences.size:
        return np.ones(len(differences))
    middle = np.median(differences, axis=1)
    tails = np.quantile(differences, [FALSE_ALARMS / 2, 1 - FALSE_ALARMS / 2], axis=1)
    usual = np.abs(middle) + np.abs(tails - middle).min(axis=0)
    return np.sqrt(usual * usual.max()) + MARGIN


def transitions(differences: Array, weights: Array) -> Array:
    """Return the (from, to) sums of (K, N) differences: each loss is shared among the gains."""
    lost, gained = np.maximum(-differences, 0), np.maximum(differences, 0)
    return (lost * weights) @ (gained / np.maximum(gained.sum(axis=0), 1e-12)).T


def looks_like_cloud(picture: Array, is_unexplained: Array) -> Array:
    """Say which pixels are white, and too bright for the classes.

    `picture` is (3, ...) visible bands as shares of a bright value. Both may be Dask arrays.
    """
    least, most = picture.min(axis=0), picture.max(axis=0)
    bright = (least > THICK_CLOUD) | ((least > CLOUD_BRIGHTNESS) & is_unexplained)
    return bright & (least > CLOUD_WHITENESS * most)
