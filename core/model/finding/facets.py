"""Place the endmembers by the facets of the data's cone, which needs no pure pixel.

A pixel that lacks a material lies on a facet. This decides which materials each pixel has, then
fits the endmembers to those supports with no penalty, and so with none of the penalty's bias.
Everything happens in the K-dimensional signal subspace, where the endmembers are K × K.
"""

from __future__ import annotations

import numpy as np

from ...arrays import Array
from ...monitor import Progress
from .. import nnls
from ..metrics import spectral_angles

#: A material is absent from a pixel where it stands less than this many standard deviations
#: above zero. At 1 the facets are unbiased but free to drift; far above it they move inwards.
ABSENCE_LIMIT = 1.5
#: Stop once no vertex, of unit length, moves further than this in a step.
TOLERANCE = 5e-4
#: More would let the facets of variable materials drift outwards.
STEPS = 16
#: Levenberg-Marquardt damping, which holds a facet in place when no pixel lies on it.
DAMPING = 0.02
#: In radians. An endmember that would move further from its purest pixels has gone astray.
FURTHEST_MOVE = 0.35


def prune(gram: Array, projections: Array, abundance: Array, cost: float) -> Array:
    """Drop, weakest first, each material whose loss adds less than `cost` to a pixel's error."""
    abundance, support = abundance.copy(), abundance > 0
    pending = np.arange(abundance.shape[1])
    while pending.size:
        present = support[:, pending]
        inverses, index = nnls.support_inverses(gram, present)
        values = nnls.apply_inverses(inverses, index, projections[:, pending])
        abundance[:, pending] = values
        variances = np.einsum("sii->is", inverses)[:, index]
        error_increase = np.where(
            present, values * np.abs(values) / np.maximum(variances, 1e-300), np.inf
        )
        dropping = (error_increase.min(axis=0) < cost) & (present.sum(axis=0) > 1)
        pending = pending[dropping]
        support[error_increase.argmin(axis=0)[dropping], pending] = False
    return np.maximum(abundance, 0)


def gauss_newton_step(points: Array, vertices: Array, abundance: Array) -> Array:
    """Return better vertices, allowing for how the abundances follow them (variable projection).

    Only the part of a change that leaves a pixel's own facet alters its error, so the Hessian is
    Σ_n P_n ⊗ a_n a_nᵀ, with P_n the projector away from that facet.
    """
    count = len(vertices)
    gram = nnls.regularised(vertices.T @ vertices)
    inverses, index = nnls.support_inverses(gram, abundance > 0)
    projectors = (np.eye(count) - vertices @ inverses @ vertices.T).reshape(-1, count**2)
    outer = (abundance[:, None] * abundance[None]).reshape(count**2, -1)
    hessian = (outer @ projectors[index]).reshape((count,) * 4).transpose(2, 0, 3, 1)
    damping = DAMPING * np.kron(np.eye(count), abundance @ abundance.T)
    gradient = (points - vertices @ abundance) @ abundance.T
    system = nnls.regularised(hessian.reshape(count**2, -1) + damping)
    return vertices + np.linalg.solve(system, gradient.ravel()).reshape(count, count)


def fit_facets(points: Array, start: Array, variance: float, progress: Progress) -> Array | None:
    """Fit (K, K) vertices to (K, N) `points` that scatter by `variance` in each direction.

    Returns None if one of them goes astray.
    """
    vertices = start
    for step in range(STEPS):
        progress(step / STEPS)
        vertices = vertices / np.maximum(np.linalg.norm(vertices, axis=0), 1e-30)
        gram, projections = nnls.regularised(vertices.T @ vertices), vertices.T @ points
        cost = ABSENCE_LIMIT**2 * variance
        abundance = prune(gram, projections, nnls.solve(gram, projections), cost)
        before, vertices = vertices, gauss_newton_step(points, vertices, abundance)
        if np.diag(spectral_angles(start, vertices)).max() > FURTHEST_MOVE:
            return None
        if np.linalg.norm(vertices - before, axis=0).max() < TOLERANCE:
            break
    return vertices
