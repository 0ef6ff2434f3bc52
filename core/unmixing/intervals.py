"""80% intervals for fractions, from the errors on simulated pixels whose truth is known.

A material's error grows with the materials that it is mistaken for, and is least where it is absent
or alone. So its variance is taken as Σ_j c_j f_j + c f (1 - f), with the c fitted to those errors.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..arrays import Array
from ..monitor import Progress, no_progress
from ..spectra.similarity import fractions
from . import nnls
from .abundance import Inversion, residuals_of, thinned

#: Standard deviations that hold 80% of a normal error.
Z80 = 1.2816
#: A material's scatter about zero shows only if this many pixels fall below zero.
LEAST_NEGATIVE = 20


def variance_terms(found: Array, squares: Array) -> Array:
    """Return the (K, K + 1) terms that best give the squared errors of (K, N) fractions."""
    designs = (np.vstack([found, share * (1 - share)]).T.astype(float) for share in found)
    return np.array([nnls.fit(d, errors[:, None])[:, 0] for d, errors in zip(designs, squares)])


@dataclass(frozen=True)
class Margins:
    """How far the truth may lie from mapped fractions."""

    terms: Array

    def take(self, order: Array) -> Margins:
        """Return the margins for the materials in another order."""
        return Margins(self.terms[np.ix_(order, np.append(order, -1))])

    def bounds(self, found: Any, excess: Any = 0.0) -> list[Any]:
        """Return the lower and the upper bounds of (K, ...) fractions, which may be lazy.

        The simulation says nothing of a pixel that no mixture explains. As the `excess` of its
        residual goes from 0 to 1, its intervals open to the whole range.
        """
        terms = self.terms.astype(np.float32)
        from_itself = terms[:, -1].reshape(-1, *[1] * (found.ndim - 1)) * found * (1 - found)
        variance = np.tensordot(terms[:, :-1], found, axes=1) + from_itself
        margin = Z80 * np.sqrt(np.maximum(variance, 0)) + excess
        return [(found - margin).clip(0, 1), (found + margin).clip(0, 1)]


def _scatter(inversion: Inversion, pixels: Array, inverse: Array) -> float:
    """Return the variance of the weighted error along a direction within the endmembers' span.

    Such an error changes the fractions, and leaves no residual. It can still be measured, because
    it makes an absent material's unconstrained amount negative as often as positive.
    """
    free = inverse @ (inversion.projector @ pixels)
    outside = residuals_of(pixels, inversion.endmembers, free)
    outside = outside * np.sqrt(inversion.band_weights)[:, None]
    spreads = np.linalg.eigvalsh(outside @ outside.T) / pixels.shape[1]
    seen = [
        np.mean(amounts[amounts < 0] ** 2) / gain
        for amounts, gain in zip(free, np.diag(inverse))
        if (amounts < 0).sum() >= LEAST_NEGATIVE
    ]
    # What varies most outside the span would vary as much within it.
    return float(max(np.median(seen) if seen else 0, spreads[-1] * 0.5, spreads.mean()))


def linear_margins(
    inversion: Inversion,
    pixels: Array,
    alternatives: list[Inversion],
    seed: int,
    progress: Progress = no_progress,
) -> Margins:
    """Return the margins for fixed endmembers, given other endmembers that fit the scene too."""
    pixels, rng = thinned(pixels), np.random.default_rng([seed, 3])
    gram = nnls.regularised(inversion.projector @ inversion.endmembers)
    amounts = inversion.amounts(pixels, progress)
    errors = np.linalg.cholesky(gram) @ rng.normal(size=amounts.shape)
    errors *= np.sqrt(_scatter(inversion, pixels, np.linalg.inv(gram)))
    mapped = fractions(amounts)
    again = fractions(inversion.solve(gram @ amounts + errors, progress))
    squares = (again - mapped) ** 2
    for alternative in alternatives:
        other = fractions(alternative.amounts(pixels, progress))
        squares += (other - mapped) ** 2 / len(alternatives)
    return Margins(variance_terms(mapped, squares))


def merge_shares(members: Array, shares: Sequence[Any]) -> list[Any]:
    """Add up the materials that each row of `members` marks, in the abundance and any bounds.

    However errors are related, the margin of a sum is at most the sum of its margins. The sum is
    also 1 minus the other fractions, which is far surer where its members trade off with each
    other. Each gives an interval of at least 80%, and the narrower end is taken.
    """
    sums = np.stack([shares[0][group].sum(axis=0) for group in members]).clip(0, 1)
    if len(shares) == 1:
        return [sums]
    (_, lower, upper), lows, highs = shares, [], []
    for group in members:
        low, high = lower[group].sum(axis=0), upper[group].sum(axis=0)
        if group.sum() > 1:
            low = np.maximum(low, 1 - upper[~group].sum(axis=0))
            high = np.minimum(high, 1 - lower[~group].sum(axis=0))
        lows.append(low)
        highs.append(high)
    low, high = np.minimum(np.stack(lows), sums), np.maximum(np.stack(highs), sums)
    return [sums, low.clip(0, 1), high.clip(0, 1)]
