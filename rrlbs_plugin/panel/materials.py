"""The table of a result's materials."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

from qgis.PyQt.QtCore import Qt
from qgis.PyQt.QtGui import QColor
from qgis.PyQt.QtWidgets import QAbstractItemView, QHeaderView, QTableWidget, QTableWidgetItem

from ...core.legend import area_texts
from ...processing_provider.bridge.areas import meanings

NAME, KIND, AREA, FRACTION = range(4)
#: More rows than this scroll.
MOST_ROWS = 6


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
        # The names stay whole. The kinds take the room that is left, and have a tip.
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
        """Fill the table afresh, with any names that were `typed` in place of the areas'."""
        self.blockSignals(True)
        self.setRowCount(0)
        self.setRowCount(len(areas))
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
            cells[KIND].setToolTip(f"{kind}: a guess from the spectrum's shape")
            cells[AREA].setToolTip(tip)
            cells[AREA].setTextAlignment(
                Qt.AlignmentFlag.AlignRight | Qt.AlignmentFlag.AlignVCenter
            )
            for column, cell in enumerate(cells):
                if column != NAME:
                    cell.setFlags(Qt.ItemFlag.ItemIsEnabled)
                self.setItem(row, column, cell)
        self.blockSignals(False)
        rows = min(len(areas), MOST_ROWS) * self.verticalHeader().defaultSectionSize()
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
        """As they stand in the table now."""
        return [self.item(row, NAME).text().strip() for row in range(self.rowCount())]
