"""Score a result against known endmembers, by the paper's spectral angle (SAD) and RMSE."""

from __future__ import annotations

import os
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from rasterio.windows import Window

from ..arrays import Array
from ..io import gdal
from ..io.grid import Grid, strips
from ..io.libraries.read import ENDMEMBER_TABLE, read_library
from ..io.text import write_table
from ..monitor import Monitor
from ..notices import InputError, Warn
from ..outputs import SCENE_FILES
from ..result.staging import staged
from ..result.writer import RasterWriter
from ..spectra.similarity import match, to_peak_fractions
from .scores import Evaluation

ABUNDANCE_RASTER = SCENE_FILES["abundance"]
#: A result must not look good by leaving out the bands that it gets wrong.
LEAST_COVERAGE = 0.95
FILES = {"table": "evaluation.csv", "error_map": "error.tif"}


@dataclass(frozen=True)
class Reference:
    """Endmembers by band number, and where their fractions are."""

    table: Path
    names: list[str]
    spectra: Array  #: (bands, K) from band 1 on, NaN where a band is left out
    raster: str | None = None
    grid: Grid | None = None
    #: Whether the fractions are those of endmembers scaled to a peak of 1, and not areas.
    peak: bool = False

    @property
    def files(self) -> list[str]:
        """The files that it is read from."""
        return [str(self.table), *([self.raster] if self.raster else [])]

    def fractions(self, window: Window | None = None) -> Array:
        """Return (K, rows, columns), NaN for no-data."""
        with gdal.reading(str(self.raster)) as raster:
            return raster.read(window=window, masked=True).astype(float).filled(np.nan)


def read_reference(source: str | Path, warn: Warn, raster: str | None = None) -> Reference:
    """Read a folder, or a table of endmembers with the given raster."""
    path = Path(os.path.abspath(source))
    if path.is_dir():
        if not (path / ENDMEMBER_TABLE).is_file():
            raise InputError(
                f"{path} has no {ENDMEMBER_TABLE}. Pass a folder with that table and, if there "
                f"are maps, {ABUNDANCE_RASTER}."
            )
        if raster is None and (path / ABUNDANCE_RASTER).exists():
            raster = str(path / ABUNDANCE_RASTER)
    library = read_library(path, warn)
    first, names = library.spectra[0], [spectrum.name for spectrum in library.spectra]
    numbers = 1 + np.arange(len(first.values)) if first.bands is None else first.bands.astype(int)
    if not 1 <= numbers.min() <= numbers.max() <= 100_000:
        raise InputError(f"The band numbers in {library.path} must count from 1. Correct them.")
    spectra = np.full((numbers.max(), len(names)), np.nan)
    spectra[numbers - 1] = np.column_stack([spectrum.values for spectrum in library.spectra])
    if raster is None:
        return Reference(library.path, names, spectra)
    raster = gdal.resolve(raster)
    with gdal.reading(raster) as maps:
        if maps.count != len(names):
            raise InputError(
                f"{raster} has {maps.count} bands, but {library.path} has {len(names)} endmembers. "
                "Pass a table and a raster from the same run."
            )
        peak = maps.tags().get("fractions") == "peak"
        return Reference(library.path, names, spectra, raster, Grid.of(maps), peak)


@dataclass(frozen=True)
class Pairing:
    """For each of the reference's endmembers, its partner in the result and their angle."""

    order: Array
    angles: Array
    #: The result's peaks, if its fractions must be converted to the reference's convention.
    peaks: Array | None

    def comparable(self, fractions: Array) -> Array:
        """Return a result's fractions in the reference's order and convention."""
        if self.peaks is not None:
            fractions = to_peak_fractions(fractions, self.peaks)
        return fractions[self.order]


def pair_up(spectra: Array, reference: Reference, is_peak: bool = False) -> Pairing:
    """Match (bands, K) spectra to the reference's one to one, by band number."""
    if spectra.shape[1] != len(reference.names):
        raise InputError(
            f"The result has {spectra.shape[1]} endmembers, but the reference has "
            f"{len(reference.names)}. Unmix again with {len(reference.names)}."
        )
    wanted = np.flatnonzero(np.isfinite(reference.spectra).all(axis=1))
    shared = np.intersect1d(wanted, np.flatnonzero(np.isfinite(spectra).all(axis=1)))
    if len(shared) < max(LEAST_COVERAGE * len(wanted), 1):
        raise InputError(
            f"The result has values for only {len(shared)} of the reference's {len(wanted)} bands. "
            "Check that both are of the same scene, and leave out fewer bands."
        )
    if is_peak and not reference.peak:
        raise InputError(
            "The result's fractions are by peak and the reference's by area. Swap them."
        )
    peaks = spectra[shared].max(axis=0) if reference.peak and not is_peak else None
    return Pairing(*match(reference.spectra[shared], spectra[shared]), peaks)


def check_same_grid(grid: Grid, reference: Reference) -> None:
    """Refuse a reference on another grid. One with no georeferencing is judged by its size."""
    theirs = reference.grid or grid
    if (grid.height, grid.width) != (theirs.height, theirs.width):
        difference = f"{grid.width} × {grid.height} pixels against {theirs.width} × {theirs.height}"
    elif grid.crs and theirs.crs and grid.crs != theirs.crs:
        difference = "their CRS is not the same"
    elif grid.transform and theirs.transform and not grid.same_place(theirs):
        difference = "their origin or pixel size is not the same"
    else:
        return
    raise InputError(
        f"The grids of the result and of {reference.raster} differ: {difference}. "
        "Warp the reference to the scene's grid."
    )


def score_endmembers(
    result: str | Path,
    reference: str | Path,
    outputs: dict[str, Path],
    overwrite: bool,
    monitor: Monitor,
    abundance: str | None = None,
) -> Evaluation:
    """Compare two folders, and write the `FILES` that have a path in `outputs`.

    `result` may also be a table of endmembers, with its maps in `abundance`.
    """
    found, wanted = (
        read_reference(result, monitor.warn, abundance),
        read_reference(reference, monitor.warn),
    )
    pairing = pair_up(found.spectra, wanted, found.peak and wanted.raster is not None)
    scores = Evaluation(
        wanted.names, [found.names[i] for i in pairing.order], pairing.angles.tolist()
    )
    if wanted.grid and not found.grid:
        monitor.warn(
            "no-abundance", "The result has no abundance raster, so only its spectra were scored."
        )
    with staged(found.files + wanted.files, overwrite) as staging:
        table = staging.reserve(outputs["table"]) if "table" in outputs else None
        if found.grid and wanted.grid:
            check_same_grid(found.grid, wanted)
            writer = None
            if "error_map" in outputs:
                writer = RasterWriter(staging, outputs["error_map"], found.grid)
            scores.rmse = _compare_maps(found, wanted, found.grid, pairing, writer, monitor)
        if table:
            write_table(table, ("name", "matched", "sad", "rmse"), scores.rows())
    scores.files = {
        key: outputs[key] for key in (FILES if scores.rmse else ["table"]) if key in outputs
    }
    return scores


def _compare_maps(
    found: Reference,
    wanted: Reference,
    grid: Grid,
    pairing: Pairing,
    writer: RasterWriter | None,
    monitor: Monitor,
) -> list[float]:
    """Return each endmember's RMSE, and write the paper's error map e_n = ‖a_n - â_n‖."""
    if writer:
        writer.create(["abundance error"])
    totals, compared, lacking = np.zeros(len(wanted.names)), 0, 0
    with monitor.stage("comparing", 0, 1) as progress:
        for window in strips(grid):
            progress(window.row_off / grid.height)
            truth = wanted.fractions(window)
            squares = (pairing.comparable(found.fractions(window)) - truth) ** 2
            both = np.isfinite(squares).all(axis=0)
            totals += squares[:, both].sum(axis=1)
            compared += both.sum()
            lacking += (np.isfinite(truth).all(axis=0) & ~both).sum()
            if writer:
                writer.write(window, np.sqrt(squares.sum(axis=0, keepdims=True)).astype(np.float32))
    if not compared:
        raise InputError("No pixel is valid in both the result and the reference. Check the masks.")
    if lacking:
        monitor.warn(
            "pixels-missing",
            f"The result lacks {lacking:,} of the reference's pixels. RMSE is over the rest.",
        )
    if writer:
        writer.finish()
    return np.sqrt(totals / compared).tolist()
