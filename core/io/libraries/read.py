"""Read a library of any format, or earthlib's spectra of the standard classes."""

from __future__ import annotations

import os
from dataclasses import replace
from pathlib import Path

import numpy as np

from ...dependencies import require_spectra
from ...legend import BARE_CLASS, BUILT_CLASS, DRY_CLASS, GREEN_CLASS
from ...notices import InputError, Warn, no_warning
from .. import envi
from ..delivery import Delivery
from . import instruments, published, software, tables
from .library import Library, LibraryFile, Spectrum, tidy_name, unique_names, zeros_as_gaps

#: The first format that recognises a file reads it. Binary formats come before text formats.
FORMATS = (
    (tables.is_workbook, tables.read_workbook),
    (software.is_enmapbox, software.read_enmapbox),
    (software.is_envi_library, software.read_envi_library),
    (instruments.is_asd, instruments.read_asd),
    (instruments.is_svc, instruments.read_svc),
    (instruments.is_spectral_evolution, instruments.read_spectral_evolution),
    (published.is_usgs, published.read_usgs),
    (software.is_envi_plot, software.read_envi_plot),
    (published.is_ecostress, published.read_ecostress),
    (tables.is_delimited, tables.read_delimited),
)
_ENVI_SUFFIXES = (".sli", ".esl")
ENDMEMBER_TABLE = "endmembers.csv"

#: The attribute that holds the class in the `standard_library`.
CLASS_FIELD = "class"
CREDIT = (
    "The spectra of vegetation, ground and built surfaces are from earthlib "
    "(github.com/earth-chris/earthlib, MIT licence), which gathers field, laboratory and simulated "
    "spectra from several sources."
)
#: The standard class for each LEVEL_2 of earthlib. Char is left out, as it looks like shade.
_CLASSES = {"vegetation": GREEN_CLASS, "npv": DRY_CLASS, "bare": BARE_CLASS, "built": BUILT_CLASS}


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
            warn("file-left-out", f"{file.name} was left out of the library. {error}")
    for spectrum in spectra:
        if np.isnan(spectrum.values).all():
            warn(
                "empty-spectrum",
                f"{tidy_name(spectrum.name)!r} in {path.name} has no values, and was left out.",
            )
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
    files += [file.with_suffix(".csv") for file in files if file.suffix.lower() in _ENVI_SUFFIXES]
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
    """Return the files in and below a folder, without headers and other sidecars."""
    files = [folder / name for name in Delivery(folder).names]
    stems = {file.with_suffix("") for file in files if file.suffix.lower() in _ENVI_SUFFIXES}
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
    return next(read for recognises, read in FORMATS if recognises(file))(file)


def standard_library() -> Library:
    """Return the spectra by class, with the class in the attribute `CLASS_FIELD`."""
    path = require_spectra()
    library = read_library(path)
    spectra = [
        replace(spectrum, attributes={CLASS_FIELD: name})
        for level, name in _CLASSES.items()
        for spectrum in library.spectra
        if spectrum.attributes.get("LEVEL_2") == level
    ]
    if len({spectrum.attributes[CLASS_FIELD] for spectrum in spectra}) < len(_CLASSES):
        raise InputError(f"{path} lacks some of the classes. Install earthlib 1.1 again.")
    return replace(library, spectra=spectra)
