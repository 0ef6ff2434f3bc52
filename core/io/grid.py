"""Where pixels lie on the ground, how much of it they cover, and where grids overlap."""

from __future__ import annotations

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import rasterio
from rasterio import Affine, warp
from rasterio.crs import CRS
from rasterio.windows import Window

from ..arrays import Array
from ..notices import InputError

#: A projection that distorts area by more than this, as Web Mercator does, is corrected for.
#: Within it, map area is what users expect: pixels times the pixel size.
AREA_DISTORTION = 0.01
#: The pixels in one of the `strips`.
STRIP_PIXELS = 250_000

#: Two inputs that share more than this of the smaller one's ground are dates, and not tiles.
MOST_SHARED = 0.5


@dataclass(frozen=True)
class Grid:
    """A raster's size and every kind of georeferencing that it has."""

    height: int
    width: int
    transform: Affine | None = None
    crs: CRS | None = None
    gcps: tuple[Any, ...] = ()
    rpcs: Any = None

    @classmethod
    def of(cls, raster: Any) -> Grid:
        """Return the grid of an open rasterio dataset."""
        transform = None if raster.transform.is_identity else raster.transform
        gcps, gcp_crs = raster.gcps if transform is None else ((), None)
        # A CRS alone would put the maps at its origin, in pixels of one unit.
        crs = (raster.crs or gcp_crs or None) if transform or gcps else None
        return cls(raster.height, raster.width, transform, crs, tuple(gcps), raster.rpcs)

    @property
    def is_placed(self) -> bool:
        """Whether the grid has any georeferencing."""
        return bool(self.transform or self.gcps or self.rpcs)

    def profile(self) -> dict[str, Any]:
        """Return the arguments with which rasterio creates a raster on this grid."""
        profile = {"height": self.height, "width": self.width, "crs": self.crs}
        if self.gcps:
            profile.update(gcps=list(self.gcps), crs=self.crs or CRS())
        elif self.transform is not None:
            profile["transform"] = self.transform
        return profile | ({"rpcs": self.rpcs} if self.rpcs else {})

    def locate(self, columns: Any, rows: Any) -> tuple[Any, Any]:
        """Return x and y of positions counted in pixels from the top left corner."""
        a, b, c, d, e, f = (self.transform or Affine.identity())[:6]
        return a * columns + b * rows + c, d * columns + e * rows + f

    def window_transform(self, window: Window) -> Affine:
        """Return the transform of a part of the grid."""
        a, b, _, d, e, _ = (self.transform or Affine.identity())[:6]
        x, y = self.locate(window.col_off, window.row_off)
        return Affine(a, b, x, d, e, y)

    def same_place(self, other: Grid) -> bool:
        """Say whether the pixels coincide to a hundredth of one. The CRS is not compared."""
        if (self.height, self.width) != (other.height, other.width):
            return False
        corners = np.array([0, self.width, 0, 1]), np.array([0, 0, self.height, 0])
        mine, theirs = np.array(self.locate(*corners)), np.array(other.locate(*corners))
        return bool(np.abs(mine - theirs).max() <= 0.01 * np.hypot(*(mine[:, 3] - mine[:, 0])))


def _area_per_square_radian(crs: CRS, latitudes: Array) -> Array:
    """Return the product of the ellipsoid's two radii of curvature, and the latitude's cosine."""
    found = re.search(r'(?:SPHEROID|ELLIPSOID)\["[^"]*",([\d.]+),([\d.]+)', crs.to_wkt())
    radius, inverse_flattening = map(float, found.groups()) if found else (6378137, 298.257223563)
    flattening = 1 / inverse_flattening if inverse_flattening else 0
    e2 = flattening * (2 - flattening)
    return radius**2 * (1 - e2) * np.cos(latitudes) / (1 - e2 * np.sin(latitudes) ** 2) ** 2


def _radians_per_unit(crs: CRS) -> float:
    """Return the CRS's angular unit from its WKT, since rasterio 1.2 has no `units_factor`."""
    found = re.findall(r'UNIT\["[^"]*",([\d.eE+-]+)', re.split(r"VERT_?C", crs.to_wkt())[0])
    return next((float(factor) for factor in reversed(found) if float(factor) != 1), 1.0)


def _ground_area(grid: Grid, crs: CRS, rows: Array) -> Array:
    """Return the ground area of a projected pixel in the middle of each row."""
    columns = grid.width / 2 + np.array([[-0.5], [0.5], [0], [0]]) + 0 * rows
    x, y = grid.locate(columns, rows + np.array([[0], [0], [-0.5], [0.5]]))
    try:
        degrees = warp.transform(crs, "EPSG:4326", x.ravel(), y.ravel())
    except Exception:  # GDAL's error classes are private. Not on Earth, or off the projection.
        return np.full(len(rows), np.nan)
    with np.errstate(invalid="ignore"):
        lon, lat = np.radians(degrees).reshape(2, 4, -1)
        east = (lon[[1, 3]] - lon[[0, 2]] + np.pi) % (2 * np.pi) - np.pi
        patch = np.abs(east[0] * (lat[3] - lat[2]) - east[1] * (lat[1] - lat[0]))
        return patch * _area_per_square_radian(crs, lat.mean(axis=0))


def pixel_areas(grid: Grid, top: int, height: int) -> Array:
    """Return m² for these rows, in a shape that broadcasts to them. NaN if it is unknown."""
    crs = grid.crs
    if grid.transform is None or crs is None or not (crs.is_geographic or crs.is_projected):
        return np.full((1, 1), np.nan)
    rows, cell = top + 0.5 + np.arange(height), abs(grid.transform.determinant)
    if crs.is_geographic:
        radians = _radians_per_unit(crs)
        is_turned = grid.transform.d != 0  # otherwise a row has one latitude
        _, latitudes = grid.locate(0.5 + np.arange(grid.width if is_turned else 1), rows[:, None])
        return cell * radians**2 * _area_per_square_radian(crs, latitudes * radians)
    on_map = cell * crs.linear_units_factor[1] ** 2
    middle = _ground_area(grid, crs, np.array([grid.height / 2]))[0]
    if not abs(middle / on_map - 1) > AREA_DISTORTION:
        return np.full((1, 1), on_map)
    return np.nan_to_num(_ground_area(grid, crs, rows), nan=middle, posinf=middle)[:, None]


def strips(grid: Grid) -> Iterator[Window]:
    """Cover a grid with windows of whole rows."""
    rows = max(STRIP_PIXELS // grid.width, 1)
    for top in range(0, grid.height, rows):
        yield Window(0, top, grid.width, min(rows, grid.height - top))


def north_up(shape: tuple[int, ...], corner: Any, pixel: Any, epsg: Any, source: str) -> Grid:
    """Return the grid that a product states by its top left corner, pixel size and EPSG code."""
    try:
        (left, top), (across, down) = map(float, corner), map(float, pixel)
        if np.isfinite([left, top, across, down]).all() and across > 0 and down > 0:
            with rasterio.Env():
                crs = CRS.from_epsg(int(epsg))
            return Grid(shape[0], shape[1], Affine(across, 0, left, 0, -down, top), crs)
    except (TypeError, ValueError, OverflowError):
        pass
    raise InputError(
        f"The georeferencing in {source} is missing or damaged. Download it again.",
        code="file-unreadable",
    )


def centres(grid: Grid, pixels: Array, frame: Grid) -> Array:
    """Return (N, 2) x and y for rows and columns of a grid, in the CRS of the `frame`."""
    x, y = grid.locate(pixels[:, 1] + 0.5, pixels[:, 0] + 0.5)
    if grid.crs and frame.crs and grid.crs != frame.crs and len(pixels):
        x, y = warp.transform(grid.crs, frame.crs, x, y)
    return np.column_stack([x, y])


def rows_and_columns(transform: Affine | None, x: Array, y: Array) -> Array:
    """Return the (2, ...) fractional rows and columns of map coordinates."""
    a, b, c, d, e, f = (~(transform or Affine.identity()))[:6]
    return np.array([d * x + e * y + f, a * x + b * y + c])


def positions_on(target: Grid, grid: Grid, rows: Array, columns: Array) -> Array:
    """Convert fractional rows and columns of `grid` to (2, ...) ones of `target`."""
    x, y = np.broadcast_arrays(*grid.locate(columns, rows))
    if grid.crs and target.crs and grid.crs != target.crs:
        try:
            moved = warp.transform(grid.crs, target.crs, x.ravel(), y.ravel())
        except Exception:  # GDAL's error classes are private. They are off the projection.
            moved = np.full((2, x.size), -1e30)
        x, y = np.nan_to_num(np.reshape(moved, (2, *x.shape)), nan=-1e30).clip(-1e30, 1e30)
    return rows_and_columns(target.transform, x, y)


def centres_on(target: Grid, grid: Grid, window: Window) -> Array:
    """Return the rows and columns on `target` of the centres of a window's pixels."""
    rows = window.row_off + 0.5 + np.arange(window.height)[:, None]
    return positions_on(target, grid, rows, window.col_off + 0.5 + np.arange(window.width))


def is_within(grid: Grid, positions: Array) -> Array:
    """Say of (2, ...) rows and columns whether they are on the grid."""
    rows, columns = positions
    return (rows >= 0) & (rows < grid.height) & (columns >= 0) & (columns < grid.width)


def window_around(pixels: Array) -> Window:
    """Return the smallest window that holds (2, N) whole rows and columns."""
    (top, left), (bottom, right) = pixels.min(axis=1).tolist(), pixels.max(axis=1).tolist()
    return Window(left, top, right - left + 1, bottom - top + 1)


def boxes(grids: Sequence[Grid]) -> Array:
    """Return the (N, 4) top, left, bottom and right of each grid's pixel centres on the first.

    A grid with no georeferencing gets NaN, and so overlaps none.
    """
    frame, found = next((grid for grid in grids if grid.transform), None), []
    for grid in grids:
        if frame and grid.transform and bool(grid.crs) == bool(frame.crs):
            rows, columns = (np.linspace(0.5, side - 0.5, 3) for side in (grid.height, grid.width))
            positions = positions_on(frame, grid, rows[:, None], columns).reshape(2, -1)
            found.append([*positions.min(axis=1) - 0.25, *positions.max(axis=1) + 0.25])
        else:
            found.append([np.nan] * 4)
    return np.array(found)


def shared_sizes(box: Array, others: Array) -> Array:
    """Return the area that one of the `boxes` shares with each of the others."""
    sides = np.minimum(box[2:], others[:, 2:]) - np.maximum(box[:2], others[:, :2])
    return np.nan_to_num(sides).clip(0).prod(axis=1)


def mostly_overlap(grids: Sequence[Grid]) -> bool:
    """Say whether any two grids overlap so much that they are dates, and not tiles."""
    found = boxes(grids)
    sizes = np.nan_to_num(found[:, 2:] - found[:, :2]).prod(axis=1)
    return any(
        (shared_sizes(box, found[:n]) > MOST_SHARED * np.minimum(sizes[n], sizes[:n])).any()
        for n, box in enumerate(found)
    )
