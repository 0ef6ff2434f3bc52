"""The panel: what each control does."""

from __future__ import annotations

from collections.abc import Callable
from pathlib import Path
from typing import Any

from qgis.core import QgsApplication, QgsCoordinateReferenceSystem, QgsProject
from qgis.gui import QgsDockWidget, QgsMapToolEmitPoint, QgsVertexMarker
from qgis.PyQt.QtCore import QTimer, QUrl
from qgis.PyQt.QtGui import QDesktopServices
from qgis.PyQt.QtWidgets import QFileDialog, QScrollArea, QVBoxLayout, QWidget

from ...core.notices import RRLbSError
from ...processing_provider.dialog import selected_scene
from ...processing_provider.groups import meanings, title_of
from ...processing_provider.parameters import is_temporary, with_labels
from ..figure.layout import make_figure
from . import project, runs, samples
from .charts import FIT, INK, Curve
from .plots_tab import PlotsTab
from .reader import Reader
from .samples import Markers
from .widgets import Controls

NO_RESULT = (
    "Select a scene and press Map cover, run Unmix a scene from the Processing Toolbox, or open a "
    "result folder."
)
OF_MEANS = "The sum is of each class's mean spectrum, so it can miss a pixel that is mapped well."


class Panel(QgsDockWidget):
    """Shows one of the project's results."""

    def __init__(self, title: str, iface: Any) -> None:
        super().__init__(title, iface.mainWindow())
        self.setObjectName("rrlbsPanel")
        self.iface = iface
        self.project, self.canvas = QgsProject.instance(), iface.mapCanvas()
        self.ui, self.reader, scroll = Controls(), Reader(self), QScrollArea()
        scroll.setWidgetResizable(True)
        self.plots, pages = PlotsTab(self), QWidget()
        either = QVBoxLayout(pages)
        either.setContentsMargins(0, 0, 0, 0)
        either.addWidget(self.ui)
        either.addWidget(self.plots.stepper.form)
        scroll.setWidget(pages)
        scroll.setMinimumWidth(
            self.ui.minimumWidth()
            + 2 * scroll.frameWidth()
            + scroll.verticalScrollBar().sizeHint().width()
        )
        self.setWidget(scroll)
        self.tool = QgsMapToolEmitPoint(self.canvas)
        self.tool.setButton(self.ui.pick)
        self._picked = Markers(self.canvas, QgsVertexMarker.IconType.ICON_X, 12)
        self._offered = Markers(self.canvas, QgsVertexMarker.IconType.ICON_CIRCLE, 10)
        #: The abundance raster that is shown, and all that the project had when last looked at.
        self.source: str | None = None
        self._listed: list[str] = []
        #: All of the result, and what is shown of it: the same, or one of its dates.
        self.whole: Any = None
        self.inspection: Any = None
        self.pixel: Any = None
        #: Where the user last clicked, while that pixel is shown.
        self._place: tuple[float, float, str | None] | None = None
        self._names: list[str] = []
        self._adding = False
        self.candidates: list[tuple[int, Any]] = []
        self.run: runs.Run | None = None
        # Layers come in bursts, and get their properties only after they have been added.
        self._soon = QTimer(self, singleShot=True, interval=100, timeout=self._follow_project)
        self._date_soon = QTimer(self, singleShot=True, interval=0, timeout=self._follow_date)
        self._outside = [
            (self.project.layerTreeRoot().visibilityChanged, self._follow_date_soon),
            (self.project.layersAdded, self._follow_soon),
            (self.project.layersRemoved, self._follow_soon),
            (self.project.cleared, self._forget),
            (self.canvas.destinationCrsChanged, self._picked.redraw),
            (self.canvas.destinationCrsChanged, self._offered.redraw),
        ]
        for signal, slot in (
            *self._outside,
            (self.closed, self.stop_picking),
            (self.closed, self.plots.stepper.stop),
            (self.reader.failed, self._failed),
            (self.tool.canvasClicked, self._clicked),
            (self.ui.results.activated, lambda: self.show_result(self.ui.results.currentData())),
            (self.ui.open.clicked, self._choose_folder),
            (self.ui.save.clicked, self._choose_place),
            (self.ui.dates.activated, self._choose_date),
            (self.ui.through.clicked, self.ui.choose_chart),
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
            (self.ui.candidates.activated, self._visit),
            (self.ui.mark_all.clicked, self._mark_candidates),
            (self.ui.cover.clicked, self._cover),
        ):
            signal.connect(slot)
        self.show_result(None)
        self._follow_project()

    def shut_down(self) -> None:
        """Let go of all that outlives the panel."""
        for signal, slot in self._outside:
            signal.disconnect(slot)
        self._soon.stop()
        self._date_soon.stop()
        self.plots.shut_down()
        self.stop_picking()
        self.tool.deleteLater()
        self._forget()
        self.reader.shut_down()

    # Which result is shown

    def _follow_soon(self) -> None:
        self._soon.start()

    def _forget(self) -> None:
        if self.run:
            self.run.abandon()
        self.run, self._listed = None, []
        self.show_result(None)

    def _follow_project(self) -> None:
        """Show a result that is new, or else keep to the present one."""
        if self._adding and self.reader.busy:  # it is not listed yet, and must not be passed over
            return self._soon.start()
        before, self._listed = self._listed, list(project.results(self.project))
        new = [source for source in self._listed if source not in before]
        wanted = [
            *(new if before else ()),
            self.source,
            project.remembered(self.project),
            *new,
            *self._listed,
        ]
        chosen = next((source for source in wanted if source in self._listed), None)
        self.ui.results.clear()
        for source in self._listed:
            self.ui.results.addItem(project.title(self.project, source), source)
        # A scene that had moved may just have been added.
        lost = self.whole and None in self.whole.sources
        checked = project.latest_check(self.project, chosen) not in ([], self._check)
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
        """Start to read a result. With `add`, its maps join the project."""
        self.plots.stepper.stop()
        self.source, self.whole, self.inspection, self._adding = source, None, None, add
        self.ui.warnings.list([])
        self.ui.list_dates([])
        self._check = project.latest_check(self.project, source)
        self.ui.explain([])
        self.plots.refresh()
        self.ui.table.show_materials([], [], [])
        self.ui.plot.set_bands([], [])
        self.ui.sample_class.clearEditText()
        self.ui.maps.clear()
        self._offer([])
        self._show_pixel(None)
        self.ui.say("Reading…" if source else NO_RESULT)
        if source is None:
            return self.reader.close()
        rasters = [Path(layer.source()) for layer in project.raster_layers(self.project)]
        self.reader.open(
            source, rasters, add, lambda inspection: self._opened(inspection, add, notes)
        )

    def _opened(self, inspection: Any, add: bool, notes: tuple[str, ...]) -> None:
        self.whole, found, self._adding = inspection, inspection.result.materials, False
        if add:
            self.source = project.add_result(self.project, inspection.result)
            self._listed = list(project.results(self.project))
            self._check = project.latest_check(self.project, self.source)
        project.remember(self.project, str(self.source))
        self.ui.plot.set_bands(found.wavelengths.tolist(), (found.reasons != "").tolist())
        job = QgsApplication.processingRegistry().algorithmById(
            f"rrlbs:{inspection.result.record['job']}"
        )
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
        self._date_soon.start()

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
        """Fill the panel with one date, or with all of a result that has none."""
        self.plots.stepper.stop()
        shown = self.inspection = self.whole.dates[number][1] if self.whole.dates else self.whole
        found, place, typed = shown.result.materials, self._place, self.ui.table.names
        self.ui.dates.setCurrentIndex(number)
        self.ui.table.show_materials(found.kinds, found.colours, shown.areas, typed)
        self.ui.explain(meanings([area for area in shown.areas if area.mapped_percent is not None]))
        self.plots.refresh()
        self._list_maps()
        self._offer([])
        self._show_pixel(None)
        if place:
            self._look_at(place)

    def _failed(self, message: str) -> None:
        self.ui.say(message)
        self._show_pixel(None)

    # Looking at it, and keeping it

    def _list_maps(self) -> None:
        view = project.view_for(self.project, self.source, self.inspection)
        self.ui.maps.clear()
        if view:
            self.ui.maps.addItems([node.name() for node in project.maps_of(view)])
            self.ui.maps.setCurrentIndex(project.map_on_top(view))

    def _show_map(self, number: int) -> None:
        view = project.view_for(self.project, self.source, self.inspection)
        if view and len(project.maps_of(view)) == self.ui.maps.count():
            project.show_map(self.project, view, number)
        else:  # layers have been removed since they were listed
            self._list_maps()

    def _make_figure(self) -> None:
        try:
            self.source = project.add_result(self.project, self.whole.result)
            dates = (
                [self.ui.dates.itemText(0), self.ui.dates.currentText()] if self.whole.dates else []
            )
            figure = project.figure_of(self.project, self.source, self.inspection, dates)
        except RRLbSError as error:
            return self.ui.say(str(error))
        self.iface.openLayoutDesigner(make_figure(self.project, figure))

    def _choose_place(self) -> None:
        wanted = Path(self.project.homePath() or Path.home(), title_of(self.whole.result))
        place, _ = QFileDialog.getSaveFileName(
            self, "Save the result as a folder", str(project.unused_path(wanted)), "Folder (*)"
        )
        if place:
            self.save_result(Path(place))

    def save_result(self, target: Path) -> None:
        """Copy the temporary result, with all that was made from it, and show the copy."""
        root, source = runs.root_of(self.inspection.result), Path(str(self.source))
        scenes = [Path(name) for name in self.whole.sources if name]
        temporary = [scene for scene in scenes if is_temporary(scene) and scene.is_file()]

        def saved(moves: project.Moves) -> None:
            project.repoint_layers(self.project, moves)
            project.repoint_reports(self.iface.mainWindow(), moves)
            self._listed = list(project.results(self.project))
            self.show_result(str(project.moved_path(source, moves)), False, f"Saved in {target}")
            self._follow_project()

        self.ui.say("Saving…")
        self.reader.ask(lambda _: project.copy_result(root, temporary, target), saved)

    def _show_report(self) -> None:
        QDesktopServices.openUrl(QUrl.fromLocalFile(str(self.inspection.result.files["report"])))

    def _update(self) -> None:
        """Bring the lists and buttons into line with the table and the samples."""
        ui, marked, names = self.ui, samples.counts(self.project, self._ground), self.ui.table.names
        ui.results.setCurrentIndex(ui.results.findData(self.source))
        typed = ui.sample_class.currentText()
        typed, self._names = dict(zip(self._names, names)).get(typed, typed), names
        ui.sample_class.clear()
        ui.sample_class.addItems(list(dict.fromkeys([*marked, *names])))
        ui.sample_class.setEditText(typed)
        for number, (material, _) in enumerate(self.candidates):
            ui.candidates.setItemText(number, f"{number + 1}. {names[material]}")
        listed = ", ".join(f"{name}: {count}" for name, count in marked.items())
        ui.marked.setText(
            listed + ". " * bool(listed) + "Mark at least two classes." * (len(marked) < 2)
        )
        ui.marked.setVisible(bool(marked))
        ui.standard.setVisible(not marked)
        self._classes = len(marked)
        self._update_buttons()

    def _update_buttons(self) -> None:
        ui, shown, names = self.ui, self.inspection, self.ui.table.names
        idle = bool(shown) and self.run is None
        ui.report.setEnabled(bool(shown) and "report" in shown.result.files)
        ui.save.setVisible(bool(shown) and is_temporary(shown.result.folder))
        ui.save.setEnabled(idle)
        ui.figure.setEnabled(bool(shown))
        ui.apply.setEnabled(idle)  # also while a name is being typed, and is not in the table yet
        ui.mark.setEnabled(bool(self.pixel and ui.sample_class.currentText().strip()))
        ui.suggest.setEnabled(bool(shown))
        ui.candidates.setEnabled(bool(self.candidates))
        ui.mark_all.setEnabled(bool(self.candidates) and all(names))
        has_scene = None not in shown.sources if shown else self.source is None
        ui.cover.setEnabled(self.run is None and has_scene and self._classes != 1)
        self.plots.update_buttons()

    # Pixels

    def start_picking(self) -> None:
        """Make a click on the map show that pixel."""
        self.plots.stepper.stop()
        self.canvas.setMapTool(self.tool)
        self.ui.pick.setChecked(True)

    def stop_picking(self) -> None:
        """Give the map back, with no pixel marked."""
        self.canvas.unsetMapTool(self.tool)
        self._offer([])
        self._show_pixel(None)

    def _clicked(self, point: Any) -> None:
        crs = self.canvas.mapSettings().destinationCrs()
        wkt = crs.toWkt(QgsCoordinateReferenceSystem.WktVariant.WKT_PREFERRED_GDAL) or None
        self._look_at((point.x(), point.y(), wkt))

    def _look_at(self, place: tuple[float, float, str | None]) -> None:
        shown = self.inspection

        def read(whole: Any) -> tuple[Any, ...]:
            return place, shown.pixel(*place), whole.through_dates(*place) if whole.dates else None

        if shown:
            self.ui.caption.setText("Reading…")
            self.reader.ask(read, self._answered)

    def _answered(self, answer: tuple[Any, ...]) -> None:
        place, pixel, fractions = answer
        self._show_pixel(pixel)
        self._place = place
        if fractions is not None:  # a cloud on this date leaves the others
            self._chart_dates("This pixel's fractions", fractions.T.tolist())
        if pixel is None:
            self.ui.caption.setText(
                f"Nothing is mapped there{' on this date' * (fractions is not None)}."
            )

    def _chart_dates(self, title: str, fractions: list[Any]) -> None:
        result = self.whole.result
        curves = list(map(Curve, fractions, result.materials.colours))
        self.ui.dates_plot.show_curves(title, result.dates, self.ui.dates.currentIndex(), curves)

    def _show_hint(self) -> None:
        """Say which pixel is shown, or what can be clicked."""
        pixel, text = self.pixel, ""
        if pixel is not None:
            text = f"Row {pixel.row}, column {pixel.column}"
        elif self.inspection:
            text = f"Click a name to change it{', or the map' * self.ui.pick.isChecked()}."
        self.ui.caption.setText(text)

    def _show_pixel(self, pixel: Any) -> None:
        """Show a pixel's spectra, or with None the endmembers and the areas through the dates."""
        self.pixel, self._place, curves = pixel, None, []
        if self.inspection:
            found = self.inspection.result.materials
            spectra = found.endmembers if pixel is None else pixel.parts
            curves = list(map(Curve, spectra.T.tolist(), found.colours))
        if self.whole and self.whole.dates:
            shares = (
                [area.percent / 100 for area in scene.areas] for scene in self.whole.result.scenes
            )
            self._chart_dates("Shares of the scene, as mapped", list(zip(*shares)))
        if pixel is not None:
            if pixel.spectrum is not None:
                curves.append(Curve(pixel.spectrum.tolist(), INK, "pixel"))
            label = "sum of class means" if pixel.of_means else "sum of the materials"
            curves.append(Curve(pixel.fitted.tolist(), FIT, label, dashed=True))
        self.ui.plot.setToolTip(OF_MEANS if pixel is not None and pixel.of_means else "")
        self._show_hint()
        self.ui.plot.show_curves(curves)
        self.ui.table.show_pixel(pixel)
        self._picked.show([] if pixel is None else [(pixel.centre, INK)])
        self._update()

    # Samples

    @property
    def _ground(self) -> list[Any]:
        return project.ground_of(self.project, self.source)

    def _suggest(self) -> None:
        shown = self.inspection
        self.reader.ask(lambda _: shown.candidates(), self._offer)

    def _offer(self, candidates: list[tuple[int, Any]]) -> None:
        self.candidates = candidates
        self.ui.candidates.clear()
        self.ui.candidates.addItems([""] * len(candidates) or ["Purest pixels"])
        self._offered.show(
            [(place, self.inspection.result.materials.colours[k]) for k, place in candidates]
        )
        if candidates:
            self._visit(0)
        self._update()

    def _visit(self, number: int) -> None:
        material, place = self.candidates[number]
        point = samples.point_in(place, self.canvas.mapSettings().destinationCrs(), self.project)
        if not self.canvas.extent().contains(point):
            self.canvas.setCenter(point)
            self.canvas.refresh()
        self.ui.sample_class.setEditText(self.ui.table.names[material])
        self._look_at(place)

    def _mark_pixel(self) -> None:
        self._mark([(self.ui.sample_class.currentText().strip(), self.pixel.centre)])

    def _mark_candidates(self) -> None:
        self._mark([(self.ui.table.names[material], place) for material, place in self.candidates])
        self._offer([])

    def _mark(self, marks: list[tuple[str, Any]]) -> None:
        try:
            colours = dict(zip(self.ui.table.names, self.inspection.result.materials.colours))
            folder = runs.samples_folder(self.inspection, self.project)
            samples.mark(self.project, self._ground, folder, marks, colours)
            self.ui.say(
                f"The samples are in {samples.layer_in(self.project, self._ground).source()}"
            )
        except RRLbSError as error:
            self.ui.say(str(error))
        self._update()

    # Runs

    def _merge(self) -> None:
        from ...core.jobs.merge import as_list

        if self.ui.table.names == self.inspection.result.materials.names:
            return self.ui.say("Change a name first. Materials that get one name are merged.")
        self.make_result(
            "rrlbs:merge", {"INPUT": self.source, "NAMES": as_list(self.ui.table.names)}, "named"
        )

    def _cover(self) -> None:
        labels = runs.standard_inputs(self.ui.standard.checkedItems())
        if self._classes:
            labels = runs.sample_inputs(self.project, self._ground)
        if self.inspection:
            scenes = runs.scene_inputs(self.inspection, self.project)
            return self.make_result("rrlbs:cover", scenes | labels, "cover")
        scene = selected_scene()
        if scene is None:
            return self.ui.say("Add a scene to the project first, or run Create demo scene.")
        given = {"INPUT": scene, "FOLDER": runs.first_folder(scene, self.project)}
        self.start("rrlbs:cover", given | labels, self._made)

    def make_result(self, algorithm: str, given: dict[str, Any], word: str) -> None:
        """Start an algorithm that writes a new result, into a folder named by `word`."""
        folder = project.unused_path(runs.root_of(self.inspection.result) / word)
        self.start(algorithm, given | {"FOLDER": str(folder)}, self._made)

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

        self.ui.say("Running. The status bar shows the progress, and can cancel it.")
        self.run = runs.Run(algorithm, given, self.project, ran)
        self._update()

    def _made(self, results: dict[str, Any], messages: list[str]) -> None:
        folder = Path(results["FOLDER"])
        temporary = "This result is temporary. Save… keeps it, with any that it was made from."
        saved = temporary if is_temporary(folder) else f"Saved in {folder}"
        self.show_result(str(folder), True, saved)  # its warnings are in its record
