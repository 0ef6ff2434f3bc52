"""Vector layers: reading any format, and writing GeoPackage or GeoJSON."""

from __future__ import annotations

import json
import sqlite3
import struct
from collections.abc import Sequence
from contextlib import closing, suppress
from dataclasses import dataclass, replace
from importlib.util import find_spec
from pathlib import Path
from typing import Any

import numpy as np
from rasterio.crs import CRS
from rasterio.features import bounds

from ..dependencies import require
from ..limits import MAX_FEATURES, MAX_LIBRARY_BYTES
from ..notices import InputError, OutputError, RRLbSError
from . import gdal, vector_formats
from .text import read_text

GEOJSON = (".geojson", ".json")
SUFFIXES = (*GEOJSON, ".gpkg", ".shp")
#: Further formats of samples, plots and references.
OTHER_SUFFIXES = (
    *vector_formats.KML_SUFFIXES,
    ".gml",
    ".gpx",
    ".fgb",
    ".sqlite",
    ".tab",
    ".geojsonl",
)


@dataclass(frozen=True)
class Features:
    """A layer. With no CRS, its coordinates are taken to be in the scene's."""

    name: str
    #: As GeoJSON, or None where a feature has none.
    geometries: list[dict[str, Any] | None]
    attributes: list[dict[str, Any]]
    crs: str | None
    #: The files that it is made of, if it is stored.
    files: tuple[str, ...] = ()
    #: The id that a GIS shows for each feature, if they have any.
    ids: list[int] | None = None
    #: The attribute that holds the class, if the format tells.
    class_field: str | None = None

    @property
    def feature_ids(self) -> list[int]:
        """Each feature's id, or else its place in the layer from 1."""
        return self.ids or list(range(1, len(self.geometries) + 1))

    @property
    def __geo_interface__(self) -> dict[str, Any]:
        """The features as GeoJSON, for GeoPandas and Shapely."""
        features = [
            {"type": "Feature", "properties": row, "geometry": shape}
            for shape, row in zip(self.geometries, self.attributes)
        ]
        return {"type": "FeatureCollection", "features": features}

    def located(self) -> Features:
        """Return the layer. If it is a mere table, its geometries are taken from its columns."""
        if any(self.geometries) or not self.geometries:
            return self
        shapes, crs = vector_formats.places_of(self.attributes, self.name)
        return replace(self, geometries=shapes, crs=crs)


def parse_geojson(text: str, name: str) -> Features:
    """Return the features of a GeoJSON text."""
    try:
        document = json.loads(text)
        items = document.get("features", [document])
        geometries = [item.get("geometry", item) for item in items]
        crs = (document.get("crs") or {}).get("properties", {}).get("name", "EPSG:4326")
        if all(shape is None or isinstance(shape["type"], str) for shape in geometries):
            attributes = [dict(item.get("properties") or {}) for item in items]
            ids = [item.get("id") for item in items]
            numbered = all(isinstance(number, int) for number in ids)
            return Features(
                name, geometries, attributes, str(crs), (name,), ids if numbered else None
            )
    except (ValueError, KeyError, AttributeError, TypeError, RecursionError):
        pass
    raise InputError(f"{name} holds no valid GeoJSON. Export it again.")


def _only_layer(layers: list[str], path: Path) -> str:
    if len(layers) != 1:
        raise InputError(
            f"{path} holds {len(layers)} vector layers ({', '.join(layers[:12])}). Name the one "
            f"to use, as in '{path.name}|layername=NAME'."
        )
    return layers[0]


def _check_count(count: int, path: Path) -> None:
    if count > MAX_FEATURES:
        raise InputError(f"{path} has over {MAX_FEATURES:,} features. Save those near the scene.")


def _by_pyogrio(path: Path, layer: str) -> Features:
    pyogrio, shapely = (require(name, str(path)) for name in ("pyogrio", "shapely"))
    spatial = [name for name, kind in pyogrio.list_layers(path) if kind]
    meta, ids, binaries, columns = pyogrio.raw.read(
        path,
        layer=layer or _only_layer(spatial, path),
        force_2d=True,
        return_fids=True,
        max_features=MAX_FEATURES + 1,
    )
    _check_count(len(binaries), path)
    shapes = [shape and shape.__geo_interface__ for shape in shapely.from_wkb(binaries)]
    named = list(zip(meta["fields"], (column.tolist() for column in columns)))
    rows = [{field: column[row] for field, column in named} for row in range(len(shapes))]
    return Features("", [shape or None for shape in shapes], rows, meta["crs"], ids=ids.tolist())


def _by_osgeo(path: Path, layer: str) -> Features:
    from osgeo import ogr

    source = ogr.Open(str(path))
    if source is None:
        raise ValueError("it is not a vector file, or a part of it is missing")
    spatial = [entry.GetName() for entry in source if entry.GetGeomType() != ogr.wkbNone]
    chosen = source.GetLayerByName(layer or _only_layer(spatial, path))
    if chosen is None:
        raise ValueError(f"it has no layer {layer}")
    _check_count(chosen.GetFeatureCount(), path)
    shapes, rows, ids, crs = [], [], [], chosen.GetSpatialRef()
    for feature in chosen:
        shape = feature.GetGeometryRef()
        shapes.append(shape and json.loads(shape.GetLinearGeometry().ExportToJson()))
        rows.append(feature.items())
        ids.append(feature.GetFID())
    return Features("", shapes, rows, crs and crs.ExportToWkt(), ids=ids)


def _layer(path: Path, items: Sequence[tuple[Any, Any]], crs: str, field: str | None) -> Features:
    _check_count(len(items), path)
    shapes, rows = [shape for shape, _ in items], [row for _, row in items]
    return Features(str(path), shapes, rows, crs, (str(path),), class_field=field)


def is_raster(source: str | Path) -> bool:
    """Say whether samples, plots or a reference are a raster, and not features or a table."""
    name, _, layer = str(source).partition("|layername=")
    suffix = Path(name).suffix.lower()
    if suffix == ".gpkg" and not layer:
        with suppress(InputError), gdal.reading(name):
            return True
    known = (*SUFFIXES, *OTHER_SUFFIXES, *vector_formats.TABLE_SUFFIXES, ".xml", ".zip", ".gdb")
    return suffix not in known


def read_features(source: str | Path) -> Features:
    """Read a file. `|layername=NAME` after its name chooses a layer, as in QGIS."""
    name, _, layer = str(source).partition("|layername=")
    path = Path(name).absolute()
    if path.suffix.lower() in GEOJSON:
        return parse_geojson(read_text(path, MAX_LIBRARY_BYTES), str(path))
    if not path.is_file():
        raise InputError(f"{path} does not exist. Check the path.")
    if vector_formats.is_regions(path):
        return _layer(path, *vector_formats.read_regions(path), vector_formats.NAME_FIELD)
    if path.suffix.lower() in vector_formats.KML_SUFFIXES:
        found = [
            item
            for item in vector_formats.read_placemarks(path)
            if layer in ("", item[1][vector_formats.FOLDER_FIELD])
        ]
        has_folders = len({row[vector_formats.FOLDER_FIELD] for _, row in found}) > 1
        return _layer(
            path, found, "EPSG:4326", vector_formats.FOLDER_FIELD if has_folders else None
        )
    if path.suffix.lower() in vector_formats.TABLE_SUFFIXES:
        rows = vector_formats.read_records(path)
        _check_count(len(rows), path)
        return Features(str(path), [None] * len(rows), rows, None, (str(path),)).located()
    # QGIS has GDAL's own bindings, and pip cannot install those.
    reader = _by_osgeo if find_spec("osgeo") and not find_spec("pyogrio") else _by_pyogrio
    try:
        content = reader(path, layer)
    except RRLbSError:
        raise
    except Exception as error:  # each library has classes of its own
        raise InputError(
            f"{path} cannot be read as a vector layer ({' '.join(str(error).split())}). Pass a "
            "whole GeoPackage, shapefile or GeoJSON file."
        ) from None
    files = (str(path.with_suffix(end)) for end in (path.suffix, ".dbf", ".shx", ".prj"))
    return replace(
        content, name=str(path) + (f"|layername={layer}" if layer else ""), files=tuple(files)
    )


def features_in(source: str | Path | Features) -> Features:
    """Return the layer in a file, or the one that a front end has read."""
    return source.located() if isinstance(source, Features) else read_features(source)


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
