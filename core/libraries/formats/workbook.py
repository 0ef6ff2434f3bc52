"""Spreadsheet workbooks."""

from __future__ import annotations

from ...errors import InputError
from ..file import LibraryFile
from ..spectrum import Spectrum


def recognises(file: LibraryFile) -> bool:
    """Go by the name."""
    return file.suffix in (".xls", ".xlsx", ".ods")


def read(file: LibraryFile) -> list[Spectrum]:
    """Refuse it."""
    raise InputError(f"{file.path} is a workbook. Save the sheet as CSV.")
