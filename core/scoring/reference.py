"""A table of endmembers and perhaps their abundance: a reference, or a result to score."""

from __future__ import annotations

import os
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from rasterio.windows import Window

from ..arrays import Array
from ..io import gdal
from ..io.grid import Grid
from ..io.libraries.read import ENDMEMBER_TABLE, read_library
from ..io.text import Warn
from ..notices import InputError
from ..outputs import SCENE_FILES

ABUNDANCE_RASTER = SCENE_FILES["abundance"]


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
