"""Plain non-negative matrix factorisation (Lee and Seung 1999)."""

from __future__ import annotations

from ..finding.factorise import Term, factorise
from ..problem import Fit, Problem, Tick


def fit(problem: Problem, tick: Tick) -> Fit:
    """Minimise the squared error, with no penalty."""
    return factorise(problem, Term(), None, tick)
