"""The methods that the paper compares RRLbS with: VCA, and seven variants of NMF.

Each variant adds its own penalty term to the loop in `nmf.py`. The terms are our reading of the
paper's descriptions, which are in words only.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import cg
from scipy.spatial import cKDTree

from ..arrays import Array
from ..monitor import Progress, no_progress, subprogress
from ..spectra.noise import principal_axes, second_moments
from .guidance import rescale_to_own_range
from .nmf import Both, GraphTerm, PowerTerm, Term, factorise, heat_kernel_graph, weight_or, windows
from .problem import Factorisation, Problem
from .solver import FLOOR
from .starts import vca

#: The default λ of l1-nmf, w-nmf and edc-nmf. A pixel's squared error is of this order on real
#: scenes.
DEFAULT_WEIGHT = 0.1

#: EDC-NMF's β. Above 1 the term has no lower bound, and the endmembers would turn jagged.
DISSIMILARITY = 0.5
#: Projected gradient steps for each update of A. They do not touch X, so they are cheap.
STEPS = 5

#: GL-NMF links each pixel to this many of the nearest spectra.
NEAREST = 5
#: The graph's weight γ. Only λ is searched, as the paper allows each method one parameter.
GRAPH_WEIGHT = 0.1
#: A k-d tree is quick only in few dimensions, and the leading ones hold the materials.
MAX_DIMENSIONS = 12

#: DgS-NMF's ε, the ridge of each window's linear model, and α, the pull towards the initial map.
#: Only their ratio matters much. At 1 the map is smoothed over a few pixels, and keeps its edges.
RIDGE = 1e-5
FIDELITY = 1e-5
#: Pixels to handle at once, which bounds the memory and lets a job be cancelled.
_BATCH = 2048


def fit_vca(problem: Problem, progress: Progress) -> Factorisation:
    """Return the extreme pixels, at their own brightness."""
    rng = np.random.default_rng(problem.options.seed)
    endmembers = vca(problem.pixels[:, problem.inliers], problem.count, rng)
    return Factorisation(endmembers, resolved={"brightness": "fixed"})


def fit_nmf(problem: Problem, progress: Progress) -> Factorisation:
    """Minimise the squared error, with no penalty."""
    return factorise(problem, Term(), None, progress)


def fit_l1_nmf(problem: Problem, progress: Progress) -> Factorisation:
    """Run NMF with the ℓ1 term, which acts only where abundances do not sum to 1."""
    weight = weight_or(problem, DEFAULT_WEIGHT)
    return factorise(problem, PowerTerm(weight, np.zeros_like(problem.guidance)), weight, progress)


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


def fit_l12_nmf(problem: Problem, progress: Progress) -> Factorisation:
    """Run NMF with the ℓ1/2 term, which asks the same sparsity of every pixel."""
    term = root_term(problem)
    return factorise(problem, term, term.weight, progress)


def window_graph(problem: Problem) -> sparse.csr_matrix:
    """Link each pixel to its 3 × 3 window, by spectral likeness over spatial distance."""
    later = windows(problem.neighbours)[5:]  # right, and the row below: each pair once
    place, pixel = np.nonzero(later >= 0)
    nearness = 1 / np.sqrt([1, 2, 1, 2])
    return heat_kernel_graph(problem.pixels, pixel, later[place, pixel], nearness[place])


def fit_w_nmf(problem: Problem, progress: Progress) -> Factorisation:
    """Run NMF with a graph term that links similar neighbours in the image."""
    weight = weight_or(problem, DEFAULT_WEIGHT)
    return factorise(problem, GraphTerm(weight, window_graph(problem)), weight, progress)


@dataclass
class SlopeTerm(Term):
    """EDC-NMF's term, which keeps the endmembers smooth and their slopes unlike.

    With D the first difference along the bands, and m̄ the mean endmember, it is

        λN/2K · Σ_k (‖D m_k‖² - β ‖D (m_k - m̄)‖²)

    The second part is proportional to the sum over pairs of ‖D m_i - D m_j‖². `weight` is λN/K.
    """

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


def fit_edc_nmf(problem: Problem, progress: Progress) -> Factorisation:
    """Run NMF with the `SlopeTerm`, and clipped gradient steps for M."""
    weight = weight_or(problem, DEFAULT_WEIGHT)
    term = SlopeTerm(weight * problem.pixels.shape[1] / problem.count)
    return factorise(problem, term, weight, progress)


def nearest_graph(problem: Problem, progress: Progress = no_progress) -> sparse.csr_matrix:
    """Link each pixel to its nearest spectra, found among the leading principal components."""
    pixels, size = problem.pixels, problem.pixels.shape[1]
    axes = principal_axes(second_moments(pixels))[1][:, : min(problem.count, MAX_DIMENSIONS)]
    points = pixels.T @ axes.astype(pixels.dtype)
    tree, nearest = cKDTree(points), []
    for start in range(0, size, _BATCH):
        progress(start / size)
        nearest.append(tree.query(points[start : start + _BATCH], min(NEAREST + 1, size))[1])
    others = np.concatenate(nearest)
    pixel, place = np.nonzero(others != np.arange(size)[:, None])
    return heat_kernel_graph(pixels, pixel, others[pixel, place])


def fit_gl_nmf(problem: Problem, progress: Progress) -> Factorisation:
    """Run NMF with the ℓ1/2 term, and a graph term that links the nearest spectra."""
    roots = root_term(problem)
    graph = GraphTerm(GRAPH_WEIGHT, nearest_graph(problem, subprogress(progress, 0, 0.1)))
    return factorise(problem, Both(roots, graph), roots.weight, subprogress(progress, 0.1, 1))


def matting_laplacian(
    pixels: Array, neighbours: Array, progress: Progress = no_progress
) -> sparse.csr_matrix:
    """Return G, such that hᵀGh is the error of fitting h by an affine map of x in each window.

    With Y a window's centred spectra and P the centring matrix, the window adds εP(YᵀY + εI)⁻¹P.
    That is a 9 × 9 inverse, where the usual form needs one of bands × bands.
    """
    cells = windows(neighbours).T.astype(np.int32)
    cells = cells[(cells >= 0).all(axis=1)]
    centring = np.eye(9) - 1 / 9
    blocks = np.empty((len(cells), 9, 9))
    for start in range(0, len(cells), _BATCH):
        progress(start / len(cells))
        spectra = centring @ pixels.T[cells[start : start + _BATCH]]
        inverse = np.linalg.inv(spectra @ spectra.transpose(0, 2, 1) + RIDGE * np.eye(9))
        blocks[start : start + _BATCH] = RIDGE * centring @ inverse @ centring
    places = np.repeat(cells, 9, axis=1).ravel(), np.tile(cells, 9).ravel()
    return sparse.csr_matrix((blocks.ravel(), places), shape=(pixels.shape[1],) * 2)


def refined_guidance(problem: Problem, progress: Progress = no_progress) -> Array:
    """Solve (G + αI) h = α h₀, and rescale h to [0, 0.5]."""
    laplacian = matting_laplacian(problem.pixels, problem.neighbours, progress)
    system = laplacian / FIDELITY + sparse.identity(len(problem.guidance))
    initial = problem.guidance.astype(float)
    jacobi = sparse.diags(1 / system.diagonal())
    guidance, _ = cg(system, initial, initial, M=jacobi, atol=0, callback=lambda _: progress(1))
    return rescale_to_own_range(guidance).astype(np.float32)


def fit_dgs_nmf(problem: Problem, progress: Progress) -> Factorisation:
    """Run NMF with RRLbS's penalty, and a fixed guidance map from `refined_guidance`."""
    guidance = refined_guidance(problem, subprogress(progress, 0, 0.1))
    weight = weight_or(problem, sparseness(problem.pixels))
    result = factorise(problem, PowerTerm(weight, guidance), weight, subprogress(progress, 0.1, 1))
    result.guidance = guidance
    return result
