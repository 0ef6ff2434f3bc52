"""The default method: the paper's model, from several good starts, then freed of its bias."""

from __future__ import annotations

import numpy as np

from ...options import Options
from .. import nnls
from ..finding.prepare import LEAST_START, Prepared
from ..finding.refine import refine, unit_rms
from ..finding.solver import FLOOR, Descent, has_settled
from ..guidance import first_guidance
from ..metrics import spectral_angles
from ..problem import Array, Fit, Problem, Tick, part

#: λ = (BASE + SLOPE · μ) √(L/N). Materials that vary need a firm penalty to keep the endmembers
#: among the pixels; exactly linear scenes need almost none.
BASE_SPARSITY = 0.3
SPARSITY_SLOPE = 70.0
#: Poor starts show within a few rounds, but telling good ones apart takes longer.
HEAT_AFTER = 30
FINALISTS = 3
FINAL_AFTER = 100


def automatic_sparsity(scene_misfit: float) -> float:
    """Return λ, free of the scene's size and scale."""
    return BASE_SPARSITY + SPARSITY_SLOPE * scene_misfit


def _begin(problem: Problem, prepared: Prepared, sparsity: float, tick: Tick) -> Descent:
    options, pixels = problem.options, prepared.few
    bands, size = pixels.shape
    endmembers, abundance = [], []
    for number in range(options.starts):
        tick(number / options.starts)
        start = prepared.start(options.init or "clusters", number)
        endmembers.append(unit_rms(np.maximum(start, FLOOR)))
        abundance.append(np.maximum(nnls.fit(endmembers[-1], pixels), LEAST_START))
    initial = problem.guidance[problem.ordinary][prepared.chosen]
    guidance = first_guidance(initial, options.guidance_mode)
    # The loss grows as √N and the penalty as N. The last factor gives every p the same balance.
    power = options.loss_power
    for_power = power * (prepared.residual * np.sqrt(size)) ** (power - 1)
    weight = sparsity * np.sqrt(bands / size) * for_power
    return Descent(
        pixels,
        np.array(endmembers, np.float32),
        np.array(abundance, np.float32),
        np.tile(guidance.astype(np.float32), (options.starts, 1)),
        float(weight),
        power,
    )


def _race(descent: Descent, options: Options, tick: Tick) -> tuple[int, bool, Array]:
    """Run the starts, dropping the losers on the way, until the one that is left has settled.

    Returns the iterations, whether it settled, and the (starts, K) angles to each start's match.
    """
    done, settled = 0, False
    latest = descent.endmembers.copy()
    racing = np.arange(len(latest))
    while done < options.max_iterations and not settled:
        tick(done / (done + FINAL_AFTER))
        iterations = min(options.guidance_interval, options.max_iterations - done)
        descent.run_round(iterations, relearn=options.guidance_mode == "learned")
        done += iterations
        latest[racing] = descent.endmembers
        places = len(racing) if done < HEAT_AFTER else FINALISTS
        if done >= min(FINAL_AFTER, options.max_iterations):
            places = 1
        if places < len(racing):
            leaders = np.argsort(descent.history[-1], kind="stable")[:places]
            descent.keep(leaders)
            racing = racing[leaders]
        if len(racing) == 1:
            history = [float(objective[0]) for objective in descent.history[-2:]]
            settled = has_settled(history, options.tolerance, iterations)
    angles = [spectral_angles(descent.endmembers[0], other).min(axis=1) for other in latest]
    return done, settled, np.array(angles)


def fit(problem: Problem, tick: Tick) -> Fit:
    """Return endmembers of arbitrary brightness."""
    options = problem.options
    prepared = Prepared(problem)
    sparsity = automatic_sparsity(prepared.misfit) if options.sparsity is None else options.sparsity
    descent = _begin(problem, prepared, sparsity, part(tick, 0, 0.2))

    iterations, converged, start_angles = _race(descent, options, part(tick, 0.2, 0.7))

    endmembers, refinement = descent.endmembers[0].astype(float), "none"
    if not options.no_refine:
        endmembers, refinement = refine(
            prepared.pixels,
            prepared.balance,
            endmembers,
            prepared.misfit,
            part(tick, 0.7, 1),
        )
    return Fit(
        endmembers / problem.trust[:, None],
        objective=[float(objective[0]) for objective in descent.history],
        converged=converged,
        loss_power=options.loss_power,
        start_angles=start_angles,
        resolved={
            "sparsity": sparsity,
            "init": options.init or "clusters",
            "misfit": prepared.misfit,
            "iterations": iterations,
            "refinement": refinement,
        },
    )
