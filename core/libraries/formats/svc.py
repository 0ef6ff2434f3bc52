"""Spectra Vista `.sig`: wavelength, reference, target, and reflectance in percent."""

from __future__ import annotations

import re
from dataclasses import replace

from ...notices import InputError
from ..file import LibraryFile
from ..spectrum import Spectrum
from ..tables.spectra import parse_table


def recognises(file: LibraryFile) -> bool:
    """Recognise a Spectra Vista file by its extension or its first line."""
    return file.suffix == ".sig" or b"Spectra Vista SIG" in file.data[:80]


def read(file: LibraryFile) -> list[Spectrum]:
    """Return the file's single reflectance spectrum."""
    start = re.search(r"^data\s*=", file.text, re.MULTILINE)
    body = "\n" * file.text[: start.end()].count("\n") + file.text[start.end() :] if start else ""
    columns = parse_table(body, str(file.path), file.path.stem)
    if len(columns) != 3:
        raise InputError(
            f"{file.path} does not have the four columns of a .sig file. Copy it again."
        )
    return [replace(columns[2], values=columns[2].values / 100)]
