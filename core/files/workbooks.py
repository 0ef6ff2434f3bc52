"""The cells of Excel workbooks."""

from __future__ import annotations

import io
from pathlib import Path
from zipfile import ZipFile

from ..dependencies import require
from ..limits import MAX_LIBRARY_BYTES
from ..notices import InputError, RRLbSError
from .cells import Row

SUFFIXES = (".xlsx", ".xlsm", ".xls", ".ods")
MOST_CELLS = 5_000_000


def _check_parts(data: bytes) -> None:
    """Refuse what would unpack to an absurd size, or have the XML parser expand entities."""
    with ZipFile(io.BytesIO(data)) as archive:
        if sum(part.file_size for part in archive.infolist()) > MAX_LIBRARY_BYTES:
            raise ValueError(f"it unpacks to over {MAX_LIBRARY_BYTES // 2**20} MB")
        for part in archive.infolist():
            if b"<!DOCTYPE" in archive.read(part).replace(b"\0", b""):
                raise ValueError("it declares a document type, which Excel never does")


def _sheets(data: bytes, path: Path) -> dict[str, list[Row]]:
    _check_parts(data)
    openpyxl, sheets, size = require("openpyxl", path.name), {}, 0
    for sheet in openpyxl.load_workbook(io.BytesIO(data), True, data_only=True).worksheets:
        sheet.reset_dimensions()  # some programs state them wrongly
        rows = []
        for line, values in enumerate(sheet.iter_rows(values_only=True), 1):
            if (size := size + len(values) + 1) > MOST_CELLS:
                raise ValueError(f"it has over {MOST_CELLS:,} cells")
            cells = ["" if value is None else str(value).strip() for value in values]
            rows += [Row(line, cells)] if any(cells) else []
        width = max((len(row.cells) for row in rows), default=0)
        if width * len(rows) > MOST_CELLS:
            raise ValueError(f"it has over {MOST_CELLS:,} cells")
        sheets[sheet.title] = [Row(r.line, r.cells + [""] * (width - len(r.cells))) for r in rows]
    return {title: rows for title, rows in sheets.items() if rows}


def read_sheets(data: bytes, path: Path) -> dict[str, list[Row]]:
    """Return the rows of each sheet that has any, by its title."""
    if path.suffix.lower() in (".xls", ".ods"):
        raise InputError(f"{path} is in an unsupported workbook format. Save it as .xlsx.")
    try:
        return _sheets(data, path)
    except RRLbSError:
        raise
    except Exception as error:  # openpyxl passes on whatever its parsers raise
        cause = " ".join(str(error).split())[:120]
        raise InputError(f"{path} cannot be read ({cause}). Save it again as .xlsx.") from None
