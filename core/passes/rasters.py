"""Rasters of classes or fractions, as the samples or the plots of `cover`."""

from __future__ import annotations

from collections.abc import Sequence
from pathlib import Path

import numpy as np

from ..arrays import Array
from ..io import gdal
from ..io.grid import Grid, centres
from ..io.plots import field_name
from ..io.reference_maps import LEAST_KNOWN, ReferenceRaster, tiles_touching
from ..io.vectors import Features, features_in, is_raster
from ..monitor import Progress
from ..notices import InputError

#: A pixel is a sample if this share of it is of one class, and a class gets up to this many.
PURE, MOST_SAMPLES = 0.9, 150
#: More plots than this take longer, and hardly improve the map.
MOST_PLOTS = 2000
CLASS_FIELD = "class"


def _known_pixels(
    raster: ReferenceRaster, grids: Sequence[Grid], as_samples: bool, progress: Progress
) -> tuple[Array, Array]:
    """Return the places and fractions of random pixels: pure ones of each class, or any."""
    rng, kept = np.random.default_rng(0), np.empty((0, 3 + len(raster.names)))
    for number, grid in enumerate(grids):
        with raster.on(grid) as placed:
            tiles = list(tiles_touching(grid, placed.boxes))
            for done, window in enumerate(tiles):
                progress((number + done / len(tiles)) / len(grids))
                cover = placed.fractions(window)
                known = (
                    cover.max(axis=0) >= PURE if as_samples else cover.sum(axis=0) >= LEAST_KNOWN
                )
                places = centres(
                    grid, np.add(np.argwhere(known), [window.row_off, window.col_off]), grids[0]
                )
                shares = (cover[:, known] / cover[:, known].sum(axis=0)).T
                kept = np.vstack([kept, np.column_stack([rng.random(len(places)), places, shares])])
                kept = kept[np.argsort(kept[:, 0])]
                labels = kept[:, 3:].argmax(axis=1) * as_samples
                rank = (labels[:, None] == np.arange(len(raster.names))).cumsum(axis=0)
                kept = kept[
                    rank[np.arange(len(kept)), labels]
                    <= (MOST_SAMPLES if as_samples else MOST_PLOTS)
                ]
    if not len(kept):
        raise InputError(
            f"{raster.path} covers no whole pixel of the scene{' with one class' * as_samples}. "
            "Check that it is of this scene, and that its CRS is set correctly."
        )
    if as_samples:  # so that the classes come in the raster's order
        kept = kept[np.argsort(kept[:, 3:].argmax(axis=1), kind="stable")]
    return kept[:, 1:3], kept[:, 3:]


def layer_for(
    source: str | Path | Features,
    grids: Sequence[Grid],
    classes: str | None,
    as_samples: bool,
    progress: Progress,
) -> Features:
    """Return samples or plots. A raster gives points on the scenes' pixels.

    Of `classes`, the items such as `1=tree` name a raster's codes.
    """
    if isinstance(source, Features) or not is_raster(source):
        return features_in(source)
    codes = ",".join(item for item in (classes or "").split(",") if "=" in item)
    raster = ReferenceRaster.of(gdal.resolve(source), codes or None, ())
    places, shares = _known_pixels(raster, grids, as_samples, progress)
    if as_samples:
        rows = [{CLASS_FIELD: raster.names[label]} for label in shares.argmax(axis=1)]
    else:
        rows = [dict(zip(map(field_name, raster.names), row)) for row in shares.tolist()]
    points = [{"type": "Point", "coordinates": place} for place in places.tolist()]
    crs = grids[0].crs.to_wkt() if grids[0].crs else None
    return Features(raster.path, list(points), rows, crs, (raster.path,), class_field=CLASS_FIELD)
