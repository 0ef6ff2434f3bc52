"""Vector formats through OGR: reading a layer, and writing a GeoPackage.

pip installs pyogrio and Shapely, but cannot install GDAL's own bindings (`osgeo`). QGIS has those
bindings, and often neither of the other two. So each task has a function for either.
"""

from __future__ import annotations

import json
import shutil
import tempfile
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from importlib.util import find_spec
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ..dependencies import require
from ..limits import MAX_FEATURES
from ..notices import InputError

#: A geometry as GeoJSON, and a feature's attributes by field.
Shape = dict[str, Any]
Record = dict[str, Any]

#: GeoPackage's name for plain coordinates. Given no CRS at all, GDAL would call them degrees.
_NO_CRS = 'LOCAL_CS["Undefined Cartesian SRS"]'
#: Later versions make the GDAL of an older QGIS warn.
_FILE_OPTIONS = {"VERSION": "1.2"}
#: A spatial index has triggers that call GDAL's functions, so plain SQLite could not edit the rows.
_LAYER_OPTIONS = {"SPATIAL_INDEX": "NO"}


class Layer(NamedTuple):
    """The content of a vector layer."""

    shapes: list[Shape | None]
    rows: list[Record]
    crs: str | None
    ids: list[int] | None = None


def field_names(rows: Sequence[Any]) -> list[str]:
    """Return every field that some row has, in the order of first appearance."""
    return list(dict.fromkeys(field for row in rows for field in row))


def check_feature_count(count: int, path: Path) -> None:
    """Refuse a layer with more features than the limit."""
    if count > MAX_FEATURES:
        raise InputError(
            f"{path} has over {MAX_FEATURES:,} features. Save those near the scene.",
            code="too-large",
        )


def _uses_osgeo() -> bool:
    return bool(find_spec("osgeo")) and not (find_spec("pyogrio") and find_spec("shapely"))


@contextmanager
def _quiet_osgeo() -> Iterator[Any]:
    """Yield `osgeo.ogr`, and keep GDAL's messages off standard error meanwhile."""
    from osgeo import gdal, ogr

    gdal.PushErrorHandler("CPLQuietErrorHandler")
    try:
        yield ogr
    finally:
        gdal.PopErrorHandler()


def _only_layer(layers: list[str], path: Path) -> str:
    if len(layers) != 1:
        raise InputError(
            f"{path} holds {len(layers)} vector layers ({', '.join(layers[:12])}). Name the one "
            f"to use, as in '{path.name}|layername=NAME'.",
            code="ambiguous-input",
        )
    return layers[0]


def _read_with_pyogrio(path: Path, name: str) -> Layer:
    pyogrio, shapely = (require(package, str(path)) for package in ("pyogrio", "shapely"))
    spatial = [layer for layer, kind in pyogrio.list_layers(path) if kind]
    meta, ids, binaries, columns = pyogrio.raw.read(
        path,
        layer=name or _only_layer(spatial, path),
        force_2d=True,
        return_fids=True,
        max_features=MAX_FEATURES + 1,
    )
    check_feature_count(len(binaries), path)
    shapes = [shape.__geo_interface__ if shape else None for shape in shapely.from_wkb(binaries)]
    named = list(zip(meta["fields"], (column.tolist() for column in columns)))
    rows = [{field: column[row] for field, column in named} for row in range(len(shapes))]
    return Layer(shapes, rows, meta["crs"], ids.tolist())


def _read_with_osgeo(path: Path, name: str) -> Layer:
    with _quiet_osgeo() as ogr:
        source = ogr.Open(str(path))
        if source is None:
            raise ValueError("it is not a vector file, or a part of it is missing")
        spatial = [layer.GetName() for layer in source if layer.GetGeomType() != ogr.wkbNone]
        layer = source.GetLayerByName(name or _only_layer(spatial, path))
        if layer is None:
            raise ValueError(f"it has no layer {name}")
        check_feature_count(layer.GetFeatureCount(), path)
        shapes, rows, ids, crs = [], [], [], layer.GetSpatialRef()
        for feature in layer:
            shape = feature.GetGeometryRef()
            shapes.append(shape and json.loads(shape.GetLinearGeometry().ExportToJson()))
            rows.append(feature.items())
            ids.append(feature.GetFID())
        return Layer(shapes, rows, crs and crs.ExportToWkt(), ids)


def read_layer(path: Path, name: str = "") -> Layer:
    """Read the layer of this name, or the file's only one. The library's errors pass through."""
    return (_read_with_osgeo if _uses_osgeo() else _read_with_pyogrio)(path, name)


def _column(values: list[Any]) -> Any:
    """Return a field as a masked array of integers, floats or text. An empty field is floats."""
    kinds = {type(value) for value in values if value is not None}
    kind = int if kinds == {int} else float if kinds <= {int, float} else str
    filled = [kind(0 if value is None else value) for value in values]
    dtype = {int: "int64", float: "float64", str: "object"}[kind]
    return np.ma.array(filled, dtype, mask=[value is None or value != value for value in values])


def _write_with_pyogrio(path: Path, layer: Layer, kind: str, columns: dict[str, Any]) -> None:
    pyogrio, shapely = (require(package, path.name) for package in ("pyogrio", "shapely"))
    shapes = [shape and shapely.geometry.shape(shape) for shape in layer.shapes]
    pyogrio.raw.write(
        str(path),
        shapely.to_wkb(shapes, output_dimension=2),
        field_data=[column.data for column in columns.values()],
        fields=list(columns),
        field_mask=[column.mask for column in columns.values()],
        driver="GPKG",
        geometry_type=kind,
        crs=layer.crs or _NO_CRS,
        dataset_options=_FILE_OPTIONS,
        layer_options=_LAYER_OPTIONS,
    )


def _as_list(options: dict[str, str]) -> list[str]:
    return [f"{key}={value}" for key, value in options.items()]


def _write_with_osgeo(path: Path, layer: Layer, kind: str, columns: dict[str, Any]) -> None:
    from osgeo import osr

    with _quiet_osgeo() as ogr:
        crs = osr.SpatialReference()
        crs.SetFromUserInput(layer.crs or _NO_CRS)
        driver = ogr.GetDriverByName("GPKG")
        file = driver.CreateDataSource(str(path), _as_list(_FILE_OPTIONS))
        table = file.CreateLayer(
            path.stem, crs, getattr(ogr, f"wkb{kind}"), _as_list(_LAYER_OPTIONS)
        )
        types = {"i": ogr.OFTInteger64, "f": ogr.OFTReal, "O": ogr.OFTString}
        for field, column in columns.items():
            if table.CreateField(ogr.FieldDefn(field, types[column.dtype.kind])):
                raise ValueError(f"it cannot have a field called {field}")
        table.StartTransaction()
        for shape, *row in zip(layer.shapes, *(column.tolist() for column in columns.values())):
            feature = ogr.Feature(table.GetLayerDefn())
            for index, value in enumerate(row):
                if value is not None:
                    feature.SetField(index, value)
            if shape:
                geometry = ogr.CreateGeometryFromJson(json.dumps(shape))
                geometry.FlattenTo2D()
                feature.SetGeometry(geometry)
            table.CreateFeature(feature)
        table.CommitTransaction()
        del table, file  # older bindings have no other way to close a file


def write_geopackage(path: Path, name: str, layer: Layer) -> None:
    """Write a GeoPackage with one layer of this name. Any failure is an OSError."""
    kinds = {shape["type"] for shape in layer.shapes if shape}
    kind = kinds.pop() if len(kinds) == 1 else "Unknown"
    write = _write_with_osgeo if _uses_osgeo() else _write_with_pyogrio
    fields = field_names(layer.rows)
    columns = {field: _column([row.get(field) for row in layer.rows]) for field in fields}
    # OGR wants a name that ends in .gpkg, and pyogrio takes a ! in a path for an archive.
    with tempfile.TemporaryDirectory() as folder:
        written = Path(folder, f"{name}.gpkg")
        try:
            write(written, layer, kind, columns)
            # GDAL does not report every failed write, as on a full disk.
            if len(read_layer(written).rows) != len(layer.rows):
                raise ValueError("some features were not stored")
        except Exception as error:  # each library has classes of its own
            raise OSError(f"GDAL could not write the layer: {error}") from None
        shutil.copyfile(written, path)
