"""The library formats. Each is a module with `recognises(file)` and `read(file)`."""

from __future__ import annotations

import os
from dataclasses import replace
from pathlib import Path

import numpy as np

from ...errors import InputError
from ...files import envi
from ...files.bands import from_header as from_header
from ...files.bands import nanometres_per_unit as nanometres_per_unit
from ...files.text import Warn, no_warning
from ...files.text import read_bytes as read_bytes
from ...files.text import read_text as read_text
from ...limits import MAX_LIBRARY_BYTES as MAX_LIBRARY_BYTES
from ..file import LibraryFile
from ..spectrum import Library, Spectrum, tidy_name, unique_names
from ..spectrum import measured as measured
from ..table import parse_table as parse_table
from . import delimited, ecostress, envi_library, envi_plot, workbook

#: The first that recognises a file reads it. Those that need its text come after the others.
FORMATS = (workbook, envi_library, envi_plot, ecostress, delimited)
ENDMEMBER_TABLE = "endmembers.csv"


def read_library(source: str | os.PathLike[str], warn: Warn = no_warning) -> Library:
    """Read a table, an ENVI library, a text spectrum, a folder of those, or a result folder."""
    path = Path(os.path.abspath(source))
    if (path / ENDMEMBER_TABLE).is_file():
        path /= ENDMEMBER_TABLE
    files = _library_files(path) if path.is_dir() else [path]
    spectra: list[Spectrum] = []
    for file in files:
        try:
            spectra += _read_file(file, warn)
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
            f"{path} holds no spectra. Pass a CSV table, an ENVI .sli library, or ECOSTRESS files."
        )
    names = unique_names(tidy_name(spectrum.name) or path.stem for spectrum in spectra)
    if path.suffix.lower() == ".hdr":
        files.append(envi.find_data(path))
    files += filter(None, map(envi.find_header, files[:]))
    named = [
        replace(own, name=name, attributes={"name": tidy_name(own.name) or name} | own.attributes)
        for own, name in zip(spectra, names)
    ]
    return Library(path, named, files)


def _library_files(folder: Path) -> list[Path]:
    files = sorted(f for f in folder.iterdir() if f.is_file() and not f.name.startswith("."))
    return [
        file
        for file in files
        if file.suffix.lower() in (".txt", ".csv", ".tsv", ".sli")
        and not file.name.lower().endswith("ancillary.txt")
        # The EnMAP-Box keeps a library's classes in a table of the same name.
        and (file.suffix.lower() == ".sli" or file.with_suffix(".sli") not in files)
    ]


def _read_file(path: Path, warn: Warn) -> list[Spectrum]:
    file = LibraryFile(path, warn)
    return next(entry for entry in FORMATS if entry.recognises(file)).read(file)
