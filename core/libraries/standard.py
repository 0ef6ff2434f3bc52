"""Spectra of the standard classes, read from the data files of the package earthlib."""

from __future__ import annotations

from dataclasses import replace

from ..dependencies import require_spectra
from ..legend import BARE_CLASS, BUILT_CLASS, DRY_CLASS, GREEN_CLASS
from ..notices import InputError
from .formats import read_library
from .spectrum import Library

CLASS_FIELD = "class"
CREDIT = (
    "The spectra of vegetation, ground and built surfaces are from earthlib "
    "(github.com/earth-chris/earthlib, MIT licence), which gathers field, laboratory and simulated "
    "spectra from several sources."
)
#: By the values of its LEVEL_2. Its charred surfaces are left out, since shade looks the same.
_CLASSES = {"vegetation": GREEN_CLASS, "npv": DRY_CLASS, "bare": BARE_CLASS, "built": BUILT_CLASS}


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
