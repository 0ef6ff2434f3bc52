"""The files of field spectrometers: ASD, Spectra Vista and Spectral Evolution."""

from __future__ import annotations

import re
import struct
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from ...notices import InputError
from .library import LibraryFile, Spectrum, sampled
from .tables import parse_table

_ASD_VERSION = re.compile(rb"ASD|as[2-9]")
_ASD_TEXT_TABLE = re.compile(rb"^Wavelength[\t;, ][^\r\n]*\.(asd|\d{3})\b", re.MULTILINE)
_ASD_HEADER_BYTES = 484
#: The header's codes for the type of the numbers, and for values that are reflectance already.
_TYPES, _REFLECTANCE = {0: "<f4", 1: "<i4", 2: "<f8"}, 1


def _is_asd_binary(file: LibraryFile) -> bool:
    named = file.suffix == ".asd" or file.suffix[1:].isdigit()
    return named and bool(_ASD_VERSION.match(file.data))


def is_asd(file: LibraryFile) -> bool:
    """Recognise an ASD file by its first bytes, or by the title of the exported table."""
    return _is_asd_binary(file) or bool(_ASD_TEXT_TABLE.search(file.data[:20_000]))


def _parse_asd_binary(data: bytes, path: Path) -> Spectrum:
    """Parse a binary file: the header, the target and, from version 2, the white reference."""
    first, step = struct.unpack_from("<2f", data, 191)
    (count,) = struct.unpack_from("<H", data, 204)
    dtype = np.dtype(_TYPES[data[199]])
    if not (count > 1 and 0 < first < 1e5 and 0 < step < 1e3):
        raise ValueError
    target = np.frombuffer(data, dtype, count, _ASD_HEADER_BYTES)
    end = _ASD_HEADER_BYTES + count * dtype.itemsize
    wavelengths = first + step * np.arange(count)
    if data[:3] == b"ASD" and data[186] == _REFLECTANCE:
        return sampled(path.stem, wavelengths, target.astype(float))
    has_reference, _, _, length = (
        struct.unpack_from("<h2dH", data, end) if data[:3] != b"ASD" else (0,) * 4
    )
    if not has_reference:
        raise InputError(
            f"{path} has no white reference, so it holds no reflectance. Export reflectance from "
            "ViewSpec, or leave the file out."
        )
    white = np.frombuffer(data, dtype, count, end + 20 + length)
    return sampled(path.stem, wavelengths, np.where(white > 0, target / white, np.nan))


def read_asd(file: LibraryFile) -> list[Spectrum]:
    """Return a binary file's target over its white reference, or each exported column."""
    if not _is_asd_binary(file):
        # The header that ViewSpec may put first has NUL bytes, which no other text may have.
        start: Any = _ASD_TEXT_TABLE.search(file.data)
        lines = "\n" * file.data[: start.start()].count(b"\n")
        text = file.data[start.start() :].decode(errors="replace").replace("\r\n", "\n")
        spectra = parse_table(lines + text, str(file.path), file.path.stem)
        return [
            replace(spectrum, name=re.sub(r"\.asd(\.\w+)?$", "", spectrum.name))
            for spectrum in spectra
        ]
    try:
        with np.errstate(all="ignore"):
            return [_parse_asd_binary(file.data, file.path)]
    except (struct.error, ValueError, KeyError):
        raise InputError(
            f"{file.path} is cut short or damaged. Copy it again.", code="file-unreadable"
        ) from None


def _columns_after(marker: str, file: LibraryFile) -> list[Spectrum]:
    """Parse the table after a marker. Blank lines replace the header, to keep line numbers."""
    start = re.search(marker, file.text, re.MULTILINE)
    body = "\n" * file.text[: start.end()].count("\n") + file.text[start.end() :] if start else ""
    return parse_table(body, str(file.path), file.path.stem)


def is_svc(file: LibraryFile) -> bool:
    """Recognise a Spectra Vista file by its extension or its first line."""
    return file.suffix == ".sig" or b"Spectra Vista SIG" in file.data[:80]


def read_svc(file: LibraryFile) -> list[Spectrum]:
    """Return the file's single reflectance spectrum."""
    columns = _columns_after(r"^data\s*=", file)
    if len(columns) != 3:
        raise InputError(
            f"{file.path} does not have the four columns of a .sig file. Copy it again.",
            code="file-unreadable",
        )
    return [replace(columns[2], values=columns[2].values / 100)]


def is_spectral_evolution(file: LibraryFile) -> bool:
    """Recognise a Spectral Evolution file by its extension."""
    return file.suffix == ".sed"


def read_spectral_evolution(file: LibraryFile) -> list[Spectrum]:
    """Return the reflectance, or else the target over the reference."""
    columns = _columns_after(r"^Data:", file)
    stated = re.search(r"^Channels:\s*(\d+)", file.text, re.MULTILINE)
    if stated and columns and len(columns[0].values) < float(stated[1]):
        raise InputError(
            f"{file.path} has fewer channels than its header says. Copy it again.",
            code="file-unreadable",
        )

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
