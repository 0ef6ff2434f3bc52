"""The default method: choose a start, run the paper's updates, and refine the endmembers.

It first keeps the best of several starts. If those disagree, it starts again from the mean of a
large ensemble.
"""

from __future__ import annotations

from dataclasses import replace
from functools import partial

import numpy as np

from ..arrays import Array
from ..monitor import Progress, subprogress
from ..spectra.similarity import fractions, spectral_angles
from ..threads import concurrently
from . import ensemble, nnls
from .descent import descend, descent_from, sparsity_of
from .problem import Factorisation, Problem
from .refine import pure_share, refine
from .starts import Prepared

#: An endmember is stable if this share of the starts found it.
STABLE_SHARE = 0.5
#: An endmember is well determined if over this share of all pixels are pure pixels of it.
MANY_PURE = 0.01
#: This many members of an ensemble are compared with the result.
COMPARED_MEMBERS = 24
#: The descent from an ensemble's mean is a single one, so it can afford this many pixels. With
#: 2,500, the choice of pixels alone moves nearly a tenth of a city's area.
FINAL_PIXELS = 8000


def _refined(
    found: Factorisation,
    others: Array,
    start: str,
    problem: Problem,
    prepared: Prepared,
    progress: Progress,
) -> Factorisation:
    """Refine a descent's endmembers, and undo the noise weights.

    `others` are the (starts, bands, K) endmembers of other starts, and `start` describes this one.
    """
    options, endmembers, refinement = problem.options, found.endmembers, "none"
    if not options.no_refine:
        endmembers, refinement = refine(
            prepared.pixels,
            prepared.balance,
            endmembers,
            prepared.misfit,
            prepared.sparseness,
            progress,
        )
    return replace(
        found,
        endmembers=endmembers / problem.noise_weights[:, None],
        start_angles=np.array([spectral_angles(endmembers, other).min(axis=1) for other in others]),
        resolved={
            "sparsity": sparsity_of(options, prepared),
            "init": options.init or "clusters",
            "misfit": prepared.misfit,
            "sparseness": prepared.sparseness,
            "start": start,
            "iterations": found.resolved["iterations"],
            "refinement": refinement,
        },
    )


def _from_best_start(problem: Problem, prepared: Prepared, progress: Progress) -> Factorisation:
    """Descend from several starts, and keep the one with the lowest objective."""
    count = problem.options.starts
    starts = prepared.starts(problem.options.init, prepared.chosen, range(count))
    descent = descent_from(
        starts, prepared.chosen, problem, prepared, subprogress(progress, 0, 0.2)
    )
    found = descend(descent, problem.options, subprogress(progress, 0.2, 0.7))
    others = np.asarray(found.alternative_endmembers)
    refined, votes = concurrently(
        partial(_refined, found, others, f"the best of {count} starts", problem, prepared),
        partial(ensemble.agreement, prepared, found.endmembers, others),
        subprogress(progress, 0.7, 1),
    )
    # This result is kept only if it is reproducible, and then it has no rivals.
    return replace(refined, votes=votes, alternative_endmembers=None)


def _stability(
    endmembers: Array, others: Array, problem: Problem, prepared: Prepared, progress: Progress
) -> tuple[Array, Array, int | None]:
    """Return the `votes`, `unstable` and `stable_count` of a `Factorisation`."""
    votes = ensemble.agreement(prepared, endmembers, others, subprogress(progress, 0, 0))
    unstable = votes.mean(axis=0) < STABLE_SHARE
    if not unstable.any():
        return votes, unstable, None
    return votes, unstable, ensemble.stable_count(problem, prepared, int(unstable.sum()), progress)


def _from_ensemble(problem: Problem, prepared: Prepared, progress: Progress) -> Factorisation:
    """Descend from the mean of an ensemble of starts."""
    size = ensemble.ensemble_size(problem)
    members = ensemble.ensemble(problem, prepared, size, subprogress(progress, 0, 0.6))
    mean, pixels = ensemble.mean_endmembers(members), prepared.pixels.shape[1]
    chosen = np.arange(0, pixels, -(-pixels // FINAL_PIXELS))
    descent = descent_from(mean[None], chosen, problem, prepared, subprogress(progress, 0.6, 0.6))
    found = descend(descent, problem.options, subprogress(progress, 0.6, 0.75))
    others = members[:COMPARED_MEMBERS]
    stability, refined = concurrently(
        partial(_stability, found.endmembers, others, problem, prepared),
        partial(_refined, found, others, f"the mean of {size} starts", problem, prepared),
        subprogress(progress, 0.75, 1),
    )
    votes, unstable, stable_count = stability
    return replace(
        refined,
        votes=votes,
        unstable=unstable,
        stable_count=stable_count,
        alternative_endmembers=members[: ensemble.BATCH] / problem.noise_weights[:, None],
    )


def _is_reproducible(found: Factorisation, problem: Problem, prepared: Prepared) -> bool:
    """Say whether another seed would give the same endmembers.

    It would if all starts agree, or if half do and each endmember has many pure pixels. Where the
    endmembers were fitted to the facets, the best start is right however few found it.
    """
    votes = np.asarray(found.votes)
    if problem.options.no_refine or found.resolved["refinement"] == "facets" or votes.all():
        return True
    if votes.mean(axis=0).min() < STABLE_SHARE:
        return False
    weighted = found.endmembers * problem.noise_weights[:, None]
    shares = fractions(nnls.fit(weighted, prepared.pixels[:, prepared.chosen]))
    pure = shares > pure_share(prepared.sparseness * prepared.misfit)
    return bool(pure.mean(axis=1).min() > MANY_PURE)


def fit(problem: Problem, progress: Progress) -> Factorisation:
    """Return endmembers of arbitrary brightness."""
    prepared = Prepared.of(problem)
    best = _from_best_start(problem, prepared, subprogress(progress, 0, 0.4))
    if _is_reproducible(best, problem, prepared):
        return best
    return _from_ensemble(problem, prepared, subprogress(progress, 0.4, 1))
