"""Adjacent tiles as one raster: where each lies, and a VRT that refers to them."""

from __future__ import annotations

import os
from collections.abc import Sequence
from pathlib import Path
from typing import Any
from xml.etree import ElementTree  # it only writes  # nosec B405

import numpy as np
from rasterio.enums import ColorInterp
from rasterio.windows import Window

from ..arrays import Array
from ..io import gdal
from ..io.grid import Grid

#: Tiles that do not all touch still make a mosaic if they fill this share of the box round them.
LEAST_FILL = 0.4
#: In pixels. Tiles that are further off each other's grid would be shifted by a mosaic.
MOST_SHIFT = 0.05
_TYPES = {"uint8": "Byte", "float32": "Float32"}


def _all_touch(starts: Array, ends: Array) -> bool:
    """Say whether each box can be reached from the first, by way of those that it touches."""
    reached, waiting = np.arange(len(starts)) == 0, [0]
    while waiting:
        box = waiting.pop()
        touching = ((starts <= ends[box]) & (ends >= starts[box])).all(axis=1) & ~reached
        reached |= touching
        waiting += np.flatnonzero(touching).tolist()
    return bool(reached.all())


def mosaic_places(grids: Sequence[Grid]) -> list[tuple[int, int]] | None:
    """Return each grid's top row and left column in a mosaic, if they are adjacent on one grid."""
    first = grids[0].transform
    if first is None or len(grids) < 2:
        return None
    corners = []
    for grid in grids:
        if grid.transform is None or grid.crs != grids[0].crs:
            return None
        a, b, column, d, e, row = (~first * grid.transform)[:6]
        if not np.allclose([a, b, d, e], [1, 0, 0, 1], atol=1e-3):
            return None
        if max(abs(row - round(row)), abs(column - round(column))) > MOST_SHIFT:
            return None
        corners.append((round(row), round(column)))
    starts = np.array(corners) - np.min(corners, axis=0)
    sizes = np.array([(grid.height, grid.width) for grid in grids])
    ends, total = starts + sizes, sizes.prod(axis=1).sum()
    adjacent = total >= LEAST_FILL * ends.max(axis=0).prod() or _all_touch(starts, ends)
    return [(int(row), int(column)) for row, column in starts] if adjacent else None


def path_from(folder: Path, file: Path) -> str:
    """Return a path that is relative, so that both can move, unless they are far apart.

    A temporary folder may be on another drive than a result.
    """
    folder, file = Path(os.path.abspath(folder)), Path(os.path.abspath(file))
    is_near = file.is_relative_to(folder) or file.parts[:2] == folder.parts[:2]
    return Path(os.path.relpath(file, folder)).as_posix() if is_near else str(file)


def _element(parent: Any, tag: str, text: object = None, **attributes: object) -> Any:
    child = ElementTree.SubElement(parent, tag, {k: str(v) for k, v in attributes.items()})
    child.text = None if text is None else str(text)
    return child


def mosaic_text(
    folder: Path,
    rasters: Sequence[Path],
    grids: Sequence[Grid],
    places: Sequence[tuple[int, int]],
    example: Path,
) -> str:
    """Return a VRT of the rasters at their `mosaic_places`, with paths from its `folder`.

    Its bands are like those of the `example`. The first tile lies on top, as in the areas.
    """
    height = max(top + grid.height for (top, _), grid in zip(places, grids))
    width = max(left + grid.width for (_, left), grid in zip(places, grids))
    root = ElementTree.Element("VRTDataset", rasterXSize=str(width), rasterYSize=str(height))
    first, (top, left) = grids[0], places[0]
    if first.crs:
        _element(root, "SRS", first.crs.to_wkt())
    transform = first.window_transform(Window(-left, -top, width, height))
    _element(root, "GeoTransform", ", ".join(map(repr, map(float, transform.to_gdal()))))
    with gdal.reading(str(example)) as raster:
        names, kind, nodata = raster.descriptions, _TYPES[raster.dtypes[0]], raster.nodata
        colours = raster.colormap(1) if raster.colorinterp[0] == ColorInterp.palette else {}
    for number, name in enumerate(names, 1):
        band = _element(root, "VRTRasterBand", dataType=kind, band=number)
        _element(band, "Description", name)
        _element(band, "NoDataValue", nodata)
        if colours:
            _element(band, "ColorInterp", "Palette")
            table = _element(band, "ColorTable")
            for red, green, blue, alpha in colours.values():
                _element(table, "Entry", c1=red, c2=green, c3=blue, c4=alpha)
        for path, grid, (top, left) in list(zip(rasters, grids, places))[::-1]:
            source = _element(band, "ComplexSource")
            name = path_from(folder, path)
            _element(source, "SourceFilename", name, relativeToVRT=int(not os.path.isabs(name)))
            _element(source, "SourceBand", number)
            size = {"xSize": grid.width, "ySize": grid.height}
            _element(source, "SrcRect", xOff=0, yOff=0, **size)
            _element(source, "DstRect", xOff=left, yOff=top, **size)
            _element(source, "NODATA", nodata)
    return ElementTree.tostring(root, encoding="unicode")
