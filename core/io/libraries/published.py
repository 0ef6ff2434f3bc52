"""The published libraries: USGS splib07 and ECOSTRESS, which was the ASTER library."""

from __future__ import annotations

import re
from dataclasses import replace
from pathlib import Path

import numpy as np

from ...arrays import Array
from ...limits import MAX_LIBRARY_BYTES
from ...notices import InputError
from .. import envi
from ..bands import to_nanometres
from ..text import read_text
from .library import LibraryFile, Spectrum, sampled

_USGS_TITLE = re.compile(rb"\s*\w+ Record=\d+:([^\r\n]*)")
#: Files that describe a spectrometer or a sensor. An SRF is the response of one band.
_USGS_AUXILIARY = re.compile(
    r"wavelength|wavenumber|bandpass|fwhm|resolution|errorbars|(^|[_ ])SRFs?[_ .]", re.IGNORECASE
)
#: A spectrum's title ends in its spectrometer, a letter for its purity, and the measurement.
_USGS_ENDING = re.compile(r"\s+((ASD|BECK|NIC4|AVIRIS)\w*)\s+([A-Z]{3,5})\s*$")

_NUMBER = r"([-+]?(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]{1,2})?)"
_PAIR = re.compile(rf"\s*{_NUMBER}[\s,;]+{_NUMBER}\s*")
#: Header entries that describe the file, and not the sample.
_ECOSTRESS_LAYOUT_KEYS = re.compile(r"column$|units$|values?$|^additional|^description|^wavelength")


def is_usgs(file: LibraryFile) -> bool:
    """Recognise a splib07 file by its first line."""
    return bool(_USGS_TITLE.match(file.data[:200]))


def _usgs_values(text: str, path: Path) -> Array:
    try:
        return np.array(text.partition("\n")[2].split(), float)
    except ValueError:
        raise InputError(
            f"{path} has a line that is not a number. Download it again.", code="file-unreadable"
        ) from None


def _usgs_axis(path: Path, word: str, count: int, spectrometer: str) -> Array | None:
    """Return `count` values from a file with `word` in its name, beside the spectrum or above."""
    for folder in list(path.parents)[:3]:
        named = sorted(file for file in folder.glob(f"*{word}*.txt") if file.is_file())
        for file in [file for file in named if spectrometer in file.name.upper()] or named:
            if len(values := _usgs_values(read_text(file, MAX_LIBRARY_BYTES), file)) == count:
                return values
    return None


def read_usgs(file: LibraryFile) -> list[Spectrum]:
    """Return the file's spectrum, or none for an auxiliary file such as the wavelengths."""
    title = file.text.partition("\n")[0].partition(":")[2].strip()
    if _USGS_AUXILIARY.search(file.path.name):
        return []
    values, ending = _usgs_values(file.text, file.path), _USGS_ENDING.search(title)
    centres = _usgs_axis(file.path, "[Ww]avelength", len(values), ending[2] if ending else "")
    if centres is None or not len(values):
        raise InputError(
            f"{file.path} has {len(values)} values, and no Wavelengths file with as many is in its "
            "folder or the two above. Keep the library's folders as they came, or download it "
            "again.",
            code="no-wavelengths",
        )
    chapter = re.match(r"Chapter\w_(.+)", file.path.parent.name)
    described = {"chapter": chapter[1]} if chapter else {}
    described |= {"spectrometer": ending[1]} if ending else {}
    return [
        sampled(_USGS_ENDING.sub("", title), to_nanometres("", centres)[0], values, **described)
    ]


def is_ecostress(file: LibraryFile) -> bool:
    """Recognise an ECOSTRESS file by the `X Units` entry of its header."""
    return bool(re.search(r"^\s*X ?Units\s*:", file.text[:20_000], re.MULTILINE | re.IGNORECASE))


def read_ecostress(file: LibraryFile) -> list[Spectrum]:
    """Return the file's single spectrum."""
    text, path = file.text, file.path
    entries = re.findall(r"^ *([A-Za-z][\w .]{0,40}):(.*)$", text[:20_000], re.MULTILINE)
    header = {key.strip().lower(): value.strip() for key, value in reversed(entries)}
    pairs = [found.groups() for found in map(_PAIR.fullmatch, text.split("\n")) if found]
    table = np.array(pairs, float).reshape(-1, 2)
    table = table[table[:, 0] > 0]  # some files end in a line of zeros, or in half a line
    if len(table) < max(0.99 * np.nan_to_num(envi.to_number(header.get("number of x values"))), 2):
        raise InputError(
            f"{path} is cut short: it does not hold a whole spectrum. Download it again.",
            code="file-unreadable",
        )
    spectrum = sampled("", to_nanometres(header.get("x units", ""), table[:, 0])[0], table[:, 1])
    percent = re.search(r"per ?cent|%", header.get("y units", ""), re.IGNORECASE)
    values = spectrum.values / (100 if percent else 1)
    described = {
        key: value
        for key, value in reversed(header.items())
        if not _ECOSTRESS_LAYOUT_KEYS.search(key)
    }
    return [
        replace(spectrum, name=header.get("name") or path.stem, values=values, attributes=described)
    ]
