"""What a regression sees of a pixel. Points are rows in the subspace."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from ...arrays import Array, decode, encode, number
from ..measuring.noise import principal_axes
from .labelled import FAINT


def _softened(points: Array, least: float) -> Array:
    """Divide by the root of the length: shade counts for less, but dark stays unlike bright."""
    lengths = np.sqrt(np.einsum("nd,nd->n", points, points))
    return points / np.sqrt(np.maximum(lengths, least))[:, None]


@dataclass(frozen=True)
class Whitening:
    """Principal components, partly whitened: faint ones count, but less than strong ones."""

    least_length: float
    centre: Array
    axes: Array

    @classmethod
    def of(cls, points: Array, share: float) -> Whitening:
        """Whiten by this `share`, and give these points' components a mean variance of 1."""
        least = FAINT * float(np.linalg.norm(points, axis=1).mean())
        points = _softened(points, least)
        values, axes = principal_axes(np.cov(points.T))
        spread = np.maximum(values, 1e-6 * values[0]) ** (share / 2)
        axes = axes / spread / np.sqrt(np.mean(values / spread**2))
        return cls(least, points.mean(axis=0), axes.astype(np.float32))

    def __call__(self, points: Array) -> Array:
        """Return (N, dimensions) features."""
        return (_softened(points, self.least_length) - self.centre) @ self.axes

    def to_dict(self) -> dict[str, Any]:
        """Return the whitening as JSON data."""
        arrays = {"centre": encode(self.centre), "axes": encode(self.axes)}
        return {"least_length": self.least_length, **arrays}

    @classmethod
    def from_dict(cls, entry: dict[str, Any], size: int) -> Whitening:
        """Undo `to_dict`, for points of this size."""
        return cls(
            least_length=number(entry["least_length"], positive=True),
            centre=decode(entry["centre"], (size,)),
            axes=decode(entry["axes"], (size, size)),
        )
