"""Cubes and quality layers: the sources of values that scenes are built from."""

from __future__ import annotations

import math
from dataclasses import dataclass
from itertools import product
from typing import Protocol

import numpy as np
from rasterio.windows import Window

from ..arrays import Array
from .containers.variables import RawArray, Variable

#: Where the chunks that hold one pixel's bands are larger than this together, they are read in
#: parts and so decoded several times. That is slower, but memory stays bounded.
MOST_CELL_BYTES = 256 * 2**20
#: A swath is looked up in squares of this side, so that each fits the processor's cache.
LOOK_UP_SIDE = 54


class Cube(Protocol):
    """A source of stored values. It can be pickled, and read from several threads at once."""

    def read(self, window: Window) -> Array:
        """Return stored values as (band, row, column)."""


@dataclass(frozen=True)
class ArrayCube:
    """An array in a netCDF or HDF5 file. Any further axis has a length of one."""

    variable: Variable
    #: The axes of the bands, the rows and the columns. A single layer has None for the first.
    axes: tuple[int | None, int, int] = (None, 0, 1)
    #: The bands to give, if not all in their stored order.
    bands: tuple[int, ...] | None = None
    #: Whether the last row is given first.
    flipped: bool = False

    @property
    def shape(self) -> tuple[int, int, int]:
        """Bands, rows and columns."""
        count, rows, columns = (1 if a is None else self.variable.shape[a] for a in self.axes)
        return count if self.bands is None else len(self.bands), rows, columns

    @property
    def cell(self) -> tuple[int, int]:
        """The rows and columns that are stored together."""
        chunks, (count, _, width) = self.variable.chunks, self.shape
        if chunks is None:
            return 1, 1
        rows, columns = chunks[self.axes[1]], min(chunks[self.axes[2]], width)
        parts = math.ceil(rows * columns * count * self.variable.dtype.itemsize / MOST_CELL_BYTES)
        return math.ceil(rows / max(parts, 1)), columns

    def read(self, window: Window) -> Array:
        """Return a window's stored values as (band, row, column)."""
        (top, bottom), columns = window.toranges()
        if self.flipped:
            top, bottom = self.shape[1] - bottom, self.shape[1] - top
        index = [slice(None)] * len(self.variable.shape)
        index[self.axes[1]], index[self.axes[2]] = slice(top, bottom), slice(*columns)
        kept = [axis for axis in self.axes if axis is not None]
        values = np.moveaxis(self.variable[tuple(index)], kept, range(-len(kept), 0))
        values = values.reshape(-1, *values.shape[-2:])[:, :: -1 if self.flipped else 1]
        if self.bands is None:
            return values
        if set(np.diff(self.bands)) == {-1}:  # a view, which saves PRISMA a copy
            return values[self.bands[-1] : self.bands[0] + 1][::-1]
        return values[list(self.bands)]


@dataclass(frozen=True)
class MatrixCube:
    """A matrix with one spectrum for each pixel, read as an image."""

    variable: Variable
    pixel_axis: int
    #: How many consecutive pixels make a row of the image, or a column if `by_column`.
    line: int
    by_column: bool

    def read(self, window: Window) -> Array:
        """Return a window's stored values as (band, row, column)."""
        lines, within = window.toslices()[:: -1 if self.by_column else 1]
        index = [slice(None), slice(None)]
        index[self.pixel_axis] = slice(lines.start * self.line, lines.stop * self.line)
        spectra = np.moveaxis(self.variable[tuple(index)], self.pixel_axis, 1)
        values = spectra.reshape(len(spectra), -1, self.line)[:, :, within]
        return values.swapaxes(1, 2) if self.by_column else values


@dataclass(frozen=True)
class Stack:
    """The bands of several cubes on one grid."""

    parts: tuple[Cube, ...]

    def read(self, window: Window) -> Array:
        """Return a window with the bands of all the parts, in order."""
        return np.concatenate([part.read(window) for part in self.parts])


@dataclass(frozen=True)
class CoarsenedCube:
    """A cube averaged over squares of pixels. A square with any `fill` in it is fill."""

    fine: Cube
    factor: int
    fill: int

    def read(self, window: Window) -> Array:
        """Return a window of the coarser grid."""
        values = self.fine.read(Window(*(self.factor * number for number in window.flatten())))
        steps = range(self.factor)
        parts = [values[:, r :: self.factor, c :: self.factor] for r in steps for c in steps]
        means = np.mean(parts, axis=0, dtype=np.float32).round().astype(values.dtype)
        means[np.any([part == self.fill for part in parts], axis=0)] = self.fill
        return means


@dataclass(frozen=True)
class LookupCube:
    """A swath on a map grid. `table` has each pixel's swath row and column from 1, or 0."""

    swath: ArrayCube
    table: Cube
    fill: float

    @property
    def spectra(self) -> RawArray | None:
        """The swath for direct reads, if it is stored uncompressed and pixel by pixel."""
        swath, variable = self.swath, self.swath.variable
        as_stored = swath.axes == (2, 0, 1) and swath.bands is None and not swath.flipped
        plain = variable.dtype.isnative and "_Unsigned" not in variable.attrs
        return variable.raw if as_stored and plain else None

    def _places(self, window: Window) -> tuple[Array, Array, Array]:
        """Return each pixel's row and column in the swath, and whether it has any."""
        _, height, width = self.swath.shape
        rows, columns = np.nan_to_num(self.table.read(window)).astype(np.int64) - 1
        return rows, columns, (rows >= 0) & (columns >= 0) & (rows < height) & (columns < width)

    def pick(self, window: Window, wanted: Array) -> Array:
        """Return the (pixels, bands) values that are `wanted` in a window."""
        if self.spectra is None:
            return self.read(window).transpose(1, 2, 0)[wanted]
        rows, columns, seen = self._places(window)
        numbers = np.where(seen, rows * self.swath.shape[2] + columns, -1)
        return self.spectra.lines(numbers[wanted], self.fill)

    def read(self, window: Window) -> Array:
        """Return a window of the map grid."""
        count = self.swath.shape[0]
        if self.spectra is not None:
            every = np.ones((window.height, window.width), bool)
            return self.pick(window, every).reshape(*every.shape, count).transpose(2, 0, 1)
        rows, columns, seen = self._places(window)
        values = np.empty((*seen.shape, count), self.swath.variable.dtype.type)
        # A chunk is decoded whole, so it is best visited once.
        side = LOOK_UP_SIDE if self.swath.variable.chunks is None else max(seen.shape)
        for top, left in product(range(0, window.height, side), range(0, window.width, side)):
            square = np.s_[top : top + side, left : left + side]
            if seen[square].any():
                values[square] = self._gather(rows[square], columns[square], seen[square])
        values[~seen] = self.fill
        return values.transpose(2, 0, 1)

    def _gather(self, rows: Array, columns: Array, seen: Array) -> Array:
        top, left = int(rows[seen].min()), int(columns[seen].min())
        bottom, right = int(rows[seen].max()) + 1, int(columns[seen].max()) + 1
        part = self.swath.read(Window(left, top, right - left, bottom - top)).transpose(1, 2, 0)
        return part[(rows - top) * seen, (columns - left) * seen]


@dataclass(frozen=True)
class Flag:
    """A pixel is flagged if any band of the layer has one of the values, or one of the bits set."""

    #: What the flag marks, such as "cloud".
    label: str
    layer: Cube
    values: tuple[int, ...] = ()
    #: Bit positions, with 0 the lowest.
    bits: tuple[int, ...] = ()

    def read(self, window: Window) -> Array:
        """Return True for each flagged pixel."""
        stored = self.layer.read(window)
        flagged = np.isin(stored, self.values)
        if self.bits:
            whole = np.nan_to_num(stored, posinf=0, neginf=0).astype(np.int64)
            for bit in self.bits:
                flagged |= whole >> bit & 1 > 0
        return np.logical_or.reduce(flagged)


@dataclass(frozen=True)
class FlagCoverage:
    """A scene's coverage, from flags that mark fill. `--keep-flagged` does not affect it."""

    flags: tuple[Flag, ...]

    def read(self, window: Window) -> Array:
        """Return one band, which is True where no flag is set."""
        return ~np.logical_or.reduce([flag.read(window) for flag in self.flags])[None]
