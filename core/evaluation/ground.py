"""Pair a result's mapped fractions with the true cover from plots, polygons or a raster."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Union

import numpy as np

from ..arrays import Array
from ..fitting.footprints import average_over
from ..io import gdal, vectors
from ..io.grid import centres
from ..io.libraries.library import classes_of
from ..io.plots import REST, Plots, classes_meant, labelled_plots, listed, read_plots
from ..io.reference_maps import LEAST_KNOWN, ClassPolygons, ReferenceRaster, tiles_touching
from ..monitor import Progress, subprogress
from ..notices import InputError, Warn
from ..outputs import SHARES
from ..result.pixels import values_at
from ..result.result import Result, read_layers
from ..survey.design import is_spread
from ..survey.estimation import PIXELS, Comparison
from ..unmixing.intervals import merge_shares

Ground = Union[Plots, ClassPolygons, ReferenceRaster]
#: A dense reference that has more than so many tiles is compared in a random choice of them.
MOST_TILES = 500
#: Neighbours' errors are correlated, so a dense reference counts as about this many clusters.
CLUSTERS = 100


def read_ground(
    source: str | Path | vectors.Features, classes: str | None, known: Sequence[str], warn: Warn
) -> Ground:
    """Read a reference for a map of the `known` classes. `classes` is evaluate's argument."""
    if not isinstance(source, vectors.Features) and vectors.is_raster(source):
        return ReferenceRaster.of(gdal.resolve(source), classes, known)
    layer = vectors.features_in(source)
    has_shares = any(classes_meant(field, known) for row in layer.attributes[:1] for field in row)
    classes = classes or (None if has_shares else layer.class_field)
    if classes is None or not layer.geometries:
        return read_plots(layer, known, warn)
    labels = classes_of(layer.attributes, classes, layer.name)
    has_polygons = any(shape and "Polygon" in shape["type"] for shape in layer.geometries)
    return ClassPolygons(layer, labels) if has_polygons else labelled_plots(layer, labels, warn)


@dataclass(frozen=True)
class Matching:
    """The classes of a map and of a reference together, with those of one name joined."""

    names: list[str]
    #: (joined, the map's) and (joined, the reference's): which classes make up each.
    of_map: Array
    of_reference: Array

    @classmethod
    def of(cls, mapped: Sequence[str], surveyed: Sequence[str]) -> Matching:
        """Match by name. The map's classes keep their order, and the reference's others follow."""
        meant = [classes_meant(name, mapped) for name in surveyed]
        if REST in surveyed and any(meant):
            named = {number for numbers in meant for number in numbers}
            meant[surveyed.index(REST)] = sorted(set(range(len(mapped))) - named)
        groups = np.arange(len(mapped) + len(surveyed))
        for number, numbers in enumerate(meant, len(mapped)):
            joined = np.isin(groups, groups[[number, *numbers]])
            groups[joined] = groups[joined].min()
        of_map, of_reference = np.split(np.unique(groups)[:, None] == groups, [len(mapped)], axis=1)
        names = [
            " + ".join(np.array(mapped)[mine] if mine.any() else np.array(surveyed)[theirs])
            for mine, theirs in zip(of_map, of_reference)
        ]
        return cls(names, of_map, of_reference)

    @property
    def matched(self) -> Array:
        """True for the classes that both sides have."""
        return np.logical_and(self.of_map.any(axis=1), self.of_reference.any(axis=1))

    def colours(self, mapped: Sequence[str]) -> list[str]:
        """Return the colour of each class: that in the map, or grey."""
        return [mapped[members.argmax()] if members.any() else "#999999" for members in self.of_map]

    def unmatched(self) -> tuple[list[str], list[str]]:
        """Return the classes that only the map has, and those that only the reference has."""
        names = np.array(self.names)
        only_mapped = names[~self.of_reference.any(axis=1)]
        only_surveyed = names[~self.of_map.any(axis=1)]
        return only_mapped.tolist(), only_surveyed.tolist()


def _common_shares(result: Result) -> list[str]:
    return [key for key in SHARES if all(key in scene.present for scene in result.scenes)]


def _dense_rows(
    result: Result, ground: ClassPolygons | ReferenceRaster, progress: Progress
) -> Array:
    """Return the place, true cover and mapped values of each pixel that has both."""
    rows, keys, rng = [], _common_shares(result), np.random.default_rng(0)
    sizes = np.array([scene.grid.height * scene.grid.width for scene in result.scenes])
    for number, scene in enumerate(result.scenes):
        with ground.on(scene.grid) as placed:
            tiles = list(tiles_touching(scene.grid, placed.boxes))
            allowed = int(np.ceil(MOST_TILES * sizes[number] / sizes.sum()))
            used = 0
            for done, index in enumerate(rng.permutation(len(tiles))):
                progress((number + max(done / len(tiles), used / allowed)) / len(result.scenes))
                window = tiles[index]
                maps = np.vstack(list(read_layers(scene, window, keys).values()))
                valid = np.isfinite(maps).all(axis=0)
                if valid.any():
                    cover = placed.fractions(window)
                    valid &= cover.sum(axis=0) >= LEAST_KNOWN
                if valid.any():
                    pixels = np.add(np.argwhere(valid), [window.row_off, window.col_off])
                    places = centres(scene.grid, pixels, result.scenes[0].grid)
                    shares = cover[:, valid] / cover[:, valid].sum(axis=0)
                    rows.append(np.column_stack([places, shares.T, maps[:, valid].T]))
                    if (used := used + valid.mean()) >= allowed:
                        break
    if not rows:
        raise InputError(
            "The reference covers no whole valid pixel of the result. Check that it is of this "
            "scene, that its CRS is set correctly, and that its classes are all named."
        )
    return np.vstack(rows)


def _clusters(places: Array) -> Array:
    """Return the cell of each place, in a grid of about `CLUSTERS` cells over them."""
    scaled = (places - places.min(axis=0)) / np.maximum(np.ptp(places, axis=0), 1e-12)
    side = int(np.sqrt(min(CLUSTERS, len(places) / 4 + 1)))
    return np.minimum(scaled * side, side - 1).astype(int) @ [side, 1]


@dataclass(frozen=True)
class Compared:
    """A comparison on the joined classes, and where its rows lie."""

    comparison: Comparison
    matching: Matching
    places: Array
    #: What to call each plot. Pixels have no titles.
    titles: list[str]


def compare(
    result: Result, ground: Ground, pixels: Array, warn: Warn, progress: Progress
) -> Compared:
    """Compare a result with a reference. `pixels` are the places of an even sample of the map."""
    count, keys = len(result.materials.names), _common_shares(result)
    if isinstance(ground, Plots):

        def read(number: int, places: Array, progress: Progress) -> tuple[Array, Array]:
            values = values_at(result.scenes[number], places, keys, count, progress)
            return values, np.isfinite(values.sum(axis=0))

        survey = average_over(ground, [scene.grid for scene in result.scenes], read, warn, progress)
        places, titles, maps = survey.places, survey.plots.titles, survey.values
        raw = survey.comparison(ground.names, survey.plots.fractions, maps[:, :count], pixels)
    else:
        rows = _dense_rows(result, ground, subprogress(progress, 0, 0.95))
        places, surveyed, maps = np.split(rows, [2, 2 + len(ground.names)], axis=1)
        spread, titles = is_spread(pixels, places), []
        raw = Comparison(
            ground.names,
            surveyed,
            maps[:, :count],
            None,
            np.ones(len(rows)),
            PIXELS,
            spread,
            _clusters(places),
        )

    matching = Matching.of(result.materials.names, ground.names)
    if not matching.matched.any():
        raise _no_common_class(result.materials.names, raw)
    mapped, *bounds = (
        part.T for part in merge_shares(matching.of_map, np.split(maps.T, len(keys)))
    )
    comparison = replace(
        raw,
        names=matching.names,
        surveyed=raw.surveyed @ matching.of_reference.T,
        mapped=mapped,
        bounds=(bounds[0], bounds[1]) if bounds else None,
    )
    return Compared(comparison, matching, places, titles)


def _no_common_class(names: Sequence[str], raw: Comparison) -> InputError:
    """Return the error for no shared class name, with the likeliest match for each class."""
    overlap = raw.mapped.T @ raw.surveyed / np.sqrt((raw.surveyed**2).sum(axis=0) + 1e-9)
    likely = ",".join(raw.names[number] for number in overlap.argmax(axis=1))
    return InputError(
        f"The reference's classes ({listed(raw.names)}) match none of the result's "
        f"({listed(names)}). Rename the result's with merge. "
        f"By the reference, they may be: {likely}"
    )
