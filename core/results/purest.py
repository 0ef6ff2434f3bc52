"""The purest pixels of each material in a stored result, spread over the scenes."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from contextlib import suppress

import numpy as np
from rasterio.windows import Window

from ..arrays import Array
from ..io.grid import STRIP_PIXELS, Grid
from ..mapping import Layers
from ..monitor import Progress
from ..notices import InputError, no_warning
from .reader import read_layers, read_result
from .result import Result, SceneResult

#: For each material.
CANDIDATES = 5
#: A scene is cut into at least this many cells a side. Each offers one pixel for a material.
CELLS = 4
#: Many pixels are mapped as wholly pure. Among them, those that resemble their neighbours are
#: the likeliest to be so, and the initial guidance tells.
NEIGHBOUR_WEIGHT = 0.1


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
    """Return the material, scene, row and column of each, by material and the purest first."""
    # A merged class needs samples of each of its members, and only the earlier result has them.
    merged = result.record.get("merged")
    with suppress(InputError):
        earlier = merged and read_result(merged["result"], no_warning)
        if (
            merged
            and earlier
            and (earlier.materials.names, earlier.stems) == (merged["names"], result.stems)
        ):
            found = purest_pixels(earlier, progress)
            found = [(merged["into"][k], number, row, column) for k, number, row, column in found]
            return sorted(found, key=lambda pixel: pixel[0])
    return _search(result.scenes, progress)


def _search(scenes: Sequence[SceneResult], progress: Progress) -> list[tuple[int, int, int, int]]:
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
