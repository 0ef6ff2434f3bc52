"""A few rows across a scene, which give a small sample without a pass over all of it."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from rasterio.windows import Window

from ..arrays import Array
from ..io.grid import Grid

#: With this many, one faulty line is too small a share of the sample to cost a band.
LEAST_ROWS = 64
#: They save little unless the scene has this many rows for each.
LEAST_SPACING = 4


@dataclass(frozen=True)
class Transects:
    """Evenly spaced rows, and the share of their pixels to draw. Only the grid decides both."""

    rows: Array
    share: float

    @classmethod
    def across(cls, grid: Grid, pixels: int) -> Transects | None:
        """Return those that give about so many pixels, or None if the scene is too small."""
        count = max(LEAST_ROWS, -(-pixels // grid.width))
        if grid.height < LEAST_SPACING * count:
            return None
        rows = (2 * np.arange(count, dtype=np.int64) + 1) * grid.height // (2 * count)
        return cls(rows, pixels / (count * grid.width))

    def within(self, window: Window) -> Array:
        """Return the rows that cross a window."""
        top = window.row_off
        return self.rows[(self.rows >= top) & (self.rows < top + window.height)]
