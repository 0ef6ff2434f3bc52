"""What QGIS starts and stops, and the entries of the menu."""

from __future__ import annotations

import shutil
from collections.abc import Callable
from html import escape
from pathlib import Path
from typing import Any

from qgis.core import Qgis, QgsApplication, QgsProject
from qgis.PyQt.QtWidgets import QAction, QPushButton

from ..processing_provider.base import icon
from ..processing_provider.groups import RESULT_PROPERTY, group_of
from ..processing_provider.parameters import is_temporary
from ..processing_provider.provider import Provider
from .hiding import restore_results
from .installer import folder

MODELS = Path(__file__).with_name("models")


def copy_models(folder: Path) -> None:
    """Copy the models into a folder. One that is there already may have been edited, and stays."""
    for model in MODELS.glob("*.model3"):
        if not (folder / model.name).exists():
            shutil.copyfile(model, folder / model.name)


def _add_models(iface: Any) -> None:
    provider = QgsApplication.processingRegistry().providerById("model")
    if provider is None:
        advice = "Processing is off. Turn it on under Plugins → Manage and Install Plugins."
        return iface.messageBar().pushWarning("RRLbS", advice)
    from processing.modeler.ModelerUtils import ModelerUtils

    try:
        copy_models(Path(ModelerUtils.modelsFolders()[0]))
    except OSError as error:
        advice = f"Open them from {MODELS} with the Toolbox's Models → Open Existing Model."
        return iface.messageBar().pushWarning(
            "RRLbS", f"The models could not be copied: {error.strerror}. {advice}"
        )
    provider.refreshAlgorithms()
    iface.messageBar().pushSuccess("RRLbS", "The models are in the Toolbox, under Models → RRLbS.")


def add_action(iface: Any) -> Any:
    """Add the entry to the plugin's menu, and return it."""
    action = QAction("Add example models to the Toolbox", iface.mainWindow())
    action.setObjectName("rrlbsAddModels")
    action.triggered.connect(lambda: _add_models(iface))
    iface.addPluginToRasterMenu("RRLbS", action)
    return action


def remind_of_temporary_results(iface: Any, show_panel: Callable[[], None]) -> None:
    """Say which results QGIS will remove on closing, if there are any."""
    project, bar = QgsProject.instance(), iface.messageBar()
    results = (r for r in project.mapLayers().values() if r.customProperty(RESULT_PROPERTY))
    groups = [group_of(project, r) for r in results if is_temporary(Path(r.source()))]
    names = ", ".join(group.name() for group in groups if group is not None)
    if names:
        text = f"Still temporary: {escape(names)}. Use Save… in the panel, then save the project."
        message, button = bar.createMessage("RRLbS", text), QPushButton("Show the panel")
        button.clicked.connect(lambda: show_panel())
        message.layout().addWidget(button)
        bar.pushWidget(message, Qgis.MessageLevel.Warning)


TITLE = "RRLbS result"
PROCESSING_DOCKS = ("ProcessingToolbox", "ResultsViewer")


class Plugin:
    """Registers the Processing provider and the panel's button. `iface` is None in qgis_process."""

    def __init__(self, iface: Any) -> None:
        self.iface = iface
        self.provider: Provider | None = None
        self.action: Any = None
        self.panel: Any = None
        self._colours: list[Any] = []
        self._examples: Any = None
        self.offer: Any = None

    def initProcessing(self) -> None:
        """Add the algorithms. It is all that a headless QGIS calls."""
        if self.provider is None:
            folder.activate(QgsApplication.qgisSettingsDirPath())
            self.provider = Provider()
            QgsApplication.processingRegistry().addProvider(self.provider)

    def initGui(self) -> None:
        """Start in the desktop application."""
        self.initProcessing()
        if self.iface is None:
            return
        from qgis.PyQt.QtWidgets import QAction

        from . import colours
        from .installer.offer import Offer

        self.action = QAction(icon(), TITLE, self.iface.mainWindow())
        self.action.setObjectName("rrlbsShowPanel")
        self.action.setToolTip(f"{TITLE}: look at pixels, name the materials, mark samples")
        self.action.triggered.connect(self.show_panel)
        self.iface.addToolBarIcon(self.action)
        self.iface.addPluginToRasterMenu("RRLbS", self.action)
        self._colours = colours.add_actions(self.iface)
        self._examples = add_action(self.iface)
        QgsProject.instance().projectSaved.connect(self._remind)
        QgsProject.instance().readProject.connect(self._restore)
        self.offer = Offer(self.iface, QgsApplication.qgisSettingsDirPath())

    def _remind(self) -> None:
        remind_of_temporary_results(self.iface, self.show_panel)

    def _restore(self) -> None:
        # It may have been saved while the panel kept the maps out of sight.
        restore_results(QgsProject.instance())

    def show_panel(self) -> None:
        """Open the result panel, which is made on first use."""
        from qgis.PyQt.QtCore import Qt
        from qgis.PyQt.QtWidgets import QDockWidget

        from .panel.dock import Panel

        if self.panel is None:
            self.panel = Panel(TITLE, self.iface)
            self.iface.addDockWidget(Qt.DockWidgetArea.RightDockWidgetArea, self.panel)
            # As tabs, since above each other they do not fit a laptop's screen.
            window = self.iface.mainWindow()
            for dock in filter(None, (window.findChild(QDockWidget, n) for n in PROCESSING_DOCKS)):
                same_side = window.dockWidgetArea(dock) == window.dockWidgetArea(self.panel)
                if same_side and not dock.isFloating():
                    window.tabifyDockWidget(self.panel, dock)
        self.panel.setUserVisible(True)
        self.panel.start_picking()

    def unload(self) -> None:
        """Take everything out again."""
        if self.offer is not None:
            self.offer.shut_down()
        if self.panel is not None:
            self.panel.shut_down()
            self.iface.removeDockWidget(self.panel)
            self.panel.deleteLater()
        if self.action is not None:
            self.iface.removeToolBarIcon(self.action)
            self.iface.removePluginRasterMenu("RRLbS", self.action)
            self.action.deleteLater()
            self.iface.removePluginRasterMenu("RRLbS", self._examples)
            self._examples.deleteLater()
            QgsProject.instance().projectSaved.disconnect(self._remind)
            QgsProject.instance().readProject.disconnect(self._restore)
        while self._colours:
            action = self._colours.pop()
            self.iface.removePluginRasterMenu("RRLbS", action)
            self.iface.removeCustomActionForLayerType(action)
            action.deleteLater()
        if self.provider is not None:
            QgsApplication.processingRegistry().removeProvider(self.provider)
        folder.deactivate(QgsApplication.qgisSettingsDirPath())
        self.provider = self.action = self.panel = self.offer = None
