"""Where a job's maps go: into memory, or into the files of a result folder.

A job opens its sink before any work, writes each scene's stream of maps to it, and finishes it.
"""

from __future__ import annotations

import json
import shutil
from collections.abc import Collection, Iterable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any, Union

import numpy as np
from rasterio.windows import Window

from ..io import gdal
from ..io.grid import Grid
from ..mapping import Stream
from ..model.materials import Materials
from ..model.storage import model_to_text
from ..monitor import Monitor, Progress, no_progress
from ..outputs import BOUNDS, EVALUATION_FOLDER, MOSAIC_FILES, OUTPUTS, RASTERS
from ..threads import concurrently
from ..unmixing.guidance import rescale
from .areas import Totals, add_up, area_rows, areas_of, with_plots, write_areas, write_dated_areas
from .description import as_text, checksum
from .destinations import Destinations, folder_names
from .display import views_of
from .mosaic import mosaic_places, mosaic_text
from .record import stamped
from .report.write import write_report
from .result import Files, Result, SceneResult, read_layers, strips_of
from .staging import Staging, staged
from .tables import write_rows, write_tables
from .writer import STALE_SIDECARS, RasterWriter, check_raster, new_raster


def _rescaled(band: Any) -> Any:
    # Similarities and Gini indices lie in [0, 1], so these fills cannot be the extremes.
    blank = np.isnan(band)
    return rescale(band, np.where(blank, 1, band).min(), np.where(blank, 0, band).max())


class MemorySink:
    """Keeps the maps as arrays. Those of a Dask array stay lazy."""

    #: It takes each scene as one strip.
    in_memory = True
    #: The keys of the rasters that it takes. The other two are only for display.
    rasters = tuple(key for key in RASTERS if key not in ("picture", "dominant"))

    def __init__(self, scenes: list[SceneResult], monitor: Monitor) -> None:
        self.scenes, self._monitor = scenes, monitor

    def write(
        self, number: int, materials: Materials, stream: Stream, is_final: bool = False
    ) -> None:
        """Keep the maps of the input with this number. Those that are final are not rescaled."""
        ((_, maps),) = stream
        self.scenes[number].maps = maps
        for key in (key for key in maps if RASTERS[key].is_rescaled and not is_final):
            maps[key] = np.stack([_rescaled(band) for band in maps[key]])

    def abundance(self, number: int, window: Window) -> Any:
        """Return a window of the abundance of an input that has been written."""
        return self.scenes[number].maps["abundance"][(slice(None), *window.toslices())]

    def finish(self, result: Result) -> Result:
        """Complete the result. Its areas are added up only if there are plots to correct them."""
        with self._monitor.stage("adding up", 0.95, 1) as progress:
            if result.model and result.model.diagnostics.plots:
                result.areas = with_plots(result, areas_of(result, progress), self._monitor.warn)
        return result


def write_scene(
    staging: Staging,
    files: Files,
    grid: Grid,
    materials: Materials,
    stream: Stream,
    monitor: Monitor,
    is_final: bool = False,
    tiles: int = 1,
) -> tuple[Files, Totals]:
    """Write each map of a stream to its place among `files`, and any table of the scene's areas.

    `tiles` is the number of scenes in the result. Returns where the rasters are until the staging
    is committed, and the scene's totals.
    """
    writers: dict[str, RasterWriter] = {}
    extremes: dict[str, list[Any]] = {}
    totals = Totals()
    for window, layers in stream:
        totals.add(grid, window, layers)
        for key, values in layers.items():
            if key not in writers:
                writers[key] = new_raster(staging, files[key], grid, key, materials)
            writers[key].write(window, values)
            if RASTERS[key].is_rescaled and not is_final:
                ends = [function.reduce(values, axis=(1, 2)) for function in (np.fmin, np.fmax)]
                extremes.setdefault(key, []).extend(ends)

    def finish(keys: Iterable[str], progress: Progress) -> None:
        for key in keys:
            progress(0)
            if ends := extremes.get(key):
                low, high = np.fmin.reduce(ends)[:, None, None], np.fmax.reduce(ends)[:, None, None]
                writers[key].update(partial(rescale, low=low, high=high), progress)
            # The bounds are seldom drawn, and have most of a result's bands.
            writers[key].finish(progress=progress, tiles=tiles, overviews=key not in BOUNDS)

    # Rescaling rewrites a whole raster, which takes about as long as finishing the others.
    others = writers.keys() - extremes.keys()
    concurrently(partial(finish, extremes), partial(finish, others), lambda done: monitor.check())
    if "areas" in files:
        write_areas(staging.reserve(files["areas"]), area_rows(materials.names, [totals]))
    return {key: writer.tiff for key, writer in writers.items()}, totals


def _warn_if_empty(name: str, totals: Totals, monitor: Monitor) -> None:
    """Warn of a scene in which nothing was mapped."""
    if not totals.valid_pixels:
        monitor.warn("empty-scene", f"{name} has no valid pixel, so its maps are empty.")


def _with_header(files: Files) -> Files:
    """Add the header that goes with an ENVI library."""
    header = {"header": files["library"].with_suffix(".hdr")} if "library" in files else {}
    return header | files


class FileSink:
    """Writes a result folder. Until `finish`, each scene's `files` are the staged ones."""

    in_memory = False

    def __init__(
        self,
        staging: Staging,
        destinations: Destinations,
        scenes: list[SceneResult],
        monitor: Monitor,
        outputs: Collection[str],
    ) -> None:
        self.scenes, self.totals = scenes, list[Totals]()
        self.rasters = [key for key in destinations.wanted(RASTERS) if key in outputs]
        self.finished: Result | None = None
        #: Files of the result that are in their place already, and are not staged.
        self._committed: list[Path] = []
        self._staging, self._destinations, self._monitor = staging, destinations, monitor
        self._shared = destinations.shared_files(key for key in OUTPUTS if key in outputs)
        names = folder_names([scene.stem for scene in scenes]) if len(scenes) > 1 else [""]
        #: Where each scene's files will be.
        self._scene_files = [destinations.scene_files(name, self.rasters) for name in names]

    def claim_folder(self) -> None:
        """Fail now, and not after the work, if any output cannot go where it is wanted."""
        staging, destinations = self._staging, self._destinations
        for scene, files in zip(self.scenes, self._scene_files):
            for key, path in files.items():
                check_raster(staging, path, scene.grid) if key in RASTERS else staging.check(path)
        for path in self._raster_copies(self._scene_files[0]).values():
            check_raster(staging, path, self.scenes[0].grid)
        if mosaic_places([scene.grid for scene in self.scenes]):
            for key in self.rasters:
                staging.check(destinations.folder / MOSAIC_FILES[key])
        for files in (self._shared, destinations.copies_of(self._shared)):
            for path in _with_header(files).values():
                staging.check(path)
        for path in destinations.earlier_results():
            for end in ("", *STALE_SIDECARS):
                staging.retire(Path(f"{path}{end}"))

    def _raster_copies(self, files: Files) -> Files:
        return self._destinations.copies_of({key: files[key] for key in files if key in RASTERS})

    def write(
        self, number: int, materials: Materials, stream: Stream, is_final: bool = False
    ) -> None:
        """Write the maps of the next input. Those that are final are not rescaled."""
        scene, files = self.scenes[number], self._scene_files[number]
        tiles = len(self.scenes)
        scene.files, totals = write_scene(
            self._staging, files, scene.grid, materials, stream, self._monitor, is_final, tiles
        )
        self.totals.append(totals)

    def adopt(self, number: int, files: Files, totals: Totals, written: Iterable[Path]) -> None:
        """Take the next input, whose files an archive has written and committed already."""
        self.scenes[number].files = self._scene_files[number] = files
        self.totals.append(totals)
        self._committed += written

    def abundance(self, number: int, window: Window) -> Any:
        """Return a window of the abundance of an input that has been written."""
        return read_layers(self.scenes[number], window, ["abundance"])["abundance"]

    def finish(self, result: Result) -> Result:
        """Add up the areas, and write the files at the top of the folder.

        Returns the result with its final paths. Where an output has a copy, it names that.
        """
        staging, monitor, folder = self._staging, self._monitor, self._destinations.folder
        for entry, totals in zip(result.record["inputs"], self.totals):
            _warn_if_empty(entry["path"], totals, monitor)
        if (folder / EVALUATION_FOLDER / "evaluation.csv").exists():
            text = (
                f"{folder / EVALUATION_FOLDER} is of the earlier result there. Evaluate this one."
            )
            monitor.warn("stale-evaluation", text)
        # The record is reserved last, and so is moved into place last.
        *tables, run = _with_header(self._shared)
        parts = {key: staging.reserve(_with_header(self._shared)[key]) for key in tables}
        with monitor.stage("adding up", 0.95, 0.96) as progress:
            result.areas = with_plots(result, add_up(result, self.totals, progress), monitor.warn)
        with monitor.stage("writing", 0.96, 1):
            self._write_tables(result, parts)
            mosaics = self._write_mosaics(result)
            if "report" in parts:
                write_report(parts["report"], result, monitor)
        written = [key for key in parts if parts[key].exists()]
        result.files = {key: self._shared[key] for key in (*written, run) if key in self._shared}
        copies = self._destinations.copies_of(result.files)
        result.files |= {key: path for key, path in copies.items() if key != run}
        self._write_raster_copies(result, mosaics)

        listed = self._destinations.listed([*self._committed, *staging.written])
        copy_parts = {key: staging.reserve(path) for key, path in _with_header(copies).items()}
        parts[run] = staging.reserve(self._shared[run])
        parts[run].write_text(
            json.dumps(stamped(result, monitor, listed), indent=1) + "\n", "utf-8"
        )
        for key, part in copy_parts.items():
            shutil.copyfile(parts[key], part)
        self.finished = result
        return result

    def _write_tables(self, result: Result, parts: Files) -> None:
        write_tables(parts, result.materials)
        if result.model:
            parts["model"].write_text(model_to_text(result.model), "utf-8")
        if not result.are_dates:
            write_areas(parts["areas"], result.areas)
            return
        write_dated_areas(parts["areas"], result.dated_areas)
        if result.changes:
            names, dates = result.materials.names, result.changes
            write_rows(parts["changes"], [row for date in dates for row in date.by_class(names)])
            write_rows(parts["transitions"], [row for date in dates for row in date.by_pair(names)])
        else:
            self._monitor.warn(
                "inputs-are-dates",
                "The inputs mostly overlap, so they were taken for dates: each has its own areas, "
                "and they are not added up. Light and haze alone move those areas. To compare "
                "dates, run change with this result as its model.",
            )

    def _write_mosaics(self, result: Result) -> Files:
        """Write any mosaics. Returns those to be copied, as mosaics of the tiles still staged."""
        grids, folder = [scene.grid for scene in self.scenes], self._destinations.folder
        places = mosaic_places(grids)
        if places is None or result.are_dates:
            return {}
        readable = {}
        for key in (key for key in RASTERS if key in self.scenes[0].files):
            result.mosaics[key] = folder / MOSAIC_FILES[key]
            tiles, example = [files[key] for files in self._scene_files], self.scenes[0].files[key]
            text = mosaic_text(folder, tiles, grids, places, example)
            self._staging.reserve(result.mosaics[key]).write_text(text, "utf-8")
            if key in self._destinations.copies:
                readable[key] = self._staging.scratch_file(folder)
                tiles = [scene.files[key] for scene in self.scenes]
                text = mosaic_text(readable[key].parent, tiles, grids, places, example)
                readable[key].write_text(text, "utf-8")
        return readable

    def _write_raster_copies(self, result: Result, mosaics: Files) -> None:
        """Give the scenes their final paths, and copy the `mosaics`, or else the first's maps."""
        source = replace(self.scenes[0])
        tiles = self.scenes if "abundance" in mosaics else ()
        checksums = [checksum(tile.files["abundance"]) for tile in tiles]
        for scene, files in zip(self.scenes, self._scene_files):
            scene.files = {k: path for k, path in files.items() if k in scene.files or k == "areas"}
        originals = result.mosaics or self.scenes[0].files
        copies = self._raster_copies(originals)
        originals |= copies
        for key, path in copies.items():
            if key in mosaics:
                with gdal.reading(str(mosaics[key])) as raster:
                    source = replace(source, grid=Grid.of(raster), files=mosaics)
            writer = new_raster(self._staging, path, source.grid, key, result.materials)
            for window, layers in strips_of(source, [key], lambda done: self._monitor.check()):
                writer.write(window, layers[key])
            description = as_text(result, 0, checksums) if key == "abundance" else ""
            writer.finish(description, lambda done: self._monitor.check())


Sink = Union[MemorySink, FileSink]


@contextmanager
def open_sink(
    destinations: Destinations | None,
    scenes: list[SceneResult],
    inputs: Iterable[str | Path],
    monitor: Monitor,
    outputs: Collection[str],
) -> Iterator[Sink]:
    """Provide the sink for these scenes. Files appear only if the block ends well.

    No output may replace one of the `inputs`. `outputs` are the keys of what the job may give.
    """
    if destinations is None:
        yield MemorySink(scenes, monitor)
        return
    was_shown = destinations.was_shown()
    with staged(inputs, destinations.overwrite) as staging:
        sink = FileSink(staging, destinations, scenes, monitor, outputs)
        sink.claim_folder()
        yield sink
    if was_shown and sink.finished:
        views_of(sink.finished, no_progress)
