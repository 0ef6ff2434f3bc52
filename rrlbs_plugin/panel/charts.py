"""The charts of spectra and of dates. Qt draws them, since matplotlib is optional."""

from __future__ import annotations

import math
from collections.abc import Sequence
from datetime import date
from itertools import accumulate, groupby
from statistics import median
from typing import Any, NamedTuple

from qgis.PyQt.QtCore import QLineF, QPointF, QRectF, Qt
from qgis.PyQt.QtGui import QColor, QPainter, QPen, QPolygonF
from qgis.PyQt.QtWidgets import QSizePolicy, QToolButton, QWidget

#: The materials' colours suit a white background, so the charts are white in a dark theme too.
PAPER, INK, SHADE, FIT = "#FFFFFF", "#111111", "#E2E2E2", "#E6007E"
DRAGGED = "#400072B2"
#: A step between wavelengths of this many times the usual step is drawn as a gap, unless the
#: sensor has few bands, like Sentinel-2.
GAP_RATIO, FEW_BANDS = 4, 20

#: In pixels: a dot's radius, and the room beside the first and the last date.
DOT_RADIUS, INSET = 3, 14
#: A notch of the wheel shows this share of the range, down to this many nm or bands.
WHEEL_ZOOM, NARROWEST = 0.8, 4
#: A drag of fewer pixels than this is a click.
LEAST_DRAG = 5


class Curve(NamedTuple):
    """A value for each band or date, with NaN for gaps. A curve with a label is in the key."""

    values: Sequence[float]
    colour: str
    label: str = ""
    dashed: bool = False
    #: Its own wavelengths, if it is not on the chart's bands. NaN if they are unknown.
    wavelengths: Sequence[float] = ()


def has_wavelengths(wavelengths: Sequence[float]) -> bool:
    """Say whether bands are placed by wavelength, and not by number."""
    return all(map(math.isfinite, wavelengths))


def _positions(wavelengths: Sequence[float]) -> Sequence[float]:
    return wavelengths if has_wavelengths(wavelengths) else range(1, len(wavelengths) + 1)


def _segments(positions: Sequence[float]) -> list[int]:
    """Number the stretches between gaps in the wavelengths, or overlaps of two detectors."""
    steps = [after - before for before, after in zip(positions, positions[1:])]
    sizes = [abs(step) for step in steps]
    direction = math.copysign(1, median(steps or [1]))
    breaks = [False] * len(steps)
    for n, step in enumerate(steps if len(steps) > FEW_BANDS else ()):
        # A laboratory's steps grow with the wavelength, so each is judged by those around it.
        usual = median(sizes[max(n - FEW_BANDS // 2, 0) : n + FEW_BANDS // 2])
        breaks[n] = bool(usual) and not 0 < direction * step / usual < GAP_RATIO
    return list(accumulate(breaks, initial=0))


def ticks(low: float, high: float) -> list[float]:
    """Return a few round numbers in a range."""
    unit = 10 ** math.floor(math.log10((high - low) / 5))
    step = next(unit * factor for factor in (1, 2, 5, 10) if unit * factor >= (high - low) / 5)
    return [n * step for n in range(math.ceil(low / step), math.floor(high / step) + 1)]


def date_positions(dates: Sequence[str]) -> list[float]:
    """Return each date's position from 0 to 1: by day if all are distinct days, else evenly."""
    try:
        days = [date.fromisoformat(text).toordinal() for text in dates]
    except ValueError:
        days = []
    if len(set(days)) < len(dates):
        days = list(range(len(dates)))
    return [(day - min(days)) / (max(days) - min(days) or 1) for day in days]


def _pen(curve: Curve) -> QPen:
    style = Qt.PenStyle.DashLine if curve.dashed else Qt.PenStyle.SolidLine
    return QPen(QColor(curve.colour), 1.5, style)


class _Chart(QWidget):
    """A white widget that takes the panel's spare height. A subclass draws on it."""

    def __init__(self) -> None:
        super().__init__()
        self.setMinimumHeight(8 * self.fontMetrics().height())
        self.setSizePolicy(QSizePolicy.Policy.Preferred, QSizePolicy.Policy.Expanding)

    def paintEvent(self, event: Any) -> None:
        painter = QPainter(self)
        painter.fillRect(self.rect(), QColor(PAPER))
        self._draw(painter)
        painter.end()

    def _draw(self, painter: QPainter) -> None:
        raise NotImplementedError


class SpectrumPlot(_Chart):
    """Curves over wavelength or band number, with the down-weighted or unused bands shaded.

    The wheel or a drag zooms in on some wavelengths, and the values' range follows.
    """

    def __init__(self) -> None:
        super().__init__()
        self.curves: list[Curve] = []
        self.set_bands([], [])
        self.unzoom = QToolButton(self)
        self.unzoom.setText("Show all")
        self.unzoom.setToolTip("Zoom out to all the bands. A double click does so too")
        self.unzoom.clicked.connect(lambda: self.zoom_to(None))
        #: Where the curves were last drawn, and the x at both ends of a drag.
        self._frame = QRectF(0, 0, 1, 1)
        self._drag: tuple[float, float] | None = None
        self.zoom_to(None)

    def set_bands(self, wavelengths: Sequence[float], bad_bands: Sequence[bool]) -> None:
        """Set the bands of the curves that have none of their own, and clear the curves."""
        self._wavelengths, self.bad_bands = wavelengths, list(bad_bands)
        self.show_curves([])

    def show_curves(self, curves: list[Curve]) -> None:
        """Draw these curves, the last on top."""
        self.curves = curves
        self._positions = [_positions(c.wavelengths or self._wavelengths) for c in curves]
        self._segments = list(map(_segments, self._positions))
        self.update()

    # Zooming

    def _whole_range(self) -> tuple[float, float]:
        return min(map(min, self._positions), default=0), max(map(max, self._positions), default=0)

    @property
    def shown_range(self) -> tuple[float, float]:
        """The wavelengths or band numbers at the left and the right edge."""
        first, last = self._whole_range()
        if self._zoom and self._zoom[0] < last and self._zoom[1] > first:
            return max(self._zoom[0], first), min(self._zoom[1], last)
        return first, last

    def zoom_to(self, ends: tuple[float, float] | None) -> None:
        """Show a range of wavelengths or band numbers, or with None all of them."""
        first, last = self._whole_range()
        self._zoom = None if ends is None or (ends[0] <= first and ends[1] >= last) else ends
        self.unzoom.setVisible(self._zoom is not None)
        self.update()

    def _position_at(self, x: float) -> float:
        first, last = self.shown_range
        share = (x - self._frame.left()) / self._frame.width()
        return first + (last - first) * min(max(share, 0), 1)

    def _pointer_x(self, event: Any) -> float:
        # Qt 5 has `position` for the wheel only, and Qt 6 has no `pos` for it.
        return float((event.position() if hasattr(event, "position") else event.pos()).x())

    def wheelEvent(self, event: Any) -> None:
        (first, last), at = self.shown_range, self._position_at(self._pointer_x(event))
        factor = WHEEL_ZOOM ** (event.angleDelta().y() / 120)
        if factor > 1 or factor * (last - first) >= NARROWEST:
            self.zoom_to((at - factor * (at - first), at + factor * (last - at)))

    def mousePressEvent(self, event: Any) -> None:
        self._drag = self._pointer_x(event), self._pointer_x(event)

    def mouseMoveEvent(self, event: Any) -> None:
        self._drag = self._drag and (self._drag[0], self._pointer_x(event))
        self.update()

    def mouseReleaseEvent(self, event: Any) -> None:
        end = self._pointer_x(event)
        start, self._drag = self._drag[0] if self._drag else end, None
        first, last = sorted(map(self._position_at, (start, end)))
        if abs(end - start) >= LEAST_DRAG and last > first:
            self.zoom_to((first, max(last, first + NARROWEST)))
        self.update()

    def mouseDoubleClickEvent(self, event: Any) -> None:
        self.zoom_to(None)

    def resizeEvent(self, event: Any) -> None:
        self.unzoom.resize(self.unzoom.sizeHint().width(), self.fontMetrics().height() + 6)
        self.unzoom.move(self.width() - self.unzoom.width() - 8, 1)

    # Drawing

    def _draw(self, painter: QPainter) -> None:
        first, last = self.shown_range
        # Only the good bands set the range, so that noisy ones do not flatten the curves.
        values = [
            value
            for curve, positions in zip(self.curves, self._positions)
            for band, (at, value) in enumerate(zip(positions, curve.values))
            if first <= at <= last
            and math.isfinite(value)
            and (curve.wavelengths or not self.bad_bands[band])
        ]
        low, high = min(values, default=0), max(values, default=0)
        if self._zoom and high > low:  # so that a shallow absorption fills the chart
            low -= 0.05 * (high - low)
        else:
            low, high = min(low, 0), max(high, 0)
        if last > first:
            self._draw_range(painter, low, high + 0.05 * (high - low) if high > low else 1)

    def _draw_range(self, painter: QPainter, low: float, high: float) -> None:
        text, (first, last) = self.fontMetrics(), self.shown_range
        labels = {value: f"{value:g}" for value in ticks(low, high)}
        left, line = max(map(text.horizontalAdvance, labels.values())) + 10, text.height()
        frame = self._frame = QRectF(self.rect()).adjusted(left, line + 8, -8, -line - 6)
        in_nm = has_wavelengths(self.curves[-1].wavelengths or self._wavelengths)

        def x(at: float) -> float:
            return frame.left() + frame.width() * (at - first) / (last - first)

        def y(value: float) -> float:
            return frame.bottom() - frame.height() * (value - low) / (high - low)

        def shade(start: float, end: float, colour: str) -> None:
            area = QRectF(start, frame.top(), end - start, frame.height())
            painter.fillRect(area.intersected(frame), QColor(colour))

        xs = list(map(x, _positions(self._wavelengths)))
        bad_ranges = []
        for bad, bands in groupby(range(len(xs)), self.bad_bands.__getitem__):
            if bad:
                run_xs, step = [xs[band] for band in bands], (max(xs) - min(xs)) / len(xs)
                bad_ranges.append((min(run_xs) - step, max(run_xs) + step))  # to the good bands
                shade(*bad_ranges[-1], SHADE)
        if self._drag:
            shade(min(self._drag), max(self._drag), DRAGGED)
        painter.setPen(QColor(INK))
        painter.drawRect(frame)
        for value, label in labels.items():
            painter.drawText(
                QPointF(left - 4 - text.horizontalAdvance(label), y(value) + line / 4), label
            )
        for number, at in enumerate(ticks(first, last)):
            label = f"{at:g}" if number else f"{at:g} nm" if in_nm else f"band {at:g}"
            painter.drawLine(QLineF(x(at), frame.bottom(), x(at), frame.bottom() + 3))
            width = text.horizontalAdvance(label)
            start = min(x(at) - width / 2, self.width() - width - 2)
            painter.drawText(QPointF(start, frame.bottom() + line), label)
        self._draw_key(painter, left)

        painter.setRenderHint(QPainter.RenderHint.Antialiasing)
        painter.setClipRect(frame)
        for curve, positions, segments in zip(self.curves, self._positions, self._segments):
            painter.setPen(_pen(curve))
            points = zip(positions, curve.values, segments)
            for (known, _), run in groupby(
                points, lambda point: (math.isfinite(point[1]), point[2])
            ):
                if known:
                    line_points = [QPointF(x(at), y(value)) for at, value, _ in run]
                    painter.drawPolyline(QPolygonF(line_points))
                    if len(line_points) == 1:  # a band between two gaps
                        painter.drawEllipse(line_points[0], 1, 1)
        painter.setOpacity(0.75)  # fade the curves there, or the noise would draw the eye
        for start, end in bad_ranges:
            shade(start, end, SHADE)

    def _draw_key(self, painter: QPainter, x: float) -> None:
        text = self.fontMetrics()
        middle = 3 + text.height() / 2
        entries = [(_pen(curve), curve.label) for curve in self.curves if curve.label]
        if any(self.bad_bands):
            entries.append((QPen(QColor(SHADE), 10, cap=Qt.PenCapStyle.FlatCap), "bad bands"))
        for pen, label in entries:
            painter.setPen(pen)
            painter.drawLine(QLineF(x, middle, x + 16, middle))
            painter.setPen(QColor(INK))
            painter.drawText(QPointF(x + 20, 3 + text.ascent()), label)
            x += 32 + text.horizontalAdvance(label)


class DatesPlot(_Chart):
    """A line through the dates for each material. The date that the panel shows is shaded."""

    def __init__(self) -> None:
        super().__init__()
        self.show_curves("", [], 0, [])

    def show_curves(
        self, title: str, dates: Sequence[str], shown: int, curves: list[Curve]
    ) -> None:
        """Draw curves that have a fraction for each date, or NaN."""
        self.title, self.dates, self.shown, self.curves = title, dates, shown, curves
        self.update()

    def _draw(self, painter: QPainter) -> None:
        if not self.dates:
            return
        text = self.fontMetrics()
        left, line = text.horizontalAdvance("0.5") + 10, text.height()
        frame = QRectF(self.rect()).adjusted(left, line + 8, -8, -line - 6)
        xs = [
            frame.left() + INSET + (frame.width() - 2 * INSET) * at
            for at in date_positions(self.dates)
        ]

        def y(value: float) -> float:
            return frame.bottom() - 2 * DOT_RADIUS - (frame.height() - 4 * DOT_RADIUS) * value

        band = QRectF(xs[self.shown] - 2 * DOT_RADIUS, frame.top(), 4 * DOT_RADIUS, frame.height())
        painter.fillRect(band, QColor(SHADE))
        painter.setPen(QColor(INK))
        painter.drawRect(frame)
        painter.drawText(QPointF(left, 3 + text.ascent()), self.title)
        for value in (0, 0.5, 1):
            start = left - 4 - text.horizontalAdvance(f"{value:g}")
            painter.drawText(QPointF(start, y(value) + line / 4), f"{value:g}")
        free = 0.0
        for x, name in sorted(zip(xs, self.dates)):
            painter.drawLine(QLineF(x, frame.bottom(), x, frame.bottom() + 3))
            label = f"Date {name}" if name.isdigit() else name
            width = text.horizontalAdvance(label)
            start = min(max(x - width / 2, 0), self.width() - width - 2)
            if start >= free:  # of dates that are close, the earlier is labelled
                painter.drawText(QPointF(start, frame.bottom() + line), label)
                free = start + width + 6

        painter.setRenderHint(QPainter.RenderHint.Antialiasing)
        for curve in self.curves:
            painter.setPen(QPen(QColor(curve.colour), 2, Qt.PenStyle.SolidLine))
            painter.setBrush(QColor(curve.colour))
            ordered = sorted(zip(xs, curve.values))
            points = [QPointF(x, y(value)) for x, value in ordered if math.isfinite(value)]
            for before, point in zip(points[:1] + points, points):
                painter.drawLine(before, point)
                painter.drawEllipse(point, DOT_RADIUS, DOT_RADIUS)
