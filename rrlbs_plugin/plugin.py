"""The plugin that QGIS loads and unloads, and what its menu entries do.

qgis_process loads this module too, so the panel and the dialogs are imported only when needed.
"""

from __future__ import annotations

import shutil
from collections.abc import Callable
from functools import partial
from html import escape
from pathlib import Path
from typing import Any

from qgis.core import Qgis, QgsApplication, QgsProject, QgsRasterLayer, QgsTask
from qgis.PyQt.QtWidgets import QAction, QPushButton

from ..core.dependencies import complaint
from ..core.legend import COMPOSITES
from ..core.monitor import Monitor
from ..core.notices import InputError, RRLbSError
from ..processing_provider import styles
from ..processing_provider.algorithm import icon
from ..processing_provider.groups import RESULT_PROPERTY, group_of
from ..processing_provider.parameters import file_of, is_temporary, with_labels
from ..processing_provider.provider import Provider
from .hiding import restore_results
from .installer import folder

MODELS = Path(__file__).with_name("models")


TITLE = "RRLbS result"
PROCESSING_DOCKS = ("ProcessingToolbox", "ResultsViewer")
_USE_ALGORITHM = "Use Show a scene in colour, in the Processing Toolbox."

#: Keeps the background tasks alive. A task that Python garbage-collects never finishes.
_running: list[Any] = []


class Plugin:
    """Adds the Processing provider, the panel and the menu. `iface` is None in qgis_process."""

    def __init__(self, iface: Any) -> None:
        self.iface = iface
        self.provider: Provider | None = None
        self.action: Any = None
        self.panel: Any = None
        self.offer: Any = None
        self._menu_actions: list[Any] = []
        self._layer_actions: list[Any] = []

    def initProcessing(self) -> None:
        """Add the algorithms. A headless QGIS calls only this method."""
        if self.provider is None:
            folder.activate(QgsApplication.qgisSettingsDirPath())
            self.provider = Provider()
            QgsApplication.processingRegistry().addProvider(self.provider)

    def initGui(self) -> None:
        """Add the algorithms, the toolbar button and the menu entries to the desktop."""
        self.initProcessing()
        if self.iface is None:
            return
        from .installer.offer import Offer

        self.action = self._add_to_menu(TITLE, "rrlbsShowPanel", self.show_panel)
        self.action.setIcon(icon())
        self.action.setToolTip(f"{TITLE}: look at pixels, name the materials, mark samples")
        self.iface.addToolBarIcon(self.action)
        for name in COMPOSITES:
            object_name = "rrlbs" + name.title().replace(" ", "")
            show = partial(_show_in_colour, self.iface, name)
            action = self._add_to_menu(f"Show in {name}", object_name, show)
            self.iface.addCustomActionForLayerType(action, "RRLbS", QgsRasterLayer().type(), True)
            self._layer_actions.append(action)
        add_models = partial(_add_example_models, self.iface)
        self._add_to_menu("Add example models to the Toolbox", "rrlbsAddModels", add_models)
        QgsProject.instance().projectSaved.connect(self._warn_of_temporary_results)
        QgsProject.instance().readProject.connect(self._restore_results)
        self.offer = Offer(self.iface, QgsApplication.qgisSettingsDirPath())

    def show_panel(self) -> None:
        """Open the result panel, which is made on first use."""
        from qgis.PyQt.QtCore import Qt
        from qgis.PyQt.QtWidgets import QDockWidget

        from .panel.dock import Panel

        if self.panel is None:
            self.panel = Panel(TITLE, self.iface)
            self.iface.addDockWidget(Qt.DockWidgetArea.RightDockWidgetArea, self.panel)
            # Show the docks as tabs, because stacked they do not fit a laptop's screen.
            window = self.iface.mainWindow()
            for dock in filter(None, (window.findChild(QDockWidget, n) for n in PROCESSING_DOCKS)):
                same_side = window.dockWidgetArea(dock) == window.dockWidgetArea(self.panel)
                if same_side and not dock.isFloating():
                    window.tabifyDockWidget(self.panel, dock)
        self.panel.setUserVisible(True)
        self.panel.start_picking()

    def unload(self) -> None:
        """Remove everything that the plugin has added to QGIS."""
        if self.offer is not None:
            self.offer.shut_down()
        if self.panel is not None:
            self.panel.shut_down()
            self.iface.removeDockWidget(self.panel)
            self.panel.deleteLater()
        if self.action is not None:
            self.iface.removeToolBarIcon(self.action)
            QgsProject.instance().projectSaved.disconnect(self._warn_of_temporary_results)
            QgsProject.instance().readProject.disconnect(self._restore_results)
        for action in self._layer_actions:
            self.iface.removeCustomActionForLayerType(action)
        for action in self._menu_actions:
            self.iface.removePluginRasterMenu("RRLbS", action)
            action.deleteLater()
        if self.provider is not None:
            QgsApplication.processingRegistry().removeProvider(self.provider)
        folder.deactivate(QgsApplication.qgisSettingsDirPath())
        self.provider = self.action = self.panel = self.offer = None
        self._menu_actions, self._layer_actions = [], []

    def _add_to_menu(self, text: str, object_name: str, slot: Callable[[], None]) -> Any:
        action = QAction(text, self.iface.mainWindow())
        action.setObjectName(object_name)
        action.triggered.connect(lambda: slot())
        self.iface.addPluginToRasterMenu("RRLbS", action)
        self._menu_actions.append(action)
        return action

    def _warn_of_temporary_results(self) -> None:
        """Name the results that QGIS will delete when it closes, if there are any."""
        project, bar = QgsProject.instance(), self.iface.messageBar()
        results = (r for r in project.mapLayers().values() if r.customProperty(RESULT_PROPERTY))
        groups = [group_of(project, r) for r in results if is_temporary(Path(r.source()))]
        names = ", ".join(group.name() for group in groups if group is not None)
        if not names:
            return
        text = f"Still temporary: {escape(names)}. Use Save… in the panel, then save the project."
        message, button = bar.createMessage("RRLbS", text), QPushButton("Show the panel")
        button.clicked.connect(lambda: self.show_panel())
        message.layout().addWidget(button)
        bar.pushWidget(message, Qgis.MessageLevel.Warning)

    def _restore_results(self) -> None:
        # The project may have been saved while its results were hidden for entering plots.
        restore_results(QgsProject.instance())


def _add_example_models(iface: Any) -> None:
    """Copy the models into the user's folder. An existing copy is kept, since it may be edited."""
    provider = QgsApplication.processingRegistry().providerById("model")
    if provider is None:
        advice = "Processing is off. Turn it on under Plugins → Manage and Install Plugins."
        return iface.messageBar().pushWarning("RRLbS", advice)
    from processing.modeler.ModelerUtils import ModelerUtils

    try:
        target = Path(ModelerUtils.modelsFolders()[0])
        for model in MODELS.glob("*.model3"):
            if not (target / model.name).exists():
                shutil.copyfile(model, target / model.name)
    except OSError as error:
        advice = f"Open them from {MODELS} with the Toolbox's Models → Open Existing Model."
        return iface.messageBar().pushWarning(
            "RRLbS", f"The models could not be copied: {error.strerror}. {advice}"
        )
    provider.refreshAlgorithms()
    iface.messageBar().pushSuccess("RRLbS", "The models are in the Toolbox, under Models → RRLbS.")


def _show_in_colour(iface: Any, name: str) -> None:
    """Show the selected scenes as one of `COMPOSITES`. The bands are chosen in the background."""
    from ..processing_provider.dialog import can_be_scene, selected_scene

    def show_error(error: RRLbSError) -> None:
        algorithm = QgsApplication.processingRegistry().algorithmById("rrlbs:picture")
        text = with_labels(error.notice, algorithm)
        if error.parameter:  # only the algorithm's dialog can set it
            text += f" {_USE_ALGORITHM}"
        iface.messageBar().pushMessage("RRLbS", escape(text), Qgis.MessageLevel.Warning, 0)

    selected = list(filter(can_be_scene, iface.layerTreeView().selectedLayersRecursive()))
    layers = selected or [selected_scene()]
    if layers[0] is None or complaint():
        return show_error(InputError(complaint() or "Select a scene in the Layers panel first."))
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
                    _apply_composite(layer, composite)
        except RRLbSError as refusal:
            show_error(refusal)

    task = QgsTask.fromFunction(f"Choosing the bands for {name}", choose, on_finished=finish)
    _running.append(task)
    QgsApplication.taskManager().addTask(task)


def _apply_composite(layer: Any, composite: Any) -> None:
    if layer.bandCount() != composite.band_count:
        raise InputError(f"{layer.name()} shows only a part of its product. {_USE_ALGORITHM}")
    provider, bands = layer.dataProvider(), [band + 1 for band in composite.bands]

    def scaled(stored: list[float]) -> list[float]:
        return [v * provider.bandScale(n) + provider.bandOffset(n) for n, v in zip(bands, stored)]

    styles.composite(bands, scaled(composite.black), scaled(composite.white))(layer, None)
    layer.triggerRepaint()
    layer.emitStyleChanged()
