"""References that cover ground densely: rasters of fractions or classes, and class polygons.

Each is drawn on a finer copy of the result's grid, and averaged within the result's pixels.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from typing import Any, Protocol

import numpy as np
import rasterio
from rasterio import Affine, features, warp
from rasterio.windows import Window

from ..arrays import Array
from ..files import gdal
from ..files.class_names import classes_meant
from ..files.plots import REST, SUM_TOLERANCE, listed
from ..files.raster_classes import band_names, class_names
from ..files.vectors import Features
from ..notices import InputError
from .grid import Grid
from .marks import in_crs_of

#: The most cells along a pixel's side. Its fractions are then good to about a percent.
MOST_CELLS = 16
#: A reference is read in tiles with this many of the result's pixels a side.
TILE = 32
#: A pixel counts if the reference knows this share of it.
LEAST_KNOWN = 0.9


class Finer(Protocol):
    """A reference, placed on one grid."""

    @property
    def boxes(self) -> Array:
        """(N, 4): the top, left, bottom and right of each of its parts, in pixels."""

    def fractions(self, window: Window) -> Array:
        """Return (classes, rows, columns). They sum to the share of a pixel that is known."""


def tiles_touching(grid: Grid, boxes: Array) -> Iterator[Window]:
    """Yield the tiles that the reference's boxes touch."""
    shape = -(-np.array([grid.height, grid.width]) // TILE)
    touched = np.zeros(shape, bool)
    starts, ends = np.floor(boxes[:, :2] / TILE), np.floor(boxes[:, 2:] / TILE) + 1
    for top, left, bottom, right in np.hstack([starts.clip(0, shape), ends.clip(0, shape)]).astype(
        int
    ):
        touched[top:bottom, left:right] = True
    for top, left in (TILE * np.argwhere(touched)).tolist():
        yield Window(left, top, min(TILE, grid.width - left), min(TILE, grid.height - top))


def _fine_transform(grid: Grid, window: Window, cells: int) -> Affine:
    a, b, c, d, e, f = grid.window_transform(window)[:6]
    return Affine(a / cells, b / cells, c, d / cells, e / cells, f)


def _pixel_means(fine: Array, cells: int) -> Array:
    *rest, rows, columns = fine.shape
    return fine.reshape(*rest, rows // cells, cells, columns // cells, cells).mean(axis=(-3, -1))


def _class_shares(labels: Array, count: int, cells: int) -> Array:
    """Return each class's share of the pixels, from fine labels that are -1 where unknown."""
    return np.stack([_pixel_means(labels == label, cells) for label in range(count)])


def _boxes(grid: Grid, extents: Array) -> Array:
    """Return the `Finer.boxes` of (N, 4) left, bottom, right and top in the grid's CRS."""
    a, b, c, d, e, f = (~(grid.transform or Affine.identity()))[:6]
    x, y = extents[:, [0, 0, 2, 2]], extents[:, [1, 3, 1, 3]]
    places = np.nan_to_num([d * x + e * y + f, a * x + b * y + c], posinf=1e9, neginf=-1e9)
    return np.hstack([places.min(axis=2).T, places.max(axis=2).T])


@dataclass(frozen=True)
class _PlacedPolygons:
    grid: Grid
    shapes: list[tuple[Any, int]]
    count: int
    boxes: Array

    def fractions(self, window: Window) -> Array:
        start = np.array([window.row_off, window.col_off])
        end = np.add(start, [window.height, window.width])
        near = ((self.boxes[:, :2] <= end) & (self.boxes[:, 2:] >= start)).all(axis=1)
        labels = np.full((window.height * MOST_CELLS, window.width * MOST_CELLS), -1, np.int16)
        if near.any():
            transform = _fine_transform(self.grid, window, MOST_CELLS)
            drawn = [self.shapes[number] for number in np.flatnonzero(near)]
            features.rasterize(drawn, out=labels, transform=transform)
        return _class_shares(labels, self.count, MOST_CELLS)


@dataclass(frozen=True)
class ClassPolygons:
    """Polygons that each are of one class. Where they overlap, the smaller one counts."""

    layer: Features
    #: Each feature's class, or "".
    classes: list[str]

    @property
    def names(self) -> list[str]:
        """The classes, each in its first spelling."""
        spellings = {name.casefold(): name for name in reversed(self.classes)}
        return list(dict.fromkeys(spellings[name.casefold()] for name in self.classes if name))

    @contextmanager
    def on(self, grid: Grid) -> Iterator[Finer]:
        """Place them on a grid."""
        labels = {name.casefold(): label for label, name in enumerate(self.names)}
        shapes, extents = [], []
        for shape, name in zip(in_crs_of(grid, self.layer), self.classes):
            with suppress(TypeError, KeyError, IndexError, ValueError):
                if shape and name and "Polygon" in shape["type"] and features.is_valid_geom(shape):
                    extents.append(features.bounds(shape))
                    shapes.append((shape, labels[name.casefold()]))
        boxes = _boxes(grid, np.reshape(extents, (-1, 4)))
        order = np.argsort(-np.prod(boxes[:, 2:] - boxes[:, :2], axis=1), kind="stable")
        yield _PlacedPolygons(grid, [shapes[n] for n in order], len(labels), boxes[order])


@dataclass(frozen=True)
class ReferenceRaster:
    """A band for each class's fraction, or one band of class codes."""

    path: str
    names: list[str]
    #: For a class raster: the number in `names` of each code.
    codes: dict[int, int] = field(default_factory=dict)
    #: For fractions: the value of a whole pixel.
    whole: float = 1.0

    @classmethod
    def of(cls, path: str, given: str | None, known: Sequence[str]) -> ReferenceRaster:
        """Open a raster. `given` names its codes or bands, and `known` are the map's classes."""
        with gdal.reading(path) as raster:
            is_named_band = classes_meant(given or raster.descriptions[0] or "", known)
            if raster.count == 1 and not is_named_band:
                by_code = class_names(raster, given, known)
                names = list(dict.fromkeys(by_code.values()))
                return cls(path, names, {code: names.index(name) for code, name in by_code.items()})
            names = band_names(raster, given)
            shape = (raster.count, min(raster.height, 1000), min(raster.width, 1000))
            stored = raster.read(out_shape=shape, masked=True).astype("f4").filled(np.nan)
            sums = _physical(stored, raster).sum(axis=0)
        sums = sums[sums > 0]
        whole = 1.0 if not sums.size or np.quantile(sums, 0.99) <= 2 else 100.0
        if sums.size and np.median(sums) > whole * (1 + SUM_TOLERANCE):
            raise InputError(
                f"The bands of {path} ({listed(names)}) add up to about {np.median(sums):.4g}. "
                "Pass a raster of fractions or percent, with a band for each class and no others."
            )
        partial = len(names) == 1 or (sums < whole * (1 - SUM_TOLERANCE)).sum() > sums.size / 2
        return cls(path, [*names, REST] if partial else names, whole=whole)

    @contextmanager
    def on(self, grid: Grid) -> Iterator[Finer]:
        """Place it on a grid."""
        with gdal.reading(self.path) as raster:
            yield _PlacedRaster(self, raster, grid)


def _physical(stored: Array, raster: Any) -> Array:
    return stored * np.reshape(raster.scales, (-1, 1, 1)) + np.reshape(raster.offsets, (-1, 1, 1))


class _PlacedRaster:
    def __init__(self, reference: ReferenceRaster, raster: Any, grid: Grid) -> None:
        self._reference, self._raster, self._grid = reference, raster, grid
        source = Grid.of(raster)
        placed = source.transform is not None and grid.transform is not None
        # Without a CRS, any will do that is the same on both sides.
        self._crs = source.crs or grid.crs or "EPSG:3857", grid.crs or source.crs or "EPSG:3857"
        same_size = (source.height, source.width) == (grid.height, grid.width)
        if not placed and not same_size:
            raise InputError(
                f"{reference.path} ({source.width} × {source.height}) is not on the result's grid "
                f"({grid.width} × {grid.height}), and one of them is not georeferenced. Use a "
                "reference on the same grid, or georeference both."
            )
        self._cells, self.boxes = 1, np.array([[0.0, 0, grid.height, grid.width]])
        if placed and not (self._crs[0] == self._crs[1] and source.same_place(grid)):
            x, y = source.locate(
                *np.array([[0, 0, 1, 1], [0, 1, 0, 1]]) * [[source.width], [source.height]]
            )
            extent = warp.transform_bounds(*self._crs, x.min(), y.min(), x.max(), y.max())
            self.boxes = _boxes(grid, np.array([extent]))
            covered = np.prod(self.boxes[0, 2:] - self.boxes[0, :2])
            finer = round(np.sqrt(source.height * source.width / max(covered, 1e-9)))
            # A multiple of the reference's resolution is exact where the grids are aligned.
            self._cells = min(finer * -(-8 // finer), MOST_CELLS) if finer else 8

    def _read(self, window: Window) -> Array:
        raster, cells = self._raster, self._cells
        if cells == 1:
            return raster.read(window=window, masked=True).astype("f4").filled(np.nan)
        fine = np.full((raster.count, window.height * cells, window.width * cells), np.nan, "f4")
        warp.reproject(
            rasterio.band(raster, list(raster.indexes)),
            fine,
            src_crs=self._crs[0],
            dst_transform=_fine_transform(self._grid, window, cells),
            dst_crs=self._crs[1],
            dst_nodata=np.nan,
        )
        return fine

    def fractions(self, window: Window) -> Array:
        reference, fine = self._reference, self._read(window)
        if reference.codes:
            labels = np.full(fine.shape[1:], -1, np.int16)
            for code, label in reference.codes.items():
                labels[fine[0] == code] = label
            return _class_shares(labels, len(reference.names), self._cells)
        shares = _physical(fine, self._raster) / reference.whole
        if len(shares) < len(reference.names):
            shares = np.vstack([shares, np.maximum(1 - shares.sum(axis=0, keepdims=True), 0)])
        sums = shares.sum(axis=0)
        known = (np.abs(sums - 1) <= SUM_TOLERANCE) & (shares > -SUM_TOLERANCE).all(axis=0)
        return _pixel_means(
            np.where(known, shares.clip(0), 0) / np.where(known, sums, 1), self._cells
        )
