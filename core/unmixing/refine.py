"""Remove the bias that the sparsity penalty leaves in the endmembers.

There are two ways, and `refine` chooses between them.

- Where materials vary, an endmember is best taken as the mean of its pure pixels. A sparse scene
  has pure pixels of every material, and another scene perhaps of only some.
- Where materials do not vary, or no pixel is pure, the facets of the data place it better. A pixel
  that lacks a material lies on a facet. So `fit_facets` decides which materials each pixel holds,
  and fits the endmembers to those supports with no penalty. It works in the K-dimensional signal
  subspace, where the endmembers are a K × K matrix.
"""

from __future__ import annotations

import numpy as np

from ..arrays import Array
from ..monitor import Progress, subprogress
from ..spectra.noise import MIN_REGRESSORS, principal_axes
from ..spectra.similarity import fractions, spectral_angles
from . import nnls

#: A pixel is pure from a share of PURE_SHARE - PURE_SLACK · μ: a material that varies leaves a
#: false share to the others.
PURE_SHARE = 0.98
PURE_SLACK = 5.0
#: Below this a "pure" pixel would be mostly something else.
LEAST_PURE_SHARE = 0.7
#: The mean needs a few pixels to be less noisy than one, but no more than a rare material has.
MIN_PURE_PIXELS = 8
#: How often the pure pixels are chosen again, with the last means as endmembers.
ROUNDS = 3
#: Of the pixels that are mostly one material, the share that is pure. It stays under the first
#: value in a continuum of mixtures, and passes the second for large patches, such as a lake.
PURITY_RANGE = (0.5, 0.8)
#: Below this misfit a scene is exactly linear but for noise.
LINEAR_MISFIT = 0.001
#: A scene is also linear if no further component has this many times the variance of noise.
NOISE_MARGIN = 3.0
#: Pixels lie outside the cone of the pure means by about the scatter of the materials. At this
#: many times that, in variance, the means are themselves mixtures.
OUTSIDE_LIMIT = 6.0
#: Real scenes with that much outside still have pure means if this share of pixels is pure.
MIN_PURE_SHARE = 0.1
#: The last material's component must be this much stronger than the next. Otherwise it is itself
#: variability, which has no facets, as when many endmembers are asked of a real scene.
LEAST_GAP = 3.0
#: The facets' system has K⁴ entries.
MAX_FACET_COUNT = 24
#: The facets are fitted to this many pixels, with about this many at least of each material.
FACET_PIXELS = 5000
RARE_PIXELS = 60

#: A material is absent from a pixel where it stands less than this many standard deviations
#: above zero. At 1 the facets are unbiased but free to drift; far above it they move inwards.
ABSENCE_LIMIT = 1.5
#: Stop once no vertex, of unit length, moves further than this in a step.
TOLERANCE = 5e-4
#: More Gauss-Newton steps would let the facets of variable materials drift outwards.
STEPS = 16
#: Levenberg-Marquardt damping, which holds a facet in place when no pixel lies on it.
DAMPING = 0.02
#: In radians. An endmember that would move further from its purest pixels has gone astray.
FURTHEST_MOVE = 0.35


def unit_rms(endmembers: Array) -> Array:
    """Scale each column to an RMS of 1."""
    return endmembers / np.maximum(np.sqrt((endmembers**2).mean(axis=-2, keepdims=True)), 1e-30)


def blend(first: Array, second: Array, share: Array | float) -> Array:
    """Return the endmembers that lie this share of the way from the first to the second."""
    return unit_rms((1 - share) * unit_rms(first) + share * unit_rms(second))


def purest(abundance: Array, least_share: float, portion: float = 0.0) -> Array:
    """Return a (K, N) mask of the pixels with at least this share, or else of the few purest.

    The few purest cover at least this `portion` of the material's total area.
    """
    shares = abundance / np.maximum(abundance.sum(axis=0), 1e-30)
    few = min(MIN_PURE_PIXELS, max(shares.shape[1] // (10 * len(shares)), 1))
    sizes = np.maximum(portion * shares.sum(axis=1), few).astype(int)
    limits = [np.partition(row, -size)[-size] for row, size in zip(shares, sizes)]
    return (shares >= np.minimum(least_share, limits)[:, None]) & (shares > 0)


def pure_share(misfit: float) -> float:
    """Return the share from which a pixel counts as pure, in a scene of this misfit."""
    return max(PURE_SHARE - PURE_SLACK * misfit, LEAST_PURE_SHARE)


def purity(abundance: Array, misfit: float) -> Array:
    """Return, for each material, from 0 if most of its pixels are mixed to 1 if most are pure."""
    shares = fractions(abundance)
    pure, mostly = ((shares > least).sum(axis=1) for least in (pure_share(misfit), 0.5))
    return np.interp(pure / np.maximum(mostly, 1), PURITY_RANGE, (0, 1))


def pure_means(
    pixels: Array, endmembers: Array, misfit: float, progress: Progress
) -> tuple[Array, Array]:
    """Replace each endmember by the mean of its pure pixels, a few times over.

    Also returns the last abundances.
    """
    for step in range(ROUNDS):
        abundance = nnls.fit(
            unit_rms(endmembers), pixels, subprogress(progress, step, step + 1, ROUNDS)
        )
        pure = purest(abundance, pure_share(misfit))
        sums = np.maximum(pixels @ pure.T.astype(pixels.dtype), 0)
        endmembers = np.where(sums.any(axis=0), sums, endmembers)
    return unit_rms(endmembers), abundance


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


def _facet_sample(abundance: Array) -> Array:
    """Return an even spread of pixels, and more where that would miss a rare material's."""
    count, size = abundance.shape
    chosen, main = [np.arange(0, size, -(-size // FACET_PIXELS))], abundance.argmax(axis=0)
    for material in range(count):
        members = np.flatnonzero(main == material)
        if len(members) * FACET_PIXELS < RARE_PIXELS * size:
            chosen.append(members[:: len(members) // RARE_PIXELS + 1])
    return np.unique(np.concatenate(chosen))


def _only_noise(values: Array, pixel_count: int) -> bool:
    """Say whether these eigenvalues, of whitened data, are as flat as those of noise."""
    edge = np.median(values) * (1 + np.sqrt(len(values) / pixel_count)) ** 2
    return len(values) >= MIN_REGRESSORS and bool(values[0] <= NOISE_MARGIN * edge)


def refine(
    pixels: Array,
    balance: Array,
    endmembers: Array,
    misfit: float,
    sparseness: float,
    progress: Progress,
) -> tuple[Array, str]:
    """Return unbiased endmembers, and the name of the method that gave them.

    `pixels` have been multiplied by `balance`, their `balancing_weights`. An endmember moves
    towards the mean of its pure pixels by the scene's sparseness or by its own `purity`.
    """
    bands, count = endmembers.shape
    means, abundance = pure_means(pixels, endmembers, misfit, subprogress(progress, 0, 0.5))
    own_purity = purity(abundance, misfit)
    trust = np.maximum(sparseness, own_purity)
    by_pure_pixels = blend(endmembers, means, trust), "pure pixels" if trust.any() else "none"
    if count > MAX_FACET_COUNT or count >= min(bands, pixels.shape[1] // 10):
        return by_pure_pixels

    # Sensor noise is the same in every pixel, so the facets are fitted without the balancing.
    some = _facet_sample(abundance)
    plain = (pixels[:, some] / balance[some]).astype(float)
    basis = np.linalg.qr(means)[0]
    spread = np.sqrt(((plain - basis @ (basis.T @ plain)) ** 2).mean(axis=1))
    whitening = 1 / np.maximum(spread, 0.3 * np.median(spread) + 1e-12)[:, None]
    plain *= whitening
    values, axes = principal_axes(plain @ plain.T / plain.shape[1])
    axes, scatter = axes[:, :count], float(values[count])
    points, vertices = axes.T @ plain, axes.T @ (means * whitening)

    outside = ((points - vertices @ nnls.fit(vertices, points)) ** 2).sum(axis=0).mean()
    linear = misfit <= LINEAR_MISFIT or _only_noise(values[count:], plain.shape[1])
    pure = purest(abundance, pure_share(misfit)).any(axis=0).mean()
    mixed = pure < MIN_PURE_SHARE and not own_purity.any() and outside > OUTSIDE_LIMIT * scatter
    distinct = bands - count >= MIN_REGRESSORS and values[count - 1] > LEAST_GAP * scatter
    if not (linear or (mixed and distinct)):
        return by_pure_pixels
    fitted = fit_facets(points, vertices, scatter, subprogress(progress, 0.5, 1))
    if fitted is None:
        return by_pure_pixels
    return unit_rms(np.maximum(axes @ fitted / whitening, 0)), "facets"
