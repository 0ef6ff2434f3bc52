"""The Plots tab: draw plots, show the margin they give, and check or correct the map by them."""

from __future__ import annotations

from dataclasses import replace
from pathlib import Path
from typing import Any

from qgis.core import QgsMapLayerProxyModel, QgsVectorLayer
from qgis.gui import QgsMapLayerComboBox
from qgis.PyQt.QtCore import QObject, QTimer, QUrl
from qgis.PyQt.QtGui import QDesktopServices
from qgis.PyQt.QtWidgets import QComboBox, QDoubleSpinBox, QSpinBox, QWidget

from ...core.jobs.plots import COUNT as PLOT_COUNT
from ...core.monitor import Monitor
from ...core.notices import RRLbSError
from ...processing_provider import groups
from ...processing_provider.parameters import is_temporary
from . import project, runs
from .plot_entry import Entries, Stepper, layer_in
from .widgets import button, column, label, row

NO_PLOTS = "Plots whose cover you enter show how right the map is, and correct its areas."
MARGIN_MEANS = "A margin is the furthest that a 95% bound lies from its area, in percentage points."
CHECK = "Compare the map with the plots, and correct its areas"
NO_CHECK = "This map learnt from these plots. Its Report has the cross-validated accuracy."
#: The margin to aim at, in percentage points, until the user sets one.
MARGIN = 3.0
#: The margin is computed again once typing has paused for this many milliseconds.
PAUSE = 400


class PlotsControls(QWidget):
    """The tab's widgets, in the order of use: draw, fill in, see the margin, check or correct."""

    def __init__(self) -> None:
        super().__init__()
        self.layers = QgsMapLayerComboBox()
        self.layers.setFilters(QgsMapLayerProxyModel.Filter.VectorLayer)
        self.layers.setAllowEmptyLayer(True, "Choose a layer, or draw")
        self.layers.setToolTip("The layer or table of plots")
        policy = QComboBox.SizeAdjustPolicy.AdjustToMinimumContentsLengthWithIcon
        self.layers.setSizeAdjustPolicy(policy)
        self.count = QSpinBox()
        self.count.setRange(int(PLOT_COUNT.low), int(PLOT_COUNT.high))
        self.count.setValue(PLOT_COUNT.default)
        self.count.setToolTip(PLOT_COUNT.label)
        self.draw = button("Draw", "Draw a probability sample of pixels, as a new layer")
        self.fill = button("Fill in", "Step through the plots over your imagery, and enter shares")
        self.progress = label()
        self.margin = QDoubleSpinBox()
        self.margin.setDecimals(1)
        self.margin.setRange(0.1, 50)
        self.margin.setSingleStep(0.5)
        self.margin.setValue(MARGIN)
        self.margin.setPrefix("Aim ±")
        self.margin.setToolTip(f"The margin that you want. {MARGIN_MEANS}")
        self.progress.setToolTip(MARGIN_MEANS)
        self.more = button("Draw more", "Copy the plots to a new file, with those that are needed")
        self.check = button("Check", CHECK)
        self.correct = button("Correct", "Map cover again, learning from the plots too")
        box = column(self)
        box.addLayout(row(self.layers, self.count, self.draw, self.fill))
        box.addWidget(self.progress)
        box.addLayout(row(self.margin, self.more, self.check, self.correct))


class PlotsTab(QObject):
    """Connects the tab's widgets to the result that the panel shows."""

    def __init__(self, panel: Any) -> None:
        super().__init__(panel)
        self.panel, self.project, self.ui = panel, panel.project, PlotsControls()
        self.stepper = Stepper(panel.canvas, self)
        self.entries: Any = None
        #: An `Evaluation` by the plots, or the reason why there is none, or None until it is known.
        self.evaluation: Any = None
        self._layer: Any = None
        self._was_picking = False
        self._refresh_timer = QTimer(self, singleShot=True, interval=PAUSE, timeout=self.refresh)
        panel.ui.tabs.addTab(self.ui, "Plots")
        for signal, slot in (
            (panel.ui.tabs.currentChanged, self.refresh),
            (self.ui.layers.activated, self._choose_layer),
            (self.ui.draw.clicked, lambda: self._draw(self.ui.count.value(), None)),
            (self.ui.more.clicked, lambda: self._draw(self.to_draw, layer_in(self.project))),
            (self.ui.fill.clicked, self._fill),
            (self.ui.margin.valueChanged, self._show_progress),
            (self.ui.check.clicked, self._check),
            (self.ui.correct.clicked, self._correct),
            (self.project.layersWillBeRemoved, self._on_layers_removed),
            (self.stepper.saved, self._refresh_soon),
            (self.stepper.stopped, self._on_entry_stopped),
        ):
            signal.connect(slot)

    def shut_down(self) -> None:
        """Disconnect from the layer and the project, and show any hidden results again."""
        self.stepper.stop()
        self._set_layer(None)
        self._refresh_timer.stop()
        self.project.layersWillBeRemoved.disconnect(self._on_layers_removed)

    # The layer of plots, and the margin that they give

    def _set_layer(self, layer: Any) -> None:
        if self._layer is not None:
            self._layer.layerModified.disconnect(self._refresh_soon)
            self._layer.editingStopped.disconnect(self._refresh_soon)
        self._layer, self.evaluation = layer, None
        if layer is not None:
            layer.layerModified.connect(self._refresh_soon)
            layer.editingStopped.connect(self._refresh_soon)

    def _on_layers_removed(self, layer_ids: list[str]) -> None:
        if self._layer is not None and self._layer.id() in layer_ids:
            self.stepper.stop()
            self._set_layer(None)
            self.refresh()

    def follow_project(self) -> None:
        """Select the project's layer of plots, and keep the results' tables out of the list."""
        layers, chosen = self.project.mapLayers().values(), layer_in(self.project)
        tags = (groups.ROLE_PROPERTY, groups.SAMPLES_PROPERTY)
        others = [layer for layer in layers if any(map(layer.customProperty, tags))]
        self.ui.layers.setExceptedLayerList(others)
        self.ui.layers.setLayer(chosen)
        if chosen is not self._layer:
            self.stepper.stop()
            self._set_layer(chosen)
            self.refresh()

    def _choose_layer(self) -> None:
        groups.choose_plots(self.project, self.ui.layers.currentLayer())
        self.project.setDirty(True)
        self.follow_project()

    def _refresh_soon(self) -> None:
        self._refresh_timer.start()

    def refresh(self) -> None:
        """Count the filled plots and start to compute their margin, if the tab is in front."""
        panel, layer = self.panel, self._layer
        earlier, self.entries, self.evaluation = self.evaluation, None, None
        if panel.inspection and layer is not None and panel.ui.tabs.currentWidget() is self.ui:
            self.entries = Entries(layer, panel.inspection.result.materials.names)
            shown, source, features = panel.inspection, panel.shown_source, self.entries.features
            if self.entries.filled:
                # Keep the last evaluation until the new one arrives, or the buttons would flicker.
                self.evaluation = earlier
                panel.reader.ask(
                    lambda _: _evaluate(shown, source, features), self._show_evaluation
                )
        self._show_progress()

    def _show_evaluation(self, evaluation: Any) -> None:
        self.evaluation = evaluation if self.entries and self.entries.filled else None
        self._show_progress()

    @property
    def _needed(self) -> int | None:
        """How many more filled plots the wanted margin needs, or None if that is unknown."""
        if self.evaluation is None or isinstance(self.evaluation, str):
            return None
        # For a map trained on plots, the margin ignores the plots filled in after the training.
        counted = replace(self.evaluation, count=self._trained or self.evaluation.count)
        needed = counted.plots_needed(self.ui.margin.value())
        return needed and max(needed - (self.evaluation.count - counted.count), 0)

    @property
    def _trained(self) -> int:
        """How many of the plots the map was trained on."""
        return getattr(self.evaluation, "trained", 0)

    @property
    def to_draw(self) -> int:
        """How many new plots the wanted margin needs, beyond those that are still unfilled."""
        if not self._needed:
            return 0
        waiting = len(self.entries.ids) - self.entries.filled
        return min(max(self._needed - waiting, 0), self.ui.count.maximum())

    def _margin_text(self) -> str:
        if self.evaluation is None or isinstance(self.evaluation, str):
            return self.evaluation or ""
        if self._trained and self._trained < self.evaluation.count:
            return f"The map has learnt from {self._trained}. Correct it again to use them all."
        if self.evaluation.margin is None:
            return "These plots give no margin yet."
        now, wanted = f"Margin ±{self.evaluation.margin:.1f} points", self.ui.margin.value()
        if self._needed is None:
            return f"{now}."
        if not self._needed:
            return f"{now}: enough for ±{wanted:g}."
        return f"{now}: ±{wanted:g} needs about {self._needed:,} more."

    def _show_progress(self) -> None:
        text = NO_PLOTS
        if self.entries:
            text = f"{self.entries.filled} of {len(self.entries.ids)} filled. {self._margin_text()}"
        self.ui.progress.setText(text.strip())
        self.stepper.form.progress.setText(text.strip())
        self.update_buttons()

    def update_buttons(self) -> None:
        """Enable the buttons that can be used now."""
        ui, shown = self.ui, self.panel.inspection
        idle = bool(shown) and self.panel.run is None
        filled = idle and bool(self.entries and self.entries.filled)
        ui.draw.setEnabled(idle)
        ui.fill.setEnabled(idle and bool(self.entries))
        ui.more.setEnabled(filled and self.to_draw > 0)
        ui.more.setText(f"Draw {self.to_draw:,} more" if self.to_draw else "Draw more")
        ui.check.setEnabled(filled and not self._trained)
        ui.check.setToolTip(NO_CHECK if self._trained else CHECK)
        ui.correct.setEnabled(filled and None not in shown.sources)

    # Filling in

    def _fill(self) -> None:
        panel, result = self.panel, self.panel.inspection.result
        try:
            entries = Entries(self._layer, result.materials.names)
            entries.prepare()
        except RRLbSError as error:
            return panel.ui.say(str(error))
        self._was_picking = panel.canvas.mapTool() is panel.tool
        panel.stop_picking()
        panel.ui.say()
        panel.ui.hide()
        rasters = project.results(self.project)
        files = [str(path) for scene in result.scenes for path in scene.files.values()]
        self.stepper.start(entries, [*rasters, *files], rasters.get(panel.source))

    def _on_entry_stopped(self) -> None:
        self.panel.ui.show()
        if self._was_picking and self.panel.isVisible():
            self.panel.start_picking()
        self._refresh_soon()

    # Runs

    def _draw(self, count: int, earlier: Any) -> None:
        folder = runs.plots_folder(self.panel.inspection, self.project)
        path, earlier_id = project.unused_path(folder / "plots.gpkg"), earlier and earlier.id()

        def drawn(results: dict[str, Any], messages: list[str]) -> None:
            layer = QgsVectorLayer(results["OUTPUT"], "Plots", "ogr")
            notes = [f"The plots are in {path}"]
            if is_temporary(path):
                notes = ["These plots are temporary, like the result. Save… keeps both."]
            # Remove the earlier layer, because anything entered there would now be ignored.
            superseded = self.project.mapLayer(earlier_id or "")
            if superseded is not None and not superseded.isModified():
                self.project.removeMapLayer(earlier_id)
            self.project.addMapLayer(layer, False)
            self.project.layerTreeRoot().insertLayer(0, layer)
            groups.show_plots(layer, self.project)
            self.follow_project()
            self.panel.ui.say(*notes, *messages)

        given = {
            "INPUT": self.panel.shown_source,
            "COUNT": count,
            "EXTEND": earlier,
            "OUTPUT": str(path),
        }
        self.panel.start("rrlbs:plots", given, drawn)

    def _check(self) -> None:
        source, shown = self.panel.source, self.panel.shown_source

        def checked(results: dict[str, Any], messages: list[str]) -> None:
            report = Path(results["REPORT"])
            groups.add_areas(self.project, Path(source), Path(results["AREAS"]))
            self.panel.show_result(source, False, f"Saved in {report.parent}", *messages)
            QDesktopServices.openUrl(QUrl.fromLocalFile(str(report)))

        given = {"ABUNDANCE": shown, "PLOTS": self._layer, "KEEP": True}
        self.panel.start("rrlbs:evaluate", given, checked)

    def _correct(self) -> None:
        shown, fields = self.panel.inspection, self.entries.fields
        home, layers = runs.samples_folder(shown, self.project), runs.vector_entries(self.project)
        self.panel.reader.ask(
            lambda _: runs.correction_inputs(shown.result, fields, home, layers), self._map_again
        )

    def _map_again(self, labels: dict[str, Any]) -> None:
        if self._layer is not None and self.panel.run is None:
            scenes = runs.scene_inputs(self.panel.inspection, self.project)
            given = scenes | labels | {"PLOTS": self._layer}
            self.panel.make_result("rrlbs:cover", given, "corrected")


def _evaluate(inspection: Any, source: str, features: Any) -> Any:
    """Return the evaluation, or why there is none. This runs on the reader's thread."""
    from ...core.evaluation.evaluate import evaluate

    try:
        scores = evaluate(source, features, {}, False, Monitor())
    except RRLbSError as error:
        return str(error)
    if not scores.trained:
        return scores
    # Scores on a map's training plots are too good, so use the map's cross-validated bounds.
    corrected = [area for area in inspection.areas if area.mapped_percent is not None]
    return replace(scores, areas=corrected if inspection.result.record["job"] == "cover" else [])
