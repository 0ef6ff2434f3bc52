"""Convert QGIS's layers and values to a job's arguments, keeping a layer's CRS and no-data."""

from __future__ import annotations

import json
import math
import os
import re
from collections.abc import Iterator
from dataclasses import replace
from typing import TYPE_CHECKING, Any

from qgis.core import (
    QgsCoordinateReferenceSystem,
    QgsCoordinateTransform,
    QgsCsException,
    QgsGeometry,
    QgsRasterLayer,
)
from qgis.PyQt.QtCore import QUrl

from ..core.job import SCENE_KINDS, Argument
from ..core.notices import InputError, OptionError
from .parameters import Values, alternatives, file_of

if TYPE_CHECKING:
    from ..core.io.masks import Polygons
    from ..core.io.scene import Source
    from ..core.io.vectors import Features

#: Points added along each edge before it is reprojected, where it may become a curve.
EDGE_POINTS = 16
#: QGIS may show these rotated and with no CRS, although the core can georeference them.
_CONTAINER = re.compile(r"\.(nc4?|h5|he5|hdf5|mat)\b", re.IGNORECASE)


_MISSING = {
    "library": "No spectral library is given. Choose a file, or a folder.",
    "result": "No result is given. Choose one of its layers, or its folder.",
    "model": "No result is given to apply. Choose its layer, or its folder.",
}


def _with_proper_view(layer: Any) -> Any:
    if layer and not layer.crs().isValid() and _CONTAINER.search(layer.source()):
        return None
    return layer


def scene_layer(values: Values) -> Any:
    """Return the scene's layer, unless QGIS has no proper view of the scene."""
    if values.raw("PRODUCT") or values.raw("TILES"):
        return None
    return _with_proper_view(values.get("RasterLayer", "INPUT"))


def _nodata(layer: Any) -> tuple[tuple[float, float], ...]:
    """Return the layer's own no-data ranges. QGIS holds them scaled, and the core as stored."""
    provider, ranges = layer.dataProvider(), set()
    for band in range(1, layer.bandCount() + 1):
        scale, offset = provider.bandScale(band) or 1, provider.bandOffset(band)
        for entry in provider.userNoDataValues(band):
            low, high = ((end - offset) / scale for end in (entry.min(), entry.max()))
            ranges.add(
                (-math.inf if math.isnan(low) else low, math.inf if math.isnan(high) else high)
            )
            if (scale, offset) != (1, 0) and entry.min() == entry.max():
                # Users also type the value that the product's documentation gives: the stored one.
                ranges |= {(entry.min(), entry.max())} if abs(entry.min()) > 100 else set()
    return tuple(sorted(ranges))


def _shapes(
    geometries: list[Any], crs: Any, layer: Any, transforms: Any
) -> tuple[list, str | None]:
    """Return GeoJSON in the scene's CRS, by the project's transforms, and the CRS if it is another.

    A shape that cannot be brought there is None.
    """
    target = layer.crs() if layer else QgsCoordinateReferenceSystem()
    transform = QgsCoordinateTransform(crs, target, transforms)
    shapes = []
    for original in geometries:
        geometry = QgsGeometry(original)
        geometry.convertToStraightSegment()
        try:
            if crs.isValid() and target.isValid() and crs != target and not geometry.isNull():
                geometry = geometry.densifyByCount(EDGE_POINTS)
                geometry.transform(transform)
            shapes.append(json.loads(geometry.asJson()))
        except QgsCsException:
            shapes.append(None)
    return shapes, None if layer or not crs.isValid() else crs.toWkt()


def _polygons(geometries: list[Any], crs: Any, layer: Any, values: Values) -> Polygons:
    from ..core.io.masks import Polygons

    shapes, shapes_crs = _shapes(geometries, crs, layer, values.context.transformContext())
    if None in shapes:
        raise InputError(
            "The extent or the polygons cannot be brought into the scene's CRS. "
            "Check their CRS, and that they lie near the scene."
        )
    if not shapes:
        raise InputError("The mask layer has no polygons. Choose another, or clear the selection.")
    return Polygons(tuple(shapes), shapes_crs)


def features_of(source: Any, layer: Any, raster: Any, transforms: Any) -> Features:
    """Return a layer, or a `source` that is part of it, in the CRS of any `raster`."""
    from ..core.io.vectors import Features

    features, fields, crs = list(source.getFeatures()), source.fields().names(), source.sourceCrs()
    geometries = [feature.geometry() for feature in features]
    shapes, shapes_crs = _shapes(geometries, crs, raster, transforms)
    if raster and raster.crs().isValid():  # further scenes may be in another
        shapes_crs = raster.crs().toWkt(QgsCoordinateReferenceSystem.WktVariant.WKT_PREFERRED_GDAL)
    rows = [
        {
            field: value if isinstance(value, (str, int, float)) else None  # NULL does not pickle
            for field, value in zip(fields, feature.attributes())
        }
        for feature in features
    ]
    name, files = source.sourceName(), []
    if layer is not None and layer.providerType() == "ogr":
        name, files = layer.source(), [layer.source().split("|")[0]]
    elif layer is not None and layer.providerType() == "delimitedtext":
        files = [QUrl(layer.source()).toLocalFile()]
    ids = [feature.id() for feature in features]
    return Features(name, shapes, rows, shapes_crs, tuple(files), ids)


def features(values: Values, name: str, raster: Any = None) -> Features | None:
    """Return the samples or plots of a parameter, if any are given."""
    if values.raw(name) is None:
        return None
    source, layer = values.get("Source", name), values.get("VectorLayer", name)
    if source is None:
        label = values.algorithm.parameterDefinition(name).description()
        raise InputError(f"“{label}” cannot be opened. Check the layer or its path.")
    return features_of(source, layer, raster, values.context.transformContext())


def _source(layer: Any, given: Any, values: Values) -> Source:
    from ..core.io.scene import Source

    name, masks = file_of(layer, given), []
    if values.raw("EXTENT") is not None:
        extent = [QgsGeometry.fromRect(values.get("Extent", "EXTENT"))]
        masks.append(_polygons(extent, values.get("ExtentCrs", "EXTENT"), layer, values))
    if values.raw("MASK_POLYGONS") is not None:
        features = values.get("Source", "MASK_POLYGONS")
        if features is None:
            raise InputError("The mask polygons cannot be opened. Check the layer or its path.")
        geometries = [item.geometry() for item in features.getFeatures() if item.hasGeometry()]
        masks.append(_polygons(geometries, features.sourceCrs(), layer, values))
    return replace(Source(name) if layer is None else layer_source(layer), masks=tuple(masks))


def layer_source(layer: Any) -> Source:
    """Return a layer's file, with any CRS and no-data values that the user has set on it."""
    from ..core.io.scene import Source

    crs = None
    if layer.crs().isValid() and layer.crs() != layer.dataProvider().crs():
        crs = layer.crs().toWkt(QgsCoordinateReferenceSystem.WktVariant.WKT_PREFERRED_GDAL)
    return Source(file_of(layer, None), crs, _nodata(layer))


def _further(values: Values) -> Iterator[tuple[Any, str]]:
    """Yield each further scene's layer, if QGIS has a proper view of it, and its name."""
    listed = values.raw("MORE_INPUTS") or []
    for item in listed if isinstance(listed, list) else [listed]:
        opened = replace(values, given={"MORE_INPUTS": item}).get("LayerList", "MORE_INPUTS")
        rasters = [layer for layer in opened if isinstance(layer, QgsRasterLayer)]
        if rasters:
            yield from ((_with_proper_view(layer), file_of(layer, None)) for layer in rasters)
        elif isinstance(item, str) and os.path.exists(item):  # a product as delivered
            yield None, item
        else:
            label = values.algorithm.parameterDefinition("MORE_INPUTS").description()
            raise InputError(f"{item}, under “{label}”, cannot be opened. Check its path.")


def sources(values: Values) -> list[Source]:
    """Return the scene, and any further ones. One that is given again counts once."""
    product, tiles = values.path("PRODUCT"), values.path("TILES")
    if product and tiles:
        raise OptionError("Both a product and a folder of tiles are given. Clear one of them.")
    given = product or tiles or values.raw("INPUT")
    if given is None:
        raise OptionError("No scene is given. Choose a layer, or a product as delivered.")
    if not (product or tiles):
        given = file_of(values.get("RasterLayer", "INPUT"), given)
    found = {os.path.realpath(given): _source(scene_layer(values), given, values)}
    for layer, name in _further(values):
        path = os.path.realpath(name)
        if path not in found and os.path.dirname(path) not in found:
            found[path] = _source(layer, name, values)
    return list(found.values())


def _plain_value(argument: Argument, values: Values) -> Any:
    """Return the value of an argument that has one parameter, or None if it is not set."""
    (name,), kind = argument.parameters, argument.kind
    value = values.raw(name)
    if value is None or kind in ("int", "float", "count"):
        return values.number(name)
    if kind == "bool":
        return values.flag(name)
    if kind == "choices":
        return [argument.choices[index] for index in values.get("Enums", name)] if value else []
    if kind == "raster":
        return file_of(values.get("RasterLayer", name), value)
    if kind == "features":
        has_scene = values.algorithm.parameterDefinition("PRODUCT") is not None
        return features(values, name, scene_layer(values) if has_scene else None)
    if kind in ("file", "folder", "spectra", "ground"):
        return values.path(name)
    return (values.get("String", name).strip() or None) if kind == "text" else str(value)


def value_of(argument: Argument, values: Values) -> Any:
    """Return an argument's value as the job's function takes it."""
    if argument.kind in SCENE_KINDS:
        scenes = sources(values)
        if argument.kind == "dates" and len(scenes) < 2:
            raise OptionError("Change needs two dates. Tick another scene under “Later dates”.")
        return scenes[0] if argument.kind == "scene" else scenes
    # A file or a folder overrides a layer, which a dialog always fills in.
    ways = sorted(alternatives(argument), key=lambda way: way.kind in ("raster", "features"))
    given = (_plain_value(way, values) for way in ways)
    value = next((value for value in given if value is not None), None)
    if value is None and argument.required and argument.kind != "count":
        usual = f"No value is given. Fill in “{argument.label}”."
        raise OptionError(_MISSING.get(argument.kind, usual), parameter=argument.name)
    if value is None:
        value = argument.default
    if argument.kind == "choice" and str(value) in map(str, range(len(argument.choices))):
        return argument.choices[int(str(value))]
    return value
