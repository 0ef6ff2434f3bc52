"""Pixels of a result's maps: at given places, as a random sample, or the purest."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass

import numpy as np
from rasterio.windows import Window

from ..arrays import Array
from ..io.grid import STRIP_PIXELS, Grid, centres, strips, window_around
from ..mapping import Layers
from ..monitor import Progress, each
from ..notices import InputError, no_warning
from .areas import Overlaps, Totals, area_rows
from .reader import read_result
from .result import Area, Result, SceneResult, read_layers

#: How many of its purest pixels are offered for each material.
CANDIDATES = 5
#: A scene is cut into at least this many cells a side. Each offers one pixel for a material.
CELLS = 4
#: Many pixels are mapped as wholly pure. Those that resemble their neighbours are the likeliest to
#: be truly pure, and the initial guidance measures that.
NEIGHBOUR_WEIGHT = 0.1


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
    names, overlaps, totals = result.materials.names, Overlaps(result.scenes), Totals()
    keys, pixels, fractions = np.empty(0), np.empty((0, 3), int), np.empty((0, len(names)), "f4")
    for number, (scene, scene_progress) in enumerate(each(result.scenes, progress)):
        for window, layers in overlaps.new_ground(number, ["abundance"], scene_progress):
            totals.add(scene.grid, window, layers)
            rows, columns = np.nonzero(np.isfinite(layers["abundance"][0]))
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
    return MapSample(pixels, np.vstack(places), fractions, area_rows(names, [totals]))


def _purity(layers: Layers) -> Array:
    if "guidance" not in layers:
        return layers["abundance"].max(axis=0)
    return layers["guidance"][0] + NEIGHBOUR_WEIGHT * layers["guidance"][1]


def _cells(grid: Grid) -> Iterator[tuple[Window, list[Array]]]:
    """Yield strips, and the columns of their cells."""
    rows = max(min(STRIP_PIXELS // grid.width, -(-grid.height // CELLS)), 1)
    columns = np.array_split(np.arange(grid.width), min(CELLS, grid.width))
    for top in range(0, grid.height, rows):
        yield Window(0, top, grid.width, min(rows, grid.height - top)), columns


def purest_pixels(result: Result, progress: Progress) -> list[tuple[int, int, int, int]]:
    """Return (material, scene, row, column) of the purest pixels, by material and purity."""
    # A merged class needs samples of each of its members, and only the earlier result has them.
    merged = result.record.get("merged")
    with suppress(InputError):
        earlier = merged and read_result(merged["result"], no_warning)
        if (
            merged
            and earlier
            and earlier.materials.names == merged["names"]
            and earlier.stems == result.stems
        ):
            found = purest_pixels(earlier, progress)
            found = [(merged["into"][k], number, row, column) for k, number, row, column in found]
            return sorted(found, key=lambda pixel: pixel[0])
    return _purest_in_cells(result.scenes, progress)


def _purest_in_cells(
    scenes: Sequence[SceneResult], progress: Progress
) -> list[tuple[int, int, int, int]]:
    offers: dict[int, list[tuple[float, int, int, int]]] = {}
    for number, scene in enumerate(scenes):
        for window, cells in _cells(scene.grid):
            progress((number + window.row_off / scene.grid.height) / len(scenes))
            layers = read_layers(scene, window, ("abundance", "guidance"))
            purity = _purity(layers)
            for material, shares in enumerate(layers["abundance"]):
                for columns in cells:
                    scores = np.where(shares[:, columns] > 0.5, purity[:, columns], -1)
                    row, column = divmod(int(scores.argmax()), len(columns))
                    if scores[row, column] >= 0:
                        place = number, window.row_off + row, int(columns[column])
                        offers.setdefault(material, []).append((-scores[row, column], *place))
    return [(k, *offer[1:]) for k in sorted(offers) for offer in sorted(offers[k])[:CANDIDATES]]
