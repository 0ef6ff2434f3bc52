"""EDC-NMF (Wang, Du and Zhang 2013): each endmember smooth, and the pairs unlike.

The form of the term is our reading of a description in words. With D the first difference
along the bands, and m̄ the mean endmember, it is

    λN/2K · Σ_k (‖D m_k‖² - β ‖D (m_k - m̄)‖²)

The second part is proportional to the sum over pairs of ‖D m_i - D m_j‖².
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ...arrays import Array
from ...monitor import Progress
from ..finding.factorise import Term, factorise, weight_or
from ..finding.solver import FLOOR
from ..problem import Fit, Problem

DEFAULT_WEIGHT = 0.1
#: β. Above 1 the term has no lower bound, and the endmembers would turn jagged.
DISSIMILARITY = 0.5
#: Projected gradient steps for each update of A. They do not touch X, so they are cheap.
STEPS = 5


@dataclass
class SlopeTerm(Term):
    """The term in the module's docstring, with `weight` standing for λN/K."""

    weight: float

    def value(self, endmembers: Array, abundance: Array) -> float:
        slopes = np.diff(endmembers.astype(float), axis=0)
        return self.weight / 2 * float((slopes * self._shrunk(slopes)).sum())

    def step_endmembers(self, endmembers: Array, cross: Array, gram: Array) -> None:
        # Row sums bound AAᵀ and 4 bounds DᵀD, so that no step can raise the objective.
        curvature = gram.sum(axis=0) + 4 * self.weight
        for _ in range(STEPS):
            shrunk = np.pad(self._shrunk(np.diff(endmembers, axis=0)), ((1, 1), (0, 0)))
            gradient = endmembers @ gram - cross - self.weight * np.diff(shrunk, axis=0)
            np.maximum(endmembers - gradient / curvature, FLOOR, out=endmembers)

    @staticmethod
    def _shrunk(slopes: Array) -> Array:
        return slopes - DISSIMILARITY * (slopes - slopes.mean(axis=1, keepdims=True))


def fit(problem: Problem, progress: Progress) -> Fit:
    """Run the shared loop, with clipped gradient steps for M."""
    weight = weight_or(problem, DEFAULT_WEIGHT)
    term = SlopeTerm(weight * problem.pixels.shape[1] / problem.count)
    return factorise(problem, term, weight, progress)
