"""The result panel: its state, and what each of its widgets does."""

from __future__ import annotations

from collections.abc import Callable
from pathlib import Path
from typing import Any

from qgis.core import QgsApplication, QgsCoordinateReferenceSystem, QgsProject
from qgis.gui import QgsDockWidget, QgsMapToolEmitPoint, QgsVertexMarker
from qgis.PyQt.QtCore import QTimer, QUrl
from qgis.PyQt.QtGui import QDesktopServices
from qgis.PyQt.QtWidgets import QFileDialog

from ...core.dependencies import complaint
from ...core.notices import RRLbSError
from ...processing_provider.dialog import can_be_scene, selected_scene
from ...processing_provider.groups import meanings, title_of
from ...processing_provider.parameters import is_temporary, with_labels
from ..figure.layout import make_figure
from . import project, runs, samples
from .charts import INK
from .figure import figure_of
from .plots_tab import PlotsTab
from .spectra import SpectraTab
from .widgets import Controls, scrolling

NO_RESULT = (
    "Click a scene to see its spectra. To map it, press Map cover, or run Unmix a scene from the "
    "Processing Toolbox."
)
PROGRESS = "The status bar shows the progress, and can cancel it."


class Panel(QgsDockWidget):
    """Shows one of the project's results."""

    def __init__(self, title: str, iface: Any) -> None:
        super().__init__(title, iface.mainWindow())
        self.setObjectName("rrlbsPanel")
        self.iface = iface
        self.project, self.canvas = QgsProject.instance(), iface.mapCanvas()
        self.ui, self.reader = Controls(), runs.Reader(self)
        self.plots, self.spectra = PlotsTab(self), SpectraTab(self)
        self.setWidget(scrolling(self.ui, self.plots.stepper.form))
        self.tool = QgsMapToolEmitPoint(self.canvas)
        self.tool.setButton(self.ui.pick)
        self._pixel_marker = samples.Markers(self.canvas, QgsVertexMarker.IconType.ICON_X, 12)
        self._candidate_markers = samples.Markers(
            self.canvas, QgsVertexMarker.IconType.ICON_CIRCLE, 10
        )
        #: The path of the abundance raster that is shown, and those of all the project's results.
        self.source: str | None = None
        self._listed: list[str] = []
        #: The `Inspection` of the whole result, and that of the date shown, if it has dates.
        self.whole: Any = None
        self.inspection: Any = None
        self.pixel: Any = None
        #: Where the user last clicked, while that pixel is shown.
        self._place: tuple[float, float, str | None] | None = None
        #: The table's names at the last update, so that the chosen class can follow a renaming.
        self._names: list[str] = []
        #: Whether the result being read is still to be added to the project.
        self._adding = False
        #: The pixels suggested as samples, each as a material's index and a place.
        self.candidates: list[tuple[int, Any]] = []
        self.run: runs.Run | None = None
        # React after a delay: layers are added in bursts, and get their properties afterwards.
        self._project_timer = QTimer(
            self, singleShot=True, interval=100, timeout=self._follow_project
        )
        self._date_timer = QTimer(self, singleShot=True, interval=0, timeout=self._follow_date)
        self._connections = [
            (self.project.layerTreeRoot().visibilityChanged, self._follow_date_soon),
            (self.project.layersAdded, self._follow_project_soon),
            (self.project.layersRemoved, self._follow_project_soon),
            (self.project.cleared, self._reset),
            (self.project.cleared, self.spectra.forget_scenes),
            (self.canvas.destinationCrsChanged, self.spectra.marker.redraw),
            (self.canvas.destinationCrsChanged, self._pixel_marker.redraw),
            (self.canvas.destinationCrsChanged, self._candidate_markers.redraw),
        ]
        for signal, slot in (
            *self._connections,
            (self.closed, self.stop_picking),
            (self.closed, self.plots.stepper.stop),
            (self.reader.failed, self._show_error),
            (self.tool.canvasClicked, self._on_map_clicked),
            (self.ui.results.activated, lambda: self.show_result(self.ui.results.currentData())),
            (self.ui.open.clicked, self._choose_folder),
            (self.ui.save.clicked, self._save_as),
            (self.ui.dates.activated, self._choose_date),
            (self.ui.through.clicked, self.ui.choose_chart),
            (self.ui.tabs.currentChanged, self._follow_tab),
            (self.ui.pick.toggled, self._show_hint),
            (self.ui.maps.activated, self._show_map),
            (self.ui.figure.clicked, self._make_figure),
            (self.ui.report.clicked, self._show_report),
            (self.ui.table.itemChanged, self._update),
            (self.ui.apply.clicked, self._merge),
            (self.ui.pick.clicked, self.start_picking),
            (self.ui.sample_class.editTextChanged, self._update_buttons),
            (self.ui.mark.clicked, self._mark_pixel),
            (self.ui.suggest.clicked, self._suggest),
            (self.ui.candidates.activated, self._go_to_candidate),
            (self.ui.mark_all.clicked, self._mark_candidates),
            (self.ui.cover.clicked, self._cover),
        ):
            signal.connect(slot)
        self.show_result(None)
        self._follow_project()

    def shut_down(self) -> None:
        """Disconnect from the project and the map, which outlive the panel."""
        for signal, slot in self._connections:
            signal.disconnect(slot)
        self._project_timer.stop()
        self._date_timer.stop()
        self.plots.shut_down()
        self.spectra.shut_down()
        self.stop_picking()
        self.tool.deleteLater()
        self._reset()
        self.reader.shut_down()

    # Which result is shown

    def _follow_project_soon(self) -> None:
        self._project_timer.start()

    def _reset(self) -> None:
        if self.run:
            self.run.abandon()
        self.run, self._listed = None, []
        self.spectra.show_pixel(None)
        self.show_result(None)

    def _follow_project(self) -> None:
        """List the project's results. Show a newly added one, or else keep the current one."""
        if self._adding and self.reader.busy:  # wait until the result being opened is listed
            return self._project_timer.start()
        before, self._listed = self._listed, list(project.results(self.project))
        new = [source for source in self._listed if source not in before]
        added = new if before else []
        wanted = [*added, self.source, project.remembered(self.project), *self._listed]
        chosen = next((source for source in wanted if source in self._listed), None)
        self.ui.results.clear()
        for source in self._listed:
            self.ui.results.addItem(project.title(self.project, source), source)
        # If a scene could not be found, the user may just have added it.
        lost = self.whole and None in self.whole.sources
        checked = project.latest_check(self.project, chosen) not in ([], self._corrected_ids)
        if chosen != self.source or lost or checked:
            self.show_result(chosen)
        if new and not self.isHidden():  # in front of the Results Viewer, which a run brings up
            self.raise_()
        self.plots.follow_project()
        self._update()

    def _choose_folder(self) -> None:
        folder = QFileDialog.getExistingDirectory(self, "Result folder", self.project.homePath())
        if folder:
            self.show_result(folder, add=True)

    def show_result(self, source: str | None, add: bool = False, *notes: str) -> None:
        """Start to read a result. With `add`, its maps are added to the project."""
        self.plots.stepper.stop()
        self.source, self.whole, self.inspection, self._adding = source, None, None, add
        self.ui.warnings.list([])
        self.ui.list_dates([])
        self._corrected_ids = project.latest_check(self.project, source)
        self.ui.explain([])
        self.plots.refresh()
        self.ui.table.show_materials([], [], [])
        self.ui.plot.zoom_to(None)
        self.ui.sample_class.clearEditText()
        self.ui.maps.clear()
        self._show_candidates([])
        self._show_pixel(None)
        self.ui.say("Reading…" if source else NO_RESULT)
        if source is None:
            return self.reader.close()
        rasters = [Path(layer.source()) for layer in project.raster_layers(self.project)]
        self.reader.open(
            source, rasters, add, lambda inspection: self._on_opened(inspection, add, notes)
        )

    def _on_opened(self, inspection: Any, add: bool, notes: tuple[str, ...]) -> None:
        if self.spectra.in_front:  # that tab hides the result
            self.ui.tabs.setCurrentIndex(0)
        self.whole, self._adding = inspection, False
        if add:
            self.source = project.add_result(self.project, inspection.result)
            self._listed = list(project.results(self.project))
            self._corrected_ids = project.latest_check(self.project, self.source)
        project.remember(self.project, str(self.source))
        registry = QgsApplication.processingRegistry()
        job = registry.algorithmById(f"rrlbs:{inspection.result.record['job']}")
        self.ui.warnings.list(
            [with_labels(notice, job) if job else notice.text for notice in inspection.warnings]
        )
        self.ui.list_dates([title for title, _ in inspection.dates])
        self.ui.say(*notes, *(notice.text for notice in inspection.monitor.warnings))
        self._show_date(self._ticked_date() or 0)

    # Which of its dates is shown

    @property
    def shown_source(self) -> str | None:
        """The abundance raster of the date that is shown, or else of the result."""
        if self.inspection is self.whole:
            return self.source
        return str(self.inspection.result.scenes[0].files["abundance"])

    def _ticked_date(self) -> int | None:
        views = (project.view_for(self.project, self.source, date) for _, date in self.whole.dates)
        return next(
            (n for n, view in enumerate(views) if view and view.itemVisibilityChecked()), None
        )

    def _follow_date_soon(self) -> None:
        self._date_timer.start()

    def _follow_date(self) -> None:
        """Show the date that has been ticked in the Layers panel."""
        number = self._ticked_date() if self.whole else None
        if number is not None and self.whole.dates[number][1] is not self.inspection:
            self._show_date(number)

    def _choose_date(self, number: int) -> None:
        """Show a date, in the same kind of map as the last."""
        name = self.ui.maps.currentText()
        self._show_date(number)
        if self.ui.maps.count():
            self.ui.maps.setCurrentIndex(max(self.ui.maps.findText(name), 0))
            self._show_map(self.ui.maps.currentIndex())

    def _show_date(self, number: int) -> None:
        """Fill the panel with one date, or with the whole result if it has no dates."""
        self.plots.stepper.stop()
        shown = self.inspection = self.whole.dates[number][1] if self.whole.dates else self.whole
        found, place, typed = shown.result.materials, self._place, self.ui.table.names
        self.ui.dates.setCurrentIndex(number)
        self.ui.table.show_materials(found.shown_kinds, found.colours, shown.areas, typed)
        self.ui.explain(meanings([area for area in shown.areas if area.mapped_percent is not None]))
        self.plots.refresh()
        self._list_maps()
        self._show_candidates([])
        self._show_pixel(None)
        if place:
            self._read_pixel(place)

    def _show_error(self, message: str) -> None:
        self.ui.say(message)
        self._show_pixel(None)

    # Maps, the figure, saving and the report

    def _list_maps(self) -> None:
        view = project.view_for(self.project, self.source, self.inspection)
        self.ui.maps.clear()
        if view:
            self.ui.maps.addItems(project.map_names(view))
            self.ui.maps.setCurrentIndex(project.map_on_top(view))

    def _show_map(self, number: int) -> None:
        view = project.view_for(self.project, self.source, self.inspection)
        listed = list(map(self.ui.maps.itemText, range(self.ui.maps.count())))
        if view and project.map_names(view) == listed:  # or else its layers have changed since
            try:
                project.show_map(self.project, view, number)
            except RRLbSError as error:
                self.ui.say(str(error))
        self._list_maps()

    def _make_figure(self) -> None:
        try:
            self.source = project.add_result(self.project, self.whole.result)
            figure = figure_of(self.project, self.source, self.whole, self.inspection)
        except RRLbSError as error:
            return self.ui.say(str(error))
        self.iface.openLayoutDesigner(make_figure(self.project, figure))

    def _save_as(self) -> None:
        wanted = Path(self.project.homePath() or Path.home(), title_of(self.whole.result))
        place, _ = QFileDialog.getSaveFileName(
            self, "Save the result as a folder", str(project.unused_path(wanted)), "Folder (*)"
        )
        if place:
            self.save_result(Path(place))

    def save_result(self, target: Path) -> None:
        """Copy a temporary result and the results derived from it, and show the copy."""
        root, source = runs.root_of(self.inspection.result), Path(str(self.source))
        scenes = [Path(name) for name in self.whole.sources if name]
        temporary = list(filter(is_temporary, scenes))

        def copy(_: Any) -> project.Moves:
            return project.copy_result(root, list(filter(Path.is_file, temporary)), target)

        def saved(moves: project.Moves) -> None:
            project.repoint_layers(self.project, moves)
            project.repoint_reports(self.iface.mainWindow(), moves)
            self._listed = list(project.results(self.project))
            self.show_result(str(project.moved_path(source, moves)), False, f"Saved in {target}")
            self._follow_project()

        self.ui.say("Saving…")
        self.reader.ask(copy, saved)

    def _show_report(self) -> None:
        QDesktopServices.openUrl(QUrl.fromLocalFile(str(self.inspection.result.files["report"])))

    # The state of the widgets

    def _update(self) -> None:
        """Update the lists and buttons to match the table and the samples."""
        ui, marked, names = (
            self.ui,
            samples.counts(self.project, self._footprint),
            self.ui.table.names,
        )
        ui.results.setCurrentIndex(ui.results.findData(self.source))
        typed = ui.sample_class.currentText()
        typed, self._names = dict(zip(self._names, names)).get(typed, typed), names
        ui.sample_class.clear()
        ui.sample_class.addItems(list(dict.fromkeys([*marked, *names])))
        ui.sample_class.setEditText(typed)
        for number, (material, _) in enumerate(self.candidates):
            ui.candidates.setItemText(number, f"{number + 1}. {names[material]}")
        ui.show_sample_counts(marked)
        self._class_count = len(marked)
        self._update_buttons()

    def _update_buttons(self) -> None:
        ui, shown, names = self.ui, self.inspection, self.ui.table.names
        idle = bool(shown) and self.run is None
        ui.report.setEnabled(bool(shown) and "report" in shown.result.files)
        ui.save.setVisible(bool(shown) and is_temporary(shown.result.folder))
        ui.save.setEnabled(idle)
        ui.figure.setEnabled(bool(shown))
        ui.apply.setEnabled(idle)  # not tied to the names, since one may still be being typed
        ui.mark.setEnabled(bool(self.pixel and ui.sample_class.currentText().strip()))
        ui.suggest.setEnabled(bool(shown))
        ui.candidates.setEnabled(bool(self.candidates))
        ui.mark_all.setEnabled(bool(self.candidates) and all(names))
        has_scene = None not in shown.sources if shown else self.source is None
        ui.cover.setEnabled(self.run is None and has_scene and self._class_count != 1)
        self.plots.update_buttons()
        self.spectra.update_buttons()

    # Pixels

    def start_picking(self) -> None:
        """Make a click on the map show that pixel."""
        self.plots.stepper.stop()
        self.canvas.setMapTool(self.tool)
        self.ui.pick.setChecked(True)

    def stop_picking(self) -> None:
        """Release the map tool, and remove the markers."""
        self.canvas.unsetMapTool(self.tool)
        self.spectra.show_pixel(None)
        self._show_candidates([])
        self._show_pixel(None)

    def _on_map_clicked(self, point: Any) -> None:
        crs = self.canvas.mapSettings().destinationCrs()
        wkt = crs.toWkt(QgsCoordinateReferenceSystem.WktVariant.WKT_PREFERRED_GDAL) or None
        place = point.x(), point.y(), wkt
        scene = self.spectra.scene_at(place)
        if scene is not None:
            self.spectra.read_pixel(scene, place)
        elif self.spectra.in_front or self.source is None:
            self.spectra.show_pixel(None)
            self.ui.caption.setText("There is no scene there.")
        else:
            self._read_pixel(place)

    def _follow_tab(self) -> None:
        """Lend the chart and the room of the result's table to the Spectra tab, while in front."""
        in_front = self.spectra.in_front
        if in_front != self.ui.of_result.isHidden():
            self.ui.of_result.setVisible(not in_front)
            self.spectra.ui.body.setVisible(in_front)
            self.ui.choose_chart()
            self.ui.plot.zoom_to(None)
            self.spectra.show_pixel(None)
            self._show_pixel(None)

    def has_packages(self) -> bool:
        """Say whether files can be read. If not, tell the user what to install."""
        if missing := complaint():
            self.ui.say(missing)
        return not missing

    def _read_pixel(self, place: tuple[float, float, str | None]) -> None:
        shown = self.inspection

        def read(whole: Any) -> tuple[Any, ...]:
            return place, shown.pixel(*place), whole.through_dates(*place) if whole.dates else None

        if shown:
            self.ui.caption.setText("Reading…")
            self.reader.ask(read, self._on_pixel_read)

    def _on_pixel_read(self, answer: tuple[Any, ...]) -> None:
        place, pixel, fractions = answer
        self._show_pixel(pixel)
        self._place = place
        if fractions is not None:  # other dates may have a value where this one has none
            self.ui.chart_dates("This pixel's fractions", self.whole.result, fractions.T.tolist())
        if pixel is None:
            when = "" if fractions is None else " on this date"
            self.ui.caption.setText(f"Nothing is mapped there{when}.")

    def _show_hint(self) -> None:
        """Say which pixel is shown, or what can be clicked."""
        if self.spectra.in_front:
            return self.spectra.draw()
        pixel, text = self.pixel, ""
        if pixel is not None:
            text = f"Row {pixel.row}, column {pixel.column}"
        elif self.inspection:
            text = f"Click a name to change it{', or the map' * self.ui.pick.isChecked()}."
        self.ui.caption.setText(text)

    def _show_pixel(self, pixel: Any) -> None:
        """Show a pixel's spectra, or with None the endmembers and the areas through the dates."""
        self.pixel, self._place = pixel, None
        if self.whole and self.whole.dates:
            result = self.whole.result
            shares = ([area.percent / 100 for area in scene.areas] for scene in result.scenes)
            self.ui.chart_dates("Shares of the scene, as mapped", result, list(zip(*shares)))
        self._show_hint()
        if not self.spectra.in_front:
            materials = self.inspection.result.materials if self.inspection else None
            self.ui.chart_spectra(materials, pixel)
        self.ui.table.show_pixel(pixel)
        self._pixel_marker.show([] if pixel is None else [(pixel.centre, INK)])
        self._update()

    # Samples

    @property
    def _footprint(self) -> list[Any]:
        return project.footprint_layers(self.project, self.source)

    def _suggest(self) -> None:
        shown = self.inspection
        self.reader.ask(lambda _: shown.candidates(), self._show_candidates)

    def _show_candidates(self, candidates: list[tuple[int, Any]]) -> None:
        self.candidates = candidates
        self.ui.candidates.clear()
        self.ui.candidates.addItems([""] * len(candidates) or ["Purest pixels"])
        colours = self.inspection.result.materials.colours if candidates else []
        self._candidate_markers.show([(place, colours[material]) for material, place in candidates])
        if candidates:
            self._go_to_candidate(0)
        self._update()

    def _go_to_candidate(self, number: int) -> None:
        material, place = self.candidates[number]
        point = samples.point_in(place, self.canvas.mapSettings().destinationCrs(), self.project)
        if not self.canvas.extent().contains(point):
            self.canvas.setCenter(point)
            self.canvas.refresh()
        self.ui.sample_class.setEditText(self.ui.table.names[material])
        self._read_pixel(place)

    def _mark_pixel(self) -> None:
        self._mark([(self.ui.sample_class.currentText().strip(), self.pixel.centre)])

    def _mark_candidates(self) -> None:
        self._mark([(self.ui.table.names[material], place) for material, place in self.candidates])
        self._show_candidates([])

    def _mark(self, marks: list[tuple[str, Any]]) -> None:
        try:
            colours = dict(zip(self.ui.table.names, self.inspection.result.materials.colours))
            folder = runs.samples_folder(self.inspection, self.project)
            samples.mark(self.project, self._footprint, folder, marks, colours)
            layer = samples.layer_in(self.project, self._footprint)
            self.ui.say(f"The samples are in {layer.source()}")
        except RRLbSError as error:
            self.ui.say(str(error))
        self._update()

    # Runs

    def _merge(self) -> None:
        from ...core.result.merging import as_list

        if self.ui.table.names == self.inspection.result.materials.names:
            return self.ui.say("Change a name first. Materials that get one name are merged.")
        given = {"INPUT": self.source, "NAMES": as_list(self.ui.table.names)}
        self.make_result("rrlbs:merge", given, "named")

    def _cover(self) -> None:
        labels = runs.standard_inputs(self.ui.standard.checkedItems())
        if self._class_count:
            labels = runs.sample_inputs(self.project, self._footprint)
        selected = self.selected_scenes()
        are_new = not all(map(self.has_mapped, selected))
        # The samples lie on the result's scenes, so one other scene cannot be mapped from them.
        if self.inspection and (not are_new or (self._class_count and len(selected) == 1)):
            scenes = runs.scene_inputs(self.inspection, self.project)
            self.make_result("rrlbs:cover", scenes | labels, "cover")
            return self.ui.say(f"Mapping the result's scenes again. {PROGRESS}")
        self.map_selected("rrlbs:cover", labels)

    def selected_scenes(self) -> list[Any]:
        """Return the scenes that are selected in the Layers panel, or are in a selected group."""
        scenes = filter(can_be_scene, self.iface.layerTreeView().selectedLayersRecursive())
        # In a folder's order, since the order decides which pixels a run draws.
        return sorted(scenes, key=lambda scene: scene.source())

    def has_mapped(self, scene: Any) -> bool:
        """Say whether a layer is one of the scenes of the result that is shown."""
        sources = filter(None, self.whole.sources) if self.whole else ()
        return Path(scene.source()) in map(Path, sources)

    def map_selected(self, algorithm: str, given: dict[str, Any]) -> None:
        """Start an algorithm on the selected scenes, or else on the top one."""
        scenes = self.selected_scenes() or [selected_scene()]
        if scenes[0] is None:
            return self.ui.say("Add a scene to the project first, or run Create demo scene.")
        folder = runs.first_folder(scenes[0], self.project, algorithm.partition(":")[2])
        given = given | runs.layer_inputs(scenes) | {"FOLDER": folder}
        self.start(algorithm, given, self._show_new_result)
        mapped = scenes[0].name() if len(scenes) == 1 else f"{len(scenes)} scenes"
        self.ui.say(f"Mapping {mapped}. {PROGRESS}")

    def make_result(self, algorithm: str, given: dict[str, Any], folder_name: str) -> None:
        """Start an algorithm that writes a new result in a subfolder of this one."""
        folder = project.unused_path(runs.root_of(self.inspection.result) / folder_name)
        self.start(algorithm, given | {"FOLDER": str(folder)}, self._show_new_result)

    def start(
        self,
        algorithm: str,
        given: dict[str, Any],
        then: Callable[[dict[str, Any], list[str]], None],
    ) -> None:
        """Run an algorithm. If it succeeds, `then` gets its results and its warnings."""

        def ran(results: dict[str, Any], messages: list[str]) -> None:
            self.run = None
            if results:
                then(results, messages)
            else:
                self.ui.say(*(messages[-1:] or ["Cancelled."]))
            self._update()

        self.ui.say(f"Running. {PROGRESS}")
        self.run = runs.Run(algorithm, given, self.project, ran)
        self._update()

    def _show_new_result(self, results: dict[str, Any], messages: list[str]) -> None:
        folder = Path(results["FOLDER"])
        temporary = "This result is temporary. Save… keeps it, with any that it was made from."
        saved = temporary if is_temporary(folder) else f"Saved in {folder}"
        self.show_result(str(folder), True, saved)  # its warnings are in its record
