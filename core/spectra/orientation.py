"""Guess the layout of an array with no metadata: which axis has the bands, and a line's length."""

from __future__ import annotations

import numpy as np

from ..arrays import Array
from .noise import principal_axes, second_moments

#: A few components hold nearly all of a scene's spectra, but not of its rows or its columns.
COMPONENTS = 8
#: An axis holds the bands if it has this many times less energy beyond those components.
CLEAR_RATIO = 1.5
#: An axis is thinned to about this length.
MOST_SIDE = 150
#: Pixels a line apart are neighbours, and differ this many times less than at a wrong distance.
CLEAR_LINE_RATIO = 1.05


def _energy_beyond(cube: Array, axis: int, components: int) -> float:
    vectors = np.moveaxis(cube, axis, 0).reshape(cube.shape[axis], -1)
    values = principal_axes(second_moments(vectors))[0]
    # Noise spreads evenly over the components, so this keeps it from favouring a short axis.
    noise_share = 1 - components / len(values)
    return float(values[components:].sum() / max(values.sum(), 1e-300) / noise_share)


def spectral_end(cube: Array) -> str | None:
    """Return which axis has the bands, "first" or "last", or None if that is unclear.

    >>> rng = np.random.default_rng(0)
    >>> cube = rng.random((20, 25, 3)) @ rng.random((3, 30))
    >>> spectral_end(cube), spectral_end(cube.T)
    ('last', 'first')
    """
    first, middle, last = cube.shape
    if min(first, last) < 2:
        return "last" if first < 2 else "first"
    some = cube[tuple(slice(None, None, -(-size // MOST_SIDE)) for size in cube.shape)]
    some = np.ma.filled(np.ma.masked_outside(np.ma.masked_invalid(some), -9000, 1e30), 0)
    components = min(COMPONENTS, len(some) // 2, some.shape[2] // 2)
    along_first, along_last = (_energy_beyond(some, axis, components) for axis in (0, 2))
    if max(along_first, along_last) > CLEAR_RATIO * min(along_first, along_last) + 1e-9:
        return "first" if along_first < along_last else "last"
    if (first == middle) != (last == middle):  # a square image
        return "last" if first == middle else "first"
    return None


def line_length(pixels: Array, usual: int, other: int) -> int:
    """Return the pixels in a line of a flat (bands, N) image: `usual`, unless `other` fits better.

    >>> image = np.add.outer(np.arange(6), np.arange(9) ** 2)
    >>> line_length(image.reshape(1, -1), 6, 9), line_length(image.T.reshape(1, -1), 9, 6)
    (9, 6)
    """
    values = np.where(np.abs(pixels) < 1e30, pixels, 0).astype(float)
    if max(usual, other) >= values.shape[1]:
        return usual
    steps = [np.abs(values[:, lag:] - values[:, :-lag]).mean() for lag in (usual, other)]
    return other if steps[0] > CLEAR_LINE_RATIO * steps[1] else usual
