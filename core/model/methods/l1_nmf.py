"""ℓ1-NMF (Hoyer 2002): the term λ Σ A."""

from __future__ import annotations

import numpy as np

from ...monitor import Progress
from ..finding.factorise import PowerTerm, factorise, weight_or
from ..problem import Fit, Problem

#: λ, relative to a pixel's squared error, which is of this order on real scenes.
DEFAULT_WEIGHT = 0.1


def fit(problem: Problem, progress: Progress) -> Fit:
    """Run the shared loop with the ℓ1 term, which acts only where abundances do not sum to 1."""
    weight = weight_or(problem, DEFAULT_WEIGHT)
    return factorise(problem, PowerTerm(weight, np.zeros_like(problem.guidance)), weight, progress)
