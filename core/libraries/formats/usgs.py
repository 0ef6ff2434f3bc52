"""The USGS library splib07: bare values, with a wavelength file for each spectrometer."""

from __future__ import annotations

import re
from pathlib import Path

import numpy as np

from ...arrays import Array
from ...files.text import read_text
from ...files.units import to_nanometres
from ...limits import MAX_LIBRARY_BYTES
from ...notices import InputError
from ..file import LibraryFile
from ..spectrum import Spectrum, sampled

_TITLE = re.compile(rb"\s*\w+ Record=\d+:([^\r\n]*)")
#: Files that describe a spectrometer or a sensor. An SRF is the response of one band.
_AXIS = re.compile(
    r"wavelength|wavenumber|bandpass|fwhm|resolution|errorbars|(^|[_ ])SRFs?[_ .]", re.IGNORECASE
)
#: A spectrum's title ends in its spectrometer, a letter for its purity, and the measurement.
_ENDING = re.compile(r"\s+((ASD|BECK|NIC4|AVIRIS)\w*)\s+([A-Z]{3,5})\s*$")


def recognises(file: LibraryFile) -> bool:
    """Recognise a splib07 file by its first line."""
    return bool(_TITLE.match(file.data[:200]))


def _numbers(text: str, path: Path) -> Array:
    try:
        return np.array(text.partition("\n")[2].split(), float)
    except ValueError:
        raise InputError(f"{path} has a line that is not a number. Download it again.") from None


def _axis(path: Path, word: str, count: int, spectrometer: str) -> Array | None:
    """Return `count` values from a file with `word` in its name, beside the spectrum or above."""
    for folder in list(path.parents)[:3]:
        named = sorted(file for file in folder.glob(f"*{word}*.txt") if file.is_file())
        for file in [file for file in named if spectrometer in file.name.upper()] or named:
            if len(values := _numbers(read_text(file, MAX_LIBRARY_BYTES), file)) == count:
                return values
    return None


def read(file: LibraryFile) -> list[Spectrum]:
    """Return the file's spectrum, or none for an auxiliary file such as the wavelengths."""
    title = file.text.partition("\n")[0].partition(":")[2].strip()
    if _AXIS.search(file.path.name):
        return []
    values, ending = _numbers(file.text, file.path), _ENDING.search(title)
    centres = _axis(file.path, "[Ww]avelength", len(values), ending[2] if ending else "")
    if centres is None or not len(values):
        raise InputError(
            f"{file.path} has {len(values)} values, and no Wavelengths file with as many is in its "
            "folder or the two above. Keep the library's folders as they came, or download it "
            "again."
        )
    chapter = re.match(r"Chapter\w_(.+)", file.path.parent.name)
    described = {"chapter": chapter[1]} if chapter else {}
    described |= {"spectrometer": ending[1]} if ending else {}
    return [sampled(_ENDING.sub("", title), to_nanometres("", centres)[0], values, **described)]
