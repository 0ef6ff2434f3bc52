"""The cells of tables: text with any separator or decimal mark, and Excel workbooks."""

from __future__ import annotations

import csv
import io
import math
import numbers
import re
from dataclasses import dataclass
from itertools import islice, zip_longest
from pathlib import Path
from typing import Any
from zipfile import ZipFile

from ..dependencies import require
from ..limits import MAX_LIBRARY_BYTES
from ..notices import InputError, RRLbSError
from .text import one_line

_MISSING = {"", "-", "--", "—", "na", "n/a", "#n/a", "nan", "null", "none", "#nv"}
_NUMBER = re.compile(r"[-+]?(?=[.,]?[0-9])[0-9.,]+(?:[eE][-+]?[0-9]{1,3})?%?")
#: Such as 1,234 or 1.234, where the mark could separate thousands or decimals.
_AMBIGUOUS = re.compile(r"[-+]?[1-9][0-9]{0,2}[.,][0-9]{3}%?")
_GROUPED = re.compile(r"[-+]?[0-9]{1,3}(?:[ '’\u00a0\u202f][0-9]{3})+(?:[.,][0-9]*)?")
_WELL_FORMED = {
    mark: re.compile(
        rf"[-+]?(?:[0-9]*|[1-9][0-9]{{0,2}}(?:[{group}][0-9]{{3}})+)(?:[{mark}][0-9]*)?"
        r"(?:[eE][-+]?[0-9]+)?%?"
    )
    for mark, group in (".,", ",.")
}
_LINES_TO_SNIFF = 60
_FULL_WIDTH = {code: code - 0xFEE0 for code in range(0xFF01, 0xFF5F)} | {0x3000: 0x20}

WORKBOOK_SUFFIXES = (".xlsx", ".xlsm", ".xls", ".ods")
_MOST_WORKBOOK_CELLS = 5_000_000


@dataclass(frozen=True)
class Row:
    """A row's trimmed cells, and its line in the file for messages."""

    line: int
    cells: list[str]


def narrow(cell: str) -> str:
    """Return a cell with plain digits and signs for the full-width ones of East Asian keyboards."""
    return cell if cell.isascii() else cell.translate(_FULL_WIDTH)


def _normalised(cell: str) -> str:
    cell = narrow(cell).replace("−", "-").removeprefix("'").replace(" %", "%")
    return re.sub(r"[ '’\u00a0\u202f]", "", cell) if _GROUPED.fullmatch(cell) else cell


def is_missing(cell: str) -> bool:
    """Say whether a cell is empty, or holds a placeholder such as NA."""
    return cell.lower() in _MISSING


def is_number(cell: str) -> bool:
    """Say whether a cell is a number under either decimal mark."""
    cell = _normalised(cell)
    return bool(_NUMBER.fullmatch(cell)) and any(f.fullmatch(cell) for f in _WELL_FORMED.values())


def _split(text: str, separator: str, limit: int | None = None) -> list[Row]:
    if separator == " ":
        text = "\n".join(
            line.strip() for line in text.replace("\t", " ").replace("\u3000", " ").split("\n")
        )
    reader = csv.reader(io.StringIO(text), delimiter=separator, skipinitialspace=True)
    rows = (Row(reader.line_num, [cell.strip() for cell in cells]) for cells in reader)
    return list(islice((row for row in rows if any(row.cells)), limit))


def split_rows(text: str, source: str) -> list[Row]:
    """Return the rows that are not empty, split by the separator that yields the most numbers."""

    def share_of_numbers(separator: str) -> float:
        rows = _split(text, separator, _LINES_TO_SNIFF)
        filled = [(cell, len(row.cells)) for row in rows for cell in row.cells if cell]
        return sum(width > 1 and is_number(cell) for cell, width in filled) / max(len(filled), 1)

    try:
        declared = re.match(r'"?sep=([;,|\t])', text)
        if declared:
            return _split(text, declared[1])[1:]
        shares = {separator: share_of_numbers(separator) for separator in "\t;|,，； "}
        # Commas and spaces also split decimals and names, so the others come first if they work.
        best = max(shares.values())
        return _split(text, next(s for s, share in shares.items() if share >= 0.75 * best))
    except csv.Error as error:
        raise InputError(
            f"{source} is not a table ({error}). Export it again as CSV.", code="file-unreadable"
        ) from None


def decimal_mark(rows: list[Row], source: str) -> str:
    """Return the table's decimal mark, from the numbers that can be read only one way."""
    votes, ambiguous = {".": 0, ",": 0}, None
    for row in rows:
        for cell in map(_normalised, row.cells):
            if ("." in cell or "," in cell) and _NUMBER.fullmatch(cell):
                if _AMBIGUOUS.fullmatch(cell):
                    ambiguous = ambiguous or ((row.line, cell) if "," in cell else None)
                    continue
                for mark, form in _WELL_FORMED.items():
                    votes[mark] += bool(form.fullmatch(cell))
    if ambiguous and not any(votes.values()):
        raise InputError(
            f"In {source}, line {ambiguous[0]}, the comma in {ambiguous[1]} could mark decimals or "
            "thousands. Save the table with decimal points and no thousands separators.",
            code="ambiguous-input",
        )
    return "," if votes[","] > votes["."] else "."


def to_number(cell: str, mark: str, line: int, source: str) -> float:
    """Return a cell's value, NaN if it is missing."""
    if is_missing(cell):
        return float("nan")
    bare = _normalised(cell)
    if not (_NUMBER.fullmatch(bare) and _WELL_FORMED[mark].fullmatch(bare)):
        raise InputError(
            f"In {source}, line {line}, {cell[:40]!r} is not a number with the table's decimal "
            f"mark '{mark}'. Correct the cell, or leave it empty."
        )
    plain = bare.rstrip("%").replace("," if mark == "." else ".", "").replace(",", ".")
    return float(plain) / (100 if bare.endswith("%") else 1)


def lone_number(value: Any) -> float | None:
    """Return an attribute as a number: NaN if it is missing, and None if it is other text.

    With no other cells to judge by, a single point or comma is the decimal mark.

    >>> [lone_number(value) for value in (3, "0,25", "1,234.5", "40 %", "NA", "oak")]
    [3.0, 0.25, 1234.5, 0.4, nan, None]
    """
    if isinstance(value, numbers.Real) and not isinstance(value, bool):
        return float(value) if abs(float(value)) < math.inf else math.nan
    if value is None or (isinstance(value, str) and is_missing(value.strip())):
        return math.nan
    if not isinstance(value, str) or not is_number(cell := value.strip()):
        return None
    marks = sorted(".,", key=cell.rfind, reverse=True)
    return to_number(
        cell, next(m for m in marks if _WELL_FORMED[m].fullmatch(_normalised(cell))), 0, ""
    )


def split_records(text: str, source: str) -> list[dict[str, str]]:
    """Return the rows of a table by column title, split by the separator that gives most cells."""

    def usual_width(separator: str) -> float:
        widths = sorted(len(row.cells) for row in _split(text, separator, _LINES_TO_SNIFF))
        return widths[len(widths) // 2] if widths else 0

    try:
        rows = _split(text, max("\t;|,", key=usual_width))
    except csv.Error as error:
        raise InputError(
            f"{source} is not a table ({error}). Export it again as CSV.", code="file-unreadable"
        ) from None
    return records_in(rows)


def records_in(rows: list[Row]) -> list[dict[str, str]]:
    """Return each row as a dict by column title. Lines of one cell above the titles are skipped."""
    rows, filled = list(rows), [sum(map(bool, row.cells)) for row in rows]
    while len(rows) > 1 and filled.pop(0) < min(2, max(filled)):
        rows.pop(0)  # a title
    return [
        {
            label: cell
            for label, cell in zip_longest(rows[0].cells, row.cells, fillvalue="")
            if label
        }
        for row in rows[1:]
    ]


def _check_workbook_parts(data: bytes) -> None:
    """Refuse what would unpack to an absurd size, or have the XML parser expand entities."""
    with ZipFile(io.BytesIO(data)) as archive:
        if sum(part.file_size for part in archive.infolist()) > MAX_LIBRARY_BYTES:
            raise ValueError(f"it unpacks to over {MAX_LIBRARY_BYTES // 2**20} MB")
        for part in archive.infolist():
            if b"<!DOCTYPE" in archive.read(part).replace(b"\0", b""):
                raise ValueError("it declares a document type, which Excel never does")


def _sheets(data: bytes, path: Path) -> dict[str, list[Row]]:
    _check_workbook_parts(data)
    openpyxl, sheets, size = require("openpyxl", path.name), {}, 0
    for sheet in openpyxl.load_workbook(io.BytesIO(data), True, data_only=True).worksheets:
        sheet.reset_dimensions()  # some programs state them wrongly
        rows = []
        for line, values in enumerate(sheet.iter_rows(values_only=True), 1):
            if (size := size + len(values) + 1) > _MOST_WORKBOOK_CELLS:
                raise ValueError(f"it has over {_MOST_WORKBOOK_CELLS:,} cells")
            cells = ["" if value is None else str(value).strip() for value in values]
            rows += [Row(line, cells)] if any(cells) else []
        width = max((len(row.cells) for row in rows), default=0)
        if width * len(rows) > _MOST_WORKBOOK_CELLS:
            raise ValueError(f"it has over {_MOST_WORKBOOK_CELLS:,} cells")
        sheets[sheet.title] = [Row(r.line, r.cells + [""] * (width - len(r.cells))) for r in rows]
    return {title: rows for title, rows in sheets.items() if rows}


def read_sheets(data: bytes, path: Path) -> dict[str, list[Row]]:
    """Return the rows of each sheet that has any, by its title."""
    if path.suffix.lower() in (".xls", ".ods"):
        raise InputError(
            f"{path} is in an unsupported workbook format. Save it as .xlsx.",
            code="file-unreadable",
        )
    try:
        return _sheets(data, path)
    except RRLbSError:
        raise
    except Exception as error:  # openpyxl passes on whatever its parsers raise
        cause = one_line(error)[:120]
        raise InputError(
            f"{path} cannot be read ({cause}). Save it again as .xlsx.", code="file-unreadable"
        ) from None
