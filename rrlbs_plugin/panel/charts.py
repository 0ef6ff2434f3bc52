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
from qgis.PyQt.QtWidgets import QSizePolicy, QWidget

#: The materials' colours suit a white background, so the charts are white in a dark theme too.
PAPER, INK, SHADE, FIT = "#FFFFFF", "#111111", "#E2E2E2", "#E6007E"
#: A step between wavelengths of this many times the median step is drawn as a gap, unless the
#: sensor has few bands, like Sentinel-2.
GAP_RATIO, FEW_BANDS = 4, 20

#: In pixels: a dot's radius, and the room beside the first and the last date.
DOT_RADIUS, INSET = 3, 14


class Curve(NamedTuple):
    """A value for each band or date, with NaN for gaps. A curve with a label is in the key."""

    values: Sequence[float]
    colour: str
    label: str = ""
    dashed: bool = False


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
    """Curves over wavelength or band number, with the down-weighted or unused bands shaded."""

    def __init__(self) -> None:
        super().__init__()
        self.curves: list[Curve] = []
        self.set_bands([], [])

    def set_bands(self, wavelengths: Sequence[float], bad_bands: Sequence[bool]) -> None:
        """Set the band axis, and clear the curves."""
        known = all(map(math.isfinite, wavelengths))
        self._positions = list(wavelengths) if known else list(range(1, len(wavelengths) + 1))
        self._unit, self.bad_bands = "nm" if known else "band", list(bad_bands)
        # No line bridges a gap in the wavelengths, or runs back where two detectors overlap.
        steps = [after - before for before, after in zip(self._positions, self._positions[1:])]
        usual = median(steps) if len(steps) > FEW_BANDS else 0
        breaks = (bool(usual) and not 0 < step / usual < GAP_RATIO for step in steps)
        self._segments = list(accumulate(breaks, initial=0))
        self.show_curves([])

    def show_curves(self, curves: list[Curve]) -> None:
        """Draw these curves, the last on top."""
        self.curves = curves
        self.update()

    def _draw(self, painter: QPainter) -> None:
        # Only the good bands set the range, so that noisy ones do not flatten the curves.
        reliable = (v for c in self.curves for v, bad in zip(c.values, self.bad_bands) if not bad)
        values = [0.0, *filter(math.isfinite, reliable)]
        if max(values) > min(values) and max(self._positions) > min(self._positions):
            self._draw_range(painter, min(values), 1.05 * max(values))

    def _draw_range(self, painter: QPainter, low: float, high: float) -> None:
        text, first, last = self.fontMetrics(), min(self._positions), max(self._positions)
        labels = {value: f"{value:g}" for value in ticks(low, high)}
        left, line = max(map(text.horizontalAdvance, labels.values())) + 10, text.height()
        frame = QRectF(self.rect()).adjusted(left, line + 8, -8, -line - 6)
        xs = [
            frame.left() + frame.width() * (at - first) / (last - first) for at in self._positions
        ]

        def y(value: float) -> float:
            return frame.bottom() - frame.height() * (value - low) / (high - low)

        half = frame.width() / len(xs) / 2
        for bad, bands in groupby(range(len(xs)), self.bad_bands.__getitem__):
            run_xs = [xs[band] for band in bands]
            shaded = QRectF(
                min(run_xs) - half,
                frame.top(),
                max(run_xs) - min(run_xs) + 2 * half,
                frame.height(),
            )
            if bad:
                painter.fillRect(shaded.intersected(frame), QColor(SHADE))
        painter.setPen(QColor(INK))
        painter.drawRect(frame)
        for value, label in labels.items():
            painter.drawText(
                QPointF(left - 4 - text.horizontalAdvance(label), y(value) + line / 4), label
            )
        for number, at in enumerate(ticks(first, last)):
            x = frame.left() + frame.width() * (at - first) / (last - first)
            label = f"{at:g}" if number else f"{at:g} nm" if self._unit == "nm" else f"band {at:g}"
            painter.drawLine(QLineF(x, frame.bottom(), x, frame.bottom() + 3))
            painter.drawText(
                QPointF(x - text.horizontalAdvance(label) / 2, frame.bottom() + line), label
            )
        self._draw_key(painter, left)

        painter.setRenderHint(QPainter.RenderHint.Antialiasing)
        painter.setClipRect(frame)
        for curve in self.curves:
            painter.setPen(_pen(curve))
            points = zip(xs, curve.values, self._segments)
            for (known, _), run in groupby(
                points, lambda point: (math.isfinite(point[1]), point[2])
            ):
                if known:
                    painter.drawPolyline(QPolygonF([QPointF(x, y(value)) for x, value, _ in run]))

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
