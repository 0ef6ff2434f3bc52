"""Processing's dialog, with the scene chosen, the class fields listed and copies folded away."""

from __future__ import annotations

import os
import re
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

import qgis.utils
from qgis.core import (
    QgsCoordinateTransform,
    QgsCsException,
    QgsProcessingContext,
    QgsProject,
    QgsRasterLayer,
)
from qgis.gui import QgsCollapsibleGroupBoxBasic
from qgis.PyQt.QtWidgets import QComboBox, QLineEdit, QVBoxLayout

from ..core.dependencies import complaint
from ..core.notices import RRLbSError
from .groups import (
    PLOTS_PROPERTY,
    RESULT_PROPERTY,
    ROLE_PROPERTY,
    SAMPLES_PROPERTY,
    TRUTH_PROPERTY,
    group_of,
    layers_in,
)
from .parameters import Values, is_advanced

#: The parameters whose fields may hold the class: of cover, and of evaluate.
_LABELS = "SAMPLES", "SAMPLES_FILE", "LIBRARY", "LIBRARY_FOLDER"
_REFERENCES = "PLOTS", "REFERENCE_FILE"


def _candidates() -> list[Any]:
    """Return the project's rasters: the selected one first, and then from the top."""
    nodes = QgsProject.instance().layerTreeRoot().findLayers()
    selected = qgis.utils.iface.activeLayer() if qgis.utils.iface else None
    layers = (selected, *(node.layer() for node in nodes))
    return [layer for layer in layers if isinstance(layer, QgsRasterLayer)]


def can_be_scene(layer: Any) -> bool:
    """Say whether a layer is a raster file of several bands, and none of our own maps."""
    tags = ROLE_PROPERTY, RESULT_PROPERTY, TRUTH_PROPERTY
    is_file = isinstance(layer, QgsRasterLayer) and layer.providerType() == "gdal"
    return is_file and layer.bandCount() > 1 and not any(map(layer.customProperty, tags))


def selected_scene() -> Any:
    """Return the selected raster if it can be a scene, or else the top one that can."""
    return next(filter(can_be_scene, _candidates()), None)


def _selected_result() -> Any:
    for layer in _candidates():
        group = group_of(QgsProject.instance(), layer)
        for abundance in layers_in(group, "abundance") if group is not None else ():
            return abundance
    return None


def _fields_in_file(path: Path) -> list[str]:
    """Return a file's fields, unless its format tells which holds the class."""
    from ..core.io.vectors import is_raster, read_features

    with suppress(RRLbSError):  # the run says why
        features = None if is_raster(path) else read_features(path)
        if features and not features.class_field:
            return [name for row in features.attributes for name in row]
    return []


def _class_fields(values: Values) -> list[str]:
    """Return the fields of the chosen features, and the attributes of the chosen library."""
    name, other = ("SAMPLES", "SAMPLES_FILE") if "SAMPLES" in values.given else _REFERENCES
    source = values.get("Source", name) if values.raw(name) is not None else None
    fields = [name for name in source.fields().names() if name != "fid"] if source else []
    if (file := values.path(other)) and not complaint():
        fields = _fields_in_file(file)
    if (library := values.path("LIBRARY") or values.path("LIBRARY_FOLDER")) and not complaint():
        from ..core.io.libraries.read import read_library

        with suppress(RRLbSError):  # the run says why
            spectra = read_library(library).spectra
            fields += [name for spectrum in spectra for name in spectrum.attributes]
    return list(dict.fromkeys(fields))


def _list_class_fields(algorithm: Any, wrappers: dict[str, Any], context: Any) -> None:
    """Put a list in place of the text box. It stays editable, since two fields may be needed."""
    text, choice = wrappers["CLASSES"].wrappedWidget(), QComboBox()
    choice.setEditable(True)
    choice.setToolTip(text.toolTip())
    text.parentWidget().layout().replaceWidget(text, choice)
    text.hide()
    choice.editTextChanged.connect(text.setText)
    text.textChanged.connect(lambda new: new == choice.currentText() or choice.setEditText(new))
    sources = _LABELS if "SAMPLES" in wrappers else _REFERENCES

    def refill() -> None:
        given = {name: wrappers[name].parameterValue() for name in sources}
        fields, typed = _class_fields(Values(algorithm, given, context)), choice.currentText()
        was_listed = choice.findText(typed) >= 0  # so it belongs to the previous layer
        choice.clear()
        choice.addItems(fields)
        likely = [name for name in fields if "class" in name.casefold()]
        if "SAMPLES" not in wrappers and len(likely) > 1:  # plots' shares, such as "class 1"
            likely = []
        still_valid = typed in fields or "," in typed or not (fields or was_listed)
        choice.setEditText(typed if still_valid else [*likely, ""][0])

    for name in sources:
        wrappers[name].widgetValueHasChanged.connect(lambda _: refill())
    refill()


def _offer_samples(algorithm: Any, wrappers: dict[str, Any], context: Any) -> None:
    """Choose the panel's samples that lie on the chosen scene. The user's other layers stay."""

    def offer() -> None:
        given = {name: wrappers[name].parameterValue() for name in ("INPUT", "SAMPLES")}
        chosen = given["SAMPLES"]
        present = context.project().mapLayer(chosen) if isinstance(chosen, str) else None
        if not chosen or (present is not None and present.customProperty(SAMPLES_PROPERTY)):
            scene = Values(algorithm, given, context).get("RasterLayer", "INPUT")
            samples = samples_on(context.project(), [scene] if scene else [])
            is_marked = samples is not None and samples.featureCount()
            wrappers["SAMPLES"].setParameterValue(samples.id() if is_marked else None, context)

    wrappers["INPUT"].widgetValueHasChanged.connect(lambda _: offer())
    offer()


def _offer_plots(algorithm: Any, wrappers: dict[str, Any], context: Any) -> None:
    """Choose the project's plots while they lie on the result, and nothing else is chosen."""
    project, others = context.project(), ("REFERENCE_RASTER", "REFERENCE_FILE", "REFERENCE")
    tagged = [
        layer.id() for layer in project.mapLayers().values() if layer.customProperty(PLOTS_PROPERTY)
    ]

    def offer(changed: str) -> None:
        given = {name: wrappers[name].parameterValue() for name in ("ABUNDANCE", "PLOTS", *others)}
        values, plots = Values(algorithm, given, context), project.mapLayer(tagged[0])
        if plots is None or values.raw("PLOTS") not in (None, plots.id()):
            return
        result = values.get("RasterLayer", "ABUNDANCE")
        fit = result is not None and _lie_on(plots, result, project)
        has_other = any(values.raw(name) is not None for name in others)
        wrappers["PLOTS"].setParameterValue(plots.id() if fit and not has_other else None, context)
        if fit and changed in others:  # keep the areas from the plots in the result
            wrappers["KEEP"].setParameterValue(not has_other, context)

    if tagged:
        for name in ("ABUNDANCE", *others):
            wrappers[name].widgetValueHasChanged.connect(lambda _, name=name: offer(name))
        offer("ABUNDANCE")


def _lie_on(plots: Any, result: Any, project: Any) -> bool:
    """Say whether any plot is on a result. A table's places are not known until it is read."""
    return not plots.isSpatial() or bool(features_on(plots, [result], project))


def _place_outputs(algorithm: Any, wrappers: dict[str, Any]) -> None:
    """Put outputs that are typed as relative paths beside a saved project."""
    home = QgsProject.instance().absolutePath()
    for parameter in algorithm.destinationParameterDefinitions() if home else ():
        box = wrappers[parameter.name()].wrappedWidget().findChild(QLineEdit)
        # Not a database or a scratch layer. An absolute path stays as it is.
        if box.text().strip() and not re.match(r"\w+:|TEMPORARY_OUTPUT$", box.text()):
            path = os.path.normpath(os.path.join(home, os.path.expanduser(box.text())))
            wrappers[parameter.name()].setParameterValue(path, QgsProcessingContext())


def _fold_copies(algorithm: Any, wrappers: dict[str, Any]) -> None:
    """Move the advanced outputs into a closed box. The dialog would list them all."""
    outputs = [p.name() for p in algorithm.destinationParameterDefinitions() if is_advanced(p)]
    if not outputs:
        return
    box = QgsCollapsibleGroupBoxBasic("Separate outputs")
    inside = QVBoxLayout(box)
    wrappers[outputs[0]].wrappedWidget().parentWidget().layout().replaceWidget(
        wrappers[outputs[0]].wrappedLabel(), box
    )
    for name in outputs:
        inside.addWidget(wrappers[name].wrappedLabel())
        inside.addWidget(wrappers[name].wrappedWidget())
    box.setCollapsed(True)


def guided_dialog(algorithm: Any, parent: Any) -> Any:
    """Return the algorithm's dialog, or None to have QGIS make its usual one."""
    try:
        from processing.gui.AlgorithmDialog import AlgorithmDialog
    except ImportError:  # it is not part of QGIS's stable interface
        return None

    class Dialog(AlgorithmDialog):
        def runAlgorithm(self) -> None:
            _place_outputs(self.algorithm(), self.mainWidget().wrappers)
            super().runAlgorithm()

    dialog = Dialog(algorithm.create(), parent=parent)
    algorithm, wrappers = dialog.algorithm(), dialog.mainWidget().wrappers
    context = QgsProcessingContext()
    context.setProject(QgsProject.instance())
    takes_scene = "PRODUCT" in wrappers
    defaults = {"INPUT": selected_scene() if takes_scene else _selected_result()}
    defaults |= {"MODEL_LAYER": _selected_result()}
    if algorithm.name() == "evaluate":
        defaults |= {"ABUNDANCE": _selected_result()}
    for name, layer in defaults.items():
        if name in wrappers and layer is not None:
            wrappers[name].setParameterValue(layer.id(), context)
    if algorithm.name() == "evaluate":  # not cover: plots that train a map cannot check it
        _offer_plots(algorithm, wrappers, context)
    if "SAMPLES" in wrappers:
        _offer_samples(algorithm, wrappers, context)
    if "CLASSES" in wrappers:
        _list_class_fields(algorithm, wrappers, context)
    _fold_copies(algorithm, wrappers)
    return dialog


def features_on(layer: Any, rasters: Sequence[Any], project: Any) -> list[Any]:
    """Return the features that lie within the extent of any of these rasters."""
    extents = []
    for raster in rasters:
        with suppress(QgsCsException):  # it lies beyond the layer's CRS
            transform = QgsCoordinateTransform(raster.crs(), layer.crs(), project)
            extents.append(transform.transformBoundingBox(raster.extent()))
    return [f for f in layer.getFeatures() if any(map(f.geometry().intersects, extents))]


def samples_on(project: Any, rasters: Sequence[Any]) -> Any:
    """Return the panel's layer of samples that has most on these rasters, or else an empty one."""
    layers = project.mapLayers().values()
    tagged = [
        layer for layer in layers if layer.customProperty(SAMPLES_PROPERTY) and layer.isValid()
    ]
    counts = [len(features_on(layer, rasters, project)) for layer in tagged]
    if any(counts):
        return tagged[counts.index(max(counts))]
    return next((layer for layer in tagged if not layer.featureCount()), None)
