"""Ensembles of short descents: whether they find the same materials, and their mean.

A real scene has many sets of endmembers that fit it almost equally well. Which of them is best
changes with the seed. Their mean does not, so it is a reproducible start for the final descent.
"""

from __future__ import annotations

from dataclasses import replace
from functools import lru_cache
from itertools import permutations

import numpy as np

from ..arrays import Array
from ..monitor import Progress, no_progress, subprogress
from ..options import MIN_ENDMEMBERS
from ..spectra.similarity import fractions
from ..threads import in_threads
from . import nnls
from .descent import automatic_sparsity, descent_from
from .problem import Problem
from .refine import unit_rms
from .starts import Prepared

#: Two starts found the same material if their maps of it correlate this well. Angles will not do:
#: nearly black water has no stable shape.
SAME_MAP = 0.8
#: Pixels on which the maps are compared.
MAP_PIXELS = 1200
#: The mean is sought from this many of the starts, in up to this many steps each. From 8, one seed
#: in ten ends at a poorer mean, which moves a sixth of a city's area.
REFERENCES, STEPS = 16, 6
#: A pixel's weight is its fraction, relative to the purest pixel's, to this power.
PURITY_POWER = 20
#: Up to this many endmembers, trying every order is quicker than importing SciPy's solver.
MAX_PERMUTED_COUNT = 7

#: An ensemble has this many times `Options.starts` members, or fewer past `FULL_SIZE_COUNT`
#: endmembers, where each costs more. With a quarter of them, a tenth of a city still moves.
SIZE_FACTOR, FULL_SIZE_COUNT = 16, 6
#: Iterations for each member, and members in a batch. More iterations do not move the mean.
ITERATIONS, BATCH = 10, 8
#: Pixels for each member, and members that share one clustering. With 1,000 pixels the mean is
#: poorer, and with 8 members to a clustering it moves between seeds.
MEMBER_PIXELS, SHARING = 1500, 4
#: A count is stable if this share of the starts finds each of its endmembers.
CLEAR_MAJORITY = 0.7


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
    """Return a mean of the pixels for each endmember, weighted steeply towards its purest."""
    shares = fractions(nnls.fit(endmembers, pixels, progress))
    relative = shares / np.maximum(shares.max(axis=1, keepdims=True), 1e-30)
    weights = np.where(relative > 0.3, relative, 0) ** PURITY_POWER
    sums = np.maximum(pixels @ weights.T.astype(pixels.dtype), 0)
    return unit_rms(np.where(sums.any(axis=0), sums, endmembers))


def ensemble_size(problem: Problem) -> int:
    """Return how many members make the mean stable."""
    factor = SIZE_FACTOR * FULL_SIZE_COUNT // max(problem.count, FULL_SIZE_COUNT)
    return problem.options.starts * max(factor, 2)


def _descended(starts: Array, chosen: Array, problem: Problem, prepared: Prepared) -> Array:
    descent = descent_from(starts, chosen, problem, prepared, no_progress)
    descent.run_round(min(ITERATIONS, problem.options.max_iterations), relearn=False)
    return descent.endmembers.astype(float)


def ensemble(problem: Problem, prepared: Prepared, size: int, progress: Progress) -> Array:
    """Return (size, bands, K) endmembers from short descents. Each batch sees other pixels."""

    def batch(first: int) -> Array:
        chosen = prepared.draw(first + 1, MEMBER_PIXELS)
        numbers = range(first, min(first + BATCH, size))
        starts = prepared.starts(problem.options.init, chosen, numbers, SHARING)
        return _descended(starts, chosen, problem, prepared)

    members = []
    for endmembers in in_threads(batch, range(0, size, BATCH)):
        members.append(endmembers)
        progress(min(len(members) * BATCH / size, 1))
    return np.concatenate(members)


def rough_endmembers(problem: Problem, progress: Progress) -> Array:
    """Return endmembers from one batch of short descents, for uses that average several counts.

    They are means of the purest pixels, however few of those are pure.
    """
    prepared, options = Prepared.of(problem), problem.options
    if options.sparsity is None:
        options = replace(options, sparsity=automatic_sparsity(prepared.misfit))
    chosen = prepared.draw(1)
    find = prepared.vca_starts if options.init == "vca" else prepared.cluster_means
    members = _descended(
        find(chosen, range(BATCH)), chosen, replace(problem, options=options), prepared
    )
    mean = mean_endmembers(members)
    purest = towards_purest(prepared.pixels, mean, subprogress(progress, 1, 1))
    return purest / problem.noise_weights[:, None]


def stable_count(
    problem: Problem, prepared: Prepared, unstable: int, progress: Progress
) -> int | None:
    """Return a smaller count on which the starts agree, given how many endmembers are unstable."""
    count = problem.count
    while unstable and count > MIN_ENDMEMBERS:
        count = max(count - (unstable + 1) // 2, MIN_ENDMEMBERS)
        smaller = replace(prepared, count=count)
        members = ensemble(replace(problem, count=count), smaller, 2 * BATCH, progress)
        votes = agreement(smaller, mean_endmembers(members), members, progress)
        unstable = int((votes.mean(axis=0) < CLEAR_MAJORITY).sum())
    return None if unstable else count
