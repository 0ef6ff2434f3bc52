"""A spectrum of the ECOSTRESS library, which was the ASTER library."""

from __future__ import annotations

import re
from dataclasses import replace

import numpy as np

from ...files import envi
from ...files.units import to_nanometres
from ...notices import InputError
from ..file import LibraryFile
from ..spectrum import Spectrum, sampled

_NUMBER = r"([-+]?(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]{1,2})?)"
_PAIR = re.compile(rf"\s*{_NUMBER}[\s,;]+{_NUMBER}\s*")
#: Entries that describe the file and not the sample.
_LAYOUT = re.compile(r"column$|units$|values?$|^additional|^description|^wavelength")


def recognises(file: LibraryFile) -> bool:
    """Recognise an ECOSTRESS file by the `X Units` entry of its header."""
    return bool(re.search(r"^\s*X ?Units\s*:", file.text[:20_000], re.MULTILINE | re.IGNORECASE))


def read(file: LibraryFile) -> list[Spectrum]:
    """Return the file's single spectrum."""
    text, path = file.text, file.path
    entries = re.findall(r"^ *([A-Za-z][\w .]{0,40}):(.*)$", text[:20_000], re.MULTILINE)
    header = {key.strip().lower(): value.strip() for key, value in reversed(entries)}
    pairs = [found.groups() for found in map(_PAIR.fullmatch, text.split("\n")) if found]
    table = np.array(pairs, float).reshape(-1, 2)
    table = table[table[:, 0] > 0]  # some files end in a line of zeros, or in half a line
    if len(table) < max(0.99 * np.nan_to_num(envi.to_number(header.get("number of x values"))), 2):
        raise InputError(
            f"{path} is cut short: it does not hold a whole spectrum. Download it again."
        )
    spectrum = sampled("", to_nanometres(header.get("x units", ""), table[:, 0])[0], table[:, 1])
    percent = re.search(r"per ?cent|%", header.get("y units", ""), re.IGNORECASE)
    values = spectrum.values / (100 if percent else 1)
    described = {key: value for key, value in reversed(header.items()) if not _LAYOUT.search(key)}
    return [
        replace(spectrum, name=header.get("name") or path.stem, values=values, attributes=described)
    ]
