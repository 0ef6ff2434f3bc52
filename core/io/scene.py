"""A scene: bands, a grid, and blocks of stored values, in a file or in an xarray object."""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any, NamedTuple, Protocol

import numpy as np
from rasterio.windows import Window

from ..arrays import Array
from ..limits import MAX_BANDS, MAX_PIXELS, MAX_SIDE
from ..notices import InputError, Notice
from .bands import Bands
from .cubes import Cube, Flag, LookupCube
from .grid import Grid
from .masks import Mask

if TYPE_CHECKING:
    import xarray as xr

#: Values in a block. Opening the file for each costs little at this size, and a few blocks in
#: flight stay far below the memory target.
BLOCK_VALUES = 8_000_000
#: Solving for one more material takes the memory of this many bands.
MATERIAL_COST = 8
#: A small scene has smaller blocks, down to this size, so that no worker waits long for the last.
BLOCKS_PER_WORKER, LEAST_BLOCK_PIXELS = 6, 5000
#: If a file stores at most this many rows together, sampling reads single rows.
THIN_CELL = 4


class SingleBand(InputError):
    """A raster has only one band, and so no spectra."""


@dataclass(frozen=True)
class Source:
    """A file or an array, with what a front end knows of it that the file does not say."""

    data: Any
    #: WKT of a CRS that replaces the file's own.
    crs: str | None = None
    #: Closed ranges of stored values that mean no data.
    nodata: tuple[tuple[float, float], ...] = ()
    masks: tuple[Mask, ...] = ()
    #: Band centres in nm or µm that replace the file's own.
    wavelengths: Array | None = None


@dataclass(frozen=True)
class SceneInfo:
    """What is known of a scene before any pixel is read."""

    name: str
    stem: str
    grid: Grid
    bands: Bands
    #: The rows and columns that are stored together, and so are best read together.
    cell: tuple[int, int]
    #: Closed ranges of stored values that mean no data.
    nodata: tuple[tuple[float, float], ...] = ()
    masks: tuple[Mask, ...] = ()
    #: Every file that the scene is made of. None of them may be written to.
    files: tuple[str, ...] = ()
    warnings: tuple[Notice, ...] = field(default=(), compare=False)
    #: What it was recognised as, in words for the report.
    product: str = ""
    dtype: str = "float32"
    #: The quality layers that leave pixels out.
    flags: tuple[Flag, ...] = ()
    #: The value that the product puts in every band outside its swath, though no file declares it.
    fill: float | None = None
    #: The acquisition date as YYYY-MM-DD, if its metadata or its name give one.
    date: str | None = None
    #: True if it was read as a plain GDAL raster, and not as a sensor's product or an array.
    is_plain_raster: bool = False
    #: A plain raster's own metadata, which may identify the product that it was made from.
    tags: dict[str, str] = field(default_factory=dict)

    def inside(self, window: Window) -> Array:
        """Return True for each pixel of a window that all the user's masks allow."""
        allowed = np.ones((window.height, window.width), bool)
        for mask in self.masks:
            allowed &= mask.inside(self.grid, window)
        return allowed

    def flagged(self, window: Window) -> Array:
        """Return True for each pixel of a window that a quality layer leaves out."""
        found = np.zeros((window.height, window.width), bool)
        for flag in self.flags:
            found |= flag.read(window)
        return found


class Picked(NamedTuple):
    """Some pixels of a window."""

    #: Stored values as (pixels, bands), of the pixels that are True in `found`.
    values: Array
    found: Array
    #: How many pixels in the whole window are left out by a quality layer alone.
    flagged: int


class Block(NamedTuple):
    """A window of a scene. It is no DataArray, since importing xarray takes as long as a read."""

    #: Stored values as (band, y, x). They are lazy if the scene is.
    values: Any
    #: The pixels to use, and those that are left out by a quality layer alone.
    inside: Array
    flagged: Array

    @classmethod
    def of(cls, values: Any, allowed: Array, flagged: Array) -> Block:
        """Build a block, given the pixels that the masks allow."""
        return cls(values, allowed & ~flagged, allowed & flagged)

    def pick(self, wanted: Array) -> Picked:
        """Return those of the `wanted` pixels that are to be used."""
        found = wanted & self.inside
        return Picked(self.values.transpose(1, 2, 0)[found], found, int(self.flagged.sum()))


class Scene(Protocol):
    """A scene can be pickled, and read from several threads at once."""

    @property
    def info(self) -> SceneInfo:
        """What is known of the scene before any pixel is read."""

    def read(self, window: Window) -> Block:
        """Return a window."""


@dataclass(frozen=True)
class FileScene:
    """A scene in one file or several."""

    info: SceneInfo
    cube: Cube
    #: Not zero where the file itself says that it has data.
    coverage: Cube | None = None

    def _covered(self, window: Window) -> Array:
        inside = self.info.inside(window)
        if self.coverage and inside.any():
            inside &= self.coverage.read(window)[0] > 0
        return inside

    def read(self, window: Window) -> Block:
        """Return a block. One that is wholly masked or uncovered is not read from the file."""
        inside = self._covered(window)
        if not inside.any():
            return Block(
                np.zeros((len(self.info.bands), *inside.shape), self.info.dtype), inside, inside
            )
        values = self.cube.read(window)
        if self.info.bands.alpha is not None:
            inside &= values[self.info.bands.alpha] > 0
        return Block.of(values, inside, self.info.flagged(window))

    def picks_cheaply(self, few_rows: bool) -> bool:
        """Say whether `pick` is faster than `read`, for pixels in a few rows or anywhere."""
        if self.info.bands.alpha is not None:  # only the values tell which pixels count
            return False
        if isinstance(self.cube, LookupCube):
            return self.cube.spectra is not None
        return few_rows and self.info.cell[0] <= THIN_CELL

    def pick(self, window: Window, wanted: Array) -> Picked:
        """Return the same as `read(window).pick(wanted)`, but read only what is needed."""
        covered = self._covered(window)
        flagged = covered & self.info.flagged(window) if covered.any() else covered
        found = wanted & covered & ~flagged
        if not found.any():
            values = np.empty((0, len(self.info.bands)), self.info.dtype)
        elif isinstance(self.cube, LookupCube):
            values = self.cube.pick(window, found)
        else:
            rows = np.flatnonzero(found.any(axis=1)).tolist()
            lines = (Window(window.col_off, window.row_off + row, window.width, 1) for row in rows)
            values = np.concatenate(
                [self.cube.read(line)[:, 0].T[found[row]] for row, line in zip(rows, lines)]
            )
        return Picked(values, found, int(flagged.sum()))

    def but(self, **changes: Any) -> FileScene:
        """Return the scene with these changes to its `info`."""
        return replace(self, info=replace(self.info, **changes))


@dataclass(frozen=True)
class ArrayScene:
    """The user's array, with its dimensions in the order band, y, x."""

    info: SceneInfo
    array: xr.DataArray

    @property
    def is_lazy(self) -> bool:
        """Whether Dask holds the values. Blocks are then lazy too."""
        return self.array.chunks is not None

    def read(self, window: Window) -> Block:
        """Return the block in a window."""
        part = self.array.variable[(slice(None), *window.toslices())]
        return Block.of(part.data, self.info.inside(window), self.info.flagged(window))


def check_size(name: str, bands: int, height: int, width: int, dtype: str) -> None:
    """Refuse what cannot be unmixed, or is beyond the limits, before anything is allocated."""
    if "complex" in dtype:
        raise InputError(
            f"{name} has complex samples, as radar does. Unmixing needs reflectance or radiance."
        )
    if not height * width:
        raise InputError(f"{name} has no pixels. Check how it was cut out.")
    if bands < 2:
        raise SingleBand(
            f"{name} has only one band, and unmixing needs a spectrum in each pixel. Pass the "
            "whole cube. If the bands are separate files, stack them (gdalbuildvrt -separate)."
        )
    if bands > MAX_BANDS:
        raise InputError(
            f"{name} declares {bands} bands, and the limit is {MAX_BANDS}. "
            "Check its header, or pass a subset of the bands.",
            code="too-large",
        )
    if max(height, width) > MAX_SIDE or height * width > MAX_PIXELS:
        raise InputError(
            f"{name} declares {width} × {height} pixels. The limit is {MAX_SIDE:,} a side and "
            f"{MAX_PIXELS:,} in all. Check its header, or cut it into parts.",
            code="too-large",
        )


def windows(
    info: SceneInfo, block_pixels: int | None, workers: int = 1, materials: int = 0
) -> list[Window]:
    """Split the scene into blocks, row by row. They align with its tiles unless a size is given."""
    height, width = info.grid.height, info.grid.width
    parts = BLOCKS_PER_WORKER * workers if workers > 1 else 1
    shared_out = max(height * width // parts, LEAST_BLOCK_PIXELS)
    budget = block_pixels or min(
        BLOCK_VALUES // (len(info.bands) + MATERIAL_COST * materials), shared_out
    )
    cell_rows, cell_columns = (1, 1) if block_pixels else info.cell
    columns = min(max(budget // (cell_rows * cell_columns), 1) * cell_columns, width)
    rows = max(budget // (cell_rows * columns), 1) * cell_rows
    return [
        Window(left, top, min(columns, width - left), min(rows, height - top))
        for top in range(0, height, rows)
        for left in range(0, width, columns)
    ]
