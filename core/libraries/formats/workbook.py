"""Excel workbooks. Each sheet is read as the same table in text would be."""

from __future__ import annotations

from dataclasses import replace

from ...files.workbooks import SUFFIXES, read_sheets
from ...notices import InputError
from ..file import LibraryFile
from ..spectrum import Spectrum
from ..tables.spectra import spectra_in


def recognises(file: LibraryFile) -> bool:
    """Recognise a workbook by its extension."""
    return file.suffix in SUFFIXES


def read(file: LibraryFile) -> list[Spectrum]:
    """Return the spectra of every sheet that is a table of them."""
    sheets, spectra = read_sheets(file.data, file.path), []
    for title, rows in sheets.items():
        try:
            found = spectra_in(rows, f"sheet {title} of {file.path}", title, file.warn)
        except InputError as error:
            if len(sheets) == 1:
                raise
            file.warn(f"A sheet was left out of the library. {error}")
        else:
            spectra += [
                replace(spectrum, attributes={"sheet": title} | spectrum.attributes)
                for spectrum in found
            ]
    return spectra
