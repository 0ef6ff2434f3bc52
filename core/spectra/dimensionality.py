"""How many materials a scene holds, judged by the principal components above its noise.

`signal_energies` separates signal from noise, `misfit` measures what K spectra leave unexplained,
and `estimate` recommends K.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..arrays import Array
from ..limits import MAX_ENDMEMBERS
from ..options import MIN_ENDMEMBERS
from .noise import band_noise, can_measure_noise, principal_axes, second_moments

#: Above the Marchenko-Pastur edge, to allow for error in the noise estimate itself.
EDGE_MARGIN = 1.25

#: A component this many times weaker than the one before marks where variability takes over,
KNEE = 2.25
#: provided that little signal is left by then,
KNEE_MISFIT = 0.03
#: and that it is spread over several components, unlike one more faint material.
KNEE_TAIL = 3
#: Up to this many components above the noise, each can be a material. Real scenes have dozens.
MOST_LINEAR = 16
#: With no knee, map materials until the rest is no more than their usual variability.
USUAL_MISFIT = 0.04


def signal_energies(moments: Array, pixel_count: int) -> Array:
    """Return each principal component's share of the energy, net of noise, largest first.

    Components that noise alone could make get 0. They are told apart after dividing each band by
    its noise, so that noise which differs by band is not taken for signal.
    """
    bands, total = len(moments), np.trace(moments)
    if not can_measure_noise(bands, pixel_count):
        return principal_axes(moments)[0] / total
    noise = band_noise(moments, pixel_count)
    noise = np.maximum(noise, 1e-3 * np.median(noise))
    values, vectors = principal_axes(moments / np.outer(noise, noise))
    floor = max(float(np.median(values[: min(bands, pixel_count)])), 1.0)
    real = values > EDGE_MARGIN * floor * (1 + np.sqrt(bands / pixel_count)) ** 2
    signal = noise[:, None] * vectors[:, real] * np.sqrt(values[real] - floor)
    energies = np.zeros(bands)
    energies[: real.sum()] = np.linalg.svd(signal, compute_uv=False) ** 2 / total
    return energies


def misfit(energies: Array, count: int) -> float:
    """Return μ: the relative size of the signal that `count` fixed spectra cannot explain.

    It is 0 on exactly linear scenes, and about 0.03 on real ones, where materials vary.
    """
    return float(np.sqrt(energies[count:].sum()))


def balancing_weights(pixels: Array) -> Array:
    """Return the factor for each pixel that divides it by the root of its norm, at unit RMS.

    Unweighted, dark materials would hardly count. At unit length, their noise would dominate.
    """
    norms = np.sqrt(np.einsum("ln,ln->n", pixels, pixels))
    balanced = 1 / np.sqrt(np.maximum(norms, 1e-2 * norms.mean()))
    return balanced * np.sqrt(len(pixels) / np.mean((norms * balanced) ** 2)).astype(pixels.dtype)


@dataclass(frozen=True)
class Count:
    """A recommended number of endmembers, and the evidence for it."""

    recommended: int
    reason: str
    #: HySime's estimate, which also counts each way in which a material varies.
    subspace_size: int
    #: For K = 1, 2, …: the relative RMS residual of the best K spectra, and its part beyond noise.
    residuals: list[float]
    misfits: list[float]


def recommend(energies: Array, noise_known: bool) -> tuple[int, str]:
    """Return a number of endmembers and the reason for it, given the `signal_energies`."""
    significant = int((energies > 1e-10).sum())
    knees = [
        count
        for count in range(MIN_ENDMEMBERS, min(significant - KNEE_TAIL, MOST_LINEAR) + 1)
        if energies[count - 1] >= KNEE**2 * energies[count]
        and misfit(energies, count) < KNEE_MISFIT
    ]
    if knees:
        return knees[-1], "the residual falls steeply up to here, and only slowly after"
    if noise_known and significant <= MOST_LINEAR:
        return significant, "this many components stand above the noise"
    enough = next(k for k in range(len(energies) + 1) if misfit(energies, k) < USUAL_MISFIT)
    return enough, "what is left is no more than materials usually vary by"


def hysime(moments: Array, pixel_count: int) -> int:
    """Return the subspace size by HySime (Bioucas-Dias and Nascimento 2008), from XXᵀ / N.

    It keeps each eigenvector of the signal along which the data has over twice the noise's power.
    """
    scale = np.trace(moments) / len(moments)
    inverse = np.linalg.inv(moments + 1e-10 * scale * np.eye(len(moments)))
    to_signal = np.eye(len(moments)) - inverse / np.diag(inverse)[:, None]
    _, axes = principal_axes(to_signal @ moments @ to_signal.T)
    noise = band_noise(moments, pixel_count) ** 2 + 1e-8 * scale
    return int((np.einsum("lk,lk->k", axes, moments @ axes) > 2 * noise @ axes**2).sum())


def distinct_pixels(pixels: Array) -> Array:
    """Return the index of the first pixel with each spectrum."""
    fingerprint = np.einsum("l,ln->n", np.linspace(1, 2, len(pixels)) ** 0.5, pixels)
    return np.sort(np.unique(fingerprint, return_index=True)[1])


def estimate(pixels: Array, noise_weights: Array) -> Count:
    """Recommend a number of endmembers for a sample of inliers."""
    # Repeated pixels would make chance patterns of the noise look significant.
    distinct = distinct_pixels(pixels)
    # The offsets and stripes of down-weighted bands would count as materials.
    kept = noise_weights >= np.median(noise_weights)
    pixels = pixels[np.ix_(kept, distinct)] * noise_weights[kept, None].astype(np.float32)
    bands, size = pixels.shape

    moments = second_moments(pixels, balancing_weights(pixels))
    energies = signal_energies(moments, size)
    count, reason = recommend(energies, can_measure_noise(bands, size))
    count = int(np.clip(count, MIN_ENDMEMBERS, MAX_ENDMEMBERS))
    shares = principal_axes(moments)[0] / np.trace(moments)
    shown = range(1, min(max(2 * count, 12), bands) + 1)
    return Count(
        count,
        reason,
        hysime(second_moments(pixels), size),
        [misfit(shares, k) for k in shown],
        [misfit(energies, k) for k in shown],
    )
