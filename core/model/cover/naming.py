"""Cover from endmembers found in the scene, which a rough cover map assigns to classes.

Pixels marked at 30 m are often mixed, and a regression on them learns their errors. RRLbS's
abundances follow the scene's main structure, so explaining the rough map by them keeps what it
has right and drops the rest.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ...arrays import Array
from ...monitor import Progress, subprogress
from .. import nnls
from ..finding.ensemble import rough_endmembers
from ..mapping.abundance import area_inversion
from ..metrics import fractions
from ..problem import Problem

#: No one count suits every scene, so the maps of these are averaged.
COUNTS = (3, 4, 5, 6, 8)
#: A regression on half the samples has at least twice the error of one on all, which biases the
#: estimated weight towards the endmembers. So below the first value the endmembers are not used,
#: and from the second they are used alone.
WEIGHT_RANGE = (0.45, 0.7)


def blind_maps(problem: Problem, progress: Progress) -> list[Array]:
    """Return the (K, N) fractions of the problem's pixels for each count that they support."""
    bands, size = problem.pixels.shape
    maps = []
    for number, count in enumerate(c for c in COUNTS if c <= min(bands, size // 20)):
        step_progress = subprogress(progress, number, number + 1, len(COUNTS))
        found = rough_endmembers(replace(problem, count=count), step_progress)
        inversion = area_inversion(problem.pixels, found, problem.noise_weights**2)
        maps.append(fractions(inversion.amounts(problem.pixels)))
    return maps


def by_endmembers(maps: list[Array], rough: Array) -> Array:
    """Return (N, classes) cover, sharing each endmember among the classes as `rough` suggests."""
    total = np.zeros(rough.T.shape)
    for abundance in maps:
        # Squared, since an endmember is likelier to be one class than a rough map makes it look.
        total += fractions(nnls.fit(abundance.T, rough.astype(float)).T ** 2) @ abundance
    return (total / len(maps)).T.astype(np.float32)


def endmember_weight(maps: list[Array], pairs: list[list[Array]]) -> float:
    """Return how far to go from a regression towards `by_endmembers`, from 0 to 1.

    The covers of a pair come from separate halves of the samples, so their errors are independent.
    The step that brings each nearest to the other also brings it nearest to the truth.
    """
    steps = np.vstack([by_endmembers(maps, cover) - cover for pair in pairs for cover in pair])
    gaps = np.vstack([gap for one, other in pairs for gap in (other - one, one - other)])
    best = (steps * gaps).sum() / max(float((steps**2).sum()), 1e-12)
    return float(np.interp(best, WEIGHT_RANGE, (0, 1)))
