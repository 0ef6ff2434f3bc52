"""Read a stored result of any release, and its model.

A result is named by its folder or by its abundance raster. `read_index` lists its files,
`read_result` opens its maps, and `read_model` loads its model. Releases before 0.3.0 saved no
model, so theirs is rebuilt from the result's tables.
"""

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
from ..limits import MAX_MODEL_BYTES, MAX_SIDECAR_BYTES
from ..model.materials import Materials
from ..model.model import BASELINE_PIXELS, Baseline, Model
from ..model.storage import model_from_text
from ..notices import InputError, Warn, fault_of, no_warning
from ..outputs import BOUNDS, CLASS_FILE, MAPS, MOSAIC_FILES, RASTERS, SCENE_FILES, SHARED_FILES
from ..unmixing.abundance import Inversion, LinearEstimator
from ..unmixing.methods import GINI
from .description import Index, from_text, request_of
from .result import Files, Result, SceneResult, require_file
from .writer import DESCRIPTION_DOMAIN

_ABUNDANCE, _RUN = SCENE_FILES["abundance"], SHARED_FILES["run"]
#: The least weight of a band that was used. `bands.csv` may round one to zero.
LEAST_WEIGHT = 1e-8
_REBUILT_MODEL_NOTE = (
    "This result is from a release that saved no model. Its endmembers and band weights were used, "
    "with the limits on brightness set from this scene, and there are no intervals. Run it again "
    "to get a whole model."
)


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
    """Return `run.json`, or a minimal record if the folder has only maps and spectra."""
    if (folder / _RUN).exists():
        return json.loads(read_text(folder / _RUN, MAX_SIDECAR_BYTES))
    unknown = {"job": "unmix", "command": "", "options": {}, "seed": 0}
    return unknown | {"inputs": [{"path": folder.name, "masks": 0}], "outputs": [_ABUNDANCE]}


def _index_of_folder(folder: Path, warn: Warn) -> Index:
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


def _find_index(path: Path, warn: Warn) -> Index:
    if path.name in MOSAIC_FILES.values():
        return _index_of_folder(path.parent, warn)
    if path.name in SCENE_FILES.values() or CLASS_FILE.fullmatch(path.name):
        path = path.with_name(_ABUNDANCE)  # any of its maps stands for a result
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
    return _index_of_folder(folder.parent if is_one_of_several and not has_table else folder, warn)


def _read_scene(stem: str, files: Files, count: int, warn: Warn) -> SceneResult:
    """Return an input's result, with the rasters that are there and go with the abundance."""
    with gdal.reading(str(files["abundance"])) as raster:
        grid, kept = Grid.of(raster), {}
    for key in filter(lambda key: key in files and files[key].exists(), MAPS):
        with gdal.reading(str(files[key])) as raster:
            band_count = len(RASTERS[key].bands or range(count))
            fits = raster.count == band_count and Grid.of(raster).same_place(grid)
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
    """Return the materials, record and file names that a result folder or raster lists."""
    path = Path(os.path.abspath(source))
    require_file(path)
    try:
        index = _find_index(path, warn)
        if len(index.record["inputs"]) < len(index.scenes):
            raise ValueError("some maps are of no input")
    except (ValueError, KeyError, TypeError, IndexError):
        raise InputError(f"The record of the run in {path} is damaged. Run it again.") from None
    return index


@fault_of("result")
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
        scenes=[_read_scene(*index.scenes[number], count, warn) for number in present],
        files={key: path for key, path in index.files.items() if path.exists()},
    )


def one_date(source: str | Path | Result, warn: Warn) -> Result:
    """Return a result. If it has several dates, return the one that `source` names."""
    result = source if isinstance(source, Result) else read_result(source, warn)
    if not result.are_dates:
        return result
    path = None if isinstance(source, Result) else Path(os.path.abspath(source))
    if path and CLASS_FILE.fullmatch(path.name):
        path = path.parent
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


def _model_from_file(path: Path) -> Model:
    if not path.exists():
        raise InputError(f"{path} is missing. Put it back, or run the job that made it again.")
    if path.stat().st_size > MAX_MODEL_BYTES:
        raise InputError(
            f"{path} has {path.stat().st_size / 2**20:.0f} MB, and no model is larger than "
            f"{MAX_MODEL_BYTES // 2**20} MB. Restore it from a copy, or run the job that made it "
            "again."
        )
    try:
        return model_from_text(path.read_bytes().decode("utf-8-sig", "replace"), str(path))
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}. Check its permissions.") from None


def _model_from_tables(index: Index) -> Model:
    """Rebuild the model of endmembers. Simulated pixels stand in for those of its scene."""
    materials, options = index.materials, index.record["options"]
    used, rng = materials.used, np.random.default_rng(0)
    noise_weights = np.sqrt(np.fmax(materials.weights[used], LEAST_WEIGHT))
    level = float(np.abs(materials.endmembers[used]).max()) or 1.0
    endmembers = materials.endmembers[used] * noise_weights[:, None] / level
    fixed = options.get("brightness") == "fixed" or options.get("method") == "vca"
    inversion = Inversion(endmembers, np.ones(len(endmembers)), np.inf if fixed else 0)
    estimator = LinearEstimator.of(inversion)

    # Without `bands.csv`, the residual is taken to be that of a usual real scene.
    residuals = np.nan_to_num(materials.residuals[used] * noise_weights / level, nan=0.02)
    pixels = endmembers @ rng.dirichlet(np.full(estimator.count, 0.5), BASELINE_PIXELS).T
    pixels += residuals[:, None] * rng.normal(size=pixels.shape)
    return Model(
        materials=materials,
        estimator=estimator,
        noise_weights=noise_weights,
        level=level,
        sigma=(options.get("sigma") or level**2) / level**2,
        baseline=Baseline.of(estimator, pixels, np.ones(BASELINE_PIXELS, bool)),
        notes=(_REBUILT_MODEL_NOTE,),
        calibrated=fixed,
    )


def _were_merged(before: Materials, after: Materials, members: Array) -> bool:
    """Say whether each spectrum `after` a merge is a mean of its members `before` it."""
    if len(before.names) != members.shape[1] or not np.array_equal(before.used, after.used):
        return False
    for group, mean in zip(members, after.endmembers[after.used].T):
        spectra = before.endmembers[before.used][:, group]
        error = mean - spectra @ np.linalg.lstsq(spectra, mean, rcond=None)[0]
        if np.linalg.norm(error) > 1e-6 * np.linalg.norm(mean):
            return False
    return True


def _rebuild_merged_model(index: Index, path: Path, warn: Warn) -> Model:
    """Rebuild a merged model from the result that it was merged from, if that is still there."""
    source = Path(index.record["merged"]["result"])
    members = np.arange(len(index.materials.names))[:, None] == index.record["merged"]["into"]
    moved_along = (path if path.is_dir() else path.parent).parent / source.name
    for place in dict.fromkeys([source.absolute(), moved_along]):
        with suppress(InputError, RecursionError):
            model = read_model(place, warn)
            if _were_merged(model.materials, index.materials, members):
                return model.merged(index.materials, members)
    raise InputError(
        f"{path} has no model, and the result that it was merged from ({source}) is gone, has "
        "changed or has none either. Run unmix and merge again."
    )


def _has_stale_model(folder: Path) -> bool:
    """Say whether a release that saves no model has since written a result into the folder."""
    with suppress(InputError, ValueError, KeyError, TypeError):
        if (folder / SHARED_FILES["run"]).exists():
            return SHARED_FILES["model"] not in read_run(folder)["outputs"]
    return False


def read_model(source: str | Path, warn: Warn) -> Model:
    """Return the model of a result folder or an abundance raster, or that in a model file."""
    path = Path(os.path.abspath(source))
    if path.name in SHARED_FILES.values() and path.name != SHARED_FILES["model"]:
        path = path.parent  # a table stands for its result
    elif path.suffix.lower() == ".json" and not path.is_dir():
        return _model_from_file(path)
    elif path.suffix.lower() == ".nc":
        raise InputError(
            f"{path} is a netCDF file. Pass the result's folder, or in Python the Dataset that "
            "xarray.open_dataset gives."
        )
    if (path / SHARED_FILES["model"]).exists() and not _has_stale_model(path):
        return _model_from_file(path / SHARED_FILES["model"])
    index = read_index(path, warn)
    if "model" in index.files:
        return _model_from_file(index.files["model"])
    if "classes" in index.record["options"]:
        raise InputError(
            f"{path} is a cover result from a release that saved no model. Run cover again, and "
            "apply the new result."
        )
    return (
        _rebuild_merged_model(index, path, warn)
        if "merged" in index.record
        else _model_from_tables(index)
    )


def model_files(source: str | Path) -> list[Path]:
    """Return the files of the result that a model is read from. No output may replace them."""
    with suppress(InputError):
        index = read_index(source, no_warning)
        groups = (index.files, *(files for _, files in index.scenes))
        return [path for files in groups for path in files.values()]
    return [Path(source), Path(source, SHARED_FILES["model"])]


@fault_of("model")
def given_model(source: str | Path | Model, warn: Warn) -> tuple[Model, str, list[Path]]:
    """Return the model that a job is to apply, what to call it, and its `model_files`."""
    if isinstance(source, Model):
        model, title, files = source, "the given result", []
    else:
        model, title, files = read_model(source, warn), os.path.abspath(source), model_files(source)
    for note in model.notes:
        warn("model-limitation", note)
    return model, title, files
