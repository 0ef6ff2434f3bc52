"""Overviews: the reduced copies inside a GeoTIFF from which a GIS draws it when zoomed out."""

from __future__ import annotations

import numpy as np

from ..arrays import Array
from ..io.grid import Grid

#: QGIS draws a map of up to this many pixels at once, so overviews would only cost time.
DRAWN_AT_ONCE = 4_000_000
#: Each overview's side is this many times shorter than the last. The usual 2 would add a third to
#: the file, and this adds an eighth. A block also has a middle pixel, to stand for its class.
REDUCTION = 3
#: The side of an overview's tiles in GDAL. No overview is much smaller than one of them.
TILE_SIDE = 128


def overview_factors(grid: Grid, tiles: int = 1) -> list[int]:
    """Return the reductions for a raster that is drawn as one of so many tiles.

    >>> overview_factors(Grid(2000, 2000)), overview_factors(Grid(3200, 3200))
    ([], [3, 9])
    >>> overview_factors(Grid(1000, 1000), tiles=10)
    [3]
    """
    factors, factor = [], REDUCTION
    if grid.height * grid.width * tiles > DRAWN_AT_ONCE:
        while max(grid.height, grid.width) >= factor * TILE_SIDE:
            factors.append(factor)
            factor *= REDUCTION
    return factors


def _block_sums(band: Array) -> Array:
    for _ in range(2):  # rows, then columns
        sums = band[::REDUCTION].copy(order="K")
        for start in range(1, REDUCTION):
            part = band[start::REDUCTION]
            sums[: len(part)] += part
        band = sums.T
    return band


def reduced(band: Array) -> Array:
    """Return each block's mean without NaN, or for bytes, which may be classes, its middle."""
    if band.dtype == np.uint8:
        rows, columns = (
            np.minimum(np.arange(0, side, REDUCTION) + REDUCTION // 2, side - 1)
            for side in band.shape
        )
        return band[rows][:, columns]
    blank = np.isnan(band)
    sums = _block_sums(np.where(blank, 0, band) if blank.any() else band)
    with np.errstate(invalid="ignore"):  # a block with no data
        return sums / _block_sums((~blank).view(np.uint8))
