"""The areas of the materials: added up over the maps, corrected by plots, and kept in `areas.csv`.

Ground that several tiles share counts once, and dates are never added up.
"""

from __future__ import annotations

import csv
from collections import Counter
from collections.abc import Iterable, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from itertools import zip_longest
from pathlib import Path
from typing import Any

import numpy as np
from rasterio.windows import Window

from ..arrays import Array
from ..io.grid import (
    MOST_SHARED,
    Grid,
    boxes,
    centres_on,
    is_within,
    pixel_areas,
    shared_sizes,
    window_around,
)
from ..io.text import from_text_cell, read_text
from ..legend import SUMMED_BOUNDS
from ..limits import MAX_SIDECAR_BYTES
from ..mapping import Layers
from ..monitor import Progress, each, subprogress
from ..notices import InputError, Warn
from ..outputs import BOUNDS, EVALUATION_FOLDER, SHARED_FILES, SHARES
from ..survey.estimation import (
    LEAST_PLOTS,
    PIXELS,
    PLOTS,
    SAMPLES,
    WEIGHTED_PLOTS,
    Comparison,
    estimate_shares,
    independent_units,
)
from .result import Area, Result, SceneResult, read_layers, strips_of
from .tables import write_rows

BOUND_COLUMNS = [f"{figure}_{side}" for figure in Area._fields[1:4] for side in BOUNDS]
_ASSUMPTIONS = {
    WEIGHTED_PLOTS: "plots and their weights",
    PLOTS: "plots. They have no weights, so the bounds rest on their being a simple random sample",
    PIXELS: "pixels of the reference. The bounds rest on those being like the rest of the map",
}
#: Added to the meaning of bounds that come from a map's own training plots. `stored_areas` looks
#: for it in the tables of 0.3.0 and later, so it is part of their format and must not be reworded.
TOO_NARROW = " Some of them trained the map, so the bounds are too narrow."


@dataclass
class Totals:
    """The sums of a scene's abundance, and of its bounds if it has any."""

    #: (1 or 3 maps, K), in pixels and in m².
    pixels: Array = field(default_factory=lambda: np.zeros((1, 1)))
    areas: Array = field(default_factory=lambda: np.zeros((1, 1)))

    def add(self, grid: Grid, window: Window, layers: Layers) -> None:
        """Add a strip."""
        shares = [np.fmax(layers[key], 0) for key in SHARES if key in layers]  # NaN becomes 0
        by_row = np.array([share.sum(axis=2, dtype=float) for share in shares])
        areas = pixel_areas(grid, window.row_off, window.height)
        self.pixels = self.pixels + by_row.sum(axis=2)
        if areas.shape[1] == 1:
            self.areas = self.areas + (by_row * areas[:, 0]).sum(axis=2)
        else:
            self.areas = self.areas + [np.einsum("krc,rc->k", share, areas) for share in shares]

    @property
    def valid_pixels(self) -> float:
        """How many pixels are mapped."""
        return float(self.pixels[0].sum())


def area_rows(names: Sequence[str], totals: Sequence[Totals]) -> list[Area]:
    """Return each material's cover over all these scenes.

    Its bounds are the sums of the pixels' bounds. An error in the spectra affects every pixel
    in the same way, so it does not average out over an area.
    """
    pixels = np.sum([scene.pixels for scene in totals], axis=0)
    areas = np.sum([scene.areas for scene in totals], axis=0)
    weights = areas if np.isfinite(areas).all() else pixels
    figures = np.array([pixels, areas, 100 * weights / (weights[0].sum() or np.nan)])
    return [
        Area(
            name,
            material[0, 0].item(),
            material[1, 0].item(),
            material[2, 0].item(),
            tuple(material[:, 1:].ravel().tolist()),
            SUMMED_BOUNDS if len(pixels) > 1 else "",
        )
        for name, material in zip(names, figures.transpose(2, 0, 1))
    ]


class Overlaps:
    """The ground that the inputs share. Where two have valid pixels, the earlier one counts."""

    def __init__(self, scenes: Sequence[SceneResult]) -> None:
        self._scenes, self._boxes = scenes, boxes([scene.grid for scene in scenes])
        #: By a later and an earlier input's numbers: how many of the later one's pixels both map.
        self.shared = Counter[tuple[int, int]]()

    def earlier(self, number: int) -> list[int]:
        """Return the earlier inputs whose outlines overlap this one's."""
        return np.flatnonzero(shared_sizes(self._boxes[number], self._boxes[:number])).tolist()

    def _mapped_by(self, earlier: SceneResult, grid: Grid, window: Window) -> Array:
        """Return True for each pixel of a window whose centre an earlier input has mapped."""
        positions = centres_on(earlier.grid, grid, window)
        mapped = is_within(earlier.grid, positions)
        if mapped.any():
            pixels = positions[:, mapped].astype(np.int64)
            around = window_around(pixels)
            valid = np.isfinite(read_layers(earlier, around, ["abundance"])["abundance"][0])
            mapped[mapped] = valid[pixels[0] - around.row_off, pixels[1] - around.col_off]
        return mapped

    def new_ground(
        self, number: int, keys: Iterable[str], progress: Progress
    ) -> Iterable[tuple[Window, Layers]]:
        """Yield an input's maps in strips, with NaN on the ground of earlier inputs."""
        scene, others = self._scenes[number], self.earlier(number)
        for window, layers in strips_of(scene, keys, progress):
            valid = np.isfinite(layers["abundance"][0])
            for other in others:
                both = valid & self._mapped_by(self._scenes[other], scene.grid, window)
                self.shared[number, other] += int(both.sum())
                layers = {key: np.where(both, np.float32("nan"), layers[key]) for key in layers}
            yield window, layers

    def pixel_size(self, number: int) -> float:
        """Return the area of an input's pixels, in the units that all the outlines share."""
        grid, box = self._scenes[number].grid, self._boxes[number]
        return float(np.prod(box[2:] - box[:2])) / ((grid.height - 0.5) * (grid.width - 0.5))


def _sum(grid: Grid, stream: Iterable[tuple[Window, Layers]]) -> Totals:
    totals = Totals()
    for window, layers in stream:
        totals.add(grid, window, layers)
    return totals


def _common_shares(result: Result) -> set[str]:
    return set(SHARES).intersection(*(scene.present for scene in result.scenes))


def _tile_totals(
    result: Result, totals: Sequence[Totals], progress: Progress
) -> list[Totals] | None:
    """Return each tile's totals without its overlap with earlier tiles, or None for dates."""
    overlaps, found = Overlaps(result.scenes), list(totals)
    for number, (scene, scene_progress) in enumerate(each(result.scenes, progress)):
        if others := overlaps.earlier(number):
            stream = overlaps.new_ground(number, _common_shares(result), scene_progress)
            found[number] = _sum(scene.grid, stream)
        for other in others:
            scale = overlaps.pixel_size(other) / overlaps.pixel_size(number)
            smaller = min(totals[number].valid_pixels, totals[other].valid_pixels * scale)
            if overlaps.shared[number, other] > MOST_SHARED * smaller:
                return None
    return found


def add_up(result: Result, totals: Sequence[Totals], progress: Progress) -> list[Area]:
    """Return the areas of all the tiles, or of the first date, from each input's `totals`.

    It also gives each input its own areas, and notes in the record whether they are dates.
    """
    names = result.materials.names
    for scene, own in zip(result.scenes, totals):
        scene.areas = area_rows(names, [own])
    tiles = None if result.record.get("are_dates") else _tile_totals(result, totals, progress)
    result.record["are_dates"] = tiles is None
    return area_rows(names, tiles or totals[:1])


def areas_of(result: Result, progress: Progress) -> list[Area]:
    """Read a result's maps, and `add_up` their areas."""
    keys, reading = _common_shares(result), subprogress(progress, 0, 0.9)
    totals = [
        _sum(scene.grid, strips_of(scene, keys, scene_progress))
        for scene, scene_progress in each(result.scenes, reading)
    ]
    return add_up(result, totals, subprogress(progress, 0.9, 1))


def why_no_bounds(comparison: Comparison) -> str | None:
    """Say why a comparison cannot correct the areas, if it cannot."""
    if comparison.kind == SAMPLES:
        return "the samples were chosen by hand"
    if independent_units(comparison) < LEAST_PLOTS:
        return f"the reference has fewer than {LEAST_PLOTS} separate places"
    return None if comparison.representative else "the reference covers only a part of the map"


def corrected_areas(mapped: Sequence[Area], comparison: Comparison, warn: Warn) -> list[Area]:
    """Return the areas with 95% bounds. If the comparison cannot give any, return the `mapped`."""
    if reason := why_no_bounds(comparison):
        warn(
            "areas-not-corrected",
            f"The areas are not corrected, since {reason}. The accuracy holds there alone. For "
            "areas with 95% bounds, draw plots over the whole map.",
        )
        return list(mapped)
    pixels, square_metres, _ = np.sum([area[1:4] for area in mapped], axis=0)
    shares = estimate_shares(comparison, np.array([area.percent for area in mapped]) / 100, pixels)
    meaning = (
        f"95% confidence bounds of the area as corrected by {len(comparison.weights):,} "
        f"{_ASSUMPTIONS[comparison.kind]}."
    )
    totals, rows = np.array([pixels, square_metres, 100]), []
    for area, estimate, *ends in zip(mapped, shares.estimate, shares.lower, shares.upper):
        size, ground, percent = (totals * estimate).tolist()
        bounds = tuple(np.outer(totals, ends).ravel().tolist())
        rows.append(Area(area.name, size, ground, percent, bounds, meaning, area.percent))
    return rows


def with_plots(result: Result, mapped: list[Area], warn: Warn) -> list[Area]:
    """Return a new result's areas: corrected if it learned from plots, and else the `mapped`."""
    plots = result.model and result.model.diagnostics.plots
    return corrected_areas(mapped, plots, warn) if plots else mapped


def _read_corrected_areas(path: Path) -> list[Area]:
    with suppress(InputError, KeyError, ValueError, TypeError, csv.Error):
        return [
            Area(
                name=from_text_cell(row["name"]),
                pixels=float(row["pixels"]),
                area_m2=float(row["area_m2"] or "nan"),
                percent=float(row["percent"]),
                bounds=tuple(float(row[column] or "nan") for column in BOUND_COLUMNS),
                meaning=row["bounds"],
                mapped_percent=float(row["mapped_percent"]),
            )
            for row in csv.DictReader(read_text(path, MAX_SIDECAR_BYTES).split("\n"))
        ]
    return []


def stored_areas(result: Result, mapped: list[Area]) -> list[Area]:
    """Return the corrected areas of a stored result's evaluation, or its own, or else the `mapped`.

    A table is used only if its classes and uncorrected areas match the maps.
    """
    for folder in (result.folder / EVALUATION_FOLDER, result.folder):
        stored = _read_corrected_areas(folder / SHARED_FILES["areas"])
        # The stored table has no other mark of bounds from training plots, so the sentence counts.
        if stored and stored[0].meaning.endswith(TOO_NARROW):
            continue
        if [area.name for area in stored] == [area.name for area in mapped] and np.allclose(
            [area.mapped_percent or 0 for area in stored],
            [area.percent for area in mapped],
            rtol=0,
            atol=1e-4,
        ):
            return stored
    return mapped


def _area_cells(area: Area) -> dict[str, Any]:
    cells: dict[str, Any] = dict(zip(Area._fields[:4], area))
    if area.bounds or area.meaning:
        cells |= zip_longest(BOUND_COLUMNS, area.bounds)
        if area.mapped_percent is not None:
            cells["mapped_percent"] = area.mapped_percent
        cells["bounds"] = area.meaning
    return cells


def write_areas(path: Path, areas: Sequence[Area]) -> None:
    """Write the `areas.csv` of one map."""
    write_rows(path, list(map(_area_cells, areas)))


def write_dated_areas(path: Path, dates: Iterable[tuple[str, str, Sequence[Area]]]) -> None:
    """Write the `areas.csv` of several dates, given each one's date, stem and areas."""
    rows = [
        {"date": date, "scene": stem} | _area_cells(a) for date, stem, areas in dates for a in areas
    ]
    write_rows(path, rows)
