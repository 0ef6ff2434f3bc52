"""Single pixels of a result's maps: at given places, or an even sample of them."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ..arrays import Array
from ..io.grid import centres, strips, window_around
from ..monitor import Progress, subprogress
from ..notices import InputError
from .reader import read_layers, strips_of, totals_for
from .result import Result, SceneResult
from .summary import Area


def values_at(
    scene: SceneResult, pixels: Array, keys: Sequence[str], bands: int, progress: Progress
) -> Array:
    """Return the (keys × bands, N) values of maps at (N, 2) rows and columns."""
    values = np.empty((len(keys) * bands, len(pixels)), np.float32)
    for strip in strips(scene.grid):
        progress(strip.row_off / scene.grid.height)
        inside = (pixels[:, 0] >= strip.row_off) & (pixels[:, 0] < strip.row_off + strip.height)
        if inside.any():
            window = window_around(pixels[inside].T)
            maps = np.vstack(list(read_layers(scene, window, keys).values()))
            rows, columns = (pixels[inside] - [window.row_off, window.col_off]).T
            values[:, inside] = maps[:, rows, columns]
    return values


@dataclass(frozen=True)
class MapSample:
    """A simple random sample of a result's valid pixels, and the areas of them all."""

    #: Each one's input, row and column.
    pixels: Array
    #: (N, 2), in the first input's CRS.
    places: Array
    fractions: Array
    areas: list[Area]

    @property
    def total(self) -> int:
        """The number of valid pixels."""
        return round(sum(area.pixels for area in self.areas))


def sample_map(
    result: Result, size: int, rng: np.random.Generator, progress: Progress
) -> MapSample:
    """Return up to `size` pixels, in one pass: each gets a random key, and the lowest are kept."""
    names, totals, count = result.materials.names, totals_for(result), len(result.scenes)
    keys, pixels, fractions = np.empty(0), np.empty((0, 3), int), np.empty((0, len(names)), "f4")
    for number, scene in enumerate(result.scenes):
        maps = strips_of(scene, ["abundance"], subprogress(progress, number, number + 1, count))
        for window, layers, unshared in totals.counting(number, maps):
            rows, columns = np.nonzero(unshared)
            found = np.column_stack([np.full(len(rows), number), rows + window.row_off, columns])
            keys = np.append(keys, rng.random(len(rows)))
            kept = np.sort(np.argpartition(keys, size)[:size]) if len(keys) > size else slice(None)
            keys, pixels = keys[kept], np.vstack([pixels, found])[kept]
            fractions = np.vstack([fractions, layers["abundance"][:, rows, columns].T])[kept]
    if not len(pixels):
        raise InputError("The result has no valid pixel. Check the mask that it was made with.")
    grids = [scene.grid for scene in result.scenes]
    places = [
        centres(grid, pixels[pixels[:, 0] == n, 1:], grids[0]) for n, grid in enumerate(grids)
    ]
    return MapSample(pixels, np.vstack(places), fractions, totals.areas(names))
