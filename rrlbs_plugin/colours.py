"""The actions that show the selected scenes in true or false colour."""

from __future__ import annotations

from html import escape
from typing import Any

from qgis.core import Qgis, QgsApplication, QgsProject, QgsRasterLayer, QgsTask
from qgis.PyQt.QtWidgets import QAction

from ..core.dependencies import complaint
from ..core.legend import COMPOSITES
from ..core.monitor import Monitor
from ..core.notices import InputError, RRLbSError
from ..processing_provider import styles
from ..processing_provider.dialog import can_be_scene, selected_scene
from ..processing_provider.parameters import file_of, with_labels

_USE_ALGORITHM = "Use Show a scene in colour, in the Processing Toolbox."
#: A task that Python lets go of is never finished.
_running: list[Any] = []


def _restyle(layer: Any, composite: Any) -> None:
    if layer.bandCount() != composite.band_count:
        raise InputError(f"{layer.name()} shows only a part of its product. {_USE_ALGORITHM}")
    provider, bands = layer.dataProvider(), [band + 1 for band in composite.bands]

    def scaled(stored: list[float]) -> list[float]:
        return [v * provider.bandScale(n) + provider.bandOffset(n) for n, v in zip(bands, stored)]

    styles.composite(bands, scaled(composite.black), scaled(composite.white))(layer, None)
    layer.triggerRepaint()
    layer.emitStyleChanged()


def show_in_colour(iface: Any, name: str) -> None:
    """Give the selected scenes one of `COMPOSITES`. The bands are chosen in the background."""

    def complain(error: RRLbSError) -> None:
        algorithm = QgsApplication.processingRegistry().algorithmById("rrlbs:picture")
        text = with_labels(error.notice, algorithm) + f" {_USE_ALGORITHM}" * bool(error.parameter)
        iface.messageBar().pushMessage("RRLbS", escape(text), Qgis.MessageLevel.Warning, 0)

    selected = list(filter(can_be_scene, iface.layerTreeView().selectedLayersRecursive()))
    layers = selected or [selected_scene()]
    if layers[0] is None or complaint():
        return complain(InputError(complaint() or "Select a scene in the Layers panel first."))
    from ..core.picture import composites

    sources, ids = [file_of(layer, None) for layer in layers], [layer.id() for layer in layers]

    def choose(task: Any) -> Any:
        return composites(sources, name, Monitor(is_cancelled=task.isCanceled))

    def finish(error: Exception | None, found: Any = None) -> None:
        _running.remove(task)
        try:
            if error is not None and not task.isCanceled():
                raise error
            for layer, composite in zip(map(QgsProject.instance().mapLayer, ids), found or ()):
                if layer is not None:
                    _restyle(layer, composite)
        except RRLbSError as refusal:
            complain(refusal)

    task = QgsTask.fromFunction(f"Choosing the bands for {name}", choose, on_finished=finish)
    _running.append(task)
    QgsApplication.taskManager().addTask(task)


def add_actions(iface: Any) -> list[Any]:
    """Add an action for each composite to the Raster menu, and to a raster layer's own menu."""
    actions = []
    for name in COMPOSITES:
        action = QAction(f"Show in {name}", iface.mainWindow())
        action.setObjectName("rrlbs" + name.title().replace(" ", ""))
        action.triggered.connect(lambda _, name=name: show_in_colour(iface, name))
        iface.addPluginToRasterMenu("RRLbS", action)
        iface.addCustomActionForLayerType(action, "RRLbS", QgsRasterLayer().type(), True)
        actions.append(action)
    return actions
