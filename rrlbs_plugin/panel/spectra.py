"""The Spectra tab: look at scenes' pixels and at libraries, edit the list, save it, map with it."""

from __future__ import annotations

from dataclasses import replace
from pathlib import Path
from typing import Any

from qgis.core import QgsCsException
from qgis.gui import QgsFilterLineEdit, QgsVertexMarker
from qgis.PyQt.QtCore import QObject, Qt
from qgis.PyQt.QtGui import QColor
from qgis.PyQt.QtWidgets import (
    QAbstractItemView,
    QFileDialog,
    QHeaderView,
    QInputDialog,
    QMenu,
    QTableWidget,
    QTableWidgetItem,
    QVBoxLayout,
    QWidget,
)

from ...core.legend import material_colour
from ...core.monitor import Monitor
from ...processing_provider.dialog import can_be_scene
from ...processing_provider.layers import layer_source
from . import project, samples
from .charts import INK, Curve, has_wavelengths
from .widgets import button, column, combo_box, row

NAME, CLASS = range(2)
#: The table scrolls beyond this many rows.
ROWS = 5
#: More curves than this cannot be told apart, and would make zooming slow.
MOST_CURVES = 12
FORMATS = {".csv": "Table (*.csv)", ".geojson": "EnMAP-Box library (*.geojson)"}


class SpectraControls(QWidget):
    """The tab's widgets, in the order of use: collect, search, edit, save, map."""

    def __init__(self) -> None:
        super().__init__()
        self.search = QgsFilterLineEdit()
        self.search.setPlaceholderText("Search names and classes")
        self.keep = button("Keep", "Add this pixel's spectrum to the list, without its bad bands")
        self.open = button("Library", "Add a spectral library to the list")
        self.open.setMenu(QMenu(self.open))
        self.open_file = self.open.menu().addAction("Open a file…")
        self.open_folder = self.open.menu().addAction("Open a folder of spectra…")
        self.table = QTableWidget(0, 2)
        self.table.setHorizontalHeaderLabels(["Name", "Class"])
        self.table.setToolTip(
            "Select spectra to chart them. Double-click to edit. A class that you type goes to "
            "all the selected spectra."
        )
        self.table.setSelectionBehavior(QAbstractItemView.SelectionBehavior.SelectRows)
        self.table.setWordWrap(False)
        self.table.setTextElideMode(Qt.TextElideMode.ElideMiddle)  # names end in row and column
        self.table.horizontalHeader().setSectionResizeMode(NAME, QHeaderView.ResizeMode.Stretch)
        self.table.verticalHeader().hide()
        line = self.fontMetrics().height() + 6
        self.table.verticalHeader().setDefaultSectionSize(line)
        self.table.setFixedHeight((ROWS + 1) * line + 2 * self.table.frameWidth())
        self.field = combo_box("The library's field that holds the class")
        self.drop = button("Drop", "Take the selected spectra off the list. No file is changed")
        self.save = button("Save as…", "Save the whole list as a new library")
        self.map = button("Map", "")
        # Tabs are as high as the highest, so this one is empty while another is in front.
        self.body = QWidget()
        rows = column(self.body)
        rows.addLayout(row(self.search, self.keep, self.open))
        rows.addWidget(self.table)
        rows.addLayout(row(self.field, self.drop, self.save, self.map))
        page = QVBoxLayout(self)
        page.setContentsMargins(0, 0, 0, 0)
        page.addWidget(self.body)
        self.body.hide()


class SpectraTab(QObject):
    """Holds the list of spectra. While the tab is in front, the panel's chart shows them."""

    def __init__(self, panel: Any) -> None:
        super().__init__(panel)
        self.panel, self.project, self.ui = panel, panel.project, SpectraControls()
        self.spectra: list[Any] = []
        #: The `ScenePixel` that was clicked last.
        self.pixel: Any = None
        #: The library that holds the list as it is now, if one does.
        self.file: Path | None = None
        #: The files that the spectra were read from, which are never written to.
        self._originals: list[Path] = []
        #: The `OpenScenes`, which only the reader's thread uses.
        self._scenes: Any = None
        self._is_shut_down = False
        self.marker = samples.Markers(panel.canvas, QgsVertexMarker.IconType.ICON_X, 12)
        panel.ui.tabs.addTab(self.ui, "Spectra")
        for signal, slot in (
            (self.ui.search.textChanged, self._filter),
            (self.ui.keep.clicked, self._keep),
            (self.ui.open_file.triggered, self._choose_file),
            (self.ui.open_folder.triggered, self._choose_folder),
            (self.ui.table.itemSelectionChanged, self.draw),
            (self.ui.table.itemChanged, self._on_edited),
            (self.ui.field.activated, lambda: self._fill_table()),
            (self.ui.drop.clicked, self._drop),
            (self.ui.save.clicked, lambda: self._save_as(then_map=False)),
            (self.ui.map.clicked, self._map),
        ):
            signal.connect(slot)

    def shut_down(self) -> None:
        """Stop sampling, and close the scenes."""
        self._is_shut_down = True
        self.forget_scenes()

    @property
    def in_front(self) -> bool:
        """Whether this tab is the one that is shown."""
        return self.panel.ui.tabs.currentWidget() is self.ui

    # A scene's pixels

    def scene_at(self, place: tuple[float, float, str | None]) -> Any:
        """Return the scene whose pixel a click is to show, or None if it is the result's."""
        panel, root = self.panel, self.project.layerTreeRoot()
        scenes = panel.selected_scenes()
        if self.in_front or panel.source is None:
            scenes += filter(can_be_scene, [*root.checkedLayers(), *root.layerOrder()])
        elif any(map(panel.has_mapped, scenes)):  # the result's pixel has the spectrum, and more
            return None
        return next((scene for scene in scenes if self._covers(scene, place)), None)

    def _covers(self, scene: Any, place: tuple[float, float, str | None]) -> bool:
        try:
            return bool(scene.extent().contains(samples.point_in(place, scene.crs(), self.project)))
        except QgsCsException:  # the place is beyond the scene's projection
            return False

    def read_pixel(self, scene: Any, place: tuple[float, float, str | None]) -> None:
        """Start to read a scene's pixel, and bring this tab to the front."""
        if not self.panel.has_packages():
            return
        from ...core.browsing import OpenScenes

        if self._scenes is None:
            self._scenes = OpenScenes(Monitor(is_cancelled=lambda: self._is_shut_down))
        scenes, source = self._scenes, layer_source(scene)
        self.panel.ui.tabs.setCurrentWidget(self.ui)
        self.panel.ui.caption.setText("Reading…")
        self.panel.reader.do(lambda: scenes.pixel(source, place), self._on_pixel_read)

    def _on_pixel_read(self, pixel: Any) -> None:
        self.show_pixel(pixel)
        if pixel is None and self.in_front:
            self.panel.ui.caption.setText("No scene has data there.")

    def show_pixel(self, pixel: Any) -> None:
        """Chart a scene's pixel with the list, or with None the list alone."""
        self.pixel = pixel if self.in_front else None
        self.marker.show([] if self.pixel is None else [(pixel.centre, INK)])
        self.draw()

    def forget_scenes(self) -> None:
        """Close the scenes that were looked at. The kept spectra stay."""
        if self._scenes is not None:
            scenes, self._scenes = self._scenes, None
            self.panel.reader.do(scenes.close, lambda _: None)

    # The list

    def _class_of(self, spectrum: Any) -> str:
        return str(spectrum.attributes.get(self.ui.field.currentText(), ""))

    def _set_spectra(self, spectra: list[Any], file: Path | None = None) -> None:
        from ...core.browsing import fields_of, with_unique_names

        fields, chosen = fields_of(spectra), self.ui.field.currentText()
        if len(spectra) > len(self.spectra) and not any(map(self._class_of, self.spectra)):
            chosen = fields[0]  # the new spectra may have classes
        self.spectra, self.file = with_unique_names(spectra), file
        self.ui.field.clear()
        self.ui.field.addItems(fields)
        self.ui.field.setCurrentIndex(max(self.ui.field.findText(chosen), 0))
        self._fill_table()

    def _fill_table(self) -> None:
        table = self.ui.table
        table.blockSignals(True)
        table.setRowCount(len(self.spectra))
        for number, spectrum in enumerate(self.spectra):
            for place, text in ((NAME, spectrum.name), (CLASS, self._class_of(spectrum))):
                if table.item(number, place) is None:
                    table.setItem(number, place, QTableWidgetItem())
                table.item(number, place).setText(text)
        table.blockSignals(False)
        self._filter()

    def _filter(self) -> None:
        words = self.ui.search.text().casefold().split()
        for number, spectrum in enumerate(self.spectra):
            text = f"{spectrum.name} {self._class_of(spectrum)}".casefold()
            self.ui.table.setRowHidden(number, not all(word in text for word in words))
        self.draw()

    def _found(self) -> list[int]:
        return [n for n in range(len(self.spectra)) if not self.ui.table.isRowHidden(n)]

    def _selected(self) -> list[int]:
        """Return the selected rows, without those that the search hides."""
        return sorted({item.row() for item in self.ui.table.selectedItems()} & {*self._found()})

    def _keep(self) -> None:
        kept, self.pixel = self.pixel.without_bad_bands(), None
        self._add([kept])
        self.ui.table.scrollToBottom()

    def _add(self, spectra: list[Any], file: Path | None = None) -> None:
        self.ui.search.clear()
        self.ui.table.clearSelection()
        spectra = self._in_units_of(spectra, self.spectra, "The new spectra", "those in the list")
        listed = self._in_units_of(self.spectra, spectra, "The listed spectra", "the new ones")
        self._set_spectra([*listed, *spectra], None if listed else file)

    def _in_units_of(self, spectra: list[Any], others: list[Any], these: str, those: str) -> Any:
        """Ask how to scale spectra whose numbers are far larger. A map scales a library as one."""
        from ...core.browsing import likely_divisor

        if (likely := likely_divisor(spectra, others)) == 1:
            return spectra
        question = (
            f"{these} have far larger values than {those}, and seem to be in other units.\n"
            "A map needs all in the same units. Divide the larger values by:"
        )
        divisor, is_accepted = QInputDialog.getDouble(
            self.ui, "Units of the spectra", question, likely, 1, 1e30, 0
        )
        return [replace(s, values=s.values / divisor) for s in spectra] if is_accepted else spectra

    def _drop(self) -> None:
        dropped = set(self._selected())
        self.ui.table.clearSelection()
        self._set_spectra([s for number, s in enumerate(self.spectra) if number not in dropped])

    def _on_edited(self, item: Any) -> None:
        from ...core.io.libraries.library import tidy_name

        spectra, text, edited = list(self.spectra), tidy_name(item.text()), item.row()
        if item.column() == NAME:
            spectra[edited] = replace(spectra[edited], name=text or spectra[edited].name)
        else:
            selected, label = self._selected(), {self.ui.field.currentText(): text}
            for n in selected if edited in selected else [edited]:
                spectra[n] = replace(spectra[n], attributes=spectra[n].attributes | label)
        self._set_spectra(spectra)

    def draw(self) -> None:
        """Chart the pixel, and the selected spectra or else those that the search finds."""
        self.update_buttons()
        if not self.in_front:
            return
        found = self._found()
        wanted = (self._selected() or found)[:MOST_CURVES]
        spectra = [self.spectra[number] for number in wanted]
        spectra += [] if self.pixel is None else [self.pixel.spectrum]
        # Band numbers and wavelengths cannot share an axis.
        kinds = [has_wavelengths(spectrum.wavelengths) for spectrum in spectra]
        curves = self._coloured_curves([n for n, kind in zip(wanted, kinds) if kind == kinds[-1]])
        bands, bad_bands = [], []
        if self.pixel is not None:
            bands, bad_bands = spectra[-1].wavelengths.tolist(), self.pixel.bad_bands.tolist()
            curves.append(Curve(spectra[-1].values.tolist(), INK, "pixel"))
        self.panel.ui.plot.setToolTip("")
        self.panel.ui.plot.set_bands(bands, bad_bands)
        self.panel.ui.plot.show_curves(curves)
        notes = [] if self.pixel is None else [self.pixel.spectrum.name]
        drawn = len(curves) - len(notes)
        if drawn < len(self.spectra):
            notes.append(f"{drawn} of {len(self.spectra):,} spectra drawn")
        if len(found) < len(self.spectra):
            notes.append(f"{len(found):,} found")
        if len(set(kinds)) > 1:
            notes.append("spectra with and without wavelengths are not drawn together")
        hint = "Scroll or drag to zoom." if curves else "Click a scene, or open a library."
        self.panel.ui.caption.setText("; ".join(notes) or hint)

    def _coloured_curves(self, numbers: list[int]) -> list[Curve]:
        """Return the curves of these rows, and mark only them with their colours, as the key."""
        is_short = len(self.spectra) <= MOST_CURVES  # then each keeps its colour
        colours = {n: material_colour(n if is_short else place) for place, n in enumerate(numbers)}
        self.ui.table.blockSignals(True)
        for n in range(len(self.spectra)):
            swatch = QColor(colours[n]) if n in colours else None
            self.ui.table.item(n, NAME).setData(Qt.ItemDataRole.DecorationRole, swatch)
        self.ui.table.blockSignals(False)
        return [
            Curve(
                self.spectra[n].values.tolist(),
                colour,
                wavelengths=self.spectra[n].wavelengths.tolist(),
            )
            for n, colour in colours.items()
        ]

    def update_buttons(self) -> None:
        """Enable the buttons that can be used now."""
        ui, has_classes = self.ui, any(map(self._class_of, self.spectra))
        ui.keep.setEnabled(self.pixel is not None)
        ui.field.setEnabled(ui.field.count() > 1)
        ui.drop.setEnabled(bool(self._selected()))
        ui.save.setEnabled(bool(self.spectra))
        ui.map.setEnabled(len(self.spectra) > 1 and self.panel.run is None)
        ui.map.setText("Map cover" if has_classes else "Map abundance")
        what = "the list's classes" if has_classes else "each spectrum of the list"
        ui.map.setToolTip(f"Map {what} in the selected scenes. A changed list is saved first")

    # Files and maps

    def _choose_file(self) -> None:
        name, _ = QFileDialog.getOpenFileName(self.ui, "Spectral library", self.project.homePath())
        if name:
            self.open_library(Path(name))

    def _choose_folder(self) -> None:
        name = QFileDialog.getExistingDirectory(self.ui, "Spectra", self.project.homePath())
        if name:
            self.open_library(Path(name))

    def open_library(self, path: Path) -> None:
        """Start to read a library, whose spectra are then added to the list."""
        monitor = Monitor()

        def read() -> Any:
            from ...core.browsing import open_library

            return open_library(path, monitor.warn), path.is_dir()

        def opened(answer: tuple[Any, bool]) -> None:
            library, is_folder = answer
            self._originals += library.files
            self._add(library.spectra, None if is_folder else path)
            self.panel.ui.say(*(notice.text for notice in monitor.warnings))

        if self.panel.has_packages():
            self.panel.ui.say(f"Reading {path.name}…")
            self.panel.reader.do(read, opened)

    def _save_as(self, then_map: bool) -> None:
        from ...core.browsing import save_library, usual_suffix

        spectra, originals, monitor = self.spectra, list(self._originals), Monitor()
        suffix = usual_suffix(spectra)
        wanted = project.unused_path(
            Path(self.project.homePath() or Path.home(), f"spectra{suffix}")
        )
        formats = ";;".join(dict.fromkeys([FORMATS[suffix], *FORMATS.values()]))
        name, kind = QFileDialog.getSaveFileName(self.ui, "Save the library", str(wanted), formats)
        if not name:
            return
        # The dialog has asked before replacing a file, but only under the name that was typed.
        is_whole = Path(name).suffix.lower() in FORMATS
        suffix = next((end for end, title in FORMATS.items() if title == kind), suffix)
        path = Path(name if is_whole else name + suffix)

        def saved(_: None) -> None:
            self.panel.ui.say(f"Saved in {path}", *(notice.text for notice in monitor.warnings))
            if self.spectra is spectra:  # and not edited meanwhile
                self.file = path
                if then_map:
                    self._map()

        self.panel.ui.say("Saving…")
        self.panel.reader.do(
            lambda: save_library(path, spectra, originals, is_whole, monitor.warn), saved
        )

    def _map(self) -> None:
        if self.file is None:  # a result names its library, which Correct reads again
            return self._save_as(then_map=True)
        if self.panel.run is not None:
            return
        given = {"LIBRARY": str(self.file)}
        if any(map(self._class_of, self.spectra)):
            self.panel.map_selected("rrlbs:cover", given | {"CLASSES": self.ui.field.currentText()})
        else:
            self.panel.map_selected("rrlbs:abundance", given)
