"""The text file that ENVI saves from a plot."""

from __future__ import annotations

import re
from dataclasses import replace

from ...notices import InputError
from ..file import LibraryFile
from ..spectrum import Spectrum
from ..tables.spectra import numeric_part


def recognises(file: LibraryFile) -> bool:
    """Recognise an ENVI plot file by its first line."""
    return file.text.lstrip().startswith("ENVI ASCII Plot")


def read(file: LibraryFile) -> list[Spectrum]:
    """Return a spectrum for each column."""
    text, path = file.text, file.path
    labels = re.findall(r"^Column \d+:(.*?)(?:~~\d+)?[ \t]*$", text, re.MULTILINE)[1:]
    spectra = numeric_part(text, path)
    if len(labels) != len(spectra):
        raise InputError(
            f"{path} names {len(labels)} spectra, but has {len(spectra)} columns of values. "
            "Export it again."
        )
    return [replace(spectrum, name=label) for spectrum, label in zip(spectra, labels)]
