"""The panel's widgets and how they are laid out. What they do is in `dock.py`."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

from qgis.gui import QgsCheckableComboBox
from qgis.PyQt.QtCore import Qt
from qgis.PyQt.QtGui import QColor
from qgis.PyQt.QtWidgets import (
    QAbstractItemView,
    QComboBox,
    QHBoxLayout,
    QHeaderView,
    QLabel,
    QPushButton,
    QScrollArea,
    QSizePolicy,
    QStyle,
    QStyleOptionComboBox,
    QStylePainter,
    QTableWidget,
    QTableWidgetItem,
    QTabWidget,
    QVBoxLayout,
    QWidget,
)

from ...core.legend import STANDARD_CLASSES, area_texts
from ...processing_provider.groups import meanings
from .charts import FIT, INK, Curve, DatesPlot, SpectrumPlot

#: The columns of the table of materials.
NAME, KIND, AREA, FRACTION = range(4)
#: The table scrolls if it has more rows than this.
MAX_ROWS = 6

#: The gap between widgets, in pixels.
SPACING = 4
#: Messages of more lines than this scroll, so that they do not push the chart out of view.
MAX_LINES = 4
OF_MEANS = "The sum is of each class's mean spectrum, so it can miss a pixel that is mapped well."


def button(text: str, tip: str) -> QPushButton:
    """Return a button with its tooltip."""
    made = QPushButton(text)
    made.setToolTip(tip)
    return made


def label() -> QLabel:
    """Return a label for plain text, which wraps."""
    made = QLabel()
    made.setTextFormat(Qt.TextFormat.PlainText)  # names and paths are the user's
    made.setTextInteractionFlags(Qt.TextInteractionFlag.TextSelectableByMouse)
    made.setWordWrap(True)
    # A long path must not widen the panel.
    policy = made.sizePolicy()
    policy.setHorizontalPolicy(QSizePolicy.Policy.Ignored)
    made.setSizePolicy(policy)
    return made


def combo_box(tip: str) -> QComboBox:
    """Return a list that long names do not widen."""
    choice = _ElidingComboBox()
    choice.view().setTextElideMode(Qt.TextElideMode.ElideMiddle)
    choice.setToolTip(tip)
    choice.setSizeAdjustPolicy(QComboBox.SizeAdjustPolicy.AdjustToMinimumContentsLengthWithIcon)
    return choice


def row(wide: Any, *others: Any) -> QHBoxLayout:
    """Return a row of widgets, in which the first takes the spare width."""
    box = QHBoxLayout()
    box.addWidget(wide, 1)
    for widget in others:
        box.addWidget(widget)
    return box


def column(widget: QWidget) -> QVBoxLayout:
    """Give a widget a vertical layout that is tight enough for a laptop's screen."""
    box = QVBoxLayout(widget)
    box.setSpacing(SPACING)
    box.setContentsMargins(*[SPACING] * 4)
    return box


def scrolling(main: QWidget, alternative: QWidget) -> QScrollArea:
    """Return a scroll area for two widgets that are shown in turn. It is wide enough for `main`."""
    scroll, pages = QScrollArea(), QWidget()
    scroll.setWidgetResizable(True)
    stack = QVBoxLayout(pages)
    stack.setContentsMargins(0, 0, 0, 0)
    stack.addWidget(main)
    stack.addWidget(alternative)
    scroll.setWidget(pages)
    border = 2 * scroll.frameWidth() + scroll.verticalScrollBar().sizeHint().width()
    scroll.setMinimumWidth(main.minimumWidth() + border)
    return scroll


def _area_tip(area: Any, size: str, unit: str) -> str:
    bounds = ", between {:.1f} and {:.1f}%".format(*area.bounds[4:]) if area.bounds else ""
    extent = f"{size} {unit}" if unit else f"{area.pixels:,.0f} pixels"
    mapped = "" if area.mapped_percent is None else f" The map has {area.mapped_percent:.1f}%."
    return f"{extent}: {area.percent:.1f}% of the scene{bounds}.{mapped}\n{area.meaning}".strip()


def _area_text(area: Any) -> str:
    bounds = " ({:.1f}–{:.1f})".format(*area.bounds[4:]) if area.bounds else ""
    return f"{area.percent:.1f}%" + bounds * (area.mapped_percent is not None)


class MaterialTable(QTableWidget):
    """A row for each material. The names can be edited."""

    def __init__(self) -> None:
        super().__init__(0, 4)
        self.setHorizontalHeaderLabels(["Name", "Kind", "Area", "This pixel"])
        self.horizontalHeaderItem(FRACTION).setToolTip("Its fraction, and the 80% interval")
        self.verticalHeader().hide()
        self.verticalHeader().setDefaultSectionSize(self.fontMetrics().height() + 6)
        self.horizontalHeader().setSectionResizeMode(QHeaderView.ResizeMode.ResizeToContents)
        # Names are never cut short. The kinds get the remaining width, and have a tooltip.
        self.horizontalHeader().setMinimumSectionSize(0)
        self.horizontalHeader().setSectionResizeMode(KIND, QHeaderView.ResizeMode.Stretch)
        self.setSelectionMode(QAbstractItemView.SelectionMode.NoSelection)
        self.setEditTriggers(QAbstractItemView.EditTrigger.AllEditTriggers)
        self.setWordWrap(False)
        self.show_materials([], [], [])

    def show_materials(
        self,
        kinds: Sequence[str],
        colours: Sequence[str],
        areas: Sequence[Any],
        typed: Sequence[str] = (),
    ) -> None:
        """Refill the table. Names that the user has `typed` replace those of the areas."""
        self.blockSignals(True)
        self.setRowCount(0)
        self.setRowCount(len(areas))
        self.horizontalHeaderItem(KIND).setText("Kind" if any(kinds) else "")
        corrected = any(area.mapped_percent is not None for area in areas)
        self.horizontalHeaderItem(AREA).setText("Corrected area" if corrected else "Area")
        self.horizontalHeaderItem(AREA).setToolTip("\n".join(meanings(areas)))
        sizes, unit = area_texts([area.area_m2 for area in areas])
        for row, (kind, colour, area) in enumerate(zip(kinds, colours, areas)):
            percent, tip = _area_text(area), _area_tip(area, sizes[row], unit)
            cells = [
                QTableWidgetItem(text)
                for text in (typed[row] if typed else area.name, kind, percent, "")
            ]
            cells[NAME].setData(Qt.ItemDataRole.DecorationRole, QColor(colour))
            cells[NAME].setToolTip("Click to rename. Materials of one name are merged.")
            cells[KIND].setToolTip(f"{kind}: a guess from the spectrum's shape" if kind else "")
            cells[AREA].setToolTip(tip)
            cells[AREA].setTextAlignment(
                Qt.AlignmentFlag.AlignRight | Qt.AlignmentFlag.AlignVCenter
            )
            for number, cell in enumerate(cells):
                if number != NAME:
                    cell.setFlags(Qt.ItemFlag.ItemIsEnabled)
                self.setItem(row, number, cell)
        self.blockSignals(False)
        rows = min(len(areas), MAX_ROWS) * self.verticalHeader().defaultSectionSize()
        self.setFixedHeight(
            self.horizontalHeader().sizeHint().height() + rows + 2 * self.frameWidth()
        )

    def show_pixel(self, pixel: Any) -> None:
        """Show a pixel's fractions, or none."""
        self.blockSignals(True)
        for row in range(self.rowCount()):
            text = "" if pixel is None else f"{pixel.fractions[row]:.2f}"
            if pixel is not None and pixel.bounds is not None:
                text += " ({:.2f}–{:.2f})".format(*pixel.bounds[:, row])
            self.item(row, FRACTION).setText(text)
        self.blockSignals(False)

    @property
    def names(self) -> list[str]:
        """The materials' names, including the user's edits."""
        return [self.item(row, NAME).text().strip() for row in range(self.rowCount())]


class _ElidingComboBox(QComboBox):
    """Shortens a long name in the middle, since names tend to differ at their ends."""

    def shown_text(self) -> str:
        """Return as much of the chosen name as fits."""
        option = QStyleOptionComboBox()
        self.initStyleOption(option)
        room = self.style().subControlRect(
            QStyle.ComplexControl.CC_ComboBox, option, QStyle.SubControl.SC_ComboBoxEditField, self
        )
        return self.fontMetrics().elidedText(
            self.currentText(), Qt.TextElideMode.ElideMiddle, room.width() - 4
        )

    def paintEvent(self, event: Any) -> None:
        painter, option = QStylePainter(self), QStyleOptionComboBox()
        self.initStyleOption(option)
        option.currentText = self.shown_text()
        painter.drawComplexControl(QStyle.ComplexControl.CC_ComboBox, option)
        painter.drawControl(QStyle.ControlElement.CE_ComboBoxLabel, option)


class _WarningsButton(QPushButton):
    """One line with the number of a result's warnings, and the start of the first."""

    def __init__(self) -> None:
        super().__init__()
        self.setToolTip("Show or hide all of this result's warnings")
        self.setCheckable(True)
        self.setStyleSheet(
            "text-align: left; padding: 1px 4px; color: #222; "
            "background: #FFF4DC; border: 1px solid #E69F00"
        )
        self.setSizePolicy(QSizePolicy.Policy.Ignored, QSizePolicy.Policy.Fixed)
        self.list([])

    def list(self, warnings: Sequence[str]) -> None:
        """Set the warnings, which come with the most severe first."""
        self.warnings = warnings
        self.setVisible(bool(warnings))
        self.resizeEvent(None)

    def resizeEvent(self, event: Any) -> None:
        count = len(self.warnings)
        text = f"{count} warning{'s' * (count > 1)}: {self.warnings[0]}" if count else ""
        fitted = self.fontMetrics().elidedText(text, Qt.TextElideMode.ElideRight, self.width() - 12)
        self.setText(fitted.replace("&", "&&"))


class Controls(QWidget):
    """The panel's widgets, from top to bottom in the order of use: choose, look, name, mark."""

    def __init__(self) -> None:
        super().__init__()
        self.results = combo_box("The results in this project")
        self.open = button("Open…", "Add a result folder to the project")
        self.save = button("Save…", "Keep this temporary result in a folder of your choice")
        self.report = button("Report", "Show this result's report in the browser")
        self.status, self._messages = label(), QScrollArea()
        self._messages.setWidget(self.status)
        self._messages.setWidgetResizable(True)
        self._messages.setFrameShape(QScrollArea.Shape.NoFrame)
        self.status.setAlignment(Qt.AlignmentFlag.AlignTop)
        self.warnings = _WarningsButton()
        self.warnings.clicked.connect(self._list_warnings)
        self.dates = combo_box("The date that the map, the table and the buttons are of")
        self.through = button(
            "Through the dates", "Chart the fractions on each date, or else the spectra"
        )
        self.through.setCheckable(True)
        self.through.setChecked(True)
        self.table = MaterialTable()
        self.meaning = label()
        self.apply = button("Apply names", "Write a new result, adding up materials of one name")
        self.figure = button("Make figure", "Lay the maps and areas out on a page, to print")
        self.maps = combo_box("The map to show")
        self.caption = label()
        self.pick = button("Pick a pixel", "Click the map to see a pixel's spectrum")
        self.pick.setCheckable(True)
        self.plot, self.dates_plot = SpectrumPlot(), DatesPlot()
        self.sample_class = combo_box("Choose or type the class of this pixel")
        self.sample_class.setEditable(True)
        self.sample_class.setInsertPolicy(QComboBox.InsertPolicy.NoInsert)
        self.sample_class.lineEdit().setPlaceholderText("Class")
        self.mark = button("Mark this pixel", "Add it to the layer Samples, with this class")
        self.candidates = combo_box("Choose one to look at it")
        self.suggest = button("Suggest", "Find each material's purest pixels, by the guidance")
        self.mark_all = button("Mark all", "Add them all as samples, with the names in the table")
        self.marked = label()
        self.standard = QgsCheckableComboBox()
        self.standard.addItems(STANDARD_CLASSES)
        self.standard.setDefaultText("No samples: standard classes")
        self.standard.setToolTip("The classes to map. Tick none for those that it finds")
        self.standard.setSizePolicy(QSizePolicy.Policy.Ignored, QSizePolicy.Policy.Fixed)
        self.cover = button("Map cover", "Map the samples' classes, or else the standard ones")

        samples_tab = QWidget()
        rows = column(samples_tab)
        rows.addLayout(row(self.sample_class, self.mark))
        rows.addLayout(row(self.candidates, self.suggest, self.mark_all))
        classes = row(self.marked, self.cover)
        classes.insertWidget(1, self.standard, 1)
        rows.addLayout(classes)
        self.tabs = QTabWidget()
        self.tabs.addTab(samples_tab, "Samples")
        self.tabs.setSizePolicy(QSizePolicy.Policy.Preferred, QSizePolicy.Policy.Maximum)

        layout = column(self)
        layout.addLayout(row(self.results, self.open, self.save, self.report))
        layout.addWidget(self.warnings)
        layout.addWidget(self._messages)
        self.of_result = QWidget()
        rows = column(self.of_result)
        rows.setContentsMargins(0, 0, 0, 0)
        rows.addLayout(row(self.dates, self.through))
        rows.addWidget(self.table)
        rows.addWidget(self.meaning)
        rows.addLayout(row(self.maps, self.apply, self.figure))
        layout.addWidget(self.of_result)
        layout.addLayout(row(self.caption, self.pick))
        layout.addWidget(self.plot, 1)
        layout.addWidget(self.dates_plot, 1)
        layout.addWidget(self.tabs)
        self.setMinimumWidth(64 * self.fontMetrics().averageCharWidth())

    def _list_warnings(self, wanted: bool) -> None:
        self.say(*(f"{n}. {text}" for n, text in enumerate(self.warnings.warnings, 1) if wanted))
        self.warnings.setChecked(wanted)

    def list_dates(self, titles: Sequence[str]) -> None:
        """List these dates. With none, hide the widgets for dates."""
        self.dates.clear()
        self.dates.addItems(titles)
        self.dates.setVisible(bool(titles))
        self.through.setVisible(bool(titles))
        self.choose_chart()

    def choose_chart(self) -> None:
        """Show the chart of the dates, or that of the spectra."""
        of_dates = bool(self.dates.count()) and self.through.isChecked()
        of_dates = of_dates and not self.of_result.isHidden()
        self.plot.setVisible(not of_dates)
        self.dates_plot.setVisible(of_dates)

    def chart_spectra(self, materials: Any, pixel: Any) -> None:
        """Chart a pixel's spectrum and its parts, or with no pixel the materials' endmembers."""
        curves = []
        if materials is not None:
            self.plot.set_bands(materials.wavelengths.tolist(), (materials.reasons != "").tolist())
            spectra = materials.endmembers if pixel is None else pixel.parts
            curves = list(map(Curve, spectra.T.tolist(), materials.colours))
        if pixel is not None:
            if pixel.spectrum is not None:
                curves.append(Curve(pixel.spectrum.tolist(), INK, "pixel"))
            name = "sum of class means" if pixel.of_means else "sum of the materials"
            curves.append(Curve(pixel.fitted.tolist(), FIT, name, dashed=True))
        self.plot.setToolTip(OF_MEANS if pixel is not None and pixel.of_means else "")
        self.plot.show_curves(curves)

    def chart_dates(self, title: str, result: Any, fractions: Sequence[Sequence[float]]) -> None:
        """Chart each material's fraction on each of a result's dates."""
        curves = list(map(Curve, fractions, result.materials.colours))
        self.dates_plot.show_curves(title, result.dates, self.dates.currentIndex(), curves)

    def show_sample_counts(self, counts: Mapping[str, int]) -> None:
        """Say how many samples each class has. With no samples, offer the standard classes."""
        listed = ", ".join(f"{name}: {count}" for name, count in counts.items())
        ending = ". " if listed else ""
        advice = "Mark at least two classes." if len(counts) < 2 else ""
        self.marked.setText(listed + ending + advice)
        self.marked.setVisible(bool(counts))
        self.standard.setVisible(not counts)

    def explain(self, meanings: list[str]) -> None:
        """Say below the table what its bounds mean."""
        self.meaning.setText(" ".join(meanings))
        self.meaning.setVisible(bool(meanings))

    def say(self, *messages: str) -> None:
        """Show messages below the list of results. With none, clear them."""
        self.warnings.setChecked(False)
        self.status.setText("\n".join(messages))
        needed = self.status.heightForWidth(self.width() - 2 * SPACING)
        self._messages.setFixedHeight(min(needed, MAX_LINES * self.fontMetrics().lineSpacing()))
        self._messages.setVisible(bool(messages))
