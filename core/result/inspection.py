"""Inspect a stored result for the panel: its materials, any pixel, and its purest pixels."""

from __future__ import annotations

import csv
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from rasterio.windows import Window

from ..arrays import Array
from ..io import gdal
from ..io.geometry import in_crs_of, marked_pixels
from ..io.grid import Grid
from ..io.open import open_scenes
from ..io.regrid import on_grid
from ..io.scene import Scene
from ..io.text import from_text_cell, read_text
from ..io.vectors import Features
from ..limits import MAX_SIDECAR_BYTES
from ..model.model import Model
from ..monitor import Monitor
from ..notices import InputError, Notice, Severity, most_severe_first, no_warning, notices_from_json
from ..options import Options
from ..outputs import BOUNDS
from ..spectra.resample import band_widths, resample
from ..unmixing.abundance import LinearEstimator
from .areas import areas_of, stored_areas
from .display import date_titles
from .pixels import purest_pixels
from .reader import read_model, read_result, read_run
from .result import Area, Result, read_layers


class Place(NamedTuple):
    """A point, and the WKT of its CRS if it has one."""

    x: float
    y: float
    crs: str | None


@dataclass(frozen=True)
class Pixel:
    """One pixel of a result. Spectra cover all bands, in the endmembers' units."""

    centre: Place
    row: int
    column: int
    fractions: Array
    #: (2, K), if the result has intervals.
    bounds: Array | None
    #: None if the scene cannot be read.
    spectrum: Array | None
    #: (bands, K): each endmember times its fraction and the pixel's brightness.
    parts: Array
    #: Whether the parts are of classes' mean spectra, which need not add up to the pixel.
    of_means: bool

    @property
    def fitted(self) -> Array:
        """The spectrum that the materials add up to."""
        return self.parts.sum(axis=1)


def pixel_centre(grid: Grid, row: int, column: int) -> Place:
    """Return the centre of a pixel, where QGIS draws it."""
    x, y = grid.locate(column + 0.5, row + 0.5)
    # QGIS draws a raster that has no georeferencing downwards from 0.
    return Place(x, y if grid.transform else -y, grid.crs.to_wkt() if grid.crs else None)


def _locate_scene(name: str, elsewhere: Sequence[Path]) -> str | None:
    """Return a scene's path. If the file has moved, look for one with the same name."""
    file = Path((gdal.split_subdataset(name) or (name,))[0])
    if file.exists() or name.startswith("/vsi"):
        return name
    options = (place / file.name if place.is_dir() else place for place in elsewhere)
    moved = next((path for path in options if path.name == file.name and path.exists()), None)
    return name.replace(str(file), str(moved)) if moved else None


def _parts_before_merging(model: Model | None, spectrum: Array) -> Array | None:
    """Return the (used bands, K) sums of a pixel's parts by the endmembers that were merged.

    The maps no longer tell a roof from a road, so the model unmixes the pixel again.
    """
    if not (model and model.merges and isinstance(model.estimator, LinearEstimator)):
        return None
    weighted = (model.gain * spectrum[model.materials.used])[:, None]
    if not np.isfinite(weighted).all():
        return None
    fractions = replace(model, merges=()).fractions(weighted)[:, 0]
    parts = model.estimator.inversion.endmembers / model.gain[:, None] * fractions
    for members in model.merges:
        parts = parts @ members.T
    return parts


def _stored_changes(result: Result, number: int) -> list[dict[str, float]]:
    wanted = [result.dates[number], result.stems[number]]
    with suppress(InputError, ValueError, KeyError, TypeError, csv.Error):
        rows = csv.DictReader(read_text(result.files["changes"], MAX_SIDECAR_BYTES).split("\n"))
        found = [
            {key: float(text or "nan") for key, text in row.items() if "_" in key}
            for row in rows
            if [row["date"], from_text_cell(row["scene"])] == wanted
        ]
        return found if len(found) == len(result.materials.names) else []
    return []


def _stored_warnings(result: Result) -> list[Notice]:
    with suppress(InputError, ValueError, KeyError, TypeError):  # the maps are still usable
        run = read_run(result.files["run"].parent)
        notices = notices_from_json(run, Severity.WARNING)
        if "notices" not in run and result.model:  # up to 0.3.0, only the model tells its own
            major = tuple(notice.text for notice in result.model.warnings)
            notices.sort(key=lambda notice: not notice.text.endswith(major))
        return most_severe_first(notices)
    return []


@dataclass
class Inspection:
    """An open result. Use it from one thread at a time."""

    result: Result
    areas: list[Area]
    #: Where each input is now, or None if it is gone.
    sources: list[str | None]
    monitor: Monitor
    _cleanup: ExitStack
    _scenes: dict[int, Scene] = field(default_factory=dict)
    #: Those of the run that made the result, the most severe first.
    warnings: list[Notice] = field(default_factory=list)
    #: For a result of dates: each by itself, under its title.
    dates: list[tuple[str, Inspection]] = field(default_factory=list)
    #: For a later date of `change`: the figures of each class's row in `changes.csv`.
    changes: list[dict[str, float]] = field(default_factory=list)

    def _scene(self, number: int) -> Scene:
        """Open a scene on first use, since an archive has to be unpacked."""
        if number not in self._scenes:
            then: Any = self.result.record["options"]
            options = Options(
                band_axis=then.get("band_axis"),
                sensor=then.get("sensor"),
                sensor_grid=bool(then.get("sensor_grid")),
            )
            opened = open_scenes([self.sources[number]], options, self.monitor)
            (scene,) = self._cleanup.enter_context(opened)
            is_later = "adjustment" in self.result.record["inputs"][number]
            self._scenes[number] = (
                on_grid(self.result.scenes[number].grid, scene) if is_later else scene
            )
        info = self._scenes[number].info
        bands, grid = (
            self.result.record["inputs"][number].get("bands"),
            self.result.scenes[number].grid,
        )
        if len(info.bands) != (
            bands or len(self.result.materials.used)
        ) or not info.grid.same_place(grid):
            raise InputError(f"{info.name} has changed since it was mapped. Map it again.")
        return self._scenes[number]

    def pixel(self, x: float, y: float, crs: str | None) -> Pixel | None:
        """Return the pixel at a place, or None if nothing is mapped there."""
        point = {"type": "Point", "coordinates": [x, y]}
        for number, scene in enumerate(self.result.scenes):
            grid = scene.grid
            (placed,) = in_crs_of(grid, Features("the point", [point], [{}], crs))
            for row, column in marked_pixels(placed, grid).tolist():
                window = Window(column, row, 1, 1)
                maps = {key: layer[:, 0, 0] for key, layer in read_layers(scene, window).items()}
                if np.isfinite(maps["abundance"]).all():
                    bounds = np.array([maps[key] for key in BOUNDS]) if BOUNDS[0] in maps else None
                    spectra = self._spectra(number, window, maps["abundance"])
                    return Pixel(
                        pixel_centre(grid, row, column),
                        row,
                        column,
                        maps["abundance"],
                        bounds,
                        *spectra,
                    )
        return None

    def through_dates(self, x: float, y: float, crs: str | None) -> Array:
        """Return the (dates, K) fractions at a place, with NaN where a date has none."""
        point = Features("the point", [{"type": "Point", "coordinates": [x, y]}], [{}], crs)
        fractions = np.full((len(self.result.scenes), len(self.result.materials.names)), np.nan)
        for number, scene in enumerate(self.result.scenes):
            for row, column in marked_pixels(in_crs_of(scene.grid, point)[0], scene.grid).tolist():
                maps = read_layers(scene, Window(column, row, 1, 1), ["abundance"])
                fractions[number] = maps["abundance"][:, 0, 0]
        return fractions

    def _spectra(
        self, number: int, window: Window, fractions: Array
    ) -> tuple[Array | None, Array, bool]:
        materials, of_means = self.result.materials, self.result.record["mean_spectra"]
        parts, used = materials.endmembers * fractions, materials.used
        if self.sources[number] is None:
            return None, parts, of_means
        scene = self._scene(number)
        bands, entry = scene.info.bands, self.result.record["inputs"][number]
        scale, offset = entry.get("scale", bands.scale), entry.get("offset", bands.offset)
        spectrum = scene.read(window).values[:, 0, 0] * np.array(scale, float) + offset
        spectrum = spectrum * entry.get("unit_factor", 1)
        if not materials.has_bands(bands.wavelengths):  # a model was applied to another sensor
            if not np.isfinite(bands.wavelengths).all():
                return None, parts, of_means
            widths = band_widths(materials.wavelengths, materials.widths)
            spectrum = resample(
                bands.wavelengths, spectrum, bands.widths, materials.wavelengths, widths
            )
            used = used & np.isfinite(spectrum)
        if "adjustment" in entry:
            gain, offset = (np.array(entry["adjustment"][key]) for key in ("gain", "offset"))
            spectrum[materials.used] = gain * spectrum[materials.used] + offset
        unmerged = _parts_before_merging(self.result.model, spectrum)
        if unmerged is not None:
            parts[materials.used], of_means = unmerged, False
        if self.result.record["options"].get("brightness") != "fixed":
            # The maps hold fractions only, so the pixel's brightness is fitted again.
            mixed, weights = parts.sum(axis=1)[used], materials.weights[used]
            parts = parts * (weights * mixed @ spectrum[used]) / (weights * mixed @ mixed or 1)
        return np.where(used, spectrum, np.nan), parts, of_means

    def candidates(self) -> list[tuple[int, Place]]:
        """Return a few of each material's purest pixels, with the material's index."""
        found = purest_pixels(self.result, self.monitor.early_progress("searching"))
        return [
            (k, pixel_centre(self.result.scenes[number].grid, row, column))
            for k, number, row, column in found
        ]


@contextmanager
def inspect(
    source: str | Path, elsewhere: Sequence[Path], monitor: Monitor
) -> Iterator[Inspection]:
    """Open a result. A scene that has moved is looked for `elsewhere`, and beside the result."""
    result = read_result(source, monitor.warn)
    places = [*elsewhere, *list(result.scenes[0].files["abundance"].parents)[:3]]
    names = [entry["path"] for entry in result.record["inputs"]]
    sources = [_locate_scene(name, places) for name in names]
    if None in sources:
        monitor.warn(
            "scene-moved",
            f"The scene {names[sources.index(None)]} has moved or is gone, so its spectra "
            "cannot be shown. Add it to the project, or put it beside the result.",
        )
    with suppress(InputError):  # only a merged pixel needs it
        model = read_model(source, no_warning)
        fits = model.materials.names == result.materials.names
        result.model = (
            model if fits and np.array_equal(model.materials.used, result.materials.used) else None
        )
    areas = stored_areas(result, areas_of(result, monitor.early_progress("reading")))
    with ExitStack() as cleanup:
        whole = Inspection(
            result, areas, sources, monitor, cleanup, warnings=_stored_warnings(result)
        )
        for number, title in enumerate(date_titles(result) if result.are_dates else ()):
            date = result.only(number)
            areas = stored_areas(date, date.scenes[0].areas)
            single = Inspection(date, areas, [sources[number]], monitor, cleanup)
            whole.dates.append((title, replace(single, changes=_stored_changes(result, number))))
        yield whole
