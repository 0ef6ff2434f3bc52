"""Processing's dialog, with the scene chosen, the class fields listed and copies folded away."""

from __future__ import annotations

import os
import re
from collections.abc import Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import suppress
from importlib import import_module
from pathlib import Path
from typing import Any

import qgis.utils
from qgis.core import (
    Qgis,
    QgsCoordinateTransform,
    QgsCsException,
    QgsMessageLog,
    QgsProcessingContext,
    QgsProcessingFeatureSourceDefinition,
    QgsProject,
    QgsRasterLayer,
)
from qgis.gui import QgsCollapsibleGroupBoxBasic
from qgis.PyQt.QtCore import QTimer
from qgis.PyQt.QtWidgets import QComboBox, QLineEdit, QVBoxLayout

from ..core.dependencies import complaint
from ..core.notices import RRLbSError
from ..core.options import OPTIONS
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

#: The parameters whose fields may hold the class, the layer first: of cover, and of evaluate.
_LABELS = "SAMPLES", "SAMPLES_FILE", "LIBRARY"
_REFERENCES = "PLOTS", "REFERENCE_FILE"
#: How long a path must stay unchanged before it is read, and how often the reading is checked.
TYPING_PAUSE_MS, POLL_MS = 400, 50
#: The module and class of Processing's dialog: from QGIS 4.2, and before.
_DIALOG_CLASSES = (
    ("processing.gui.algorithm_widget", "AlgorithmWidget"),
    ("processing.gui.AlgorithmDialog", "AlgorithmDialog"),
)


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


def _project_layer(wrapper: Any) -> Any:
    """Return a parameter's layer if the project has it. QGIS's own look-up would open a file."""
    return QgsProject.instance().mapLayer(_text_of(wrapper))


def _text_of(wrapper: Any) -> str:
    """Return the path or the layer's id that a parameter holds, or else an empty text."""
    value = wrapper.parameterValue()
    if isinstance(value, QgsProcessingFeatureSourceDefinition):  # such as the selected features
        value = value.source.staticValue()
    return value if isinstance(value, str) else ""


def _from_project(text: str) -> str:
    """Return a typed path, taking a relative one from the folder of a saved project."""
    home = QgsProject.instance().absolutePath()
    # Not a database, a scratch layer or one of GDAL's virtual paths.
    if not home or not text.strip() or re.match(r"\w+:|/|TEMPORARY_OUTPUT$", text):
        return text
    return os.path.normpath(os.path.join(home, os.path.expanduser(text)))


def _fields_in_files(paths: dict[str, str]) -> list[str]:
    """Return the fields that may hold the class, in these parameters' files.

    A folder is never read. It may be the start of a longer path, with a whole disk below it.
    """
    files = {name: path for name, path in paths.items() if os.path.isfile(path.split("|")[0])}
    if not files or complaint():
        return []
    from ..core.io.libraries.read import read_library
    from ..core.io.vectors import is_raster, read_features

    rows: list[Any] = []
    for name, path in files.items():
        with suppress(RRLbSError, OSError):  # the run says why
            if name == "LIBRARY":
                rows += [spectrum.attributes for spectrum in read_library(path).spectra]
            elif not is_raster(Path(path)):
                features = read_features(Path(path))
                rows += [] if features.class_field else features.attributes
    return list(dict.fromkeys(field for row in rows for field in row))


class _ClassFields(QComboBox):
    """A list of fields in place of the text box. It stays editable, since two may be needed.

    A layer's fields are listed at once, and a file's are read in a thread when typing has paused.
    That thread never touches Qt, so the dialog may close while it reads.
    """

    def __init__(self, wrappers: dict[str, Any]) -> None:
        text = wrappers["CLASSES"].wrappedWidget()
        super().__init__(text.parentWidget())
        self.setEditable(True)
        self.setToolTip(text.toolTip())
        text.parentWidget().layout().replaceWidget(text, self)
        text.hide()
        self.editTextChanged.connect(text.setText)
        text.textChanged.connect(lambda new: new == self.currentText() or self.setEditText(new))

        names = _LABELS if "SAMPLES" in wrappers else _REFERENCES
        self._sources = {name: wrappers[name] for name in names}
        self._paths: dict[str, str] = {}
        self._in_layer: list[str] = []
        self._in_files: list[str] = []
        self._reading: Future[list[str]] | None = None
        self._timer = QTimer(self)
        self._timer.timeout.connect(self._read_files)
        for wrapper in self._sources.values():
            wrapper.widgetValueHasChanged.connect(self._sources_changed)
        self._sources_changed()

    def _sources_changed(self, _wrapper: Any = None) -> None:
        texts = {name: _text_of(wrapper) for name, wrapper in self._sources.items()}
        layer_name, file_name, *_ = texts
        layer = _project_layer(self._sources[layer_name])
        if layer is not None or texts[file_name]:  # a file overrides the layer
            del texts[layer_name]
        fields = [] if layer is None or texts[file_name] else layer.fields().names()
        self._in_layer = [name for name in fields if name != "fid"]
        paths = {name: _from_project(text) for name, text in texts.items() if text}
        if paths != self._paths:
            self._paths, self._in_files, self._reading = paths, [], None
            self._timer.start(TYPING_PAUSE_MS)
        self._refill()

    def _read_files(self) -> None:
        """Start to read, or list the fields if the reading has ended."""
        if self._reading is None:
            thread = ThreadPoolExecutor(1, "rrlbs-dialog")
            self._reading = thread.submit(_fields_in_files, self._paths)
            thread.shutdown(wait=False)
            self._timer.start(POLL_MS)
        elif self._reading.done():
            self._timer.stop()
            self._in_files = self._reading.result()
            self._refill()

    def _refill(self) -> None:
        fields, typed = list(dict.fromkeys(self._in_layer + self._in_files)), self.currentText()
        is_outdated = self.findText(typed) >= 0 and typed not in fields  # the previous source's
        self.clear()
        self.addItems(fields)
        likely = [name for name in fields if "class" in name.casefold()]
        if "PLOTS" in self._sources and len(likely) > 1:  # plots' shares, such as "class 1"
            likely = []
        self.setEditText(typed if typed and not is_outdated else [*likely, ""][0])


def _offer_samples(wrappers: dict[str, Any], context: Any) -> None:
    """Choose the panel's samples that lie on the chosen scene. The user's other layers stay."""

    def offer() -> None:
        chosen = wrappers["SAMPLES"].parameterValue()
        present = context.project().mapLayer(chosen) if isinstance(chosen, str) else None
        if not chosen or (present is not None and present.customProperty(SAMPLES_PROPERTY)):
            scene = _project_layer(wrappers["INPUT"])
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
        given = {name: wrappers[name].parameterValue() for name in ("PLOTS", *others)}
        values, plots = Values(algorithm, given, context), project.mapLayer(tagged[0])
        if plots is None or values.raw("PLOTS") not in (None, plots.id()):
            return
        result = _project_layer(wrappers["ABUNDANCE"])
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


def _resolve_paths(algorithm: Any, wrappers: dict[str, Any]) -> None:
    """Make the typed paths of inputs and outputs absolute, where the project is saved."""
    for parameter in algorithm.parameterDefinitions():
        wrapper = wrappers.get(parameter.name())  # a hidden parameter has none
        if wrapper is not None and (parameter.isDestination() or parameter.type() == "file"):
            typed = wrapper.wrappedWidget().findChild(QLineEdit).text()
            if (path := _from_project(typed)) != typed:
                wrapper.setParameterValue(path, QgsProcessingContext())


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


def _hide_experiments(wrappers: dict[str, Any]) -> None:
    """Hide what only serves experiments. A value from the history stays in view."""
    for option in OPTIONS.values():
        if not option.in_dialog and option.parameters[0] in wrappers:
            _show_if_set(wrappers[option.parameters[0]])


def _show_if_set(wrapper: Any) -> None:
    default, widgets = wrapper.parameterValue(), (wrapper.wrappedLabel(), wrapper.wrappedWidget())

    def show(_wrapper: Any) -> None:
        for widget in widgets if wrapper.parameterValue() != default else ():
            widget.show()

    for widget in widgets:
        widget.hide()
    wrapper.widgetValueHasChanged.connect(show)


def _dialog_class() -> Any:
    """Return the class of Processing's dialog, which is not part of QGIS's stable interface."""
    for module, name in _DIALOG_CLASSES:
        with suppress(ImportError, AttributeError):
            return getattr(import_module(module), name)
    return None


def _log_unguided() -> None:
    QgsMessageLog.logMessage(
        f"RRLbS does not know the Processing dialog of QGIS {Qgis.version()}. The tools work, but "
        "their dialogs do not choose layers, list class fields or take paths from the project's "
        "folder. Look for an update of RRLbS.",
        "RRLbS",
        Qgis.MessageLevel.Warning,
    )


def guided_dialog(algorithm: Any, parent: Any) -> Any:
    """Return the algorithm's dialog, or None to have QGIS make its usual one."""
    base: Any = _dialog_class()
    if base is None:
        _log_unguided()
        return None

    class Dialog(base):
        def runAlgorithm(self) -> None:
            _resolve_paths(self.algorithm(), wrappers)
            super().runAlgorithm()

    dialog = Dialog(algorithm.create(), parent=parent)
    algorithm, found = dialog.algorithm(), getattr(dialog.mainWidget(), "wrappers", None)
    wrappers = found if isinstance(found, dict) else {}
    if not wrappers:
        _log_unguided()
        return dialog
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
        _offer_samples(wrappers, context)
    if "CLASSES" in wrappers:
        _ClassFields(wrappers)
    _fold_copies(algorithm, wrappers)
    _hide_experiments(wrappers)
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
