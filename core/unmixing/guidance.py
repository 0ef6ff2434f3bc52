"""The guidance map h, from 0 for a mixed pixel to 0.5 for a pure one, and the penalty it steers.

h starts as each pixel's similarity to its four neighbours, and is relearned as the Gini index of
its abundances.
"""

from __future__ import annotations

import numpy as np

from ..arrays import Array

#: Keeps the Lipschitz condition of the penalty (A + ξ)^(1 - h), and its slope at 0 finite.
XI = 1e-4
#: A map that varies by less than this is constant but for rounding.
FLAT_RANGE = 1e-6
#: Up to this many endmembers, the Gini index is summed over pairs and needs no sorting.
MOST_PAIRED = 24


def gini(abundance: Array) -> Array:
    """Return the Gini index of each column: 0 for an even mix, 1 - 1/K for a pure pixel.

    S(a) = 1 - 2 Σ_k a_(k) / ‖a‖₁ · (K - k + ½) / K, with a sorted upwards.
    `abundance` is (..., K, N) and the result (..., N).

    >>> gini(np.array([[1.0, 0.5], [0.0, 0.5]])).tolist()
    [0.5, 0.0]
    """
    count = abundance.shape[-2]
    # The same number is Σ_{i<j} |a_i - a_j| / (K ‖a‖₁), which for a few rows beats sorting.
    if count > MOST_PAIRED:
        ranks = np.arange(1 - count, count, 2).astype(abundance.dtype)
        differences = ranks @ np.sort(abundance, axis=-2)
    else:
        differences = sum(
            np.abs(abundance[..., lag:, :] - abundance[..., :-lag, :]).sum(axis=-2)
            for lag in range(1, count)
        )
    total = count * abundance.sum(axis=-2)
    return differences / np.where(total == 0, 1, total)


def rescale(values: Array, low: Array | float, high: Array | float) -> Array:
    """Map [low, high] onto [0, 0.5]. A constant map goes to the middle, 0.25."""
    flat = (high - low) <= FLAT_RANGE
    scaled = (values - low) / (2 * (high - low) + flat) + 0.25 * flat
    return scaled.clip(0, 0.5).astype(values.dtype)


def rescale_to_own_range(values: Array) -> Array:
    """Rescale each map along the last axis by its own least and greatest value."""
    return rescale(values, values.min(axis=-1, keepdims=True), values.max(axis=-1, keepdims=True))


def learned_guidance(abundance: Array) -> Array:
    """Return the paper's relearned guidance: the rescaled Gini index."""
    return rescale_to_own_range(gini(abundance))


def first_guidance(initial: Array, mode: str) -> Array:
    """Return the map that a descent starts with, for an `Options.guidance_mode`."""
    constants = {"constant": 0.5, "none": 0.0}
    return np.full_like(initial, constants[mode]) if mode in constants else initial


def penalty(abundance: Array, guidance: Array) -> Array:
    """Return Σ_kn (A_kn + ξ)^(1 - h_n), for (..., K, N) and (..., N)."""
    powers = np.exp((1 - guidance[..., None, :]) * np.log(abundance + XI))
    return powers.sum(axis=(-2, -1), dtype=float)


def penalty_slope(abundance: Array, guidance: Array) -> Array:
    """Return the penalty's derivative (1 - h)(A + ξ)^(-h). exp and log beat `**` severalfold."""
    guidance = guidance[..., None, :]
    slope = np.log(abundance + XI)
    slope *= -guidance
    np.exp(slope, out=slope)
    slope *= 1 - guidance
    return slope


def squared_distance(first: Array, second: Array) -> Array:
    """Return the squared distance between spectra, which lie along the first axis."""
    difference = first - second
    return np.einsum("l...,l...->...", difference, difference)


def neighbour_distances(pixels: Array, neighbours: Array) -> Array:
    """Return (4, N) squared distances to the neighbours, NaN where there is none."""
    distances = np.full(neighbours.shape, np.nan, pixels.dtype)
    for there, back in ((1, 0), (3, 2)):
        having = np.flatnonzero(neighbours[there] >= 0)
        for start in range(0, len(having), 1024):
            here = having[start : start + 1024]
            other = neighbours[there, here]
            distances[there, here] = squared_distance(pixels[:, here], pixels[:, other])
            distances[back, other] = distances[there, here]
    return distances


def typical_distance(distances: Array) -> float:
    """Return σ: the median squared distance between neighbours that differ."""
    positive = distances[distances > 0]
    return float(np.median(positive)) if positive.size else 1.0


def mean_similarity(distances: Array, sigma: float) -> Array:
    """Average exp(-distance / σ) over the first axis, skipping NaN.

    The paper sums over four neighbours. The mean is the same after rescaling, and does not make
    borders and the rims of no-data look mixed. A pixel with no neighbour gets 0.
    """
    similarity = np.exp(distances / -sigma)
    present = ~np.isnan(similarity)
    total = np.where(present, similarity, 0).sum(axis=0)
    return (total / np.maximum(present.sum(axis=0), 1)).astype(distances.dtype)
