"""Read a result's model: from its file, or from the tables of a release that saved none."""

from __future__ import annotations

import os
from contextlib import suppress
from pathlib import Path

import numpy as np

from ..arrays import Array
from ..limits import MAX_MODEL_BYTES
from ..model.materials import Materials
from ..model.model import BASELINE_PIXELS, Baseline, Model
from ..model.storage import model_from_text
from ..notices import InputError, Warn, no_warning
from ..outputs import SHARED_FILES
from ..unmixing.abundance import Inversion, LinearEstimator
from .description import Index
from .reader import read_index, read_run

#: The least weight of a band that was used. `bands.csv` may round one to zero.
LEAST_WEIGHT = 1e-8
_FROM_TABLES = (
    "This result is from a release that saved no model. Its endmembers and band weights were used, "
    "with the limits on brightness set from this scene, and there are no intervals. Run it again "
    "to get a whole model."
)


def _from_file(path: Path) -> Model:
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


def _from_tables(index: Index) -> Model:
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
        notes=(_FROM_TABLES,),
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


def _before_merging(index: Index, path: Path, warn: Warn) -> Model:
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


def _is_stale(folder: Path) -> bool:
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
        return _from_file(path)
    elif path.suffix.lower() == ".nc":
        raise InputError(
            f"{path} is a netCDF file. Pass the result's folder, or in Python the Dataset that "
            "xarray.open_dataset gives."
        )
    if (path / SHARED_FILES["model"]).exists() and not _is_stale(path):
        return _from_file(path / SHARED_FILES["model"])
    index = read_index(path, warn)
    if "model" in index.files:
        return _from_file(index.files["model"])
    if "classes" in index.record["options"]:
        raise InputError(
            f"{path} is a cover result from a release that saved no model. Run cover again, and "
            "apply the new result."
        )
    return _before_merging(index, path, warn) if "merged" in index.record else _from_tables(index)


def model_files(source: str | Path) -> list[Path]:
    """Return the files of the result that a model is read from. No output may replace them."""
    with suppress(InputError):
        index = read_index(source, no_warning)
        groups = (index.files, *(files for _, files in index.scenes))
        return [path for files in groups for path in files.values()]
    return [Path(source), Path(source, SHARED_FILES["model"])]


def given_model(source: str | Path | Model, warn: Warn) -> tuple[Model, str, list[Path]]:
    """Return the model that a job is to apply, what to call it, and its `model_files`."""
    if isinstance(source, Model):
        model, title, files = source, "the given result", []
    else:
        model, title, files = read_model(source, warn), os.path.abspath(source), model_files(source)
    for note in model.notes:
        warn("model-limitation", note)
    return model, title, files
