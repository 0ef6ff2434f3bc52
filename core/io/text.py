"""Text: reading files in any encoding, writing CSV for spreadsheets, and finding dates."""

from __future__ import annotations

import codecs
import csv
import math
import re
from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress
from datetime import date, timedelta
from pathlib import Path
from typing import Any

from ..notices import InputError, Severity, Warn, no_warning

_BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r")

#: Metadata keys for the acquisition date. TIFF's own DateTime is when the file was written.
_DATE_KEY = re.compile(
    r"acquisition(date|time|datetime)|(date|time)acquired|sensing(date|time|start)|"
    r"timecoveragestart|productstarttime|start(date)?time|date|datetime"
)
_YEAR = r"(19[7-9]\d|20\d\d)"
#: In products' names a time of day may follow at once. HLS and MODIS count the day of the year.
_DAY = re.compile(rf"(?<!\d){_YEAR}([-_./]?)(\d\d)\2(\d\d)(?=\d{{6}}(?!\d)|\D|$)")
_DAY_OF_YEAR = re.compile(rf"\.A?{_YEAR}(\d{{3}})(?=T\d{{6}}|\.)")


def one_line(error: BaseException) -> str:
    """Return a library's error text without line breaks, to quote it in a message."""
    return " ".join(str(error).split())


def read_bytes(path: Path, limit: int) -> bytes:
    """Return a file's content, unless it is missing, empty or beyond the limit."""
    try:
        size = path.stat().st_size
        if size > limit:
            raise InputError(
                f"{path} has {size / 2**20:.0f} MB, and the limit for such a file is "
                f"{limit // 2**20} MB. Check that it is the right file, or split it.",
                code="too-large",
            )
        if not size:
            raise InputError(f"{path} is empty. Copy or export it again.", code="file-unreadable")
        return path.read_bytes()
    except OSError as error:
        code = "file-missing" if isinstance(error, FileNotFoundError) else "file-unreadable"
        raise InputError(
            f"Cannot read {path}: {error.strerror}. Check the path.", code=code
        ) from None


def read_text(path: Path, limit: int, warn: Warn = no_warning) -> str:
    """Return a file's text, with plain newlines."""
    data = read_bytes(path, limit)
    encoding = next((name for mark, name in _BYTE_ORDER_MARKS if data.startswith(mark)), "utf-8")
    if encoding == "utf-8" and data[:400].count(0) > len(data[:400]) // 4:  # UTF-16 with no mark
        encoding = "utf-16-le" if data[1:400:2].count(0) > data[:400:2].count(0) else "utf-16-be"
    try:
        text = data.decode(encoding)
    except UnicodeDecodeError:
        text = data.decode("cp1252", errors="replace")
        warn(
            "not-unicode",
            f"{path.name} is not Unicode, so it was read as Western European (Windows-1252). "
            "The numbers are not affected. If names look wrong, save it as UTF-8.",
            Severity.INFO,
        )
    text = text.rstrip("\0\x1a").replace("\ufeff", "")
    if "\0" in text:
        raise InputError(
            f"{path} is not a text file. Export it as CSV, or pass the right file.",
            code="file-unreadable",
        )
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


def date_in(text: str) -> str | None:
    """Return the first date in a name or a time stamp.

    >>> [date_in(name) for name in ("LC08_L2SP_192023_20220724_20220802", "tile_20220_128")]
    ['2022-07-24', None]
    >>> date_in("PRS_L2D_STD_20200101103000_0001"), date_in("HLS.S30.T33UUU.2021060T101021.v2.0")
    ('2020-01-01', '2021-03-01')
    """
    for year, _, month, day in _DAY.findall(text):
        with suppress(ValueError):
            return date(int(year), int(month), int(day)).isoformat()
    for year, day in _DAY_OF_YEAR.findall(text):
        if 1 <= int(day) <= 366:
            return (date(int(year), 1, 1) + timedelta(int(day) - 1)).isoformat()
    return None


def stated_date(tags: Mapping[str, Any]) -> str | None:
    """Return the date that a file's metadata give."""
    values = (
        v for key, v in tags.items() if _DATE_KEY.fullmatch(re.sub("[^a-z]", "", str(key).lower()))
    )
    return next(filter(None, (date_in(str(value)[:80]) for value in values)), None)


def year_in(text: str) -> str | None:
    """Return the year in a name that has just one."""
    years = re.findall(rf"(?<!\d){_YEAR}(?!\d)", text)
    return years[0] if len(years) == 1 else None
