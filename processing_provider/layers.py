"""From QGIS layers to the core's sources, with all that the user has set on them."""

from __future__ import annotations

import json
import math
import os
import re
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

from qgis.core import (
    QgsCoordinateReferenceSystem,
    QgsCoordinateTransform,
    QgsCsException,
    QgsGeometry,
    QgsProcessing,
    QgsProcessingParameterExtent,
    QgsProcessingParameterFeatureSource,
    QgsProcessingParameterFile,
    QgsProcessingParameterMultipleLayers,
    QgsProcessingParameterRasterLayer,
    QgsRasterLayer,
)
from qgis.PyQt.QtCore import QUrl

from ..core.notices import InputError, OptionError
from .parameters import Values, described, file_of, folder_input, is_advanced

if TYPE_CHECKING:
    from ..core.io.masks import Polygons
    from ..core.io.scene import Source
    from ..core.io.vectors import Features

#: Points added along each edge before it is reprojected, where it may become a curve.
EDGE_POINTS = 16
#: QGIS may show these sideways and with no CRS, where the core finds their place.
_CONTAINER = re.compile(r"\.(nc4?|h5|he5|hdf5|mat)\b", re.IGNORECASE)
_PRODUCTS = (
    "All files (*.*);;Products (*.zip *.tar *.gz *.tgz *.xml *.XML *.txt *.nc *.h5 *.he5);;"
    "MATLAB and NumPy files (*.mat *.npy *.npz)"
)
_GROUND_FILES = (
    "All files (*.*);;KML (*.kml *.kmz);;ENVI regions (*.xml *.txt);;"
    "Tables (*.csv *.tsv *.txt *.xlsx);;Rasters (*.tif *.tiff *.img *.hdr *.vrt)"
)


class _Scene(QgsProcessingParameterRasterLayer):
    """Lets any file through to the core, which opens more than QGIS does, and says why not."""

    def checkValueIsAcceptable(self, value: Any, context: Any = None) -> bool:
        return bool(isinstance(value, str) and value) or super().checkValueIsAcceptable(
            value, context
        )

    def clone(self) -> _Scene:
        return described(_Scene(self.name(), self.description(), optional=True), self.help())


class _Scenes(QgsProcessingParameterMultipleLayers):
    """The same for a list of scenes."""

    def __init__(self, name: str, label: str) -> None:
        super().__init__(name, label, QgsProcessing.SourceType.TypeRaster, optional=True)

    def checkValueIsAcceptable(self, value: Any, context: Any = None) -> bool:
        items = value if isinstance(value, list) else [value]
        others = [item for item in items if not (isinstance(item, str) and os.path.exists(item))]
        return not others or super().checkValueIsAcceptable(
            others if others != items else value, context
        )

    def clone(self) -> _Scenes:
        return described(_Scenes(self.name(), self.description()), self.help(), is_advanced(self))


def further_scenes(label: str, text: str, advanced: bool) -> Any:
    """Return the parameter for the scenes after the first."""
    return described(_Scenes("MORE_INPUTS", label), text, advanced)


def scene_inputs(label: str = "Hyperspectral scene", tiles: bool = True) -> list[Any]:
    """Return the parameters for the scene: a layer, a product as delivered, or tiles."""
    folder = "All its rasters are mapped together, in place of the layer above."
    product = QgsProcessingParameterFile(
        "PRODUCT", "Or a product as delivered", optional=True, fileFilter=_PRODUCTS
    )
    return [
        described(
            _Scene("INPUT", label, optional=True),
            "Reflectance or radiance, with all its bands. Bad bands and no-data can stay in.",
        ),
        described(
            product,
            "The archive, metadata file, netCDF or HDF5 file of EnMAP, DESIS, PRISMA, EMIT, "
            "Tanager, NEON, PACE, Landsat, HLS or Sentinel-2, or a cube in a MATLAB or NumPy file. "
            "It is used in place of the layer above.",
        ),
        *([folder_input("TILES", "Or a folder of tiles", folder, optional=True)] if tiles else ()),
    ]


def _with_proper_view(layer: Any) -> Any:
    if layer and not layer.crs().isValid() and _CONTAINER.search(layer.source()):
        return None
    return layer


def scene_layer(values: Values) -> Any:
    """Return the scene's layer, unless QGIS has no proper view of the scene."""
    if values.raw("PRODUCT") or values.raw("TILES"):
        return None
    return _with_proper_view(values.get("RasterLayer", "INPUT"))


def area_inputs() -> list[Any]:
    """Return the parameters for further scenes, and for the part of them to use."""
    kinds = QgsProcessing.SourceType
    extent = QgsProcessingParameterExtent("EXTENT", "Extent", optional=True)
    polygons = QgsProcessingParameterFeatureSource(
        "MASK_POLYGONS", "Mask polygons", [kinds.TypeVectorPolygon], optional=True
    )
    return [
        further_scenes(
            "Further scenes",
            "Tiles or dates with the same bands, which share the endmembers.",
            True,
        ),
        described(extent, "Use only this extent, in any CRS. The rest becomes no-data.", True),
        described(polygons, "Use only pixels whose centre is in these polygons, in any CRS.", True),
    ]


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


def samples_input() -> Any:
    """Return the parameter for the marked samples."""
    kinds = [QgsProcessing.SourceType.TypeVector]
    return described(
        QgsProcessingParameterFeatureSource("SAMPLES", "Samples", kinds, optional=True),
        "Points, polygons or a table with coordinates, in any CRS, each with its class. Purer is "
        "better.",
    )


def ground_file(name: str, label: str, text: str, advanced: bool = False) -> Any:
    """Return a parameter for samples or plots that QGIS cannot load as one vector layer."""
    parameter = QgsProcessingParameterFile(name, label, optional=True, fileFilter=_GROUND_FILES)
    return described(parameter, text, advanced)


def plots_input(name: str, label: str, text: str, advanced: bool = False) -> Any:
    """Return a parameter for plots, which may also be a table with coordinates."""
    kinds = [QgsProcessing.SourceType.TypeVector]
    parameter = QgsProcessingParameterFeatureSource(name, label, kinds, optional=True)
    return described(parameter, text, advanced)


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


def file_or_features(values: Values, name: str, raster: Any) -> Path | Features | None:
    """Return the `ground_file` that stands in for a parameter, or else its features."""
    return values.path(f"{name}_FILE") or features(values, name, raster)


def result_inputs() -> list[Any]:
    """Return the parameters for an earlier result: a layer, or else its folder."""
    maps = QgsProcessingParameterRasterLayer("INPUT", "A layer of the result", optional=True)
    return [
        described(maps, "From Unmix a scene, or another of these algorithms."),
        folder_input("RESULT", "Or a result folder", "In place of the layer.", True),
    ]


def result(values: Values) -> Path | str:
    """Return the result that `result_inputs` name."""
    folder, maps = values.path("RESULT"), values.raw("INPUT")
    if folder is None and maps is None:
        raise OptionError("No result is given. Choose one of its layers, or its folder.")
    return folder or file_of(values.get("RasterLayer", "INPUT"), maps)


def model_inputs(label: str) -> list[Any]:
    """Return the parameters for the result whose model is used: a layer, or else its folder."""
    maps = QgsProcessingParameterRasterLayer("MODEL_LAYER", label, optional=True)
    folder = "The folder of a result, which holds its model."
    return [
        described(maps, "Any layer of an earlier result."),
        folder_input("MODEL", "Or a result folder", folder, optional=True),
    ]


def model(values: Values) -> Path | str:
    """Return the result that `model_inputs` name."""
    folder, maps = values.path("MODEL"), values.raw("MODEL_LAYER")
    if folder is None and maps is None:
        raise OptionError("No result is given to apply. Choose its layer, or its folder.")
    return folder or file_of(values.get("RasterLayer", "MODEL_LAYER"), maps)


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
    if layer is None:
        return Source(name, masks=tuple(masks))
    crs = None
    if layer.crs().isValid() and layer.crs() != layer.dataProvider().crs():
        crs = layer.crs().toWkt(QgsCoordinateReferenceSystem.WktVariant.WKT_PREFERRED_GDAL)
    return Source(name, crs, _nodata(layer), tuple(masks))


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
