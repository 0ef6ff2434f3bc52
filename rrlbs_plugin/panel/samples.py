"""The layer that stores the user's samples, and the markers on the map canvas."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Mapping, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

from qgis.core import (
    QgsCategorizedSymbolRenderer,
    QgsCoordinateReferenceSystem,
    QgsCoordinateTransform,
    QgsFeature,
    QgsGeometry,
    QgsMarkerSymbol,
    QgsPointXY,
    QgsProject,
    QgsRendererCategory,
    QgsSimpleMarkerSymbolLayer,
    QgsVectorFileWriter,
    QgsVectorLayer,
)
from qgis.gui import QgsVertexMarker
from qgis.PyQt.QtGui import QColor

from ...core.legend import UNKNOWN, material_colours
from ...core.notices import OutputError
from ...processing_provider.dialog import features_on, samples_on
from ...processing_provider.groups import SAMPLES_PROPERTY
from ...processing_provider.styles import label_with
from .project import unused_path

#: The fields of the samples' layer. `cover` gives each class the colour of its samples.
FIELD, COLOUR_FIELD = "class", "colour"


def layer_in(project: Any, footprint: Sequence[Any]) -> Any:
    """Return the project's layer of samples that lies on the `footprint` rasters, if any."""
    layer = samples_on(project, footprint)
    return layer if layer is not None and FIELD in layer.fields().names() else None


def _symbol(colour: str) -> Any:
    """Return a dot with a white and a black ring, which shows on a map of its own colour."""
    symbol = QgsMarkerSymbol.createSimple(
        {"color": colour, "size": "2.6", "outline_color": "white", "outline_width": "0.5"}
    )
    ring = QgsSimpleMarkerSymbolLayer(size=3.4, color=QColor("black"))
    ring.setLocked(True)
    symbol.insertSymbolLayer(0, ring)
    return symbol


def _class_colours(layer: Any, names: Sequence[str], given: Mapping[str, str]) -> dict[str, str]:
    """Return a colour for each class: that of its samples, or the `given`, or a new one."""
    known = {name: given.get(name, "") for name in names}
    if COLOUR_FIELD in layer.fields().names():
        known = known | {
            f[FIELD]: f[COLOUR_FIELD]
            for f in layer.getFeatures()
            if f[FIELD] and re.fullmatch("#[0-9A-Fa-f]{6}", str(f[COLOUR_FIELD]))
        }
    return dict(
        zip(known, material_colours(list(known), [UNKNOWN] * len(known), list(known.values())))
    )


def _add_categories(layer: Any, colours: Mapping[str, str]) -> None:
    """Add symbols for new classes. Existing symbols, and a user's own style, are kept."""
    renderer = layer.renderer()
    if isinstance(renderer, QgsCategorizedSymbolRenderer) and renderer.classAttribute() == FIELD:
        renderer = renderer.clone()
        for name, colour in colours.items():
            if renderer.categoryIndexForValue(name) < 0:
                renderer.addCategory(QgsRendererCategory(name, _symbol(colour), name))
                last = len(renderer.categories()) - 1
                renderer.moveCategory(last, max(last - 1, 0))  # "other" stays last
        layer.setRenderer(renderer)


def _create_layer(project: Any, folder: Path, crs: Any) -> Any:
    """Create the layer as a GeoPackage, since a scratch layer would be lost when QGIS closes."""
    path = unused_path(folder / "samples.gpkg")
    empty = QgsVectorLayer(f"Point?field={FIELD}:string&field={COLOUR_FIELD}:string", "", "memory")
    empty.setCrs(crs)
    with suppress(OSError):  # the layer is then invalid, which is reported below
        folder.mkdir(exist_ok=True)
    settings = QgsVectorFileWriter.SaveVectorOptions()
    QgsVectorFileWriter.writeAsVectorFormatV3(
        empty, str(path), project.transformContext(), settings
    )
    layer = QgsVectorLayer(str(path), path.stem.capitalize(), "ogr")
    if not layer.isValid():
        raise OutputError(
            f"Cannot write {path}. Save the project in a folder that you may write in."
        )
    if not crs.isValid():  # a GeoPackage would turn a missing CRS into an undefined one
        layer.setCrs(crs)
    layer.setCustomProperty(SAMPLES_PROPERTY, True)
    # For classes that are typed into the attribute table.
    other = QgsRendererCategory("", _symbol("white"), "other")
    layer.setRenderer(QgsCategorizedSymbolRenderer(FIELD, [other]))
    label_with(layer, FIELD)
    project.addMapLayer(layer, False)
    project.layerTreeRoot().insertLayer(0, layer)
    return layer


def point_in(place: Any, crs: Any, project: Any) -> Any:
    """Return one of the core's `Place`s as a point in this CRS."""
    x, y, wkt = place
    place_crs = QgsCoordinateReferenceSystem.fromWkt(wkt or "")
    return QgsCoordinateTransform(place_crs, crs, project).transform(QgsPointXY(x, y))


def mark(
    project: Any,
    footprint: Sequence[Any],
    folder: Path,
    marks: Sequence[tuple[str, Any]],
    colours: Mapping[str, str],
) -> None:
    """Add (class, place) pairs. A pixel that is marked already gets the new class."""
    layer = layer_in(project, footprint)
    if layer is None:
        layer = _create_layer(
            project, folder, QgsCoordinateReferenceSystem.fromWkt(marks[0][1].crs or "")
        )
    was_editing = layer.isEditable()
    if not (was_editing or layer.startEditing()):
        raise OutputError(
            f"{layer.source()} cannot be edited. Remove its layer to start a new one."
        )
    colours = _class_colours(layer, [name for name, _ in marks], colours)
    _add_categories(layer, colours)
    present = {point.geometry().asWkt(9): point.id() for point in layer.getFeatures()}
    for name, place in marks:
        feature = QgsFeature(layer.fields())
        feature.setGeometry(QgsGeometry.fromPointXY(point_in(place, layer.crs(), project)))
        feature[FIELD] = name
        if COLOUR_FIELD in layer.fields().names():
            feature[COLOUR_FIELD] = colours.get(name)
        if feature.geometry().asWkt(9) in present:
            layer.deleteFeature(present[feature.geometry().asWkt(9)])
        layer.addFeature(feature)
    # If the user was already editing the layer, leave the saving to them.
    if not (was_editing or layer.commitChanges()):
        raise OutputError(f"The samples could not be saved: {' '.join(layer.commitErrors())}")
    layer.triggerRepaint()


def counts(project: Any, footprint: Sequence[Any]) -> Counter[str]:
    """Return how many samples of each class lie on the `footprint` rasters."""
    layer = layer_in(project, footprint)
    return Counter(
        str(feature[FIELD])
        for feature in (features_on(layer, footprint, project) if layer is not None else ())
        if feature[FIELD]
    )


class Markers:
    """Markers of one shape. Each has a white rim, to show on a map of its own colour."""

    def __init__(self, canvas: Any, shape: Any, size: int) -> None:
        self._canvas, self._shape, self._size = canvas, shape, size
        self._shown: Sequence[tuple[Any, str]] = ()
        self._items: list[Any] = []

    def show(self, places: Sequence[tuple[Any, str]]) -> None:
        """Replace the markers with these (place, colour) pairs."""
        while self._items:
            self._canvas.scene().removeItem(self._items.pop())
        self._shown, crs = places, self._canvas.mapSettings().destinationCrs()
        for place, colour in places:
            for pen_colour, width in (("#FFFFFF", 5), (colour, 2)):
                marker = QgsVertexMarker(self._canvas)
                marker.setIconType(self._shape)
                marker.setIconSize(self._size)
                marker.setColor(QColor(pen_colour))
                marker.setPenWidth(width)
                marker.setCenter(point_in(place, crs, QgsProject.instance()))
                self._items.append(marker)

    def redraw(self) -> None:
        """Follow a change of the map's CRS."""
        self.show(self._shown)
