"""Vector layers: GeoJSON and tables by themselves, and others through whichever OGR is at hand."""

from __future__ import annotations

import json
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from importlib.util import find_spec
from pathlib import Path
from typing import Any

from ..dependencies import require
from ..limits import MAX_FEATURES, MAX_LIBRARY_BYTES
from ..notices import InputError, RRLbSError
from . import coordinates, envi_regions, gdal, kml
from .text import read_text

GEOJSON = (".geojson", ".json")
SUFFIXES = (*GEOJSON, ".gpkg", ".shp")
#: Further formats of samples, plots and references.
OTHER_SUFFIXES = (*kml.SUFFIXES, ".gml", ".gpx", ".fgb", ".sqlite", ".tab", ".geojsonl")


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
        shapes, crs = coordinates.places_of(self.attributes, self.name)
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
    known = (*SUFFIXES, *OTHER_SUFFIXES, *coordinates.SUFFIXES, ".xml", ".zip", ".gdb")
    return suffix not in known


def read_features(source: str | Path) -> Features:
    """Read a file. `|layername=NAME` after its name chooses a layer, as in QGIS."""
    name, _, layer = str(source).partition("|layername=")
    path = Path(name).absolute()
    if path.suffix.lower() in GEOJSON:
        return parse_geojson(read_text(path, MAX_LIBRARY_BYTES), str(path))
    if not path.is_file():
        raise InputError(f"{path} does not exist. Check the path.")
    if envi_regions.is_regions(path):
        return _layer(path, *envi_regions.read_regions(path), envi_regions.NAME_FIELD)
    if path.suffix.lower() in kml.SUFFIXES:
        found = [
            item for item in kml.read_placemarks(path) if layer in ("", item[1][kml.FOLDER_FIELD])
        ]
        has_folders = len({row[kml.FOLDER_FIELD] for _, row in found}) > 1
        return _layer(path, found, "EPSG:4326", kml.FOLDER_FIELD if has_folders else None)
    if path.suffix.lower() in coordinates.SUFFIXES:
        rows = coordinates.read_records(path)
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
