"""The update loop that the compared NMF methods share, and graphs over pixels for their terms.

It minimises ½‖X - MA‖² + ½δ²‖1 - Σ_k A‖² + term. The second part is the usual constant row
appended to X and M, which draws each pixel's abundances towards a sum of 1.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from ..arrays import Array
from ..monitor import Progress
from .guidance import penalty, penalty_slope, squared_distance, typical_distance
from .problem import Factorisation, Problem
from .solver import FLOOR, has_settled, update_endmembers
from .starts import first_factors

#: δ² as a share of a pixel's mean energy. Larger values, up to 3, leave no room for shade, and
#: made every method worse on Jasper Ridge.
SUM_WEIGHT = 0.003
#: Convergence is judged over this many iterations, since the first few can be slow.
WINDOW = 10
#: With so few endmembers, BLAS multiplies pieces of this size much faster than the whole scene.
TILE = 1024

#: Pairs of pixels to compare at once.
_BATCH = 4096


class Term:
    """A penalty on the factors. This base class adds nothing."""

    def value(self, endmembers: Array, abundance: Array) -> float:
        """Return what the penalty adds to the objective."""
        return 0.0

    def gradient_parts(self, abundance: Array) -> tuple[Array | float, Array | float]:
        """Return the negative and the positive part of its gradient in A."""
        return 0.0, 0.0

    def step_endmembers(self, endmembers: Array, cross: Array, gram: Array) -> None:
        """Improve M in place, given XAᵀ and AAᵀ."""
        update_endmembers(endmembers, cross, gram, 1)


@dataclass
class PowerTerm(Term):
    """λ Σ_kn (A_kn + ξ)^(1 - h_n): ℓ1 where h is 0, and ℓ1/2 where it is 0.5."""

    weight: float
    guidance: Array

    def value(self, endmembers: Array, abundance: Array) -> float:
        return self.weight * float(penalty(abundance, self.guidance))

    def gradient_parts(self, abundance: Array) -> tuple[Array | float, Array | float]:
        return 0.0, self.weight * penalty_slope(abundance, self.guidance)


@dataclass
class Both(Term):
    """The sum of two terms on the abundances."""

    first: Term
    second: Term

    def value(self, endmembers: Array, abundance: Array) -> float:
        return self.first.value(endmembers, abundance) + self.second.value(endmembers, abundance)

    def gradient_parts(self, abundance: Array) -> tuple[Array | float, Array | float]:
        (negative, positive), (second_negative, second_positive) = (
            t.gradient_parts(abundance) for t in (self.first, self.second)
        )
        return negative + second_negative, positive + second_positive


def weight_or(problem: Problem, default: float) -> float:
    """Return the user's λ, or the method's default."""
    return default if problem.options.sparsity is None else problem.options.sparsity


def factorise(
    problem: Problem, term: Term, weight: float | None, progress: Progress
) -> Factorisation:
    """Run multiplicative updates on every pixel. `weight` is the term's λ, for the record."""
    options = problem.options
    size = problem.pixels.shape[1]
    spans = [slice(start, start + TILE) for start in range(0, size, TILE)]
    tiles = [np.maximum(problem.pixels[:, span], 0, order="C") for span in spans]
    endmembers, abundance = (factor.astype(np.float32) for factor in first_factors(problem))
    energy = sum(float((tile**2).sum(dtype=float)) for tile in tiles)
    sum_weight = SUM_WEIGHT * energy / size

    history: list[float] = []
    converged = False
    while len(history) < options.max_iterations and not converged:
        progress(len(history) / options.max_iterations)
        negative, positive = term.gradient_parts(abundance)
        rows = np.ascontiguousarray(endmembers.T)
        target = np.hstack([rows @ tile for tile in tiles]) + sum_weight + negative
        abundance *= target / ((endmembers.T @ endmembers + sum_weight) @ abundance + positive)
        np.maximum(abundance, FLOOR, out=abundance)
        cross = np.sum([tile @ abundance[:, span].T for tile, span in zip(tiles, spans)], axis=0)
        gram = abundance @ abundance.T
        term.step_endmembers(endmembers, cross, gram)

        spectra = endmembers.astype(float)
        misfit = energy + ((spectra @ gram - 2.0 * cross) * spectra).sum()
        off_sum = ((abundance.sum(axis=0) - 1) ** 2).sum(dtype=float)
        history.append(float(misfit + sum_weight * off_sum) / 2 + term.value(endmembers, abundance))
        if len(history) % WINDOW == 0:
            converged = has_settled(history[WINDOW - 1 :: WINDOW], options.tolerance, WINDOW)
    resolved = {"sparsity": weight, "init": options.init or "vca", "iterations": len(history)}
    return Factorisation(endmembers.astype(float), history, converged, abundance, resolved=resolved)


def windows(neighbours: Array) -> Array:
    """Return (9, N): each pixel's 3 × 3 window in reading order, with -1 where there is none."""

    def step(index: Array, direction: int) -> Array:
        return np.where(index >= 0, neighbours[direction, index], -1)

    rows = (neighbours[0], np.arange(neighbours.shape[1]), neighbours[1])
    return np.array([cell for row in rows for cell in (step(row, 2), row, step(row, 3))])


def heat_kernel_graph(
    pixels: Array, first: Array, second: Array, factor: Array | float = 1.0
) -> sparse.csr_matrix:
    """Link the pairs both ways, by factor · exp(-‖x_i - x_j‖² / σ) with σ the median."""
    distances = np.zeros(len(first), np.float32)
    for start in range(0, len(first), _BATCH):
        pairs = slice(start, start + _BATCH)
        distances[pairs] = squared_distance(pixels[:, first[pairs]], pixels[:, second[pairs]])
    weights = (factor * np.exp(-distances / typical_distance(distances))).astype(np.float32)
    graph = sparse.csr_matrix((weights, (first, second)), shape=(pixels.shape[1],) * 2)
    return graph.maximum(graph.T)


@dataclass
class GraphTerm(Term):
    """λ/2 · tr(A (D - W) Aᵀ), with W the graph and D its degrees."""

    weight: float
    graph: sparse.csr_matrix

    def __post_init__(self) -> None:
        self.degrees = np.asarray(self.graph.sum(axis=1)).ravel()

    def value(self, endmembers: Array, abundance: Array) -> float:
        negative, positive = self.gradient_parts(abundance)
        return float((abundance * (positive - negative)).sum(dtype=float)) / 2

    def gradient_parts(self, abundance: Array) -> tuple[Array | float, Array | float]:
        return self.weight * (self.graph @ abundance.T).T, self.weight * self.degrees * abundance
