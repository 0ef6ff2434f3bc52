"""Spectral Evolution `.sed`: a header, then columns that depend on the measurement."""

from __future__ import annotations

import re

import numpy as np

from ...notices import InputError
from ..file import LibraryFile
from ..spectrum import Spectrum, sampled
from ..tables.spectra import parse_table


def recognises(file: LibraryFile) -> bool:
    """Recognise a Spectral Evolution file by its extension."""
    return file.suffix == ".sed"


def read(file: LibraryFile) -> list[Spectrum]:
    """Return the reflectance, or else the target over the reference."""
    start = re.search(r"^Data:", file.text, re.MULTILINE)
    body = "\n" * file.text[: start.end()].count("\n") + file.text[start.end() :] if start else ""
    columns = parse_table(body, str(file.path), file.path.stem)
    stated = re.search(r"^Channels:\s*(\d+)", file.text, re.MULTILINE)
    if stated and columns and len(columns[0].values) < float(stated[1]):
        raise InputError(f"{file.path} has fewer channels than its header says. Copy it again.")

    def labelled(pattern: str) -> list[Spectrum]:
        return [column for column in columns if re.search(pattern, column.name, re.IGNORECASE)]

    for column in labelled(r"^reflect|tgt\.? ?/ ?ref"):
        return [
            sampled(
                file.path.stem,
                column.wavelengths,
                column.values / (100 if "%" in column.name else 1),
            )
        ]
    for target, white in zip(labelled(r"\(target\)"), labelled(r"\(ref")):
        ratio = target.values / np.where(white.values > 0, white.values, np.nan)
        return [sampled(file.path.stem, target.wavelengths, ratio)]
    raise InputError(f"{file.path} has neither reflectance nor a reference. Export reflectance.")
