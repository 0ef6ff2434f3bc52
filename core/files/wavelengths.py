"""A user's list of band centres, and perhaps their widths."""

from __future__ import annotations

import re
from pathlib import Path

import numpy as np

from ..arrays import Array
from ..limits import MAX_SIDECAR_BYTES
from ..notices import InputError
from . import envi
from .bands import from_header
from .cells import Row, decimal_mark, is_number, split_rows, to_number
from .text import read_text
from .units import counts_bands, to_nanometres

_CENTRE, _WIDTH = r"wave|cent|lambda|λ|wv?l", r"fwhm|width"


def _table(text: str, source: str) -> tuple[list[str], Array]:
    """Return the labels, and the (columns, rows) of numbers under them."""
    lines = [line.strip() for line in text.split("\n")]
    # With one number to a line, a comma is its decimal mark.
    single = sum(map(is_number, lines)) > len(list(filter(None, lines))) / 2
    rows = (
        [Row(n, [line]) for n, line in enumerate(lines, 1) if line]
        if single
        else split_rows(text, source)
    )
    numeric = [row for row in rows if any(map(is_number, row.cells)) and row.cells[0][:1] != "#"]
    if not numeric:
        raise InputError(f"{source} holds no wavelengths. List a band's centre on each line.")
    mark, width = decimal_mark(numeric, source), min(len(row.cells) for row in numeric)
    labels = [row.cells for row in rows if row.line < numeric[0].line][-2:]
    # A row of units may follow the labels. A title is shorter than both.
    labels = [cells for cells in labels if len(cells) >= len(labels[-1]) > 1] or labels[-1:]
    kept = [p for p in range(width) if any(is_number(row.cells[p]) for row in numeric)]
    table = np.array([[to_number(r.cells[p], mark, r.line, source) for r in numeric] for p in kept])
    named = [" ".join(cells[p] for cells in labels if p < len(cells)).strip() for p in kept]
    return (named, table) if len(numeric) > 2 or len(kept) < 4 else ([""] * len(numeric), table.T)


def read_wavelengths(path: Path, count: int, scene: str) -> tuple[Array, Array]:
    """Return `count` centres and widths in nm, from a list, a table or an ENVI header."""
    text, source = read_text(path, MAX_SIDECAR_BYTES), str(path)
    if text.lstrip().upper().startswith("ENVI"):
        header = envi.parse_header(text, source)
        listed = from_header(header, len(envi.items(header, "wavelength")), source)
        centres, widths = listed.wavelengths, listed.widths
    else:
        labels, table = _table(text, source)
        free = [p for p, column in enumerate(table) if not counts_bands(column)]

        def labelled(pattern: str) -> list[int]:
            return [p for p in free if re.search(pattern, labels[p], re.IGNORECASE)]

        centre = [*(p for p in labelled(_CENTRE) if p not in labelled(_WIDTH)), *free, 0][0]
        unlabelled = [p for p in free if p > centre and not labels[p]]
        width = [*(table[p] for p in (*labelled(_WIDTH), *unlabelled)), None][0]
        centres, widths = to_nanometres(labels[centre], table[centre], width)
    return checked_wavelengths(centres, widths, count, path.name, scene)


def checked_wavelengths(
    centres: Array, widths: Array, count: int, source: str, scene: str
) -> tuple[Array, Array]:
    """Return centres and widths in nm, if `source` gives a positive centre for each band."""
    if len(centres) != count:
        raise InputError(
            f"{source} lists {len(centres)} wavelengths, but {scene} has {count} bands. Give "
            "--wavelengths a line for each band, the bad ones included."
        )
    if not (np.isfinite(centres) & (centres > 0)).all():
        raise InputError(f"{source} lacks a positive wavelength for some band. Correct it.")
    return centres.round(7), widths.round(7)
