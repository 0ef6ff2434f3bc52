"""Write polygons or points as a GeoPackage or as GeoJSON. Neither needs OGR."""

from __future__ import annotations

import json
import sqlite3
import struct
from contextlib import closing
from pathlib import Path
from typing import Any

import numpy as np
from rasterio.crs import CRS
from rasterio.features import bounds

from ..notices import OutputError
from .vectors import GEOJSON, Features

_WKB_TYPES = {"Point": 1, "Polygon": 3, "MultiPoint": 4, "MultiPolygon": 6}
#: The id of a CRS that has no EPSG code, and the standard's for an undefined Cartesian one.
_CUSTOM_SRS, _NO_SRS = 100_000, -1
#: The tables that version 1.2 of the standard asks for. The id spells GPKG.
_SCHEMA = """
PRAGMA application_id = 1196444487;
PRAGMA user_version = 10200;
PRAGMA journal_mode = OFF;
CREATE TABLE gpkg_spatial_ref_sys (srs_name TEXT NOT NULL, srs_id INTEGER NOT NULL PRIMARY KEY,
    organization TEXT NOT NULL, organization_coordsys_id INTEGER NOT NULL,
    definition TEXT NOT NULL, description TEXT);
CREATE TABLE gpkg_contents (table_name TEXT NOT NULL PRIMARY KEY, data_type TEXT NOT NULL,
    identifier TEXT UNIQUE, description TEXT DEFAULT '',
    last_change DATETIME NOT NULL DEFAULT (strftime('%Y-%m-%dT%H:%M:%fZ','now')),
    min_x DOUBLE, min_y DOUBLE, max_x DOUBLE, max_y DOUBLE,
    srs_id INTEGER REFERENCES gpkg_spatial_ref_sys(srs_id));
CREATE TABLE gpkg_geometry_columns (
    table_name TEXT NOT NULL UNIQUE REFERENCES gpkg_contents(table_name), column_name TEXT NOT NULL,
    geometry_type_name TEXT NOT NULL,
    srs_id INTEGER NOT NULL REFERENCES gpkg_spatial_ref_sys(srs_id),
    z TINYINT NOT NULL, m TINYINT NOT NULL, PRIMARY KEY (table_name, column_name));
"""


def _exact_epsg(crs: CRS) -> int | None:
    """Return the CRS's EPSG code, but not a merely similar one. rasterio 1.2 takes no threshold."""
    code = crs.to_epsg()
    return code if code and CRS.from_epsg(code) == crs else None


def check_suffix(path: Path) -> None:
    """Refuse a name whose format cannot be written."""
    if path.suffix.lower() not in (".gpkg", *GEOJSON):
        raise OutputError(f"Cannot write {path.name} in that format. End it in .gpkg or .geojson.")


def _wkb(kind: str, coordinates: Any) -> bytes:
    def xy(positions: Any) -> bytes:
        return np.array(positions, "<f8")[..., :2].tobytes()

    head = struct.pack("<BI", 1, _WKB_TYPES[kind])
    if kind == "Point":
        return head + xy(coordinates)
    if kind == "Polygon":
        parts = [struct.pack("<I", len(ring)) + xy(ring) for ring in coordinates]
    else:
        parts = [_wkb(kind.removeprefix("Multi"), part) for part in coordinates]
    return head + struct.pack("<I", len(parts)) + b"".join(parts)


def _blob(shape: dict[str, Any] | None, srs: int) -> bytes | None:
    if shape is None:
        return None
    left, bottom, right, top = bounds(shape)
    # The flags 3 say: little-endian, with an envelope in x and y.
    header = struct.pack("<2sBBi4d", b"GP", 0, 3, srs, left, right, bottom, top)
    return header + _wkb(shape["type"], shape["coordinates"])


def _column_type(values: list[Any]) -> str:
    kinds = {type(value) for value in values if value is not None}
    return "INTEGER" if kinds == {int} else "REAL" if kinds <= {int, float} else "TEXT"


def _reference_systems(crs: CRS | None) -> tuple[int, list[tuple[Any, ...]]]:
    """Return the layer's SRS id, and the rows of that and of the three that must be there."""
    rows = {
        _NO_SRS: ("Undefined Cartesian SRS", "NONE", "undefined"),
        0: ("Undefined geographic SRS", "NONE", "undefined"),
        4326: ("WGS 84", "EPSG", CRS.from_epsg(4326).to_wkt()),
    }
    srs = (_exact_epsg(crs) or _CUSTOM_SRS) if crs else _NO_SRS
    if crs:
        rows[srs] = (crs.to_string()[:80], "NONE" if srs == _CUSTOM_SRS else "EPSG", crs.to_wkt())
    return srs, [(name, id_, body, id_, wkt) for id_, (name, body, wkt) in rows.items()]


def _write_geopackage(path: Path, layer: Features, table: str) -> None:
    srs, systems = _reference_systems(CRS.from_user_input(layer.crs) if layer.crs else None)
    fields = list(dict.fromkeys(field for row in layer.attributes for field in row))
    rows = [[row.get(field) for field in fields] for row in layer.attributes]
    columns = "".join(
        ', "{}" {}'.format(field.replace('"', '""'), _column_type(list(values)))
        for field, values in zip(fields, zip(*rows))
    )
    shapes = [shape for shape in layer.geometries if shape]
    kinds = {shape["type"].upper() for shape in shapes}
    kind, boxes = (
        kinds.pop() if len(kinds) == 1 else "GEOMETRY",
        np.array(list(map(bounds, shapes))),
    )
    extent = [*boxes[:, :2].min(axis=0).tolist(), *boxes[:, 2:].max(axis=0).tolist()]
    with closing(sqlite3.connect(path)) as database, database:
        database.executescript(_SCHEMA)
        database.executemany("INSERT INTO gpkg_spatial_ref_sys VALUES (?,?,?,?,?,NULL)", systems)
        database.execute(
            "INSERT INTO gpkg_contents (table_name, data_type, identifier, min_x, min_y, max_x, "
            "max_y, srs_id) VALUES (?,'features',?,?,?,?,?,?)",
            (table, table, *extent, srs),
        )
        database.execute(
            "INSERT INTO gpkg_geometry_columns VALUES (?,'geom',?,?,0,0)", (table, kind, srs)
        )
        database.execute(
            f"CREATE TABLE {table} (fid INTEGER PRIMARY KEY AUTOINCREMENT NOT NULL, "
            f"geom {kind}{columns})"
        )
        database.executemany(
            f"INSERT INTO {table} VALUES (NULL,?{',?' * len(fields)})",  # nosec B608
            [(_blob(shape, srs), *row) for shape, row in zip(layer.geometries, rows)],
        )


def _geojson(layer: Features) -> str:
    crs = CRS.from_user_input(layer.crs) if layer.crs else None
    if crs is None:
        raise OutputError("GeoJSON cannot hold a layer that has no CRS. End the name in .gpkg.")
    name = f"urn:ogc:def:crs:EPSG::{epsg}" if (epsg := _exact_epsg(crs)) else crs.to_wkt()
    named = {"type": "name", "properties": {"name": name}}
    return json.dumps(layer.__geo_interface__ | {"crs": named}, indent=1)


def write_features(path: Path, suffix: str, layer: Features, table: str) -> None:
    """Write a layer in the format of `suffix`. Attributes are text, numbers or None."""
    if suffix.lower() in GEOJSON:
        path.write_text(_geojson(layer), encoding="utf-8")
        return
    try:
        _write_geopackage(path, layer, table)
    except sqlite3.Error as error:
        raise OSError(str(error)) from None
