"""Vector layers: samples, plots, zones and masks, read from any format and written to two.

OGR reads and writes through `ogr`. The formats that it would misread are in `vector_formats`.
"""

from __future__ import annotations

import json
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from rasterio.crs import CRS

from ..limits import MAX_LIBRARY_BYTES
from ..notices import InputError, OutputError, RRLbSError
from . import gdal, ogr, vector_formats
from .ogr import Record, Shape
from .text import one_line, read_text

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
    geometries: list[Shape | None]
    attributes: list[Record]
    crs: str | None
    #: The files that it was read from.
    files: tuple[str, ...] = ()
    #: The id that a GIS shows for each feature, if they have any.
    ids: list[int] | None = None
    #: The attribute that holds the class, if the format defines one.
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
        """Return the layer with geometries. A plain table gets them from its columns."""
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
    raise InputError(f"{name} holds no valid GeoJSON. Export it again.", code="file-unreadable")


def is_raster(source: str | Path) -> bool:
    """Say whether samples, plots or a reference are a raster, and not features or a table."""
    name, _, layer = str(source).partition("|layername=")
    suffix = Path(name).suffix.lower()
    if suffix == ".gpkg" and not layer:
        with suppress(InputError), gdal.reading(name):
            return True
    known = (*SUFFIXES, *OTHER_SUFFIXES, *vector_formats.TABLE_SUFFIXES, ".xml", ".zip", ".gdb")
    return suffix not in known


def _read_kml(path: Path, folder: str) -> Features:
    """Read all the placemarks, or those of one folder. Several folders are the classes."""
    field = vector_formats.FOLDER_FIELD
    placemarks = vector_formats.read_placemarks(path)
    chosen = [(shape, row) for shape, row in placemarks if folder in ("", row[field])]
    has_folders = len({row[field] for _, row in chosen}) > 1
    return _from_pairs(path, chosen, "EPSG:4326", field if has_folders else None)


def _from_pairs(
    path: Path, pairs: Sequence[tuple[Any, Record]], crs: str | None, class_field: str | None
) -> Features:
    """Return a file's layer, given each feature's geometry and attributes."""
    ogr.check_feature_count(len(pairs), path)
    shapes, rows = [shape for shape, _ in pairs], [row for _, row in pairs]
    return Features(str(path), shapes, rows, crs, (str(path),), class_field=class_field)


def _read_with_ogr(path: Path, layer: str) -> Features:
    try:
        shapes, rows, crs, ids = ogr.read_layer(path, layer)
    except RRLbSError:
        raise
    except Exception as error:  # each library has classes of its own
        raise InputError(
            f"{path} cannot be read as a vector layer ({one_line(error)}). Pass a whole "
            "GeoPackage, shapefile or GeoJSON file.",
            code="file-unreadable",
        ) from None
    name = str(path) + (f"|layername={layer}" if layer else "")
    files = tuple(str(path.with_suffix(end)) for end in (path.suffix, ".dbf", ".shx", ".prj"))
    return Features(name, shapes, rows, crs, files, ids)


def read_features(source: str | Path) -> Features:
    """Read a file. `|layername=NAME` after its name chooses a layer, as in QGIS."""
    name, _, layer = str(source).partition("|layername=")
    path = Path(name).absolute()
    suffix = path.suffix.lower()
    if suffix in GEOJSON:
        return parse_geojson(read_text(path, MAX_LIBRARY_BYTES), str(path))
    if not path.is_file():
        raise InputError(f"{path} does not exist. Check the path.", code="file-missing")
    if vector_formats.is_regions(path):
        return _from_pairs(path, *vector_formats.read_regions(path), vector_formats.NAME_FIELD)
    if suffix in vector_formats.KML_SUFFIXES:
        return _read_kml(path, layer)
    if suffix in vector_formats.TABLE_SUFFIXES:
        pairs = [(None, row) for row in vector_formats.read_records(path)]
        return _from_pairs(path, pairs, None, None).located()
    return _read_with_ogr(path, layer)


def features_in(source: str | Path | Features) -> Features:
    """Return the layer in a file, or the one that a front end has read."""
    return source.located() if isinstance(source, Features) else read_features(source)


def _exact_epsg(crs: CRS) -> int | None:
    """Return the CRS's EPSG code, but not a merely similar one. rasterio 1.2 takes no threshold."""
    code = crs.to_epsg()
    return code if code and CRS.from_epsg(code) == crs else None


def check_suffix(path: Path) -> None:
    """Refuse a name whose format cannot be written."""
    if path.suffix.lower() not in (".gpkg", *GEOJSON):
        raise OutputError(
            f"Cannot write {path.name} in that format. End it in .gpkg or .geojson.",
            parameter="output",
        )


def _geojson(layer: Features) -> str:
    crs = CRS.from_user_input(layer.crs) if layer.crs else None
    if crs is None:
        raise OutputError(
            "GeoJSON cannot hold a layer that has no CRS. End the name in .gpkg.",
            parameter="output",
        )
    name = f"urn:ogc:def:crs:EPSG::{epsg}" if (epsg := _exact_epsg(crs)) else crs.to_wkt()
    named = {"type": "name", "properties": {"name": name}}
    return json.dumps(layer.__geo_interface__ | {"crs": named}, indent=1)


def write_features(path: Path, suffix: str, layer: Features, table: str) -> None:
    """Write a layer in the format of `suffix`. Attributes are text, numbers or None."""
    if suffix.lower() in GEOJSON:
        path.write_text(_geojson(layer), encoding="utf-8")
    else:
        ogr.write_geopackage(path, table, ogr.Layer(layer.geometries, layer.attributes, layer.crs))
