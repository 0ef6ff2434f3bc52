"""DgS-NMF (Zhu et al. 2014): the per-pixel ℓp penalty, with a guidance map that stays fixed."""

from __future__ import annotations

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import cg

from ...arrays import Array
from ...monitor import Progress, no_progress, subprogress
from ..finding.factorise import PowerTerm, factorise, weight_or
from ..finding.graphs import windows
from ..guidance import rescale_to_own_range
from ..problem import Fit, Problem
from .l12_nmf import sparseness

#: ε, the ridge of each window's linear model, and α, the pull towards the initial map. Only their
#: ratio matters much. At 1 the map is smoothed over a few pixels, and keeps its edges.
RIDGE = 1e-5
FIDELITY = 1e-5
_BATCH = 2048


def matting_laplacian(
    pixels: Array, neighbours: Array, progress: Progress = no_progress
) -> sparse.csr_matrix:
    """Return G, such that hᵀGh is the error of fitting h by an affine map of x in each window.

    With Y a window's centred spectra and P the centring matrix, the window adds εP(YᵀY + εI)⁻¹P.
    That is a 9 × 9 inverse, where the usual form needs one of bands × bands.
    """
    cells = windows(neighbours).T.astype(np.int32)
    cells = cells[(cells >= 0).all(axis=1)]
    centring = np.eye(9) - 1 / 9
    blocks = np.empty((len(cells), 9, 9))
    for start in range(0, len(cells), _BATCH):
        progress(start / len(cells))
        spectra = centring @ pixels.T[cells[start : start + _BATCH]]
        inverse = np.linalg.inv(spectra @ spectra.transpose(0, 2, 1) + RIDGE * np.eye(9))
        blocks[start : start + _BATCH] = RIDGE * centring @ inverse @ centring
    places = np.repeat(cells, 9, axis=1).ravel(), np.tile(cells, 9).ravel()
    return sparse.csr_matrix((blocks.ravel(), places), shape=(pixels.shape[1],) * 2)


def refined_guidance(problem: Problem, progress: Progress = no_progress) -> Array:
    """Solve (G + αI) h = α h₀, and rescale h to [0, 0.5]."""
    laplacian = matting_laplacian(problem.pixels, problem.neighbours, progress)
    system = laplacian / FIDELITY + sparse.identity(len(problem.guidance))
    initial = problem.guidance.astype(float)
    jacobi = sparse.diags(1 / system.diagonal())
    guidance, _ = cg(system, initial, initial, M=jacobi, atol=0, callback=lambda _: progress(1))
    return rescale_to_own_range(guidance).astype(np.float32)


def fit(problem: Problem, progress: Progress) -> Fit:
    """Run the shared loop with the refined map."""
    guidance = refined_guidance(problem, subprogress(progress, 0, 0.1))
    weight = weight_or(problem, sparseness(problem.pixels))
    result = factorise(problem, PowerTerm(weight, guidance), weight, subprogress(progress, 0.1, 1))
    result.guidance = guidance
    return result
