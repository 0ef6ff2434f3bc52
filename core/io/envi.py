"""ENVI headers, which describe rasters and spectral libraries alike."""

from __future__ import annotations

import math
import re
from pathlib import Path

import numpy as np

from ..arrays import Array
from ..limits import MAX_SIDECAR_BYTES
from ..notices import InputError
from .text import read_text

Header = dict[str, str]

DATA_TYPES: dict[float, str] = {
    1: "u1",
    2: "i2",
    3: "i4",
    4: "f4",
    5: "f8",
    12: "u2",
    13: "u4",
    14: "i8",
    15: "u8",
}
#: What may follow the stem in the name of a header's data file.
DATA_SUFFIXES = (
    "",
    ".bsq",
    ".bil",
    ".bip",
    ".img",
    ".dat",
    ".raw",
    ".bin",
    ".sli",
    ".esl",
    ".tif",
    ".tiff",
)


def parse_header(text: str, source: str = "The header") -> Header:
    """Return the entries by lower-case key. A list keeps its text, without the braces.

    >>> parse_header("ENVI\\nData  Type = 4\\nbbl = {1,\\n 0}")
    {'data type': '4', 'bbl': '1, 0'}
    """
    header = {}
    lines = (line.strip() for line in text.split("\n"))
    lines = (line for line in lines if not line.startswith(";"))
    for line in lines:
        key, equals, value = line.partition("=")
        key, value = " ".join(key.lower().replace("_", " ").split()), value.strip()
        if value.startswith("{"):
            parts = [value[1:]]
            while "}" not in parts[-1]:
                following = next(lines, None)
                if following is None:
                    raise InputError(
                        f"{source} ends inside the list '{key}'. It is cut short: copy it again.",
                        code="file-unreadable",
                    )
                parts.append(following)
            value = " ".join(parts).rpartition("}")[0].strip()
        if equals and key:
            header[key] = value
    return header


def read_header(path: Path) -> Header:
    """Read a header. Another kind of `.hdr`, such as ESRI's, has no entries."""
    text = read_text(path, MAX_SIDECAR_BYTES)
    return parse_header(text, str(path)) if text.lstrip()[:4].upper() == "ENVI" else {}


def find_header(data: Path) -> Path | None:
    """Return the header beside a data file, under either of its usual names."""
    names = (stem + suffix for stem in (data.name, data.stem) for suffix in (".hdr", ".HDR"))
    return next((path for path in map(data.with_name, names) if path.is_file()), None)


def find_data(header: Path) -> Path:
    """Return the data file that a header describes."""
    names = [header.stem + case for end in DATA_SUFFIXES for case in (end, end.upper())]
    found = next((path for path in map(header.with_name, names) if path.is_file()), None)
    if found is None:
        raise InputError(
            f"{header} is only a header, and no data file of the same name is beside it. "
            "Pass the data file, or put the two in one folder.",
            code="file-missing",
        )
    return found


def to_number(text: str | None) -> float:
    """Return a metadata value as a number, or NaN."""
    try:
        return float(text or "nan")
    except ValueError:
        return math.nan


def items(header: Header, key: str) -> list[str]:
    """Return the items of a header's list, which is empty if the key is missing."""
    value = header.get(key, "").rstrip(", ")
    return [item.strip() for item in value.split(",")] if value else []


def numbers(header: Header, key: str, count: int, source: str) -> Array:
    """Return a list that has a number for each band, or all NaN if there is no such list."""
    values = np.array([to_number(item) for item in re.findall(r"[^,\s]+", header.get(key, ""))])
    if not values.size:
        return np.full(count, np.nan)
    if len(values) != count or not np.isfinite(values).all():
        raise InputError(
            f"The header of {source} has {np.isfinite(values).sum()} numbers in '{key}' for "
            f"{count} bands. Correct that list, or remove it.",
            code="file-unreadable",
        )
    return values


def whole_number(header: Header, key: str, source: str, default: int | None = None) -> int:
    """Return an entry that must be a count."""
    value = to_number(header.get(key, None if default is None else str(default)))
    if not (value >= 0 and value.is_integer()):
        raise InputError(
            f"The header of {source} has no valid '{key}'. Correct the header.",
            code="file-unreadable",
        )
    return int(value)


def safe_name(name: str) -> str:
    """Return a name that can stand in a header's list, which has no way to quote."""
    return name.translate(str.maketrans(",{}", ";()")).lstrip("; ")
