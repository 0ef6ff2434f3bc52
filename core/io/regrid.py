"""Resample a scene to another's grid. Each pixel is the mean of those that it covers, by area."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
from rasterio.windows import Window

from ..arrays import Array
from ..notices import InputError
from .decoder import NEVER_MEASURED, ZERO, holes, is_fill, many_zeros
from .grid import Grid, boxes, centres_on, is_within, positions_on, shared_sizes, window_around
from .scene import BLOCK_VALUES, Block, Scene, SceneInfo

#: A pixel is averaged at this many points along each side: more for a finer scene.
LEAST_POINTS, MOST_POINTS = 4, 12


def _halves(window: Window) -> tuple[list[Window], int]:
    """Return a window cut across its longer side, and the axis along which to join the parts."""
    left, top, width, height = window.flatten()
    if height > width:
        half = height // 2
        return [Window(left, top, width, half), Window(left, top + half, width, height - half)], -2
    half = width // 2
    return [Window(left, top, half, height), Window(left + half, top, width - half, height)], -1


@dataclass(frozen=True)
class RegriddedScene:
    """A resampled scene. It gives stored values as float32, with NaN for no-data."""

    info: SceneInfo
    scene: Scene
    #: (2, points): where the points lie around a pixel's centre, in the scene's pixels.
    offsets: Array

    def _read_source(self, window: Window) -> tuple[Array, Array, Array]:
        """Return a window of the scene as (pixels, bands), and which are usable, and flagged."""
        block, info = self.scene.read(window), self.scene.info
        values = np.asarray(block.values).reshape(len(info.bands), -1).T
        with np.errstate(over="ignore"):
            values = values.astype(np.float32, order="C")
        missing = holes(values, info.nodata + NEVER_MEASURED)
        if missing is not None:
            values[missing] = np.nan
        good = values[:, ~info.bands.flagged]
        least, most = np.fmin.reduce(good, axis=1), np.fmax.reduce(good, axis=1)
        fill = (least == most) & is_fill(least, info.dtype)
        if ZERO in info.nodata:
            values[(values == 0) & many_zeros(good.T == 0)[:, None]] = np.nan
        return values, block.inside.ravel() & ~fill, block.flagged.ravel()

    def read(self, window: Window) -> Block:
        """Return a block. A pixel is left out if any part of it is."""
        from scipy.sparse import csr_matrix  # slow to import

        source, shape, bands = self.scene.info.grid, (window.height, window.width), self.info.bands
        centres = centres_on(source, self.info.grid, window).reshape(2, -1, 1)
        if centres.size * self.offsets.shape[1] > BLOCK_VALUES:
            return self._in_halves(window)
        points = centres + self.offsets[:, None]
        covered = np.logical_and.reduce(is_within(source, points), axis=1)
        values = np.full((len(covered), len(bands)), np.nan, np.float32)
        inside, flagged = covered.copy(), np.zeros(len(covered), bool)
        if covered.any():
            pixels = points[:, covered].astype(np.int64)
            needed = window_around(pixels.reshape(2, -1))
            if needed.width * needed.height * len(bands) > BLOCK_VALUES and len(covered) > 1:
                return self._in_halves(window)
            stored, usable, bad = self._read_source(needed)
            which = (pixels[0] - needed.row_off) * needed.width + pixels[1] - needed.col_off
            inside[covered], flagged[covered] = usable[which].all(axis=1), bad[which].any(axis=1)
            starts, share = np.arange(0, which.size + 1, which.shape[1]), 1 / which.shape[1]
            parts = np.full(which.size, share, np.float32), which.ravel(), starts
            means = csr_matrix(parts, (len(which), len(stored)))
            means.sum_duplicates()
            values[covered] = means @ stored
        return Block(values.T.reshape(-1, *shape), inside.reshape(shape), flagged.reshape(shape))

    def _in_halves(self, window: Window) -> Block:
        parts, axis = _halves(window)
        return Block(*(np.concatenate(pair, axis) for pair in zip(*map(self.read, parts))))


def _offsets(source: Grid, grid: Grid) -> Array:
    """Return the `offsets`, from the shape that the grid's middle pixel has on the source."""
    rows, columns = grid.height // 2 + np.array([0, 1, 0]), grid.width // 2 + np.array([0, 0, 1])
    corners = positions_on(source, grid, rows, columns)
    sides = corners[:, 1:] - corners[:, :1]
    finer = max(round(float(np.abs(sides).max())), 1)
    count = min(finer * -(-LEAST_POINTS // finer), MOST_POINTS)
    steps = (np.arange(count) + 0.5) / count - 0.5
    return sides @ np.reshape(np.meshgrid(steps, steps), (2, -1))


def on_grid(grid: Grid, scene: Scene) -> Scene:
    """Return the scene resampled to the first date's grid, or as it is if it is on that grid."""
    info = scene.info
    same_crs = not (grid.crs and info.grid.crs) or grid.crs == info.grid.crs
    same_kind = grid.is_placed == info.grid.is_placed and not (grid.gcps or grid.rpcs)
    if same_crs and same_kind and grid.same_place(info.grid):
        return scene
    if grid.transform is None or info.grid.transform is None:
        raise InputError(
            f"{info.name} is not on the first date's grid, and one of the two is not on a map. "
            "Georeference or warp both, so that their pixels can be compared.",
            code="grid-mismatch",
        )
    source = replace(info.grid, crs=info.grid.crs or grid.crs)
    outlines = boxes([replace(grid, crs=grid.crs or source.crs), source])
    if not shared_sizes(outlines[0], outlines[1:]).any():
        raise InputError(
            f"{info.name} does not overlap the first date. Pass dates of the same ground, and "
            "check their CRS. To map other ground with the model, use apply.",
            code="grid-mismatch",
        )
    moved = replace(info, grid=grid, cell=(64, 256), nodata=(), masks=(), dtype="float32")
    return RegriddedScene(moved, scene, _offsets(info.grid, grid))
