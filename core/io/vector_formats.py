"""The vector formats that are not left to OGR: tables with coordinates, KML and ENVI regions.

OGR has no driver for ENVI's regions of interest, and its CSV driver does not find titles, units
and decimal commas. `from_wkt` and `read_placemarks` say why WKT and KML are parsed here.
"""

from __future__ import annotations

import json
import math
import re
import zipfile
import zlib
from collections.abc import Iterator, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np

from ..limits import MAX_LIBRARY_BYTES, MAX_SIDECAR_BYTES
from ..notices import InputError
from .ogr import Record, Shape, field_names
from .tables import (
    WORKBOOK_SUFFIXES,
    lone_number,
    narrow,
    read_sheets,
    records_in,
    split_records,
    split_rows,
)
from .text import from_text_cell, read_bytes, read_text
from .xml import parse_xml, read_xml

TABLE_SUFFIXES = (".csv", ".tsv", ".txt", *WORKBOOK_SUFFIXES)

_COORDINATE_UNIT = r"(dd|deg|degrees?|m|wgs84|utm|coords?|coordinates?)*"
#: Patterns for the x and y columns, and the EPSG code that they imply, or 0.
#: Degrees come first, because their CRS is known.
_COORDINATE_COLUMNS = (
    (
        rf"(decimal|gps)?(lon|long|lng|longitude){_COORDINATE_UNIT}",
        rf"(decimal|gps)?(lat|latitude){_COORDINATE_UNIT}",
        4326,
    ),
    (
        rf"(utm|map|point)?(x|east|easting){_COORDINATE_UNIT}|utme",
        rf"(utm|map|point)?(y|north|northing){_COORDINATE_UNIT}|utmn",
        0,
    ),
)
_WKT_COLUMN, _CRS_COLUMN = "wkt|wktgeom|geom|geometry|thegeom", "epsg|epsgcode|crs|srid"
_WKT_TYPES = ("Point", "MultiPoint", "LineString", "MultiLineString", "Polygon", "MultiPolygon")

KML_SUFFIXES = (".kml", ".kmz")
#: The attributes that hold a placemark's folder, and an ENVI region's name.
FOLDER_FIELD, NAME_FIELD = "folder", "name"
#: KML folders that are nested deeper than this are ignored.
_MOST_FOLDER_DEPTH = 50

#: Used in place of a CRS when the coordinates are columns and rows of the scene.
PIXELS = "pixels"
_Regions = tuple[list[tuple[Shape, Record]], str]


def _find_column(fields: Sequence[str], pattern: str) -> str | None:
    letters = {re.sub(r"[\W_]", "", narrow(field).lower()): field for field in reversed(fields)}
    return next((field for key, field in letters.items() if re.fullmatch(pattern, key)), None)


def is_place_column(field: str) -> bool:
    """Say whether a column's name is that of a coordinate, a geometry or a CRS."""
    patterns = [name for x, y, _ in _COORDINATE_COLUMNS for name in (x, y)] + [
        _WKT_COLUMN,
        _CRS_COLUMN,
    ]
    return any(_find_column([field], pattern) for pattern in patterns)


def from_wkt(text: str) -> Shape | None:
    """Return a geometry as GeoJSON, in two dimensions. None if it is empty or malformed.

    Neither library reads all that tables hold: OGR 3.6 refuses the `PointZ` that QGIS writes,
    and Shapely refuses a polygon whose last corner does not repeat the first.

    >>> from_wkt("POINT Z (3 4.5 60)"), from_wkt("Polygon ((0 0, 1 0, 0 1, 0 0))")["type"]
    ({'type': 'Point', 'coordinates': [3.0, 4.5]}, 'Polygon')
    """
    found = re.fullmatch(r"\s*([a-z]+?)\s*(?:z|m|zm)?\s*(\(.*\))\s*", text.lower(), re.S)
    kind = next((kind for kind in _WKT_TYPES if found and kind.lower() == found[1]), None)
    if found and kind:
        with suppress(ValueError, IndexError, RecursionError):
            body = re.sub(r"[^(),\s][^(),]*", _wkt_position, found[2])
            if kind == "MultiPoint":  # each point may be in brackets, or not
                body = "(" + re.sub("[()]", "", body) + ")"
            nested = json.loads(body.replace("(", "[").replace(")", "]"))
            return {"type": kind, "coordinates": nested[0] if kind == "Point" else nested}
    return None


def _wkt_position(numbers: re.Match[str]) -> str:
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
    """Return each row's geometry, and the CRS if the table states one."""
    fields = field_names(records)
    crs_field = _find_column(fields, _CRS_COLUMN)
    if field := _find_column(fields, _WKT_COLUMN):
        shapes = [from_wkt(str(row.get(field))) for row in records]
        if any(shapes):
            return shapes, _stated_crs(records, crs_field, source)
    for x_name, y_name, epsg in _COORDINATE_COLUMNS:
        if (x := _find_column(fields, x_name)) and (y := _find_column(fields, y_name)):
            shapes = [_point(row.get(x), row.get(y)) for row in records]
            if any(shapes):
                return shapes, f"EPSG:{epsg}" if epsg else _stated_crs(records, crs_field, source)
    raise InputError(
        f"{source} has no coordinates among its columns ({', '.join(fields[:12])}). Give it "
        "longitude and latitude in decimal degrees, or x and y in the scene's CRS, or WKT."
    )


def _candidate_tables(path: Path) -> Iterator[list[Record]]:
    if path.suffix.lower() in WORKBOOK_SUFFIXES:
        sheets = read_sheets(read_bytes(path, MAX_LIBRARY_BYTES), path)
        yield from map(records_in, sheets.values())
    else:
        text = read_text(path, MAX_LIBRARY_BYTES)
        yield records_in(split_rows(text, str(path)))
        yield split_records(text, str(path))


def read_records(path: Path) -> list[Record]:
    """Return the rows of a table. Of several sheets or separators, take one with coordinates."""
    tables = list(_candidate_tables(path)) or [[]]
    best = max(
        tables,
        key=lambda rows: (sum(map(is_place_column, rows[0])), len(rows[0])) if rows else (0, 0),
    )
    return [{from_text_cell(k): from_text_cell(cell) for k, cell in row.items()} for row in best]


def _kml_document(path: Path) -> bytes:
    if path.suffix.lower() == ".kml":
        return read_bytes(path, MAX_SIDECAR_BYTES)
    try:
        with zipfile.ZipFile(path) as archive:
            member = next(m for m in archive.infolist() if m.filename.lower().endswith(".kml"))
            if member.file_size > MAX_SIDECAR_BYTES:
                raise ValueError(f"it unpacks to over {MAX_SIDECAR_BYTES // 2**20} MB")
            return archive.read(member)
    except (
        StopIteration,
        ValueError,
        OSError,
        EOFError,
        RuntimeError,
        zipfile.BadZipFile,
        zlib.error,
    ) as error:
        cause = str(error) or "it holds no KML"
        raise InputError(
            f"{path} cannot be read ({cause}). Save it again as KML.", code="file-unreadable"
        ) from None


def _kml_positions(element: Any) -> list[list[float]]:
    text = re.sub(r"\s*,\s*", ",", element.findtext(".//coordinates") or "")
    return [[float(x), float(y)] for x, y, *_ in (item.split(",") for item in text.split())]


def _kml_shape(placemark: Any) -> Shape | None:
    parts: list[Shape] = []
    try:
        parts += (
            {"type": "Point", "coordinates": _kml_positions(e)[0]} for e in placemark.iter("point")
        )
        parts += (
            {"type": "LineString", "coordinates": _kml_positions(e)}
            for e in placemark.iter("linestring")
        )
        for polygon in placemark.iter("polygon"):
            parts.append(
                {
                    "type": "Polygon",
                    "coordinates": list(map(_kml_positions, polygon.iter("linearring"))),
                }
            )
    except (ValueError, IndexError):
        return None
    if len({part["type"] for part in parts}) == 1 and len(parts) > 1:
        return {
            "type": "Multi" + parts[0]["type"],
            "coordinates": [p["coordinates"] for p in parts],
        }
    return parts[-1] if parts else None  # a point beside a polygon only carries its label


def _placemarks(parent: Any, folder: str, depth: int = 0) -> Iterator[tuple[Shape | None, Record]]:
    for child in parent:
        if child.tag == "placemark":
            row = {"name": child.findtext("name", "").strip(), FOLDER_FIELD: folder}
            row["description"] = child.findtext("description", "").strip()
            row |= {e.get("name", ""): e.findtext("value", "") for e in child.iter("data")}
            row |= {e.get("name", ""): e.text or "" for e in child.iter("simpledata")}
            yield _kml_shape(child), row
        elif child.tag in ("folder", "document") and depth < _MOST_FOLDER_DEPTH:
            yield from _placemarks(child, child.findtext("name", folder).strip(), depth + 1)


def read_placemarks(path: Path) -> list[tuple[Shape | None, Record]]:
    """Return each placemark's geometry in degrees, with its name, its folder and its data.

    OGR would change the classes, by naming a second folder `tree` as `tree (#2)`. Also, some
    builds have only its older KML driver, which drops ExtendedData, cannot open KMZ, and expands
    XML entities.
    """
    return list(_placemarks(parse_xml(_kml_document(path), path), ""))


def is_regions(path: Path) -> bool:
    """Say whether a file holds ENVI regions of interest, by its first bytes."""
    with suppress(OSError), open(path, "rb") as file:
        start = file.read(400).lower()
        return b"<regionsofinterest" in start or b"envi output of rois" in start
    return False


def _region_attributes(name: str, rgb: str) -> Record:
    levels = [min(int(level), 255) for level in re.findall(r"[0-9]{1,3}", rgb)]
    colour = "#" + "".join(f"{level:02X}" for level in levels) if len(levels) == 3 else ""
    return {NAME_FIELD: name.strip(), "colour": colour}


def _region_positions(text: str | None) -> list[list[float]]:
    return np.array((text or "").replace(",", " ").split(), float).reshape(-1, 2).tolist()


def _region_shapes(definition: Any) -> Iterator[Shape]:
    for element in definition:
        lists = [_region_positions(part.text) for part in element.iter("coordinates")]
        if element.tag == "polygon":
            yield {"type": "Polygon", "coordinates": lists}
        elif element.tag in ("linestring", "polyline"):
            yield {"type": "MultiLineString", "coordinates": lists}
        else:
            yield from ({"type": "Point", "coordinates": xy} for pairs in lists for xy in pairs)


def _regions_from_xml(path: Path) -> _Regions:
    found, systems = [], set()
    for region in read_xml(path).iter("region"):
        row = _region_attributes(region.get("name", ""), region.get("color", ""))
        for definition in region.iter("geometrydef"):
            stated = (definition.findtext("coordsysstr") or "none").strip()
            systems.add(PIXELS if stated.lower() == "none" else stated)
            found += [(shape, row) for shape in _region_shapes(definition)]
        if region.find("pixeldef") is not None or region.find("thresholddef") is not None:
            raise ValueError(
                f"{row[NAME_FIELD]} is made of pixels or a threshold, and not of shapes"
            )
    if len(systems) > 1:
        raise ValueError("its regions are in several coordinate systems")
    return found, systems.pop() if systems else PIXELS


def _regions_from_text(path: Path) -> _Regions:
    """Read an ASCII export: a header of names and sizes, then pixels counted from 1."""
    text = read_text(path, MAX_LIBRARY_BYTES)
    names, colours, sizes = (
        re.findall(rf"^; *ROI {key}: *(.*)$", text, re.M) for key in ("name", "rgb value", "npts")
    )
    lines = [line.split() for line in re.sub(r"(?m)^;.*$", "", text).replace(",", " ").split("\n")]
    rows = iter(filter(None, lines))
    first = 1 if re.search(r"^; *ID\b", text, re.M) else 0
    found = []
    for name, colour, size in zip(names, colours, sizes):
        cells = [row[first : first + 2] for _, row in zip(range(int(size)), rows)]
        if len(cells) < int(size):
            raise ValueError("it is cut short")
        centres = [[float(x) - 0.5, float(y) - 0.5] for x, y in cells]
        found.append(
            ({"type": "MultiPoint", "coordinates": centres}, _region_attributes(name, colour))
        )
    return found, PIXELS


def read_regions(path: Path) -> _Regions:
    """Return each shape with its region's name and colour, and their CRS."""
    try:
        return (
            _regions_from_xml(path) if path.suffix.lower() == ".xml" else _regions_from_text(path)
        )
    except ValueError as error:
        raise InputError(
            f"The regions in {path} cannot be read ({str(error)[:120]}). Export them from ENVI as "
            "a shapefile or a classification image.",
            code="file-unreadable",
        ) from None
