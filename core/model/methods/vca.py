"""Vertex component analysis. The abundances are then mapped by fully constrained least squares."""

from __future__ import annotations

import numpy as np

from ...monitor import Progress
from ..finding.starts import vca
from ..problem import Fit, Problem


def fit(problem: Problem, progress: Progress) -> Fit:
    """Return the extreme pixels, at their own brightness."""
    rng = np.random.default_rng(problem.options.seed)
    endmembers = vca(problem.pixels[:, problem.inliers], problem.count, rng)
    return Fit(endmembers, resolved={"brightness": "fixed"})
