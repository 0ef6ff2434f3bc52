"""The rectangle of cells in a table, without the titles and notes around it."""

from __future__ import annotations

from itertools import takewhile

import numpy as np

from ...files.cells import Row, is_number
from ...limits import MAX_TABLE_CELLS
from ...notices import InputError
from .titles import role_of, without_unit


def _is_numeric(row: Row) -> bool:
    return any(is_number(without_unit(cell)) for cell in row.cells)


def _filled(row: Row) -> int:
    return sum(map(bool, row.cells))


def _lacks_corner(rows: list[Row]) -> bool:
    """Say whether the header has no cell over the rows' names, as R's `write.table` leaves it."""
    return len(rows) > 1 and all(
        len(row.cells) == len(rows[0].cells) + 1
        and (row.cells[0] == str(number) or row.cells[0][:1].isalpha())
        for number, row in enumerate(rows[1:], 1)
    )


def rectangle(rows: list[Row], source: str) -> list[Row]:
    """Drop titles, remarks and empty columns, and make the rows equally long."""
    rows = [row for row in rows if _is_numeric(row) or _filled(row) > 1]
    rows = [
        r for r in rows if not r.cells[0].startswith("#") or len(r.cells) == len(rows[-1].cells)
    ]
    while rows and not _is_numeric(rows[-1]):
        rows.pop()
    if not rows:
        raise InputError(
            f"{source} holds no table of numbers. A library needs wavelengths or bands, and a "
            "column or row for each spectrum."
        )
    filled, start = list(map(_filled, rows)), 0
    usual = int(np.median(filled))
    while start + 1 < len(rows) and filled[start] < min(usual, filled[start + 1]) - 1:
        if is_number(rows[start + 1].cells[0]) and filled[start] > 1:
            break  # a header that is too short for the data, and not a title
        start += 1
    rows = rows[start:]
    if _lacks_corner(rows):
        rows[0] = Row(rows[0].line, ["", *rows[0].cells])

    words = list(takewhile(lambda row: not _is_numeric(row), rows))
    titled = (row for row in words if any(map(role_of, row.cells)))
    header, body = next(titled, words[-1] if words else rows[0]), rows[max(len(words), 1) :]
    kept = sorted({p for row in (header, *body) for p, cell in enumerate(row.cells) if cell})
    if len(kept) * len(rows) > MAX_TABLE_CELLS:
        raise InputError(
            f"{source} has {len(rows):,} rows and {len(kept):,} columns, and the limit is "
            f"{MAX_TABLE_CELLS:,} cells. Keep only the spectra that you need."
        )
    culprit = next((row for row in body if any(row.cells[len(header.cells) :])), None)
    if culprit and any(len(row.cells) > kept[-1] for row in words[:1]):
        culprit = None  # a row of notes that ends early, under a whole header
    short = [row for row in body if len(row.cells) <= kept[-1] and is_number(row.cells[0])]
    short = short or [row for row in body if len(row.cells) <= kept[-1]]
    if not culprit and short and short[0] is rows[-1] and _filled(short[0]) > 2:
        culprit = short[0]
    if culprit:
        raise InputError(
            f"In {source}, line {culprit.line} has {len(culprit.cells)} cells, but line "
            f"{header.line} has {len(header.cells)}. Check that the file is whole, and that "
            "commas do not serve both as separators and as decimal marks."
        )
    return [Row(r.line, [r.cells[p] if p < len(r.cells) else "" for p in kept]) for r in rows]
