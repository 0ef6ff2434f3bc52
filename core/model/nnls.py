"""Non-negative least squares for many pixels that share one Gram matrix.

For each column b of `projections` this minimises ½ aᵀGa - bᵀa over a ≥ 0. With G = MᵀUM and
b = MᵀUx that is the weighted fit of x by M, at a cost that does not depend on the bands.
"""

from __future__ import annotations

import numpy as np

from ..arrays import Array
from ..monitor import Progress, no_progress, subprogress
from . import active_set

#: Up to here pixels share few enough supports for pivoting on all of them at once to pay.
MAX_PIVOTING_COUNT = 14
#: Up to here it is quicker to invert on all supports once than on those in use in each round.
MAX_TABLED_COUNT = 7
#: Pivoting multiplies by inverses. Above this condition number their rounding can pick the support.
MAX_PIVOTING_CONDITION = 1e7
#: Exchanging every wrong variable at once can cycle, so the rest go to the active-set method.
PIVOTING_ROUNDS = 12
#: Relative to the mean diagonal. It makes dependent endmembers solvable, and is too small to bias.
RIDGE = 1e-11
#: Size of the scratch array: (pixels, K, K) for pivoting, and otherwise (pixels, K).
BATCH_VALUES = 500_000
#: Weight on the sum against the greatest diagonal. Each round cuts the sum's error by this factor.
SUM_WEIGHT, SUM_ROUNDS = 100.0, 4


def regularised(gram: Array) -> Array:
    """Return the Gram matrix in float64, safely invertible."""
    ridge = RIDGE * (np.trace(gram) / len(gram) or 1.0)
    return gram.astype(float) + ridge * np.eye(len(gram))


def support_inverses(gram: Array, support: Array) -> tuple[Array, Array]:
    """Invert G on each distinct support (K, N), with zeros off it.

    Returns the (S, K, K) inverses and, for each pixel, the index of its inverse.
    """
    codes = _codes(support)
    if len(gram) <= 12:  # counting beats sorting while the table of all supports is small
        seen = np.bincount(codes) > 0
        distinct, index = np.flatnonzero(seen), (np.cumsum(seen) - 1)[codes]
    else:
        distinct, index = np.unique(codes, return_inverse=True)
    return _inverses(gram, distinct), index


def _codes(support: Array) -> Array:
    """Return each column's support as the bits of a number."""
    return (2.0 ** np.arange(len(support)) @ support).astype(np.int64)


def _inverses(gram: Array, codes: Array) -> Array:
    members = (codes[:, None] & (1 << np.arange(len(gram)))) > 0
    inside = members[:, :, None] & members[:, None, :]
    return np.linalg.inv(np.where(inside, gram, np.eye(len(gram)))) * inside


def apply_inverses(inverses: Array, index: Array, projections: Array) -> Array:
    """Solve each pixel on its support, given `support_inverses`."""
    return np.einsum("nij,jn->in", inverses.take(index, axis=0), projections)


def solve(
    gram: Array, projections: Array, progress: Progress = no_progress, near: Array | None = None
) -> Array:
    """Return the exact (K, N) solution. With many spectra, a solution `near` it saves time.

    >>> solve(np.eye(2), np.array([[1.0], [-1.0]])).round(6).tolist()
    [[1.0], [0.0]]
    """
    return _solve(regularised(gram), projections.astype(float), progress, near)


def solve_summing_to_one(
    gram: Array, projections: Array, progress: Progress = no_progress
) -> Array:
    """Return the fully constrained (FCLS) solution, whose columns sum to 1.

    This is the method of multipliers. One solve under a huge weight would be quicker, but among
    similar spectra rounding would then decide which of them a pixel uses.
    """
    weight = SUM_WEIGHT * np.diag(gram).max()
    gram = regularised(gram) + weight
    # Shifting a pixel's projections leaves its solution alone, and keeps its multiplier small.
    targets = projections.astype(float) - projections.max(axis=0) + weight
    abundance = _solve(gram, targets, subprogress(progress, 0, 1, SUM_ROUNDS))
    for done in range(1, SUM_ROUNDS):
        targets += weight * (1 - abundance.sum(axis=0))
        abundance = _solve(
            gram, targets, subprogress(progress, done, done + 1, SUM_ROUNDS), abundance
        )
    return abundance / abundance.sum(axis=0)


def fit(endmembers: Array, pixels: Array, progress: Progress = no_progress) -> Array:
    """Return the non-negative abundance that best fits `pixels`, all bands weighing the same."""
    spectra = endmembers.astype(pixels.dtype)
    return solve(spectra.T.astype(float) @ spectra, spectra.T @ pixels, progress)


def _solve(gram: Array, projections: Array, progress: Progress, near: Array | None = None) -> Array:
    abundance, size = np.empty(projections.shape), projections.shape[1]
    pivoting = len(gram) <= MAX_PIVOTING_COUNT and np.linalg.cond(gram) < MAX_PIVOTING_CONDITION
    batches = -(-size * (gram.size if pivoting else len(gram)) // BATCH_VALUES)
    for number in range(batches):
        progress(number / batches)
        batch = np.s_[:, number * size // batches : (number + 1) * size // batches]
        if pivoting:
            abundance[batch] = _pivot(gram, projections[batch])
        else:
            abundance[batch] = _by_active_set(
                gram, projections[batch], None if near is None else near[batch]
            )
    return abundance


def _pivot(gram: Array, projections: Array) -> Array:
    """Block principal pivoting (Kim and Park 2011), from the unconstrained solution."""
    abundance = np.linalg.inv(gram) @ projections
    pending = np.flatnonzero((abundance < 0).any(axis=0))
    support = abundance.take(pending, axis=1) > 0
    table = _inverses(gram, np.arange(2 ** len(gram))) if len(gram) <= MAX_TABLED_COUNT else None
    for _ in range(PIVOTING_ROUNDS):
        if not pending.size:
            return abundance
        targets = projections.take(pending, axis=1)
        inverses = support_inverses(gram, support) if table is None else (table, _codes(support))
        trial = apply_inverses(*inverses, targets)
        abundance[:, pending] = trial
        descends = gram @ trial - targets < -1e-13 * np.abs(targets)
        wrong = (trial < 0) | (descends & ~support)
        unsettled = np.flatnonzero(wrong.any(axis=0))
        pending, support = pending[unsettled], (support ^ wrong).take(unsettled, axis=1)
    if pending.size:
        abundance[:, pending] = _by_active_set(
            gram, projections[:, pending], abundance[:, pending].clip(0)
        )
    return abundance


def _by_active_set(gram: Array, projections: Array, near: Array | None) -> Array:
    try:
        start = active_set.warm_start(gram, projections) if near is None else near
        abundance, unsettled = active_set.solve(gram, projections, start)
    except np.linalg.LinAlgError:
        return _one_by_one(gram, projections)
    if unsettled.size:
        abundance[:, unsettled] = _one_by_one(gram, projections[:, unsettled])
    return abundance


def _one_by_one(gram: Array, projections: Array) -> Array:
    from scipy.optimize import nnls  # slow to import, and most runs never get here

    values, vectors = np.linalg.eigh(gram)
    roots = np.sqrt(np.maximum(values, 1e-16 * values[-1]))[:, None]
    factor, targets = roots * vectors.T, vectors.T @ projections / roots
    return np.array([nnls(factor, target, maxiter=100 * len(gram))[0] for target in targets.T]).T
