"""What a GIS shows of a stored result: a raster for each map, whatever the number of tiles.

The class map, the mosaics and a VRT of each class's band are derived on first use, so any release's
result can be shown.
"""

from __future__ import annotations

import os
import re
import tempfile
import zlib
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from xml.etree import ElementTree  # it reads only what GDAL has just written  # nosec B405

import rasterio.shutil
from rasterio.io import MemoryFile

from ..io import gdal
from ..monitor import Progress, subprogress
from ..notices import OutputError
from ..outputs import MOSAIC_FILES, SCENE_FILES, dominant_material
from .destinations import folder_names
from .mosaic import mosaic_places, mosaic_text, path_from
from .result import Files, Result, SceneResult, strips_of
from .staging import staged
from .writer import new_raster

_GEOREFERENCING = ("SRS", "GeoTransform", "GCPList")


@dataclass(frozen=True)
class View:
    """The rasters of one scene, or of a mosaic."""

    title: str
    rasters: Files
    #: For the abundance and any change: a raster of one band for each class.
    by_class: dict[str, list[Path]]


def date_titles(result: Result) -> list[str]:
    """Return what to call each input of a result of dates."""
    return [
        f"Date {date} ({stem})" if date.isdigit() else f"{date} ({stem})"
        for date, stem in zip(result.dates, result.stems)
    ]


def _is_current(derived: Path, sources: Sequence[Path]) -> bool:
    # Copying a folder gives its files new times, a little apart and in any order.
    return derived.exists() and all(
        derived.stat().st_mtime > s.stat().st_mtime - 60 for s in sources
    )


def _class_map(result: Result, scene: SceneResult, path: Path, progress: Progress) -> Path:
    if "dominant" in scene.files:
        return scene.files["dominant"]
    if not _is_current(path, [scene.files["abundance"]]):
        with staged([], overwrite=True) as staging:
            writer = new_raster(staging, path, scene.grid, "dominant", result.materials)
            for window, layers in strips_of(scene, ["abundance"], progress):
                writer.write(window, dominant_material(layers["abundance"]))
            writer.finish(progress=lambda done: progress(1), tiles=len(result.scenes))
    return path


def _band_texts(raster: Path, folder: Path, names: Sequence[str]) -> Iterator[str]:
    """Yield a VRT of each of a raster's bands, to be saved in `folder`."""
    # GDAL's own VRT has the georeferencing, of whatever kind.
    with gdal.reading(str(raster)) as stack, MemoryFile(ext=".vrt") as memory:
        rasterio.shutil.copy(stack, memory.name, driver="VRT")
        root = ElementTree.fromstring(memory.read())  # nosec B314
    for element in list(root):
        if element.tag not in _GEOREFERENCING and element.get("domain") != "RPC":
            root.remove(element)
    path, add = path_from(folder, raster), ElementTree.SubElement
    band = add(root, "VRTRasterBand", dataType="Float32", band="1")
    description = add(band, "Description")
    add(band, "NoDataValue").text = "nan"
    source = add(band, "SimpleSource")
    add(source, "SourceFilename", relativeToVRT=str(int(not os.path.isabs(path)))).text = path
    source_band = add(source, "SourceBand")
    for number, name in enumerate(names, 1):
        description.text, source_band.text = name, str(number)
        yield ElementTree.tostring(root, encoding="unicode")


def _view(title: str, rasters: Files, folder: Path, names: Sequence[str]) -> View:
    """Return the view of these rasters, and write the classes' VRTs that `folder` lacks.

    A VRT's name has a checksum of its text. So when a result is replaced, a layer that a project
    has kept does not come to show another class.
    """
    by_class: dict[str, list[Path]] = {key: [] for key in ("abundance", "change") if key in rasters}
    with staged([], overwrite=True) as staging:
        for key, paths in by_class.items():
            for name, text in zip(names, _band_texts(rasters[key], folder, names)):
                plain_name = re.sub(r"[^A-Za-z0-9]+", "_", name)[:24]
                paths.append(folder / f"{key}.{plain_name}-{zlib.crc32(text.encode()):08x}.vrt")
                if not paths[-1].exists():
                    staging.reserve(paths[-1]).write_text(text, "utf-8")
    return View(title, rasters, by_class)


def _views(result: Result, folder: Path, progress: Progress) -> list[View]:
    count, names, scenes = len(result.scenes), result.materials.names, []
    titles = date_titles(result) if result.are_dates else result.stems
    folders = [folder / name for name in folder_names(result.stems)] if count > 1 else [folder]
    for number, scene in enumerate(result.scenes):
        path = folders[number] / SCENE_FILES["dominant"]
        classes = _class_map(result, scene, path, subprogress(progress, number, number + 1, count))
        rasters = {key: path for key, path in scene.files.items() if key in MOSAIC_FILES}
        scenes.append(rasters | {"dominant": classes})
    grids = [scene.grid for scene in result.scenes]
    places = mosaic_places(grids)
    if places is None or result.are_dates:
        return [_view(*parts, names) for parts in zip(titles, scenes, folders)]
    keys = [key for key in MOSAIC_FILES if all(key in rasters for rasters in scenes)]
    mosaics = {key: folder / MOSAIC_FILES[key] for key in keys}
    with staged([], overwrite=True) as staging:
        for key, path in mosaics.items():
            # Only a mosaic in the result's own folder can stand for the result.
            if folder != result.folder and (own := result.folder / path.name).exists():
                mosaics[key] = own
                continue
            tiles = [rasters[key] for rasters in scenes]
            text = mosaic_text(folder, tiles, grids, places, tiles[0])
            if not (path.exists() and path.read_text("utf-8") == text):
                staging.reserve(path).write_text(text, "utf-8")
    return [_view(f"{count} tiles", mosaics, folder, names)]


def views_of(result: Result, progress: Progress) -> list[View]:
    """Return one view for a scene or for adjacent tiles, and otherwise one for each input."""
    try:
        return _views(result, result.folder, progress)
    except OutputError:  # the result is on a disk that cannot be written to
        return _views(result, Path(tempfile.mkdtemp(prefix="rrlbs-")), progress)
