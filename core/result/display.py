"""What a GIS shows of a stored result: a raster for each map, whatever the number of tiles.

The class map and the mosaics are derived on first use, so any release's result can be shown.
"""

from __future__ import annotations

import tempfile
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from ..monitor import Progress, subprogress
from ..notices import OutputError
from ..outputs import MOSAIC_FILES, SCENE_FILES, dominant_material
from .destinations import folder_names
from .mosaic import mosaic_places, mosaic_text
from .result import Files, Result, SceneResult, strips_of
from .sinks import new_raster
from .staging import staged


@dataclass(frozen=True)
class View:
    """The rasters of one scene, or of a mosaic."""

    title: str
    rasters: Files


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
            writer.finish()
    return path


def _views(result: Result, folder: Path, progress: Progress) -> list[View]:
    count, views = len(result.scenes), []
    titles = date_titles(result) if result.are_dates else result.stems
    for number, (scene, name) in enumerate(zip(result.scenes, folder_names(result.stems))):
        path = (folder / name if count > 1 else folder) / SCENE_FILES["dominant"]
        classes = _class_map(result, scene, path, subprogress(progress, number, number + 1, count))
        rasters = {key: path for key, path in scene.files.items() if key in MOSAIC_FILES}
        views.append(View(titles[number], rasters | {"dominant": classes}))
    grids = [scene.grid for scene in result.scenes]
    places = mosaic_places(grids)
    if places is None or result.are_dates:
        return views
    keys = [key for key in MOSAIC_FILES if all(key in view.rasters for view in views)]
    mosaics = {key: folder / MOSAIC_FILES[key] for key in keys}
    with staged([], overwrite=True) as staging:
        for key, path in mosaics.items():
            tiles = [view.rasters[key] for view in views]
            text = mosaic_text(folder, tiles, grids, places, tiles[0])
            if not (path.exists() and path.read_text("utf-8") == text):
                staging.reserve(path).write_text(text, "utf-8")
    return [View(f"{count} tiles", mosaics)]


def views_of(result: Result, progress: Progress) -> list[View]:
    """Return one view for a scene or for adjacent tiles, and otherwise one for each input."""
    try:
        return _views(result, result.folder, progress)
    except OutputError:  # the result is on a disk that cannot be written to
        return _views(result, Path(tempfile.mkdtemp(prefix="rrlbs-")), progress)
