"""Set up RRLbS's descent, and run it until it converges, relearning the guidance on the way."""

from __future__ import annotations

import numpy as np

from ..arrays import Array
from ..monitor import Progress
from ..options import Options
from . import nnls
from .guidance import first_guidance
from .problem import Factorisation, Problem
from .refine import unit_rms
from .solver import FLOOR, Descent, has_settled
from .starts import LEAST_START, Prepared

#: λ = (BASE + SLOPE · s · μ) √(L/N). Materials that vary need a firm penalty to keep the endmembers
#: among their pure pixels. Exactly linear scenes need almost none. Nor do those with few pure
#: pixels, where it would pull the endmembers in among the mixtures.
BASE_SPARSITY = 0.3
SPARSITY_SLOPE = 70.0
#: Poor starts show within a few rounds, but telling good ones apart takes longer. So only the best
#: `FINALISTS` continue after `FIRST_CUT` iterations, and only the best one after `LAST_CUT`.
FIRST_CUT, LAST_CUT = 30, 100
FINALISTS = 3


def automatic_sparsity(scene_misfit: float, sparseness: float = 1.0) -> float:
    """Return λ, free of the scene's size and scale."""
    return BASE_SPARSITY + SPARSITY_SLOPE * sparseness * scene_misfit


def sparsity_of(options: Options, prepared: Prepared) -> float:
    """Return the user's λ, or else the scene's."""
    if options.sparsity is not None:
        return options.sparsity
    return automatic_sparsity(prepared.misfit, prepared.sparseness)


def descent_from(
    starts: Array, chosen: Array, problem: Problem, prepared: Prepared, progress: Progress
) -> Descent:
    """Set up a descent from the (starts, bands, K) endmembers, on the `chosen` prepared pixels."""
    options, pixels = problem.options, prepared.reduced.take(chosen)
    bands, size = len(pixels.axes), len(chosen)
    endmembers, abundance = unit_rms(np.maximum(starts, FLOOR)), []
    for number, start in enumerate(pixels.axes.T @ endmembers):
        progress(number / len(starts))
        abundance.append(np.maximum(nnls.fit(start, pixels.components), LEAST_START))
    guidance = first_guidance(problem.guidance[problem.inliers][chosen], options.guidance_mode)
    # The loss grows as √N and the penalty as N. The last factor gives every p the same balance.
    power = options.loss_power
    for_power = power * (prepared.residual * np.sqrt(size)) ** (power - 1)
    weight = sparsity_of(options, prepared) * np.sqrt(bands / size) * for_power
    return Descent(
        pixels,
        np.ascontiguousarray(endmembers, np.float32),
        np.array(abundance, np.float32),
        np.tile(guidance.astype(np.float32), (len(starts), 1)),
        float(weight),
        power,
    )


def descend(descent: Descent, options: Options, progress: Progress) -> Factorisation:
    """Iterate, dropping the worse starts by successive halving, until those left have converged.

    Returns the best start's result, with one value of the objective for each update of the
    guidance. Its `alternative_endmembers` are those that each start had when it stopped.
    """
    done, converged = 0, False
    latest = descent.endmembers.copy()
    remaining = np.arange(len(latest))
    while done < options.max_iterations and not converged:
        progress(done / (done + LAST_CUT))
        iterations = min(options.guidance_interval, options.max_iterations - done)
        descent.run_round(iterations, relearn=options.guidance_mode == "learned")
        done += iterations
        latest[remaining] = descent.endmembers
        places = len(remaining) if done < FIRST_CUT else FINALISTS if done < LAST_CUT else 1
        if places < len(remaining):
            leaders = np.argsort(descent.history[-1], kind="stable")[:places]
            descent.keep(leaders)
            remaining = remaining[leaders]
        histories = np.transpose(descent.history[-2:]).tolist()
        converged = all(has_settled(last, options.tolerance, iterations) for last in histories)
    if not done:  # with no updates, the starts are ranked by their objective as they are
        descent.run_round(0, relearn=False)
    best = int(np.argmin(descent.history[-1]))
    return Factorisation(
        endmembers=descent.endmembers[best].astype(float),
        objective=[float(objective[best]) for objective in descent.history] if done else [],
        converged=converged,
        loss_power=descent.power,
        alternative_endmembers=latest,
        resolved={"iterations": done},
    )
