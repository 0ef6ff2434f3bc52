"""Each band's noise and its weight, and the outliers among the pixels, from the data alone.

A band's noise is what a regression on the other bands cannot predict. The second moments and
principal axes that this needs serve the other modules too.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np

from ..arrays import Array
from ..threads import in_threads

#: A band keeps its full weight up to this multiple of the typical noise. Good bands of one sensor
#: differ by about this much.
NOISE_TOLERANCE = 3.0
#: A band's regression needs this many pixels for each regressor to say anything about noise.
PIXELS_PER_REGRESSOR = 3
#: With fewer regressors than this, what they cannot predict is signal and not noise.
MIN_REGRESSORS = 12
#: In robust standard deviations. Real sensors' noise has heavy tails, and a spike is far beyond.
SPIKE_LIMIT = 15.0
#: Beyond this share, outliers are a part of the scene and not a fault.
MAX_OUTLIER_SHARE = 0.05
#: Not zero, since the noise weights are divided out of the endmembers again.
LEAST_FADE = 0.02
_BATCH = 2048


def _in_batches(function: Callable[[slice], Array], size: int) -> Iterator[Array]:
    """Yield the function's value for each batch of `size` pixels, in order."""
    batches = [slice(start, start + _BATCH) for start in range(0, size, _BATCH)]
    return in_threads(function, batches) if len(batches) > 2 else map(function, batches)


def second_moments(pixels: Array, weights: Array | None = None) -> Array:
    """Return X diag(weights)² Xᵀ / N in float64, without a float64 copy of X."""

    def of(batch: slice) -> Array:
        values = pixels[:, batch].astype(float)
        if weights is not None:
            values *= weights[batch]
        return values @ values.T

    return sum(_in_batches(of, pixels.shape[1]), np.zeros((len(pixels),) * 2)) / pixels.shape[1]


def principal_axes(moments: Array) -> tuple[Array, Array]:
    """Return the eigenvalues, largest first, and the eigenvectors as columns."""
    values, vectors = np.linalg.eigh(moments)
    vectors = vectors[:, ::-1]
    # LAPACK's sign is arbitrary. Fixing it keeps seeded results the same across libraries.
    return np.maximum(values[::-1], 0), vectors * np.where(vectors.sum(axis=0) < 0, -1, 1)


def _regression(moments: Array, pixel_count: int) -> tuple[Array, Array]:
    """Return the matrix that gives each band's error when regressed on others, and its RMS.

    A small scene cannot support all bands as regressors, so they are split into groups.
    """
    bands = len(moments)
    groups = min(-(-bands * PIXELS_PER_REGRESSOR // pixel_count), bands)
    size = np.sqrt(np.diag(moments)) + 1e-30
    correlation = moments / np.outer(size, size) + 1e-10 * np.eye(bands)
    to_error, noise = np.zeros((bands, bands)), np.empty(bands)
    for first in range(groups):
        group = slice(first, None, groups)
        inverse = np.linalg.inv(correlation[group, group])
        diagonal = np.diag(inverse)
        to_error[group, group] = inverse * np.outer(size[group] / diagonal, 1 / size[group])
        freedom = max(pixel_count - len(inverse) + 1, 1) / pixel_count
        noise[group] = size[group] / np.sqrt(diagonal * freedom)
    return to_error, noise


def band_noise(moments: Array, pixel_count: int) -> Array:
    """Return each band's noise: the RMS of what the other bands cannot predict."""
    return _regression(moments, pixel_count)[1]


def can_measure_noise(bands: int, pixel_count: int) -> bool:
    """Say whether regression can tell noise from signal in data of this size."""
    return min(bands, pixel_count // PIXELS_PER_REGRESSOR) >= MIN_REGRESSORS


def weights_from_noise(noise: Array, spread: Array) -> Array:
    """Return a factor in (0, 1] for each band, from its noise and its standard deviation.

    One factor levels noise that is high in absolute terms. The other fades a band whose noise is
    also high for its signal, and all but erases one with no signal. It spares a band that is
    merely bright, as visible bands are in radiance.
    """
    share = noise / np.maximum(spread, 1e-30)
    # Bands of pure noise must not set the standard, even where they are the majority.
    informative = share < 0.7
    if informative.sum() < MIN_REGRESSORS:
        informative = np.ones(len(noise), bool)
    level = np.minimum(1, NOISE_TOLERANCE * np.median(noise[informative]) / noise)
    fade = np.minimum(1, NOISE_TOLERANCE * np.median(share[informative]) / share)
    signal = np.maximum(1 - share**2, 0)
    erase = np.clip(2 * signal / max(np.median(signal[informative]), 1e-9), LEAST_FADE, 1)
    return level * np.minimum(np.maximum(fade, level), erase)


def _inliers_by_level(pixels: Array) -> Array:
    """Return False for pixels that are saturated (bright with a flat top) or extremely bright."""
    peaks = pixels.max(axis=0)
    bright = np.flatnonzero(peaks >= np.quantile(peaks, 0.99))
    clipped = np.zeros(len(peaks), bool)
    clipped[bright] = (pixels[:, bright] == peaks[bright]).sum(axis=0) >= 3
    extremes = np.maximum(peaks, -pixels.min(axis=0))
    return _inliers_unless_common(clipped) & _inliers_unless_common(
        extremes > 4 * np.quantile(extremes, 0.997)
    )


def _inliers_unless_common(outliers: Array) -> Array:
    return ~outliers if outliers.mean() <= MAX_OUTLIER_SHARE else np.ones(len(outliers), bool)


def _inliers_by_spikes(pixels: Array, to_error: Array) -> Array:
    """Return False for pixels with a band that is far from what the other bands predict."""
    to_error = to_error.astype(pixels.dtype)
    some = pixels[:, :: max(pixels.shape[1] // 1000, 1)].copy()
    # The second term keeps rounding from passing for spikes in noise-free data.
    usual = 1.48 * np.median(np.abs(to_error @ some), axis=1) + 1e-3 * np.abs(some).mean()
    to_error /= usual[:, None].astype(pixels.dtype)
    worst = _in_batches(
        lambda batch: np.abs(to_error @ pixels[:, batch]).max(axis=0), pixels.shape[1]
    )
    return _inliers_unless_common(np.concatenate(list(worst)) > SPIKE_LIMIT)


@dataclass(frozen=True)
class Screening:
    """A sample's noise weights and inliers."""

    noise_weights: Array  #: (bands,)
    inliers: Array  #: (pixels,), False where spiked or saturated


def screen(pixels: Array) -> Screening:
    """Find the spiked and saturated pixels, and from the others each band's noise weight."""
    inliers = _inliers_by_level(pixels)
    if not can_measure_noise(len(pixels), int(inliers.sum())):
        return Screening(np.ones(len(pixels)), inliers)
    total = second_moments(pixels, inliers) * len(inliers)
    kept = int(inliers.sum())
    spiked = inliers & ~_inliers_by_spikes(pixels, _regression(total / kept, kept)[0])
    if spiked.any():
        total -= second_moments(pixels[:, spiked]) * spiked.sum()
        inliers &= ~spiked
    kept = int(inliers.sum())
    moments = total / kept
    mean = pixels @ inliers.astype(pixels.dtype) / kept
    variance = np.maximum(np.diag(moments) - mean.astype(float) ** 2, 0)
    return Screening(weights_from_noise(band_noise(moments, kept), np.sqrt(variance)), inliers)
