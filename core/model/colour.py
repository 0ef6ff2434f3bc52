"""Which three bands show a scene, and how their values become levels of red, green and blue."""

from __future__ import annotations

import numpy as np

from ..arrays import Array
from ..legend import COMPOSITES

#: A band stands for a colour if its centre is within this share of the colour's wavelength.
NEAR = 0.1
#: The shares of the pixels that are shown as black, and as white.
BLACK, WHITE = 0.005, 0.99
#: Reflectance is mostly low, so the darker levels are spread out.
GAMMA = 0.7


def composite_bands(wavelengths: Array, good: Array, composite: str) -> list[int] | None:
    """Return the `good` bands that are nearest to a composite's, or None if one is too far.

    >>> composite_bands(np.array([480.0, 560, 655, 865]), np.ones(4, bool), "false colour")
    [3, 2, 1]
    """
    wanted = np.vstack(COMPOSITES[composite])
    apart = np.nan_to_num(np.abs(np.where(good, wavelengths, np.nan) / wanted - 1), nan=np.inf)
    return apart.argmin(axis=1).tolist() if apart.min(axis=1).max() < NEAR else None


def stretch(values: Array) -> tuple[float, float]:
    """Return the values that are shown as black and as white."""
    low, high = np.quantile(values, [BLACK, WHITE]).tolist()
    return low, high if high > low else low + 1


def levels(values: Array, low: Array | float, high: Array | float) -> Array:
    """Return levels from 1 to 255, which leaves 0 for no-data. NaN stays NaN."""
    return 1 + 254 * ((values - low) / (high - low)).clip(0, 1) ** GAMMA
