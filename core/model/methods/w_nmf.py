"""W-NMF (Liu et al. 2012): neighbours in the image that look alike get alike abundances."""

from __future__ import annotations

import numpy as np
from scipy import sparse

from ...monitor import Progress
from ..finding.factorise import factorise, weight_or
from ..finding.graphs import GraphTerm, heat_kernel_graph, windows
from ..problem import Fit, Problem

#: λ, relative to a pixel's squared error, which is of this order on real scenes.
DEFAULT_WEIGHT = 0.1


def window_graph(problem: Problem) -> sparse.csr_matrix:
    """Link each pixel to its 3 × 3 window, by spectral likeness over spatial distance."""
    later = windows(problem.neighbours)[5:]  # right, and the row below: each pair once
    place, pixel = np.nonzero(later >= 0)
    nearness = 1 / np.sqrt([1, 2, 1, 2])
    return heat_kernel_graph(problem.pixels, pixel, later[place, pixel], nearness[place])


def fit(problem: Problem, progress: Progress) -> Fit:
    """Run the shared loop with the window graph's Laplacian."""
    weight = weight_or(problem, DEFAULT_WEIGHT)
    return factorise(problem, GraphTerm(weight, window_graph(problem)), weight, progress)
