"""The panel's controls, and how they are laid out."""

from __future__ import annotations

from typing import Any

from qgis.PyQt.QtCore import Qt
from qgis.PyQt.QtWidgets import (
    QComboBox,
    QHBoxLayout,
    QLabel,
    QPushButton,
    QSizePolicy,
    QVBoxLayout,
    QWidget,
)

from .materials import MaterialTable
from .plot import SpectrumPlot


def _button(text: str, tip: str) -> QPushButton:
    button = QPushButton(text)
    button.setToolTip(tip)
    return button


def _label() -> QLabel:
    label = QLabel()
    label.setTextFormat(Qt.TextFormat.PlainText)  # names and paths are the user's
    label.setTextInteractionFlags(Qt.TextInteractionFlag.TextSelectableByMouse)
    label.setWordWrap(True)
    # A long path must not widen the panel.
    policy = label.sizePolicy()
    policy.setHorizontalPolicy(QSizePolicy.Policy.Ignored)
    label.setSizePolicy(policy)
    return label


def _choice(tip: str) -> QComboBox:
    choice = QComboBox()
    choice.setToolTip(tip)
    choice.setSizeAdjustPolicy(QComboBox.SizeAdjustPolicy.AdjustToMinimumContentsLengthWithIcon)
    return choice


def _row(wide: Any, *others: Any) -> QHBoxLayout:
    row = QHBoxLayout()
    row.addWidget(wide, 1)
    for widget in others:
        row.addWidget(widget)
    return row


class Controls(QWidget):
    """From top to bottom in the order of the work: choose, look, name, mark."""

    def __init__(self) -> None:
        super().__init__()
        self.results = _choice("The results in this project")
        self.open = _button("Open…", "Add a result folder to the project")
        self.report = _button("Report", "Show this result's report in the browser")
        self.status = _label()
        self.table = MaterialTable()
        self.apply = _button("Apply names", "Write a new result, adding up materials of one name")
        self.caption = _label()
        self.pick = _button("Pick a pixel", "Click the map to see a pixel's spectrum")
        self.pick.setCheckable(True)
        self.plot = SpectrumPlot()
        self.sample_class = _choice("Choose or type the class of this pixel")
        self.sample_class.setEditable(True)
        self.sample_class.setInsertPolicy(QComboBox.InsertPolicy.NoInsert)
        self.sample_class.lineEdit().setPlaceholderText("Class")
        self.mark = _button("Mark this pixel", "Add it to the layer Samples, with this class")
        self.candidates = _choice("Choose one to look at it")
        self.suggest = _button("Suggest", "Find each material's purest pixels, by the guidance")
        self.mark_all = _button("Mark all", "Add them all as samples, with the names in the table")
        self.marked = _label()
        self.cover = _button("Map cover", "Map the samples' classes, with intervals")

        layout, naming = QVBoxLayout(self), _label()
        naming.setText("Click a name to change it.")
        layout.addLayout(_row(self.results, self.open, self.report))
        layout.addWidget(self.status)
        layout.addWidget(self.table)
        layout.addLayout(_row(naming, self.apply))
        layout.addLayout(_row(self.caption, self.pick))
        layout.addWidget(self.plot, 1)
        layout.addWidget(QLabel("<b>Samples</b>"))
        layout.addLayout(_row(self.sample_class, self.mark))
        layout.addLayout(_row(self.candidates, self.suggest, self.mark_all))
        layout.addLayout(_row(self.marked, self.cover))
        self.setMinimumWidth(64 * self.fontMetrics().averageCharWidth())

    def say(self, *messages: str) -> None:
        """Show messages below the choice of result, or none."""
        self.status.setText("\n".join(messages))
        self.status.setVisible(bool(messages))
