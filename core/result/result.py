"""A result: what a mapping job returns, and what is read back from its files."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from rasterio.windows import Window

from ..arrays import Array
from ..change import Changes
from ..io import gdal
from ..io.grid import Grid, mostly_overlap, strips
from ..io.scene import ArrayScene, Scene
from ..mapping import Layers, Stream
from ..model.materials import Materials
from ..model.model import Model
from ..monitor import Progress
from ..notices import InputError
from ..outputs import MAPS, SCENE_FILES
from .destinations import folder_beside, folder_names

#: Paths by their key in `outputs.OUTPUTS`.
Files = dict[str, Path]


class Area(NamedTuple):
    """A material's cover. The m² are NaN without a CRS."""

    name: str
    pixels: float
    area_m2: float
    percent: float
    #: The lower and upper bound of each of the three figures in turn, if the maps have intervals.
    bounds: tuple[float, ...] = ()
    #: A sentence that says what the bounds mean, or why there are none.
    meaning: str = ""
    #: The map's own figure, where the others are corrected by a reference.
    mapped_percent: float | None = None


@dataclass
class SceneResult:
    """The maps of one input, in files or in memory."""

    stem: str
    grid: Grid
    files: Files = field(default_factory=dict)
    #: The maps in memory. They are Dask arrays if the input was one.
    maps: Layers = field(default_factory=dict)
    #: The input, if it was an xarray object. A Dataset of the maps takes its coordinates.
    array: Any = None
    #: The input's own, which may differ from those of the materials. None if they are not known.
    wavelengths: Array | None = None
    #: Its own areas, once its maps have been added up.
    areas: list[Area] = field(default_factory=list)

    @classmethod
    def of(cls, scene: Scene) -> SceneResult:
        """Return the result of a scene that is still to be mapped."""
        info, array = scene.info, scene.array if isinstance(scene, ArrayScene) else None
        return cls(info.stem, info.grid, array=array, wavelengths=info.bands.wavelengths)

    @property
    def present(self) -> set[str]:
        """The keys of the outputs that it has."""
        return {*self.files, *self.maps}


@dataclass
class Result:
    """A run's materials, record, model and maps."""

    materials: Materials
    #: The job, command, inputs, options and seed, and more of `run.json` if the run is new.
    record: dict[str, Any]
    scenes: list[SceneResult]
    #: The files that the inputs share.
    files: Files = field(default_factory=dict)
    #: None where it has not been read from its file, or the release that wrote it saved none.
    model: Model | None = None
    #: Filled in when the maps are written: those of all the tiles, or of the first date.
    areas: list[Area] = field(default_factory=list)
    #: How the report introduces the areas, as in "From the image alone".
    basis: str = ""
    #: For each later date of `change`.
    changes: list[Changes] = field(default_factory=list)
    #: Filled in when adjacent tiles are written: each map of them all, as one raster.
    mosaics: Files = field(default_factory=dict)

    @property
    def folder(self) -> Path:
        """Its folder. For the scattered files of an early release, a name beside the abundance."""
        if "run" in self.files:
            return self.files["run"].parent
        abundance = self.scenes[0].files["abundance"]
        return (
            abundance.parent
            if abundance.name == SCENE_FILES["abundance"]
            else folder_beside(abundance)
        )

    @property
    def are_dates(self) -> bool:
        """Whether the inputs mostly overlap. Until the maps are added up, their outlines tell."""
        stated = self.record.get("are_dates")
        if stated is None or len(self.scenes) < 2:
            return mostly_overlap([scene.grid for scene in self.scenes])
        return bool(stated)

    @property
    def dates(self) -> list[str]:
        """Each input's date, or else its place in the order given, from 1."""
        stated = [entry.get("date") for entry in self.record["inputs"]]
        return [date or str(number) for number, date in enumerate(stated, 1)]

    @property
    def dated_areas(self) -> list[tuple[str, str, list[Area]]]:
        """Each date, its stem and its areas. Plots correct only the first."""
        areas = [self.areas, *(scene.areas for scene in self.scenes[1:])]
        return list(zip(self.dates, self.stems, areas))

    def only(self, number: int) -> Result:
        """Return the result of one of the inputs."""
        record = self.record | {"inputs": [self.record["inputs"][number]], "are_dates": False}
        return replace(self, record=record, scenes=[self.scenes[number]])

    @property
    def stems(self) -> list[str]:
        """The inputs' short names. With several inputs, these name their folders."""
        stems = [scene.stem for scene in self.scenes]
        return folder_names(stems) if len(stems) > 1 else stems


def require_file(path: Path) -> None:
    """Raise if one of a result's files is missing."""
    if not path.exists():
        raise InputError(f"{path} has moved, or does not exist. Check the result's path.")


def read_layers(scene: SceneResult, window: Window, keys: Iterable[str] = MAPS) -> Layers:
    """Read a window of the named maps from memory or files, skipping any that the input lacks."""
    layers = {}
    for key in keys:
        if key in scene.maps:
            layers[key] = np.asarray(scene.maps[key][(slice(None), *window.toslices())])
        elif key in scene.files:
            require_file(scene.files[key])
            # Looking up the CRS would be most of the time that opening takes.
            with gdal.reading(str(scene.files[key]), GDAL_GEOREF_SOURCES="NONE") as raster:
                values, nodata = raster.read(window=window, out_dtype="float32"), raster.nodata
            if nodata is not None and not np.isnan(nodata):
                values[values == np.float32(nodata)] = np.nan
            layers[key] = values
    return layers


def all_layers(scene: SceneResult) -> Layers:
    """Return all of an input's maps but the picture. Those that are lazy stay so."""
    whole = Window(0, 0, scene.grid.width, scene.grid.height)
    return scene.maps or read_layers(scene, whole, (key for key in MAPS if key != "picture"))


def strips_of(
    scene: SceneResult, keys: Iterable[str], progress: Progress, whole: bool = False
) -> Stream:
    """Yield the named maps strip by strip, skipping any that the input lacks.

    With `whole` they come as one strip, and those of a Dask array stay lazy.
    """
    if whole:
        window = Window(0, 0, scene.grid.width, scene.grid.height)
        in_memory = {key: scene.maps[key] for key in keys if key in scene.maps}
        yield window, in_memory or read_layers(scene, window, keys)
        return
    for window in strips(scene.grid):
        progress(window.row_off / scene.grid.height)
        yield window, read_layers(scene, window, keys)
