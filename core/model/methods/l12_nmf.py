"""ℓ1/2-NMF (Qian, Jia, Zhou and Robles-Kelly 2011): the term λ Σ √A."""

from __future__ import annotations

import numpy as np

from ...arrays import Array
from ...monitor import Progress
from ..finding.factorise import PowerTerm, factorise, weight_or
from ..problem import Fit, Problem


def sparseness(pixels: Array) -> float:
    """Return the λ of Qian et al.: the sum of the bands' Hoyer sparseness, over √L."""
    bands, size = pixels.shape
    lengths = np.sqrt(np.einsum("ln,ln->l", pixels, pixels))
    ratios = np.abs(pixels).sum(axis=1) / np.maximum(lengths, 1e-30)
    return float(((np.sqrt(size) - ratios) / (np.sqrt(size) - 1)).sum() / np.sqrt(bands))


def root_term(problem: Problem) -> PowerTerm:
    """Return λ Σ √A, with λ from the bands' sparseness unless it is given."""
    weight = weight_or(problem, sparseness(problem.pixels))
    return PowerTerm(weight, np.full_like(problem.guidance, 0.5))


def fit(problem: Problem, progress: Progress) -> Fit:
    """Run the shared loop with the same sparsity for every pixel."""
    term = root_term(problem)
    return factorise(problem, term, term.weight, progress)
