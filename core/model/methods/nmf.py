"""Plain non-negative matrix factorisation (Lee and Seung 1999)."""

from __future__ import annotations

from ...monitor import Progress
from ..finding.factorise import Term, factorise
from ..problem import Fit, Problem


def fit(problem: Problem, progress: Progress) -> Fit:
    """Minimise the squared error, with no penalty."""
    return factorise(problem, Term(), None, progress)
