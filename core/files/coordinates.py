"""Tables whose rows have a place: in two columns of coordinates, or in one of WKT."""

from __future__ import annotations

import json
import math
import re
from collections.abc import Iterator, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

from ..limits import MAX_LIBRARY_BYTES
from ..notices import InputError
from . import workbooks
from .cells import lone_number, narrow, records_in, split_records, split_rows
from .text import from_text_cell, read_bytes, read_text

SUFFIXES = (".csv", ".tsv", ".txt", *workbooks.SUFFIXES)
Record = dict[str, Any]
Shape = dict[str, Any]

_UNIT = r"(dd|deg|degrees?|m|wgs84|utm|coords?|coordinates?)*"
#: The names of two columns, and the CRS that they imply. Degrees come first, as they need no guess.
_PAIRS = (
    (
        rf"(decimal|gps)?(lon|long|lng|longitude){_UNIT}",
        rf"(decimal|gps)?(lat|latitude){_UNIT}",
        4326,
    ),
    (
        rf"(utm|map|point)?(x|east|easting){_UNIT}|utme",
        rf"(utm|map|point)?(y|north|northing){_UNIT}|utmn",
        0,
    ),
)
_WKT_COLUMN, _CRS_COLUMN = "wkt|wktgeom|geom|geometry|thegeom", "epsg|epsgcode|crs|srid"
_KINDS = ("Point", "MultiPoint", "LineString", "MultiLineString", "Polygon", "MultiPolygon")


def _column(fields: Sequence[str], pattern: str) -> str | None:
    letters = {re.sub(r"[\W_]", "", narrow(field).lower()): field for field in reversed(fields)}
    return next((field for key, field in letters.items() if re.fullmatch(pattern, key)), None)


def is_place_column(field: str) -> bool:
    """Say whether a column is named as those that give a row's place."""
    patterns = [name for x, y, _ in _PAIRS for name in (x, y)] + [_WKT_COLUMN, _CRS_COLUMN]
    return any(_column([field], pattern) for pattern in patterns)


def from_wkt(text: str) -> Shape | None:
    """Return a geometry as GeoJSON, in two dimensions. None if it is empty or malformed.

    >>> from_wkt("POINT Z (3 4.5 60)"), from_wkt("Polygon ((0 0, 1 0, 0 1, 0 0))")["type"]
    ({'type': 'Point', 'coordinates': [3.0, 4.5]}, 'Polygon')
    """
    found = re.fullmatch(r"\s*([a-z]+?)\s*(?:z|m|zm)?\s*(\(.*\))\s*", text.lower(), re.S)
    kind = next((kind for kind in _KINDS if found and kind.lower() == found[1]), None)
    if found and kind:
        with suppress(ValueError, IndexError, RecursionError):
            body = re.sub(r"[^(),\s][^(),]*", _position, found[2])
            if kind == "MultiPoint":  # each point may be in brackets, or not
                body = "(" + re.sub("[()]", "", body) + ")"
            nested = json.loads(body.replace("(", "[").replace(")", "]"))
            return {"type": kind, "coordinates": nested[0] if kind == "Point" else nested}
    return None


def _position(numbers: re.Match[str]) -> str:
    x, y = map(float, numbers[0].split()[:2])
    return f"[{x},{y}]"


def _point(x: Any, y: Any) -> Shape | None:
    place = [lone_number(x), lone_number(y)]
    known = all(value is not None and math.isfinite(value) for value in place)
    return {"type": "Point", "coordinates": place} if known else None


def _stated_crs(records: Sequence[Record], field: str | None, source: str) -> str | None:
    stated = {str(row.get(field) or "").strip() for row in records if field} - {"", "nan"}
    if len(stated) > 1:
        raise InputError(
            f"The rows of {source} are in several CRS ({', '.join(sorted(stated)[:4])}). Give them "
            "all in one, or as longitude and latitude."
        )
    return re.sub(r"^(\d+)(\.0)?$", r"EPSG:\1", stated.pop()) if stated else None


def places_of(records: Sequence[Record], source: str) -> tuple[list[Shape | None], str | None]:
    """Return each row's geometry, and their CRS if the table tells it."""
    fields = list(dict.fromkeys(field for row in records for field in row))
    crs_field = _column(fields, _CRS_COLUMN)
    if field := _column(fields, _WKT_COLUMN):
        shapes = [from_wkt(str(row.get(field))) for row in records]
        if any(shapes):
            return shapes, _stated_crs(records, crs_field, source)
    for x_name, y_name, epsg in _PAIRS:
        if (x := _column(fields, x_name)) and (y := _column(fields, y_name)):
            shapes = [_point(row.get(x), row.get(y)) for row in records]
            if any(shapes):
                return shapes, f"EPSG:{epsg}" if epsg else _stated_crs(records, crs_field, source)
    raise InputError(
        f"{source} has no coordinates among its columns ({', '.join(fields[:12])}). Give it "
        "longitude and latitude in decimal degrees, or x and y in the scene's CRS, or WKT."
    )


def _readings(path: Path) -> Iterator[list[Record]]:
    if path.suffix.lower() in workbooks.SUFFIXES:
        sheets = workbooks.read_sheets(read_bytes(path, MAX_LIBRARY_BYTES), path)
        yield from map(records_in, sheets.values())
    else:
        text = read_text(path, MAX_LIBRARY_BYTES)
        yield records_in(split_rows(text, str(path)))
        yield split_records(text, str(path))


def read_records(path: Path) -> list[Record]:
    """Return the rows of a table: of the sheet, or by the separator, that gives coordinates."""
    tables = list(_readings(path)) or [[]]
    best = max(
        tables,
        key=lambda rows: (sum(map(is_place_column, rows[0])), len(rows[0])) if rows else (0, 0),
    )
    return [{from_text_cell(k): from_text_cell(cell) for k, cell in row.items()} for row in best]
