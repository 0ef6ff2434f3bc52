"""What is added up while a scene's maps stream past: areas, ranges and a small preview."""

from __future__ import annotations

import numpy as np
from rasterio.windows import Window

from ..model.problem import Array
from ..scenes.grid import Grid, pixel_areas
from .mapping import FRACTIONS, INITIAL, LEARNED

#: The longer side of a preview, so that the report's size does not grow with the scene.
PREVIEW_SIDE = 320


class Summary:
    """Running totals for one scene."""

    def __init__(self, grid: Grid, count: int, with_preview: bool) -> None:
        self.grid = grid
        #: Each material's cover, in pixels and in m². The latter is NaN without a CRS.
        self.pixels, self.areas = np.zeros(count), np.zeros(count)
        #: The range of the two guidance maps before rescaling.
        self.low, self.high = np.full(2, np.inf, np.float32), np.full(2, -np.inf, np.float32)
        self._step = -(-max(grid.height, grid.width) // PREVIEW_SIDE)
        self._with_preview = with_preview
        self._preview: list[Array] = []

    def add(self, window: Window, maps: Array) -> None:
        """Take in the next strip."""
        shares = np.fmax(maps[FRACTIONS], 0)  # NaN becomes 0
        cover, areas = (
            shares.sum(axis=(1, 2), dtype=float),
            pixel_areas(self.grid, window.row_off, window.height),
        )
        self.pixels += cover
        self.areas += cover * areas.item() if areas.size == 1 else (shares * areas).sum(axis=(1, 2))
        guidance = maps[[LEARNED, INITIAL]].reshape(2, -1)
        self.low = np.fmin(self.low, np.fmin.reduce(guidance, axis=1))
        self.high = np.fmax(self.high, np.fmax.reduce(guidance, axis=1))
        if self._with_preview:
            first = -window.row_off % self._step
            self._preview.append(maps[:, first :: self._step, :: self._step].copy())

    @property
    def preview(self) -> Array:
        """Every so many pixels of the maps, with the guidance not rescaled."""
        return np.concatenate(self._preview, axis=1)


def area_rows(names: list[str], summaries: list[Summary]) -> list[tuple[str, float, float, float]]:
    """Return name, pixels, m² and percent for each material, over all these scenes."""
    pixels = np.sum([summary.pixels for summary in summaries], axis=0)
    areas = np.sum([summary.areas for summary in summaries], axis=0)
    weights = areas if np.isfinite(areas).all() else pixels
    percent = 100 * weights / (weights.sum() or np.nan)
    return list(zip(names, pixels.tolist(), areas.tolist(), percent.tolist()))
