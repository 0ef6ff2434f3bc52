"""Read back a result of any release, from its folder or from its abundance raster."""

from __future__ import annotations

import csv
import json
import os
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from ..arrays import Array
from ..io import envi, gdal
from ..io.grid import Grid
from ..io.libraries.library import Library
from ..io.libraries.read import read_library
from ..io.text import read_text
from ..limits import MAX_SIDECAR_BYTES
from ..model.materials import Materials
from ..notices import InputError, Warn
from ..outputs import BOUNDS, MAPS, MOSAIC_FILES, RASTERS, SCENE_FILES, SHARED_FILES
from ..unmixing.methods import GINI
from .description import Index, from_text, request_of
from .result import Files, Result, SceneResult, require_file
from .writer import DESCRIPTION_DOMAIN

_ABUNDANCE, _RUN = SCENE_FILES["abundance"], SHARED_FILES["run"]


def band_table(folder: Path, count: int) -> tuple[Array, Array, Array]:
    """Return each band's reason, weight and residual, or blanks if `bands.csv` does not tell."""
    try:
        text = read_text(folder / SHARED_FILES["bands"], MAX_SIDECAR_BYTES)
        rows = list(csv.DictReader(text.split("\n")))
        if len(rows) == count:
            numbers = np.array(
                [[envi.to_number(r["weight"]), envi.to_number(r["residual"])] for r in rows]
            )
            return np.array([row["reason"] for row in rows], object), numbers[:, 0], numbers[:, 1]
    except (InputError, KeyError, csv.Error):
        pass
    return np.full(count, "", object), np.ones(count), np.full(count, np.nan)


def read_run(folder: Path) -> dict[str, Any]:
    """Return `run.json`, or what stands in for it where only the maps and spectra were kept."""
    if (folder / _RUN).exists():
        return json.loads(read_text(folder / _RUN, MAX_SIDECAR_BYTES))
    unknown = {"job": "unmix", "command": "", "options": {}, "seed": 0}
    return unknown | {"inputs": [{"path": folder.name, "masks": 0}], "outputs": [_ABUNDANCE]}


def _from_folder(folder: Path, warn: Warn) -> Index:
    files = {key: folder / name for key, name in SHARED_FILES.items()}
    if not files["endmembers"].is_file():
        raise InputError(
            f"{folder} has no {files['endmembers'].name}. Pass a result folder, or the abundance "
            "raster of a run in QGIS."
        )
    run, spectra = read_run(folder), read_library(files["endmembers"], warn).spectra
    if SHARED_FILES["model"] not in run["outputs"]:
        del files["model"]
    stems = [Path(name).parent.name for name in run["outputs"] if Path(name).name == _ABUNDANCE]
    places = [folder / stem for stem in stems]
    if not any(stems):
        stems, places = [gdal.stem(run["inputs"][0]["path"])], [folder]
    names, first = [spectrum.name for spectrum in spectra], spectra[0]
    if files["library"].exists():  # only this has the widths
        first = replace(first, widths=read_library(files["library"], warn).spectra[0].widths)
    scene_files = [{key: place / name for key, name in SCENE_FILES.items()} for place in places]
    guidance_name = GINI
    if scene_files[0]["guidance"].exists():
        with gdal.reading(str(scene_files[0]["guidance"])) as raster:
            guidance_name = raster.descriptions[0]
    colours = run["colours"] if run.get("names") == names and "colours" in run else []
    table = first.wavelengths, first.widths, np.column_stack([one.values for one in spectra])
    materials = Materials(
        names, [], colours, *table, *band_table(folder, len(first.values)), guidance_name
    )
    return Index(materials.with_legend(), request_of(run), files, list(zip(stems, scene_files)))


def _index(path: Path, warn: Warn) -> Index:
    if path.name in MOSAIC_FILES.values():
        return _from_folder(path.parent, warn)
    if path.name in SCENE_FILES.values():  # any of its maps stands for a result
        path = path.with_name(_ABUNDANCE)
    raster = path / _ABUNDANCE if path.is_dir() else path
    if raster.exists():
        with gdal.reading(str(raster)) as maps:
            text = maps.tags(ns=DESCRIPTION_DOMAIN).get("result")
        if text:
            return from_text(text, raster)
    if not path.is_dir() and path.name != _ABUNDANCE:
        raise InputError(
            f"{path} is not the abundance of a result, or is one that QGIS saved with release "
            f"0.1.0. Run it again, or put it into a folder as {_ABUNDANCE}, with endmembers.csv."
        )
    folder = raster.parent
    is_one_of_several = not (folder / _RUN).exists() and (folder.parent / _RUN).exists()
    has_table = (folder / SHARED_FILES["endmembers"]).exists()
    return _from_folder(folder.parent if is_one_of_several and not has_table else folder, warn)


def _scene(stem: str, files: Files, count: int, warn: Warn) -> SceneResult:
    """Return an input's result, with the rasters that are there and go with the abundance."""
    with gdal.reading(str(files["abundance"])) as raster:
        grid, kept = Grid.of(raster), {}
    for key in filter(lambda key: key in files and files[key].exists(), MAPS):
        with gdal.reading(str(files[key])) as raster:
            fits = raster.count == len(RASTERS[key].bands or range(count)) and Grid.of(
                raster
            ).same_place(grid)
        if fits:
            kept[key] = files[key]
        elif key == "abundance":
            raise InputError(
                f"{files[key]} does not have a band for each of the {count} endmembers. Pass a "
                "folder whose files are from one run."
            )
        else:
            warn(
                "stale-raster",
                f"{files[key]} is from another run than the abundance, and was left out.",
            )
    if len(kept.keys() & BOUNDS) == 1:
        warn(
            "bound-missing",
            "Only one of the two rasters of bounds is there, so the intervals were left out.",
        )
        kept = {key: path for key, path in kept.items() if key not in BOUNDS}
    return SceneResult(stem, grid, kept)


def read_index(source: str | Path, warn: Warn) -> Index:
    """Return what a result folder or an abundance raster says of its result."""
    path = Path(os.path.abspath(source))
    require_file(path)
    try:
        index = _index(path, warn)
        if len(index.record["inputs"]) < len(index.scenes):
            raise ValueError("some maps are of no input")
    except (ValueError, KeyError, TypeError, IndexError):
        raise InputError(f"The record of the run in {path} is damaged. Run it again.") from None
    return index


def read_result(source: str | Path, warn: Warn) -> Result:
    """Return a result with only the files that are still there. Its model is not read."""
    index = read_index(source, warn)
    rasters = [files["abundance"] for _, files in index.scenes]
    present = [number for number, raster in enumerate(rasters) if raster.exists()]
    lost = [raster for raster in rasters if not raster.exists()]
    if not present:
        raise InputError(f"{source} has no {_ABUNDANCE}. Put it back, or run it again.")
    if lost:
        warn(
            "maps-missing",
            f"{len(lost)} of the scenes' maps are gone, such as {lost[0]}, and were left out.",
        )
    if isinstance(failed := index.record.get("failed"), dict) and failed:
        warn(
            "scene-failed",
            f"{len(failed)} of the scenes could not be mapped, such as {next(iter(failed))}, so "
            "the maps and areas leave out their ground.",
        )
    count = len(index.materials.names)
    return Result(
        materials=index.materials,
        record=index.record | {"inputs": [index.record["inputs"][number] for number in present]},
        scenes=[_scene(*index.scenes[number], count, warn) for number in present],
        files={key: path for key, path in index.files.items() if path.exists()},
    )


def one_date(source: str | Path | Result, warn: Warn) -> Result:
    """Return a result, or of several dates the one whose folder or map is named."""
    result = source if isinstance(source, Result) else read_result(source, warn)
    if not result.are_dates:
        return result
    path = None if isinstance(source, Result) else Path(os.path.abspath(source))
    for number, scene in enumerate(result.scenes):
        if any(path in (file, file.parent) for file in scene.files.values()):
            return result.only(number)
    warn(
        "first-date-used",
        f"The result has several dates, and only the first, {result.stems[0]}, was used. For "
        "another, give its folder within the result.",
    )
    return result.only(0)


def with_result_details(library: Library) -> Library:
    """Add what a result says of its table of spectra: their colours, and whether they are means."""
    with suppress(InputError, ValueError, KeyError, TypeError):
        run = read_run(library.path.parent)
        if library.path.name in run["outputs"]:
            colours = dict(zip(run["names"], run.get("colours", ())))
            spectra = [
                replace(one, attributes=one.attributes | {"colour": colours.get(one.name, "")})
                for one in library.spectra
            ]
            return replace(library, spectra=spectra, mean_spectra=request_of(run)["mean_spectra"])
    return library
