"""The pixels that a user's points, lines and polygons mark on a grid."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import suppress
from itertools import product
from typing import Any

import numpy as np
from rasterio import Affine, features, warp
from rasterio.crs import CRS

from ..arrays import Array
from ..notices import InputError
from .grid import Grid, rows_and_columns
from .ogr import Shape
from .vector_formats import PIXELS
from .vectors import Features

#: A shape wider than this many pixels is sampled at a coarser step, which is enough.
MOST_SIDE = 256
#: A footprint is measured on this many cells along a pixel's side.
SUBPIXELS = 8
_NO_PIXELS = np.empty((0, 2), np.int64)
_MALFORMED = (ValueError, TypeError, KeyError, IndexError, AttributeError, OverflowError)


def _single_parts(shape: Shape) -> Iterator[Shape]:
    for part in shape.get("geometries", ()):
        yield from _single_parts(part)
    if shape["type"].startswith("Multi"):
        yield from ({"type": shape["type"][5:], "coordinates": c} for c in shape["coordinates"])
    elif len(shape.get("coordinates", ())):
        yield shape


def _outline(part: Shape, transform: Affine) -> Array:
    """Return a shape's outer vertices as (N, 2) rows and columns."""
    outline = {"Point": [part["coordinates"]], "Polygon": part["coordinates"][0]}
    x, y = np.array(outline.get(part["type"], part["coordinates"]), float).T[:2]
    return rows_and_columns(transform, x, y).T


def _window_transform(transform: Affine, start: Array, step: Array) -> Affine:
    """Return the transform of cells that begin at a row and column, and span `step` of each."""
    a, b, c, d, e, f = transform[:6]
    left, top = a * start[1] + b * start[0] + c, d * start[1] + e * start[0] + f
    return Affine(a * step[1], b * step[0], left, d * step[1], e * step[0], top)


def _rasterised(part: Shape, grid: Grid, transform: Affine) -> Array:
    places, shape = _outline(part, transform), (grid.height, grid.width)
    if not np.isfinite(places).all():
        return _NO_PIXELS
    start = np.floor(places.min(axis=0)).clip(0, shape).astype(np.int64)
    size = (np.floor(places.max(axis=0)) + 1).clip(0, shape).astype(np.int64) - start
    if part["type"] == "Point" or not size.all():
        return start[None] if size.all() else _NO_PIXELS
    step = int(-(-size.max() // MOST_SIDE))
    coarse = _window_transform(transform, start, np.array([step, step]))
    # A polygon too small to hold a pixel's centre takes all the pixels that it touches.
    for touched in (False, True):
        drawn = features.geometry_mask([part], (*-(-size // step),), coarse, touched, invert=True)
        if drawn.any():
            break
    return np.minimum(start + step * np.argwhere(drawn) + step // 2, start + size - 1)


def _reprojected(shape: Shape, source: str, target: CRS) -> Shape | None:
    try:
        return warp.transform_geom(source, target, shape)
    except Exception:  # GDAL's error classes are private. It is malformed, or off the projection.
        return None


def _are_degrees(shapes: list[Shape], grid: Grid) -> bool:
    """Say whether coordinates of no stated CRS fit longitude and latitude, and not the grid."""
    if not (grid.crs and grid.crs.is_projected and grid.transform and shapes):
        return False
    with suppress(*_MALFORMED):
        x, y = grid.locate(np.array([0, grid.width]), np.array([0, grid.height]))
        near_origin = x.min() < 360 and x.max() > -180 and y.min() < 90 and y.max() > -90
        extents = np.abs([features.bounds(shape) for shape in shapes])
        return not near_origin and bool((extents <= [360, 90, 360, 90]).all())
    return False


def _from_pixels(shape: Shape, grid: Grid) -> Shape:
    def located(item: Any) -> Any:
        is_position = len(item) and not isinstance(item[0], list)
        return list(grid.locate(*item)) if is_position else list(map(located, item))

    return {"type": shape["type"], "coordinates": located(shape["coordinates"])}


def in_crs_of(grid: Grid, layer: Features) -> list[Shape | None]:
    """Return a layer's shapes in a grid's CRS, with None for those that cannot be brought there."""
    if grid.transform is None and (grid.gcps or grid.rpcs):
        raise InputError(
            f"The scene is not on a map grid, so {layer.name} cannot be placed on it. Warp the "
            "scene first, or use a library.",
            code="grid-mismatch",
        )
    if layer.crs == PIXELS:
        return [shape and _from_pixels(shape, grid) for shape in layer.geometries]
    present = [shape for shape in layer.geometries if shape]
    crs = layer.crs or ("EPSG:4326" if _are_degrees(present, grid) else None)
    if not (crs and grid.crs):
        return layer.geometries
    try:
        if CRS.from_user_input(crs) == grid.crs:
            return layer.geometries
        moved = iter(warp.transform_geom(crs, grid.crs, present))
    except Exception:  # one bad shape fails the whole call, so try each by itself
        moved = (_reprojected(shape, crs, grid.crs) for shape in present)
    return [next(moved) if shape else None for shape in layer.geometries]


def _transforms(grid: Grid) -> list[Affine]:
    # With no georeferencing, GDAL counts y downwards and QGIS counts it upwards from the top.
    return [grid.transform] if grid.transform else [Affine.identity(), Affine.scale(1, -1)]


def marked_pixels(shape: Shape | None, grid: Grid) -> Array:
    """Return the (N, 2) rows and columns that a shape marks. It must be in the grid's CRS."""
    found = []
    with suppress(*_MALFORMED):
        parts = _single_parts(shape) if shape else ()
        found = [_rasterised(part, grid, choice) for part in parts for choice in _transforms(grid)]
    return np.unique(np.vstack([_NO_PIXELS, *found]), axis=0)


def encloses(shape: Shape | None, grid: Grid, pixels: Array) -> Array:
    """Say which centres of (N, 2) pixels lie within a shape's polygons, by the even-odd rule."""
    inside, (rows, columns) = np.zeros(len(pixels), bool), (pixels + 0.5).T
    with suppress(*_MALFORMED), np.errstate(all="ignore"):
        polygons = [part for part in _single_parts(shape or {}) if part["type"] == "Polygon"]
        rings = (ring for polygon in polygons for ring in polygon["coordinates"])
        for ring, transform in product(rings, _transforms(grid)):
            corners = _outline({"type": "LineString", "coordinates": ring}, transform)
            near = ((pixels + 1 >= corners.min(axis=0)) & (pixels <= corners.max(axis=0))).all(
                axis=1
            )
            for start, end in zip(corners, np.roll(corners, 1, axis=0)) if near.any() else ():
                crossing = start[1] + (rows[near] - start[0]) * (end - start)[1] / (end - start)[0]
                spans = (start[0] > rows[near]) != (end[0] > rows[near])
                inside[near] ^= spans & (columns[near] < crossing)
    return inside


def _cells(part: Shape, transform: Affine, most_side: int) -> tuple[Array, Array]:
    """Cut a shape into small cells. Returns their centres as rows and columns, and their areas."""
    places = _outline(part, transform)
    if part["type"] == "Point":
        return places, np.ones(1)
    start, size = places.min(axis=0), np.maximum(np.ptp(places, axis=0), 1e-6)
    counts = np.ceil(SUBPIXELS * size - 1e-3).clip(SUBPIXELS, most_side).astype(int)
    step = size / counts
    fine = _window_transform(transform, start, step)
    drawn = features.geometry_mask([part], (*counts,), fine, invert=True)
    centres = start + (np.argwhere(drawn) + 0.5) * step if drawn.any() else places
    return centres, np.full(len(centres), step.prod())


def footprint(shape: Shape | None, grid: Grid, most_side: int) -> tuple[Array, Array]:
    """Return the (N, 2) rows and columns that a shape covers, and the share of it in each.

    The shares sum to less than 1 if a part is off the grid. `most_side`² limits N.
    """
    with suppress(*_MALFORMED), np.errstate(all="ignore"):
        for transform in _transforms(grid) if shape else ():
            cells = [_cells(part, transform, most_side) for part in _single_parts(shape or {})]
            centres, areas = (np.concatenate(column) for column in zip(*cells))
            on_grid = ((centres >= 0) & (centres < (grid.height, grid.width))).all(axis=1)
            if on_grid.any():
                rows, columns = centres[on_grid].astype(np.int64).T
                pixels, which = np.unique(rows * grid.width + columns, return_inverse=True)
                shares = np.bincount(which, areas[on_grid]) / areas.sum()
                return np.column_stack(np.divmod(pixels, grid.width)), shares
    return _NO_PIXELS, np.empty(0)
