"""Draw plots for a result: a probability sample of its pixels, for the analyst to fill in."""

from __future__ import annotations

import math
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np
from rasterio import Affine, warp

from ..arrays import Array
from ..io.geometry import in_crs_of, marked_pixels
from ..io.grid import Grid
from ..io.plots import NUMBER_FIELD, WEIGHT_FIELD, classes_meant, field_name, has_entries
from ..io.tables import lone_number
from ..io.vector_formats import Shape
from ..io.vectors import Features, read_features
from ..monitor import Monitor
from ..notices import InputError, OptionError, OutputError
from ..survey.design import draw_sample
from .pixels import MapSample, sample_map
from .result import Result

#: Plots are chosen among this many random pixels. That keeps the sample a probability sample.
CANDIDATES = 200_000


def _pixel_footprint(grid: Grid, row: int, column: int, frame: Grid) -> Shape:
    """Return a pixel's footprint in the CRS of the `frame`."""
    # QGIS shows a raster that has no georeferencing below the x axis.
    shown = grid if grid.transform else Grid(grid.height, grid.width, Affine.scale(1, -1))
    x, y = shown.locate(column + np.array([0, 0, 1, 1, 0]), row + np.array([0, 1, 1, 0, 0]))
    if grid.crs and frame.crs and grid.crs != frame.crs:
        x, y = warp.transform(grid.crs, frame.crs, x, y)
    return {"type": "Polygon", "coordinates": [np.column_stack([x, y]).tolist()]}


def _check_grids(result: Result) -> None:
    grids = [scene.grid for scene in result.scenes]
    if any(grid.transform is None and (grid.is_placed or len(grids) > 1) for grid in grids):
        raise InputError(
            "The result is not on a map grid, so its plots would have no footprints. Warp the "
            "scene first, or map one scene at a time."
        )


def check_replaceable(output: Path) -> None:
    """Refuse to replace filled plots, even with --overwrite, since they hold days of work."""
    with suppress(InputError):
        if output.is_file() and has_entries(read_features(output)):
            raise OutputError(
                f"{output} has plots that are filled in, and is never replaced. Choose another "
                "output: the plots to extend (--extend) are copied into it.",
                parameter="extend",
            )


def _plain(value: Any) -> Any:
    if isinstance(value, (int, float)):
        return value if math.isfinite(value) else None
    return None if value is None else str(value)


def _earlier_rows(layer: Features) -> list[dict[str, Any]]:
    """Return the attributes of a sample that is being extended."""
    rows = [
        {k: _plain(v) for k, v in row.items() if k.lower() != "fid"} for row in layer.attributes
    ]
    for row in rows:
        row[WEIGHT_FIELD] = lone_number(row.get(WEIGHT_FIELD))
    kinds = {shape["type"].removeprefix("Multi") for shape in layer.geometries if shape}
    if (
        not rows
        or kinds - {"Point", "Polygon"}
        or not all((row[WEIGHT_FIELD] or 0) > 0 for row in rows)
    ):
        raise InputError(
            f"{layer.name} is not a sample that can be extended, since not all its plots have a "
            "weight. Extend a file that this tool drew, or draw a new one."
        )
    return rows


def _not_drawn_yet(sample: MapSample, result: Result, earlier: Features | None) -> Array:
    """Return the indices of the candidates that the earlier sample does not contain."""
    taken = set()
    for number, scene in enumerate(result.scenes if earlier else ()):
        for shape in in_crs_of(scene.grid, earlier) if earlier else ():
            taken |= {(number, *pixel) for pixel in marked_pixels(shape, scene.grid).tolist()}
    if earlier and not taken:
        raise InputError(f"No plot of {earlier.name} lies on the result. Extend its own plots.")
    return np.flatnonzero([tuple(pixel) not in taken for pixel in sample.pixels.tolist()])


def draw_plots(
    result: Result, count: int, earlier: Features | None, seed: int, monitor: Monitor
) -> Features:
    """Return `count` new plots, after any `earlier` ones."""
    _check_grids(result)
    rows = _earlier_rows(earlier) if earlier else []
    frame, rng = result.scenes[0].grid, np.random.default_rng([seed, len(rows)])
    with monitor.stage("reading", 0, 0.9) as progress:
        sample = sample_map(result, CANDIDATES, rng, progress)
    free = _not_drawn_yet(sample, result, earlier)
    if count > len(free):
        raise OptionError(
            f"The result has only {len(free):,} pixels to draw {count:,} plots from. Ask for fewer "
            "(--count).",
            parameter="count",
        )
    chosen, chances = draw_sample(sample.fractions[free], sample.places[free], count, rng)
    # Each sample's weights add up to the whole map, so scale them by the samples' sizes.
    new_share = count / (count + len(rows))
    weights = new_share * sample.total / len(free) / chances
    for row in rows:
        row[WEIGHT_FIELD] *= 1 - new_share

    names, fields = result.materials.names, list(rows[0]) if rows else []
    present = {number for field in fields for number in classes_meant(field, names)}
    fields += [field_name(name) for number, name in enumerate(names) if number not in present]
    blank = dict.fromkeys([NUMBER_FIELD, WEIGHT_FIELD, *fields])
    numbers = [row[NUMBER_FIELD] for row in rows if isinstance(row.get(NUMBER_FIELD), int)]
    first = max([len(rows), *numbers]) + 1
    rows += [
        {NUMBER_FIELD: n, WEIGHT_FIELD: weight} for n, weight in enumerate(weights.tolist(), first)
    ]
    shapes = list(in_crs_of(frame, earlier)) if earlier else []
    for number, row_number, column in sample.pixels[free[chosen]].tolist():
        shapes.append(_pixel_footprint(result.scenes[number].grid, row_number, column, frame))
    crs = frame.crs.to_wkt() if frame.crs else None
    return Features("the plots", shapes, [blank | row for row in rows], crs)
