"""Non-negative least squares for many pixels that share one Gram matrix.

For each column b of `projections` this minimises ½ aᵀGa - bᵀa over a ≥ 0. With G = MᵀUM and
b = MᵀUx that is the weighted fit of x by M, at a cost that does not depend on the bands.

A pixel's support is the set of spectra that it uses. With few spectra, many pixels share a support,
and block principal pivoting inverts G once for each. With a large library no two pixels do, and an
active-set method solves a small system for each pixel.
"""

from __future__ import annotations

import numpy as np

from ..arrays import Array
from ..monitor import Progress, no_progress, subprogress

#: Up to this many spectra, pixels share so few supports that pivoting is the quicker method.
MAX_PIVOTING_COUNT = 14
#: Up to this many, inverting G on every support once is quicker than on those in use each round.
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

#: A gradient below this, relative to the projections, is rounding error.
GRADIENT_TOLERANCE = 1e-13
#: The limit on rounds, per spectrum. The method needs fewer than 3, unless it cycles.
MOST_ROUNDS = 5
#: The warm start solves every nth pixel, and compares pixels in this many principal components.
SUBSET_STEP, COMPONENTS = 10, 12


def regularised(gram: Array) -> Array:
    """Return the Gram matrix in float64, safely invertible."""
    ridge = RIDGE * (np.trace(gram) / len(gram) or 1.0)
    return gram.astype(float) + ridge * np.eye(len(gram))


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
        start = warm_start(gram, projections) if near is None else near
        abundance, unsettled = solve_active_set(gram, projections, start)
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


def _solve_on_supports(gram: Array, targets: Array, slots: Array, sizes: Array) -> Array:
    """Solve each pixel's system. Those of one size go together, so that none is padded."""
    solved = np.zeros(slots.shape)
    for size in np.flatnonzero(np.bincount(sizes)[1:]) + 1:
        rows = np.flatnonzero(sizes == size)
        support = slots[rows, :size]
        systems = gram.take(support[:, :, None] * len(gram) + support[:, None, :])
        solved[rows, :size] = np.linalg.solve(systems, targets[rows, :size, None])[..., 0]
    return solved


def _step_back(amounts: Array, trial: Array) -> tuple[Array, Array]:
    """Go from each row of amounts towards its trial until one is zero. Also return its slot."""
    reach = np.divide(amounts, amounts - trial, out=np.full(trial.shape, 2.0), where=trial < 0)
    moved = amounts + reach.min(axis=1, keepdims=True) * (trial - amounts)
    return np.maximum(moved, 0), reach.argmin(axis=1)


def warm_start(gram: Array, projections: Array) -> Array:
    """Solve a few of the pixels, and return for each pixel the solution of the most similar one."""
    values, vectors = np.linalg.eigh(gram)
    shapes = projections.T @ (vectors / np.maximum(values, 1e-16 * values[-1]))[:, -COMPONENTS:]
    shapes /= np.maximum(np.linalg.norm(shapes, axis=1, keepdims=True), 1e-300)
    shapes = shapes.astype(np.float32)
    subset, known = projections[:, ::SUBSET_STEP], shapes[::SUBSET_STEP].T.copy()
    parts = np.array_split(shapes, len(shapes) // 256 + 1)
    nearest = np.concatenate([(part @ known).argmax(axis=1) for part in parts])
    return solve_active_set(gram, subset, np.zeros(subset.shape))[0][:, nearest]


def solve_active_set(gram: Array, projections: Array, start: Array) -> tuple[Array, Array]:
    """Return the (K, N) solution, and the pixels that rounding kept from converging.

    Any `start` ≥ 0 leads to the same solution. A near one saves most of the rounds. A pixel uses
    only a dozen spectra, so it keeps their indices in a short row of slots.
    """
    count, size = projections.shape
    # At unit length, a bright spectrum is no steeper than a dark one. An empty slot points at one
    # further variable, which is coupled to no other.
    lengths = np.sqrt(np.diag(gram))
    gram = np.pad(gram / np.outer(lengths, lengths), (0, 1))
    targets = np.zeros((size, count + 1))
    targets[:, :count] = projections.T / lengths
    result, gradients = np.zeros_like(targets), np.empty_like(targets)
    tolerance = GRADIENT_TOLERANCE * np.abs(targets).max(axis=1)
    pixels, sizes, optimal = np.arange(size), (start > 0).sum(axis=0), np.zeros(size, bool)
    slots = np.argsort(start.T <= 0, axis=1, kind="stable")[:, : sizes.max()]
    amounts = np.take_along_axis(start.T, slots, axis=1) * lengths[slots]
    slots = np.where(amounts > 0, slots, count)
    for _ in range(MOST_ROUNDS * count):
        if sizes.max() == slots.shape[1]:
            wider = ((0, 0), (0, 1))
            slots, amounts = np.pad(slots, wider, constant_values=count), np.pad(amounts, wider)
        # A pixel that is optimal on its support takes in the steepest spectrum, or is done.
        rows = np.flatnonzero(optimal)
        places = np.arange(len(rows))[:, None] * (count + 1) + slots[rows]
        dense = np.zeros((len(rows), count + 1))
        dense.put(places, amounts[rows])
        gradient = np.matmul(dense, gram, out=gradients[: len(rows)])
        gradient -= targets.take(pixels[rows], axis=0)
        gradient.put(places, 0)
        best = gradient.argmin(axis=1)
        done = -gradient[np.arange(len(rows)), best] <= tolerance[pixels[rows]]
        slots[rows, sizes[rows]] = best
        sizes[rows] += 1
        if done.any():
            result[pixels[rows[done]]] = dense[done]
            left = np.delete(np.arange(len(pixels)), rows[done])
            pixels, sizes, slots, amounts = pixels[left], sizes[left], slots[left], amounts[left]
            if not len(left):
                break
        trial = _solve_on_supports(
            gram, targets.take(pixels[:, None] * (count + 1) + slots), slots, sizes
        )
        optimal = trial.min(axis=1) >= 0
        rows = np.flatnonzero(~optimal)
        trial[rows], leaving = _step_back(amounts[rows], trial[rows])
        amounts, last = trial, sizes[rows] - 1
        slots[rows, leaving], amounts[rows, leaving] = slots[rows, last], amounts[rows, last]
        slots[rows, last], amounts[rows, last], sizes[rows] = count, 0, last
    return (result[:, :count] / lengths).T, pixels
