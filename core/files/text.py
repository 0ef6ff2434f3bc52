"""Text files: decoding them as people save them, and writing tables that spreadsheets open."""

from __future__ import annotations

import codecs
import csv
import math
import re
from collections.abc import Callable, Iterable, Sequence
from pathlib import Path
from typing import Any

from ..notices import InputError

Warn = Callable[[str], None]

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r")


def no_warning(message: str) -> None:
    """Ignore a warning."""


def read_bytes(path: Path, limit: int) -> bytes:
    """Return a file's content, unless it is missing, empty or beyond the limit."""
    try:
        size = path.stat().st_size
        if size > limit:
            raise InputError(
                f"{path} has {size / 2**20:.0f} MB, and the limit for such a file is "
                f"{limit // 2**20} MB. Check that it is the right file, or split it."
            )
        if not size:
            raise InputError(f"{path} is empty. Copy or export it again.")
        return path.read_bytes()
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}. Check the path.") from None


def read_text(path: Path, limit: int, warn: Warn = no_warning) -> str:
    """Return a file's text, with plain newlines."""
    data = read_bytes(path, limit)
    encoding = next((name for mark, name in _MARKS if data.startswith(mark)), "utf-8")
    if encoding == "utf-8" and data[:400].count(0) > len(data[:400]) // 4:  # UTF-16 with no mark
        encoding = "utf-16-le" if data[1:400:2].count(0) > data[:400:2].count(0) else "utf-16-be"
    try:
        text = data.decode(encoding)
    except UnicodeDecodeError:
        text = data.decode("cp1252", errors="replace")
        warn(
            f"{path.name} is not Unicode, so it was read as Western European (Windows-1252). "
            "The numbers are not affected. If names look wrong, save it as UTF-8."
        )
    text = text.rstrip("\0\x1a").replace("\ufeff", "")
    if "\0" in text:
        raise InputError(f"{path} is not a text file. Export it as CSV, or pass the right file.")
    return re.sub(r"\r+\n|\r", "\n", text)


def as_text_cell(text: str) -> str:
    """Put an apostrophe before text that a spreadsheet would run as a formula."""
    return "'" + text if text.lstrip("' ").startswith(_FORMULA_STARTS) else text


def from_text_cell(cell: str) -> str:
    """Undo `as_text_cell`."""
    return cell[1:] if cell.startswith("'") and as_text_cell(cell) != cell else cell


def _cell(value: Any) -> str:
    if isinstance(value, str):
        return as_text_cell(value)
    return "" if value is None or math.isnan(value) else f"{value:.10g}"


def write_table(path: Path, header: Sequence[str], rows: Iterable[Sequence[Any]]) -> None:
    """Write CSV in UTF-8. None and NaN become empty cells."""
    cells = [[_cell(value) for value in row] for row in (header, *rows)]
    # Excel needs the byte-order mark for anything but ASCII, and other readers dislike it.
    plain = all(cell.isascii() for row in cells for cell in row)
    with open(path, "w", encoding="utf-8" if plain else "utf-8-sig", newline="") as file:
        csv.writer(file, lineterminator="\n").writerows(cells)
