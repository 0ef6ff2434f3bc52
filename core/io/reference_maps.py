"""Reference maps: rasters of fractions or classes, and class polygons, on any grid.

Each is drawn on a finer copy of the result's grid, and averaged within the result's pixels.
"""

from __future__ import annotations

import csv
import re
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Protocol

import numpy as np
import rasterio
from rasterio import Affine, features, warp
from rasterio.windows import Window

from ..arrays import Array
from ..limits import MAX_KNOWN_ENDMEMBERS
from ..notices import InputError, OptionError
from . import envi, gdal
from .geometry import in_crs_of
from .grid import Grid, rows_and_columns
from .plots import REST, SUM_TOLERANCE, classes_meant, listed
from .vectors import Features
from .xml import read_xml

#: Class names that mean that a pixel was not classified.
_NO_CLASS = re.compile(
    r"|unclassified|unclassed|no.?data|unknown|unlabell?ed|masked|background", re.I
)
_NAME_COLUMN = re.compile(r"(class|category|cover).?(name|names)?|name|label|description", re.I)
#: GDAL's usage codes for the name and value columns of a raster attribute table.
_NAME_USE, _VALUE_USE = "2", "5"

#: The most subpixels along a pixel's side. Its fractions are then good to about 1%.
MOST_CELLS = 16
#: A reference is read in tiles with this many of the result's pixels a side.
TILE = 32
#: A pixel is compared only if the reference covers this share of it.
LEAST_KNOWN = 0.9


def _comma_separated(text: str) -> list[str]:
    return [
        item.strip() for item in next(csv.reader([" ".join(text.split())], skipinitialspace=True))
    ]


def _band_classes(raster: Any, given: str | None) -> list[str]:
    """Return the class of each band of fractions."""
    names = (
        _comma_separated(given) if given else [(name or "").strip() for name in raster.descriptions]
    )
    if len(names) != raster.count or not all(names):
        raise OptionError(
            f"{raster.name} has {raster.count} band(s), and {sum(map(bool, names))} have a name. "
            "Name each band's class in order (--classes), such as tree,grass,water.",
            parameter="classes",
        )
    return names


def _given_codes(text: str) -> dict[int, str]:
    pairs = [re.fullmatch(r"(-?[0-9]{1,7}) ?[=:] ?(.+)", item) for item in _comma_separated(text)]
    if not pairs or not all(pairs):
        raise OptionError(
            f"The classes of a raster (--classes) are its codes with their names, such as "
            f"1=tree,2=grass,3=grass, and not {text!r}.",
            parameter="classes",
        )
    return {int(pair[1]): pair[2] for pair in pairs if pair}


def _names_in_attribute_table(table: Any) -> dict[int, str]:
    columns = [(f.findtext("name", ""), f.findtext("usage", "")) for f in table.iter("fielddefn")]
    named = [
        n
        for n, (name, use) in enumerate(columns)
        if use == _NAME_USE or _NAME_COLUMN.fullmatch(name)
    ]
    coded = [
        n for n, (name, use) in enumerate(columns) if use == _VALUE_USE or name.lower() == "value"
    ]
    rows = [[cell.text or "" for cell in row] for row in table.iter("row")]
    return {int(float(row[coded[0]])) if coded else n: row[named[0]] for n, row in enumerate(rows)}


def _names_in_sidecars(path: Path) -> dict[int, str]:
    """Return the names in GDAL's sidecar, in an ENVI header or in a QGIS style."""
    for sidecar in (Path(f"{path}.aux.xml"), path.with_suffix(".qml")):
        with suppress(InputError, IndexError, ValueError, KeyError, OverflowError):
            root = read_xml(sidecar)
            if categories := list(root.iter("category")):
                return {code: entry.text or "" for code, entry in enumerate(categories)}
            if entries := list(root.iter("paletteentry")):
                return {
                    int(float(entry.attrib["value"])): entry.attrib["label"] for entry in entries
                }
            for table in root.iter("gdalrasterattributetable"):
                return _names_in_attribute_table(table)
    header = envi.find_header(path)
    return dict(enumerate(envi.items(envi.read_header(header), "class names"))) if header else {}


def class_names(raster: Any, given: str | None, known: Sequence[str]) -> dict[int, str]:
    """Return the class of each code of a class raster. Other codes count as unknown ground.

    If the raster names no classes, each code other than 0 is its own name, provided that the
    `known` classes are such numbers too, or that there are none.
    """
    if given:
        return _given_codes(given)
    stated = {code: name.strip() for code, name in _names_in_sidecars(Path(raster.name)).items()}
    names = {code: name for code, name in stated.items() if not _NO_CLASS.fullmatch(name)}
    if names:
        return names
    values = np.empty(0)
    for _, window in raster.block_windows(1):
        values = np.union1d(values, raster.read(1, window=window, masked=True).compressed())
        values = values[np.isfinite(values)]
        if len(values) > MAX_KNOWN_ENDMEMBERS:
            break
    if (values % 1).any():
        raise OptionError(
            f"{raster.name} has one band of fractions. Name its class (--classes).",
            parameter="classes",
        )
    numbered = {int(code): f"{code:.0f}" for code in values if code}
    if 0 < len(numbered) < MAX_KNOWN_ENDMEMBERS and (
        not known or set(known) & {*numbered.values()}
    ):
        return numbered
    example = ",".join(f"{code:.0f}=NAME" for code in values[:12])
    raise OptionError(
        f"{raster.name} does not name its classes. Name them (--classes): {example}.",
        parameter="classes",
    )


class PlacedReference(Protocol):
    """A reference, placed on one grid."""

    @property
    def boxes(self) -> Array:
        """(N, 4): the top, left, bottom and right of each of its parts, in pixels."""

    def fractions(self, window: Window) -> Array:
        """Return (classes, rows, columns). They sum to the share of a pixel that is known."""


def tiles_touching(grid: Grid, boxes: Array) -> Iterator[Window]:
    """Yield the tiles that the reference's boxes touch."""
    shape = -(-np.array([grid.height, grid.width]) // TILE)
    touched = np.zeros(shape, bool)
    starts, ends = np.floor(boxes[:, :2] / TILE), np.floor(boxes[:, 2:] / TILE) + 1
    for top, left, bottom, right in np.hstack([starts.clip(0, shape), ends.clip(0, shape)]).astype(
        int
    ):
        touched[top:bottom, left:right] = True
    for top, left in (TILE * np.argwhere(touched)).tolist():
        yield Window(left, top, min(TILE, grid.width - left), min(TILE, grid.height - top))


def _fine_transform(grid: Grid, window: Window, cells: int) -> Affine:
    a, b, c, d, e, f = grid.window_transform(window)[:6]
    return Affine(a / cells, b / cells, c, d / cells, e / cells, f)


def _pixel_means(fine: Array, cells: int) -> Array:
    *rest, rows, columns = fine.shape
    return fine.reshape(*rest, rows // cells, cells, columns // cells, cells).mean(axis=(-3, -1))


def _class_shares(labels: Array, count: int, cells: int) -> Array:
    """Return each class's share of the pixels, from fine labels that are -1 where unknown."""
    return np.stack([_pixel_means(labels == label, cells) for label in range(count)])


def _boxes(grid: Grid, extents: Array) -> Array:
    """Return the pixel boxes of (N, 4) left, bottom, right and top in the grid's CRS."""
    x, y = extents[:, [0, 0, 2, 2]], extents[:, [1, 3, 1, 3]]
    places = np.nan_to_num(rows_and_columns(grid.transform, x, y), posinf=1e9, neginf=-1e9)
    return np.hstack([places.min(axis=2).T, places.max(axis=2).T])


@dataclass(frozen=True)
class _PlacedPolygons:
    grid: Grid
    shapes: list[tuple[Any, int]]
    count: int
    boxes: Array

    def fractions(self, window: Window) -> Array:
        start = np.array([window.row_off, window.col_off])
        end = np.add(start, [window.height, window.width])
        near = ((self.boxes[:, :2] <= end) & (self.boxes[:, 2:] >= start)).all(axis=1)
        labels = np.full((window.height * MOST_CELLS, window.width * MOST_CELLS), -1, np.int16)
        if near.any():
            transform = _fine_transform(self.grid, window, MOST_CELLS)
            drawn = [self.shapes[number] for number in np.flatnonzero(near)]
            features.rasterize(drawn, out=labels, transform=transform)
        return _class_shares(labels, self.count, MOST_CELLS)


@dataclass(frozen=True)
class ClassPolygons:
    """Polygons that each are of one class. Where they overlap, the smaller one counts."""

    layer: Features
    #: Each feature's class, or "".
    classes: list[str]

    @property
    def names(self) -> list[str]:
        """The classes, each in its first spelling."""
        spellings = {name.casefold(): name for name in reversed(self.classes)}
        return list(dict.fromkeys(spellings[name.casefold()] for name in self.classes if name))

    @contextmanager
    def on(self, grid: Grid) -> Iterator[PlacedReference]:
        """Place them on a grid."""
        labels = {name.casefold(): label for label, name in enumerate(self.names)}
        shapes, extents = [], []
        for shape, name in zip(in_crs_of(grid, self.layer), self.classes):
            with suppress(TypeError, KeyError, IndexError, ValueError):
                if shape and name and "Polygon" in shape["type"] and features.is_valid_geom(shape):
                    extents.append(features.bounds(shape))
                    shapes.append((shape, labels[name.casefold()]))
        boxes = _boxes(grid, np.reshape(extents, (-1, 4)))
        order = np.argsort(-np.prod(boxes[:, 2:] - boxes[:, :2], axis=1), kind="stable")
        yield _PlacedPolygons(grid, [shapes[n] for n in order], len(labels), boxes[order])


@dataclass(frozen=True)
class ReferenceRaster:
    """A band for each class's fraction, or one band of class codes."""

    path: str
    names: list[str]
    #: For a class raster: the number in `names` of each code.
    codes: dict[int, int] = field(default_factory=dict)
    #: For fractions: the value of a whole pixel.
    whole: float = 1.0

    @classmethod
    def of(cls, path: str, given: str | None, known: Sequence[str]) -> ReferenceRaster:
        """Open a raster. `given` names its codes or bands, and `known` are the map's classes."""
        with gdal.reading(path) as raster:
            is_named_band = classes_meant(given or raster.descriptions[0] or "", known)
            if raster.count == 1 and not is_named_band:
                by_code = class_names(raster, given, known)
                names = list(dict.fromkeys(by_code.values()))
                return cls(path, names, {code: names.index(name) for code, name in by_code.items()})
            names = _band_classes(raster, given)
            shape = (raster.count, min(raster.height, 1000), min(raster.width, 1000))
            stored = raster.read(out_shape=shape, masked=True).astype("f4").filled(np.nan)
            sums = _scaled(stored, raster).sum(axis=0)
        sums = sums[sums > 0]
        whole = 1.0 if not sums.size or np.quantile(sums, 0.99) <= 2 else 100.0
        if sums.size and np.median(sums) > whole * (1 + SUM_TOLERANCE):
            raise InputError(
                f"The bands of {path} ({listed(names)}) add up to about {np.median(sums):.4g}. "
                "Pass a raster of fractions or percent, with a band for each class and no others."
            )
        partial = len(names) == 1 or (sums < whole * (1 - SUM_TOLERANCE)).sum() > sums.size / 2
        return cls(path, [*names, REST] if partial else names, whole=whole)

    @contextmanager
    def on(self, grid: Grid) -> Iterator[PlacedReference]:
        """Place it on a grid."""
        with gdal.reading(self.path) as raster:
            yield _PlacedRaster(self, raster, grid)


def _scaled(stored: Array, raster: Any) -> Array:
    return stored * np.reshape(raster.scales, (-1, 1, 1)) + np.reshape(raster.offsets, (-1, 1, 1))


class _PlacedRaster:
    def __init__(self, reference: ReferenceRaster, raster: Any, grid: Grid) -> None:
        self._reference, self._raster, self._grid = reference, raster, grid
        source = Grid.of(raster)
        placed = source.transform is not None and grid.transform is not None
        # Without a CRS, any will do that is the same on both sides.
        self._crs = source.crs or grid.crs or "EPSG:3857", grid.crs or source.crs or "EPSG:3857"
        same_size = (source.height, source.width) == (grid.height, grid.width)
        if not placed and not same_size:
            raise InputError(
                f"{reference.path} ({source.width} × {source.height}) is not on the result's grid "
                f"({grid.width} × {grid.height}), and one of them is not georeferenced. Use a "
                "reference on the same grid, or georeference both.",
                code="grid-mismatch",
            )
        self._cells, self.boxes = 1, np.array([[0.0, 0, grid.height, grid.width]])
        if placed and not (self._crs[0] == self._crs[1] and source.same_place(grid)):
            x, y = source.locate(
                *np.array([[0, 0, 1, 1], [0, 1, 0, 1]]) * [[source.width], [source.height]]
            )
            extent = warp.transform_bounds(*self._crs, x.min(), y.min(), x.max(), y.max())
            self.boxes = _boxes(grid, np.array([extent]))
            covered = np.prod(self.boxes[0, 2:] - self.boxes[0, :2])
            finer = round(np.sqrt(source.height * source.width / max(covered, 1e-9)))
            # A multiple of the reference's resolution is exact where the grids are aligned.
            self._cells = min(finer * -(-8 // finer), MOST_CELLS) if finer else 8

    def _read(self, window: Window) -> Array:
        raster, cells = self._raster, self._cells
        if cells == 1:
            return raster.read(window=window, masked=True).astype("f4").filled(np.nan)
        fine = np.full((raster.count, window.height * cells, window.width * cells), np.nan, "f4")
        warp.reproject(
            rasterio.band(raster, list(raster.indexes)),
            fine,
            src_crs=self._crs[0],
            dst_transform=_fine_transform(self._grid, window, cells),
            dst_crs=self._crs[1],
            dst_nodata=np.nan,
        )
        return fine

    def fractions(self, window: Window) -> Array:
        reference, fine = self._reference, self._read(window)
        if reference.codes:
            labels = np.full(fine.shape[1:], -1, np.int16)
            for code, label in reference.codes.items():
                labels[fine[0] == code] = label
            return _class_shares(labels, len(reference.names), self._cells)
        shares = _scaled(fine, self._raster) / reference.whole
        if len(shares) < len(reference.names):
            shares = np.vstack([shares, np.maximum(1 - shares.sum(axis=0, keepdims=True), 0)])
        sums = shares.sum(axis=0)
        known = (np.abs(sums - 1) <= SUM_TOLERANCE) & (shares > -SUM_TOLERANCE).all(axis=0)
        return _pixel_means(
            np.where(known, shares.clip(0), 0) / np.where(known, sums, 1), self._cells
        )
