"""Whether independent starts found the same materials, and what they found on average.

A real scene has many sets of endmembers that fit it almost equally well. Which of them is best
changes with the seed. Their mean does not.
"""

from __future__ import annotations

from functools import lru_cache
from itertools import permutations

import numpy as np

from ...arrays import Array
from ...monitor import Progress
from .. import nnls
from ..metrics import fractions
from .prepare import Prepared
from .refine import unit_rms

#: Two starts found the same material if their maps of it correlate this well. Angles will not do:
#: nearly black water has no stable shape.
SAME_MAP = 0.8
#: Pixels on which the maps are compared.
MAP_PIXELS = 1200
#: The mean is sought from this many of the starts, in up to this many steps each. From 8, one seed
#: in ten ends at a poorer mean, which moves a sixth of a city's area.
REFERENCES, STEPS = 16, 6
#: A pixel counts for an endmember by this power of its share, relative to the purest pixel's.
PURITY_POWER = 20
#: Up to this many endmembers, trying every order is quicker than importing SciPy's solver.
MAX_PERMUTED_COUNT = 7


def agreement(prepared: Prepared, endmembers: Array, starts: Array, progress: Progress) -> Array:
    """Return (starts, K): whether each of the (starts, bands, K) found each endmember."""
    pixels = prepared.reduced.take(prepared.chosen[:: -(-len(prepared.chosen) // MAP_PIXELS)])

    def standard_maps(spectra: Array) -> Array:
        shares = fractions(nnls.fit(pixels.axes.T @ spectra, pixels.components, progress))
        shares -= shares.mean(axis=1, keepdims=True)
        return shares / np.maximum(np.linalg.norm(shares, axis=1, keepdims=True), 1e-30)

    maps = standard_maps(endmembers)
    return np.array([(maps @ standard_maps(other).T).max(axis=1) > SAME_MAP for other in starts])


@lru_cache
def _permutations(count: int) -> tuple[Array, Array]:
    """Return all (K!, K) orders, and the (K², K!) matrix that sums a table's entries along each."""
    orders = np.array(list(permutations(range(count))))
    return orders, np.eye(count, dtype=np.float32)[orders].reshape(len(orders), -1).T.copy()


def _best_orders(likeness: Array) -> Array:
    """Return the (S, K) one-to-one matches that give each (K, K) table its greatest sum."""
    if likeness.shape[1] <= MAX_PERMUTED_COUNT:
        orders, sums = _permutations(likeness.shape[1])
        return orders[
            (likeness.reshape(len(likeness), -1).astype(np.float32) @ sums).argmax(axis=1)
        ]
    from scipy.optimize import linear_sum_assignment  # slow to import, and many runs do without

    return np.array([linear_sum_assignment(-table)[1] for table in likeness])


def _matched(reference: Array, rows: Array) -> Array:
    """Put each start's (K, bands) `rows` in the order of the (bands, K) reference."""
    likeness = (rows @ unit_rms(reference)).transpose(0, 2, 1) - len(reference)
    return rows[np.arange(len(rows))[:, None], _best_orders(likeness)]


def in_order_of(reference: Array, starts: Array) -> Array:
    """Return (starts, bands, K) at unit RMS, with each start's endmembers matched to these."""
    return _matched(reference, unit_rms(starts).transpose(0, 2, 1)).transpose(0, 2, 1)


def mean_endmembers(starts: Array) -> Array:
    """Return the endmembers that are nearest to those of all the starts, matched one to one."""
    rows, means = np.ascontiguousarray(unit_rms(starts).transpose(0, 2, 1)), []
    for mean in starts[:REFERENCES]:
        for _ in range(STEPS):
            previous, mean = mean, _matched(mean, rows).mean(axis=0).T
            if np.array_equal(previous, mean):
                break
        means.append(mean)
    # Means of vectors of one length are longest where the vectors are closest.
    return unit_rms(max(means, key=lambda mean: np.linalg.norm(mean, axis=0).sum()))


def towards_purest(pixels: Array, endmembers: Array, progress: Progress) -> Array:
    """Return the mean of each endmember's purest pixels, with no threshold for one to cross."""
    shares = fractions(nnls.fit(endmembers, pixels, progress))
    relative = shares / np.maximum(shares.max(axis=1, keepdims=True), 1e-30)
    weights = np.where(relative > 0.3, relative, 0) ** PURITY_POWER
    sums = np.maximum(pixels @ weights.T.astype(pixels.dtype), 0)
    return unit_rms(np.where(sums.any(axis=0), sums, endmembers))
