"""Enter the plots' shares: the layer that stores them, the form, and stepping through the map."""

from __future__ import annotations

import math
from collections.abc import Iterable, Sequence
from contextlib import suppress
from functools import partial
from itertools import accumulate
from typing import Any

from qgis.core import (
    QgsCsException,
    QgsField,
    QgsFields,
    QgsGeometry,
    QgsProject,
    QgsRectangle,
    QgsVectorDataProvider,
    QgsVectorLayer,
)
from qgis.gui import QgsHighlight
from qgis.PyQt.QtCore import QCoreApplication, QEvent, QObject, QRegularExpression, Qt, pyqtSignal
from qgis.PyQt.QtGui import QColor, QRegularExpressionValidator
from qgis.PyQt.QtWidgets import QLineEdit, QWidget

from ...core.notices import InputError, OutputError, RRLbSError, no_warning
from ...processing_provider.groups import PLOTS_PROPERTY, TRUTH_PROPERTY
from ...processing_provider.layers import features_of
from ..hiding import hide_results, restore_results
from .widgets import button, column, label, row

#: A layer gets this property once the panel has stored percentages, not fractions, in it.
_IN_PERCENT = "rrlbs/percent"
_EXPORT = "Save a copy as a GeoPackage, with Export → Save Features As, and choose that."

#: The map shows this many times a plot's width, because its surroundings help to interpret it.
VIEW_WIDTH = 4
OUTLINE = "#FF00FF"
#: A number from 0 to 100, with a decimal point or comma.
_PERCENT = r"100([.,]0{0,2})?|\d{0,2}([.,]\d{0,2})?"
KEYS = (
    "Type each class's percent of the outlined plot. Enter goes to the next class, and at 100% "
    "to the next unfilled plot. = takes the rest. A blank is 0. Page Up and Page Down change the "
    "plot.\n\nEach entry is saved as you type. The results are hidden until you are done."
)


def layer_in(project: Any) -> Any:
    """Return the project's layer of plots, if it has one."""
    layers = project.mapLayers().values()
    tagged = (layer for layer in layers if layer.customProperty(PLOTS_PROPERTY))
    return next((layer for layer in tagged if layer.isValid()), None)


def _number(value: Any) -> float | None:
    from ...core.io.tables import lone_number

    number = lone_number(value)
    return None if number is None or math.isnan(number) else number


class Entries:
    """The plots of a layer and their shares, in the order of entry. `names` are a map's classes."""

    def __init__(self, layer: Any, names: Sequence[str]) -> None:
        from ...core.io.plots import (
            NUMBER_FIELD,
            SUM_TOLERANCE,
            classes_meant,
            field_name,
            read_plots,
        )

        self.layer, self._tolerance = layer, SUM_TOLERANCE + 1e-9
        #: The layer as the core reads it.
        self.features = features_of(layer, layer, None, layer.transformContext())
        # A class with a reserved name, such as "total", is stored in a field of another name.
        wanted = [field_name(name) for name in names]
        taken = set(names) - set(wanted) | {NUMBER_FIELD}
        meant = {f: classes_meant(f, names) for f in layer.fields().names() if f not in taken}
        surveyed: list[str] = []
        with suppress(RRLbSError):  # none is filled in yet
            surveyed = read_plots(self.features, names, no_warning).names
        #: The fields of the map's classes, and of any others that the plots hold.
        self.fields = [field for field, found in meant.items() if found or field in surveyed]
        covered = {number for found in meant.values() for number in found}
        #: The fields to add, for the classes that have none.
        self.missing = [field for number, field in enumerate(wanted) if number not in covered]
        self._for_another_map = bool(surveyed) and not covered
        rows = dict(zip(self.features.feature_ids, self.features.attributes))
        #: Each plot's number, by its feature's id.
        self.numbers = {fid: _number(row.get(NUMBER_FIELD)) or fid for fid, row in rows.items()}
        self.ids = sorted(rows, key=self.numbers.__getitem__)
        stored = {fid: {f: _number(row[f]) for f in self.fields} for fid, row in rows.items()}
        self._factor = 100 if self._in_fractions(stored.values()) else 1
        #: Each plot's percent by field, with None for a blank.
        self.shares = {
            fid: {f: value and round(value * self._factor, 6) for f, value in row.items()}
            for fid, row in stored.items()
        }

    def _in_fractions(self, rows: Iterable[dict[str, float | None]]) -> bool:
        sums = [sum(filter(None, row.values())) for row in rows]
        ones, hundreds = (
            sum(abs(total / whole - 1) <= self._tolerance for total in sums) for whole in (1, 100)
        )
        # In a layer of percentages, one sum of 1 may be an unfinished plot and not a fraction.
        return ones > max(hundreds, bool(self.layer.customProperty(_IN_PERCENT)))

    def total(self, fid: int) -> float:
        """Return the sum of a plot's shares, in percent."""
        return sum(filter(None, self.shares[fid].values()))

    def is_filled(self, fid: int) -> bool:
        """Return whether a plot's shares add up to 100%, within the core's tolerance."""
        return abs(self.total(fid) / 100 - 1) <= self._tolerance

    @property
    def filled(self) -> int:
        """How many plots are filled in."""
        return sum(map(self.is_filled, self.ids))

    def prepare(self) -> None:
        """Check that the layer can be filled in, and give it any fields that it lacks."""
        layer, provider = self.layer, self.layer.dataProvider()
        if not self.ids:
            raise InputError(
                f"{layer.name()} has no features. Draw plots, or choose another layer."
            )
        if not layer.isSpatial():
            raise InputError(
                f"{layer.name()} is a table, so the map cannot go to its plots. Fill it in as a "
                "table, or run Create points layer from table on it."
            )
        writable = provider.capabilities() & QgsVectorDataProvider.Capability.ChangeAttributeValues
        if layer.readOnly() or not writable:
            raise OutputError(f"{layer.name()} is read-only. {_EXPORT}")
        if layer.providerType() == "memory":
            raise OutputError(f"{layer.name()} is a scratch layer, which is not saved. {_EXPORT}")
        if self._for_another_map:
            raise InputError(
                f"{layer.name()} is filled in for other classes ({', '.join(self.fields)}). Rename "
                "its fields or the map's classes, or draw new plots."
            )
        if self.missing:
            self._add_fields()

    def _add_fields(self) -> None:
        layer, listed = self.layer, ", ".join(self.missing)
        if layer.isEditable():
            raise OutputError(f"{layer.name()} needs fields for {listed}. Stop editing it first.")
        # The way to state a field's type differs between QGIS 3 and 4.
        real = QgsVectorLayer("None?field=share:double", "", "memory").fields().field(0)
        fields, before = [QgsField(real) for _ in self.missing], layer.fields().names()
        for field, name in zip(fields, self.missing):
            field.setName(name)
        added = layer.dataProvider().addAttributes(fields)
        layer.updateFields()
        if not added:
            raise OutputError(f"{layer.name()} cannot take fields for {listed}. {_EXPORT}")
        new = [name for name in layer.fields().names() if name not in before]  # maybe truncated
        self.fields, self.missing = self.fields + new, []
        for shares in self.shares.values():
            shares.update(dict.fromkeys(new))

    def write(self, fid: int, name: str, percent: float | None) -> None:
        """Save one share in the file, in the file's unit. The user's other edits stay unsaved."""
        layer, fields = self.layer, self.layer.fields()
        index, provider = fields.indexOf(name), layer.dataProvider()
        if index < 0 or not layer.getFeature(fid).isValid():
            raise OutputError(f"{layer.name()} has changed meanwhile. Press Done, and start again.")
        if fid < 0 or fields.fieldOrigin(index) != QgsFields.FieldOrigin.OriginProvider:
            raise OutputError(
                f"This plot or its field {name} is not in the file. Save the layer's edits, press "
                "Done, and start again."
            )
        value = None if percent is None else round(percent / self._factor, 8)
        if value is not None and value % 1 and "int" in fields.field(index).typeName().casefold():
            raise OutputError(f"The field {name} holds whole numbers only. Round the share.")
        provider.clearErrors()
        if not provider.changeAttributeValues({fid: {fields.fieldOriginIndex(index): value}}):
            reason = " ".join(provider.errors()) or "the file refused it"
            raise OutputError(
                f"The share was not saved: {reason}. Close other programs that have the file open, "
                "and type it again."
            )
        if layer.isEditable() and index in layer.editBuffer().changedAttributeValues().get(fid, ()):
            layer.changeAttributeValue(fid, index, value)  # or the older edit would replace it
        else:
            layer.attributeValueChanged.emit(fid, index, value)  # for an open attribute table
        layer.setCustomProperty(_IN_PERCENT, self._factor == 1)
        self.shares[fid][name] = percent


class ShareBox(QLineEdit):
    """The text box for one class's percentage."""

    rest = pyqtSignal()
    #: Signals to move by this many plots, and by this many classes.
    paged, moved = pyqtSignal(int), pyqtSignal(int)
    entered = pyqtSignal()

    def __init__(self) -> None:
        super().__init__()
        self.setValidator(QRegularExpressionValidator(QRegularExpression(_PERCENT), self))
        self.setAlignment(Qt.AlignmentFlag.AlignRight)
        self.setFixedWidth(10 * self.fontMetrics().averageCharWidth())
        self.setPlaceholderText("%")

    @property
    def percent(self) -> float | None:
        """What is typed, or None for a blank."""
        text = self.text().replace(",", ".")
        return float(text) if text.strip(".") else None

    def show_percent(self, percent: float | None) -> None:
        """Show a value, or a blank."""
        self.setText("" if percent is None else f"{round(percent, 2):g}")

    def keyPressEvent(self, event: Any) -> None:
        keys, key = Qt.Key, event.key()
        if event.text() == "=":
            self.rest.emit()
        elif key in (keys.Key_Return, keys.Key_Enter):
            self.entered.emit()
        elif key in (keys.Key_PageUp, keys.Key_PageDown):
            self.paged.emit(1 if key == keys.Key_PageDown else -1)
        elif key in (keys.Key_Up, keys.Key_Down):
            self.moved.emit(1 if key == keys.Key_Down else -1)
        else:
            super().keyPressEvent(event)


class EntryForm(QWidget):
    """The form for one plot's shares. It replaces the panel, so the map's values stay hidden."""

    def __init__(self) -> None:
        super().__init__()
        self.title, self.total, self.problem, self.progress, keys = (label() for _ in range(5))
        self.truth = label()
        bold = self.title.font()
        bold.setBold(True)
        self.title.setFont(bold)
        self.problem.setFont(bold)
        keys.setText(KEYS)
        self.done = button("Done", "Stop, and show the results again")
        self.previous = button("Previous", "The plot before this one (Page Up)")
        self.next = button("Next", "The plot after this one (Page Down)")
        self.unfilled = button("Next unfilled", "The next plot whose shares do not make 100%")
        self.boxes: list[ShareBox] = []
        self._classes = QWidget()
        self._box = column(self)
        self._box.addLayout(row(self.title, self.done))
        self._box.addLayout(row(self.unfilled, self.previous, self.next))
        for widget in (self.truth, self._classes, self.total, self.problem, self.progress):
            self._box.addWidget(widget)
        self._box.addStretch()
        self._box.addWidget(keys)
        self.hide()

    def list_classes(self, names: Sequence[str]) -> None:
        """Make a row for each class."""
        earlier, self._classes = self._classes, QWidget()
        self._box.replaceWidget(earlier, self._classes)
        earlier.hide()
        earlier.deleteLater()
        rows, self.boxes = column(self._classes), [ShareBox() for _ in names]
        for name, box in zip(names, self.boxes):
            caption, rest = label(), button("Rest", "Give this class what is left of 100% (=)")
            caption.setText(name)
            box.setAccessibleName(name)
            rest.setFocusPolicy(Qt.FocusPolicy.NoFocus)  # Tab goes from share to share
            rest.clicked.connect(box.rest)
            rows.addLayout(row(caption, box, rest))


class Stepper(QObject):
    """Takes the form and the map from plot to plot. `entries` is None while it is stopped."""

    saved, stopped = pyqtSignal(), pyqtSignal()

    def __init__(self, canvas: Any, parent: QObject) -> None:
        super().__init__(parent)
        self.canvas, self.project, self.form = canvas, QgsProject.instance(), EntryForm()
        self.entries: Any = None
        self.place = 0
        self._highlight: Any = None
        self.form.done.clicked.connect(self.stop)
        self.form.previous.clicked.connect(lambda: self._page(-1))
        self.form.next.clicked.connect(lambda: self._page(1))
        self.form.unfilled.clicked.connect(self._next_unfilled)

    @property
    def fid(self) -> int:
        """The feature id of the plot that is shown."""
        return int(self.entries.ids[self.place])

    def start(self, entries: Entries, result_files: Sequence[str], raster: Any) -> None:
        """Hide the results, and go to the first unfilled plot.

        A plot that is a point is shown at the size of one pixel of `raster`.
        """
        self.entries, self._view = entries, self.canvas.extent()
        self._pixel = 0.0
        if raster is not None:
            extent = self.canvas.mapSettings().layerExtentToOutputExtent(raster, raster.extent())
            self._pixel = extent.width() / max(raster.width(), 1)
        # A GeoPackage changes its journal when it is opened to write. That must not happen with
        # the first entry, while the map is reading it.
        self.canvas.stopRendering()
        self._opened = entries.layer.dataProvider().enterUpdateMode()
        hide_results(self.project, result_files)
        self.form.list_classes(entries.fields)
        for number, box in enumerate(self.form.boxes):
            box.textEdited.connect(lambda _, number=number: self._save(number))
            box.rest.connect(partial(self._take_rest, number))
            box.entered.connect(partial(self._entered, number))
            box.moved.connect(lambda step, number=number: self._focus(number + step))
            box.paged.connect(self._page)
        self.form.show()
        self.canvas.installEventFilter(self)
        self.go_to(next((n for n, f in enumerate(entries.ids) if not entries.is_filled(f)), 0))

    def stop(self) -> None:
        """Put the layers and the view back as they were."""
        if self.entries is None:
            return
        self.canvas.stopRendering()
        if self._opened:
            self.entries.layer.dataProvider().leaveUpdateMode()
        self.entries = None
        self.canvas.removeEventFilter(self)
        self._remove_highlight()
        self.form.hide()
        restore_results(self.project)
        self.canvas.setExtent(self._view)
        self.canvas.refresh()
        self.stopped.emit()

    def eventFilter(self, watched: Any, event: Any) -> bool:
        """Pass keys on to the form, after a click on the map has taken the focus from it."""
        if event.type() != QEvent.Type.KeyPress:
            return False
        is_entry = event.text().isdecimal() or event.text() == "="
        if not is_entry and event.key() not in (Qt.Key.Key_Return, Qt.Key.Key_Enter):
            return False
        box = self.form.focusWidget()
        if box not in self.form.boxes:
            box = self.form.boxes[0]
        box.setFocus()
        box.selectAll()
        QCoreApplication.sendEvent(box, event)
        return True

    def go_to(self, place: int) -> None:
        """Show the plot at this place in the order."""
        form, entries, self.place = self.form, self.entries, place
        number, count = entries.numbers[self.fid], len(entries.ids)
        where = f" of {count}" if number == place + 1 else f" ({place + 1} of {count})"
        form.title.setText(f"Plot {number:.15g}{where}")
        for field, box in zip(entries.fields, form.boxes):
            box.show_percent(entries.shares[self.fid][field])
        self._focus(0)
        form.previous.setEnabled(place > 0)
        form.next.setEnabled(place < count - 1)
        form.problem.clear()
        self._show_total()
        self._zoom()

    def _remove_highlight(self) -> None:
        if self._highlight is not None:
            self.canvas.scene().removeItem(self._highlight)
        self._highlight = None

    def _zoom(self) -> None:
        self._remove_highlight()
        self.form.truth.hide()
        layer = self.entries.layer
        shape = layer.getFeature(self.fid).geometry()
        on_map = QgsGeometry(shape)
        try:
            on_map.transform(self.canvas.mapSettings().layerTransform(layer))
        except QgsCsException:
            on_map = QgsGeometry()
        if on_map.isEmpty():
            return self.form.problem.setText("This plot has no place on the map. Skip it.")
        box = on_map.boundingBox()
        self.form.truth.setText(_demo_truth(self.project, self.canvas.mapSettings(), box.center()))
        self.form.truth.setVisible(bool(self.form.truth.text()))
        side = VIEW_WIDTH * max(box.width(), box.height(), self._pixel)
        if side:
            self.canvas.setExtent(QgsRectangle.fromCenterAndSize(box.center(), side, side))
        else:
            self.canvas.setCenter(box.center())
        self._highlight = QgsHighlight(self.canvas, shape, layer)
        self._highlight.setColor(QColor(OUTLINE))
        self._highlight.setFillColor(QColor(0, 0, 0, 0))
        self._highlight.setWidth(3)
        self.canvas.refresh()

    def _focus(self, number: int) -> None:
        box = self.form.boxes[number % len(self.form.boxes)]
        box.setFocus()
        box.selectAll()

    def _page(self, step: int) -> None:
        if 0 <= self.place + step < len(self.entries.ids):
            self.go_to(self.place + step)

    def _next_unfilled(self) -> None:
        ids = self.entries.ids
        places = (place % len(ids) for place in range(self.place + 1, self.place + len(ids) + 1))
        found = next((place for place in places if not self.entries.is_filled(ids[place])), None)
        if found is None:
            self.form.problem.setText("Every plot is filled in. Press Done.")
        else:
            self.go_to(found)

    def _show_total(self) -> None:
        total = round(self.entries.total(self.fid), 2)
        gap = f": {abs(100 - total):g} {'left' if total < 100 else 'too much'}"
        self.form.total.setText(f"Total {total:g}%" + gap * (total != 100))

    def _save(self, number: int) -> None:
        field, box = self.entries.fields[number], self.form.boxes[number]
        try:
            self.entries.write(self.fid, field, box.percent)
        except RRLbSError as error:
            box.show_percent(self.entries.shares[self.fid][field])  # what the file still has
            return self.form.problem.setText(str(error))
        self.form.problem.clear()
        self._show_total()
        self.saved.emit()

    def _take_rest(self, number: int) -> None:
        present = self.entries.shares[self.fid][self.entries.fields[number]] or 0
        self.form.boxes[number].show_percent(max(100 - self.entries.total(self.fid) + present, 0))
        self._save(number)
        self._focus(number)

    def _entered(self, number: int) -> None:
        # A total just under 100% may still lack a small share, so move on only after the last box.
        exact = abs(self.entries.total(self.fid) - 100) < 0.01
        if exact or (number == len(self.form.boxes) - 1 and self.entries.is_filled(self.fid)):
            self._next_unfilled()
        else:
            self._focus(number + 1)


def _demo_truth(project: Any, settings: Any, point: Any) -> str:
    """Return the demo's true cover at a point, since the demo has no finer imagery to look at."""
    from ...core.demo_scene import NAMES

    for layer in project.mapLayers().values():
        if layer.customProperty(TRUTH_PROPERTY) and layer.isValid():
            place = settings.mapToLayerCoordinates(layer, point)
            bands = (layer.dataProvider().sample(place, n + 1) for n in range(len(NAMES)))
            shares, known = zip(*bands)
            if all(known) and math.isfinite(sum(shares)):
                # Rounded as running totals, so that they add up to 100.
                totals = [0, *(round(100 * total) for total in accumulate(shares))]
                parts = zip(NAMES, totals, totals[1:])
                listed = ", ".join(f"{name} {b - a}%" for name, a, b in parts if b > a)
                return f"The demo's truth here: {listed}"
    return ""
