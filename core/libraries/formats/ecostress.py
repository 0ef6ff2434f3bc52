"""A spectrum of the ECOSTRESS library, which was the ASTER library."""

from __future__ import annotations

import re
from dataclasses import replace

import numpy as np

from ...errors import InputError
from ...files import envi
from ...files.bands import nanometres_per_unit
from ..file import LibraryFile
from ..spectrum import Spectrum
from ..table import numeric_part

#: Entries that describe the file and not the sample.
_LAYOUT = re.compile(r"column$|units$|values?$|^additional|^description|^wavelength")


def recognises(file: LibraryFile) -> bool:
    """Go by an entry of the header."""
    return bool(re.search(r"^X Units\s*:", file.text[:20_000], re.MULTILINE | re.IGNORECASE))


def read(file: LibraryFile) -> list[Spectrum]:
    """Return the one spectrum."""
    text, path = file.text, file.path
    entries = re.findall(r"^([A-Za-z][\w .]{0,40}):(.*)$", text[:20_000], re.MULTILINE)
    header = {key.strip().lower(): value.strip() for key, value in reversed(entries)}
    spectra, stated = numeric_part(text, path), envi.to_number(header.get("number of x values"))
    if len(spectra) != 1 or len(spectra[0].values) < 0.99 * stated:
        raise InputError(
            f"{path} does not hold the one whole spectrum it should. Download it again."
        )
    spectrum, unit = spectra[0], header.get("x units", "")
    if np.isnan(nanometres_per_unit(unit, spectrum.wavelengths)):
        raise InputError(f"{path} is in {unit}. Convert it to wavelengths in µm or nm.")
    percent = re.search(r"percent|%", header.get("y units", ""), re.IGNORECASE)
    values = spectrum.values / (100 if percent else 1)
    described = {key: value for key, value in reversed(header.items()) if not _LAYOUT.search(key)}
    return [
        replace(spectrum, name=header.get("name") or path.stem, values=values, attributes=described)
    ]
