"""The library formats. Each is a module with `recognises(file)` and `read(file)`."""

from __future__ import annotations

import os
from dataclasses import replace
from pathlib import Path

import numpy as np

from ...files import envi
from ...files.delivery import Delivery
from ...files.text import Warn, no_warning
from ...notices import InputError
from ..file import LibraryFile
from ..gaps import zeros_as_gaps
from ..spectrum import Library, Spectrum, tidy_name, unique_names
from . import (
    asd,
    delimited,
    ecostress,
    enmapbox,
    envi_library,
    envi_plot,
    spectral_evolution,
    svc,
    usgs,
    workbook,
)

#: The first that recognises a file reads it. Those that need its text come after the others.
FORMATS = (
    workbook,
    enmapbox,
    envi_library,
    asd,
    svc,
    spectral_evolution,
    usgs,
    envi_plot,
    ecostress,
    delimited,
)
_ENVI = (".sli", ".esl")
ENDMEMBER_TABLE = "endmembers.csv"


def read_library(source: str | os.PathLike[str] | Library, warn: Warn = no_warning) -> Library:
    """Read a file of any format, a folder of such files, or a result folder."""
    if isinstance(source, Library):
        return source
    path = Path(os.path.abspath(source))
    if (path / ENDMEMBER_TABLE).is_file():
        path /= ENDMEMBER_TABLE
    files = _library_files(path) if path.is_dir() else [path]
    spectra: list[Spectrum] = []
    for file in files:
        try:
            found = _read_file(file, warn)
            folder = {"folder": file.parent.name} if file.parent != path != file else {}
            spectra += [
                replace(spectrum, attributes=spectrum.attributes | folder) for spectrum in found
            ]
        except InputError as error:
            if len(files) == 1:
                raise
            warn(f"{file.name} was left out of the library. {error}")
    for spectrum in spectra:
        if np.isnan(spectrum.values).all():
            warn(f"{tidy_name(spectrum.name)!r} in {path.name} has no values, and was left out.")
    spectra = [spectrum for spectrum in spectra if not np.isnan(spectrum.values).all()]
    if not spectra:
        raise InputError(
            f"{path} holds no spectra. Pass a table, a spectral library or a folder of spectra."
        )
    if path.stem != Path(ENDMEMBER_TABLE).stem:  # a result's zeros were fitted
        spectra = zeros_as_gaps(spectra, warn)
    names = unique_names(tidy_name(spectrum.name) or path.stem for spectrum in spectra)
    if path.suffix.lower() == ".hdr":
        files.append(envi.find_data(path))
    files += filter(None, map(envi.find_header, files[:]))
    files += [file.with_suffix(".csv") for file in files if file.suffix.lower() in _ENVI]
    named = [
        replace(
            spectrum,
            name=name,
            attributes={"name": tidy_name(spectrum.name) or name} | spectrum.attributes,
        )
        for spectrum, name in zip(spectra, names)
    ]
    return Library(path, named, files)


def _library_files(folder: Path) -> list[Path]:
    """Return the files in and below a folder, without those that only go with another."""
    files = [folder / name for name in Delivery(folder).names]
    stems = {file.with_suffix("") for file in files if file.suffix.lower() in _ENVI}
    headers = set(filter(None, (envi.find_header(f) for f in files if f.suffix.lower() != ".hdr")))
    return [
        file
        for file in files
        if file not in headers
        and not file.name.lower().endswith(("ancillary.txt", ".gpkg-wal", ".gpkg-shm"))
        # The EnMAP-Box keeps a library's classes in a table of the same name.
        and not (file.suffix.lower() == ".csv" and file.with_suffix("") in stems)
    ]


def _read_file(path: Path, warn: Warn) -> list[Spectrum]:
    file = LibraryFile(path, warn)
    return next(entry for entry in FORMATS if entry.recognises(file)).read(file)
