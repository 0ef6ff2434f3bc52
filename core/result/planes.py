"""The bands of an uncompressed GeoTIFF, written and read as plain arrays within the file.

That is several times as fast as GDAL. The system also reports every failed write, where GDAL hides
those that come on closing, so nothing has to be read back.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from rasterio.windows import Window

from ..arrays import Array


@dataclass(frozen=True)
class Planes:
    """A file in this machine's byte order, and the byte at which each band's rows start."""

    path: Path
    starts: tuple[int, ...]
    width: int
    dtype: str

    @classmethod
    def of(cls, path: Path, raster: Any) -> Planes | None:
        """Find the bands of a new, open GeoTIFF, if each has its room there in one piece."""
        row_bytes = raster.width * np.dtype(raster.dtypes[0]).itemsize
        rows, size = raster.block_shapes[0][0], path.stat().st_size
        last, starts = (raster.height - 1) // rows, []
        for band in raster.indexes:
            start, last_start = (
                int(raster.get_tag_item(f"BLOCK_OFFSET_0_{strip}", "TIFF", bidx=band) or 0)
                for strip in (0, last)
            )
            in_one_piece = last_start - start == last * rows * row_bytes
            if not (start and in_one_piece and start + raster.height * row_bytes <= size):
                return None
            starts.append(start)
        return cls(path, tuple(starts), raster.width, raster.dtypes[0])

    def _runs(self, window: Window, values: Array) -> Iterator[tuple[int, Array]]:
        """Yield the parts of a window's values that are contiguous in the file, by first byte."""
        corner = int(window.row_off) * self.width + int(window.col_off)
        for start, band in zip(self.starts, values):
            for row, run in enumerate(band[None] if window.width == self.width else band):
                yield start + (corner + row * self.width) * values.itemsize, run

    def write(self, window: Window, values: Array) -> None:
        """Write (bands, rows, columns)."""
        if values.shape != (len(self.starts), window.height, window.width):
            raise ValueError("the values do not have the window's shape")
        with open(self.path, "r+b") as file:
            for start, run in self._runs(window, values.astype(self.dtype, copy=False)):
                file.seek(start)
                file.write(np.ascontiguousarray(run).data)

    def read(self, window: Window) -> Array:
        """Return (bands, rows, columns)."""
        values = np.empty((len(self.starts), window.height, window.width), self.dtype)
        with open(self.path, "rb") as file:
            for start, run in self._runs(window, values):
                file.seek(start)
                if file.readinto(run.data) < run.nbytes:
                    raise OSError("the file ends early")
        return values
