"""Many short descents, whose mean is a start that does not change with the seed."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ...arrays import Array
from ...monitor import Progress, no_progress, subprogress
from ...options import MIN_ENDMEMBERS
from ...threads import in_threads
from ..problem import Problem
from . import consensus
from .descent import automatic_sparsity, descent_from
from .prepare import Prepared

#: An ensemble has this many times `Options.starts` members, or fewer past `FULL_SIZE_COUNT`
#: endmembers, where each costs more. With a quarter of them, a tenth of a city still moves.
SIZE_FACTOR, FULL_SIZE_COUNT = 16, 6
#: Each member descends this far, and this many at once. More iterations do not move the mean.
ITERATIONS, BATCH = 10, 8
#: A member is one of many, so it makes do with this many pixels, and this many share their
#: clusters. With 1,000 pixels the mean is poorer, and with 8 sharing it moves between seeds.
MEMBER_PIXELS, SHARING = 1500, 4
#: A count is stable if this share of the starts finds each of its endmembers.
CLEAR_MAJORITY = 0.7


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
    mean = consensus.mean_endmembers(members)
    purest = consensus.towards_purest(prepared.pixels, mean, subprogress(progress, 1, 1))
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
        votes = consensus.agreement(smaller, consensus.mean_endmembers(members), members, progress)
        unstable = int((votes.mean(axis=0) < CLEAR_MAJORITY).sum())
    return None if unstable else count
