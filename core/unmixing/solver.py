"""The paper's multiplicative updates, made fast: float32, Gram matrices, all starts at once.

Arrays carry a leading axis S, one entry for each start. X is held as its principal components, and
X - MA is never formed. `paper.py` is the plain form of the same updates.
"""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from ..arrays import Array
from .guidance import learned_guidance, penalty, penalty_slope

#: Zero is absorbing under multiplicative updates, and float32 denormals are very slow.
FLOOR = 1e-6
#: Steps that reuse the products with X, and so cost almost nothing.
INNER_STEPS = 3
#: No band's residual counts as less than this share of the median, or a nearly blank band, which
#: fits almost perfectly, would take all the weight.
RESIDUAL_FLOOR = 0.3


@dataclass(frozen=True)
class Reduced:
    """Pixels as X ≈ axes · components. The loss still sees each band, at a tenth of the cost."""

    axes: Array  #: (bands, rank), orthonormal
    components: Array  #: (rank, pixels)
    remainder: Array  #: (bands,): the mean square that the axes leave out

    def take(self, chosen: Array) -> Reduced:
        """Return these pixels only."""
        return replace(self, components=self.components.take(chosen, axis=1))

    @cached_property
    def energy(self) -> Array:
        """Return ‖x^l‖² for each band."""
        components = self.components.astype(float)
        inside = np.einsum("lr,lr->l", self.axes @ (components @ components.T), self.axes)
        return (inside + components.shape[1] * self.remainder).astype(np.float32)


def robust_weights(residuals: Array, power: float, floor: float = RESIDUAL_FLOOR) -> Array:
    """Return U = (p/2) ‖e‖^(p - 2) for the ℓ2,p loss, from (..., bands) residual norms."""
    ordered, bands = np.sort(residuals), residuals.shape[-1]  # `np.median` has far more overhead
    least = floor / 2 * (ordered[..., bands // 2, None] + ordered[..., (bands - 1) // 2, None])
    return power / 2 * np.maximum(residuals, least) ** (power - 2)


def band_residuals(energy: Array, endmembers: Array, cross: Array, gram: Array) -> Array:
    """Return ‖x^l - m^l A‖ for each band, from ‖x^l‖², XAᵀ and AAᵀ."""
    squares = energy + np.einsum("...lk,...lk->...l", endmembers @ gram - 2 * cross, endmembers)
    # Below this the difference is float32 rounding.
    return np.sqrt(np.maximum(squares, 1e-6 * energy + 1e-12))


def update_abundance(
    pixels: Reduced, endmembers: Array, abundance: Array, weights: Array, slope: Array, steps: int
) -> None:
    """Apply A ← A · MᵀUX / (MᵀUMA + slope) in place."""
    weighted = (endmembers * weights[..., None]).transpose(0, 2, 1)
    target = weighted @ pixels.axes @ pixels.components
    np.maximum(target, FLOOR**2, out=target)  # small negative reflectances are ordinary
    gram = weighted @ endmembers
    scratch = np.empty_like(abundance)
    for _ in range(steps):
        np.matmul(gram, abundance, out=scratch)
        scratch += slope
        abundance /= scratch
        abundance *= target
        np.maximum(abundance, FLOOR, out=abundance)


def products(pixels: Reduced, abundance: Array) -> tuple[Array, Array]:
    """Return XAᵀ and AAᵀ for each start."""
    transposed = abundance.transpose(0, 2, 1)
    return pixels.axes @ (pixels.components @ transposed), abundance @ transposed


def update_endmembers(endmembers: Array, cross: Array, gram: Array, steps: int) -> None:
    """Apply M ← M · XAᵀ / MAAᵀ in place. U is diagonal, so it cancels."""
    target = np.maximum(cross, FLOOR**2)
    for _ in range(steps):
        endmembers *= target / (endmembers @ gram)
        np.maximum(endmembers, FLOOR, out=endmembers)


@dataclass
class Descent:
    """The state of several starts that each minimise ½ Σ‖e^l‖^p + λ Σ (A + ξ)^(1 - h)."""

    pixels: Reduced
    endmembers: Array  #: (S, bands, K), kept at unit RMS
    abundance: Array  #: (S, K, pixels)
    guidance: Array  #: (S, pixels)
    sparsity: float
    power: float
    history: list[Array] = field(default_factory=list)  #: (S,) objective after each round

    def keep(self, chosen: Array) -> None:
        """Drop every start but these."""
        self.endmembers, self.abundance = self.endmembers[chosen], self.abundance[chosen]
        self.guidance = self.guidance[chosen]
        self.history = [objective[chosen] for objective in self.history]

    def run_round(self, iterations: int, relearn: bool) -> None:
        """Iterate with the guidance fixed, note the objective, then relearn the guidance."""
        pixels, endmembers, abundance = self.pixels, self.endmembers, self.abundance
        energy = pixels.energy
        residuals = band_residuals(energy, endmembers, *products(pixels, abundance))
        for _ in range(iterations):
            slope = penalty_slope(abundance, self.guidance)
            slope *= self.sparsity
            weights = robust_weights(residuals, self.power)
            update_abundance(pixels, endmembers, abundance, weights, slope, INNER_STEPS)
            cross, gram = products(pixels, abundance)
            update_endmembers(endmembers, cross, gram, INNER_STEPS)
            residuals = band_residuals(energy, endmembers, cross, gram)
            # M → cM, A → A/c would lower the penalty for free.
            scale = np.sqrt((endmembers**2).mean(axis=1))
            endmembers /= scale[:, None, :]
            abundance *= scale[:, :, None]
        loss = 0.5 * (residuals.astype(float) ** self.power).sum(axis=1)
        self.history.append(loss + self.sparsity * penalty(abundance, self.guidance))
        if relearn:
            self.guidance = learned_guidance(abundance)


def has_settled(history: list[float], tolerance: float, iterations: int = 1) -> bool:
    """Say whether the objective's last change, per iteration, is within the tolerance."""
    if len(history) < 2:
        return False
    return abs(history[-1] - history[-2]) <= tolerance * iterations * abs(history[-2])
