"""The part of a scene that the user wants: a mask raster, or polygons, on any grid."""

from __future__ import annotations

from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Union

import numpy as np
from rasterio import features, warp
from rasterio.vrt import WarpedVRT
from rasterio.windows import Window

from ..arrays import Array
from ..notices import InputError
from . import gdal, vectors
from .grid import Grid


@dataclass(frozen=True)
class Polygons:
    """GeoJSON polygons. A pixel is inside if its centre is. With no CRS they are in the scene's."""

    shapes: tuple[dict[str, Any], ...]
    crs: str | None = None

    def on(self, grid: Grid, scene: str) -> Polygons:
        """Return the polygons in the grid's CRS."""
        if self.crs is None:
            return self
        if grid.crs is None or grid.transform is None:
            raise InputError(
                f"{scene} is not on a map grid, so polygons cannot be placed on it. "
                "Use a mask raster of the same size.",
                code="grid-mismatch",
            )
        try:
            return Polygons(tuple(warp.transform_geom(self.crs, grid.crs, s) for s in self.shapes))
        except Exception as error:  # GDAL's error classes are private
            raise InputError(
                f"The mask's polygons cannot be brought into the CRS of {scene} ({error}). "
                "Check the mask's CRS.",
                code="grid-mismatch",
            ) from None

    def inside(self, grid: Grid, window: Window) -> Array:
        """Return True for each wanted pixel of a window."""
        shape, transform = (window.height, window.width), grid.window_transform(window)
        return features.geometry_mask(self.shapes, shape, transform, invert=True)


@dataclass(frozen=True)
class MaskRaster:
    """A raster whose first band is neither zero nor no-data at the wanted pixels."""

    name: str
    warped: bool = False

    def on(self, grid: Grid, scene: str) -> MaskRaster:
        """Return the mask for this grid. It will be resampled if its own grid differs."""
        with gdal.reading(self.name) as raster:
            mask_grid = Grid.of(raster)
        same_crs = mask_grid.crs is None or grid.crs is None or mask_grid.crs == grid.crs
        if mask_grid.transform is None or grid.transform is None:
            if (mask_grid.height, mask_grid.width) == (grid.height, grid.width):
                return self
        elif same_crs and mask_grid.same_place(grid):
            return self
        elif mask_grid.crs and grid.crs:
            return MaskRaster(self.name, warped=True)
        raise InputError(
            f"The mask {self.name} ({mask_grid.width} × {mask_grid.height}) is not on the grid "
            f"of {scene} ({grid.width} × {grid.height}). Use a mask on the same grid, or give "
            "both a CRS.",
            code="grid-mismatch",
        )

    def inside(self, grid: Grid, window: Window) -> Array:
        """Return True for each wanted pixel of a window."""
        return np.nan_to_num(self.values(grid, window).filled(0)) != 0

    def values(self, grid: Grid, window: Window) -> Any:
        """Return the first band on a window of the grid, masked where it has no data."""
        with gdal.reading(self.name) as raster:
            if self.warped:
                place = {
                    key: grid.profile()[key] for key in ("crs", "transform", "width", "height")
                }
                # A loose tolerance would let the block size decide pixels at the mask's edge.
                with WarpedVRT(raster, tolerance=1e-6, **place) as warped:
                    values = warped.read(1, window=window, masked=True)
            else:
                values = raster.read(1, window=window, masked=True)
        return values


@dataclass(frozen=True)
class QualityRaster:
    """The `Cube` of a user's quality raster, on a scene's grid."""

    raster: MaskRaster
    grid: Grid

    def read(self, window: Window) -> Array:
        """Return a window as it is stored, since its no-data value may be one of the flags."""
        return self.raster.values(self.grid, window).data[None]


@dataclass(frozen=True)
class MaskArray:
    """True for each wanted pixel of a scene."""

    wanted: Array
    #: Its own grid, which is georeferenced if the array has coordinates.
    grid: Grid

    def on(self, grid: Grid, scene: str) -> MaskArray:
        """Return the mask on the scene's grid. It is resampled if both are georeferenced."""
        if self.grid.transform and grid.transform:
            # Without a CRS, any will do that is the same on both sides.
            source_crs = self.grid.crs or grid.crs or "EPSG:3857"
            placed = np.zeros((grid.height, grid.width), np.uint8)
            warp.reproject(
                self.wanted.astype(np.uint8),
                placed,
                src_transform=self.grid.transform,
                src_crs=source_crs,
                dst_transform=grid.transform,
                dst_crs=grid.crs or source_crs,
            )
            return MaskArray(placed > 0, grid)
        if self.wanted.shape != (grid.height, grid.width):
            raise InputError(
                f"The mask has the shape {self.wanted.shape}, and {scene} has {grid.height} rows "
                f"and {grid.width} columns. Pass a mask of that shape.",
                code="grid-mismatch",
            )
        return self

    def inside(self, grid: Grid, window: Window) -> Array:
        """Return True for each wanted pixel of a window."""
        return self.wanted[window.toslices()]


Mask = Union[Polygons, MaskRaster, MaskArray]


def _has_polygons(name: str) -> bool:
    path = Path(name.partition("|layername=")[0])
    if path.suffix.lower() == ".gpkg" and path.name == Path(name).name:
        with suppress(InputError), gdal.reading(name):
            return False  # a GeoPackage can hold a raster too
    return path.suffix.lower() in vectors.SUFFIXES


def open_mask(name: str) -> Mask:
    """Return the mask in a raster or a vector file."""
    if not _has_polygons(name):
        return MaskRaster(gdal.resolve(name))
    return polygons_in(vectors.read_features(name))


def polygons_in(layer: vectors.Features) -> Polygons:
    """Return a layer's polygons as a mask."""
    shapes = [shape for shape in layer.geometries if shape and shape["type"].endswith("Polygon")]
    with suppress(TypeError, KeyError, IndexError):
        if shapes and all(map(features.is_valid_geom, shapes)):
            return Polygons(tuple(shapes), layer.crs)
    raise InputError(f"{layer.name} holds no valid polygons. Export the mask again.")
