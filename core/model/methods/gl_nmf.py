"""GL-NMF (Lu et al. 2013): ℓ1/2 sparsity, and alike abundances for the nearest spectra."""

from __future__ import annotations

import numpy as np
from scipy import sparse
from scipy.spatial import cKDTree

from ...monitor import Progress, no_progress, subprogress
from ..finding.factorise import Both, factorise
from ..finding.graphs import GraphTerm, heat_kernel_graph
from ..measuring.noise import principal_axes, second_moments
from ..problem import Fit, Problem
from .l12_nmf import root_term

NEAREST = 5
#: γ. Only λ is searched, as the RRLbS paper allows each method one parameter.
GRAPH_WEIGHT = 0.1
#: A k-d tree is quick only in few dimensions, and the leading ones hold the materials.
MAX_DIMENSIONS = 12
_BATCH = 2048


def nearest_graph(problem: Problem, progress: Progress = no_progress) -> sparse.csr_matrix:
    """Link each pixel to its nearest spectra, found among the leading principal components."""
    pixels, size = problem.pixels, problem.pixels.shape[1]
    axes = principal_axes(second_moments(pixels))[1][:, : min(problem.count, MAX_DIMENSIONS)]
    points = pixels.T @ axes.astype(pixels.dtype)
    tree, nearest = cKDTree(points), []
    for start in range(0, size, _BATCH):
        progress(start / size)
        nearest.append(tree.query(points[start : start + _BATCH], min(NEAREST + 1, size))[1])
    others = np.concatenate(nearest)
    pixel, place = np.nonzero(others != np.arange(size)[:, None])
    return heat_kernel_graph(pixels, pixel, others[pixel, place])


def fit(problem: Problem, progress: Progress) -> Fit:
    """Run the shared loop with both terms."""
    roots = root_term(problem)
    graph = GraphTerm(GRAPH_WEIGHT, nearest_graph(problem, subprogress(progress, 0, 0.1)))
    return factorise(problem, Both(roots, graph), roots.weight, subprogress(progress, 0.1, 1))
