"""Algorithm 1 of Zhu et al. as printed, in float64. It is the reference for `solver.py`.

Two errata are corrected. U_ll is the inverse of what the footnote prints. And ε is relative to
the data, so that a nearly blank band cannot take all the weight.
"""

from __future__ import annotations

import numpy as np

from ..arrays import Array
from ..monitor import Progress
from .descent import automatic_sparsity
from .guidance import XI, first_guidance, learned_guidance
from .problem import Factorisation, Problem
from .solver import has_settled
from .starts import Prepared, first_factors

#: ε, as a share of a band's mean energy.
EPSILON = 1e-6
#: Only keeps 0 / 0 out of the updates.
TINY = 1e-150


def residual_norms(X: Array, M: Array, A: Array, epsilon: float) -> Array:
    """Return √(‖e^l‖² + ε) for each band."""
    E = M @ A
    E -= X
    return np.sqrt(np.einsum("ln,ln->l", E, E) + epsilon)


def objective(e: Array, A: Array, h: Array, lam: float, p: float = 1) -> float:
    """Return ½ Σ_l ‖e^l‖^p + λ Σ_kn (A_kn + ξ)^(1 - h_n)."""
    return float(0.5 * (e**p).sum() + lam * ((A + XI) ** (1 - h)).sum())


def band_weights(e: Array, p: float = 1) -> Array:
    """Return the diagonal of U as a column: 1 / (2‖e^l‖), or its ℓ2,p form from the appendix."""
    return (p / 2 * e ** (p - 2))[:, None]


def update_A(X: Array, M: Array, A: Array, U: Array, h: Array, lam: float) -> Array:
    """Return A ∘ MᵀUX / (MᵀUMA + λ(1 - H) ∘ (A + ξ)^(-H))."""
    return A * ((U * M).T @ X) / ((U * M).T @ M @ A + lam * (1 - h) * (A + XI) ** -h + TINY)


def update_M(X: Array, M: Array, A: Array, U: Array) -> Array:
    """Return M ∘ UXAᵀ / UMAAᵀ."""
    return M * (U * (X @ A.T)) / (U * (M @ (A @ A.T)) + TINY)


def fit(problem: Problem, progress: Progress) -> Factorisation:
    """Run Algorithm 1 on every pixel."""
    options, p = problem.options, problem.options.loss_power
    X = np.maximum(problem.pixels, 0, dtype=float, order="C")
    M, A = first_factors(problem)
    h = first_guidance(problem.guidance, options.guidance_mode).astype(float)
    L, N = X.shape
    energy = float(np.vdot(X, X)) / L
    e = residual_norms(X, M, A, EPSILON * energy)

    sparsity = options.sparsity
    if sparsity is None:
        sparsity = automatic_sparsity(Prepared.of(problem).misfit)
    # λ has the default method's meaning, where the data has unit RMS.
    lam = sparsity * np.sqrt(L / N) * np.sqrt(energy / N) * p * np.median(e) ** (p - 1)

    history: list[float] = []
    converged = False
    while len(history) < options.max_iterations and not converged:
        progress(len(history) / options.max_iterations)
        U = band_weights(e, p)
        A = np.maximum(update_A(X, M, A, U, h, lam), TINY)
        M = np.maximum(update_M(X, M, A, U), TINY)
        e = residual_norms(X, M, A, EPSILON * energy)
        history.append(objective(e, A, h, lam, p))
        if len(history) % options.guidance_interval == 0:
            rounds = history[options.guidance_interval - 1 :: options.guidance_interval]
            converged = has_settled(rounds, options.tolerance, options.guidance_interval)
            if options.guidance_mode == "learned":
                h = learned_guidance(A)
    resolved = {"sparsity": sparsity, "init": options.init or "vca", "iterations": len(history)}
    return Factorisation(M, history, converged, abundance=A, loss_power=p, resolved=resolved)
